"""Times of day that have no date of their own: which day each belongs to."""

from __future__ import annotations

import numpy as np

from qnet.model.text import counted
from qnet.tables.cells import Codes, Floats
from qnet.tables.table import DataTable

DAY = 86_400
_HOUR = 3600
# A log that is written on departure steps back by up to a visit's length.
_MOST_DISORDER = 3 * _HOUR


def after(anchor: Floats, clock: Floats) -> Floats:
    """Move each time by whole days to within half a day of its row's anchor, if it is earlier than that."""
    days = np.nan_to_num(np.maximum(np.floor((anchor - clock) / DAY + 0.5), 0))
    # An export that writes 0:00:00 for "never" has it far longer after an arrival than any real time is.
    lengths, is_midnight = clock + days * DAY - anchor, clock % DAY == 0
    usual = np.nanmax(lengths[~is_midnight], initial=0)
    if ((lengths[is_midnight] < 0) | (lengths[is_midnight] > max(3 * usual, _HOUR / 2))).any():
        days[is_midnight] = 0
    return np.asarray(clock + days * DAY)


def across_midnight(table: DataTable, clock: Floats, groups: Codes | None) -> Floats:
    """Give days to times that have none, by the order of their rows, and say what was assumed.

    ``groups`` number the rows that are in order among themselves, such as each node's.
    """
    rows = np.flatnonzero(~np.isnan(clock))
    if len(rows) < 2:
        return clock
    option = table.options.spelled("date", "COLUMN")
    parts = (
        [rows]
        if groups is None
        else np.split(
            rows[(order := np.argsort(groups[rows], kind="stable"))],
            np.flatnonzero(np.diff(groups[rows][order])) + 1,
        )
    )
    in_blocks = len(parts) > 1 and all(part[-1] - part[0] < 1.1 * len(part) for part in parts)
    found = clock.copy()
    for part in parts if in_blocks else [rows]:
        if (days := _days_by_order(clock[part])) is None:
            return _on_one_day(table, clock, rows, option)
        found[part] += days * DAY
        found[part] += DAY * (np.nanmin(found[part]) < found[parts[0]].min() - 0.75 * DAY)
    if (nights := int(np.ptp(found[rows] // DAY))) > 0:
        table.traits.append(
            "past midnight" if nights == 1 else f"past {counted(nights, 'midnight')}, by the rows' order"
        )
    elif np.diff(np.sort(clock[rows])).max() > 0.75 * DAY:
        table.notes.append(
            f"These clock times are taken as one day, with a pause of most of it; "
            f"if they pass midnight, put the rows in order, or give {option}."
        )
    return found


def _days_by_order(clock: Floats) -> Floats | None:
    """The day of each time, if the rows run on from one to the next, forwards or backwards."""
    steps = np.diff(clock)
    signs = np.sign((steps + DAY / 2) % DAY - DAY / 2)
    for direction in (1, -1) if signs.sum() >= 0 else (-1, 1):
        ahead = steps * direction
        # A row that is a little late may step back over midnight, unless all are in order as they stand.
        turns = np.where(ahead < -DAY / 2, 1.0, np.where(ahead > DAY - _MOST_DISORDER, -1.0, 0.0))
        days = np.append(0.0, np.cumsum(turns * (ahead < 0).any()))
        times = clock * direction + days * DAY
        if (np.maximum.accumulate(times) - times).max() < _MOST_DISORDER:
            return np.asarray(days * direction - (days * direction).min())
    return None


def _on_one_day(table: DataTable, clock: Floats, rows: Codes, option: str) -> Floats:
    """Times in no order are one day's, which begins after their longest pause if that is over half a day."""
    ordered, steps = np.sort(clock[rows]), np.diff(clock[rows])
    pause = int(np.argmax(np.diff(ordered)))
    is_night = ordered[pause + 1] - ordered[pause] > DAY / 2
    table.note(
        int(rows[np.argmin(steps) + 1]),
        f"the clock runs back here, and all rows are taken as one {'night' if is_night else 'day'}. If they are of "
        f"several days, name the column of dates with {option}.",
    )
    return np.asarray(clock + DAY * (is_night & (clock <= ordered[pause])))
