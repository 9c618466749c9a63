"""What a user says about a data file, where it would otherwise be guessed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")
# The options that a model may write beside `samples`, with `column` and `weight`.
SAMPLE_KEYS = ("unit", "decimal", "delimiter", "encoding", "sheet", "where", "missing")
# Those that it may write beside a timeline's `table`, with `map` and `label`.
TIMELINE_KEYS = (*SAMPLE_KEYS, "date", "date_order", "timezone")
LISTED_KEYS = ("where", "missing")


class ReadOptions(NamedTuple):
    """The options of every reader of data files. docs/data-files.md gives their meanings."""

    unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    date: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    skip_bad_rows: bool = False
    in_model: bool = False
    """Whether these are keys in a model, and not flags of a command."""
    is_literal: bool = False
    """Whether to take the file as a plain table, with no log, histogram, weights or stray quotes looked for."""
    is_strict: bool = False
    """Whether keys in a model leave as little open as flags do."""

    @property
    def is_lenient(self) -> bool:
        """Whether a doubtful decimal mark is only noted, as it is in a model's samples."""
        return self.in_model and not self.is_strict

    def spelled(self, name: str, value: str = "") -> str:
        """An option as the user would write it: ``--unit ms``, or ``unit: ms`` in a model."""
        if any(sign in value for sign in " !#;|&()<>*?'") or (self.in_model and ":" in value):
            value = f'"{value}"'
        return (f"{name.replace('-', '_')}: {value}" if self.in_model else f"--{name} {value}").strip()


class CaseFile(NamedTuple):
    """A table of settings, with the columns that only name its rows, and the name that each mapped header sets."""

    path: str
    labels: Sequence[str]
    mapped: Mapping[str, str]
    options: ReadOptions


class TimelineOptions(NamedTuple):
    """What a command or a call says of a timeline. Without a ``path``, the rest is about the model's own table."""

    path: str | None = None
    every: str | None = None
    labels: tuple[str, ...] = ()
    mapped: tuple[tuple[str, str], ...] = ()
    options: ReadOptions = ReadOptions()
