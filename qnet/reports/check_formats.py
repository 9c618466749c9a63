"""The outcome of ``qnet check`` as text, Markdown, JSON, JUnit XML or GitHub annotations."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any

from qnet.model.errors import Problem
from qnet.model.result import JSON_FORMAT
from qnet.model.text import counted, printable
from qnet.regression.checking import Checked, CheckRun
from qnet.regression.repositories import from_root
from qnet.reports.diff_page import difference_json
from qnet.reports.findings import STABILITY, Finding, findings, summary, tally
from qnet.reports.page import Bullets, Cell, Heading, Paragraph, Part, Table, Text, Tone
from qnet.reports.terminal import toned
from qnet.tables.text_files import STDIN

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_MARKS: dict[str, tuple[str, Tone]] = {
    "passed": ("ok", "good"),
    "failed": ("FAIL", "bad"),
    "error": ("ERROR", "bad"),
}
# The levels of findings, the gravest first, each with GitHub's command for it.
_GITHUB_COMMANDS = {"error": "error", "failed": "error", "warning": "warning", "note": "notice"}
_GITHUB_SHOWS = 10
_MOST_FOLDED = 20


def _told(model: Checked) -> list[Finding]:
    return [finding for finding in findings(model) if finding.level != "passed"]


def check_text(run: CheckRun, colour: bool) -> str:
    """Lines are not wrapped, so that each ``file:line`` stays one that a log viewer can follow."""
    lines = []
    for model in run.models:
        mark, tone = _MARKS[model.status]
        lines.append(f"{toned(f'{mark:5}', tone, colour)} {printable(model.path)} ({summary(model)})")
        for finding in _told(model):
            if finding.level not in ("error", "warning"):
                note = "note: " if finding.level == "note" else ""
                lines.append(f"  {Problem(finding.place, note + finding.message)}")
                lines += [f"    {printable(detail)}" for detail in finding.details]
        lines += [f"  warning: {warning}" for warning in model.warnings]
    return "\n".join([*lines, "", toned(tally(run), "bad" if run.exit_status else "good", colour)]) + "\n"


def check_page(run: CheckRun) -> list[Part]:
    """For a pull-request comment: the count, what is wrong, and then every model."""
    page: list[Part] = [
        Heading(f"qnet check: {'failed' if run.exit_status else 'passed'}"),
        Paragraph(tally(run)),
    ]
    for model in run.models:
        items: list[Text] = []
        for finding in _told(model):
            line = f"line {finding.place.line}: " if finding.place.line > 1 else ""
            label = "warning: " if finding.level == "warning" else ""
            items += [
                Cell(
                    line + label + finding.message, "bad" if finding.level in ("failed", "error") else "plain"
                ),
                *finding.details,
            ]
        page += [Paragraph(Cell(model.path, "strong")), Bullets(items)] if items else []
    ordered = sorted(run.models, key=lambda model: model.status == "passed")[:100]
    rows: list[list[Text]] = [[model.path, Cell(*_MARKS[model.status]), summary(model)] for model in ordered]
    return [*page, Table(["Model", "Result", "Checked"], rows, left=3)]


def check_json(run: CheckRun) -> dict[str, Any]:
    models = [
        {
            "path": model.path,
            "status": model.status,
            "time_unit": model.units.time,
            "errors": [str(problem) for problem in model.errors],
            "failures": [
                str(Problem(one.place, one.message)) for one in findings(model) if one.level == "failed"
            ],
            "warnings": list(model.warnings),
            "expectations": [
                {"scenario": case.scenario, **verdict.to_dict()}
                for case in model.cases
                for verdict in case.verdicts
            ],
            "baseline": model.baseline,
            "differences": [difference_json(difference) for difference in model.differences],
        }
        for model in run.models
    ]
    counts = {
        "passed": run.counted("passed"),
        "failed": run.counted("failed"),
        "errors": run.counted("error"),
    }
    return {
        "format": JSON_FORMAT,
        **counts,
        "skipped": run.skipped,
        "excluded": list(run.excluded),
        "models": models,
    }


def check_github(run: CheckRun, workspace: str | None = None) -> str:
    """Workflow commands, which GitHub shows on the lines of a pull request.

    It shows only ten errors of a step, so each expectation gets one, however many scenarios or nodes break it.
    """
    lines, errors = [], 0
    for model in run.models:
        subjects = defaultdict(list)
        for finding in _told(model):
            subjects[finding.subject or finding.test].append(finding)
        for finding in map(_folded, subjects.values()):
            lines.append(_annotation(finding, workspace))
            errors += _GITHUB_COMMANDS[finding.level] == "error"
    if errors > _GITHUB_SHOWS:
        lines.append(
            f"GitHub annotates only {_GITHUB_SHOWS} of these {errors:,} errors; this log has them all."
        )
    return "\n".join([*lines, tally(run)]) + "\n"


def _folded(group: list[Finding]) -> Finding:
    """The gravest of the findings, with the messages of the others as its details."""
    first, *others = sorted(group, key=lambda finding: list(_GITHUB_COMMANDS).index(finding.level))
    more = [finding.message for finding in others[:_MOST_FOLDED]]
    if len(others) > len(more):
        more.append(f"{counted(len(others) - len(more), 'more line')} in --format text")
    return first._replace(details=(*first.details, *more))


def _annotation(finding: Finding, workspace: str | None) -> str:
    def escaped(text: str) -> str:
        return printable(text).replace("%", "%25")

    source, line, column = finding.place
    file = escaped(from_root(source, workspace)).replace(":", "%3A").replace(",", "%2C")
    where = "" if source == STDIN else f"file={file},line={line or 1},col={column or 1},"
    message = "%0A".join(map(escaped, (finding.message, *finding.details)))
    return f"::{_GITHUB_COMMANDS[finding.level]} {where}title=qnet check::{message}"


def check_junit(run: CheckRun) -> str:
    """A suite for each model. One solve answers all its cases, so they share its time equally."""
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    root = Element("testsuites", name="qnet check", time=f"{sum(one.seconds for one in run.models):.6f}")
    for model in run.models:
        path, cases = printable(model.path), _junit_cases(model)
        suite = SubElement(root, "testsuite", name=path, time=f"{model.seconds:.6f}")
        for name, group in cases.items():
            seconds = f"{model.seconds / len(cases):.6f}"
            _add_outcome(
                SubElement(suite, "testcase", classname=path, name=name, file=path, time=seconds), group
            )
    for element in (root, *root):
        for key, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            element.set(key, str(len(list(element.iter(tag)))))
    indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _junit_cases(model: Checked) -> dict[str, list[Finding]]:
    """The findings of each case, under a name of its own: viewers show only one of the cases that share a name."""
    cases: dict[str, list[Finding]] = defaultdict(list)
    repeats: Counter[str] = Counter()
    for finding in findings(model):
        name = printable(finding.test)
        repeats[name] += 1
        # Several errors, overloads or warnings are one case, whose name then stays the same from run to run.
        if repeats[name] > 1 and finding.level not in ("error", "warning") and finding.subject != STABILITY:
            name += f" #{repeats[name]}"
        cases[name].append(finding)
    return cases


def _add_outcome(case: Element, group: list[Finding]) -> None:
    from xml.etree.ElementTree import SubElement

    level = group[0].level
    if level == "passed":
        return
    if level in ("failed", "error"):
        told = SubElement(
            case, "failure" if level == "failed" else "error", message=printable(group[0].message)
        )
    else:
        told = SubElement(case, "system-out")
    label = "warning: " if level == "warning" else ""
    told.text = "\n".join(
        line
        for finding in group
        for line in (str(Problem(finding.place, label + finding.message)), *map(printable, finding.details))
    )
