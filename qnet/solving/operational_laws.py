"""The figures of a simulated service network or line that need no simulation.

The forced-flow and utilization laws hold in any stable system, whatever its distributions. Where they give a figure,
or the model's structure does, it takes the place of the run's estimate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from qnet.analysis.flows import COVERED, SERVICE_FEATURES
from qnet.model.blocks import ClassResult, NodeResult, Reading, SystemResult, TimedBlock, with_readings
from qnet.model.figures import Ask
from qnet.model.model import Model
from qnet.model.network import LINE_FEATURES, Network, Station, Work
from qnet.model.result import Result
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED
from qnet.results.builder import Findings, build_result
from qnet.results.deadlocks import open_rings
from qnet.results.demands import Demands

Timed = TypeVar("Timed", bound=TimedBlock)
# One class's visits to one operation.
Parts = Sequence[tuple[Demands, str]]

_LIMITS = ("bottleneck", "max_throughput")


def with_operational_laws(model: Model, network: Network, simulated: Result) -> Result:
    """The result with each figure exact that can be. A block keeps its label, which is that of its other figures."""
    if not (simulated.stable and network.features().keys() <= COVERED | SERVICE_FEATURES | LINE_FEATURES):
        return simulated
    laws = _Laws(Topology(network))
    if open_rings(laws.topology):
        return simulated
    scopes = {work: laws.scope(work, scope) for work, scope in simulated._scopes().items()}
    loads = [node._read(Ask("utilization")) for node in scopes[None].nodes.values()]
    # The laws assume a steady state, and would then speak against the run that found one.
    if any(load.accuracy == "exact" and (load.number or 0.0) >= SATURATED for load in loads):
        return simulated
    result = simulated
    if laws.give_limits:
        limited = build_result(model, laws.topology, Findings(scopes, laws.rates, (), {}, "simulated"))
        result = replace(result, _headroom=limited._headroom, _next_limit=limited._next_limit)
        for work, scope in limited._scopes().items():
            limits = {name: Reading(getattr(scope.system, name), "exact") for name in _LIMITS}
            scopes[work] = replace(scopes[work], system=with_readings(scopes[work].system, limits))
    whole = scopes.pop(None)
    classes = {str(work): scope for work, scope in scopes.items()}
    return replace(result, system=whole.system, nodes=whole.nodes, classes=classes)


def _with_exact(block: Timed, figures: Mapping[str, float]) -> Timed:
    return with_readings(block, {name: Reading(value, "exact") for name, value in figures.items()})


class _Laws:
    """``rates`` are those at which the classes arrive at the system, where the model states them."""

    def __init__(self, topology: Topology) -> None:
        self.topology, self.network = topology, topology.network
        self.demands = {work.name: Demands(topology, work) for work in self.network.workloads}
        self.rates = {
            name: math.fsum(one.work.entry_rates().values())
            for name, one in self.demands.items()
            if not (one.work.is_closed or one.has_finite_source)
        }

    @property
    def give_limits(self) -> bool:
        """Whether the loads are exact, and a node saturates at 100%. Ranked operations can starve each other sooner."""
        return self.topology.scales_evenly and all(
            name in self.rates and not (one.unsure or one.cut_short or one.work.operation_priorities)
            for name, one in self.demands.items()
        )

    def scope(self, scope: Work, blocks: ClassResult) -> ClassResult:
        classes = [one for name, one in self.demands.items() if scope in (None, name)]
        nodes = {}
        for name, node in blocks.nodes.items():
            station = self.network.stations[name]
            parts = [
                (self.demands[work.name], operation)
                for work, operation in self.topology.operations(name)
                if scope in (None, work.name)
            ]
            operations = {
                short: self._node(
                    block, station, classes, [one for one in parts if one[1] == f"{name}.{short}"]
                )
                for short, block in node.operations.items()
            }
            nodes[name] = replace(self._node(node, station, classes, parts), operations=operations)
        return ClassResult(self._system(blocks.system, classes), nodes)

    def _rate(self, classes: Sequence[Demands]) -> float | None:
        names = [one.work.name for one in classes]
        return math.fsum(map(self.rates.__getitem__, names)) if self.rates.keys() >= set(names) else None

    def _system(self, system: SystemResult, classes: Sequence[Demands]) -> SystemResult:
        if any(one.can_lose for one in classes):
            return system
        rate = self._rate(classes)
        return _with_exact(system, {"loss_probability": 0.0} | ({} if rate is None else {"throughput": rate}))

    def _node(
        self, block: NodeResult, station: Station, classes: Sequence[Demands], parts: Parts
    ) -> NodeResult:
        if not parts:
            return block
        block = _with_exact(block, dict([*self._flows(station, classes, parts), *_structure(station, parts)]))
        if block._is_line and not station.is_delay:
            block = _with_exact(block, dict(self._of_line(station)))
        if any(name in one.wasting or name in one.failing for one, name in parts):
            return block
        return with_readings(
            block, {"wasted_work": Reading(0.0, "exact"), "goodput": block._read(Ask("throughput"))}
        )

    def _of_line(self, station: Station) -> Iterator[tuple[str, float]]:
        is_blocked = station.name in self.topology.held_up
        if not is_blocked:
            yield "blocked", 0.0
        if not (is_blocked and station.breakdowns):
            yield "under_repair", 1 - station.breakdowns.availability if station.breakdowns else 0.0
        if not station.batch:
            yield "batch_size", 1.0

    def _flows(
        self, station: Station, classes: Sequence[Demands], parts: Parts
    ) -> Iterator[tuple[str, float]]:
        if any(name in one.unsure for one, name in parts):
            return
        # One class's visits are known even where its rate is not.
        weights = [self.rates.get(one.work.name, 1.0) * one.visits[name] for one, name in parts]
        arrivals = math.fsum(weights)
        work = math.fsum(
            weight * one.work.service[name].mean for weight, (one, name) in zip(weights, parts, strict=True)
        )
        if total := self._rate(classes) or float(len(classes) == 1):
            yield from {"visits": arrivals / total, "demand": work / total}.items()
        has_rate = self._rate([one for one, _ in parts]) is not None
        if has_rate:
            yield from {"arrival_rate": arrivals, "traffic": work}.items()
        if any(name in one.cut_short for one, name in parts):
            return
        if has_rate:
            yield "throughput", arrivals
        if not (arrivals and _holds_for_service(station, parts)):
            return
        if station.name in self.topology.held_up:
            if has_rate and not station.is_delay:
                yield "utilization", work / station.all_servers
            return
        if has_rate or len({one.work.name for one, _ in parts}) == 1:
            yield "holding_time", work / arrivals
            if station.is_delay:
                yield "response_time", work / arrivals
        if has_rate:
            yield ("jobs", work) if station.is_delay else ("utilization", work / station.all_servers)


def _holds_for_service(station: Station, parts: Parts) -> bool:
    """Whether a visit that is served to the end keeps a server for just its stated time. One in slots does not."""
    calls = (call for one, name in parts for step in one.work.steps(name) for call in step.calls)
    is_slotted = any(one.work.service[name].family == "geometric" for one, name in parts)
    is_varied = station.service_rates or station.batch or any(team.speed != 1 for team in station.teams)
    return not (is_varied or is_slotted) and all(call.is_async for call in calls)


def _structure(station: Station, parts: Parts) -> Iterator[tuple[str, float]]:
    """What cannot happen here."""
    if not any(name in one.losing for one, name in parts):
        yield "loss_probability", 0.0
    if not any(name in one.failing or name in one.cancelled for one, name in parts):
        yield "failure_probability", 0.0
    if not any(name in one.retried for one, name in parts):
        yield "amplification", 1.0
    if station.is_delay:
        yield from dict.fromkeys(("queue_length", "waiting_time", "wait_probability"), 0.0).items()
