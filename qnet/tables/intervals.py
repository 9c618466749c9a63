"""Rows that follow each other by the clock, such as a day's half hours: their names, start and lengths."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from qnet.model.errors import ModelError, Problem, refusal
from qnet.model.text import clock_time, quoted
from qnet.tables import zones
from qnet.tables.clocks import DAY
from qnet.tables.date_columns import WEEKDAYS, column_days, date_column
from qnet.tables.dates import is_date, read_days
from qnet.tables.table import DataTable, first_cells, plain, split_unit
from qnet.tables.timestamps import split_stamps

_CLOCK = r"\d\d?(?::\d\d){1,2}(?:[.,]\d+)?(?:\s*[ap]\.?m\b\.?)?|\d\d?\s*[ap]\.?m\b\.?"
_HAS_CLOCK = re.compile(rf"(?<![\d.:])(?:{_CLOCK})", re.I)
_RANGE = re.compile(rf"((?:.*[\sT])?(?:{_CLOCK})|\d\d?(?=.*m))\s*(?:[-–—~]|\bto\b)\s*({_CLOCK})", re.I)
_OFFSET = re.compile(r".*(?:T\d\d:\d\d|\d:\d\d:\d\d(?:\.\d+)?) ?-\d\d:\d\d")
_HALF = re.compile(r"[ap]\.?m\.?$", re.I)
_START = re.compile(r"(?:interval|period|slot|shift)?(?:start|begin|from|hour|halfhour)?(?:time|timeofday)?")
_END = re.compile(r"(?:interval|period|slot|shift|hour|halfhour|time)?(?:end|ends|ending|to|until)(?:time)?")
_MOST_FAULTS = 10


class Intervals(NamedTuple):
    """``clock`` is the time of day at the first row's start. It and the lengths are in seconds."""

    names: list[str]
    clock: float
    lengths: list[float | None]


class ClockColumns(NamedTuple):
    """The column of each row's start or of its whole range, and that of its end. One of them may be None."""

    start: int | None
    end: int | None


def clock_columns(table: DataTable, free: Collection[int]) -> ClockColumns | None:
    """The columns among ``free`` that say when each row is. Bare times count only first, or under a fitting header."""
    start = end = None
    for column in free:
        cells, header = first_cells(table.columns[column]), plain(split_unit(table.label(column))[0])
        # A workbook shows midnight as its date alone.
        timed = sum(bool(_HAS_CLOCK.search(cell)) for cell in cells)
        if not timed or timed + sum(map(is_date, cells)) <= len(cells) / 2:
            continue
        is_first = column == 0 or (column == 1 and 0 in free)
        if _END.fullmatch(header):
            end = column if end is None else end
        elif start is None or _is_midnights(table, start):
            is_plain = any(re.fullmatch(r"[\d:.,]+", cell) for cell in cells)
            start = column if is_first or _START.fullmatch(header) or not is_plain else start
    if start is None and end is None and 0 in free:
        dates = [cell.strip() for cell in table.columns[0]]
        start = 0 if len(set(dates)) == len(dates) > 1 and all(map(is_date, dates)) else None
    return None if start is None and end is None else ClockColumns(start, end)


def _is_midnights(table: DataTable, column: int) -> bool:
    """Whether a column holds dates, with the time 00:00 that a database gives them."""
    return all(re.search(r"\d[ T]0?0:00(?::00)?$", cell) for cell in first_cells(table.columns[column]))


