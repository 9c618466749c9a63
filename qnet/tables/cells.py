"""The numbers and durations in a table's columns."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qnet.model.errors import Place, refusal
from qnet.model.text import quoted
from qnet.model.unit_words import TIME_WORDS, unknown_unit
from qnet.model.units import SECONDS
from qnet.tables.options import DECIMAL_MARKS
from qnet.tables.table import DataTable, first_cells, is_blank, split_unit

Floats = np.ndarray[Any, np.dtype[np.float64]]
Codes = np.ndarray[Any, np.dtype[Any]]
Amount = TypeVar("Amount", float, Floats)

NUMBER = re.compile(r"(?:\d+(?:['_ \u00a0\u202f]\d{3}(?!\d))*(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?")
# The minus sign, and the full-width forms of East Asian keyboards.
_PLAIN_SIGNS = {ord("−"): "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_AMOUNT = re.compile(r"[-+]?(?:\d{1,3}(?:[.,]\d{3})+|\d+)(?:[.,]\d+)?\s?%?")
_CLOCK = re.compile(r"(?:(\d+):(?=\d))?(\d*):([0-5]\d(?:[.,]\d+)?)")
_DAYS_AND_CLOCK = re.compile(r"(\d{1,9})(?: ?d(?:ays?)?,? |\.)(\d\d?:\d\d:\d\d(?:\.\d+)?)")
# A header such as "AHT (mm:ss)" gives the unit of a clock's last part.
_CLOCK_FORMATS = {"mm:ss": "s", "m:ss": "s", "min:sec": "s", "hh:mm": "min", "h:mm": "min"}
_PART = re.compile(rf"({NUMBER.pattern})\s*([^\W\d]*)\.?\s*")


class Times(NamedTuple):
    """A column of times: in seconds where a ``unit`` is known, else as written. A blank or bad cell is NaN."""

    values: Floats
    unit: str | None


def time_unit(word: str, place: Place | str) -> str:
    if word.strip().lower() not in TIME_WORDS:
        raise refusal(place, unknown_unit(word))
    return TIME_WORDS[word.strip().lower()]


def decimal_mark(table: DataTable, columns: Sequence[int]) -> str:
    """Whether these columns write one and a half with a point or with a comma.

    Only a number such as ``1,234`` or ``1.200`` leaves that open, and any other column of numbers may settle it.
    """
    options = table.options
    if options.decimal is not None:
        if (stated := options.decimal.strip().lower()) not in DECIMAL_MARKS:
            raise refusal(
                options.spelled("decimal", options.decimal), "this is no decimal mark; write point or comma"
            )
        return DECIMAL_MARKS[stated]
    doubts: dict[str, tuple[int, int, str]] = {}
    mark = next(filter(None, (_shown_mark(table, column, doubts) for column in columns)), None)
    if mark is None and doubts:
        others = (
            column
            for column, cells in enumerate(table.columns)
            if column not in columns and all(_AMOUNT.fullmatch(cell.strip()) for cell in cells[:200] if cell)
        )
        mark = next(filter(None, (_shown_mark(table, column, {}) for column in others)), None)
        # A point in another column is no proof against a comma here, and a model's samples were never read by it.
        mark = (
            None if options.is_lenient or (mark == "." and "," in doubts and table.delimiter == ";") else mark
        )
    mark = mark or _likelier_mark(table, doubts)
    table.traits += (
        ["decimal comma"] if mark == "," else ["commas between thousands"] if "," in doubts else []
    )
    return mark


def _shown_mark(table: DataTable, column: int, doubts: dict[str, tuple[int, int, str]]) -> str | None:
    """The decimal mark of the column's first number that shows it. Those that do not are entered in ``doubts``."""
    cells = table.columns[column]
    for start in range(0, len(cells), 1000):
        joined = "".join(cells[start : start + 1000])
        for row in range(start, min(start + 1000, len(cells))) if "." in joined or "," in joined else ():
            for number in NUMBER.findall(cells[row][:200]):
                marks = re.findall("[.,]", number)
                if len(set(marks)) > 1 or (len(marks) == 1 and not _GROUPED.fullmatch(number)):
                    return str(marks[-1])
                if len(marks) > 1:
                    return "." if marks[0] == "," else ","
                if marks:
                    doubts.setdefault(marks[0], (column, row, number))
    return None


