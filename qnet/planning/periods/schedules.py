"""A timeline tried with other values in its periods, and held to the targets in each."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qnet.analysis.analyse import analyse
from qnet.analysis.timelines import TimelineReader
from qnet.loading.document import period_network, variant
from qnet.model.errors import ModelError, NoMethodError
from qnet.model.expectation import Expectation
from qnet.model.figures import Metric
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import PeriodResult, Result
from qnet.model.timeline import Period, Timeline
from qnet.planning.answering import Question
from qnet.planning.trials import Point, miss
from qnet.simulation.plan import Plan
from qnet.solving.solve import Solver, whole_run
from qnet.solving.verdicts import Verdict, judge

Schedule = tuple[Point, ...]
"""The values of the parameters in each period."""
Judged = Sequence[tuple[str | None, Verdict]]
"""The verdicts on one period, each with its scenario."""


class Found(NamedTuple):
    """Where a search ended. With ``stuck``, the period that nothing helps, the schedule is its nearest miss."""

    schedule: Schedule
    judged: Sequence[Judged]
    stuck: int | None = None
    close: Sequence[tuple[int, int]] = ()
    """Each period and parameter for which one fewer was not shown to fall short."""


def timeline_of(model: Model) -> Timeline:
    assert model._timeline is not None
    return model._timeline


def shortfall(judged: Judged) -> float:
    """How far a period's targets are missed; 0 if all are met."""
    return sum(miss(verdict) + 1e-12 for _, verdict in judged if not verdict.holds)


def grouped(verdicts: Iterable[Verdict]) -> defaultdict[str | None, list[Verdict]]:
    """By the name of their period. Under None are those on a figure that only the whole timeline has."""
    groups = defaultdict[str | None, list[Verdict]](list)
    for verdict in verdicts:
        groups[verdict.period].append(verdict)
    return groups


