"""A station's solution, to the block of a Result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from qnet.analysis.stations.base import Solution
from qnet.formulas.laws import Counts, Law, OutOfReach
from qnet.model.distribution import Distribution
from qnet.model.figures import NODE_FIGURES, Ask
from qnet.model.result import Accuracy, Detail, NodeResult
from qnet.model.text import listed
from qnet.results.last_check import checked

_FLOW_FIGURES = ("visits", "arrival_rate", "throughput", "demand", "traffic", "utilization", "max_throughput")


class Context(NamedTuple):
    """What a node's block needs to know of the system, or of one class.

    ``admitted`` is 0 without a steady state. ``streams`` gives the gaps of the renewal streams that make up
    a node's arrivals, where those are known.
    """

    rate: float
    admitted: float
    is_class: bool
    streams: Callable[[str], Sequence[Distribution]]
    has_exact_flow: Callable[[str], bool]
    rough_figures: tuple[str, ...] = ()
    """Those that are divided by a rate of the system's that is not known exactly."""


class NodeDetail(Detail):
    def __init__(self, solution: Solution, context: Context) -> None:
        self.solution, self.context, self.name = solution, context, solution.queue.station.name
        self._known: dict[Ask, float | None] = {}

    @cached_property
    def waiting(self) -> Law | None:
        return self.solution.waiting_law()

    @cached_property
    def response(self) -> Law | None:
        return self.solution.response_law()

    @cached_property
    def counts(self) -> Counts | None:
        return self.solution.counts()

    def value(self, ask: Ask) -> float | None:
        if ask not in self._known:
            where = f"{self.solution.queue.station.name}.{ask.figure}"
            try:
                self._known[ask] = checked(
                    finite(self._compute(ask)), NODE_FIGURES[ask.figure].dimension, where
                )
            except OutOfReach:
                self._known[ask] = None
        return self._known[ask]

    def _compute(self, ask: Ask) -> float | None:
        first = ask.arguments[0]
        if ask.figure in ("response_time_p", "waiting_time_p"):
            law = self.response if ask.figure == "response_time_p" else self.waiting
            return None if law is None else law.quantile(first / 100)
        if ask.figure in ("probability", "at_least"):
            if self.counts is None:
                return None
            return (self.counts.exactly if ask.figure == "probability" else self.counts.at_least)(int(first))
        if ask.figure == "service_level":
            return self.solution.service_level(first)
        if self.solution.queue.station.population < math.inf:
            return None
        from qnet.formulas import events

        gaps = self.context.streams(self.name) or [self.solution.queue.gap]
        if ask.figure == "arrivals":
            return events.arrivals_in(gaps, int(first), ask.arguments[1])
        return events.gap_within(gaps, first)

    def accuracy(self, ask: Ask, of_means: Accuracy) -> Accuracy:
        figure, solution = ask.figure, self.solution
        if figure in ("arrivals", "interarrival_within"):
            return "exact" if self.context.streams(self.name) else "approximate"
        if figure in ("probability", "at_least"):
            return "approximate" if 0 < (self.value(ask) or 0) < solution.resolution else of_means
        if ask.arguments:
            return "approximate" if solution.has_rough_laws or self.value(ask) is None else of_means
        if figure in self.context.rough_figures:
            return "approximate"
        is_flow = figure in _FLOW_FIGURES or figure == "loss_probability"
        return (
            "exact"
            if of_means != "exact" and is_flow and self.context.has_exact_flow(self.name)
            else of_means
        )

    def gaps(self) -> Sequence[str]:
        solution, station = self.solution, self.solution.queue.station
        known = {
            "response-time percentiles": self.value(Ask("response_time_p", (99.0,))),
            "waiting-time percentiles": self.value(Ask("waiting_time_p", (99.0,))),
            "chance of waiting": solution.wait_probability,
            "chance of being empty": 0.0 if station.is_delay else solution.empty_probability,
        }
        missing = [name for name, value in known.items() if value is None]
        if not missing or self.context.is_class:
            return ()
        return (
            f"{station.name} ({station.kendall}): no formula here gives the {listed(missing, 'or')}; "
            "qnet simulate does.",
        )


class SystemDetail(Detail):
    """``passage`` gives the law of the time from end to end, and whether it is exact."""

    def __init__(
        self, passage: Callable[[], tuple[Law | None, bool]], has_exact_flows: Callable[[], bool]
    ) -> None:
        self._passage, self._has_exact_flows = passage, has_exact_flows
        self._known: dict[Ask, float | None] = {}

    @cached_property
    def passage(self) -> tuple[Law | None, bool]:
        try:
            return self._passage()
        except OutOfReach:
            return None, False

    def value(self, ask: Ask) -> float | None:
        if ask not in self._known:
            law = self.passage[0]
            try:
                found = None if law is None else law.quantile(ask.arguments[0] / 100)
                self._known[ask] = checked(finite(found), "time", f"system.{ask.key}")
            except OutOfReach:
                self._known[ask] = None
        return self._known[ask]

    def accuracy(self, ask: Ask, of_means: Accuracy) -> Accuracy:
        if ask.arguments:
            law, is_exact = self.passage
            is_resolved = law is not None and 1 - ask.arguments[0] / 100 >= law.resolution
            return of_means if is_exact and is_resolved and self.value(ask) is not None else "approximate"
        is_flow = ask.figure in (*_FLOW_FIGURES, "loss_probability", "bottleneck")
        return "exact" if of_means != "exact" and is_flow and self._has_exact_flows() else of_means


def finite(value: float | None) -> float | None:
    """An unbounded figure is None."""
    return None if value == math.inf else value


def node_block(solution: Solution, context: Context) -> NodeResult:
    station, service = solution.queue.station, solution.queue.service
    visits = solution.arrival_rate / context.rate
    return NodeResult(
        kendall=station.kendall,
        method=solution.method,
        type="delay" if station.is_delay else "wait",
        visits=visits,
        arrival_rate=solution.arrival_rate,
        throughput=solution.throughput,
        demand=visits * service.mean,
        traffic=solution.arrival_rate * service.mean,
        utilization=None if station.is_delay else solution.utilization,
        jobs=finite(solution.jobs),
        queue_length=finite(solution.queue_length),
        response_time=finite(solution.jobs / solution.admitted),
        waiting_time=finite(solution.queue_length / solution.admitted),
        residence_time=finite(solution.jobs / context.admitted) if context.admitted else None,
        wait_probability=solution.wait_probability,
        loss_probability=solution.loss_probability,
        empty_probability=solution.empty_probability,
        accuracy="approximate" if solution.why_approximate else "exact",
        notes=tuple(_notes(solution)),
        _detail=NodeDetail(solution, context),
    )


def _notes(solution: Solution) -> Iterator[str]:
    station = solution.queue.station
    if solution.why_approximate:
        yield f"{station.name} ({station.kendall}) is approximate: {solution.why_approximate}."
    if solution.jobs == math.inf:
        yield f"A service time at {station.name} has an infinite variance, so the mean wait is unbounded."
