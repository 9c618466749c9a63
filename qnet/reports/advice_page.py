"""The part of a report that says what to fix first."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.result import Result
from qnet.model.units import percent
from qnet.planning.advice import Improvement
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text


def advice_parts(result: Result, changes: Sequence[Improvement]) -> list[Part]:
    units, now = result._units, result.system.response_time or 1.0
    rows: list[list[Text]] = [
        [
            one.node,
            one.change,
            Cell(
                "~" * (one.accuracy != "exact") + units.show(one.response_time, "time"),
                order=one.response_time,
            ),
            Cell(percent(1 - one.response_time / now, 2), order=now - one.response_time),
        ]
        for one in changes
    ]
    parts: list[Part] = [Table(["Node", "Change", "Mean response", "Cut by"], rows, left=2)] if rows else []
    if result._next_limit is not None:
        name, limit = result._next_limit
        parts.append(
            Paragraph(
                f"After {result.system.bottleneck}, {name} saturates next, at a "
                f"throughput of {units.show(limit, 'rate')}."
            )
        )
    return [Heading("What to fix first"), *parts] if parts else []
