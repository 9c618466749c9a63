"""``qnet size``: the values that meet the targets, with the neighbours that do not, or the reason why none does."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from qnet.loading.document import document_of, read_options, read_targets
from qnet.loading.settings import resolve
from qnet.model.errors import ModelError, Place, refusal
from qnet.model.expectation import Expectation
from qnet.model.model import Model, Source
from qnet.model.units import Units
from qnet.parallel.executors import Executor
from qnet.parallel.progress import ProgressListener
from qnet.planning.cases import Cases, check_distinct
from qnet.planning.cheapest_mix import Cheapest
from qnet.planning.infeasibility import setting, why_none
from qnet.planning.parameters import Parameter, read_parameter, read_span
from qnet.planning.search import Search
from qnet.planning.sweeping import Row, Settings, spread
from qnet.planning.trials import Point, Trial, Trials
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


class Outcome(NamedTuple):
    """One trial, for a report. ``faults`` say where it is unstable or not a valid model."""

    point: Point
    verdicts: Sequence[tuple[str | None, Verdict]]
    faults: Sequence[str]


class Answer(NamedTuple):
    """What a search found and the values next to it, or the reason why it found nothing."""

    found: Outcome | None
    neighbours: Sequence[Outcome] = ()
    reason: str = ""
    warnings: Sequence[str] = ()
    is_unlimited: bool = False
    """Whether nothing was found because the targets hold however far the value goes."""


@dataclass(frozen=True)
class Sizing:
    """What ``qnet.size`` gives. A value that no search found is None; with a table, the values are in ``rows``."""

    values: Mapping[str, float | None]
    met: bool
    reason: str
    rows: list[dict[str, Any]]
    warnings: tuple[str, ...]
    _model: Model
    _question: Question
    _cases: Cases
    _answers: Sequence[Answer]

    def __repr__(self) -> str:
        return f"Sizing(values={self.values!r}, met={self.met!r}, reason={self.reason!r})"

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--format json`` prints."""
        head = {"format": 1, "name": self._model.name, "time_unit": self._model.time_unit, "met": self.met}
        if self._cases.is_table:
            return {**head, "rows": self.rows, "warnings": list(self.warnings)}
        answer = self._answers[0]
        return {
            **head,
            "values": dict(self.values),
            "cost": self.rows[0].get("cost"),
            "targets": self._outcome(answer.found)["targets"] if answer.found else [],
            "neighbours": [self._outcome(one) for one in answer.neighbours],
            "reason": self.reason or None,
            "warnings": list(self.warnings),
        }

    def _outcome(self, outcome: Outcome) -> dict[str, Any]:
        targets = [{**verdict.to_dict(), "scenario": scenario} for scenario, verdict in outcome.verdicts]
        return {
            "values": dict(zip(self.values, outcome.point, strict=True)),
            "targets": targets,
            "faults": list(outcome.faults),
        }


def read_question(
    model: Model,
    least: Sequence[str],
    greatest: Sequence[str],
    costs: Mapping[str, str],
    targets: Sequence[str],
    all_scenarios: bool,
    method: str,
) -> Question:
    if bool(least) == bool(greatest) or len(greatest) > 1:
        raise refusal(
            "--min, --max", "say what to size: one or more --min, as in --min db.servers, or a single --max"
        )
    option, parameters, spans = "--min" if least else "--max", [], []
    for text in (*least, *greatest):
        name, _, span = (
            text.rpartition("=") if ".." in text.rpartition("=")[2] and "=" in text else (text, "", "")
        )
        parameters.append(parameter := read_parameter(model, name, option))
        if parameter.dimension == "name":
            raise refusal(
                f"{option} {name}",
                "this is not a number, so it has no least or greatest; compare values with qnet sweep",
            )
        ends = (
            sorted(end for end in read_span(model, parameter, span, option) if not isinstance(end, str))
            if span
            else []
        )
        spans.append((ends[0], ends[-1]) if ends else None)
    check_distinct(parameters, option)
    weights = dict.fromkeys((parameter.path for parameter in parameters), 1.0)
    for name, text in costs.items():
        if (path := resolve(document_of(model).spec, name, Place(f"--cost {name}"))) not in weights:
            raise refusal(f"--cost {name}", f"this is not being sized; add --min {name}, or remove its cost")
        weights[path] = read_options(
            model, "--cost", [text], lambda reader, *at: reader.positive(*at, "number")
        )[0]
    scenarios = model.scenarios if all_scenarios else ()
    if (
        not targets
        and not model._expectations
        and not any(document_of(model).in_scenario(one)._expectations for one in scenarios)
    ):
        raise refusal(
            model._source.place("expect"),
            'there is nothing to meet; add expect, or pass --target "db.utilization < 80%"',
        )
    return Question(
        parameters,
        spans,
        -1 if least else 1,
        list(weights.values()),
        read_targets(model, targets),
        scenarios,
        method,
    )


