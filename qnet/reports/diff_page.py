"""The report of ``qnet diff``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qnet.model.result import JSON_FORMAT
from qnet.model.units import Units
from qnet.regression.changes import Change, Difference
from qnet.regression.diffing import Diff
from qnet.reports.page import Bullets, Cell, Facts, Heading, Paragraph, Part, Text, Title

_MOST = 15


def diff_page(diff: Diff, everything: bool = False) -> list[Part]:
    page: list[Part] = [Title(f"{diff.old} → {diff.new}")]
    for difference in diff.differences:
        where = "" if difference.scenario is None else f" in scenario {difference.scenario}"
        if difference.inputs:
            page += [Heading(f"Inputs{where}"), *_changes(difference.inputs, diff.units, "none", everything)]
        if difference.figures:
            page += [
                Heading(f"Figures{where}"),
                *_changes(difference.figures, diff.units, "unbounded", everything),
            ]
        if notes := other_changes(difference):
            page += [Heading(f"Also{where}"), Bullets(notes)]
    return page if diff.differences else [*page, Paragraph("No changes.")]


def other_changes(difference: Difference) -> list[str]:
    moved = []
    for one in difference.bottlenecks:
        work = one.name.removesuffix("system.bottleneck").rstrip(".")
        moved.append(f"the bottleneck{work and ' of ' + work} moved: {one.describe(Units())}")
    labels = [
        f"{one.name} {_direction(one, difference)}: {one.describe(Units())}"
        for one in difference.labels[:_MOST]
    ]
    return [*moved, *difference.structure, *labels]


def _direction(label: Change, difference: Difference) -> str:
    if label in difference.weakened:
        return "weakened"
    return "changed" if label.new == "simulated" else "improved"


def leading(changes: Sequence[Change], most: int) -> list[Change]:
    """The largest changes, in their order, with the system's mean response time and throughput kept among them."""
    headline = ("system.response_time", "system.throughput")
    return [change for index, change in enumerate(changes) if index < most or change.name in headline]


def _changes(changes: Sequence[Change], units: Units, absent: str, everything: bool) -> list[Part]:
    shown = list(changes) if everything else leading(changes, _MOST)
    rows: list[tuple[str, Text]] = [(change.name, change.describe(units, absent)) for change in shown]
    more = Paragraph(Cell(f"{len(changes) - len(shown):,} more changed; --all lists them.", "dim"))
    return [Facts(rows), *([more] if len(shown) < len(changes) else [])]


def difference_json(difference: Difference) -> dict[str, Any]:
    def listed(changes: Sequence[Change]) -> list[dict[str, Any]]:
        return [{"name": one.name, "old": one.old, "new": one.new, "change": one.relative} for one in changes]

    lists = {key: listed(getattr(difference, key)) for key in ("inputs", "figures", "bottlenecks", "labels")}
    return {"scenario": difference.scenario, **lists, "structure": difference.structure}


def diff_json(diff: Diff) -> dict[str, Any]:
    head = {"format": JSON_FORMAT, "old": diff.old, "new": diff.new, "time_unit": diff.units.time}
    return {**head, "differences": [difference_json(difference) for difference in diff.differences]}
