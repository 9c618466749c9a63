"""What ``qnet check`` has to say of one model, in the words that all its formats share."""

from __future__ import annotations

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

from qnet.model.errors import Place
from qnet.model.text import counted, listed, printable, stretches
from qnet.regression.baselines import baseline_path
from qnet.regression.changes import Difference
from qnet.regression.checking import Case, Checked, CheckRun
from qnet.reports.diff_page import leading, left_out, other_changes
from qnet.solving.verdicts import Verdict

STABILITY = "stability"
_MOST = 6
_BASELINE_WORDS = {
    "none": "no baseline",
    "required": "no baseline",
    "matches": "baseline matches",
    "upgraded": "baseline is from another qnet",
    "drifted": "baseline differs",
    "written": "baseline written",
    "unchanged": "baseline unchanged",
    "skipped": "baseline not compared with --timeline",
    "kept": "baseline not written while unstable",
}


class Finding(NamedTuple):
    """``test`` names it in JUnit. A ``note`` or a ``warning`` passes, but a reader should know.

    Findings with the same ``subject`` are about one thing, such as one expectation, in several scenarios or nodes.
    """

    level: Literal["passed", "note", "warning", "failed", "error"]
    test: str
    place: Place
    message: str
    details: tuple[str, ...] = ()
    subject: str = ""


def findings(model: Checked) -> Iterator[Finding]:
    for problem in model.errors:
        yield Finding(
            "error", "the model is valid", problem.place, problem.message, subject=f"error {problem.place}"
        )
    for case in model.cases:
        within = "" if case.scenario is None else f"scenario {case.scenario}: "
        for problem in case.overloads:
            yield Finding(
                "failed", f"{within}stable", problem.place, within + problem.message, subject=STABILITY
            )
        if not case.overloads:
            yield Finding("passed", f"{within}stable", Place(model.path), "")
        for verdict, elsewhere in _worst_verdicts(case):
            test, place = f"{within}{verdict.metric} {verdict.expectation.limit}", verdict.expectation.place
            if verdict.holds and verdict.accuracy == "exact":
                yield Finding("passed", test, place, "")
            else:
                message, subject = within + verdict.describe(model.units) + elsewhere, f"expectation {place}"
                yield Finding("note" if verdict.holds else "failed", test, place, message, subject=subject)
    yield from _baseline_findings(model)
    for warning in model.warnings:
        place, message = _placed(warning, model.path)
        yield Finding("warning", "warnings", place, message, subject=f"warning {place}")


def _worst_verdicts(case: Case) -> Iterator[tuple[Verdict, str]]:
    """One verdict for each expectation at each block: in a timeline that of its worst period, and words on the rest."""
    groups: dict[object, list[Verdict]] = defaultdict(list)
    for index, verdict in enumerate(case.verdicts):
        groups[index if verdict.period is None else (verdict.expectation, verdict.metric)].append(verdict)
    for group in groups.values():
        worst = min(
            group,
            key=lambda one: (one.holds, not one.straddles, -math.inf if one.margin is None else one.margin),
        )
        if not worst.holds and (count := sum(not one.holds for one in group)) > 1:
            broken = listed(stretches((str(one.period), not one.holds) for one in group))
            yield worst, f"; broken in {count:,} of {len(group):,} periods: {broken}"
        elif worst.holds and (count := sum(one.straddles for one in group)) > 1:
            yield (
                worst,
                f"; so are {counted(count - 1, 'more period')}" if count > 2 else "; so is 1 more period",
            )
        else:
            yield worst, "; no period is worse" if worst.holds and len(group) > 1 else ""


def _placed(warning: str, path: str) -> tuple[Place, str]:
    """Split a model's warning, which is text that begins ``FILE:LINE:COLUMN:``, into its place and message."""
    if found := re.match(rf"{re.escape(printable(path))}:(\d+):(\d+): ", warning):
        return Place(path, int(found[1]), int(found[2])), warning[found.end() :]
    return Place(path), warning


def _baseline_findings(model: Checked) -> Iterator[Finding]:
    place, name = Place(model.path, 1, 1), os.path.basename(baseline_path(model.path))
    if model.baseline == "required":
        yield Finding("failed", "baseline", place, f"there is no {name}; write it with qnet check --update")
    elif model.baseline == "drifted":
        details = [line for difference in model.differences for line in _drift(difference, model)]
        remedy = f"If this is intended, run: qnet check --update {model.path}"
        yield Finding("failed", "baseline", place, f"the model differs from {name}", (*details, remedy))
    elif model.baseline == "upgraded":
        details = [line for difference in model.differences for line in _drift(difference, model)]
        message = f"the inputs match {name}, but figures moved because qnet's methods did"
        yield Finding(
            "note",
            "baseline",
            place,
            message,
            (*details, f"To renew it, run: qnet check --update {model.path}"),
        )
    elif model.baseline == "matches":
        yield Finding("passed", "baseline", place, "")


def _drift(difference: Difference, model: Checked) -> Iterator[str]:
    within = "" if difference.scenario is None else f"scenario {difference.scenario}: "
    for one in leading(difference.inputs, _MOST):
        yield f"{within}input {one.change.title}: {one.describe(model.units)}"
    yield from (within + line for line in other_changes(difference)[: 2 * _MOST])
    shown = leading(difference.figures, _MOST if difference.scenario is None else 2)
    for one in shown:
        yield f"{within}{one.change.title}: {one.describe(model.units, 'unbounded')}"
    if rest := left_out(difference.figures, shown):
        yield f"{within}{counted(rest, 'more figure')} drifted; qnet diff lists them"


def summary(model: Checked) -> str:
    if model.errors:
        return counted(len(model.errors), "error")
    verdicts = [verdict for case in model.cases for verdict, _ in _worst_verdicts(case)]
    broken = sum(not verdict.holds for verdict in verdicts)
    parts = [
        f"{broken} of {counted(len(verdicts), 'expectation')} broken"
        if broken
        else counted(len(verdicts), "expectation")
    ]
    if close := sum(verdict.straddles for verdict in verdicts):
        parts.append(f"{close} too close to call")
    if len(model.cases) > 1:
        parts.append(counted(len(model.cases) - 1, "scenario"))
    return ", ".join([*parts, _BASELINE_WORDS[model.baseline]])


def tally(run: CheckRun) -> str:
    text = (
        f"{counted(len(run.models), 'model')}: {run.counted('passed')} passed, {run.counted('failed')} failed"
    )
    if run.counted("error"):
        text += f", {run.counted('error')} with errors"
    return text + (f"; {counted(len(run.skipped), 'unrelated file')} skipped" if run.skipped else "")
