"""A value for each period of a timeline, beside those of the period-by-period plan."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qnet.analysis.analyse import analyse
from qnet.loading.document import period_network
from qnet.model.errors import ModelError
from qnet.model.expectation import Expectation
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.text import some_periods
from qnet.planning.answering import Question
from qnet.planning.infeasibility import setting, time_left
from qnet.planning.parameters import Parameter
from qnet.planning.periods.alone import sized_alone, steady_model
from qnet.planning.periods.exact_search import ExactSearch
from qnet.planning.periods.schedules import Found, Judged, Schedule, Schedules, timeline_of
from qnet.planning.periods.simulated_search import SimulatedSearch
from qnet.planning.trials import Point
from qnet.solving.solve import Solver


class PeriodPlan(NamedTuple):
    """With a ``reason``, no schedule meets the targets, and ``found`` is the nearest miss."""

    found: Found
    networks: Sequence[Network]
    nodes: Sequence[str]
    """Those whose servers are being sized."""
    alone: Sequence[Point | None]
    """The period-by-period plan, which has no values where no steady state meets the targets."""
    alone_networks: Sequence[Network]
    alone_judged: Sequence[Judged]
    """What that plan delivers with the queue carried over. Its gaps are filled from ``found``."""
    reason: str = ""
    warnings: Sequence[str] = ()


def sized_nodes(model: Model, parameter: Parameter) -> list[str]:
    """The nodes whose servers, replicas or teams a parameter sets, if a period may set it."""
    if not parameter.is_whole or parameter.value == float("inf"):
        return []
    for period in range(len(timeline_of(model).periods)):
        networks = []
        for value in dict.fromkeys((int(parameter.value), int(parameter.value) + 1, 1, 2, 0)):
            with contextlib.suppress(ModelError):
                networks.append(period_network(model, period, {parameter.name: parameter.text(value)}))
        names = [
            name
            for name in (networks[0].stations if networks else ())
            if len({one.stations[name].all_servers for one in networks}) > 1
        ]
        if names:
            return names
    return []


def plan_periods(model: Model, question: Question, nodes: Sequence[str], solver: Solver) -> PeriodPlan:
    schedules = Schedules(model, question, solver)
    stated = [_valid_point(schedules, period) for period in range(len(schedules.timeline.periods))]
    alone, is_rough = sized_alone(schedules, stated)
    start = tuple(point or own for point, own in zip(alone, stated, strict=True))
    found = _by_formula(schedules, start)
    search = SimulatedSearch(schedules, found.schedule if found and found.stuck is None else start)
    is_simulated = found is None or (solver.method == "auto" and bool(found.close))
    if found is None or is_simulated:
        found = search.run()
    rival = tuple(point or own for point, own in zip(alone, found.schedule, strict=True))
    delivered: Sequence[Judged] = [[] for _ in rival]
    if found.stuck is None:
        delivered = (
            search.judged(rival)
            if is_simulated
            else found.judged
            if rival == found.schedule
            else schedules.solved_in_full(rival)
        )
    networks, others = (
        [schedules.network(*one) for one in enumerate(own)] for own in (found.schedule, rival)
    )
    plan = PeriodPlan(found, networks, nodes, alone, others, delivered)
    if found.stuck is not None:
        return plan._replace(reason=_why_none(schedules, found, found.stuck))
    rough = ["The period-by-period plan rests on approximations or short runs, and is unchecked."]
    return plan._replace(warnings=[*_caveats(schedules, plan), *(rough if is_rough else ())])


def _valid_point(schedules: Schedules, period: int) -> Point:
    """Values that the period can have: the model's own, or else the ends of the ranges."""
    parameters, spans = schedules.question.parameters, schedules.spans
    own = tuple(
        int(min(max(one.value, low), high)) for one, (low, high) in zip(parameters, spans, strict=True)
    )
    least = tuple(int(min(max(low, 1), high)) for low, high in spans)
    point = next((one for one in (own, least) if schedules.is_valid(period, one)), own)
    for scenario in schedules.models:
        schedules.network(period, point, scenario)
    return point


