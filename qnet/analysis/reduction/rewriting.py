"""A network with calls, operations and replicas, as a plain one in which each node is one of its replicas."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from qnet.analysis.assumptions import Assumptions
from qnet.analysis.flows import COVERED, EXACT_ONLY, SERVICE_FEATURES
from qnet.analysis.open_nodes import Uncovered
from qnet.analysis.reduction.paths import Paths
from qnet.analysis.solved_network import refuse_features
from qnet.model.distribution import Distribution, constant, gamma, mixture
from qnet.model.fields import BY_PRIORITY
from qnet.model.network import EXIT, Network, Routing, Station, Stream, Work, Workload
from qnet.model.topology import Topology
from qnet.results.demands import Demands

# The formulas divide by service times. A caller that has none gets this one, which is lost in any sum.
INSTANT = 1e-100


class Part(NamedTuple):
    """One class's visits to one operation."""

    work: Workload
    operation: str

    @property
    def key(self) -> str:
        """The name under which a station's formulas take it for a class of its own."""
        return self.operation if self.work.name is None else f"{self.work.name}.{self.operation}"

    @property
    def service(self) -> Distribution:
        time = self.work.service[self.operation]
        return time if time.mean else constant(INSTANT)

    @property
    def priority(self) -> float:
        return (self.work.operation_priorities or {}).get(self.operation, self.work.priority)


class Rewriting(Assumptions):
    """``network`` is the plain network, and ``original`` the topology of the one that it stands for.

    Its flows are the totals over the replicas. A node has its operations' service times as one mixture, and their
    routes in proportion to their flows. That keeps its means wherever the plain network's are exact: it is then
    either separable, or fed by independent Poisson streams that never come back.
    """

    def __init__(self, network: Network) -> None:
        refuse_features(network, (COVERED | EXACT_ONLY | SERVICE_FEATURES) - {"geometric"})
        for name, station in network.stations.items():
            if station.population < math.inf:
                raise Uncovered(
                    name, "it has a finite population, in a model with calls, operations or replicas"
                )
        self.original = Topology(network)
        self.paths = {work.name: Paths(Demands(self.original, work)) for work in network.workloads}
        self.parts = {
            name: [Part(*one) for one in self.original.operations(name)] for name in network.stations
        }
        stations = {name: _one_replica(station) for name, station in network.stations.items()}
        super().__init__(Network(stations, tuple(map(self._plain_work, network.workloads))))

    def copies(self, name: str) -> int:
        """The replicas of a delay are as good as one, however they are balanced."""
        station = self.original.network.stations[name]
        return 1 if station.is_delay and station.is_plain else station.replicas

    def takes_turns(self, name: str) -> bool:
        return self.copies(name) > 1 and self.original.network.stations[name].balance == "round-robin"

    def visits(self, part: Part) -> float:
        return self.paths[part.work.name].visits[part.operation]

    def _plain_work(self, work: Workload) -> Workload:
        paths, times, visits = (
            self.paths[work.name],
            dict[str, dict[Distribution, float]](),
            dict[str, float](),
        )
        for operation, count in paths.visits.items():
            node, time = work.node_of(operation), Part(work, operation).service
            weights = times.setdefault(node, {})
            weights[time], visits[node] = weights.get(time, 0.0) + count, visits.get(node, 0.0) + count
        return work._replace(
            service={node: mixture(weights) for node, weights in times.items()},
            streams=tuple(
                self._at_one_replica(one._replace(node=work.node_of(one.node))) for one in work.streams
            ),
            routing=None if work.routing is None else _merged_routing(work, paths.moves()),
            visits=visits if work.routing is None else None,
            start=work.node_of(work.start),
            operation_nodes=None,
            operation_priorities=None,
            calls=None,
        )

    def _at_one_replica(self, stream: Stream) -> Stream:
        """The stream with the gaps that one replica sees: in turns, each is the sum of n. The rate stays the total."""
        count, gap = self.copies(stream.node), stream.gap
        if self.takes_turns(stream.node):
            return stream._replace(gap=gamma(gap.mean * count, gap.scv / count))
        return stream

    @cached_property
    def links(self) -> dict[str, list[str]]:
        """With ``visits`` and no routing, it is the order of the operations that says who feeds whom."""
        works = zip(self.original.network.workloads, self.network.workloads, strict=True)
        ordered = tuple(stated if stated.routing is None else plain for stated, plain in works)
        return self.network._replace(workloads=ordered).links()

    def priorities(self, name: str) -> dict[Work, float]:
        return {part.key: part.priority for part in self.parts[name]}

    def batches(self, name: str) -> dict[Work, list[Stream]]:
        found: dict[Work, list[Stream]] = {
            part.key: [one for one in part.work.streams if one.batch_sizes and one.node == part.operation]
            for part in self.parts[name]
        }
        return {key: streams for key, streams in found.items() if streams}

    def has_ranks(self, name: str) -> bool:
        station = self.network.stations[name]
        can_wait = station.servers < min(station.capacity, self.most_present(name))
        return station.discipline in BY_PRIORITY and can_wait and len(set(self.priorities(name).values())) > 1

    def _own_flaw(self, name: str) -> str:
        return "which has priorities" if self.has_ranks(name) else super()._own_flaw(name)

    def obstacle(self, name: str) -> str:
        """Why one replica of the plain network would not behave as one of the node's does; empty if it would."""
        station, streams = self.original.network.stations[name], self.original.streams.get(name, [])
        if station.service_rates and len({part.service for part in self.parts[name]}) > 1:
            return "it has service_rates together with different service times"
        if self.has_batches(name) and self.copies(name) > 1:
            return "its replicas share out the jobs of each batch"
        if self.has_batches(name) and self.feeders[name] and not station.is_delay:
            return "it has batches from outside beside jobs from other nodes"
        if self.copies(name) == 1:
            return ""
        if station.balance == "random":
            is_poisson = all(stream.gap.is_exponential for stream in streams)
            return "" if is_poisson else "each replica gets a random part of a stream that is not Poisson"
        if station.balance != "round-robin":
            return f"its {station.balance} balancer ties its replicas' queues together"
        if len(streams) != 1 or not self.has_own_stream(name):
            return "its replicas take turns at more than one stream from outside"
        is_summed = streams[0].gap.family in ("exponential", "erlang", "gamma", "constant")
        return (
            ""
            if is_summed
            else f"its replicas take turns at {streams[0].gap.family} gaps, whose sums have no formula"
        )


def _one_replica(station: Station) -> Station:
    return station._replace(replicas=1, balance="random", operations=())


def _merged_routing(work: Workload, moves: Mapping[str, Mapping[str, float]]) -> Routing:
    """The routing between nodes that has the same flows as these moves between operations."""
    flows: dict[str, dict[str, float]] = {}
    for operation, row in moves.items():
        onward = flows.setdefault(work.node_of(operation), {})
        for target, count in row.items():
            node = EXIT if target == EXIT else work.node_of(target)
            onward[node] = onward.get(node, 0.0) + count
    totals = {node: math.fsum(row.values()) for node, row in flows.items()}
    return {
        node: {to: flow / totals[node] for to, flow in row.items()} or {EXIT: 1.0}
        for node, row in flows.items()
    }
