"""Wall-clock times to elapsed time: offsets, zone abbreviations, and both changes of daylight saving."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from qnet.model.errors import refusal
from qnet.model.text import counted, quoted
from qnet.tables.cells import Codes, Floats
from qnet.tables.table import DataTable

_EPOCH = datetime(1970, 1, 1)
_QUARTER, _HOUR = 900, 3600
_OFFSET = re.compile(r"(?:UTC|GMT|Z)?\s*([-+−])([01]?\d):?([0-5]\d)?(?:\s*[(\[]?[A-Za-z_/ ]+[)\]]?)?", re.I)
_ABBREVIATION = re.compile(r"[A-Z]{1,4}[TZK]")
_HOURS = {
    "Z": 0,
    "UT": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "IDT": 3,
    "MSK": 3,
    "SAST": 2,
    "HKT": 8,
    "SGT": 8,
    "JST": 9,
    "KST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "NST": -3.5,
    "NDT": -2.5,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
}
# These name several zones, and the other half of the year tells which.
_BY_PARTNER = {
    ("CST", "CDT"): -6,
    ("AST", "ADT"): -4,
    ("BST", "GMT"): 1,
    ("IST", "GMT"): 1,
    ("IST", "IDT"): 2,
}
_CHANGING_MONTHS = (3, 4, 9, 10, 11)


def is_zone(text: str) -> bool:
    return _zone(text) is not None or bool(_ABBREVIATION.fullmatch(text))


def elapsed(
    table: DataTable, walls: Sequence[Floats], origin: int, zones: Sequence[Sequence[str]] | None
) -> list[Floats]:
    """Convert wall-clock seconds since ``origin``, itself in seconds since 1970, to seconds that really passed.

    ``zones`` are what each cell says of its zone, if any does. The columns are in the order of events.
    """
    local = _stated_zone(table)
    known = [~np.isnan(wall) for wall in walls]
    texts = [np.array(column) for column in zones or ()]
    names = {
        str(name) for column, has in zip(texts, known, strict=False) for name in np.unique(column[has])
    } or {""}
    if names == {""} and local is None:
        _note_a_clock_change(table, walls, origin)
        return list(walls)
    if len(names) == 1 and _ABBREVIATION.fullmatch(min(names)):
        return list(walls)
    found = [wall.copy() for wall in walls]
    for name in sorted(names):
        places = [has & (texts[index] == name) if texts else has for index, has in enumerate(known)]
        zone = _named(name, names, local, origin) if name else local
        if zone is None:
            row = min(int(np.argmax(rows)) for rows in places if rows.any())
            fault = (
                f"{quoted(name)} may be one of several zones"
                if name
                else "this time has no zone, where others have one"
            )
            remedy = f"say which it is in, as in {table.options.spelled('timezone', 'Europe/Berlin')}"
            raise refusal(table.place(row), f"{fault}; {remedy}")
        for index, rows in enumerate(map(np.flatnonzero, places)):
            early, late = _candidates(walls[index][rows], origin, zone)
            _note_skipped_times(table, rows[late < early])
            if index:
                found[index][rows] = np.where(early < found[0][rows], np.maximum(early, late), early)
            else:
                found[index][rows] = _by_row_order(table, rows, early, late)
    table.traits += [f"in {table.options.timezone}"] if "" in names else []
    return found


def _stated_zone(table: DataTable) -> tzinfo | None:
    if not (text := table.options.timezone):
        return None
    if (zone := _region(text) or _zone(text)) is None:
        message = "unknown zone; write it as in Europe/Berlin, UTC or +01:00"
        raise refusal(table.options.spelled("timezone", text), message)
    return zone


def _region(text: str) -> tzinfo | None:
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(text.strip("[]"))
    except (KeyError, OSError, ValueError):
        return None


def _zone(text: str) -> tzinfo | None:
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()]))
    if offset := _OFFSET.fullmatch(text):
        return timezone(
            (1 if offset[1] == "+" else -1) * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        )
    return _region(text) if "/" in text else None


def _named(name: str, names: Collection[str], local: tzinfo | None, origin: int) -> tzinfo | None:
    """The zone that a cell names. The user's zone, or the file's other names, settle an abbreviation."""
    year = (_EPOCH + timedelta(seconds=origin)).year
    for moment in (datetime(year, month, 15, tzinfo=local or UTC) for month in (1, 7)):
        if moment.tzname() == name:
            return timezone(moment.utcoffset() or timedelta())
    hours = next(
        (hours for (own, other), hours in _BY_PARTNER.items() if own == name and other in names), None
    )
    return _zone(name) if hours is None else timezone(timedelta(hours=hours))


def _candidates(wall: Floats, origin: int, zone: tzinfo) -> tuple[Floats, Floats]:
    """Each time by the offset before a change of the clocks, and by the offset after it. Mostly the two are equal."""
    quarters, places = np.unique(wall // _QUARTER, return_inverse=True)
    moments = [_EPOCH + timedelta(seconds=origin + quarter * _QUARTER) for quarter in quarters.tolist()]
    early, late = (
        np.array(
            [(zone.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds() for moment in moments]
        )
        for fold in (0, 1)
    )
    return wall - early[places], wall - late[places]


def _by_row_order(table: DataTable, rows: Codes, early: Floats, late: Floats) -> Floats:
    """Place each time of the hour that autumn repeats in the pass that best follows the row before it."""
    repeated, found = np.flatnonzero(late > early).tolist(), early.copy()
    if not repeated:
        return found
    step = -1 if len(early) > 1 and np.sign(np.diff(early)).sum() < 0 else 1
    for at in repeated[::step]:
        before = found[at - step] if 0 <= at - step < len(found) else -math.inf
        # A log steps back a little where it is written on departure, but seldom far.
        if 3 * (before - early[at]) > late[at] - before:
            found[at] = late[at]
    later = int((found > early).sum())
    table.note(
        int(rows[repeated[0]]),
        f"the hour that is repeated when the clocks go back has {counted(len(repeated), 'time')}; by the order of "
        f"the rows, {later:,} of them {'is' if later == 1 else 'are'} taken to be in its second pass.",
    )
    return found


def _note_skipped_times(table: DataTable, rows: Codes) -> None:
    if len(rows):
        table.note(
            int(rows[0]),
            f"this time is skipped when the clocks go forward in {table.options.timezone or 'its zone'}; "
            "the file may be in another zone.",
        )


def _note_a_clock_change(table: DataTable, walls: Sequence[Floats], origin: int) -> None:
    """Warn of a jump of about an hour, from row to row or within a row, early on a Sunday in spring or autumn."""
    first, last = walls[0], walls[-1]
    for befores, afters, shift in ((first[:-1], first[1:], 1), (first, last, 0)):
        for row in _jumps(afters - befores):
            moment = _EPOCH + timedelta(seconds=origin + float(min(befores[row], afters[row])))
            if moment.weekday() == calendar.SUNDAY and moment.month in _CHANGING_MONTHS and moment.hour < 3:
                option = table.options.spelled("timezone", "Europe/Berlin")
                table.note(
                    row + shift, f"the clocks may have changed here; if so, name their zone, as in {option}."
                )
                return


def _jumps(steps: Floats) -> list[int]:
    """The steps of about an hour that go against the others, or are far longer."""
    rows = np.flatnonzero((np.abs(steps) > _HOUR / 3) & (np.abs(steps) < 2 * _HOUR))[:100_000]
    usual = float(np.nanmedian(steps)) if len(rows) else 0.0
    is_long = (np.abs(steps[rows]) >= _HOUR) & (3 * abs(usual) <= _HOUR)
    return list(rows[(steps[rows] * usual < 0) | is_long].tolist())
