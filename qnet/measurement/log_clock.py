"""The time of day behind a log's times, which count from an arbitrary origin."""

from __future__ import annotations

import re
from datetime import UTC, datetime

import numpy as np

from qnet.tables import zones
from qnet.tables.cells import Codes, Floats
from qnet.tables.clocks import DAY
from qnet.tables.numeric_stamps import written_out
from qnet.tables.table import DataTable

_CLOCK = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*(?:([ap])\.?m\b)?", re.I)
# Apache puts a colon between the year and the hour.
_YEAR_AND_COLON = re.compile(r"(?<=\d{4}):")
_SINCE_1970 = re.compile(r"([12]\d{9})((?:\d{3}){0,3}(?:[.,]\d+)?)")
_QUARTER = 900
_SAMPLED = 9


def find_clock(table: DataTable, column: int, rows: Codes, seconds: Floats) -> float | None:
    """The time of day, in seconds, at which the log's own time is 0. None if it has no clock times.

    ``seconds`` are what was read from these rows of the column. The earliest rows decide, so the clock is the one
    that the log begins with.
    """
    cells, notes, forms = table.columns[column], list(table.notes), dict(table.forms)
    known = np.flatnonzero(~np.isnan(seconds))
    earliest = known[np.argsort(seconds[known], kind="stable")[:_SAMPLED]].tolist()
    if earliest and ":" not in cells[rows[earliest[0]]]:
        cells = written_out(table, column)
        table.notes[:], table.forms = notes, forms
    found = [_origin(table, cells[rows[at]].strip(), float(seconds[at])) for at in earliest]
    origins = [origin for origin in found if origin is not None]
    return origins[0] if len(origins) == len(found) > 0 and np.ptp(origins) < 0.01 else None


def _origin(table: DataTable, cell: str, seconds: float) -> float | None:
    if count := _SINCE_1970.fullmatch(cell):
        moment = datetime.fromtimestamp(int(count[1]), zones._stated_zone(table) or UTC)
        part = float(f"0.{re.sub('[.,]', '', count[2])}")
        return round(3600 * moment.hour + 60 * moment.minute + moment.second + part - seconds, 3) % DAY
    if not (clock := _CLOCK.search(_YEAR_AND_COLON.sub(" ", cell))):
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[3] in "pP") if clock[3] else int(clock[1])
    # Zones differ by quarters of an hour. The cell's seconds are left out, so half a minute stands for them.
    gap = hour * 3600 + int(clock[2]) * 60 + 30 - seconds
    origin = _QUARTER * round(gap / _QUARTER)
    return float(origin % DAY) if abs(gap - origin) <= 31 else None
