"""The part of a report that says what to fix first."""

from __future__ import annotations

from qnet.model.result import Result
from qnet.model.units import percent
from qnet.planning.advice import Advice
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text


def advice_parts(result: Result) -> list[Part]:
    if (advice := result._section(Advice)) is None:
        return []
    units, now = result._units, result.system.response_time or 1.0
    rows: list[list[Text]] = [
        [
            one.node,
            one.change,
            Cell(
                ("~" if one.accuracy != "exact" else "") + units.show(one.response_time, "time"),
                order=one.response_time,
            ),
            Cell(percent(1 - one.response_time / now, 2), order=now - one.response_time),
        ]
        for one in advice.improvements
    ]
    parts: list[Part] = [Table(["Node", "Change", "Mean response", "Cut by"], rows, left=2)] if rows else []
    if advice.next_limit is not None:
        name, limit = advice.next_limit
        parts.append(
            Paragraph(
                f"After {result.system.bottleneck}, {name} saturates next, at a "
                f"throughput of {units.show(limit, 'rate')}."
            )
        )
    return [Heading("What to fix first"), *parts] if parts else []
