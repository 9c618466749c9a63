"""A web server's access log, or lines of ``key=value``, to a DataTable."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qnet.tables.options import ReadOptions
from qnet.tables.table import LOG_LINES, DataTable, add_record, lines_of

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_STAMP = r"(?:\d{4}[-/]\d\d[-/]\d\d|[A-Z][a-z]{2} +\d\d?) \d\d:\d\d:\d\d(?:[.,]\d+)?(?: [-+]\d{4}(?!\S))?"
_KEY = r"[^\W\d][\w.@-]{0,99}+"
_FIELD = re.compile(rf"(?:({_KEY})=)?({_QUOTED}|\[[^\][]{{0,200}}+\](?!\S)|{_STAMP}|\S+|(?<==))")
_ACCESS = re.compile(r'(?:\S+ ){1,5}\[\d[^\]]{5,40}:\d\d[^\]]{0,20}\] "')
_PAIR = re.compile(rf"(?:^|[ \t]){_KEY}=")
# The fields of the common and combined log formats that follow the time.
_AFTER_THE_TIME = ("request", "status", "bytes")
_MOST_UNNAMED = 12


def is_log(lines: Sequence[str]) -> bool:
    """Whether most lines are those of an access log, or have ``key=value`` pairs and are no table."""
    if sum(bool(_ACCESS.match(line)) for line in lines) > len(lines) / 2:
        return True
    bare = [re.sub(rf"{_QUOTED}|{_STAMP}", "text", line[:2000]) for line in lines]
    paired = [line for line in bare if _PAIR.search(line)]
    # A table has cells without a key in its first row, and the same number of cells in the others.
    is_table = any(
        len({line.count(mark) for line in bare}) == 1
        and mark in bare[0]
        and not all("=" in cell for cell in bare[0].split(mark))
        for mark in ",;\t|"
    )
    return len(paired) > len(lines) / 2 and not is_table


def log_table(text: str, source: str, options: ReadOptions) -> DataTable:
    """Fields are split at spaces outside quotes and brackets. One with no key is known by its position."""
    table, columns = DataTable(source, [], 1, [], [], options, LOG_LINES), dict[str, list[str]]()
    rows, is_access = text.count("\n"), False
    for line, row in enumerate(lines_of(text), 1):
        if not row.strip() or row.startswith("#"):
            continue
        is_access = is_access or bool(_ACCESS.match(row))
        cells, unnamed, has_key = {}, 0, False
        for key, value in _FIELD.findall(row):
            if key:
                cells[key], has_key = _unwrapped(value.rstrip(",;")), True
            elif is_access or (not has_key and unnamed < _MOST_UNNAMED):
                unnamed += 1
                cells[f" {unnamed}"] = _unwrapped(value)
        add_record(table, columns, line, cells, rows)
    table.names = ["" if name.startswith(" ") else name for name in columns]
    table.columns = list(columns.values())
    _name_the_usual(table, is_access)
    table.traits.append("an access log" if is_access else "a key=value log")
    return table


def _unwrapped(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] + value[-1] in ('""', "[]") else value


def _name_the_usual(table: DataTable, is_access: bool) -> None:
    for column, cells in enumerate(table.columns):
        if not table.names[column] and re.search(r"\d[ T:]\d\d:\d\d:\d\d", cells[0]):
            for place, name in enumerate(("time", *(_AFTER_THE_TIME if is_access else ())), column):
                if place < len(table.names) and not table.names[place] and name not in table.names:
                    table.names[place] = name
            return
