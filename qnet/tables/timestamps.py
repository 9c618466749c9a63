"""The timestamps in a table's columns: dates and times in any usual format, epoch numbers, or a bare clock."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache

import numpy as np

from qnet.model.errors import Place, refusal
from qnet.model.text import quoted
from qnet.model.units import SECONDS
from qnet.tables.cells import Floats, Spelling, Times, column_unit, read_durations
from qnet.tables.table import MISSING, DataTable

_DATED = re.compile(
    r"\d{1,4}[-/]\d{1,2}[-/]\d{1,4}|\d\d?\.\d\d?\.\d{2,4}(?![\d,])|\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|\d{8}T\d|\d\s*[ap]m\b",
    re.I,
)
_STAMP = re.compile(
    r"\[?(.*?)(?:^|[\sT_:,]+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([AaPp])\.?[Mm]\b\.?)?\s*(.*?)\]?"
)
_NUMERIC_DATE = re.compile(r"(?:[^\W\d]+,?\s+)?(\d\d?)([-/.])(\d\d?)\2\d{2,4}\.?")
_OFFSET = re.compile(
    r"(?:UTC|GMT|Z)?\s*(?:([-+−])(\d\d?):?(\d\d)?)?(?:\s*[(\[]?[A-Za-z_/]+[)\]]?(?<=\D))?", re.I
)
_ZONES = {
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "WET": 0,
    "WEST": 1,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# A number from a hundred million up is a count since 1970, and its size gives its unit.
_EPOCHS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"), (1e8, "s"))
_EPOCH = datetime(1970, 1, 1)


def read_timestamps(table: DataTable, columns: Sequence[int], spelling: Spelling) -> list[Times]:
    """Parse columns of timestamps as times from one shared, arbitrary origin."""
    firsts = [
        cell
        for column in columns
        for cell in table.columns[column][:50]
        if cell.strip().lower() not in MISSING
    ]
    if sum(bool(_DATED.search(cell[:100])) for cell in firsts) > len(firsts) / 2:
        found = (not spelling.timezone and _iso(table, columns)) or _Dates(table, columns, spelling).read()
        return [Times(values, "s") for values in found]
    is_short_clock = firsts and all(re.fullmatch(r"\s*(?:[01]?\d|2[0-3]):\d\d\s*", cell) for cell in firsts)
    if is_short_clock and column_unit(table, columns[0], spelling.unit) is None:
        message = f"{quoted(firsts[0])} may be hours and minutes, or minutes and seconds; say --unit min or --unit s"
        raise refusal(Place(table.source, table.lines[0]), message)
    times = read_durations(table, columns, spelling)
    known = np.concatenate([one.values[~np.isnan(one.values)] for one in times])
    if (
        len(known)
        and not any(one.unit for one in times)
        and np.median(known) >= 1e8
        and np.ptp(np.quantile(known, [0.1, 0.9])) < 0.2 * np.median(known)
    ):
        unit, origin = (
            next(unit for least, unit in _EPOCHS if np.median(known) >= least),
            math.floor(known.min()),
        )
        return [Times((one.values - origin) * SECONDS[unit], "s") for one in times]
    if (
        len(known)
        and not any(one.unit for one in times)
        and known.min() > 36_500
        and np.ptp(known) < 400
        and known.max() < 60_000
    ):
        table.notes.append("These times may be a spreadsheet's day numbers; if so, add --unit d.")
    stated = next((one.unit for one in times if one.unit), None)
    return [Times(one.values if one.unit else one.values * SECONDS[stated or "s"], stated) for one in times]


def _iso(table: DataTable, columns: Sequence[int]) -> list[Floats] | None:
    """Parse ISO 8601 timestamps that are all in one zone, as a fast path."""
    lead = next((cell for cell in table.columns[columns[0]][:50] if cell), "")
    zone = re.fullmatch(r"(?:19[7-9]|2[01]\d)\d-\d\d-\d\d[T ][\d:.]+(Z|[-+]\d\d:?\d\d|)", lead)
    if zone is None:
        return None
    stamps = []
    for column in columns:
        cells = table.columns[column]
        if zone[1]:
            if not all(cell.endswith(zone[1]) for cell in cells if cell):
                return None
            cells = [cell[: -len(zone[1])] for cell in cells]
        with warnings.catch_warnings(action="error"):
            try:
                stamps.append(np.array(cells, dtype="datetime64[ns]"))
            except (ValueError, OverflowError, Warning):
                return None
        if min(map(len, filter(None, cells)), default=16) < 16:
            return None
    origin = np.datetime64(lead[:10], "ns")
    return [(one - origin) / np.timedelta64(1, "s") for one in stamps]


class _Dates:
    """Parses written dates and times, resolving their time zones and the order of day and month."""

    def __init__(self, table: DataTable, columns: Sequence[int], spelling: Spelling) -> None:
        self.table, self.columns, self.order = table, columns, spelling.date_order
        self.day, self.zone, self.offset = cache(self._day), cache(_zone), cache(self._offset)
        try:
            self.local = _zone(spelling.timezone) if spelling.timezone else None
        except ValueError:
            raise refusal(
                f"--timezone {spelling.timezone}", "unknown zone; write it as in Europe/Berlin, UTC or +01:00"
            ) from None
        self.zoned: dict[bool, int] = {}
        self.origin: int | None = None

    def read(self) -> list[Floats]:
        table = self.table
        self.order = self.order or self._order()
        found = []
        for column in self.columns:
            values = np.full(len(table.lines), math.nan)
            for row, cell in enumerate(table.columns[column]):
                try:
                    if (cell := cell.strip()[:100]).lower() not in MISSING:
                        values[row] = self._moment(cell, row)
                except (ValueError, OverflowError):
                    table.complain(row, f"{table.label(column)}: {quoted(cell)} is not a date and time")
            found.append(values)
        if len(self.zoned) > 1:
            message = "this time has no zone, where others have one; say which it is in, as in --timezone Europe/Berlin"
            raise refusal(Place(table.source, table.lines[self.zoned[False]]), message)
        return found

    def _order(self) -> str:
        """Infer the order of day and month. A day above 12 settles it; so do dots, and dates that are all alike."""
        dates: dict[tuple[int, int], tuple[int, str]] = {}
        for column in self.columns:
            starts = {
                cell.strip()[:16]: row for row, cell in reversed(list(enumerate(self.table.columns[column])))
            }
            for cell, row in starts.items():
                if date := _NUMERIC_DATE.match(cell.lstrip("[")):
                    if date[2] == "." or int(date[1]) > 12:
                        return "dmy"
                    dates.setdefault((int(date[1]), int(date[3])), (row, date[0]))
        if len(dates) > 1 and all(second <= 12 for _, second in dates):
            row, text = min(
                found
                for (first, second), found in dates.items()
                if first != second or all(a == b for a, b in dates)
            )
            message = (
                f"in {quoted(text)} either the day or the month may come first; say "
                "--date-order dmy or --date-order mdy"
            )
            raise refusal(Place(self.table.source, self.table.lines[row]), message)
        return "mdy"

    def _day(self, text: str) -> int:
        from dateutil import parser

        if not text:
            return 0
        numeric = _NUMERIC_DATE.fullmatch(text)
        is_day_first = bool(numeric) and self.order == "dmy"
        day = parser.parse(
            text,
            default=datetime(2000, 1, 1),
            dayfirst=is_day_first,
            yearfirst=self.order == "ymd",
            ignoretz=True,
        )
        if numeric and self.order != "ymd" and day.day != int(numeric[1 if is_day_first else 3]):
            raise ValueError(text)
        return int((day - _EPOCH).days) * 86400

    def _offset(self, zone: tzinfo, minutes: int) -> float:
        return (zone.utcoffset(_EPOCH + timedelta(minutes=minutes)) or timedelta()).total_seconds()

    def _moment(self, cell: str, row: int) -> float:
        cell = re.sub(r"^(\d{8})T(\d\d)(\d\d)(\d\d)", r"\1T\2:\3:\4", cell) if cell[8:9] == "T" else cell
        stamp = _STAMP.fullmatch(cell)
        date, hours, minutes, seconds, half, zone = (
            stamp.groups() if stamp else (cell, "0", "0", None, None, "")
        )
        if year := re.fullmatch(r"(.*?)\s*((?<![-+])\b(?:19|20)\d\d)", zone) if zone[-4:].isdigit() else None:
            date, zone = f"{date} {year[2]}", year[1]
        hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
        part = float((seconds or "0").replace(",", "."))
        if hour > 24 or int(minutes) > 59 or part >= 61 or not (stamp or _DATED.search(cell)):
            raise ValueError(cell)
        whole = self.day(date.strip()) + hour * 3600 + int(minutes) * 60
        where = self.zone(zone) if zone else self.local
        self.zoned.setdefault(where is not None, row)
        self.origin = whole if self.origin is None else self.origin
        return whole - self.origin - (self.offset(where, whole // 60) if where else 0.0) + part


def _zone(text: str) -> tzinfo:
    if text.upper() in _ZONES:
        return timezone(timedelta(hours=_ZONES[text.upper()]))
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if (offset := _OFFSET.fullmatch(text)) and offset[1]:
        return timezone(
            (1 if offset[1] == "+" else -1) * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        )
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(text.strip("[]"))
    except (KeyError, OSError):
        raise ValueError(text) from None
