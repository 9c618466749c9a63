"""A table as columns of text that know their lines."""

from __future__ import annotations

import io
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, filterfalse, islice

from qnet.model import limits
from qnet.model.errors import ModelError, Place, Problem, refusal
from qnet.model.text import counted, listed, quoted, suggestion
from qnet.model.unit_words import TIME_WORDS
from qnet.tables.options import ReadOptions

WORKBOOK, LOG_LINES = "workbook", "log"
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

    ``names`` is empty without a header. Rows that cannot be used are noted in ``faults``, by line, and
    doubts in ``notes``. Whoever reads a column enters it in ``roles``, so that ``account`` can tell the user.
    """

    source: str
    names: list[str]
    header_line: int
    columns: list[list[str]]
    lines: list[int]
    options: ReadOptions
    delimiter: str = ""
    """The character between cells, or else WORKBOOK or LOG_LINES. It is empty for JSON."""
    faults: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    traits: list[str] = field(default_factory=list)
    """What was found about the file as a whole, such as ``decimal comma``."""
    roles: dict[int, str] = field(default_factory=dict)
    """What each column that is used stands for."""
    forms: dict[int, str] = field(default_factory=dict)
    """How a column's values were read, such as ``in ms``."""
    units: dict[int, str] = field(default_factory=dict)
    """The units of columns that the file's format fixes."""
    filters: list[str] = field(default_factory=list)
    filtered: int = 0
    """How many rows the ``filters`` left out."""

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
                        self.place(),
                        f"two columns are named {quoted(word)}; rename one",
                    )
                if wanted in known:
                    return known.index(wanted)
        return None

    def find_once(self, words: Sequence[str]) -> int | None:
        """As ``find``, for a column that can be done without: a name that stands twice is passed over."""
        names = [plain(split_unit(name)[0]) for name in self.names]
        return next((names.index(word) for word in map(plain, words) if names.count(word) == 1), None)

    def named(self, name: str) -> int:
        """The column that a user has named, or counted from 1."""
        if (column := self.find([name])) is not None:
            return column
        if name.isdecimal() and 1 <= int(name[:9]) <= len(self.columns):
            return int(name) - 1
        remedy = (
            suggestion(name, filter(None, self.names))
            if any(self.names)
            else f"there is no header, so count from 1 to {len(self.columns)}"
        )
        raise refusal(self.place(), f"there is no column {quoted(name)}; {remedy}")

    def complain(self, row: int, message: str) -> None:
        self.faults.setdefault(self.lines[row], message)

    def place(self, row: int | None = None) -> Place:
        """Where a row is, or else the header."""
        return Place(self.source, self.header_line if row is None else self.lines[row])

    def note(self, row: int | None, message: str) -> None:
        self.notes.append(f"{self.source}:{self.place(row).line}: {message}")

    def cells(self, column: int) -> list[str]:
        """A column, with blanks for whatever the user has called missing."""
        if not (marks := {mark.strip().casefold() for mark in self.options.missing}):
            return self.columns[column]
        return ["" if cell.strip().casefold() in marks else cell for cell in self.columns[column]]

    def keep(self, is_kept: Sequence[bool]) -> None:
        self.columns = [list(compress(column, is_kept)) for column in self.columns]
        self.lines = list(compress(self.lines, is_kept))

    def account(self, span: str = "") -> str:
        """How the file was read: its rows, the columns used and their units, and what was left unused."""
        bad = sum(line in self.faults for line in self.lines) if self.faults else 0
        used, total = len(self.lines) - bad, len(self.lines) - bad + len(self.faults) + self.filtered
        rows = counted(used, "row") if used == total else f"{used:,} of {total:,} rows"
        traits = f" ({', '.join(dict.fromkeys(self.traits))})" if self.traits else ""
        where = f" where {' and '.join(self.filters)}" if self.filters else ""
        by_form: dict[str, list[str]] = {}
        own = [column for column, role in self.roles.items() if plain(role) == plain(self.label(column))]
        for column in dict.fromkeys([*own, *self.roles]):
            if role := self.roles[column]:
                by_form.setdefault(self.forms.get(column, ""), []).append(
                    self.shown(column) if column in own else f"{role} from {self.shown(column)}"
                )
        roles = "; ".join(
            f"{listed(uses, most=20)}{',' if form and len(uses) > 1 else ''} {form}".strip()
            for form, uses in by_form.items()
        )
        unused = [self.shown(column) for column in range(len(self.columns)) if column not in self.roles]
        text = (
            f"Read {rows} of {os.path.basename(self.source)}{traits}{where}{f', over {span}' if span else ''}"
        )
        return f"{text}: {roles}.{f' Not used: {listed(unused, most=8)}.' if unused else ''}"

    def shown(self, column: int) -> str:
        """A column's name inside a message."""
        return quoted(self.names[column]) if self.names and self.names[column] else self.label(column)

    def argument(self, column: int) -> str:
        """What names a column in an option."""
        return self.names[column] if self.names and self.names[column] else str(column + 1)

    def finish(self) -> None:
        """Raise an error for the bad rows or, if the user has asked to skip them, note that."""
        lines = sorted(self.faults)
        if self.options.skip_bad_rows:
            shown = [f"{self.source}:{line}: skipped: {self.faults[line]}" for line in lines[:10]]
            self.notes += shown + (
                [f"{counted(len(lines) - 10, 'more bad row')} skipped."] if len(lines) > 10 else []
            )
        elif lines:
            remedy = "; mend the row" + ("" if self.options.in_model else ", or pass --skip-bad-rows")
            problems = [Problem(Place(self.source, line), self.faults[line] + remedy) for line in lines[:20]]
            more = [Problem(Place(self.source), f"and {counted(len(lines) - 20, 'more bad row')}")]
            raise ModelError(problems + more * (len(lines) > 20))


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name)).casefold()


