"""A timeline of one station with exponential times to a checked Result, by uniformization."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qnet.analysis.period_figures import PeriodFigures
from qnet.analysis.timeline_regimes import node_of, regime_of, solving
from qnet.formulas.arrays import Array
from qnet.formulas.blas import one_thread
from qnet.formulas.effort import with_effort
from qnet.formulas.transient.cohorts import MISFIT
from qnet.formulas.transient.schedule import Schedule
from qnet.formulas.transient.stages import Stage
from qnet.formulas.transient.states import Regime
from qnet.model.blocks import ClassResult, NodeResult, OnRequest, Reading, SystemResult
from qnet.model.figures import NODE_FIGURES, Ask, Metric
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.sections import Course
from qnet.model.timeline import Period, Start
from qnet.model.units import number
from qnet.results.last_check import checked
from qnet.results.timelines import Scopes, TimelineFindings, build_timeline_result

_MOMENTS = 240
_SYSTEM_MEANS = ("throughput", "jobs", "jobs_at_end", "response_time", "loss_probability")
_NODE_MEANS = (
    *_SYSTEM_MEANS,
    *("visits", "arrival_rate", "demand", "traffic", "utilization", "queue_length", "waiting_time"),
    *("wait_probability", "empty_probability"),
)
_READABLE = {
    *_NODE_MEANS,
    "residence_time",
    "asa",
    *(name for name, one in NODE_FIGURES.items() if one.arguments),
}
_READABLE |= {"response_time_p", "waiting_time_p"}
# A percentile with less than this share of the jobs beyond it is moved by the method's error, and has a range.
_RESOLUTION = 5e-7


class _KeptSchedule:
    """A solved timeline that pickles as its rates alone, and is solved again if a copy is asked for more."""

    def __init__(self, regimes: Sequence[Regime], start: Start) -> None:
        self.regimes, self.start = regimes, start
        self.schedule = Schedule()
        self.schedule.plan(regimes, start)
        self._figures: dict[range, PeriodFigures] = {}

    def figures(self, indices: range) -> PeriodFigures:
        if indices not in self._figures:
            self._figures[indices] = PeriodFigures(self.schedule, indices)
        return self._figures[indices]

    def __reduce__(self) -> tuple[Any, ...]:
        return _KeptSchedule, (self.regimes, self.start)


class _PeriodsOnRequest(OnRequest):
    """The percentiles, probabilities and service levels of some periods, for the node and the system alike."""

    def __init__(self, kept: _KeptSchedule, indices: range) -> None:
        self.kept, self.indices = kept, indices
        self._known: dict[Ask, Reading] = {}

    def reading(self, ask: Ask) -> Reading:
        if ask not in self._known:
            figure = NODE_FIGURES[ask.figure]
            # The means have shown that the work is within reach.
            with with_effort(math.inf), one_thread():
                self.kept.schedule.budget.renew()
                value = checked(self.kept.figures(self.indices).value(ask), figure.dimension, ask.key)
                if figure.is_percentile and 1 - ask.arguments[0] / 100 < _RESOLUTION:
                    self._known[ask] = Reading(value, "approximate", self._half_width(ask, value))
                else:
                    self._known[ask] = Reading(value, "exact")
        return self._known[ask]

    def _half_width(self, ask: Ask, value: float | None) -> float | None:
        """How far a percentile moves if the share of the jobs beyond it is off by the method's error."""
        percent, error = ask.arguments[0], 100 * MISFIT
        if value is None:
            return None
        if percent + 2 * error > 100:
            return math.inf
        ends = (Ask(ask.figure, (percent + side * error,)) for side in (-1, 1))
        return max(abs((self.kept.figures(self.indices).value(end) or 0.0) - value) for end in ends)


def analyse_timeline(model: Model, explain: bool = False) -> Result:
    """Raises NoMethodError where no formula covers the timeline, and ModelError if it has no state to start from."""
    timeline = model._timeline
    assert timeline is not None
    periods = timeline.periods
    kept = _KeptSchedule([regime_of(model, one) for one in periods], timeline.start)
    scopes, times, backlog = [], [0.0], []
    with solving(model):
        start = kept.schedule.stage(0).start
        backlog.append(float(start.shares @ start.layout.counts()[1]))
        for index, period in enumerate(periods):
            stage = kept.schedule.stage(index)
            moments = _moments(stage, period.length / timeline.length, len(periods))
            times += [*(period.start + moments[:-1]).tolist(), period.end]
            backlog += stage.backlog(moments).tolist()
            scopes.append(_scopes(kept, range(index, index + 1), period.network))
        whole = _scopes(kept, range(len(periods)), periods[0].network)
    course = Course(times, backlog, [0.0] * len(times), {node_of(periods[0].network): backlog})
    result = build_timeline_result(model, timeline, TimelineFindings(whole, scopes, course))
    if not explain:
        return result
    from qnet.analysis.timeline_working import timeline_working

    return replace(result, _working=timeline_working(kept.schedule, result))


