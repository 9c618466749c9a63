"""The outcome of ``qnet check`` as text, Markdown, JSON, JUnit XML or GitHub annotations."""

from __future__ import annotations

from typing import Any

from qnet.model.errors import Problem
from qnet.model.result import JSON_FORMAT
from qnet.model.text import printable
from qnet.regression.checking import Checked, CheckRun
from qnet.reports.diff_page import difference_json
from qnet.reports.findings import Finding, findings, summary, tally
from qnet.reports.page import Bullets, Cell, Heading, Paragraph, Part, Table, Text, Tone
from qnet.reports.terminal import toned

_MARKS: dict[str, tuple[str, Tone]] = {
    "passed": ("ok", "good"),
    "failed": ("FAIL", "bad"),
    "error": ("ERROR", "bad"),
}


def _told(model: Checked) -> list[Finding]:
    return [finding for finding in findings(model) if finding.level != "passed"]


def check_text(run: CheckRun, colour: bool) -> str:
    """Lines are not wrapped, so that each ``file:line`` stays one that a log viewer can follow."""
    lines = []
    for model in run.models:
        mark, tone = _MARKS[model.status]
        lines.append(f"{toned(f'{mark:5}', tone, colour)} {printable(model.path)} ({summary(model)})")
        for finding in _told(model):
            if finding.level != "error":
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
            items += [
                Cell(line + finding.message, "plain" if finding.level == "note" else "bad"),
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
    return {"format": JSON_FORMAT, **counts, "skipped": run.skipped, "models": models}


def check_github(run: CheckRun) -> str:
    """Workflow commands, which GitHub shows on the lines of a pull request."""

    def escaped(text: str, is_property: bool = False) -> str:
        text = printable(text).replace("%", "%25")
        return text.replace(":", "%3A").replace(",", "%2C") if is_property else text

    lines = []
    for model in run.models:
        for finding in _told(model):
            file, line, column = finding.place
            where = f"file={escaped(file, True)},line={line or 1},col={column or 1},title=qnet check"
            message = "%0A".join(map(escaped, (finding.message, *finding.details)))
            lines.append(f"::{'notice' if finding.level == 'note' else 'error'} {where}::{message}")
    return "\n".join([*lines, tally(run)]) + "\n"


def check_junit(run: CheckRun) -> str:
    from xml.etree import ElementTree

    root = ElementTree.Element("testsuites", name="qnet check")
    for model in run.models:
        path = printable(model.path)
        suite = ElementTree.SubElement(root, "testsuite", name=path)
        for finding in findings(model):
            case = ElementTree.SubElement(
                suite, "testcase", classname=path, name=printable(finding.test), file=path
            )
            if finding.level != "passed":
                tag = {"note": "system-out", "failed": "failure", "error": "error"}[finding.level]
                told = ElementTree.SubElement(
                    case, tag, {} if finding.level == "note" else {"message": printable(finding.message)}
                )
                told.text = "\n".join(
                    [str(Problem(finding.place, finding.message)), *map(printable, finding.details)]
                )
    for element in (root, *root):
        for key, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            element.set(key, str(len(list(element.iter(tag)))))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
