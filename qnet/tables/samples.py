"""One column of measured times, perhaps with how often each occurred."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from qnet.model import limits
from qnet.model.errors import refusal
from qnet.model.text import listed, quoted
from qnet.model.unit_words import TIME_WORDS
from qnet.tables.cells import (
    Floats,
    Times,
    header_unit,
    read_durations,
)
from qnet.tables.exports import known_columns
from qnet.tables.histograms import bound_column, choose_metric, read_histogram
from qnet.tables.selection import filter_rows
from qnet.tables.table import LOG_LINES, DataTable, is_blank, is_value
from qnet.tables.weights import read_weights, weight_column

# A header that is sure marks the samples. The vaguer ones only tell a header from a title.
_SURE_DURATIONS = ("duration", "latency", "service_time", "elapsed", "response_time")
_SURE_TIMESTAMPS = ("arrival", "arrival_time", "timestamp", "datetime")
DURATION_NAMES = (*_SURE_DURATIONS, "time", "value")
TIMESTAMP_NAMES = (*_SURE_TIMESTAMPS, "time", "ts", "date")
_COUNTERS = ("id", "index", "row", "n", "no", "job")
# A table in long form has a column such as these, which says what each row's value is of.
_KIND_NAMES = (
    "metric_name",
    "metric",
    "measure",
    "measurement",
    "variable",
    "__name__",
    "_field",
    "kpi",
    "unit",
)


class Samples(NamedTuple):
    """Times, in seconds if they have a ``unit``. ``weights`` is None where each occurred once."""

    values: Floats
    unit: str | None
    weights: Floats | None = None
    is_binned: bool = False
    """Whether the values only stand for a histogram's buckets."""


def sample_column(table: DataTable, name: str | None, is_timestamp: bool = False) -> int:
    """The index of the column of samples: the one named, or else the only one that can be meant."""
    known = {} if table.options.is_literal else known_columns(table, chooses_rows=name is None)
    if known or name is not None:
        usual_column = known.get("arrival", known.get("departure")) if is_timestamp else known.get("duration")
        column = table.named(name) if name is not None else usual_column or 0
        if "finished" in known and column == known["duration"]:
            _drop_unfinished(table, known["finished"])
        return column
    if table.delimiter == LOG_LINES and not is_timestamp and "duration" in table.names:
        return table.names.index("duration")
    candidates = [
        column
        for column, cells in enumerate(table.columns)
        if column not in table.roles and any(is_value(cell) for cell in cells[:20])
    ] or list(range(len(table.columns)))
    usual = {table.find([word]) for word in (_SURE_TIMESTAMPS if is_timestamp else _SURE_DURATIONS)}
    if not is_timestamp:
        usual |= {column for column in candidates if header_unit(table, column)}
    counters = {table.find([word]) for word in _COUNTERS}
    likely = [column for column in candidates if column in usual] or [
        column for column in candidates if column not in counters
    ]
    if is_timestamp and len(likely) > 1:
        likely = [column for column in likely if re.search(r"\d:\d\d", table.columns[column][0])] or likely
    likely = likely or list(range(len(table.columns)))
    if len(likely) != 1 or likely[0] in counters:
        names = listed(
            [
                f"{table.shown(column)} ({quoted(table.columns[column][0])})"
                if not table.names or not table.names[column]
                else table.shown(column)
                for column in likely
            ],
            "or",
            most=8,
        )
        raise refusal(
            table.place(), f"the times could be in {names}; name one with {table.options.spelled('column')}"
        )
    return likely[0]


def _drop_unfinished(table: DataTable, column: int) -> None:
    """simmer gives a job that was refused or gave up a time of activity, which is no service time."""
    states = {cell.strip().upper() for cell in table.columns[column]}
    if column not in table.roles and states >= {"TRUE", "FALSE"}:
        filter_rows(table, [f"{table.names[column]}=TRUE"])


def filled(table: DataTable, column: int, times: Times) -> None:
    """Record a fault for each row where this column is blank."""
    cells = table.cells(column)
    for row in np.flatnonzero(np.isnan(times.values)).tolist():
        if is_blank(cells[row]):
            table.complain(row, f"{table.label(column)} has no value")


