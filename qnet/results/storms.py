"""Retry storms: the load if every call made all its attempts, and the nodes that one backlog can tip for good."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from qnet.model.blocks import NodeResult
from qnet.model.calls import Call
from qnet.model.distribution import exponential
from qnet.model.network import Work
from qnet.model.text import counted
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED, Queue
from qnet.model.units import percent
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

    def pool_warnings(self, nodes: Mapping[str, NodeResult]) -> Iterator[str]:
        """For the pools that a storm would overload only with the time that their threads wait for replies."""
        for name in self.topology.pools:
            station, cause = self.topology.network.stations[name], self.cause(name)
            operations = self.topology.operations(name)
            rate = sum(
                self.rates[work.name] * self.demands[work.name].storm_visits[one] for work, one in operations
            )
            load = rate * (nodes[name].holding_time or 0.0) / station.all_servers
            if cause is not None and station.can_overload and load >= 1:
                yield self.warning(name, *cause, False, load)

    def warning(self, name: str, caller: str, call: Call, has_tipped: bool, load: float | None = None) -> str:
        """What a storm at a node means, and its remedies. ``load`` is the storm's, where calls add to it."""
        station, load = self.topology.network.stations[name], load or self.load(name) or 1.0
        more = counted(math.floor(load * station.servers / SATURATED) + 1, "server")
        if station.replicas > 1 and name in self.topology.shards:
            more += " in each replica"
        elif station.replicas > 1:
            more = counted(math.floor(load * station.replicas / SATURATED) + 1, "replica")
        # The load of all the attempts is at most in proportion to their number.
        fewer = math.ceil((1 + call.retries) / load * SATURATED) - 2
        retries = "no retries" if fewer < 1 else f"at most {fewer} {'retry' if fewer == 1 else 'retries'}"
        if has_tipped:
            state = f"{name} tips into a retry storm, and does not recover"
        elif (self.load(name) or 0.0) >= SATURATED:
            state = (
                f"{name} is metastable: these are its healthy figures, but one backlog can tip it for good"
            )
        else:
            state = f"One backlog can tip {name} for good, given how long its calls hold its threads"
        return (
            f"{state}. Once {caller}'s attempts time out, their retries load it to {percent(load)} while it "
            f"works on those that were abandoned. Add cancel: true to the call, give {name} a capacity, "
            f"allow {retries}, give it {more}, or keep the load below {percent(1 / load, 2)} of today's."
        )
