"""The timestamps in a table's columns: dates and times in any usual format, epoch numbers, or a bare clock."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qnet.model.errors import refusal
from qnet.model.text import quoted
from qnet.tables import clocks, zones
from qnet.tables.cells import Codes, Floats, Times, column_unit
from qnet.tables.clocks import DAY
from qnet.tables.date_columns import column_days, date_column, own_date_column
from qnet.tables.dates import MONTH, read_days
from qnet.tables.numeric_stamps import read_counts, refuse_placeholders, written_out
from qnet.tables.table import DataTable, first_cells, is_blank

_DATED = re.compile(
    rf"\d{{1,4}}[-/]\d\d?[-/ ]\d|\d\d?\. ?\d\d?\. ?\d{{2,4}}(?![\d,])|{MONTH}|^\d{{6}}(?:\d\d)?[T ]\d\d?:",
    re.I,
)
_STAMP = re.compile(
    r"\[?(.*?)(?:^|[\sT_:,@-]+)(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+|:\d{3})?))?|(?=\s*[AaPp]\.?[Mm]\b))"
    r"\s*(?:([AaPp])\.?[Mm]\b\.?)?\s*(.*?)\]?"
)
_CLOCK = re.compile(
    r"\s*(?:\d\d?:\d\d:\d\d(?:[.,]\d+)?|\d\d?(?::\d\d){0,2}\s*[ap]\.?m\.?)\s*(?:[A-Z]+|[-+][\d:]+)?\s*", re.I
)
_SHORT_CLOCK = re.compile(r"\s*(?:[01]?\d|2[0-4]):\d\d\s*")
# No log is from outside these days, 1971 to 2098: such a date stands for "never".
_FIRST_DAY, _LAST_DAY = 365, 47_117


class _Written(NamedTuple):
    """A column's cells, each split into its date, its seconds since midnight and its zone."""

    dates: list[str]
    seconds: Floats
    zones: list[str]


def read_timestamps(
    table: DataTable,
    columns: Sequence[int],
    groups: Codes | None = None,
    has_durations: bool = False,
) -> list[Times]:
    """Parse columns of timestamps, given in the order of their events, as times from one arbitrary origin.

    ``groups`` number the rows that are in order among themselves. With ``has_durations``, the user's unit is that
    of another column, and says nothing about counts since 1970.
    """
    cells = [written_out(table, column) for column in columns]
    firsts = [first_cells(column) for column in cells]
    is_dated = [sum(bool(_DATED.search(cell[:100])) for cell in some) > len(some) / 2 for some in firsts]
    if all(dated or not some for dated, some in zip(is_dated, firsts, strict=True)) and (
        quick := _iso(cells)
    ):
        walls, origin, is_zoned = quick
        return [Times(one, "s") for one in (walls if is_zoned else zones.elapsed(table, walls, origin, None))]
    bare = [cell for dated, some in zip(is_dated, firsts, strict=True) if not dated for cell in some]
    if not any(is_dated) and not _are_clocks(table, columns[0], bare, cells):
        return read_counts(table, columns, has_durations)
    if bare and not any(":" in cell or _CLOCK.fullmatch(cell) for cell in bare):
        column = columns[next(index for index, some in enumerate(firsts) if some and not is_dated[index])]
        message = (
            f"{table.shown(column)} holds no dates or clock times, as the other columns do; "
            "if it says how long a visit took, name it with --duration"
        )
        raise refusal(table.place(), message)
    written = [split_stamps(table, column, texts) for column, texts in zip(columns, cells, strict=True)]
    return [Times(one, "s") for one in _on_their_days(table, columns, written, is_dated, groups)]


def _are_clocks(table: DataTable, column: int, firsts: Sequence[str], cells: Sequence[Sequence[str]]) -> bool:
    """Whether these are times of day, and not times that have passed since some start."""
    if not firsts or sum(
        bool(_CLOCK.fullmatch(cell) or _SHORT_CLOCK.fullmatch(cell)) for cell in firsts
    ) < 0.9 * len(firsts):
        return False
    short, unit = [cell for cell in firsts if _SHORT_CLOCK.fullmatch(cell)], column_unit(table, column)
    if short and unit not in (None, "min", "h"):
        return False
    if own_date_column(table, column) is not None or date_column(table, True) is not None:
        return True
    if short and unit is None:
        if len(short) < len(firsts):
            return False
        choices = " or ".join(table.options.spelled("unit", unit) for unit in ("min", "s"))
        raise refusal(
            table.place(0),
            f"{quoted(short[0])} may be hours and minutes, or minutes and seconds; say {choices}",
        )
    return not any(
        re.search(r"\n\s*(?:2[5-9]|[3-9]\d|\d{3,}):", "\n" + "\n".join(column)) for column in cells
    )