def _likelier_mark(table: DataTable, doubts: Mapping[str, tuple[int, int, str]]) -> str:
    """The mark where no number shows it: asked for if the file points both ways, and noted if it may."""
    options = table.options
    remedy = f"say {options.spelled('decimal', 'comma')} or {options.spelled('decimal', 'point')}"
    if "," in doubts:
        _, row, number = doubts[","]
        if table.delimiter != ";":
            raise refusal(
                table.place(row), f"the comma in {quoted(number)} may mark decimals or thousands; {remedy}"
            )
        return ","
    if "." in doubts and len(table.delimiter) == 1:
        column, row, number = doubts["."]
        # Beside 935, 1.200 is more likely the next thousand than a fraction.
        is_mixed = any(re.fullmatch(r"\s*[1-9]\d\d?\d?\s*", cell) for cell in table.columns[column][:10_000])
        doubt = f"the point in {quoted(number)} may mark decimals or thousands"
        if is_mixed and (table.delimiter == ";" or number.endswith("0")) and not options.is_lenient:
            raise refusal(table.place(row), f"{doubt}; {remedy}")
        if table.delimiter == ";" or (
            is_mixed and any(re.fullmatch(r"\d{3}", cell) for cell in table.columns[column])
        ):
            table.note(row, f"{doubt}, and is read as decimals; {remedy}.")
    return "."


def with_points(text: str, mark: str) -> str:
    """The text with each number in it written plainly."""

    def plainly(found: re.Match[str]) -> str:
        number, other = re.sub("['_ \u00a0\u202f]", "", found[0]), "," if mark == "." else "."
        if re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?", number):
            number = number.replace(other, "")
        return number.replace(",", ".")

    return NUMBER.sub(plainly, text.translate(_PLAIN_SIGNS))


def plain_floats(cells: Sequence[str]) -> Floats | None:
    """Parse a column of nothing but plain numbers and blanks, as a fast path."""
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
        return values if np.isfinite(values).all() else None
    except ValueError:
        if "" not in cells or (rest := plain_floats([cell for cell in cells if cell])) is None:
            return None
    values = np.full(len(cells), math.nan)
    values[np.fromiter(map(bool, cells), bool, len(cells))] = rest
    return values


def column_unit(table: DataTable, column: int) -> str | None:
    """The unit of the column's bare numbers: as the user states it, or as in its header."""
    if (stated := table.options.unit) is not None:
        return time_unit(stated, table.options.spelled("unit", stated))
    return header_unit(table, column)


def header_unit(table: DataTable, column: int) -> str | None:
    word = split_unit(table.label(column))[1].lower()
    return table.units.get(column) or TIME_WORDS.get(word) or _CLOCK_FORMATS.get(word)


def cell_unit(table: DataTable, column: int, cell: str) -> str | None:
    """The unit in which to parse a duration. Under a header in minutes, 3:00 is three minutes."""
    unit = column_unit(table, column)
    if unit == "min" and ":" in cell and table.options.unit is None:
        return _CLOCK_FORMATS.get(split_unit(table.label(column))[1].lower(), "s")
    return unit


def read_durations(table: DataTable, columns: Sequence[int]) -> list[Times]:
    mark, found = decimal_mark(table, columns), []
    for column in columns:
        unit = column_unit(table, column)
        values = None if mark == "," else plain_floats(table.cells(column))
        if values is None:
            found.append(_slowly(table, column, unit, mark))
        else:
            found.append(Times(_in_seconds(np.clip(values, -1e300, 1e300), unit), unit))
        first = "".join(first_cells(table.cells(column), 1))
        table.forms[column] = time_form(first, cell_unit(table, column, first))
    return found


