"""The period-by-period plan: each period sized in its own steady state, as an Erlang calculator does."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from qnet.model.errors import NoMethodError, refusal
from qnet.model.expectation import Expectation
from qnet.model.figures import AT_END, Ask
from qnet.model.model import Model
from qnet.model.network import Network, Workload
from qnet.model.result import Result
from qnet.planning.exchanges import Exchanges
from qnet.planning.periods.schedules import Schedules
from qnet.planning.search import Search
from qnet.planning.short_runs import ShortRuns
from qnet.planning.trials import Point, Trial, Trials, at_its_estimate
from qnet.solving.solve import Solver
from qnet.solving.verdicts import judge

# Where no formula applies: the visits of one trial of every period together, and the least and most of one.
_VISITS, _LEAST_VISITS, _MOST_VISITS = 1_200_000, 30_000, 300_000
# A stream that is switched off stands in at this share of the busiest one's rate.
_VANISHING = 1e-12


class _SteadyTrials(Trials):
    """Trials of one period in its steady state, by formula or else by a short run, and taken at their estimates."""

    _IS_TAILORED = False

    def __init__(self, schedules: Schedules, period: int) -> None:
        models = {
            scenario: replace(
                model, _timeline=None, _expectations=tuple(map(_in_a_steady_state, model._expectations))
            )
            for scenario, model in schedules.models.items()
        }
        targets = [_in_a_steady_state(one) for one in schedules.question.targets]
        super().__init__(models, schedules.question.parameters, targets, Solver("approximate"), False)
        self.schedules, self.period, self.is_rough = schedules, period, False

    def model_at(self, point: Point, scenario: str | None) -> Model:
        return steady_model(self.models[scenario], self.schedules.network(self.period, point, scenario))

    def _solved(self, model: Model, targets: Sequence[Expectation], confirming: bool) -> Result:
        metrics, solver = [one.metric for one in targets], self.schedules.solver
        with contextlib.suppress(NoMethodError):
            result = self.solver.solve_for(model, metrics)
            if not any(one.needs_simulation for one in judge(targets, result)):
                self.is_rough |= result.system.accuracy != "exact"
                return result
        if solver.method not in ("auto", "simulate"):
            raise refusal("--method", "no formula covers the steady state")
        self.is_simulated = self.is_rough = True
        visits = min(max(_VISITS // len(self.schedules.timeline.periods), _LEAST_VISITS), _MOST_VISITS)
        return ShortRuns("simulate", solver.executor, solver.listener, visits).solve_for(model, metrics)

    def _tried(self, point: Point, confirming: bool) -> Trial:
        trial = super()._tried(point, False)
        return trial._replace(verdicts={key: at_its_estimate(one) for key, one in trial.verdicts.items()})


def steady_model(model: Model, network: Network) -> Model:
    """The model with one period's network for good. Raises ModelError if that lacks servers or work."""
    most = max((one.rate for work in network.workloads for one in work.streams), default=1.0)
    counts = [
        *(one.all_servers for one in network.stations.values()),
        *(work.population for work in network.workloads),
    ]
    if 0 in (most, *counts):
        raise refusal("--min", "a steady state needs servers at each node, and work to do")
    works = tuple(_switched_on(work, most * _VANISHING) for work in network.workloads)
    return replace(model, _system=network._replace(workloads=works), _timeline=None)


def _in_a_steady_state(target: Expectation) -> Expectation:
    if target.metric.ask.figure != AT_END:
        return target
    return target._replace(metric=target.metric._replace(ask=Ask("jobs")))


def _switched_on(work: Workload, least: float) -> Workload:
    streams = (
        one if one.rate else one._replace(rate=least, gap=one.gap.with_mean(one.mean_batch / least))
        for one in work.streams
    )
    return work._replace(streams=tuple(streams))


def _has_work(network: Network) -> bool:
    return any(work.population or any(one.rate for one in work.streams) for work in network.workloads)


def sized_alone(schedules: Schedules, stated: Sequence[Point]) -> tuple[list[Point | None], bool]:
    """The least values of each period, or None where none will do; and whether any rests on more than exact figures.

    ``stated`` has valid values for each period.
    """
    points: list[Point | None] = []
    known: list[tuple[list[Network], Point | None]] = []
    near, is_rough = stated[0], False
    for period, own in enumerate(stated):
        networks = [schedules.network(period, own, scenario) for scenario in schedules.models]
        if same := [point for others, point in known if others == networks]:
            points.append(same[0])
            continue
        if any(map(_has_work, networks)):
            trials = _SteadyTrials(schedules, period)
            best = _least(trials, near if schedules.is_valid(period, near) else own, any(points))
            point, is_rough = best and best.point, is_rough or trials.is_rough
            near = point or near
        else:
            point = _fewest(schedules, stated, period)
        points.append(point)
        known.append((networks, point))
    return points, is_rough


def _fewest(schedules: Schedules, stated: Sequence[Point], period: int) -> Point:
    schedule, each = tuple(stated), range(len(stated[period]))
    while (fewer := schedules.moved(schedule, [period], each, -int(max(schedule[period])))) != schedule:
        schedule = fewer
    return schedule[period]


def _least(trials: _SteadyTrials, near: Point, is_near: bool) -> Trial | None:
    question = trials.schedules.question
    if len(near) == 1:
        return Search(trials, question.parameters[0], -1, question.spans[0], near[0], is_thorough=False).run()
    search = Exchanges(trials, question.costs, question.spans)
    best = search.adjust(near) if is_near and trials(*near).is_sound else None
    return best or search.run()
