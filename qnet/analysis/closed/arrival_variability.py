"""The burstiness of arrivals in a closed network, folded into each node's service time."""

from __future__ import annotations

import math
from collections.abc import Mapping

from qnet.analysis.closed.groups import Group
from qnet.analysis.flows import ENTRY, routes_of
from qnet.formulas import dispersion
from qnet.formulas.erlang import ErlangC
from qnet.model.distribution import exponential, two_moment
from qnet.model.network import EXIT
from qnet.model.traffic import Queue

# Chosen against simulations of random networks: how much of the burstiness a queue feels, the users for each
# server at which it feels half of that, and how much of a burst outlives the end of the requests.
_FELT, _FEW_USERS, _CARRIED = 0.85, 3.0, 0.4


def is_adjustable(group: Group, name: str) -> bool:
    station = group.stations[name]
    is_queue = station.is_plain and station.discipline == "FCFS" and not group.never_waits(name)
    return is_queue and len(group.names) < dispersion.DENSE_MOST


def with_felt_spreads(group: Group, queues: Mapping[str, Queue]) -> dict[str, Queue]:
    """The queues, with the variability of their arrivals folded into their service times.

    To a queue, more variable arrivals are much like more variable service.
    """
    adjustable = [name for name in queues if is_adjustable(group, name)]
    if not adjustable:
        return dict(queues)
    (work,), users = group.works, group.populations[0]
    nodes = [_node(group.mix(name)[work.name], group.never_waits(name), users) for name in group.names]
    crew = sum(min(node.servers, users) for node in nodes) / len(nodes)
    rate = group.throughputs[work.name]
    nodes.append(
        dispersion.FlowNode(
            rate, rate, work.think_time or exponential(1e-9 / rate), math.inf, math.inf, 0.0, ()
        )
    )
    index = {name: position for position, name in enumerate(group.names)} | dict.fromkeys(
        (ENTRY, EXIT), len(group.names)
    )
    links = [
        (index[name], index[target], share * (_CARRIED if name == ENTRY else 1))
        for name, row in routes_of(work, {work.start: 1.0}).items()
        for target, share in row.items()
    ]
    felt, weight = dispersion.felt_variability(nodes, links), _FELT * users / (users + _FEW_USERS * crew)
    adjusted = dict(queues)
    for name in adjustable:
        service, own = queues[name].service, felt[index[name]]
        scv = min(service.scv, 1e3)
        scv = max(scv + weight * (own.arrivals - 1 + own.service - scv), 0.0)
        adjusted[name] = queues[name]._replace(service=two_moment(service.mean, scv))
    return adjusted


def _node(queue: Queue, never_waits: bool, users: int) -> dispersion.FlowNode:
    servers = queue.station.servers
    chance = (
        0.0 if never_waits else ErlangC(int(servers), min(queue.traffic, 0.9999 * servers)).wait_probability
    )
    service = exponential(queue.service.mean) if queue.order in ("PS", "LCFS-PR") else queue.service
    return dispersion.FlowNode(
        queue.rate, queue.rate, service, servers, queue.top_rate, chance, (), room=users / 2
    )
