"""A row for each period of a timeline, whether it is solved, simulated or measured."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.figures import Metric
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.model.text import listed
from qnet.model.units import percent
from qnet.reports.figure_cells import reading_cell
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text, reading_text
from qnet.reports.period_columns import (
    Column,
    Subject,
    figure_columns,
    metric_columns,
    server_columns,
    subject_of,
)
from qnet.reports.timeline_focus import (
    badness,
    leading_node,
    loads,
    networks_of,
)
from qnet.reports.timeline_times import time_scale
from qnet.solving.verdicts import Verdict

PERIODS = Heading("Periods")
MOST_PERIODS = 50
_STRETCHES = 24
# Servers that drain a backlog are idle for so rare a moment that it would take a dozen digits to show.
_FULL = 0.999
_MISSED, _UNDECIDED = "*", "?"


def period_parts(
    result: Result,
    metrics: Sequence[Metric] = (),
    verdicts: Sequence[Verdict] = (),
    all_nodes: bool = False,
    model: Model | None = None,
) -> list[Part]:
    """The table under its heading, or nothing without periods. A measured result has no ``model``."""
    if not result.periods:
        return []
    networks, node = networks_of(model), leading_node(result)
    columns = [Column(*load) for load in loads(result, networks)]
    columns += server_columns(networks, node)
    columns += figure_columns(result, node, networks)
    of_node = [one.name for one in columns if one.name in ("Servers", "Staff", "Busy", "At end", "Wait")]
    for column in metric_columns(result, metrics, verdicts, all_nodes):
        if all(column.subject != other.subject for other in columns):
            columns.append(column)
    marked: dict[tuple[str | None, Subject | None], Verdict] = {
        (one.period, subject_of(one.expectation.metric, one.metric)): one
        for one in sorted(verdicts, key=lambda one: not one.straddles)
        if one.straddles or not one.holds
    }
    scale = time_scale(result, model)
    has_starts = bool(networks) and not all(map(scale.is_named_by_clock, result.periods))
    shown = _shown_periods(result, verdicts, all_nodes)
    rows: list[list[Text]] = []
    for index in shown:
        period = result.periods[index]
        start = scale.elapsed(period.start) if scale.clock is None else scale.moment(period.start)
        cells = (_cell(one, index, marked.get((period.name, one.subject)), result) for one in columns)
        starts = [Cell(start, order=period.start)] if has_starts else []
        rows.append([Cell(period.name, order=period.start), *starts, *cells])
    notes = [
        "At end is the number of jobs present. Times and losses are of the jobs that arrive in the period."
    ]
    if len(result.nodes) > 1 and of_node:
        notes.insert(0, f"{listed(of_node)} {'is' if len(of_node) == 1 else 'are'} of {node}.")
    meanings = {_MISSED: "misses an expectation", _UNDECIDED: "is too close to its limit to call"}
    notes += [
        f"{mark} {meaning}." for mark, meaning in meanings.items() if mark in map(_mark, marked.values())
    ]
    if len(shown) < len(result.periods):
        notes.append(
            f"These are the first and the last of {len(result.periods):,} periods, and the worst in each of "
            f"{_STRETCHES} stretches. For the rest, use --all-nodes or --format csv."
        )
    names = ["Period", *(["From"] if has_starts else []), *(one.name for one in columns)]
    return [PERIODS, Table(names, rows), Paragraph(Cell(" ".join(notes), "dim"))]


def _mark(verdict: Verdict) -> str:
    return _UNDECIDED if verdict.straddles else _MISSED


def _cell(column: Column, index: int, verdict: Verdict | None, result: Result) -> Cell:
    """``verdict`` is one that the figure misses, or comes too close to."""
    reading, dimension, units = column.readings[index], column.dimension, result._units
    shown = Cell(reading.value) if isinstance(reading.value, str) else reading_cell(reading, dimension, units)
    if column.name == "Busy" and not reading.half_width and _FULL < (reading.number or 0.0) < 1 - 1e-12:
        shown = shown._replace(text=f"> {percent(_FULL)}")
    if verdict is None:
        return shown
    text, wanted = shown.text, verdict.expectation.wanted
    if reading.number is not None and not verdict.straddles:
        # Enough digits that a figure just past its limit does not read as the limit itself.
        telling = (
            n
            for n in range(3, 7)
            if units.show(reading.value, dimension, n) != units.show(wanted, dimension, n)
        )
        text = reading_text(reading, dimension, units, next(telling, 3))
    return shown._replace(text=f"{_mark(verdict)} {text}", tone="warn" if verdict.straddles else "bad")


def _shown_periods(result: Result, verdicts: Sequence[Verdict], all_nodes: bool) -> Sequence[int]:
    count = len(result.periods)
    if all_nodes or count <= MOST_PERIODS:
        return range(count)
    keys = badness(result, verdicts)
    stretches = (range(count * at // _STRETCHES, count * (at + 1) // _STRETCHES) for at in range(_STRETCHES))
    return sorted({0, count - 1, *(max(stretch, key=keys.__getitem__) for stretch in stretches)})
