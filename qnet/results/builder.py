"""The one builder of a network's Result, to which formulas and simulation both hand their figures.

It adds what follows from those alike for both: idle and overloaded nodes, bottlenecks, headroom and remedies.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from qnet.model.blocks import Accuracy, ClassResult, NodeResult, SystemResult
from qnet.model.distribution import exponential
from qnet.model.figures import Ask
from qnet.model.model import Model
from qnet.model.network import Station, Work, Workload
from qnet.model.result import Result
from qnet.model.sections import Deadlock
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED, Mix, Queue, merged, most_present
from qnet.model.units import Units
from qnet.results.culprits import culprit
from qnet.results.deadlocks import deadlock_remedy
from qnet.results.own_loads import own_load
from qnet.results.placeholders import as_line, idle_block, unsettled_block
from qnet.results.remedies import line_remedy, remedy, remedy_by_load
from qnet.results.storm_warnings import healthy_warnings, storm_remedies
from qnet.results.storms import Storms


class Findings(NamedTuple):
    """What an engine has found out about a network."""

    scopes: Mapping[Work, ClassResult]
    """Over all work and for each class: the nodes that have a steady state, and the system's means if it has one."""
    rates: Mapping[Work, float]
    """The rate at which each class arrives at the system. A closed class that an overload holds up has 0."""
    overloaded: Sequence[str]
    offered: Mapping[str, Mix]
    """The open work at the overloaded nodes, and at those that they feed."""
    accuracy: Accuracy = "exact"
    """The label of the nodes that are not in ``scopes``."""
    tipped: Collection[str] = ()
    """The overloaded nodes that a retry storm has tipped."""
    loads: Mapping[str, float] | None = None
    """The loads of overloaded nodes that their own service times do not give, as when servers wait for replies."""
    load_widths: Mapping[str, float] | None = None
    """The half-widths of those that a run has measured."""
    short_teams: Mapping[str, Sequence[int]] | None = None
    """At an overloaded node with teams, the positions of those that cannot keep up."""
    deadlock: Deadlock | None = None
    rate_errors: Mapping[Work, float] | None = None
    """The half-width of each of ``rates`` that a run has counted, as a share of it."""


def build_result(model: Model, topology: Topology, findings: Findings) -> Result:
    return _Builder(topology, findings).result(model)