def drop_missing(table: DataTable, column: int) -> None:
    """Leave out the rows whose value here the user has called missing, and a log's lines about something else."""
    marks = {mark.strip().casefold() for mark in table.options.missing}
    marks |= {"", "-"} if table.delimiter == LOG_LINES else set()
    is_kept = [cell.strip().casefold() not in marks for cell in table.columns[column]] if marks else []
    if not all(is_kept):
        if not any(is_kept):
            raise refusal(table.place(), f"{table.shown(column)} has no value in any row; check the column")
        table.filtered += is_kept.count(False)
        table.filters.append(f"{table.label(column)} has a value")
        table.keep(is_kept)


def read_samples(table: DataTable, name: str | None, weight: str | None = None) -> Samples:
    """Read the samples in a column, and raise an error for bad rows. Either column is found if it is not named."""
    named, bounds = None if name is None else table.find([name]), bound_column(table)
    weighing = weight_column(table, weight, named)
    if weighing is not None:
        table.roles[weighing] = ""
    if weighing is not None and bounds is not None and named in (None, bounds):
        choose_metric(table, name)
        values, weights, unit = read_histogram(table, bounds, weighing, read_weights(table, weighing))
        return Samples(values, unit, weights, is_binned=True)
    column = sample_column(table, name)
    if column == weighing and weight is None:
        weighing = None
    table.roles.pop(column if weighing is None else weighing, None)
    table.roles[column] = "times"
    drop_missing(table, column)
    _take_units_from_rows(table, column)
    note_mixed_kinds(table, column)
    _note_percentiles(table, column)
    (times,) = read_durations(table, [column])
    filled(table, column, times)
    is_good = (times.values >= 0) & (times.values <= limits.LARGEST)
    for row in np.flatnonzero(~is_good & ~np.isnan(times.values)).tolist():
        cell = table.columns[column][row].strip()
        hint = f" (if it means no value, say {table.options.spelled('missing', cell)})"
        table.complain(
            row,
            f"{table.label(column)}: {quoted(cell)} is {f'negative{hint}' if times.values[row] < 0 else 'too large'}",
        )
    if weighing is None:
        table.finish()
        return Samples(times.values[is_good], times.unit)
    table.roles[weighing] = "how often"
    weights = read_weights(table, weighing)
    table.finish()
    is_good &= weights > 0
    if not is_good.any():
        raise refusal(table.place(), f"{table.shown(weighing)} is 0 in every row; check the column")
    return Samples(times.values[is_good], times.unit, weights[is_good])


def _take_units_from_rows(table: DataTable, column: int) -> None:
    """Give each bare number the unit in its row, where the table has a column of time units."""
    units = table.find_once(["unit", "units", "time_unit"])
    if units is None or table.options.unit or table.options.is_literal or header_unit(table, column):
        return
    if all(word.strip().lower() in TIME_WORDS for word in set(table.columns[units])):
        table.roles[units] = "units"
        table.columns[column] = [
            f"{cell} {word}" if cell.strip()[-1:].isdigit() and ":" not in cell else cell
            for cell, word in zip(table.columns[column], table.columns[units], strict=True)
        ]


def _note_percentiles(table: DataTable, column: int) -> None:
    ranks = table.find_once(["percentile", "quantile", "pctl", "percentage_served"])
    if ranks is not None and ranks != column and ranks not in table.roles:
        table.note(
            None,
            f"each row counts as one sample. If these are the percentiles in {table.shown(ranks)}, the mean is "
            "far too high; give the times themselves, or a histogram.",
        )


def note_mixed_kinds(table: DataTable, column: int) -> None:
    """Warn where a column holds the values of several metrics."""
    kinds = table.find_once(_KIND_NAMES)
    if kinds is None or kinds == column or table.roles.get(kinds):
        return
    if len(names := list(dict.fromkeys(table.columns[kinds]))) > 1:
        timed = next((name for name in names if re.search("duration|latency|time", name, re.I)), names[0])
        option = table.options.spelled("where", f"{table.argument(kinds)}={timed}")
        table.note(
            None,
            f"{table.shown(column)} mixes the rows of {listed([quoted(name) for name in names], most=4)}; "
            f"keep one kind, as in {option}.",
        )
