"""What a line could put out if nothing were blocked, and if nothing broke down either."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from qnet.model.distribution import constant, exponential
from qnet.model.network import Network, Station
from qnet.model.topology import Topology
from qnet.model.traffic import Queue
from qnet.results.demands import Demands


class LineLimits(NamedTuple):
    """The system's greatest throughput by the bottleneck law, which is exact with unbounded buffers."""

    unblocked: float
    unbroken: float


def line_limits(network: Network) -> LineLimits | None:
    """None where the visits of a job, or the work that a server is given, change with the load."""
    topology = Topology(network)
    if not _has_fixed_visits(topology):
        return None
    offered = {work.name: math.fsum(work.entry_rates().values()) or 1.0 for work in network.workloads}
    total = math.fsum(offered.values())
    visits, demands = defaultdict[str, float](float), defaultdict[str, float](float)
    for work in network.workloads:
        for name, count in Demands(topology, work).visits.items():
            visits[work.node_of(name)] += count * offered[work.name] / total
            demands[work.node_of(name)] += count * offered[work.name] / total * work.service[name].mean

    def limit(station: Station) -> float:
        count = visits[station.name]
        if station.is_delay or not count:
            return math.inf
        # Only a buffer that blocks is widened. An entry that turns jobs away keeps its size.
        station = station._replace(capacity=math.inf) if station.blocks else station
        return Queue(station, 1.0, exponential(1.0), constant(demands[station.name] / count)).top_rate / count

    stations = network.stations.values()
    unblocked = min(map(limit, stations))
    unbroken = min(limit(station._replace(breakdowns=None)) for station in stations)
    return LineLimits(unblocked, unbroken) if unbroken < math.inf else None


def _has_fixed_visits(topology: Topology) -> bool:
    """Whether jobs are lost, if at all, only before they enter, and all kinds alike."""
    network = topology.network
    works = network.workloads
    if network.has_calls or any(work.overflow or (work.is_closed and len(works) > 1) for work in works):
        return False
    streams = [stream for work in works for stream in work.streams]
    is_one_entry = len(streams) <= 1 or (
        len(topology.streams) == 1 and all(one.gap.is_exponential and not one.batch_sizes for one in streams)
    )
    routed = {work.node_of(to) for work in works for targets in work.moves().values() for to in targets}
    for name, station in network.stations.items():
        if station.population < math.inf or station.service_rates or any(one.serves for one in station.teams):
            return False
        if station.is_delay and station.capacity < math.inf:
            return False
        is_entry, is_fed = name in topology.streams, name in routed
        if station._replace(capacity=math.inf).loses_jobs and (is_fed or len(streams) > 1):
            return False
        if station.capacity < math.inf and (
            (is_fed and not station.blocks) or (is_entry and not is_one_entry)
        ):
            return False
    return True
