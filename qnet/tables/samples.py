"""One column of measured times, perhaps with how often each occurred."""

from __future__ import annotations

import math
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
    decimal_mark,
    header_unit,
    plain_floats,
    read_durations,
    with_points,
)
from qnet.tables.exports import known_columns
from qnet.tables.histograms import bound_column, choose_metric, read_histogram
from qnet.tables.selection import filter_rows
from qnet.tables.table import LOG_LINES, DataTable, is_blank, is_value

DURATION_NAMES = ("duration", "latency", "service_time", "elapsed", "response_time", "time", "value")
TIMESTAMP_NAMES = ("arrival", "arrival_time", "timestamp", "datetime", "time", "ts", "date")
NO_WEIGHT = "none"
_WEIGHT_NAMES = (
    *(
        "frequency",
        "freq",
        "count",
        "counts",
        "weight",
        "occurrences",
        "observations",
        "tally",
        "hits",
        "cnt",
    ),
    *("count(*)", "probability", "share", "percent", "percentage", "proportion", "anzahl", "häufigkeit"),
)
# These count the rows as often as the samples, and are weights only in a table of two columns.
_NUMBER_NAMES = ("n", "number", "calls", "jobs", "requests", "customers", "patients", "samples")
# A header has lost the sign in front of "# of calls".
_TALLY = re.compile(r"^(?:#|(?:of|n|no|nr|num|number|count|total)(?![a-z]))|count\b|cnt\b|freq", re.I)
_JOBS = re.compile("call|job|request|customer|patient|sample|obs|case|visit|order|ticket|occur|freq", re.I)
_MOST_SUMMARY_COLUMNS = 4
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
    usual = {table.find([word]) for word in (TIMESTAMP_NAMES[:4] if is_timestamp else DURATION_NAMES[:5])}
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
    weighing = _weight_column(table, weight, named)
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


def read_weights(table: DataTable, column: int) -> Floats:
    """Counts or shares. One that is no number, or is negative, is a fault of its row."""
    cells = [cell.strip() for cell in table.columns[column]]
    # A count is whole, so 1,200 and 1.200 are both over a thousand.
    is_grouped = all(re.fullmatch(r"\d+|[1-9]\d{0,2}(?:[., \u00a0\u202f']\d{3})+", cell) for cell in cells)
    mark = "." if is_grouped else decimal_mark(table, [column])
    texts = [
        re.sub(r"\D", "", cell) if is_grouped else with_points(cell.removesuffix("%"), mark) for cell in cells
    ]
    weights = plain_floats(texts)
    if weights is None:
        weights = np.array([math.nan if (one := plain_floats([text])) is None else one[0] for text in texts])
    for row in np.flatnonzero(~((weights >= 0) & (weights <= limits.LARGEST))).tolist():
        table.complain(row, f"{table.label(column)}: {quoted(cells[row])} is not a count or a share")
        weights[row] = 0
    return weights / 100 if all(cell.endswith("%") for cell in cells) else weights


def _weight_column(table: DataTable, name: str | None, samples: int | None) -> int | None:
    """The column that says how often each value occurred: as named, or under a header such as ``count``."""
    if name is not None:
        return None if name.lower() == NO_WEIGHT and table.find([name]) is None else table.named(name)
    words = (*_WEIGHT_NAMES, *(_NUMBER_NAMES if len(table.columns) == 2 else ()))
    column = table.find_once(words)
    if column is None and not table.options.is_literal:
        return _tally_column(table, samples)
    if column is None or column == samples or len(table.columns) == 1 or table.options.is_literal:
        return None
    cells = [cell.strip() for cell in table.columns[column]]
    if column == 0 and cells in ([str(row + first) for row in range(len(cells))] for first in (0, 1)):
        return None
    are_numbers = all(
        re.fullmatch(r"\d[\d.,' \u00a0\u202f]*(?:e[-+]?\d+)?\s?%?", cell, re.I) for cell in cells
    )
    # A row for each job may have a count or a weight of something else: of retries, or in kilograms.
    is_summary = len(table.columns) <= 2 or _is_frequency_table(table, column)
    if (are_numbers and bound_column(table) is not None) or (
        are_numbers and is_summary and any(cell.strip("0.,% ") for cell in cells)
    ):
        return column
    _note_unweighted(table, column)
    return None


def _tally_column(table: DataTable, samples: int | None) -> int | None:
    """A column such as ``num_calls``, in a short table that lists each time once and in order."""
    tallies = [column for column, name in enumerate(table.names) if column != samples and _TALLY.search(name)]
    if len(tallies) != 1 or not 1 < len(table.columns) <= _MOST_SUMMARY_COLUMNS:
        return None
    (column,) = tallies
    if not all(re.fullmatch(r"\d[\d,. ]*", cell.strip()) for cell in table.columns[column]):
        return None
    times = table.columns[int(column == 0) if samples is None else samples]
    values = plain_floats([cell.replace(",", ".") for cell in times])
    is_listing = values is not None and len(values) > 2 and bool((np.diff(values) > 0).all())
    if _is_frequency_table(table, column):
        if _JOBS.search(table.names[column]) and (is_listing or bound_column(table) is not None):
            return column
        if len(set(times)) == len(times):
            _note_unweighted(table, column)
    return None


def _note_unweighted(table: DataTable, column: int) -> None:
    option = table.options.spelled("weight", table.argument(column))
    table.note(
        None,
        f"each row counts once; if {table.shown(column)} says how often its time occurred, add {option}.",
    )


def _is_frequency_table(table: DataTable, weights: int) -> bool:
    """Whether this is a table of frequencies: a short one, with no column that tells jobs or moments apart."""
    is_log = table.find_once([*_COUNTERS[:3], "job", "job_id", "request_id", *TIMESTAMP_NAMES[:4]]) not in (
        None,
        weights,
    )
    return (
        not is_log
        and table.find_once(["weight"]) != weights
        and (len(table.columns) <= _MOST_SUMMARY_COLUMNS or table.find_once(_WEIGHT_NAMES[:2]) == weights)
    )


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
