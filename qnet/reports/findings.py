"""What ``qnet check`` has to say of one model, in the words that all its formats share."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from qnet.model.errors import Place
from qnet.model.text import counted, printable
from qnet.regression.baselines import baseline_path
from qnet.regression.changes import Difference
from qnet.regression.checking import Checked, CheckRun
from qnet.reports.diff_page import leading, other_changes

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
        for verdict in case.verdicts:
            test, place = f"{within}{verdict.metric} {verdict.expectation.limit}", verdict.expectation.place
            if verdict.holds and verdict.accuracy == "exact":
                yield Finding("passed", test, place, "")
            else:
                message, subject = within + verdict.describe(model.units), f"expectation {place}"
                yield Finding("note" if verdict.holds else "failed", test, place, message, subject=subject)
    yield from _baseline_findings(model)
    for warning in model.warnings:
        place, message = _placed(warning, model.path)
        yield Finding("warning", "warnings", place, message, subject=f"warning {place}")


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
    for change in difference.inputs[:_MOST]:
        yield f"{within}input {change.name}: {change.describe(model.units)}"
    yield from (within + line for line in other_changes(difference)[: 2 * _MOST])
    shown = leading(difference.figures, _MOST if difference.scenario is None else 2)
    for change in shown:
        yield f"{within}{change.name}: {change.describe(model.units, 'unbounded')}"
    if rest := len(difference.figures) - len(shown):
        yield f"{within}{counted(rest, 'more figure')} drifted; qnet diff lists them"


def summary(model: Checked) -> str:
    if model.errors:
        return counted(len(model.errors), "error")
    verdicts = [verdict for case in model.cases for verdict in case.verdicts]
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
