"""How often each time occurred: which column says so, and its counts or shares."""

from __future__ import annotations

import math
import re

import numpy as np

from qnet.model import limits
from qnet.model.text import quoted
from qnet.tables.cells import (
    Floats,
    decimal_mark,
    plain_floats,
    with_points,
)
from qnet.tables.histograms import bound_column
from qnet.tables.table import DataTable

NO_WEIGHT = "none"
_FREQUENCY_NAMES = ("frequency", "freq")
_WEIGHT_NAMES = (
    *_FREQUENCY_NAMES,
    *("count", "counts", "weight", "occurrences", "observations", "tally", "hits", "cnt", "count(*)"),
    *("probability", "share", "percent", "percentage", "proportion", "anzahl", "häufigkeit"),
)
# These tell jobs or moments apart, as no table of frequencies does.
_LOG_NAMES = (
    "id",
    "index",
    "row",
    "job",
    "job_id",
    "request_id",
    "arrival",
    "arrival_time",
    "timestamp",
    "datetime",
)
# These count the rows as often as the samples, and are weights only in a table of two columns.
_NUMBER_NAMES = ("n", "number", "calls", "jobs", "requests", "customers", "patients", "samples")
# A header has lost the sign in front of "# of calls".
_TALLY = re.compile(r"^(?:#|(?:of|n|no|nr|num|number|count|total)(?![a-z]))|count\b|cnt\b|freq", re.I)
_JOBS = re.compile("call|job|request|customer|patient|sample|obs|case|visit|order|ticket|occur|freq", re.I)
_MOST_SUMMARY_COLUMNS = 4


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


def weight_column(table: DataTable, name: str | None, samples: int | None) -> int | None:
    """The column that says how often each value occurred: as named, or under a header such as ``count``."""
    if name is not None:
        return None if name.lower() == NO_WEIGHT and table.find([name]) is None else table.named(name)
    if table.options.is_literal:
        return None
    words = (*_WEIGHT_NAMES, *(_NUMBER_NAMES if len(table.columns) == 2 else ()))
    column = table.find_once(words)
    if column is None:
        return _tally_column(table, samples)
    if column == samples or len(table.columns) == 1:
        return None
    cells = [cell.strip() for cell in table.columns[column]]
    if column == 0 and cells in ([str(row + first) for row in range(len(cells))] for first in (0, 1)):
        return None
    are_numbers = all(
        re.fullmatch(r"\d[\d.,' \u00a0\u202f]*(?:e[-+]?\d+)?\s?%?", cell, re.I) for cell in cells
    )
    # A row for each job may have a count or a weight of something else: of retries, or in kilograms.
    is_summary = len(table.columns) <= 2 or _is_frequency_table(table, column)
    has_counts = any(cell.strip("0.,% ") for cell in cells)
    if are_numbers and (bound_column(table) is not None or (is_summary and has_counts)):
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
    is_log = table.find_once(_LOG_NAMES) not in (
        None,
        weights,
    )
    return (
        not is_log
        and table.find_once(["weight"]) != weights
        and (len(table.columns) <= _MOST_SUMMARY_COLUMNS or table.find_once(_FREQUENCY_NAMES) == weights)
    )
