"""The words that may follow a number."""

from __future__ import annotations

import re

from qnet.model.text import nearest, quoted

_LONG_NAMES = {
    "ns": "nsec nanosecond",
    "us": "µs μs usec µsec μsec microsecond",
    "ms": "msec millisecond",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "wk": "week",
}
TIME_WORDS = {
    spelling: unit
    for unit, names in _LONG_NAMES.items()
    for name in (unit, *names.split())
    for spelling in (name, name if len(name) < 3 and name not in ("hr", "wk") else f"{name}s")
}
RATE_WORDS = {
    "rps": "s",
    "qps": "s",
    "tps": "s",
    "pps": "s",
    "cps": "s",
    "iops": "s",
    "hz": "s",
    "rpm": "min",
}
# A small m could be milli, and a small g is no prefix.
PREFIXES = {"k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9"}

_CALENDAR = re.compile(r"mo|mth|(?:month|quarter|year|yr)s?|y|annum")
_DATA = re.compile(r"(?:[kmgtp]i?|kilo|mega|giga|tera)?(?:b|bits?|bytes?|octets?|bps|bd|baud)")
_MULTIPLIER = re.compile(r"[kmg]|[kmg](?:req|ops|pps|rps|qps)|bn|mio|dozen|(?:hundred|thousand|[mb]illion)s?")


def job_word_fault(word: str) -> str | None:
    """Why this word cannot simply name the jobs in ``120 WORD/s``."""
    if _DATA.fullmatch(word.lower()):
        return (
            f"{quoted(word)} makes this a data rate, and a queue counts jobs; "
            "divide by the packet size, as in 100e9 / (1500 * 8) / s"
        )
    if _MULTIPLIER.fullmatch(word.lower()):
        return (
            f"{quoted(word)} would only name the jobs, not multiply them; "
            "write it out, as in 2000/s, or put k or M straight after the number"
        )
    return None


def unknown_unit(word: str) -> str:
    if word == "M":
        return "'M' could be minutes or millions here; write min, or the number in full"
    if _CALENDAR.fullmatch(word.lower()):
        return f"the unit {quoted(word)} has no fixed length; write it in days, as in 30d or 100/365d"
    if word.lower() == "m":
        return "the unit 'm' could be minutes or milliseconds; write min or ms"
    if _DATA.fullmatch(word.lower()):
        return str(job_word_fault(word))
    close = nearest(word, [*TIME_WORDS, *RATE_WORDS])
    remedy = (
        f"did you mean {quoted(close)}?" if close else "use ns, us, ms, s, min, h, d or wk, as in 12ms or 5/s"
    )
    return f"unknown unit {quoted(word)}; {remedy}"