def _by_formula(schedules: Schedules, start: Schedule) -> Found | None:
    """None if the timeline has to be simulated."""
    if (method := schedules.solver.method) == "simulate":
        return None
    schedules.solved(start, 0)
    if schedules.uncovered:
        for scenario in schedules.models if method != "auto" else ():
            analyse(schedules.model(start, scenario))
        return None
    found = ExactSearch(schedules, start).run()
    if found.stuck is not None:
        return None if method == "auto" and _adds_replicas(schedules) else found
    cells = ((period, at) for period, point in enumerate(start) for at in range(len(point)))
    close = [
        cell
        for cell in cells
        if schedules.moved(found.schedule, [cell[0]], [cell[1]], -1) in schedules.uncovered
    ]
    return found._replace(close=close)


def _adds_replicas(schedules: Schedules) -> bool:
    """Whether the search left the formulas' reach for want of more than one replica."""
    networks = (schedules.network(*one) for schedule in schedules.uncovered for one in enumerate(schedule))
    return any(station.replicas > 1 for network in networks for station in network.stations.values())


def _why_none(schedules: Schedules, found: Found, period: int) -> str:
    question, units = schedules.question, schedules.models[None]._units
    point, name = found.schedule[period], schedules.timeline.periods[period].name
    missed = [(scenario, one) for scenario, one in found.judged[period] if not one.holds]
    scenario, verdict = (missed or found.judged[period])[0]
    causes = []
    if schedules.moved(found.schedule, [period], range(len(point)), 1) == found.schedule:
        causes.append(_ceiling(schedules, period, point))
    elif any(_is_a_floor_on_load(one.expectation) for _, one in found.judged[period]):
        causes.append("the targets conflict, as fewer would raise the load and more would shorten the queue")
    with contextlib.suppress(ModelError):
        result = analyse(schedules.model(found.schedule, scenario)).periods[period]
        causes.append(time_left(verdict, result, units))
    figure = verdict._replace(period=None).describe(units)
    at_best = f"at best, with {setting(question.parameters, point, units)}, {figure}"
    within = f"in period {name}{f' of scenario {scenario}' if scenario else ''}, "
    return within + "; ".join([*filter(None, causes), at_best])


def _is_a_floor_on_load(target: Expectation) -> bool:
    return target.metric.ask.figure in ("utilization", "occupancy") and target.operator in (">", ">=", "==")


def _ceiling(schedules: Schedules, period: int, point: Point) -> str:
    """Why the period can have no more."""
    if point[0] < schedules.spans[0][1]:
        try:
            schedules.network(period, (point[0] + 1, *point[1:]))
        except ModelError as error:
            return f"it can have no more ({error.problems[0].cause})"
    return "the range allows no more"


def _caveats(schedules: Schedules, plan: PeriodPlan) -> Iterator[str]:
    periods, found = schedules.timeline.periods, plan.found
    unsure = [
        one.name for one, own in zip(periods, found.judged, strict=True) if any(v.straddles for _, v in own)
    ]
    if unsure:
        yield (
            f"The plan is too close to call in {some_periods(unsure, 12)}: within its budget, no simulation could show "
            "that a target is surely met."
        )
    for at, parameter in enumerate(schedules.question.parameters):
        if names := [periods[period].name for period, own in found.close if own == at]:
            yield (
                f"One fewer of {parameter.name} is too close to call in {some_periods(names, 12)}, "
                "so the plan errs on the safe side there."
            )
    for note in schedules.stranding.get(found.schedule, ()):
        yield f"{note} A target on the waiting time rules that out."
    if schedules.timeline.start != "repeat" and _is_overloaded(schedules, found.schedule):
        yield (
            f"The values of the last period, {periods[-1].name}, do only for its length: "
            "if they go on, the queue grows without end."
        )


def _is_overloaded(schedules: Schedules, schedule: Schedule) -> bool:
    """Whether formulas show that the last period has no steady state."""
    with contextlib.suppress(ModelError):
        return not analyse(
            steady_model(schedules.models[None], schedules.network(len(schedule) - 1, schedule[-1]))
        ).stable
    return False
