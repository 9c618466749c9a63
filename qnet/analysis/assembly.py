"""The parts of a Result that formulas and simulation share: overloads, idle nodes and bottlenecks."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from qnet.analysis.assumptions import Assumptions
from qnet.analysis.blocks import idle_block, unsettled_block
from qnet.analysis.flows import Flows, Work, merged
from qnet.analysis.overload import remedy
from qnet.analysis.stations.base import Queue, most_present
from qnet.model.distribution import exponential
from qnet.model.model import Model
from qnet.model.network import Station, Workload
from qnet.model.result import Accuracy, ClassResult, NodeResult, Result, SystemResult


class Assembly:
    """``rates`` are those at which each class arrives at the system; a closed class held up by an overload has 0."""

    def __init__(
        self, assumptions: Assumptions, flows: Flows, overloaded: Collection[str], rates: Mapping[Work, float]
    ) -> None:
        self.network, self.flows, self.overloaded, self.rates = assumptions.network, flows, overloaded, rates
        self.fed = assumptions.fed_by(list(overloaded))
        self.unsettled = self.fed | set(overloaded)
        self.mixes = flows.open_mixes() if overloaded else {}
        self.assumptions = assumptions

    def result(
        self, model: Model, scopes: Mapping[Work, ClassResult], accuracy: Accuracy = "exact"
    ) -> Result:
        """``scopes`` hold the nodes that have a steady state, and the system's means where it has one."""
        total = math.fsum(self.rates.values())
        nodes = self._nodes(None, scopes[None].nodes, total, accuracy)
        loads = {name: self._load(name, node) for name, node in nodes.items()}
        system, headroom = _limited(scopes[None].system, loads, total)
        if any(nodes[name].accuracy == "approximate" for name in self.unsettled):
            system = replace(system, accuracy="approximate")
        classes = {}
        for work in self.network.workloads if self.network.has_classes else ():
            classes[str(work.name)] = self._class(work, scopes[work.name], nodes, loads, scopes, accuracy)
        return Result(
            name=model.name,
            stable=not self.overloaded,
            system=system,
            nodes=nodes,
            classes=classes,
            warnings=model.warnings,
            _units=model._units,
            _headroom=headroom,
            _next_limit=_next_limit(system, loads),
            _remedies=tuple(
                remedy(merged(self.mixes[name]), total, model._units) for name in self.overloaded
            ),
        )

    def _nodes(
        self, work: Workload | None, known: Mapping[str, NodeResult], rate: float, accuracy: Accuracy
    ) -> dict[str, NodeResult]:
        return {
            name: known.get(name) or self._other(work, station, rate, accuracy)
            for name, station in self.network.stations.items()
        }

    def _other(self, work: Workload | None, station: Station, rate: float, accuracy: Accuracy) -> NodeResult:
        name = station.name
        if name not in self.unsettled or (work is not None and name not in work.service):
            return idle_block(station, accuracy)
        if accuracy == "exact" and name in self.assumptions.after_loss:
            accuracy = "approximate"
        mix = self.mixes.get(name, {})
        queue = (merged(mix) if mix else None) if work is None else mix.get(work.name)
        is_overloaded = name in self.overloaded
        is_saturated = is_overloaded and work is None and (name not in self.fed or len(self.overloaded) == 1)
        return unsettled_block(station, queue, rate, is_overloaded, is_saturated, accuracy)

    def _load(self, name: str, node: NodeResult) -> float:
        """The share of the node's capacity that is in use, or that is offered where there is no steady state."""
        station = self.network.stations[name]
        if name in self.unsettled:
            return merged(self.mixes[name]).load if name in self.mixes else 0.0
        if station.service_rates:
            queue = Queue(station, 1.0, exponential(1.0), exponential(1 / station.service_rates[0]))
            return (node.throughput or 0.0) / (
                queue.top_rate
                if self.assumptions.most_present(name) == math.inf
                else max(station.service_rates)
            )
        if node.utilization is None:
            return 0.0
        return (
            node.utilization
            if station.is_plain
            else node.utilization * station.servers / min(station.servers, most_present(station))
        )

    def _class(
        self,
        work: Workload,
        scope: ClassResult,
        every: Mapping[str, NodeResult],
        loads: Mapping[str, float],
        scopes: Mapping[Work, ClassResult],
        accuracy: Accuracy,
    ) -> ClassResult:
        """A class saturates where it takes up what the other open classes leave; closed ones give way."""
        nodes = self._nodes(work, scope.nodes, self.rates[work.name], accuracy)

        def load_of(other: Workload, name: str) -> float:
            if name in self.unsettled:
                queue = self.mixes.get(name, {}).get(other.name)
                return queue.load if queue else 0.0
            node = scopes[other.name].nodes.get(name)
            return loads[name] * (node.utilization or 0.0) / (every[name].utilization or 1.0) if node else 0.0

        own = {}
        for name in work.service:
            others = [one for one in self.assumptions.works[name] if one is not work and not one.is_closed]
            own[name] = load_of(work, name) / max(1 - sum(load_of(one, name) for one in others), 1e-300)
        return ClassResult(_limited(scope.system, own, self.rates[work.name])[0], nodes)


def _limited(
    system: SystemResult, loads: Mapping[str, float], offered: float
) -> tuple[SystemResult, float | None]:
    """The system's figures with its bottleneck, and the factor by which its throughput can grow."""
    most = max(loads.values())
    if most < 1e-250:
        return system, None
    # Among loads that are equal but for rounding, the first in the file.
    bottleneck = next(name for name, load in loads.items() if load >= most * (1 - 1e-12))
    rate = offered if system.throughput is None else system.throughput
    return replace(
        system, bottleneck=bottleneck, max_throughput=rate / most if most < 1e200 else 0.0
    ), 1 / most


def _next_limit(system: SystemResult, loads: Mapping[str, float]) -> tuple[str, float] | None:
    if system.bottleneck is None or system.max_throughput is None:
        return None
    second = max((name for name in loads if name != system.bottleneck), key=loads.__getitem__, default=None)
    if second is None or loads[second] < 1e-100:
        return None
    return second, system.max_throughput * loads[system.bottleneck] / loads[second]