def size(
    model: Model, question: Question, cases: Cases, executor: Executor, listener: ProgressListener
) -> Sizing:
    check_distinct([*cases.parameters, *question.parameters], "--table")
    answers = list(spread(partial(_answer, model._source, question), cases, executor, listener))
    rows = [
        _row(question, dict(zip(cases.names, values, strict=True)), answer)
        for values, answer in zip(cases.rows, answers, strict=True)
    ]
    values = {
        parameter.name: None if cases.is_table else rows[0][parameter.name]
        for parameter in question.parameters
    }
    warnings = (
        *model.warnings,
        *cases.notes,
        *_overridden(model, question),
        *(one for answer in answers for one in answer.warnings),
    )
    reason = next((answer.reason for answer in answers if answer.reason), "")
    return Sizing(
        values, not reason, reason, rows, tuple(dict.fromkeys(warnings)), model, question, cases, answers
    )


def _row(question: Question, given: Row, answer: Answer) -> Row:
    found = answer.found
    row = given | {
        parameter.name: found and found.point[index] for index, parameter in enumerate(question.parameters)
    }
    if len(question.parameters) > 1:
        row["cost"] = found and math.fsum(
            cost * value for cost, value in zip(question.costs, found.point, strict=True)
        )
    for scenario, verdict in found.verdicts if found else ():
        row.setdefault(
            verdict.metric if scenario is None else f"{scenario}: {verdict.metric}", verdict.actual
        )
    labels = {verdict.accuracy for _, verdict in found.verdicts} if found else set()
    row |= {
        "met": found is not None,
        "accuracy": found and next((one for one in ("simulated", "approximate") if one in labels), "exact"),
    }
    return row | ({"reason": answer.reason} if answer.reason else {})


def _overridden(model: Model, question: Question) -> Iterator[str]:
    spec = document_of(model).spec
    for scenario in question.scenarios:
        own = {resolve(spec, name, Place("")) for name in (spec.scenarios or {})[scenario].set or ()}
        for parameter in (parameter for parameter in question.parameters if parameter.path in own):
            yield f"Scenario {scenario} sets {parameter.name} itself; here the value being sized takes its place."


def _outcome(trial: Trial) -> Outcome:
    return Outcome(trial.point, [(key[0], verdict) for key, verdict in trial.verdicts.items()], trial.faults)


def _answer(source: Source, question: Question, settings: Settings) -> Answer:
    model = source.rebuilt(settings, "--table")
    trials = Trials(model, question.parameters, question.targets, question.scenarios, question.method)
    answer = (_one if len(question.parameters) == 1 else _several)(trials, question, model._units)
    errors = [trial.error for trial in trials.known.values() if trial.error is not None]
    if len(errors) == len(trials.known):
        raise ModelError(errors[0].problems)
    if answer.found is None and not answer.reason:
        return answer._replace(reason=why_none(trials, model._units))
    return answer


def _one(trials: Trials, question: Question, units: Units) -> Answer:
    (parameter,), sign = question.parameters, question.sign
    search = Search(trials, parameter, sign, question.spans[0])
    best = search.run()
    warnings = [
        f"{metric} is not monotonic in {parameter.name}: it both rises and falls, so some "
        f"{'greater' if sign < 0 else 'smaller'} values may miss the targets, and a "
        "narrow range that meets them may lie unseen."
        for metric in dict.fromkeys(search.turning())
    ]
    if best is None:
        return Answer(None, warnings=warnings)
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
    neighbours = [trials(value)] if search.low <= value <= search.high else []
    return Answer(_outcome(best), [_outcome(one) for one in neighbours if not one.is_met], warnings=warnings)


def _several(trials: Trials, question: Question, units: Units) -> Answer:
    search = Cheapest(trials, question.costs, question.spans)
    if (best := search.run()) is None:
        return Answer(None)
    neighbours = []
    for index, parameter in enumerate(question.parameters):
        less = best.point[index] - 1 if parameter.is_whole else float(f"{best.point[index] * 0.99:.3g}")
        if less >= search.spans[index][0]:
            neighbours.append(trials(*best.point[:index], less, *best.point[index + 1 :]))
    warnings = [
        f"The search stopped after {len(trials.known):,} trials: this mix meets the targets, but a cheaper one may too."
    ]
    return Answer(
        _outcome(best),
        [_outcome(one) for one in neighbours if not one.is_met],
        warnings=[] if search.is_proven else warnings,
    )