def course_afterwards(model: Model, result: Result) -> Course:
    """The course of a model's last period, which prolongs the timeline that ``analyse_timeline`` gave this result for.

    It goes on from the result's last state, and so costs far less than solving it all again.
    """
    figures = result.system._on_request
    assert model._timeline is not None and isinstance(figures, _PeriodsOnRequest)
    last, schedule = model._timeline.periods[-1], figures.kept.schedule
    regime = regime_of(model, last)
    with solving(model):
        schedule.budget.renew()
        stage = Stage(regime, schedule.stage(figures.indices[-1]).end.fitted(regime.servers), schedule.budget)
        moments = _moments(stage, 1.0, 1)
        backlog = stage.backlog(moments).tolist()
    return Course(
        (last.start + moments).tolist(), backlog, [0.0] * len(backlog), {node_of(last.network): backlog}
    )


def _moments(stage: Stage, share: float, periods: int) -> Array:
    """The times in a period at which the backlog is read: more of them early on, if it soon settles."""
    length, last = stage.regime.length, stage.stretches[-1]
    count = math.ceil(_MOMENTS * max(share, 0.5 / periods) - 1e-9)
    moments = np.linspace(0, length, count + 1)[1:]
    if (settled := last.begin + last.settles_in) < length / 4:
        moments = np.append(settled * np.linspace(0, 1, count + 1)[1:] ** 2, moments[moments > settled])
    return moments


def _scopes(kept: _KeptSchedule, indices: range, network: Network) -> Scopes:
    figures, name = kept.figures(indices), node_of(network)
    station = network.stations[name]
    # The jobs are followed to their end first, as that serves every other figure too.
    figures.follow()
    means: dict[str, Any] = {figure: figures.value(Ask(figure)) for figure in _NODE_MEANS}
    is_impatient = any(one.impatience for one in kept.regimes)
    notes: tuple[str, ...] = ()
    if figures.stranded:
        share = number(100 * figures.stranded, 3)
        notes = (f"{share}% of the jobs never end, as {name} has no servers after the last period.",)
    on_request = _PeriodsOnRequest(kept, indices)
    node = NodeResult(
        kendall=station.kendall,
        method="uniformization",
        type="delay" if station.is_delay else "wait",
        residence_time=means["response_time"],
        asa=figures.value(Ask("asa")) if is_impatient else None,
        notes=notes,
        _is_impatient=is_impatient,
        _on_request=on_request,
        **means,
    )
    system = SystemResult(notes=notes, _on_request=on_request, **{key: means[key] for key in _SYSTEM_MEANS})
    return dict.fromkeys([None, network.workloads[0].name], ClassResult(system, {name: node}))


class TimelineReader:
    """Reads single figures of many timelines that differ in a few periods, and solves only what a change touches.

    It raises the errors of ``analyse_timeline``.
    """

    def __init__(self) -> None:
        self._schedule = Schedule()
        self._periods: Sequence[Period] = ()

    def value(self, model: Model, index: int, metric: Metric) -> float | None:
        """The figure that the Result would have in the period at this position."""
        with solving(model):
            figures = self._figures(model, index)
            network = self._periods[index].network
            if metric.subject in ("system", "all", node_of(network)) and metric.ask.figure in _READABLE:
                return figures.value(metric.ask)
        readings = (
            block._read(metric.ask) for _, block in analyse_timeline(model).periods[index]._blocks(metric)
        )
        return next((one.number for one in readings), None)

    def never_ends(self, model: Model, index: int) -> bool:
        """Whether some of the jobs that arrive in the period wait for ever."""
        with solving(model):
            return self._figures(model, index).stranded > 0

    def _figures(self, model: Model, index: int) -> PeriodFigures:
        assert model._timeline is not None
        periods = model._timeline.periods
        known = dict(zip(map(id, self._periods), self._schedule.regimes, strict=True))
        self._schedule.plan(
            [known.get(id(one)) or regime_of(model, one) for one in periods], model._timeline.start
        )
        self._periods = periods
        return PeriodFigures(self._schedule, [index])