def split_unit(name: str) -> tuple[str, str]:
    """Split a column's name from its unit, as in ``latency_ms``, ``latencyMs`` or ``Load (calls/h)``."""
    whole, name = name, unicodedata.normalize("NFKC", name[:300])
    if found := _WITH_UNIT.fullmatch(re.sub(r"(?<=[a-z])(?=(?:Ms|Millis|Seconds|Secs?|Us|Ns)$)", "_", name)):
        word = (found[3] or "").lower()
        word = {"millis": "ms", "micros": "us", "nanos": "ns"}.get(word, word)
        # day_of_week and iso_week hold no times.
        if found[2] or (word in TIME_WORDS and word not in ("week", "wk")):
            return found[1], found[2] or word
    return whole, ""


def check_size(source: str, columns: int, rows: int) -> None:
    if rows > limits.ROWS:
        raise refusal(source, f"{rows:,} lines are over the limit of {limits.ROWS:,}; split the file")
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


def head_lines(text: str) -> list[str]:
    """The first lines that are neither blank nor comments, from which a file's format is told."""
    return [line for line in text[:100_000].split("\n")[:120] if line.strip() and not line.startswith("#")]


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def first_cells(cells: Iterable[str], count: int = 50) -> list[str]:
    """A column's first values, from which its kind is told."""
    return [cell.strip()[:100] for cell in islice(filterfalse(is_blank, cells), count)]


def add_record(
    table: DataTable, columns: dict[str, list[str]], line: int, cells: Mapping[str, str], rows: int
) -> None:
    """Add a row whose cells have names of their own to ``columns``. ``rows`` is about how many there will be."""
    for name in cells if not cells.keys() <= columns.keys() else ():
        columns.setdefault(name, [""] * len(table.lines))
        check_size(table.source, len(columns), rows)
    for name, column in columns.items():
        column.append(cells.get(name, ""))
    table.lines.append(line)
