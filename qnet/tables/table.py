"""A table as columns of text that know their lines."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

from qnet.model import limits
from qnet.model.errors import ModelError, Place, Problem, refusal
from qnet.model.text import counted, quoted, suggestion
from qnet.model.unit_words import TIME_WORDS

MISSING = frozenset({"", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "\\n"})

_VALUE = re.compile(
    r"[-+(]?[$]?[.,]?\d[\d.,_' \u00a0\u202f]*(?:e[-+]?\d+)?\s*(?:[^\W\d]{0,12}\s*(?:/.*)?|%)"
    r"|.*\d:\d\d.*|(?:\d+[a-z]+){2,}|pt[\d.hms]+",
    re.I,
)
_WITH_UNIT = re.compile(r"(.*?)\s*(?:[(\[]\s*(?:in\s+)?([^()\[\]]+?)\s*[)\]]|[_ -](?:in[_ ])?([^\W\d_]+))")


@dataclass
class DataTable:
    """The cells of a data file, as columns of text.

    ``names`` is empty without a header. Rows that cannot be used are noted in ``faults``, by line.
    """

    source: str
    names: list[str]
    header_line: int
    columns: list[list[str]]
    lines: list[int]
    delimiter: str = ""
    faults: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def label(self, column: int) -> str:
        return self.names[column] if self.names and self.names[column] else f"column {column + 1}"

    def find(self, words: Sequence[str]) -> int | None:
        """The column with the first of these names, in any case and with or without a unit."""
        whole, bare = (
            [plain(name) for name in self.names],
            [plain(split_unit(name)[0]) for name in self.names],
        )
        for word in words:
            for known in (self.names, whole, bare):
                wanted = word if known is self.names else plain(word)
                if known.count(wanted) > 1:
                    raise refusal(
                        Place(self.source, self.header_line),
                        f"two columns are named {quoted(word)}; rename one",
                    )
                if wanted in known:
                    return known.index(wanted)
        return None

    def named(self, name: str) -> int:
        """The column that a user has named, or counted from 1."""
        if (column := self.find([name])) is not None:
            return column
        if name.isdecimal() and 1 <= int(name[:9]) <= len(self.columns):
            return int(name) - 1
        remedy = (
            suggestion(name, self.names)
            if self.names
            else f"there is no header, so count from 1 to {len(self.columns)}"
        )
        raise refusal(Place(self.source, self.header_line), f"there is no column {quoted(name)}; {remedy}")

    def complain(self, row: int, message: str) -> None:
        self.faults.setdefault(self.lines[row], message)

    def finish(self, skips: bool = False, flag: str = "") -> None:
        """Raise an error for the bad rows or, with ``skips``, note that they were skipped."""
        lines = sorted(self.faults)
        if skips:
            shown = [f"{self.source}:{line}: skipped: {self.faults[line]}" for line in lines[:10]]
            self.notes += shown + (
                [f"{counted(len(lines) - 10, 'more bad row')} skipped."] if len(lines) > 10 else []
            )
        elif lines:
            remedy = f"; mend the row{f', or pass {flag}' if flag else ''}"
            problems = [Problem(Place(self.source, line), self.faults[line] + remedy) for line in lines[:20]]
            more = [Problem(Place(self.source), f"and {counted(len(lines) - 20, 'more bad row')}")]
            raise ModelError(problems + more * (len(lines) > 20))


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def split_unit(name: str) -> tuple[str, str]:
    """Split a column's name from its unit, as in ``latency_ms``, ``latencyMs`` or ``Load (calls/h)``."""
    if found := _WITH_UNIT.fullmatch(
        re.sub(r"(?<=[a-z])(?=(?:Ms|Millis|Seconds|Secs?|Us|Ns)$)", "_", name[:300])
    ):
        word = (found[3] or "").lower()
        word = {"millis": "ms", "micros": "us", "nanos": "ns"}.get(word, word)
        if found[2] or word in TIME_WORDS:
            return found[1], found[2] or word
    return name, ""


def check_size(source: str, columns: int, rows: int) -> None:
    if columns > limits.COLUMNS or columns * rows > limits.CELLS:
        most = f"{limits.COLUMNS:,} columns and {limits.CELLS:,} cells"
        raise refusal(source, f"this table is over the limit of {most}; keep the columns that matter")


def pieces(text: str, start: int = 0) -> Iterator[str]:
    """Split text into pieces of whole lines, small enough to stay in the processor's cache."""
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield text[start:end]
        start = end


def lines_of(text: str) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, pieces(text)))


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell.strip()[:100]) or re.match(r"\s*\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}", cell))