def _iso(columns: Sequence[Sequence[str]]) -> tuple[list[Floats], int, bool] | None:
    """Parse ISO 8601 timestamps that are all in one zone, as a fast path: their times, origin and if they name it."""
    lead = next((cell for cell in columns[0][:50] if cell), "")
    zone = re.fullmatch(r"(?:19[7-9]|20\d)\d-\d\d-\d\d[T ][\d:.]+(Z|[-+]\d\d:?\d\d|)", lead)
    if zone is None:
        return None
    stamps = []
    for cells in columns:
        if zone[1]:
            if not all(cell.endswith(zone[1]) for cell in cells if cell):
                return None
            cells = [cell[: -len(zone[1])] for cell in cells]
        filled = list(filter(None, cells))
        if filled and (min(map(len, filled)) < 16 or min(filled) < "1971" or max(filled) > "2099"):
            return None
        with warnings.catch_warnings(action="error"):
            try:
                stamps.append(np.array(cells, dtype="datetime64[ns]"))
            except (ValueError, OverflowError, Warning):
                return None
    origin = np.datetime64(lead[:10], "s")
    return [(one - origin) / np.timedelta64(1, "s") for one in stamps], int(origin.astype(int)), bool(zone[1])


def split_stamps(table: DataTable, column: int, cells: Sequence[str]) -> _Written:
    found = _Written([""] * len(cells), np.full(len(cells), math.nan), [""] * len(cells))
    is_zone, shared = cache(zones.is_zone), dict[str, str]()
    for row, cell in enumerate(cells):
        if is_blank(cell := cell.strip()[:100]):
            continue
        stamp = _STAMP.fullmatch(cell)
        date, hours, minutes, seconds, half, zone = stamp.groups("") if stamp else (cell, "0", "", "", "", "")
        if year := re.fullmatch(r"(.*?)\s*((?<![-+])\b(?:19|20)\d\d)", zone) if zone[-4:].isdigit() else None:
            date, zone = f"{date} {year[2]}", year[1]
        hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
        part = float(seconds.replace(",", ".").replace(":", ".") or 0)
        is_clock = hour <= (24 if date else 47) and int(minutes or 0) < 60 and part < 61
        if is_clock and (stamp or _DATED.search(cell)) and (not zone or is_zone(zone)):
            found.dates[row], found.zones[row] = (
                shared.setdefault(date, date.strip()),
                shared.setdefault(zone, zone),
            )
            found.seconds[row] = hour * 3600 + int(minutes or 0) * 60 + part
        else:
            _complain(table, column, row)
    return found


def _complain(table: DataTable, column: int, row: int) -> None:
    table.complain(
        row, f"{table.label(column)}: {quoted(table.columns[column][row].strip())} is not a date and time"
    )


def _on_their_days(
    table: DataTable,
    columns: Sequence[int],
    written: Sequence[_Written],
    is_dated: Sequence[bool],
    groups: Codes | None,
) -> list[Floats]:
    """Give each time its day: its own date, a column of dates, the date of its row, or else the order of the rows."""
    days, is_dated = _written_days(table, columns, written, is_dated), list(is_dated)
    _add_date_columns(table, columns, written, days, is_dated)
    lead = is_dated.index(True) if any(is_dated) else 0
    has_days = bool(np.isfinite(days[lead]).any())
    origin = int(days[lead][np.isfinite(days[lead])][0]) if has_days else 0
    days[0] = days[lead]
    walls = [(day - origin) * DAY + one.seconds for day, one in zip(days, written, strict=True)]
    if not has_days:
        walls[0] = clocks.across_midnight(table, written[0].seconds, groups)
    elif lead:
        walls[0] -= DAY * (walls[0] > walls[lead] + DAY / 2)
    midnight = walls[0] - written[0].seconds
    for index in range(1, len(walls)):
        if not is_dated[index]:
            walls[index] = clocks.after(walls[0], midnight + written[index].seconds)
    if not has_days and not any(any(one.zones) for one in written):
        return walls
    return zones.elapsed(table, walls, origin * DAY, [one.zones for one in written])


def _add_date_columns(
    table: DataTable,
    columns: Sequence[int],
    written: Sequence[_Written],
    days: list[Floats],
    is_dated: list[bool],
) -> None:
    """Enter in ``days`` and ``is_dated`` the clock times that have a column of dates."""
    for index, column in enumerate(columns):
        if is_dated[index]:
            continue
        date = own_date_column(table, column) if index or table.options.date is None else None
        if date is None and index == 0:
            date = date_column(table, True)
        if date is not None and not (index and table.roles.get(date)):
            days[index] = column_days(table, date, written[index].seconds if index else None)
            is_dated[index] = True


def _written_days(
    table: DataTable, columns: Sequence[int], written: Sequence[_Written], is_dated: Sequence[bool]
) -> list[Floats]:
    """The day of each cell that has its own date, and else NaN."""
    known = read_days(table, *(one.dates for one in written))
    days = [np.array([known.get(text, math.nan) for text in one.dates], float) for one in written]
    for column, one, day, dated in zip(columns, written, days, is_dated, strict=True):
        day[:] = day if dated else math.nan
        is_misdated = np.isnan(day) & ~np.isnan(one.seconds) & (dated | np.array(one.dates, bool))
        for row in np.flatnonzero(is_misdated).tolist():
            _complain(table, column, row)
        is_never = (day < _FIRST_DAY) | (day > _LAST_DAY)
        is_usual = any(_FIRST_DAY <= other <= _LAST_DAY for other in known.values())
        refuse_placeholders(table, column, day, is_never & (is_usual | (np.abs(day) > 700_000)))
    return days