def time_form(cell: str, unit: str | None) -> str:
    """How a cell is read as a time, for the account of its file."""
    if clock := _CLOCK.fullmatch(cell.strip()):
        return "as h:mm:ss" if clock[1] else "as h:mm" if unit in ("min", "h") else "as m:ss"
    if re.search(r"[^\W\d]\.?\s*$", cell):
        return "in its cells' units"
    return "with no unit" if unit is None else f"in {unit}"


def _slowly(table: DataTable, column: int, unit: str | None, mark: str) -> Times:
    clock_unit = cell_unit(table, column, "0:00")
    read: Callable[[str], tuple[float, str | None]] = cache(
        lambda cell: parse_duration(cell, mark, clock_unit if ":" in cell else unit)
    )
    values, units = np.full(len(table.lines), math.nan), dict[str | None, int]()
    for row, cell in enumerate(table.cells(column)):
        try:
            if not is_blank(cell):
                values[row], own = read(cell)
                if own or values[row]:
                    units.setdefault(own, row)
        except ValueError as error:
            table.complain(row, f"{table.label(column)}: {error}")
    if None in units and len(units) > 1:
        cell = table.columns[column][units[None]]
        message = (
            f"{quoted(cell)} has no unit, where others in its column have one; add "
            f"it, or give the unit of bare numbers with {table.options.spelled('unit')}"
        )
        raise refusal(table.place(units[None]), message)
    return Times(values, next(filter(None, units), unit))


def parse_duration(cell: str, mark: str, unit: str | None) -> tuple[float, str | None]:
    """Parse one cell as a duration, and give its unit. It is in seconds if it has one.

    ``12``, ``12 ms``, ``1m30s``, ``PT1.5S``, ``1:30`` (minutes and seconds), ``1:02:03.5`` or ``2 days 01:02:03``.
    """
    text = cell.strip().removeprefix("'")[:200]
    sign, text = -1 if text[:1] in "-−" else 1, text.lstrip("+-−")
    if days := _DAYS_AND_CLOCK.fullmatch(text):
        return sign * (int(days[1]) * SECONDS["d"] + parse_duration(days[2], mark, unit)[0]), "s"
    if clock := _CLOCK.fullmatch(text):
        seconds = float(clock[1] or 0) * 3600 + float(clock[2] or 0) * 60 + float(clock[3].replace(",", "."))
        return sign * seconds * (60 if clock[1] is None and unit in ("min", "h") else 1), "s"
    is_iso = text.upper().startswith("PT")
    text = with_points(text[2 * is_iso :], mark)
    parts = list(_PART.finditer(text))
    if (
        not parts
        or sum(len(part[0]) for part in parts) != len(text)
        or any(part[1].count(".") > 1 for part in parts)
    ):
        raise ValueError(f"{quoted(cell)} is not a time")
    total, own = 0.0, unit
    for part in parts:
        word = "min" if part[2].lower() == "m" and (is_iso or len(parts) > 1) else part[2].lower()
        if word and word not in TIME_WORDS:
            raise ValueError(unknown_unit(word).partition(";")[0])
        if not word and len(parts) > 1:
            raise ValueError(f"{quoted(cell)} is not a time")
        own = TIME_WORDS.get(word, unit)
        total += _in_seconds(float(part[1]), own)
    if not math.isfinite(total):
        raise ValueError(f"{quoted(cell)} is too large")
    return sign * total, own


def _in_seconds(value: Amount, unit: str | None) -> Amount:
    """Convert a value to seconds.

    Dividing by 1000 gives the float nearest to the true value, where multiplying by 0.001 may not.
    """
    size = SECONDS[unit or "s"]
    return value * size if size >= 1 else value / round(1 / size)
