"""The answer to one sizing question: found by formula, and confirmed by simulation where those are approximate."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from qnet.loading.document import variant
from qnet.model.errors import ModelError, NoMethodError
from qnet.model.expectation import Expectation
from qnet.model.model import Source
from qnet.model.network import Network
from qnet.model.topology import Topology
from qnet.model.units import Units
from qnet.planning.cheapest_mix import Cheapest
from qnet.planning.exchanges import Exchanges
from qnet.planning.infeasibility import setting, why_none
from qnet.planning.monotone import Margins, settle_servers
from qnet.planning.parameters import Parameter
from qnet.planning.search import Search
from qnet.planning.spreading import Settings
from qnet.planning.staffing import staff_at
from qnet.planning.trials import Point, Trial, Trials
from qnet.results.deadlocks import deadlock_warnings
from qnet.solving.solve import Solver
from qnet.solving.verdicts import Verdict


class Question(NamedTuple):
    """What ``qnet size`` is asked to find.

    ``sign`` is −1 for the least values and 1 for the greatest. Without ``targets``, the expectations hold.
    """

    parameters: Sequence[Parameter]
    spans: Sequence[tuple[float, float] | None]
    sign: int
    costs: Sequence[float]
    targets: Sequence[Expectation]
    scenarios: Sequence[str]
    method: str


class TrialReport(NamedTuple):
    """One trial, for a report. ``faults`` say where it is unstable or not a valid model."""

    point: Point
    verdicts: Sequence[tuple[str | None, Verdict]]
    faults: Sequence[str]
    is_sure: bool
    is_metastable: bool = False

    @property
    def tightest(self) -> list[tuple[str | None, Verdict]]:
        """The verdicts, but of a timeline only the period with least to spare for each target."""
        found: dict[object, tuple[str | None, Verdict]] = {}
        for scenario, verdict in self.verdicts:
            key = scenario, verdict.expectation, verdict.metric
            found[key] = min(found.get(key, (scenario, verdict)), (scenario, verdict), key=_to_spare)
        return list(found.values())


def _to_spare(judged: tuple[str | None, Verdict]) -> tuple[bool, float]:
    margin = judged[1].margin
    return judged[1].holds, -math.inf if margin is None else margin


class Answer(NamedTuple):
    """What a search found and the values next to it, or the reason why it found nothing."""

    found: TrialReport | None
    neighbours: Sequence[TrialReport] = ()
    reason: str = ""
    warnings: Sequence[str] = ()
    is_unlimited: bool = False
    """Whether nothing was found because the targets hold however far the value goes."""
    is_confirmed: bool = True
    """False if it rests on an unchecked approximation, or is too close to call."""
    staff: Mapping[str, float] | None = None
    """Of each sized node that has a shrinkage, and of its teams."""


def answer_case(
    source: Source, question: Question, solver: Solver, margins: Margins, settings: Settings
) -> Answer:
    model = source.rebuilt(settings, "--table")
    confirming = solver.method == "simulate"
    models = {scenario: variant(model, scenario, {}) for scenario in (None, *question.scenarios)}
    trials = Trials(models, question.parameters, question.targets, solver, confirming)
    search = partial(_one, margins) if len(question.parameters) == 1 else _several
    answer = search(trials, question, model._units, None)
    if solver.may_simulate and not trials.confirming and not _is_sure(trials, answer):
        trials.start_confirming()
        answer = search(trials, question, model._units, answer.found and answer.found.point)
    errors = [trial.error for trial in trials.known.values() if trial.error is not None]
    if len(errors) == len(trials.known):
        raise ModelError(errors[0].problems)
    if answer.found is None and not answer.reason:
        answer = answer._replace(reason=why_none(trials, model._units))
    if answer.found is not None:
        point = answer.found.point
        warnings = [*_rings(trials, point, model._units), *answer.warnings]
        answer = answer._replace(staff=staff_at(trials, point), warnings=warnings)
    if answer.found is not None and answer.found.is_metastable:
        answer = answer._replace(warnings=[*_storms(trials, answer.found.point), *answer.warnings])
    if answer.found.is_sure if answer.found else _is_sure(trials, answer):
        return answer
    return answer._replace(is_confirmed=False, warnings=[_why_unconfirmed(solver, answer), *answer.warnings])


def _storms(trials: Trials, point: Point) -> Iterator[str]:
    for scenario, result in trials(*point).results.items():
        within = "" if scenario is None else f"In scenario {scenario}, "
        yield from (within + warning for warning in result._storm_warnings)


def _rings(trials: Trials, point: Point, units: Units) -> Iterator[str]:
    """A deadlock that no run has seen may still come."""
    for scenario in trials.models if trials.is_of_lines else ():
        network = trials.model_at(point, scenario)._system
        assert isinstance(network, Network)
        yield from deadlock_warnings(Topology(network), 0.0, units)


def _is_sure(trials: Trials, answer: Answer) -> bool:
    """Whether the answer and its neighbours, or the lack of one, rest on no guess."""
    if answer.found is not None:
        return answer.found.is_sure and all(one.is_sure for one in answer.neighbours)
    tried = trials.known.values()
    if answer.is_unlimited:
        return all(one.is_sure for one in tried if one.is_met)
    least = min(one.shortfall for one in tried)
    is_uncovered = trials.solver.method == "auto" and any(
        isinstance(one.error, NoMethodError) for one in tried
    )
    return not is_uncovered and any(one.is_sure for one in tried if one.shortfall <= least * (1 + 1e-4))


def _why_unconfirmed(solver: Solver, answer: Answer) -> str:
    if not solver.may_simulate:
        return "The answer rests on approximate figures, which --method approximate leaves unchecked."
    if answer.found and any(one.is_unchecked for _, one in answer.found.verdicts):
        return "The answer rests on approximate figures that are unchecked, as the model is too large to simulate."
    return (
        "The answer is too close to call: within its budget, no simulation could show that a target is surely met. "
        "A chance can be too rare to check, and an approximation of one can be off by orders of magnitude."
    )


def _outcome(trial: Trial) -> TrialReport:
    verdicts = [(key[0], verdict) for key, verdict in trial.verdicts.items()]
    is_metastable = any(one.metastable for one in trial.results.values())
    return TrialReport(trial.point, verdicts, trial.faults, trial.is_sure, is_metastable)


def _unrefuted(trials: Trials, near: Point | None) -> TrialReport | None:
    """Where nothing could be confirmed: the formulas' answer, unless the simulation speaks against it."""
    trial = None if near is None else trials(*near)
    return _outcome(trial) if trial and trial.seems_met and not trial.is_sure else None


