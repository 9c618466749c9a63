"""The numbers and durations in a table's columns."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from qnet.model.errors import Place, refusal
from qnet.model.text import quoted
from qnet.model.unit_words import TIME_WORDS, unknown_unit
from qnet.model.units import SECONDS
from qnet.tables.table import MISSING, DataTable, split_unit

Floats = np.ndarray[tuple[int], np.dtype[np.float64]]
Amount = TypeVar("Amount", float, Floats)

NUMBER = re.compile(r"(?:\d+(?:['_ \u00a0\u202f]\d{3}(?!\d))*(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)")
_PART = re.compile(rf"({NUMBER.pattern})\s*([^\W\d]*)\.?\s*")


class Spelling(NamedTuple):
    """The user's options for reading values whose format is ambiguous."""

    unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None


class Times(NamedTuple):
    """A column of times: in seconds where a ``unit`` is known, else as written. A blank or bad cell is NaN."""

    values: Floats
    unit: str | None


def time_unit(word: str, place: Place | str) -> str:
    if word.strip().lower() not in TIME_WORDS:
        raise refusal(place, unknown_unit(word))
    return TIME_WORDS[word.strip().lower()]


def decimal_mark(table: DataTable, columns: Sequence[int], stated: str | None = None) -> str:
    """Whether these columns write one and a half with a point or with a comma."""
    if stated is not None:
        return {"point": ".", "comma": ","}[stated]
    doubtful = None
    for column in columns:
        for row, cell in enumerate(table.columns[column]):
            for number in NUMBER.findall(cell) if "," in cell or "." in cell else ():
                marks = re.findall("[.,]", number)
                if len(set(marks)) > 1 or (len(marks) == 1 and not _GROUPED.fullmatch(number)):
                    return str(marks[-1])
                if len(marks) > 1:
                    return "." if marks[0] == "," else ","
                if marks == [","] and doubtful is None:
                    doubtful = row, number
    if doubtful is not None and table.delimiter != ";":
        row, number = doubtful
        message = (
            f"the comma in {quoted(number)} may mark decimals or thousands; say "
            "--decimal comma or --decimal point"
        )
        raise refusal(Place(table.source, table.lines[row]), message)
    return "." if doubtful is None else ","


def with_points(text: str, mark: str) -> str:
    """The text with each number in it written plainly."""

    def plainly(found: re.Match[str]) -> str:
        number, other = re.sub("['_ \u00a0\u202f]", "", found[0]), "," if mark == "." else "."
        if re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?", number):
            number = number.replace(other, "")
        return number.replace(",", ".")

    return NUMBER.sub(plainly, text.replace("−", "-"))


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


def column_unit(table: DataTable, column: int, stated: str | None) -> str | None:
    """The unit of the column's bare numbers: as stated, or as in its header."""
    own = TIME_WORDS.get(split_unit(table.label(column))[1].lower())
    return own if stated is None else time_unit(stated, f"--unit {stated}")


def read_durations(table: DataTable, columns: Sequence[int], spelling: Spelling) -> list[Times]:
    quick = [
        None if spelling.decimal == "comma" else plain_floats(table.columns[column]) for column in columns
    ]
    mark = (
        "." if all(values is not None for values in quick) else decimal_mark(table, columns, spelling.decimal)
    )
    found = []
    for column, values in zip(columns, quick, strict=True):
        unit = column_unit(table, column, spelling.unit)
        if values is None or mark == ",":
            found.append(_slowly(table, column, unit, mark))
        else:
            found.append(Times(_in_seconds(np.clip(values, -1e300, 1e300), unit), unit))
    return found


def _slowly(table: DataTable, column: int, unit: str | None, mark: str) -> Times:
    read: Callable[[str], tuple[float, str | None]] = cache(lambda cell: _duration(cell, mark, unit))
    values, units = np.full(len(table.lines), math.nan), dict[str | None, int]()
    for row, cell in enumerate(table.columns[column]):
        try:
            if cell.strip().lower() not in MISSING:
                values[row], own = read(cell)
                units.setdefault(own, row)
        except ValueError as error:
            table.complain(row, f"{table.label(column)}: {error}")
    if None in units and len(units) > 1:
        cell = table.columns[column][units[None]]
        message = (
            f"{quoted(cell)} has no unit, where others in its column have one; add "
            "it, or give the unit of bare numbers"
        )
        raise refusal(Place(table.source, table.lines[units[None]]), f"{message} with --unit")
    return Times(values, next(iter(units), unit))


def _duration(cell: str, mark: str, unit: str | None) -> tuple[float, str | None]:
    """Parse one cell as a duration.

    ``12``, ``12 ms``, ``1m30s``, ``PT1.5S``, ``1:30`` (minutes and seconds) or ``1:02:03.5``.
    """
    text = cell.strip().removeprefix("'")[:200]
    sign, text = -1 if text[:1] in "-−" else 1, text.lstrip("+-−")
    if clock := _CLOCK.fullmatch(text):
        seconds = float(clock[1] or 0) * 3600 + float(clock[2]) * 60 + float(clock[3].replace(",", "."))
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
