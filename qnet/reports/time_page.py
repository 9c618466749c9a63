"""The part of a report that says where a request's time goes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

from qnet.model.network import Work
from qnet.model.result import Result
from qnet.model.units import Units, percent
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text
from qnet.results.time_breakdown import Breakdown, TimeBreakdown, TimePart
from qnet.results.visit_times import Spent, total_spent

_COLUMNS = ("Own work", "Queueing", "Backoff", "Blocked")
_CAUSES = ("own work at {}", "queueing at {}", "{}'s backoff before retries", "blocking at {}")


def time_parts(result: Result, work: Work = None) -> list[Part]:
    """The breakdown over all work with its notes, or a class's bare table. A lone queue needs neither."""
    section = result._section(TimeBreakdown)
    if section is None or (breakdown := section.scopes.get(work)) is None or len(breakdown.totals) < 2:
        return []
    table = _table(breakdown, result._units)
    if work is not None:
        return [table]
    notes = []
    if any(part.parts for part in breakdown.parts):
        notes.append("A row's time includes the callees indented below it; its other columns do not.")
    if any(part.is_apportioned for one in section.scopes.values() for _, part in _flattened(one.parts)):
        notes.append(
            "* is apportioned: where calls overlap or can be cut short, the caller's wait is split in "
            "proportion to the callee's own times."
        )
    return [
        Heading("Where a request's time goes"),
        table,
        Paragraph(_largest(breakdown, result._units)),
        *([Paragraph(Cell(" ".join(notes), "dim"))] if notes else []),
    ]


def _flattened(parts: Sequence[TimePart], depth: int = 0) -> Iterator[tuple[int, TimePart]]:
    for part in parts:
        yield depth, part
        yield from _flattened(part.parts, depth + 1)


def _table(breakdown: Breakdown, units: Units) -> Table:
    whole = total_spent(breakdown.totals.values())
    shown = [True, True, whole.backoff > 0, whole.blocked > 0]

    def row(name: Cell, time: float, spent: Spent, width: float, widths: Spent) -> list[Text]:
        pairs = compress(zip(spent, widths, strict=True), shown)
        own = (units.ranged(one, half, "time") if one else Cell("-", "dim") for one, half in pairs)
        return [name, units.ranged(time, width, "time"), _share(time, breakdown), *own]

    rows = [
        row(Cell(_name(part), indent=depth), part.time, part.spent, part.half_width, part.spent_half_widths)
        for depth, part in _flattened(breakdown.parts)
    ]
    widths = total_spent(part.spent_half_widths for _, part in _flattened(breakdown.parts))
    rows.append(row(Cell("In all", "strong"), breakdown.response_time, whole, breakdown.half_width, widths))
    return Table(["Spent at", "Time", "Share", *compress(_COLUMNS, shown)], rows, is_sortable=False)


def _name(part: TimePart) -> str:
    name = part.names[0]
    if part.is_folded:
        name += f" and {len(part.names) - 1:,} more" if len(part.names) > 1 else " and its callees"
    return f"{name} *" if part.is_apportioned else name


def _share(time: float, breakdown: Breakdown) -> str:
    share = round(time / breakdown.response_time, 2)
    return percent(share) if share else "< 1%"


def _largest(breakdown: Breakdown, units: Units) -> str:
    time, cause = max(
        (time, cause.format(name))
        for name, spent in breakdown.totals.items()
        for time, cause in zip(spent, _CAUSES, strict=True)
    )
    return f"The largest part is {cause}: {units.show(time, 'time')}, or {_share(time, breakdown)}."
