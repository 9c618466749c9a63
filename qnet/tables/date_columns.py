"""The columns that give the day of clock times: dates, days of the week, or year, month and day apart."""

from __future__ import annotations

import math
import re
from functools import cache

import numpy as np

from qnet.model.errors import refusal
from qnet.model.text import listed, quoted
from qnet.tables.cells import Floats
from qnet.tables.dates import MONTH_NAMES, is_date, read_days
from qnet.tables.table import DataTable, first_cells, is_blank, plain

_DATE_NAMES = ("date", "day", "datum", "fecha", "data", "call_date", "arrival_date", "start_date")
_NO_DATE = "none"
_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = {str(number): name for number, name in enumerate(MONTH_NAMES, 1)}
WEEKDAYS = {spelling: number for number, name in enumerate(_WEEK) for spelling in (name, name[:3], name[:4])}


def date_column(table: DataTable, takes_numbers: bool) -> int | None:
    """The column that gives the day of clock times: the one named, or the one that holds dates alone.

    With ``takes_numbers``, a column headed date or day may also hold such as 990301, or the day's number, and
    any may hold days of the week.
    """
    if (stated := table.options.date) is not None:
        return None if stated.lower() == _NO_DATE and table.find([stated]) is None else table.named(stated)
    named = table.find_once(_DATE_NAMES)
    free = [column for column in range(len(table.columns)) if not table.roles.get(column)]
    found = [column for column in free if _holds_dates(table, column, takes_numbers and column == named)]
    if named in found:
        return named
    if len(found) > 1:
        names = listed([table.shown(column) for column in found], "or")
        option = table.options.spelled("date")
        raise refusal(
            table.place(), f"the day of the clock times could be in {names}; name one with {option}"
        )
    if not found and takes_numbers:
        found = [column for column in free if _holds_weekdays(table, column)]
    return next(iter(found), None)


def own_date_column(table: DataTable, column: int) -> int | None:
    """The dates that belong to one column of clock times by name, as end_date does to end_time."""
    stem = re.sub("time|zeit", "", plain(table.label(column)))
    for other in range(len(table.columns)):
        is_partner = other != column and re.sub("date|datum|day", "", plain(table.label(other))) == stem
        if stem and is_partner and _holds_dates(table, other, takes_numbers=True):
            return other
    return None


def _holds_dates(table: DataTable, column: int, takes_numbers: bool) -> bool:
    firsts = first_cells(table.columns[column][:1000])
    if takes_numbers and all(re.fullmatch(r"\d{1,6}|\d{8}", cell) for cell in firsts):
        return bool(firsts)
    return bool(firsts) and all(is_date(_without_midnight(cell)) for cell in firsts)


def _holds_weekdays(table: DataTable, column: int) -> bool:
    cells = table.columns[column]
    return all(cell.lower() in WEEKDAYS for cell in first_cells(cells[:1000]) or [""]) and len(set(cells)) > 1


def column_days(table: DataTable, column: int, clock: Floats | None = None) -> Floats:
    """The days in a column of dates alone. A row whose ``clock`` has no time needs none."""
    table.roles[column] = "day"
    if _holds_weekdays(table, column):
        days = _days_of_weeks(table, column)
    else:
        texts = _date_texts(table, column)
        known = read_days(table, texts)
        days = np.array([known.get(text, math.nan) for text in texts], float)
    is_needed = True if clock is None else ~np.isnan(clock)
    for row in np.flatnonzero(np.isnan(days) & is_needed).tolist():
        table.complain(row, f"{table.label(column)}: {quoted(table.columns[column][row])} is not a date")
    return days


def _days_of_weeks(table: DataTable, column: int) -> Floats:
    """Each change of the weekday is a step to the next such day, if the rows are in order. Else all are one week's."""
    days = np.array([WEEKDAYS.get(cell.strip().lower(), math.nan) for cell in table.columns[column]], float)
    rows = np.flatnonzero(~np.isnan(days))
    steps = np.diff(days[rows], prepend=days[rows[0]]) % len(_WEEK)
    # Rows in order pause for no more than a long weekend.
    if steps.max() <= 4:
        days[rows] = np.cumsum(steps)
    else:
        option = table.options.spelled("date", "COLUMN")
        table.note(
            None, f"all rows are taken as one week's. If they are of several, name their dates with {option}."
        )
    return days


def _date_texts(table: DataTable, column: int) -> list[str]:
    """A column's dates. A day of the month is joined with the month and the year in columns of their own."""
    bare = cache(_without_midnight)
    texts = ["" if is_blank(cell) else bare(cell) for cell in table.cells(column)]
    month, year = table.find_once(["month"]), table.find_once(["year"])
    if month is None or not all(text.isdecimal() and int(text[:9]) <= 31 for text in set(texts) - {""}):
        return texts
    table.roles[month] = "month"
    months = [_MONTHS.get(cell.strip().lstrip("0"), cell.strip()) for cell in table.columns[month]]
    years = [""] * len(texts)
    if year is not None:
        table.roles[year], years = "year", table.columns[year]
    return [" ".join(parts).strip() if parts[0] else "" for parts in zip(texts, months, years, strict=True)]


def _without_midnight(cell: str) -> str:
    """A date without the time 00:00 that a spreadsheet or a database gives it."""
    return re.sub(r"[ T](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? AM)$", "", cell.strip())
