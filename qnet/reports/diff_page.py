"""The report of ``qnet diff``."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from qnet.model.result import JSON_FORMAT
from qnet.model.text import counted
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


class Told(NamedTuple):
    """A change, which stands for those of the same input or figure in ``others`` more periods."""

    change: Change
    others: int = 0

    def describe(self, units: Units, absent: str = "none") -> str:
        more = f", and in {counted(self.others, 'more period')}" if self.others else ""
        # A period lacks a figure mostly because nobody came.
        return self.change.describe(units, absent if self.change.period is None else "none") + more


def leading(changes: Sequence[Change], most: int) -> list[Told]:
    """The first changes, with the system's mean response time and throughput and the peak backlog kept among them.

    What changed in several periods is told once, for the period in which it moved furthest.
    """
    groups: dict[tuple[str, bool], list[Change]] = defaultdict(list)
    for change in changes:
        groups[change.name, change.period is None].append(change)
    furthest = {max(group, key=_distance): len(group) - 1 for group in groups.values()}
    headline = ("system.response_time", "system.throughput", "backlog.peak", "backlog.clears_at")
    return [
        Told(change, furthest[change])
        for index, change in enumerate(one for one in changes if one in furthest)
        if index < most or change.title in headline
    ]


def left_out(changes: Sequence[Change], shown: Sequence[Told]) -> int:
    return len(changes) - sum(1 + one.others for one in shown)


def _distance(change: Change) -> float:
    if isinstance(change.old, int | float) and isinstance(change.new, int | float):
        return abs(change.new - change.old)
    return math.inf


def _changes(changes: Sequence[Change], units: Units, absent: str, everything: bool) -> list[Part]:
    shown = list(map(Told, changes)) if everything else leading(changes, _MOST)
    rows: list[tuple[str, Text]] = [(one.change.title, one.describe(units, absent)) for one in shown]
    rest = left_out(changes, shown)
    more = f"{rest:,} more changed; --all lists them." if rest else "--all lists each period."
    return [Facts(rows), *([Paragraph(Cell(more, "dim"))] if len(shown) < len(changes) else [])]


def difference_json(difference: Difference) -> dict[str, Any]:
    def listed(changes: Sequence[Change]) -> list[dict[str, Any]]:
        return [
            {"name": one.name, "old": one.old, "new": one.new, "change": one.relative}
            | ({} if one.period is None else {"period": one.period})
            for one in changes
        ]

    lists = {key: listed(getattr(difference, key)) for key in ("inputs", "figures", "bottlenecks", "labels")}
    return {"scenario": difference.scenario, **lists, "structure": difference.structure}


def diff_json(diff: Diff) -> dict[str, Any]:
    head = {"format": JSON_FORMAT, "old": diff.old, "new": diff.new, "time_unit": diff.units.time}
    return {**head, "differences": [difference_json(difference) for difference in diff.differences]}
