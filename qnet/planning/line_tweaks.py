"""The few changes worth trying in a line or a centre, where each may cost a simulation.

Under blocking the longest queue stands before the first node, wherever the fault lies. So nodes are chosen by the
share of time that they work or are down.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice, zip_longest

from qnet.model import limits
from qnet.model.blocks import NodeResult
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.topology import Topology
from qnet.planning.service_tweaks import grown, is_slotted
from qnet.planning.tweaks import Tweak

_MOST_TRIED = 6
# Nothing is tried against blocking, loss or repairs that take a smaller share than this.
_NEGLIGIBLE = 0.002
# A batch is worth enlarging where the mean one is at least this share of the greatest.
_FULLISH = 0.3


def line_tweaks(network: Network, result: Result) -> list[Tweak]:
    """The most promising change of each kind, then the next of each, and so on."""
    topology, nodes = Topology(network), result.nodes
    names = [name for name, node in nodes.items() if node.type == "wait" and node.arrival_rate]
    names.sort(key=lambda name: -own_load(nodes[name]))
    kinds = [
        (tweak for name in names for tweak in _more_servers(topology, name, nodes[name])),
        (tweak for name in names for tweak in _faster(network, name, nodes[name])),
        _buffers(topology, result),
        (tweak for name in names for tweak in _batches(topology, name, nodes[name])),
        _repairs(result),
    ]
    return list(islice(filter(None, chain.from_iterable(zip_longest(*kinds))), _MOST_TRIED))


def own_load(node: NodeResult) -> float:
    """The share of a server's time that neither blocking nor a lack of work explains."""
    return (node.utilization or 0.0) + (node.under_repair or 0.0)


def _more_servers(topology: Topology, name: str, node: NodeResult) -> Iterator[Tweak]:
    station = topology.network.stations[name]
    if station.servers >= min(topology.most_present(name), station.population) and not station.teams:
        return
    if station.servers == station.capacity and not station.service_rates:
        teams: list[str | None] = [team.name for team in station.teams] or [None]
        yield from (Tweak(name, "add a server and its place", team=team) for team in teams)
    else:
        yield from grown(topology, name, node)


def _faster(network: Network, name: str, node: NodeResult) -> Iterator[Tweak]:
    parts: list[tuple[str | None, NodeResult]] = list(node.operations.items()) or [(None, node)]
    for operation, part in sorted(parts, key=lambda item: -(item[1].traffic or 0.0)):
        tweak = Tweak(name, "10% faster", operation)
        if part.traffic and not is_slotted(network, tweak.subject):
            yield tweak


def _buffers(topology: Topology, result: Result) -> Iterator[Tweak]:
    """Where most is lost, or most time is spent waiting for room."""
    network, nodes = topology.network, result.nodes
    pressure = {name: node.loss_probability or 0.0 for name, node in nodes.items()}
    for name, targets in network.held_up().items():
        for target in targets:
            pressure[target] += nodes[name].blocked or (1.0 if nodes[name].type == "delay" else 0.0)
    for name in sorted(pressure, key=lambda name: -pressure[name]):
        station = network.stations[name]
        can_fill = station.capacity < min(topology.most_present(name), station.population)
        if can_fill and pressure[name] > _NEGLIGIBLE:
            yield Tweak(name, "add a buffer place")


def _batches(topology: Topology, name: str, node: NodeResult) -> Iterator[Tweak]:
    station = topology.network.stations[name]
    if (batch := station.batch) is None:
        return
    most = int(
        min(2 * batch.most, station.capacity, station.population, topology.most_present(name), limits.BATCH)
    )
    if most > batch.most and (node.batch_size or 1.0) >= _FULLISH * batch.most:
        yield Tweak(name, "larger batches", batch=most)
    if batch.least > 1:
        yield Tweak(name, "start batches at once")


def _repairs(result: Result) -> Iterator[Tweak]:
    down = {name: node.under_repair or 0.0 for name, node in result.nodes.items()}
    for name in sorted(down, key=lambda name: -down[name]):
        if down[name] > _NEGLIGIBLE:
            yield Tweak(name, "halve the repair time")
