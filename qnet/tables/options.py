"""What a user says about a data file, where it would otherwise be guessed."""

from __future__ import annotations

from typing import NamedTuple

DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")
# The options that a model may write beside `samples`, with `column` and `weight`.
SAMPLE_KEYS = ("unit", "decimal", "delimiter", "encoding", "sheet", "where", "missing")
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
    """Whether these are keys beside a model's ``samples``, and not flags of a command."""
    is_literal: bool = False
    """Whether to take the file as a plain table, with no log, histogram, weights or stray quotes looked for."""

    def spelled(self, name: str, value: str = "") -> str:
        """An option as the user would write it: ``--unit ms``, or ``unit: ms`` in a model."""
        if any(sign in value for sign in " !#;|&()<>*?'") or (self.in_model and ":" in value):
            value = f'"{value}"'
        return (f"{name.replace('-', '_')}: {value}" if self.in_model else f"--{name} {value}").strip()
