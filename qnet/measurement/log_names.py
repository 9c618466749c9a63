"""A log's nodes, jobs and runs, from the text in their columns to numbers."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from qnet.model.errors import refusal
from qnet.model.network import RESERVED
from qnet.model.text import counted, listed, quoted
from qnet.tables.cells import Codes
from qnet.tables.table import MISSING, DataTable

MOST_NODES = 10_000
_NO_JOB = {
    spelling
    for word in (*MISSING, "unknown", "undefined", "(null)", "?")
    for spelling in (word, word.upper(), word.title())
} | {"NaN"}


def _coded(cells: list[str]) -> tuple[dict[str, int], Codes]:
    """Each different value with its first row, and that first row for every row."""
    firsts: dict[str, int] = {}
    return firsts, np.fromiter(
        map(firsts.setdefault, map(str.strip, cells), range(len(cells))), int, len(cells)
    )


def _numbered(firsts: Codes) -> Codes:
    """Number the values from 0, in the order of their first rows."""
    return np.asarray((np.cumsum(firsts == np.arange(len(firsts))) - 1)[firsts])


def read_nodes(table: DataTable, column: int) -> tuple[list[str], Codes]:
    """The nodes' names, and each row's number among them. Names that differ in case or spacing alone are one."""
    firsts, rows = _coded(table.cells(column))
    if len(firsts) > MOST_NODES:
        message = (
            f"{len(firsts):,} different nodes, over the limit of {MOST_NODES:,}; check the column with --node"
        )
        raise refusal(table.source, message)
    for blank in {"", "NULL", "\\N"} & firsts.keys():
        for row in np.flatnonzero(rows == firsts[blank]).tolist():
            table.complain(row, f"{table.label(column)} has no value")
    spellings: dict[str, list[str]] = {}
    for name in firsts:
        tidy = _tidied(name)
        # A and a may well be two machines.
        spellings.setdefault(
            re.sub("[_ -]", "", tidy).casefold()
            if len(tidy) > 2 and not re.search(r"\d[_ -]\d", tidy)
            else tidy,
            [],
        ).append(name)
    numbers = {name: number for number, alike in enumerate(spellings.values()) for name in alike}
    for alike in spellings.values():
        if len(differing := dict.fromkeys(map(_tidied, alike))) > 1 and len(table.notes) < 20:
            table.note(
                firsts[alike[-1]], f"{listed([quoted(name) for name in differing])} are taken as one node."
            )
    names = [re.sub("^'(?=[-+=@])", "", alike[0]) for alike in spellings.values()]
    nodes = np.array([numbers[name] for name in firsts])[_numbered(rows)]
    return [f"{name} (node)" if name in RESERVED else name for name in names], nodes


def _tidied(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def read_jobs(table: DataTable, column: int) -> Codes:
    """A number for each row's job. A row that names none is a job of its own."""
    firsts, rows = _coded(table.cells(column))
    if blanks := [firsts[word] for word in _NO_JOB if word in firsts]:
        nameless = np.flatnonzero(np.isin(rows, blanks))
        rows[nameless] = nameless
        table.note(
            int(nameless[0]),
            f"this row names no job, and is taken as a job of its own ({counted(len(nameless), 'such row')} in all).",
        )
    return _numbered(rows)


def read_runs(table: DataTable, column: int) -> Codes:
    return _numbered(_coded(table.columns[column])[1])
