"""Small pieces of wording that every layer's messages share."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import groupby, islice

_UNPRINTABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_MOST_CANDIDATES = 2000

CURLY_QUOTES = "“”„‟«»‘’‚‛"
CURLY_FAULT = 'curly quotes, as a word processor types them, do not quote; use straight ones ("), or none'


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal or break XML."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def quoted(text: str) -> str:
    """A user's text inside a message, cut short if it is long."""
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def listed(words: Sequence[str], joiner: str = "and", most: int = 6) -> str:
    """``a, b and c``, with a count in place of the end of a long list."""
    shown = list(words) if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return f"{', '.join(shown[:-1])} {joiner} {shown[-1]}" if len(shown) > 1 else "".join(shown)


def counted(count: float, noun: str) -> str:
    """``1 server``, ``2 servers``."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def some_periods(names: Sequence[str], most: int = 6) -> str:
    """``period a``, ``periods a and b``."""
    return f"period{'' if len(names) == 1 else 's'} {listed(names, most=most)}"


def stretches(periods: Iterable[tuple[str, bool]]) -> list[str]:
    """The names that are marked true, with three or more in a row as ``09:00 to 10:30``."""
    runs = ([name for name, _ in run] for is_marked, run in groupby(periods, lambda one: one[1]) if is_marked)
    return [text for run in runs for text in (run if len(run) < 3 else [f"{run[0]} to {run[-1]}"])]


def clock_time(seconds: float, has_seconds: bool) -> str:
    """The time of day, so long after a midnight."""
    minutes, second = divmod(round(seconds) % 86_400, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{second:02}" if has_seconds else "")


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word most like ``word``, if any is close."""
    import difflib

    folded = {name.lower(): name for name in islice(known, _MOST_CANDIDATES)}
    word = word[:100].lower()
    swapped = [name for name in folded if len(name) == len(word) <= 4 and sorted(name) == sorted(word)]
    close = swapped or difflib.get_close_matches(word, folded, n=1, cutoff=cutoff)
    return folded[word if word in folded else close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or else the choices."""
    names = list(islice(known, _MOST_CANDIDATES))
    if close := nearest(word, names):
        return f"did you mean {quoted(close)}?"
    return f"use {listed(names, 'or', most=16)}" if names else "none is defined"