def _one(margins: Margins, trials: Trials, question: Question, units: Units, near: Point | None) -> Answer:
    (parameter,), sign = question.parameters, question.sign
    search = Search(trials, parameter, sign, question.spans[0], near[0] if near else None)
    is_settled = sign < 0 and settle_servers(trials, search.low, search.high, margins)
    best = search.best() if is_settled else search.run()
    warnings = [
        f"{metric} is not monotonic in {parameter.name}: it both rises and falls, so some "
        f"{'greater' if sign < 0 else 'smaller'} values may miss the targets, and a "
        "narrow range that meets them may lie unseen."
        for metric in dict.fromkeys(search.turning())
    ]
    if best is None:
        return Answer(_unrefuted(trials, near), warnings=warnings)
    if (
        search.beyond(best) is None
        and not search.is_confined
        and (sign > 0 or not parameter.is_whole)
        and best.point[0] != 1
    ):
        reason = (
            f"the targets hold even at {setting([parameter], best.point, units)}, so they set no limit to it"
        )
        return Answer(None, reason=reason, warnings=warnings, is_unlimited=True)
    value = best.point[0] + sign if parameter.is_whole else float(f"{best.point[0] * (1 + sign / 100):.3g}")
    if trials.confirming and parameter.is_whole and (beyond := search.beyond(best)):
        value = beyond.point[0]
    neighbours = [trials(value)] if search.low <= value <= search.high else []
    if trials.confirming and not all(one.is_sure for one in neighbours):
        further = [one for one in search.tried() if sign * (one.point[0] - value) > 0 and one.is_sure]
        neighbours += sorted(further, key=lambda one: sign * one.point[0])[:1]
    return Answer(_outcome(best), [_outcome(one) for one in neighbours if not one.is_met], warnings=warnings)


def _several(trials: Trials, question: Question, units: Units, near: Point | None) -> Answer:
    is_exchanged = trials.is_of_lines and all(parameter.is_whole for parameter in question.parameters)
    search = (Exchanges if is_exchanged else Cheapest)(trials, question.costs, question.spans)
    if (best := search.run() if near is None else search.adjust(near)) is None:
        return Answer(_unrefuted(trials, near))
    neighbours = []
    for index, parameter in enumerate(question.parameters):
        less = best.point[index] - 1 if parameter.is_whole else float(f"{best.point[index] * 0.99:.3g}")
        if less >= search.spans[index][0]:
            neighbours.append(trials(*best.point[:index], less, *best.point[index + 1 :]))
    warnings = [
        f"The search stopped after {trials.count:,} trials: this mix meets the targets, but a cheaper one may too."
    ]
    return Answer(
        _outcome(best),
        [_outcome(one) for one in neighbours if not one.is_met],
        warnings=[] if search.is_proven else warnings,
    )
