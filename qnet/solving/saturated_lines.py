"""A line whose first node never lacks work. What comes out of it is the line's greatest throughput."""

from __future__ import annotations

import math

from qnet.model.distribution import exponential
from qnet.model.network import Network, Stream
from qnet.model.topology import Topology
from qnet.model.traffic import Queue
from qnet.results.demands import Demands

# The arrivals, over what the slowest node could take if it were never blocked or starved.
_FLOOD = 1.3


def never_starved(topology: Topology) -> Network | None:
    """The network with an endless queue at its head, if all its work enters there and all other nodes block."""
    network, work = topology.network, topology.network.workloads[0]
    head, *other_entries = work.entry_rates() or [work.start]
    if network.has_classes or work.calls or work.operation_nodes or work.overflow or other_entries:
        return None
    station, opened = network.stations[head], work._replace(population=None, think_time=None)
    is_line = head in topology.held_up and all(
        network.stations[name].blocks for name in work.nodes if name != head
    )
    is_looped = any(head in targets for targets in opened.moves().values()) or (
        work.is_closed and station.blocks
    )
    is_irregular = (
        station.is_delay
        or station.balking
        or station.discouraged
        or station.batch
        or station.population < math.inf
    )
    visits = Demands(topology, work).visits
    if not is_line or is_looped or is_irregular or visits[head] != 1 or set(topology.lossy) - {head}:
        return None
    tops = (
        Queue(network.stations[name], 1.0, time, time).top_rate / visits[name]
        for name, time in work.service.items()
    )
    rate = _FLOOD * min(tops)
    endless = station._replace(capacity=math.inf, when_full="lose", patience=None, patience_shape=None)
    flooded = opened._replace(streams=(Stream(head, rate, exponential(1 / rate)),))
    return Network({**network.stations, head: endless}, (flooded,)) if work.most_scaled == math.inf else None
