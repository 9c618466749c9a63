"""The few changes worth trying in a model with calls, operations or replicas, where each may cost a simulation."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

from qnet.model import limits
from qnet.model.blocks import NodeResult
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.topology import Topology
from qnet.planning.tweaks import Tweak

_MOST_GROWN, _MOST_SPED_UP = 3, 3
# A pool grows by this share of its threads.
_MORE_THREADS = 0.25
# Nothing is tried at a node with less than this share of all the time.
_NEGLIGIBLE = 0.005


def service_tweaks(network: Network, result: Result) -> list[Tweak]:
    """More servers where jobs wait longest, and more speed where they spend longest, calls aside."""
    topology, nodes = Topology(network), result.nodes
    least = _NEGLIGIBLE * (result.system.jobs or 0.0)
    waits = {name: node.queue_length or 0.0 for name, node in nodes.items()}
    waiting = (name for name in nodes if waits[name] > least)
    more = {tweak: waits[name] for name in waiting for tweak in grown(topology, name, nodes[name])}
    sped_up = {
        Tweak(name, "10% faster", operation): _own_time(node, block)
        for name, node in nodes.items()
        for operation, block in (node.operations.items() or [(None, node)])
    }
    worthy = (one for one, time in sped_up.items() if time > least and not is_slotted(network, one.subject))
    return [
        *heapq.nlargest(_MOST_GROWN, more, key=more.__getitem__),
        *heapq.nlargest(_MOST_SPED_UP, worthy, key=sped_up.__getitem__),
    ]


def grown(topology: Topology, name: str, node: NodeResult) -> Iterator[Tweak]:
    """The ways to give a node more servers, within its capacity. The busiest team comes first."""
    station = topology.network.stations[name]
    # A further replica of a node whose replicas are all called is one more call to wait for.
    can_replicate = 1 < station.replicas < limits.REPLICAS and name not in topology.shards
    if can_replicate:
        yield Tweak(name, "add a replica")
    if station.service_rates or station.servers >= station.capacity:
        return
    if station.teams:
        busy = {short: team.utilization or 0.0 for short, team in node.teams.items()}
        teams = sorted(station.teams, key=lambda team: -busy.get(team.name, 0.0))
        yield from (Tweak(name, "add a server", team=team.name) for team in teams)
    elif name in topology.pools:
        step = min(max(round(_MORE_THREADS * station.servers), 1), station.capacity - station.servers)
        yield Tweak(name, "add threads", threads=int(step))
    elif not can_replicate:
        yield Tweak(name, "add a server")


def _own_time(node: NodeResult, part: NodeResult) -> float:
    """The jobs in the own service of a node or of one operation, and more for the waiting that this causes."""
    own, waiting = part.traffic or 0.0, node.queue_length or 0.0
    held = max((node.jobs or 0.0) - waiting, own)
    return own and own + waiting * own / held * (2 + 3 * (node.utilization or 0.0))


def is_slotted(network: Network, name: str) -> bool:
    """Whether a node or operation is served or fed in whole slots, which cannot be made a tenth shorter."""
    times = [work.service[name] for work in network.workloads if name in work.service]
    times += [stream.gap for work in network.workloads for stream in work.streams if stream.node == name]
    return any(time.family == "geometric" for time in times)
