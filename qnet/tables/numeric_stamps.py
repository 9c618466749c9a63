"""Timestamps that are numbers: counts since 1970 or any other origin, and dates or clocks run together as digits."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from qnet.model.errors import refusal
from qnet.model.text import quoted
from qnet.model.units import SECONDS
from qnet.tables.cells import Codes, Floats, Times, column_unit, read_durations
from qnet.tables.clocks import DAY
from qnet.tables.date_columns import column_days, date_column
from qnet.tables.table import DataTable, first_cells

_COMPACT = re.compile(
    # A year of four digits before at least hours and minutes, or of two before seconds as well.
    r"\s*((?:19|20)\d\d(?=\d{4}(?:\D|\d{4}(?!\d)|\d{6}))|\d\d(?=\d{4}\D?\d{6}(?!\d)))"
    r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])[T_ -]?"
    r"([01]\d|2[0-3])([0-5]\d)(?:([0-5]\d)[.,]?(\d*))?(Z|\s?[-+]\d\d:?\d\d|)\s*"
)
_SINCE_1970 = re.compile(r"[12]\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?")
# A number from a hundred million up is a count since 1970, and its size gives its unit.
_EPOCHS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"), (1e8, "s"))


def written_out(table: DataTable, column: int) -> list[str]:
    """A column's cells, with such as 20260314090000 and the clock time 0930 in their usual spelling."""
    cells = table.cells(column)
    firsts = first_cells(cells, 200)
    if sum(bool(_COMPACT.fullmatch(cell)) for cell in firsts) > 0.9 * len(firsts):
        table.forms[column] = "as the digits of a date and time"
        return [
            cell if found is None else "{}-{}-{}T{}:{}:{:0>2}.{:0<1}{}".format(*found.groups(""))
            for cell, found in zip(cells, map(_COMPACT.fullmatch, cells), strict=True)
        ]
    if width := _clock_digits(table, column, firsts):
        table.forms[column] = f"as {'hhmmss'[:width]}"
        digits = [
            cell.strip().zfill(width).ljust(6, "0") if cell.strip().isdecimal() else "" for cell in cells
        ]
        return [
            f"{one[:2]}:{one[2:4]}:{one[4:]}" if one else cell
            for one, cell in zip(digits, cells, strict=True)
        ]
    return cells


def _clock_digits(table: DataTable, column: int, firsts: Sequence[str]) -> int:
    """4 or 6 if these are clock times such as 0930, and else 0.

    Plain counts have no zeros in front, and many of them do not all keep clear of 60 to 99.
    """
    width = (max(map(len, firsts), default=0) + 1) // 2 * 2
    are_valid = all(re.fullmatch(r"(?:[01]\d|2[0-4])(?:[0-5]\d){1,2}", cell.zfill(width)) for cell in firsts)
    if not are_valid or width not in (4, 6) or column_unit(table, column) is not None:
        return 0
    is_padded = any(re.fullmatch(r"0\d{3,}", cell) for cell in firsts) and {len(cell) for cell in firsts} == {
        width
    }
    is_sure = len({cell[-2:] for cell in firsts}) >= 25 and date_column(table, True) is not None
    if is_padded or is_sure:
        return width
    if len({cell[-2:] for cell in firsts}) >= 6 and len({cell[:-2] for cell in firsts}) > 2:
        message = (
            f"{table.shown(column)} is read as numbers; if {firsts[0]} is a clock time, give it a colon."
        )
        table.note(0, message)
    return 0


def read_counts(table: DataTable, columns: Sequence[int], has_durations: bool) -> list[Times]:
    """Counts since 1970, whose size gives their unit, or times since any other origin."""
    options = table.options
    firsts = first_cells(table.cells(columns[0]))
    is_epoch = all(_SINCE_1970.fullmatch(cell) or cell in ("0", "-1") for cell in firsts)
    table.options = options._replace(unit=None) if has_durations and is_epoch else options
    times = read_durations(table, columns)
    table.options = options
    known = np.concatenate([one.values[~np.isnan(one.values)] for one in times])
    stated = next((one.unit for one in times if one.unit), None)
    if not len(known):
        return times
    if stated is None:
        low, middle, high = np.quantile(known[:: len(known) // 10_000 + 1], [0.1, 0.5, 0.9])
        if middle >= 1e8 and (is_epoch or high - low < 0.2 * middle):
            unit = next(unit for least, unit in _EPOCHS if middle >= least)
            for column, one in zip(columns, times, strict=True):
                table.forms[column] = f"in {unit} since 1970"
                refuse_placeholders(table, column, one.values, one.values <= 0)
            return [Times((one.values - math.floor(middle)) * SECONDS[unit], "s") for one in times]
        if known.min() > 36_500 and np.ptp(known) < 400 and known.max() < 60_000:
            table.notes.append("These times may be a spreadsheet's day numbers; if so, add --unit d.")
    for column, one in zip(columns, times, strict=True):
        table.forms |= {column: f"in {stated}"} if stated and not one.unit else {}
    found = [Times(one.values if one.unit else one.values * SECONDS[stated or "s"], stated) for one in times]
    return (
        _from_midnight(table, found)
        if 0 <= known.min() <= np.nanmax(found[0].values, initial=0) <= DAY
        else found
    )


def _from_midnight(table: DataTable, times: list[Times]) -> list[Times]:
    """Add each row's day to times that count from its midnight: those that start again when the date changes."""
    if (column := date_column(table, table.options.date is not None)) is None:
        return times
    days = np.unique(table.columns[column], return_inverse=True)[1]
    lows, highs = np.full(days.max() + 1, np.inf), np.full(days.max() + 1, -np.inf)
    np.fmin.at(lows, days, times[0].values)
    np.fmax.at(highs, days, times[0].values)
    if table.options.date is None and (np.sort(lows)[1:] >= highs[np.argsort(lows)][:-1]).all():
        return times
    if times[0].unit is None:
        message = f"these times seem to count from the midnight of {table.shown(column)}; give their unit with --unit"
        raise refusal(table.place(), message)
    added = column_days(table, column) * DAY
    return [Times(one.values + added - np.nanmin(added, initial=1e15), "s") for one in times]


def refuse_placeholders(table: DataTable, column: int, values: Floats, is_never: Codes) -> None:
    for row in np.flatnonzero(is_never).tolist():
        cell = table.columns[column][row].strip()
        hint = f"if it means no value, say {table.options.spelled('missing', cell)}"
        table.complain(row, f"{table.label(column)}: {quoted(cell)} is far from all other times ({hint})")
        values[row] = math.nan
