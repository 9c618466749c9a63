"""A row for each period of a timeline, whether it is solved, simulated or measured."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qnet.model.blocks import Reading
from qnet.model.figures import NODE_FIGURES, Ask, Metric
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.text import listed
from qnet.model.units import Dimension
from qnet.reports.figure_cells import reading_cell
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text
from qnet.reports.timeline_focus import (
    badness,
    changing_nodes,
    leading_node,
    loads,
    networks_of,
    server_counts,
)
from qnet.reports.timeline_times import time_scale
from qnet.solving.verdicts import Verdict

MOST_PERIODS = 50
_STRETCHES = 24
_MOST_CHANGING = 3
# Of the nodes that a metric such as all.utilization names.
_MOST_OF_ALL = 3
_MISSED, _UNDECIDED = "*", "?"
_NOTHING = Reading(None, "exact")


class _Subject(NamedTuple):
    """A figure of a block, which is the same however a metric spells it."""

    work: str | None
    block: str
    ask: Ask


class _Column(NamedTuple):
    name: str
    dimension: Dimension
    readings: Sequence[Reading]
    subject: _Subject | None = None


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
    columns = [_Column(*load) for load in loads(result, networks)]
    columns += _server_columns(networks, node)
    columns += _figure_columns(result, node, networks)
    of_node = [one.name for one in columns if one.name in ("Servers", "Staff", "Busy", "Wait")]
    for column in _metric_columns(result, metrics, verdicts, all_nodes):
        if all(column.subject != other.subject for other in columns):
            columns.append(column)
    marks: dict[tuple[str | None, _Subject | None], str] = {
        (one.period, _subject(result, one.expectation.metric, one.metric)): _UNDECIDED
        if one.straddles
        else _MISSED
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
        cells = (_cell(one, index, marks.get((period.name, one.subject)), result) for one in columns)
        starts = [Cell(start, order=period.start)] if has_starts else []
        rows.append([Cell(period.name, order=period.start), *starts, *cells])
    notes = [
        "At end is the number of jobs present. Times and losses are of the jobs that arrive in the period."
    ]
    if len(result.nodes) > 1 and of_node:
        notes.insert(0, f"{listed(of_node)} {'is' if len(of_node) == 1 else 'are'} of {node}.")
    meanings = {_MISSED: "misses an expectation", _UNDECIDED: "is too close to its limit to call"}
    notes += [f"{mark} {meaning}." for mark, meaning in meanings.items() if mark in marks.values()]
    if len(shown) < len(result.periods):
        notes.append(
            f"These are the first and the last of {len(result.periods):,} periods, and the worst in each of "
            f"{_STRETCHES} stretches. For the rest, use --all-nodes or --format csv."
        )
    names = ["Period", *(["From"] if has_starts else []), *(one.name for one in columns)]
    return [Heading("Periods"), Table(names, rows), Paragraph(Cell(" ".join(notes), "dim"))]


def _cell(column: _Column, index: int, mark: str | None, result: Result) -> Cell:
    reading = column.readings[index]
    is_name = isinstance(reading.value, str)
    shown = Cell(str(reading.value)) if is_name else reading_cell(reading, column.dimension, result._units)
    if mark is None:
        return shown
    return shown._replace(text=f"{mark} {shown.text}", tone="bad" if mark == _MISSED else "warn")


def _shown_periods(result: Result, verdicts: Sequence[Verdict], all_nodes: bool) -> Sequence[int]:
    count = len(result.periods)
    if all_nodes or count <= MOST_PERIODS:
        return range(count)
    keys = badness(result, verdicts)
    stretches = (range(count * at // _STRETCHES, count * (at + 1) // _STRETCHES) for at in range(_STRETCHES))
    return sorted({0, count - 1, *(max(stretch, key=keys.__getitem__) for stretch in stretches)})


def _server_columns(networks: Sequence[Network], node: str) -> Iterator[_Column]:
    others = [name for name in changing_nodes(networks) if name != node][:_MOST_CHANGING]
    for name in (*others, node) if networks else ():
        if min(counts := server_counts(networks, name)) < math.inf:
            title = "Servers" if name == node else f"{name} servers"
            yield _Column(title, "number", [Reading(count, "exact") for count in counts])


def _figure_columns(result: Result, node: str, networks: Sequence[Network]) -> Iterator[_Column]:
    """Those that say nothing in any period are left out."""
    is_alone = len(result.nodes) == 1
    has_staff = any(network.stations[node].shrinkage is not None for network in networks)
    is_centre = is_alone and (has_staff or result.nodes[node]._is_impatient)
    whole = node if is_alone else "system"
    figures = [
        *([("Staff", node, "staff")] if has_staff else []),
        ("Busy", node, "utilization"),
        ("At end", whole, "jobs_at_end"),
        ("Wait", node, "waiting_time"),
        *([] if is_centre else [("Response", whole, "response_time")]),
        ("Lost", whole, "loss_probability"),
    ]
    for name, subject, figure in figures:
        blocks = (one.system if subject == "system" else one.nodes.get(subject) for one in result.periods)
        readings = [_NOTHING if block is None else block._read(Ask(figure)) for block in blocks]
        if any(reading.value for reading in readings):
            yield _Column(
                name, NODE_FIGURES[figure].dimension, readings, _Subject(None, subject, Ask(figure))
            )


def _subject(result: Result, metric: Metric, name: str) -> _Subject:
    """``name`` is the metric's at one block: its own text, unless it is of ``all``."""
    block = metric.subject
    if block == "all":
        before = 0 if metric.workload is None else len(metric.workload) + 1
        block = name[before : len(name) - len(metric.text[before + len("all") :])]
    return _Subject(metric.workload, block, metric.ask)


def _metric_columns(
    result: Result, metrics: Sequence[Metric], verdicts: Sequence[Verdict], all_nodes: bool
) -> Iterator[_Column]:
    """Of an expectation on ``all``, only the nodes that miss it; or, if none does, the one that comes closest."""
    slacks: dict[Metric, dict[str, tuple[bool, float]]] = {}
    for verdict in verdicts:
        own = slacks.setdefault(verdict.expectation.metric, {})
        slack = (verdict.holds and not verdict.straddles, verdict.margin or 0.0)
        own[verdict.metric] = min(slack, own.get(verdict.metric, slack))
    for metric in dict.fromkeys([*slacks, *metrics]):
        blocks = [dict(period._blocks(metric)) for period in result.periods]
        names = list(dict.fromkeys(name for own_blocks in blocks for name in own_blocks))
        if metric not in metrics:
            tightest = sorted(slacks[metric], key=slacks[metric].__getitem__)
            names = [name for name in tightest if not slacks[metric][name][0]] or tightest[:1]
            names = names if all_nodes else names[:_MOST_OF_ALL]
        for name in names:
            readings = [one[name]._read(metric.ask) if name in one else _NOTHING for one in blocks]
            subject = _subject(result, metric, name)
            yield _Column(_title(result, subject, name), metric.dimension, readings, subject)


def _title(result: Result, subject: _Subject, name: str) -> str:
    """A metric's name, shortened where it is of the system or of the only node."""
    is_whole = subject.block == "system" or [subject.block] == list(result.nodes)
    if subject.work is not None or not is_whole:
        return name
    figure, arguments = subject.ask
    if figure == "service_level":
        return f"Within {result._units.show(arguments[0], 'time')}"
    if figure.endswith("_p"):
        return f"{'Wait ' if figure == 'waiting_time_p' else ''}p{arguments[0]:.12g}"
    return name.removeprefix(f"{subject.block}.")
