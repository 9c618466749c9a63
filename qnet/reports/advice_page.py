"""The part of a report that says what to fix first."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.blocks import Reading
from qnet.model.figures import SYSTEM_FIGURES, Ask
from qnet.model.result import Result
from qnet.model.text import counted, listed
from qnet.model.units import percent
from qnet.planning.advice import Advice, Improvement
from qnet.planning.effects import Goal
from qnet.planning.tweaks import Tweak
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text, reading_text

_COLUMNS = {
    "response_time": ["Mean response", "Cut by"],
    "throughput": ["Throughput", "Up by"],
    "loss_probability": ["Loss", "Cut by", "Mean response"],
}


def _change(tweak: Tweak, result: Result) -> str:
    text = tweak.change if tweak.threads is None else f"add {counted(tweak.threads, 'thread')}"
    if tweak.batch is not None:
        return f"batches of up to {tweak.batch:,}"
    is_added = tweak.change.startswith("add") and tweak.change != "add a replica"
    return f"{text} to each replica" if is_added and result.nodes[tweak.node].replicas > 1 else text


def _figures(one: Improvement, goal: Goal, result: Result) -> list[Text]:
    """The figure that is the goal, and how much better it gets. A loss comes with the response time, which may rise."""
    time = Reading(one.response_time, one.accuracy, one.half_width)
    reading, now = one.outcome or time, getattr(result.system, goal)
    change = abs((reading.number or 0.0) / now - 1)
    cells: list[Text] = [
        Cell(reading_text(reading, SYSTEM_FIGURES[goal].dimension, result._units), order=reading.number),
        Cell(percent(change, 2), order=change * now),
    ]
    if goal == "loss_probability":
        cells.append(Cell(reading_text(time, "time", result._units), order=one.response_time))
    return cells


def _table(improvements: Sequence[Improvement], goal: Goal, result: Result) -> list[Table]:
    rows: list[list[Text]] = [
        [one.tweak.subject, _change(one.tweak, result), *_figures(one, goal, result)] for one in improvements
    ]
    return [Table(["Node", "Change", *_COLUMNS[goal]], rows, left=2)] if rows else []


def advice_parts(result: Result) -> list[Part]:
    if (advice := result._section(Advice)) is None:
        return []
    units = result._units
    shown = {one.tweak for one in advice.against_loss}
    parts: list[Part] = [
        *_table(advice.against_loss, "loss_probability", result),
        *_table([one for one in advice.improvements if one.tweak not in shown], advice.goal, result),
    ]
    for tweak, overloaded in advice.harmful:
        is_faster = tweak.change == "10% faster"
        verb = "" if tweak.batch is None else "allow "
        what = (
            f"speed up {tweak.subject}" if is_faster else f"{verb}{_change(tweak, result)} at {tweak.subject}"
        )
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
