"""A network by formula: its open nodes, its closed groups, and the system that they add up to."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

from qnet.analysis.assumptions import Assumptions
from qnet.analysis.blocks import Context, SystemDetail, finite, node_block
from qnet.analysis.flows import COVERED, ENTRY, routes_of
from qnet.analysis.open_nodes import OpenNodes, Solved, Uncovered
from qnet.analysis.stations.base import Solution
from qnet.formulas.laws import Law
from qnet.model.distribution import Distribution
from qnet.model.model import Model
from qnet.model.network import EXIT, Network, Work, Workload
from qnet.model.result import Accuracy, ClassResult, Result, Step, SystemResult
from qnet.results.builder import Findings, build_result

if TYPE_CHECKING:
    from qnet.analysis.closed.groups import Group


def solve_network(model: Model, network: Network) -> Result:
    for feature, node in network.features().items():
        if feature not in COVERED:
            raise Uncovered(node, f"none takes account of {feature}")
    return _Analysis(network).result(model)


class _Analysis:
    def __init__(self, network: Network) -> None:
        self.network, self.assumptions = network, Assumptions(network)
        self.open = OpenNodes(self.assumptions)
        self.flows = self.open.flows
        self.overloaded = [
            name
            for name in network.stations
            if name in self.open.queues and self.open.queues[name].is_overloaded
        ]
        self.unsettled = self.assumptions.unsettled(self.overloaded)
        self.rates = {
            work.name: 0.0 if work.is_closed else self.open.traffic.outside[work.name]
            for work in network.workloads
        }
        self.solved: dict[str, Solved] = {}
        self.groups: list[Group] = []
        if any(work.is_closed for work in network.workloads):
            from qnet.analysis.closed.solving import solve_closed

            for group, nodes in solve_closed(self.open, self.unsettled):
                self.groups.append(group)
                self.solved.update(nodes)
                self.rates.update(group.throughputs)
        for name in self.open.queues:
            if name not in self.unsettled and name not in self.solved:
                self.solved[name] = self.open.solve(name)
        self.passage = cache(self._passage)

    def shares(self, work: Workload) -> dict[str, Solution]:
        solved = self.solved
        return {
            name: solved[name].shares[work.name]
            for name in work.service
            if name in solved and work.name in solved[name].shares
        }

    def result(self, model: Model) -> Result:
        network = self.network
        shares = {work.name: self.shares(work) for work in network.workloads}
        self.ends = {work.name: self._ends(work, shares[work.name]) for work in network.workloads}
        wholes = {name: one.whole for name, one in self.solved.items()}
        scopes: dict[Work, ClassResult] = {None: self._scope(network.workloads, wholes)}
        for work in network.workloads if network.has_classes else ():
            scopes[work.name] = self._scope([work], shares[work.name])
        result = build_result(
            model, self.assumptions, Findings(scopes, self.rates, self.overloaded, self.open.mixes)
        )
        bounds = {work: bound for group in self.groups for work, bound in group.bounds().items()}
        return replace(
            result,
            warnings=(*result.warnings, *self.assumptions.overclaims()),
            _bounds=bounds,
            _working=lambda: self._working(result),
        )

    def _ends(self, work: Workload, shares: Mapping[str, Solution]) -> tuple[float, float, float] | None:
        """The rates at which the class's jobs get in, finish and are lost; None without a steady state."""
        if self.unsettled and not self.unsettled.isdisjoint(work.service):
            return None
        rate = self.rates[work.name]
        if not any(name in shares for name in self.assumptions.lossy):
            return rate, rate, 0.0
        routing = routes_of(work, self.flows.entries[work.name])
        kept = {EXIT: 1.0} | {name: one.admitted / one.arrival_rate for name, one in shares.items()}
        admitted = rate * math.fsum(share * kept.get(name, 1.0) for name, share in routing[ENTRY].items())
        leaving = math.fsum(one.throughput * routing[name].get(EXIT, 0.0) for name, one in shares.items())
        lost = math.fsum(one.arrival_rate * one.loss_probability for one in shares.values())
        return admitted, leaving + rate * routing[ENTRY].get(EXIT, 0.0), lost

    def _scope(self, works: Sequence[Workload], solutions: Mapping[str, Solution]) -> ClassResult:
        rate = math.fsum(self.rates[work.name] for work in works)
        ends = [end for work in works if (end := self.ends[work.name])]
        admitted, throughput, lost = (
            map(math.fsum, zip(*ends, strict=True)) if len(ends) == len(works) else (0, 0, 0)
        )
        is_class = len(works) < len(self.network.workloads)
        context = Context(
            rate, admitted, is_class, partial(self._streams, works), partial(self._has_exact_flow, works)
        )
        if any(
            work.is_closed and work.start in solutions and solutions[work.start].why_approximate
            for work in works
        ):
            context = context._replace(rough_figures=("visits", "demand", "residence_time"))
        elif any(solutions[name].why_approximate for name in self.assumptions.lossy if name in solutions):
            context = context._replace(rough_figures=("residence_time",))
        nodes = {name: node_block(solution, context) for name, solution in solutions.items()}
        accuracy: Accuracy = (
            "approximate" if any(one.why_approximate for one in solutions.values()) else "exact"
        )
        if not admitted:
            return ClassResult(SystemResult(accuracy=accuracy), nodes)
        jobs = math.fsum(solution.jobs for solution in solutions.values())
        system = SystemResult(
            throughput=throughput,
            jobs=finite(jobs),
            response_time=finite(jobs / admitted),
            loss_probability=min(1.0, lost / rate),
            accuracy=accuracy,
            _detail=SystemDetail(
                self._end_to_end(works), lambda: all(map(context.has_exact_flow, solutions))
            ),
        )
        return ClassResult(system, nodes)

    def _has_exact_flow(self, works: Sequence[Workload], name: str) -> bool:
        """Whether the node's visits, throughput and utilization follow from the traffic equations alone."""
        assumptions = self.assumptions
        is_open = not any(work.is_closed and name in work.service for work in works)
        return is_open and self.network.stations[name].is_plain and name not in assumptions.after_loss

    def _streams(self, works: Sequence[Workload], name: str) -> list[Distribution]:
        """The gaps of the renewal streams that make up these classes' arrivals, where those are known exactly."""
        assumptions = self.assumptions
        if assumptions.has_own_stream(name):
            return [stream.gap for work in works for stream in work.streams if stream.node == name]
        if assumptions.why_approximate(name) or name in assumptions.in_loop:
            return []
        shares = self.solved[name].shares
        return [shares[work.name].queue.gap for work in works if work.name in shares]

    def _passage(self, name: Work) -> tuple[Law | None, bool]:
        from qnet.analysis.passage import passage_law

        work = next(work for work in self.network.workloads if work.name == name)
        wholes = {node: self.solved[node].whole for node in work.service if node in self.solved}
        return passage_law(self.assumptions, work, self.flows.entries[name], self.shares(work), wholes)

    def _end_to_end(self, works: Sequence[Workload]) -> Callable[[], tuple[Law | None, bool]]:
        def law() -> tuple[Law | None, bool]:
            from qnet.analysis.stations.class_solutions import mixed

            laws = [self.passage(work.name) for work in works]
            rates = [(self.ends[work.name] or (0.0,))[0] for work in works]
            return mixed([rate / sum(rates) for rate in rates], [one for one, _ in laws]), all(
                e for _, e in laws
            )

        return law

    def _working(self, result: Result) -> list[Step]:
        from qnet.analysis import working

        queues = self.open.queues | {name: one.whole.queue for name, one in self.solved.items()}
        return [
            working.notation(result),
            *working.flow_steps(self.network, result),
            *(group.working() for group in self.groups),
            *(
                working.node_step(
                    queues[name], self.solved[name].whole if name in self.solved else None, node
                )
                for name, node in result.nodes.items()
                if name in queues
            ),
            working.system_step(result),
        ]