class _Builder:
    def __init__(self, topology: Topology, findings: Findings) -> None:
        self.topology, self.network = topology, topology.network
        self.scopes, self.rates, self.overloaded, self.mixes, self.accuracy, self.tipped = findings[:6]
        self.loads, self.load_widths = findings.loads or {}, findings.load_widths or {}
        self.rate_errors = findings.rate_errors or {}
        self.storms = Storms(topology, self.rates) if self.network.has_services else None
        self.is_metastable = bool(self.tipped or (self.storms and self.storms.metastable()))
        self.fed = topology.fed_by(list(self.overloaded))
        self.unsettled = self.fed | set(self.overloaded)
        self.short_teams, self.deadlock = findings.short_teams or {}, findings.deadlock
        if self.deadlock:
            self.unsettled = {name for name, works in topology.works.items() if works}
        self.has_lines = self.network.has_lines
        self.is_line = self.network.has_line_figures

    def result(self, model: Model) -> Result:
        total, whole = math.fsum(self.rates.values()), self.scopes[None]
        nodes = self._nodes(None, whole.nodes, total)
        loads = {name: self._load(name, node) for name, node in nodes.items()}
        system, headroom = self._limited(whole.system, nodes, loads, total)
        if any(nodes[name].accuracy == "approximate" for name in self.unsettled):
            system = replace(system, accuracy="approximate")
        works = self.network.workloads if self.network.has_classes else ()
        settled = {name: node for name, node in nodes.items() if name not in self.unsettled}
        told = healthy_warnings(self.storms, settled) if self.storms else []
        remedies = filter(None, (self._remedy(name, total, model._units) for name in self.overloaded))
        if self.deadlock:
            remedies = filter(None, [deadlock_remedy(self.topology, self.deadlock, model._units)])
        open_loads = {
            name: {one.name: self._class_load(one, name, nodes, loads) for one in own if not one.is_closed}
            for name, own in (self.topology.works.items() if works else ())
        }
        return Result(
            name=model.name,
            stable=not (self.overloaded or self.deadlock),
            metastable=self.is_metastable,
            system=system,
            nodes=nodes,
            classes={str(work.name): self._class(work, nodes, loads, open_loads) for work in works},
            _units=model._units,
            _headroom=headroom,
            _next_limit=_next_limit(system, loads),
            _remedies=tuple(remedies),
            _sections=(self.deadlock,) if self.deadlock else (),
            _storm_warnings=tuple(told),
            warnings=(*model.warnings, *told),
        )

    def _remedy(self, name: str, total: float, units: Units) -> str | None:
        """What mends an overload. How many servers a pool needs takes further runs to tell."""
        queue = merged(self.mixes[name]) if name in self.mixes else None
        is_pool, is_sharded = name in self.topology.pools, name in self.topology.shards
        if self.storms and self.is_metastable and self.storms.cause(name):
            is_own = not is_pool and (self.storms.load(name) or 0.0) >= SATURATED
            load = None if is_own else self.loads.get(name)
            mends, calm = storm_remedies(self.storms, name, load), self.storms.calm_load(name)
            if is_pool or queue is None or min(calm, queue.load) < SATURATED:
                return f"{name} tips into a retry storm, and does not recover. {mends}"
            queue = queue._replace(rate=queue.rate * min(calm / queue.load, 1.0))
            return f"Even without retries, {remedy(queue, total, units, is_sharded)} {mends}"
        if is_pool:
            return None
        if self._is_measured(name):
            return line_remedy(
                self.topology, name, self.loads[name], self.short_teams.get(name), total, units
            )
        if queue is not None and (queue.is_overloaded or not self.network.has_calls):
            is_in_line = name in self.topology.held_up or self.network.stations[name].blocks
            return remedy(queue, total, units, is_sharded, is_in_line)
        return remedy_by_load(self.network.stations[name], self.loads.get(name, 1.0))

    def _is_measured(self, name: str) -> bool:
        """Whether a node of a line has its load from a run. The flow into one that is full says nothing of it."""
        is_plain_overload = name in self.mixes and merged(self.mixes[name]).is_overloaded
        can_fill = not self.network.stations[name].can_overload
        return self.has_lines and name in self.loads and (can_fill or not is_plain_overload)

    def _nodes(
        self, work: Workload | None, known: Mapping[str, NodeResult], rate: float
    ) -> dict[str, NodeResult]:
        nodes = {
            name: known.get(name) or self._other(work, station, rate)
            for name, station in self.network.stations.items()
        }
        if self.storms is not None:
            nodes = {name: self._as_service(work, name, node) for name, node in nodes.items()}
        for name, station in self.network.stations.items():
            if self.is_line or station.patience is not None:
                nodes[name] = as_line(self.topology.station(name), nodes[name], self.is_line, work is None)
        return nodes

    def _as_service(
        self, work: Workload | None, name: str, node: NodeResult, operation: str | None = None
    ) -> NodeResult:
        """A block with its storm utilization, and with a block for every operation."""
        assert self.storms is not None
        station, scope = self.network.stations[name], work and work.name
        operations = {}
        for full in station.operations if operation is None else ():
            short = full[len(name) + 1 :]
            is_reached = any(
                one == full and scope in (None, own.name) for own, one in self.topology.operations(name)
            )
            other = (
                unsettled_block(station, None, 0.0, node.overloaded, False, node.accuracy)
                if is_reached and name in self.unsettled
                else idle_block(station, self.accuracy)
            )
            operations[short] = self._as_service(work, name, node.operations.get(short) or other, full)
        load, accuracies, widths = (
            self.storms.load(name, scope, operation),
            {**node._accuracies},
            {**node._half_widths},
        )
        closed = [one for one in self.topology.works[name] if one.is_closed and scope in (None, one.name)]
        flows = [self.scopes[one.name].system._read(Ask("throughput")) for one in closed]
        accuracies["storm_utilization"] = next(
            (one.accuracy for one in flows if one.accuracy != "exact"), "exact"
        )
        errors = [self.rate_errors[one.name] for one in closed if one.name in self.rate_errors]
        if load is not None and errors:
            # It is known no better than the rate of the users' requests, all of which count, even those that fail.
            widths["storm_utilization"] = load * max(errors)
        return replace(
            node,
            storm_utilization=load,
            replicas=station.replicas,
            operations=operations,
            _is_service=True,
            _accuracies=accuracies,
            _half_widths=widths,
        )

    def _other(self, work: Workload | None, station: Station, rate: float) -> NodeResult:
        name, accuracy = station.name, self.accuracy
        if name not in self.unsettled or (work is not None and name not in work.nodes):
            return idle_block(station, accuracy)
        if accuracy == "exact" and name in self.topology.after_loss:
            accuracy = "approximate"
        mix = self.mixes.get(name, {})
        queue = (merged(mix) if mix else None) if work is None else mix.get(work.name)
        is_overloaded = name in self.overloaded
        is_saturated = is_overloaded and work is None and (name not in self.fed or len(self.overloaded) == 1)
        is_saturated = is_saturated and name not in self.topology.held_up
        block = unsettled_block(station, queue, rate, is_overloaded, is_saturated, accuracy)
        if self.deadlock:
            return replace(
                block, method="deadlocked" if name in self.deadlock.nodes else "stopped by a deadlock"
            )
        if (
            queue is not None
            and queue.is_overloaded
            and name not in self.topology.callees
            and not self._is_measured(name)
        ):
            return block
        if name in self.loads or name in self.topology.callees:
            if work is not None or name not in self.loads:
                return replace(block, utilization=None, throughput=None)
            widths = {"utilization": self.load_widths[name]} if name in self.load_widths else {}
            return replace(block, utilization=self.loads[name], throughput=None, _half_widths=widths)
        return block

    def _load(self, name: str, node: NodeResult) -> float:
        """The share of the node's capacity that is in use, or that is offered where there is no steady state."""
        station = self.network.stations[name]
        if name in self.unsettled:
            measured = None if name in self.topology.held_up else self.loads.get(name)
            return measured or (merged(self.mixes[name]).load if name in self.mixes else 0.0)
        if station.teams or station.batch or station.breakdowns:
            working = [team.utilization or 0.0 for team in node.teams.values()] or [node.utilization or 0.0]
            carried = (node.throughput or 0.0) / (node.arrival_rate or 1.0) * (node.traffic or 0.0)
            return own_load(self.topology, name, node.throughput or 0.0, carried, working)
        if station.service_rates:
            queue = Queue(station, 1.0, exponential(1.0), exponential(1 / station.service_rates[0]))
            return (node.throughput or 0.0) / (
                queue.top_rate
                if self.topology.most_present(name) == math.inf
                else station.replicas * max(station.service_rates)
            )
        if node.utilization is None:
            return 0.0
        return (
            node.utilization
            if station.is_plain
            else node.utilization * station.servers / min(station.servers, most_present(station))
        )

    def _class_load(
        self, work: Workload, name: str, every: Mapping[str, NodeResult], loads: Mapping[str, float]
    ) -> float:
        if name in self.unsettled:
            queue = self.mixes.get(name, {}).get(work.name)
            return queue.load if queue else 0.0
        node = self.scopes[work.name].nodes.get(name)
        return loads[name] * (node.utilization or 0.0) / (every[name].utilization or 1.0) if node else 0.0

    def _class(
        self,
        work: Workload,
        every: Mapping[str, NodeResult],
        loads: Mapping[str, float],
        open_loads: Mapping[str, Mapping[Work, float]],
    ) -> ClassResult:
        """A class saturates where it takes up what the other open classes leave; closed ones give way."""
        scope = self.scopes[work.name]
        nodes = self._nodes(work, scope.nodes, self.rates[work.name])

        own = {}
        for name in work.nodes:
            others = sum(load for other, load in open_loads[name].items() if other != work.name)
            own[name] = self._class_load(work, name, every, loads) / max(1 - others, 1e-300)
        return ClassResult(self._limited(scope.system, nodes, own, self.rates[work.name])[0], nodes)

    def _limited(
        self,
        system: SystemResult,
        nodes: Mapping[str, NodeResult],
        loads: Mapping[str, float],
        offered: float,
    ) -> tuple[SystemResult, float | None]:
        """The system's figures with its bottleneck, and the factor by which its throughput can grow.

        Where flows do not grow in step with the load, this only names the busiest node, and leaves the limit open.
        """
        if (bottleneck := culprit(self.topology, loads)) is None:
            return system, None
        most = max(loads.values())
        if not self.topology.scales_evenly:
            return replace(system, bottleneck=bottleneck), None
        rate = offered if system.throughput is None else system.throughput
        limit, widths = rate / most if most < 1e200 else 0.0, system._half_widths
        if limit and (widths or bottleneck in self.load_widths):
            parts = system._read(Ask("throughput")), nodes[bottleneck]._read(Ask("utilization"))
            spread = math.hypot(*((part.half_width or 0) / (part.number or math.inf) for part in parts))
            widths = {**widths, "max_throughput": spread * limit if spread > 1e-10 else 0.0}
        return replace(system, bottleneck=bottleneck, max_throughput=limit, _half_widths=widths), 1 / most


def _next_limit(system: SystemResult, loads: Mapping[str, float]) -> tuple[str, float] | None:
    if system.bottleneck is None or system.max_throughput is None:
        return None
    second = max((name for name in loads if name != system.bottleneck), key=loads.__getitem__, default=None)
    if second is None or loads[second] < 1e-100:
        return None
    return second, system.max_throughput * loads[system.bottleneck] / loads[second]
