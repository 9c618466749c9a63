"""Closed classes that meet at some node, and so have to be solved together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from qnet.analysis.open_nodes import OpenNodes
from qnet.analysis.stations.base import n
from qnet.model.distribution import exponential
from qnet.model.network import Work, Workload
from qnet.model.result import Bounds, Step
from qnet.model.traffic import Queue


class Group:
    """Closed classes that are solved together, and the nodes that they visit.

    A method fills in ``throughputs``, the rates of requests, and ``method``, which says how it found them.
    """

    def __init__(self, open_nodes: OpenNodes, names: Sequence[str]) -> None:
        self.assumptions, self.names = open_nodes.assumptions, names
        self.stations = {name: self.assumptions.station(name) for name in names}
        self.works = [
            work
            for work in self.assumptions.network.workloads
            if work.is_closed and work.start in self.stations
        ]
        self.populations = [work.population or 0 for work in self.works]
        self.visits: dict[Work, Mapping[str, float]] = {
            work.name: open_nodes.flows.rates[work.name] for work in self.works
        }
        self.open = {name: open_nodes.mixes.get(name, {}) for name in names}
        self.throughputs: dict[Work, float] = {}
        self.method = ""

    def demands(self, name: str) -> list[float]:
        copies = self.assumptions.copies(name)
        return [
            self.visits[work.name][name] * work.service[name].mean / copies if name in work.service else 0.0
            for work in self.works
        ]

    def never_waits(self, name: str) -> bool:
        station = self.stations[name]
        return station.servers >= self.assumptions.most_present(name) and not station.service_rates

    def mix(self, name: str) -> dict[Work, Queue]:
        """Every class's load on a node, once the throughputs are known."""
        mix = dict(self.open[name])
        for work in self.works:
            if name in work.service:
                flow = self.throughputs[work.name] * self.visits[work.name][name]
                rate = max(flow / self.assumptions.copies(name), 1e-200)
                mix[work.name] = Queue(self.stations[name], rate, exponential(1 / rate), work.service[name])
        return mix

    def bounds(self) -> dict[Work, Bounds]:
        if any(station.loses_jobs for station in self.stations.values()):
            return {}
        found = {}
        for work, population in zip(self.works, self.populations, strict=True):
            total, longest = self._extremes(work)
            think = think_time(work)
            throughput = min(population / (total + think), 1 / longest if longest else math.inf)
            # A node that slows down saturates before the two bounds meet.
            is_steady = not any(self.stations[name].slows_down for name in work.service)
            knee = (total + think) / longest if longest and is_steady else None
            found[work.name] = Bounds(population, throughput, max(total, population * longest - think), knee)
        return found

    def _extremes(self, work: Workload) -> tuple[float, float]:
        """D, the least time that a request can take, and Dmax, the least time between two at the bottleneck."""
        total = longest = 0.0
        for name, service in work.service.items():
            station, visits = self.stations[name], self.visits[work.name][name]
            rates = station.service_rates
            least = min(
                (min(count, station.servers) / rate for count, rate in enumerate(rates, 1)),
                default=service.mean,
            )
            spare = max(rates, default=station.servers / service.mean)
            spare -= sum(queue.traffic for queue in self.open[name].values()) / service.mean
            spare *= self.assumptions.copies(name)
            total, longest = total + visits * least, max(longest, visits / spare)
        return total, longest

    def working(self) -> Step:
        return Step("Closed work", [self.method, *self._lines()])

    def _lines(self) -> Iterator[str]:
        bounds = self.bounds()
        for work in self.works:
            whose, rate, think = (
                f"{work.name}: " if work.name else "",
                self.throughputs[work.name],
                think_time(work),
            )
            users = work.population or 0
            yield (
                f"{whose}X = {n(rate)}; response time law: N/X − Z = {users}/{n(rate)} − "
                f"{n(think)} = {n(max(users / rate - think, 0.0))}"
            )
            if bound := bounds.get(work.name):
                total, longest = map(n, self._extremes(work))
                yield f"Demands add up to D = {total}, and the largest for one server is Dmax = {longest}"
                yield (
                    f"X ≤ min(N/(D + Z), 1/Dmax) = {n(bound.throughput)}; R ≥ max(D, "
                    f"N·Dmax − Z) = {n(bound.response_time)}"
                )
                if bound.saturation_population is not None:
                    yield f"The two bounds meet at N* = (D + Z)/Dmax = {n(bound.saturation_population)} users"


def think_time(work: Workload) -> float:
    return work.think_time.mean if work.think_time else 0.0