def read_intervals(
    table: DataTable, columns: ClockColumns, free: Collection[int], stated: Sequence[float | None]
) -> Intervals:
    """``stated`` holds the length of each row that has one in another column. The others' come from the clock."""
    column = columns.end if columns.start is None else columns.start
    assert column is not None
    table.roles[column] = "the periods' ends" if columns.start is None else "periods"
    cells, tails = _split_ranges([cell.strip()[:100] for cell in table.columns[column]])
    if columns.start is not None and columns.end is not None:
        table.roles[columns.end] = "their ends"
        tails = [cell.strip() for cell in table.columns[columns.end]]
    written = split_stamps(table, column, cells)
    ends = split_stamps(table, column if columns.end is None else columns.end, tails).seconds.tolist()
    for row in np.flatnonzero(np.isnan(written.seconds)).tolist():
        table.complain(row, f"{table.label(column)} has no clock time")
    days, dates = _days(table, column, free, written.dates)
    if faulty := [line for line in table.lines if line in table.faults]:
        remedy = "write it as in 09:30, 9:30 AM or 09:30-10:00"
        places = (table.place()._replace(line=line) for line in faulty[:_MOST_FAULTS])
        raise ModelError(Problem(place, f"{table.faults[place.line]}; {remedy}") for place in places)
    seconds = written.seconds.tolist()
    if days is None:
        steps = [(later - time) % DAY for time, later in pairwise(seconds)]
    else:
        walls = (np.array(days) - days[0]) * DAY + written.seconds
        steps = np.diff(zones.elapsed(table, [walls], int(days[0]) * DAY, [written.zones])[0]).tolist()
    spans = _spans(seconds, ends, steps)
    known = [own if span is None else span for own, span in zip(stated, spans, strict=True)]
    for row, (own, span) in enumerate(zip(stated, spans, strict=True)):
        if own is not None and span is not None and not _is_same(own, span):
            cause = f"the clock times make this period {shown_length(span)}, and 'for' {shown_length(own)}"
            raise refusal(table.place(row), f"{cause}; mend one, or remove the column 'for'")
    if days is None:
        # A clock that steps back has passed midnight only if that makes a likely length.
        pairs = zip(steps, pairwise(seconds), known, strict=False)
        steps = [
            step - DAY if later < time and step > DAY / 2 and not (own and _is_same(own, step)) else step
            for step, (time, later), own in pairs
        ]
    are_ends = columns.start is None
    lengths = _lengths(table, cells, steps, known, are_ends)
    starts = (
        [time - (length or 0) for time, length in zip(seconds, lengths, strict=True)] if are_ends else seconds
    )
    return Intervals(_names(starts, lengths, [] if are_ends else dates, cells), starts[0] % DAY, lengths)


def _split_ranges(cells: list[str]) -> tuple[list[str], list[str]]:
    """The two ends of each cell such as 09:00-09:30. The second is blank where a cell has one time."""
    heads, tails = [], []
    for cell in cells:
        found = None if _OFFSET.fullmatch(cell) else _RANGE.fullmatch(cell)
        head, tail = found.groups() if found else (cell, "")
        if (half := _HALF.search(tail)) and not _HALF.search(head):
            # In 11:30-12:00 PM the start is still in the morning.
            first, last = (int(re.findall(r"(?<![\d:])\d+", one)[-1]) % 12 for one in (head, tail))
            head += " am" if (half[0][0] in "Aa") == (first <= last) else " pm"
        heads.append(head)
        tails.append(tail)
    return heads, tails


def _days(
    table: DataTable, column: int, free: Collection[int], dates: list[str]
) -> tuple[list[float] | None, list[str]]:
    """The day of each row, if the table says, and its date as written."""
    # A workbook gives a time from midnight on, and no other, a date at the start of its calendar.
    dates = ["" if re.fullmatch(r"1899-12-3\d|190[04]-01-0\d", date) else date for date in dates]
    if not any(dates):
        own = date_column(table, True)
        if own is None or (own not in free and table.options.date is None):
            return None, dates
        return column_days(table, own).tolist(), [
            cell.strip().removesuffix(" 00:00:00") for cell in table.columns[own]
        ]
    texts = [date.lower().rstrip(".").removeprefix("day ") for date in dates]
    if all(text in WEEKDAYS for text in texts):
        steps = ((WEEKDAYS[later] - WEEKDAYS[text]) % 7 for text, later in pairwise(texts))
        return list(accumulate(steps, initial=0.0)), dates
    known = read_days(table, texts)
    for row in (row for row, text in enumerate(texts) if text not in known):
        table.complain(
            row, f"{table.label(column)}: {quoted(table.columns[column][row])} is not a date and time"
        )
    return [known.get(text, math.nan) for text in texts], dates


