"""One column of measured times."""

from __future__ import annotations

import numpy as np

from qnet.model import limits
from qnet.model.errors import Place, refusal
from qnet.model.text import listed, quoted
from qnet.model.unit_words import TIME_WORDS
from qnet.tables.cells import Spelling, Times, read_durations
from qnet.tables.table import MISSING, DataTable, is_value, split_unit

DURATION_NAMES = ("duration", "latency", "service_time", "elapsed", "response_time", "time", "value")
TIMESTAMP_NAMES = ("arrival", "arrival_time", "timestamp", "datetime", "time", "ts", "date")


def sample_column(
    table: DataTable, name: str | None, is_timestamp: bool = False, flag: str = "--column"
) -> int:
    """The index of the column of samples: the one named, or else the only one that can be meant."""
    if name is not None:
        return table.named(name)
    candidates = [
        column for column, cells in enumerate(table.columns) if any(is_value(cell) for cell in cells[:20])
    ] or list(range(len(table.columns)))
    usual = {table.find([word]) for word in (TIMESTAMP_NAMES[:4] if is_timestamp else DURATION_NAMES[:5])}
    if not is_timestamp:
        usual |= {column for column in candidates if split_unit(table.label(column))[1].lower() in TIME_WORDS}
    counters = {table.find([word]) for word in ("id", "index", "row", "n", "no", "job")}
    likely = [column for column in candidates if column in usual] or [
        column for column in candidates if column not in counters
    ]
    likely = likely or list(range(len(table.columns)))
    if len(likely) != 1 or likely[0] in counters:
        names = listed([quoted(table.label(column)) for column in likely], "or")
        raise refusal(
            Place(table.source, table.header_line), f"the times could be in {names}; name one with {flag}"
        )
    return likely[0]


def filled(table: DataTable, column: int, times: Times) -> None:
    """Record a fault for each row where this column is blank."""
    for row in np.flatnonzero(np.isnan(times.values)).tolist():
        if table.columns[column][row].strip().lower() in MISSING:
            table.complain(row, f"{table.label(column)} has no value")


def read_samples(table: DataTable, column: int, spelling: Spelling) -> Times:
    """Read a column's valid samples. The faults of the other rows are recorded in the table."""
    (times,) = read_durations(table, [column], spelling)
    filled(table, column, times)
    is_good = (times.values >= 0) & (times.values <= limits.LARGEST)
    for row in np.flatnonzero(~is_good).tolist():
        fault = "negative" if times.values[row] < 0 else "too large"
        table.complain(row, f"{table.label(column)}: {quoted(table.columns[column][row])} is {fault}")
    return Times(times.values[is_good], times.unit)
