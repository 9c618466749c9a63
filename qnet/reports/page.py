"""A report as plain parts, which each output format lays out and escapes in its own way."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from qnet.model.blocks import Reading
from qnet.model.units import Dimension, Units

Tone = Literal["plain", "good", "warn", "bad", "dim", "strong"]


class Cell(NamedTuple):
    """Text with a tone, and the number behind it where a table can be sorted.

    In a table, ``indent`` is how many levels the row lies below another.
    """

    text: str
    tone: Tone = "plain"
    order: float | None = None
    indent: int = 0


Text: TypeAlias = str | Cell


class Title(NamedTuple):
    text: str


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    text: Text


class Facts(NamedTuple):
    """Labels, each with a value."""

    rows: Sequence[tuple[str, Text]]


class Table(NamedTuple):
    """The first ``left`` columns hold text, and the rest figures. The first ``keys`` say which row it is."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Text]]
    left: int = 1
    keys: int = 1
    is_sortable: bool = True


class Bullets(NamedTuple):
    items: Sequence[Text]


class Lines(NamedTuple):
    """Formulas or code, a line each. Code is never wrapped, so that it can be pasted."""

    lines: Sequence[str]
    is_code: bool = False


Part: TypeAlias = Title | Heading | Paragraph | Facts | Table | Bullets | Lines


def cell(text: Text) -> Cell:
    return Cell(text) if isinstance(text, str) else text


def reading_text(reading: Reading, dimension: Dimension, units: Units, digits: int = 3) -> str:
    """A figure with its range, and with ``~`` in front if it is approximate."""
    text = units.ranged(reading.value, reading.half_width, dimension, digits)
    return f"~{text}" if reading.accuracy == "approximate" and reading.number is not None else text


def section(heading: str, items: Sequence[Text], most: int = 40) -> list[Part]:
    """A heading over a list, or nothing if the list is empty."""
    shown = (
        list(items)
        if len(items) <= most
        else [*items[:most], f"{len(items) - most:,} more are in --format json."]
    )
    return [Heading(heading), Bullets(shown)] if items else []


def account_parts(accounts: Sequence[str]) -> list[Part]:
    """How each data file behind a report was read."""
    more = [f"{len(accounts) - 5:,} more data files are in --format json."] if len(accounts) > 5 else []
    return [Paragraph(Cell(text, "dim")) for text in (*accounts[:5], *more) if text]