class Schedules:
    """Builds and judges the model, and any scenarios, for the schedules that a search asks for."""

    def __init__(self, model: Model, question: Question, solver: Solver) -> None:
        self.question, self.solver, self.timeline = question, solver, timeline_of(model)
        self.models = {
            scenario: variant(model, scenario, {}) if scenario else model
            for scenario in (None, *question.scenarios)
        }
        self.spans = [
            span or (0, one.counts[1]) for one, span in zip(question.parameters, question.spans, strict=True)
        ]
        self.uncovered: set[Schedule] = set()
        """Those for which a formula was sought in vain."""
        self._periods: dict[tuple[str | None, int, Point], Period | ModelError] = {}
        self.stranding: dict[Schedule, Sequence[str]] = {}
        """For those solved in full that leave some jobs to wait for ever, the notes that say so."""
        self._reader = TimelineReader()
        self._latest: tuple[Schedule, dict[str | None, Model]] = (), {}

    def targets(self, scenario: str | None) -> Sequence[Expectation]:
        return self.question.targets or self.models[scenario]._expectations

    def network(self, period: int, point: Point, scenario: str | None = None) -> Network:
        """Raises ModelError for values that the period cannot have."""
        return self._period(period, point, scenario).network

    def _period(self, index: int, point: Point, scenario: str | None) -> Period:
        if (key := (scenario, index, point)) not in self._periods:
            model, parameters = self.models[scenario], zip(self.question.parameters, point, strict=True)
            settings = {parameter.name: parameter.text(value) for parameter, value in parameters}
            try:
                network = period_network(model, index, settings, "--min")
                self._periods[key] = timeline_of(model).periods[index]._replace(network=network)
            except ModelError as error:
                self._periods[key] = error
        if isinstance(period := self._periods[key], ModelError):
            raise period
        return period

    def is_valid(self, period: int, point: Point) -> bool:
        with contextlib.suppress(ModelError):
            return all(self.network(period, point, scenario) for scenario in self.models)
        return False

    def model(self, schedule: Schedule, scenario: str | None = None) -> Model:
        timeline = timeline_of(self.models[scenario])
        periods = tuple(self._period(index, point, scenario) for index, point in enumerate(schedule))
        return replace(self.models[scenario], _timeline=timeline._replace(periods=periods))

    def moved(
        self, schedule: Schedule, periods: Iterable[int], parameters: Sequence[int], by: int
    ) -> Schedule:
        """The schedule with so many more of these parameters in these periods, or as many as each can have."""
        points = list(schedule)
        for period in periods:
            for at in parameters:
                point, (low, high) = points[period], self.spans[at]
                step = int(min(max(point[at] + by, low), high) - point[at])
                while step and not self.is_valid(period, (*point[:at], point[at] + step, *point[at + 1 :])):
                    step = int(step / 2)
                points[period] = (*point[:at], point[at] + step, *point[at + 1 :])
        return tuple(points)

    def around(self, period: int, reach: int) -> list[int]:
        """A period and those within reach of it, the nearest first. In a cycle the first follows the last."""
        count = len(self.timeline.periods)
        near = (period + side * away for away in range(min(reach, count) + 1) for side in (1, -1))
        if self.timeline.start == "repeat":
            near = (one % count for one in near)
        return [one for one in dict.fromkeys(near) if 0 <= one < count]

    def cost(self, schedule: Schedule) -> float:
        """The cost of each value, times the length of its period."""
        return math.fsum(
            period.length * cost * value
            for period, point in zip(self.timeline.periods, schedule, strict=True)
            for cost, value in zip(self.question.costs, point, strict=True)
        )

    def solved(self, schedule: Schedule, period: int) -> Judged:
        """One period's verdicts by formula, for which only what a change reaches is solved again."""
        if self._latest[0] != schedule:
            self._latest = schedule, {scenario: self.model(schedule, scenario) for scenario in self.models}
        judged: list[tuple[str | None, Verdict]] = []
        for scenario, model in self._latest[1].items():
            try:
                judged += [(scenario, one) for one in self._read(model, period, self.targets(scenario))]
            except ModelError as error:
                if isinstance(error, NoMethodError):
                    self.uncovered.add(schedule)
                judged += self._refused(scenario, period, error)
        return judged

    def _read(self, model: Model, period: int, targets: Sequence[Expectation]) -> Iterator[Verdict]:
        network = timeline_of(model).periods[period].network
        for target in (one for one in targets if not isinstance(one.wanted, str)):
            value = self._reader.value(model, period, target.metric)
            if value is not None or self._reader.never_ends(model, period) or _is_unserved(network):
                yield Verdict(
                    target, target.metric.text, value, "exact", value is not None and target.holds(value)
                )

    def solved_in_full(self, schedule: Schedule) -> list[Judged]:
        """The verdicts on every period, as ``qnet solve`` gives them."""
        return self._in_full(schedule, lambda model, _: analyse(model))

    def simulated(self, schedule: Schedule, visits: int) -> list[Judged]:
        """The verdicts on every period, from one run of each scenario."""
        return self._in_full(schedule, partial(self.solver.run, plan=Plan(visits=visits)))

    def _in_full(
        self, schedule: Schedule, solve: Callable[[Model, Sequence[Metric]], Result]
    ) -> list[Judged]:
        judged: list[list[tuple[str | None, Verdict]]] = [[] for _ in schedule]
        for scenario in self.models:
            targets = self.targets(scenario)
            try:
                result = whole_run(solve(self.model(schedule, scenario), [one.metric for one in targets]))
            except ModelError as error:
                for period, own in enumerate(judged):
                    own += self._refused(scenario, period, error)
                continue
            if result._is_stranded:
                self.stranding[schedule] = result.system.notes
            by_period = grouped(judge(targets, result))
            for figures, own in zip(result.periods, judged, strict=True):
                verdicts = [*by_period[figures.name], *by_period[None]]
                own += [(scenario, one) for one in (*verdicts, *_unserved(targets, figures, verdicts))]
        return list(judged)

    def _refused(self, scenario: str | None, period: int, error: ModelError) -> Judged:
        """A schedule that cannot be solved, as for want of a steady state to start in, misses its targets."""
        target, name = self.targets(scenario)[0], self.timeline.periods[period].name
        why = f"has no value: {error.problems[0].cause}"
        return [
            (scenario, Verdict(target, target.metric.text, None, "exact", False, why_none=why, period=name))
        ]


def _unserved(
    targets: Sequence[Expectation], period: PeriodResult, verdicts: Sequence[Verdict]
) -> Iterator[Verdict]:
    """Having nobody serve the jobs that come is no way to meet a limit, though it leaves no figure to judge."""
    judged = {verdict.metric for verdict in verdicts}
    for target in targets:
        is_of_a_team = target.metric.subject in period._scopes()[target.metric.workload]._teams()
        for name, block in () if is_of_a_team else period._blocks(target.metric):
            if name not in judged and getattr(block, "arrival_rate", None) and _has_nobody(period):
                why = "has no value, as jobs come and nobody serves them"
                yield Verdict(target, name, None, block.accuracy, False, why_none=why, period=period.name)


def _has_nobody(period: PeriodResult) -> bool:
    return any(node.staff == 0 and node.arrival_rate for node in period.nodes.values())


def _is_unserved(network: Network) -> bool:
    streams = [(work.node_of(one.node), one) for work in network.workloads for one in work.streams]
    return any(stream.rate and not network.stations[node].all_servers for node, stream in streams)
