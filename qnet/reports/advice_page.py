"""The part of a report that says what to fix first."""

from __future__ import annotations

from qnet.model.blocks import Reading
from qnet.model.figures import Ask
from qnet.model.result import Result
from qnet.model.text import counted, listed
from qnet.model.units import percent
from qnet.planning.advice import Advice
from qnet.planning.tweaks import Tweak
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text, reading_text


def _change(tweak: Tweak, result: Result) -> str:
    text = tweak.change if tweak.threads is None else f"add {counted(tweak.threads, 'thread')}"
    is_to_each = tweak.change in ("add a server", "add threads") and result.nodes[tweak.node].replicas > 1
    return f"{text} to each replica" if is_to_each else text


def advice_parts(result: Result) -> list[Part]:
    if (advice := result._section(Advice)) is None:
        return []
    units, now = result._units, result.system.response_time or 1.0
    rows: list[list[Text]] = [
        [
            one.tweak.subject,
            _change(one.tweak, result),
            Cell(
                reading_text(Reading(one.response_time, one.accuracy, one.half_width), "time", units),
                order=one.response_time,
            ),
            Cell(percent(1 - one.response_time / now, 2), order=now - one.response_time),
        ]
        for one in advice.improvements
    ]
    parts: list[Part] = [Table(["Node", "Change", "Mean response", "Cut by"], rows, left=2)] if rows else []
    for tweak, overloaded in advice.harmful:
        is_faster = tweak.change == "10% faster"
        what = f"speed up {tweak.subject}" if is_faster else f"{_change(tweak, result)} at {tweak.node}"
        parts.append(Paragraph(Cell(f"Do not {what} alone: that overloads {listed(overloaded)}.", "warn")))
    if advice.next_limit is not None:
        name, limit = advice.next_limit
        first = result.system._read(Ask("max_throughput"))
        second = first._replace(
            value=limit, half_width=first.half_width and first.half_width * limit / (first.number or 1)
        )
        parts.append(
            Paragraph(
                f"After {result.system.bottleneck}, {name} saturates next, at a "
                f"throughput of {reading_text(second, 'rate', units)}."
            )
        )
    return [Heading("What to fix first"), *parts] if parts else []
