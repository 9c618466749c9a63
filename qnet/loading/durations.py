"""Times written in several parts: ``1h30m``, ``1 h 30 min``, ``PT2M55S`` and ``00:03:20``."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from qnet.model.text import quoted
from qnet.model.unit_words import TIME_WORDS
from qnet.model.units import SECONDS

# Any text that holds such a time matches this, and most other text does not.
POSSIBLE = re.compile(r"[0-9](?::|\s*[^\W\d]+\s*(?:and\s+)?)[0-9]|[Pp][Tt][0-9]")

_UNITS = {**TIME_WORDS, "m": "min"}
_PART = re.compile(r"(?:\s*and\s)?\s*([0-9]+(?:\.[0-9]+)?)\s*([^\W\d]+)")
_CLOCK = re.compile(r"([0-9]+(?::[0-9]+)+(?:\.[0-9]+)?)(?:\s*([^\W\d]+))?")
# In 5 h2s/day, the letters and digits before the slash name the jobs.
_PER_UNIT = re.compile(r"\w|\s*(?:/|per\s)\s*[^\W\d]")


class DurationError(ValueError):
    """The text is a time in parts, but an unclear one; the message gives the cause and the remedy."""


class Duration(NamedTuple):
    """The number and unit of each part, and the index in the text at which the last part ends."""

    parts: list[tuple[str, str]]
    end: int


def duration_at(text: str, start: int) -> Duration | None:
    """The time in parts that begins at ``start``, if there is one."""
    if clock := _CLOCK.match(text, start):
        return Duration(
            _clock_parts(clock[0], clock[1], _UNITS.get((clock[2] or "").lower(), clock[2])), clock.end()
        )
    is_iso = text[start : start + 2].upper() == "PT"
    parts, end = [], start + 2 if is_iso else start
    while (part := _PART.match(text, end)) and part[2].lower() in _UNITS:
        parts.append((part[1], _UNITS[part[2].lower()]))
        end = part.end()
    is_descending = all(SECONDS[left] > SECONDS[right] for (_, left), (_, right) in pairwise(parts))
    if len(parts) < (1 if is_iso else 2) or not is_descending or _PER_UNIT.match(text, end):
        return None
    return Duration(parts, end)


def unfinished_remedy(text: str) -> str | None:
    """What to write for ``1h30``, whose last part has no unit."""
    found = re.fullmatch(r"[0-9]+\s*([^\W\d]+)\s*[0-9]+", text)
    following = {"wk": "d", "d": "h", "h": "min", "min": "s"}.get(
        _UNITS.get(found[1].lower(), "") if found else ""
    )
    return following and f"the last part of {quoted(text)} has no unit; add it, as in {text}{following}"


def _clock_parts(typed: str, digits: str, unit: str | None) -> list[tuple[str, str]]:
    """Three fields are hours, minutes and seconds. Two need a unit, or a fraction of a second, to say which."""
    fields = digits.split(":")
    if len(fields) > 3 or not all(re.fullmatch(r"[0-5][0-9](?:\.[0-9]+)?", field) for field in fields[1:]):
        raise DurationError(
            f"{quoted(typed)} is not hours:minutes:seconds, with the last two from 00 to 59; "
            "write it as in 01:30:00 or 1h30m"
        )
    units: tuple[str, ...]
    if unit == "h" or (unit is None and len(fields) == 3):
        units = ("h", "min", "s")
    elif len(fields) == 2 and (unit == "min" or (unit is None and "." in digits)):
        units = ("min", "s")
    elif len(fields) == 3:
        raise DurationError(f"{quoted(digits)} is hours:minutes:seconds already; remove what follows it")
    else:
        first, second = (field.lstrip("0") or "0" for field in fields)
        raise DurationError(
            f"the clock time {quoted(typed)} could be minutes and seconds, or hours and minutes; "
            f"write {first}m{second}s or {first}h{second}m"
        )
    parts = list(zip(fields, units, strict=False))
    return [part for part in parts if float(part[0])] or parts[-1:]