def _spans(starts: Sequence[float], ends: Sequence[float], steps: Sequence[float]) -> list[float | None]:
    """The length of each row that says when it ends. 09:00-09:29 is half an hour, if every row is written so."""
    spans = [
        None if math.isnan(end) else (end - start) % DAY or abs(end - start)
        for start, end in zip(starts, ends, strict=True)
    ]
    short = {round(step - span, 3) for span, step in zip(spans, steps, strict=False) if span is not None}
    last = short.pop() if short in ({1}, {60}) else 0
    return [None if span is None else span + last for span in spans]


def _lengths(
    table: DataTable,
    cells: Sequence[str],
    steps: Sequence[float],
    known: Sequence[float | None],
    are_ends: bool,
) -> list[float | None]:
    """The length of each row, once the rows are seen to follow each other with no gap."""
    counts = Counter(round(step, 3) for step in steps if step > 0)
    usual = min(counts, key=lambda step: (-counts[step], step), default=None)
    lengths = [usual if own is None else own for own in known]
    disorder, gaps = [], []
    for row, step in enumerate(steps, 1):
        place, length = table.place(row), lengths[row if are_ends else row - 1]
        this, before = quoted(cells[row]), quoted(cells[row - 1])
        if step == 0:
            message = f"{this} stands twice, which makes a period of no length; keep one row for each time"
            disorder.append(
                Problem(place, f"{message}, or choose rows with {table.options.spelled('where')}")
            )
        elif step < 0:
            remedy = "put the rows in order of time, with no gaps, and with dates if they span days"
            disorder.append(Problem(place, f"the clock runs back from {before} to {this}; {remedy}"))
        elif length and not _is_same(step, length):
            cause = (
                f"{this} is {shown_length(step)} after {before}, where a period lasts {shown_length(length)}"
            )
            remedy = (
                "a gap; add what is missing, with a load of 0 if nothing arrives"
                if step > length
                else "an overlap; mend the times"
            )
            if known[row - 1] is None:
                remedy += ", or give each row its length, as in 09:00-10:00 or in a column 'for'"
            gaps.append(Problem(place, f"{cause}, which leaves {remedy}"))
    if disorder or gaps:
        raise ModelError((disorder or gaps)[:_MOST_FAULTS])
    return lengths


def _is_same(length: float, other: float) -> bool:
    return math.isclose(length, other, rel_tol=1e-6, abs_tol=2e-3)


def shown_length(seconds: float) -> str:
    """``30 min``: a length in the longest unit of which it is a whole number."""
    units = (("d", DAY), ("h", 3600), ("min", 60))
    unit, size = next((pair for pair in units if seconds and round(seconds, 3) % pair[1] == 0), ("s", 1))
    return f"{seconds / size:.6g} {unit}"


def _names(
    starts: Sequence[float], lengths: Sequence[float | None], dates: Sequence[str], cells: Sequence[str]
) -> list[str]:
    """Each row's time of day, with its day where a time comes twice."""
    has_seconds = any(round(start) % 60 for start in starts)
    names = [clock_time(start, has_seconds) for start in starts]
    if len(set(names)) == len(names):
        return names
    if not any(map(_HAS_CLOCK.search, cells)):
        return list(cells)
    if not any(dates):
        times = accumulate((length or 0 for length in lengths[:-1]), initial=starts[0] % DAY)
        dates = [f"day {int(time // DAY) + 1}" for time in times]
    return [f"{date} {name}" for date, name in zip(dates, names, strict=True)]
