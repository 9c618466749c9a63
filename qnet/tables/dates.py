"""Written dates to days since 1970: the order of day, month and year, and years that are cut short or left out."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime

from qnet.model.errors import refusal
from qnet.model.text import listed, quoted
from qnet.tables.options import DATE_ORDERS
from qnet.tables.table import DataTable

MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"\b(?:{'|'.join(MONTH_NAMES)})[a-z]{{0,6}}\b"
_NUMERIC = re.compile(r"(?:[^\W\d]{2,9}\.?,?\s+)?(\d{1,4})([-/.]) ?(\d\d?)(?:\2 ?(\d{1,4}))?\.?")
_PACKED = re.compile(r"(\d\d|(?:19|20)\d\d)()(\d\d)(\d\d)")
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_LEAP_YEAR = 2000
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# The year, if there is one, the month and the day.
_Parts = tuple[int | None, int, int]


def is_date(cell: str) -> bool:
    """Whether a cell holds a date, with its year or a month's name, and nothing else."""
    numeric = _NUMERIC.fullmatch(cell := cell.strip()[:60])
    if numeric:
        return numeric[4] is not None
    return bool(re.search(MONTH, cell, re.I) and re.fullmatch(r"[\w\s,./-]*\d[\w\s,./-]*", cell))


def read_days(table: DataTable, *columns: Sequence[str]) -> dict[str, int]:
    """The day of each text in these columns that is a date."""
    texts = _first_rows(columns)
    numeric = {
        text: found for text in texts if (found := _NUMERIC.fullmatch(text) or _PACKED.fullmatch(text))
    }
    parts = _in_order(table, numeric, texts)
    counted = {text: int(text) for text in texts if text not in numeric and re.fullmatch(r"\d{1,5}", text)}
    for text in texts.keys() - numeric.keys() - counted.keys():
        if (written := _written(text, table.options.date_order)) is not None:
            parts[text] = written
    days = {text: _day(year, month, day) for text, (year, month, day) in parts.items() if year is not None}
    yearless = {text: (month, day) for text, (year, month, day) in parts.items() if year is None}
    days |= {text: count + (_SPREADSHEET_EPOCH if count > 20_000 else 0) for text, count in counted.items()}
    return days | _without_years(table, yearless, texts)


def _day(year: int, month: int, day: int) -> int:
    return date(year, month, day).toordinal() - _EPOCH


def _parts(found: re.Match[str], order: str) -> _Parts | None:
    """The date that these numbers make in this order, if they make one."""
    numbers = [number for number in (found[1], found[3], found[4]) if number is not None]
    order = "ymd" if len(numbers[0]) == 4 else order
    named = dict(zip(order if len(numbers) == 3 else order.replace("y", ""), numbers, strict=True))
    year = None if "y" not in named else int(named["y"])
    if year is not None and len(named["y"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        _day(_LEAP_YEAR if year is None else year, int(named["m"]), int(named["d"]))
    except ValueError:
        return None
    return None if len(named.get("y", "00")) % 2 else (year, int(named["m"]), int(named["d"]))


def _in_order(
    table: DataTable, numeric: Mapping[str, re.Match[str]], rows: Mapping[str, int]
) -> dict[str, _Parts]:
    """Read dates of numbers alone in the one order that suits them, or ask which it is."""
    stated = table.options.date_order
    readings = {
        order: {text: parts for text, found in numeric.items() if (parts := _parts(found, order))}
        for order in ([stated] if stated else DATE_ORDERS)
    }
    most = max(map(len, readings.values()))
    days = {
        order: [_day(year or _LEAP_YEAR, month, day) for year, month, day in reading.values()]
        for order, reading in readings.items()
        if len(reading) == most
    }
    if not most or all(len(found[1]) == 4 for found in numeric.values()):
        return readings[next(iter(days))]
    if any(found[2] == "." for found in numeric.values()) and len(days) > 1:
        days.pop("mdy", None)
    spans = {order: max(found) - min(found) for order, found in days.items()}
    # Days that follow each other would be years apart if taken for years.
    orders = [order for order, span in spans.items() if span < 360 or span < 10 * min(spans.values())]
    if len({tuple(day - days[order][0] for day in days[order]) for order in orders}) > 1:
        text = min(numeric, key=lambda text: (numeric[text][1] == numeric[text][3], rows[text]))
        first = "the day, the month or the year" if "ymd" in orders else "either the day or the month"
        choices = listed([table.options.spelled("date-order", order) for order in orders], "or")
        raise refusal(table.place(rows[text]), f"in {quoted(text)} {first} may come first; say {choices}")
    mark = next(iter(numeric.values()))[2]
    likeliest = {"/": "mdy", ".": "dmy"}.get(mark, "ymd")
    order = likeliest if likeliest in orders else orders[0]
    table.traits.append(_ORDER_NAMES[order])
    return readings[order]


def _written(text: str, order: str | None) -> _Parts | None:
    """A date with a month's name. Two readings with different defaults show what it leaves out."""
    from dateutil import parser

    try:
        first, second = (
            parser.parse(
                text, default=default, dayfirst=order != "ymd", yearfirst=order == "ymd", ignoretz=True
            )
            for default in (datetime(_LEAP_YEAR, 1, 1), datetime(_LEAP_YEAR + 4, 3, 1))
        )
    except (ValueError, ArithmeticError):
        return None
    if first.month != second.month or not re.search(MONTH, text, re.I):
        return None
    return first.year if first.year == second.year else None, first.month, first.day


def _without_years(
    table: DataTable, dates: Mapping[str, tuple[int, int]], rows: Mapping[str, int]
) -> dict[str, int]:
    """Place months and days in the shortest stretch that holds them all, over the new year if need be."""
    if not dates:
        return {}
    ordered = sorted(set(dates.values()))
    days = [_day(_LEAP_YEAR, *one) for one in ordered]
    gaps = [later - day for day, later in zip(days, [*days[1:], days[0] + 366], strict=True)]
    widest = max(reversed(range(len(gaps))), key=gaps.__getitem__)
    start = ordered[(widest + 1) % len(ordered)]
    if gaps[widest] < 30:
        start = dates[min(dates, key=rows.__getitem__)]
    february = _LEAP_YEAR if (2, 29) in ordered else _LEAP_YEAR + 1
    year = february - (start > (2, 29))
    found = {text: _day(year + (one < start), *one) for text, one in dates.items()}
    table.traits.append("dates with no year")
    if february != _LEAP_YEAR and min(found.values()) < _day(february, 3, 1) <= max(found.values()):
        table.notes.append("These dates have no year, so February is taken to have 28 days.")
    if table.options.timezone:
        table.notes.append("These dates have no year, so the days on which the clocks change are not known.")
    return found


def _first_rows(columns: Sequence[Sequence[str]]) -> dict[str, int]:
    return {
        text: row for column in reversed(columns) for row, text in reversed(list(enumerate(column))) if text
    }
