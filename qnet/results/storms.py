"""Retry storms: the load if every call made all its attempts, and the nodes that one backlog can tip for good."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from qnet.model.calls import Call
from qnet.model.distribution import exponential
from qnet.model.network import Work
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED, Queue
from qnet.results.demands import Demands


class Storms:
    """``rates`` are those at which each class arrives at the system."""

    def __init__(self, topology: Topology, rates: Mapping[Work, float]) -> None:
        self.topology, self.rates = topology, rates
        self.demands = {work.name: Demands(topology, work) for work in topology.network.workloads}

    def load(self, name: str, scope: Work = None, only: str | None = None) -> float | None:
        """The storm utilization of a node, or the part that one class or one operation brings. A delay has none."""
        station = self.topology.network.stations[name]
        if station.is_delay or station.population < math.inf:
            return None
        load = 0.0
        for work, operation in self.topology.operations(name):
            if scope in (None, work.name) and only in (None, operation):
                rate = self.rates[work.name] * self.demands[work.name].storm_visits[operation]
                load += rate / Queue(station, rate, exponential(1.0), work.service[operation]).top_rate
        return load

    def cause(self, name: str) -> tuple[str, Call] | None:
        """A caller and its call, whose abandoned attempts can pile up at this node while they are retried."""
        causes = (self.demands[work.name].exposed.get(one) for work, one in self.topology.operations(name))
        return next(filter(None, causes), None)

    def metastable(self) -> dict[str, tuple[str, Call]]:
        """The nodes that cannot clear a backlog once its callers retry, each with its cause."""
        stations = self.topology.network.stations.values() if self.topology.network.has_calls else ()
        causes = {one.name: cause for one in stations if one.can_overload and (cause := self.cause(one.name))}
        return {name: cause for name, cause in causes.items() if (self.load(name) or 0.0) >= SATURATED}

    def attempts(self, name: str) -> float:
        """The rate of arrivals at a node in a storm."""
        operations = self.topology.operations(name)
        return sum(
            self.rates[work.name] * self.demands[work.name].storm_visits[one] for work, one in operations
        )

    def calm_load(self, name: str) -> float:
        """The load from a node's own service time if nothing were lost or retried."""
        return self.with_calls(lambda _, call: call._replace(retries=0)).load(name) or 0.0

    def with_calls(self, change: Callable[[str, Call], Call]) -> Storms:
        """The storms once each call is changed. ``change`` takes the caller and the call."""
        works = []
        for work in self.topology.network.workloads:
            calls = {
                caller: tuple(
                    step._replace(calls=tuple(change(caller, call) for call in step.calls)) for step in steps
                )
                for caller, steps in (work.calls or {}).items()
            }
            works.append(work._replace(calls=calls) if calls else work)
        return Storms(Topology(self.topology.network._replace(workloads=tuple(works))), self.rates)
