"""A web server's access log, or lines of ``key=value``, to a DataTable."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qnet.tables.options import ReadOptions
from qnet.tables.table import LOG_LINES, DataTable, add_record, head_lines, lines_of

ACCESS_LOG = "an access log"

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_STAMP = r"(?:\d{4}[-/]\d\d[-/]\d\d|[A-Z][a-z]{2} +\d\d?) \d\d:\d\d:\d\d(?:[.,]\d+)?(?: [-+]\d{4}(?!\S))?"
_KEY = r"[^\W\d][\w.@-]{0,99}+"
# nginx lists each upstream server that it tried, as in 0.010, 0.020.
_WORD = r"\S++(?:(?:(?<=,) | : )[-\d]\S*+)*+"
_FIELD = re.compile(rf"(?:({_KEY})=)?({_QUOTED}|\[[^\][]{{0,200}}+\](?!\S)|{_STAMP}|{_WORD}|(?<==))")
_ACCESS = re.compile(r'(?:\S+ ){0,5}\[\d[^\]]{5,40}:\d\d[^\]]{0,20}\] "')
_HAPROXY = re.compile(
    r"(?<!\S)(?P<client>\S+:\d+) \[(?P<arrival>\d\d/\w{3}/[\d:.]+)\] (?P<frontend>\S+) "
    r"(?P<backend>[^\s/]+)/(?P<server>\S+) "
    r"(?:(?P<TR>-?\d+)/(?=\S+/\S+/\S+/))?(?P<Tw>-?\d+)/(?P<Tc>-?\d+)/(?:(?P<Tr>-?\d+)/)?\+?(?P<duration>\d+) "
    r'(?(Tr)(?P<status>-?\d+) )\+?(?P<bytes>\d+) (?:[^"]*"(?P<request>[^"]*))?'
)
_HAPROXY_TIMERS = ("TR", "Tw", "Tc", "Tr", "duration")
_LONGEST_LINE = 2000
_PAIR = re.compile(rf"(?:^|[ \t]){_KEY}=")
# The fields of the common and combined log formats that follow the time.
_AFTER_THE_TIME = ("request", "status", "bytes")
_MOST_UNNAMED = 12


def is_log(lines: Sequence[str]) -> bool:
    """Whether most lines are those of an access log, or have ``key=value`` pairs and are no table."""
    if sum(bool(_ACCESS.match(line)) for line in lines) > len(lines) / 2 or _is_haproxy(lines):
        return True
    bare = [re.sub(rf"{_QUOTED}|{_STAMP}", "text", line[:_LONGEST_LINE]) for line in lines]
    paired = [line for line in bare if _PAIR.search(line)]
    # A table has cells without a key in its first row, and the same number of cells in the others.
    is_table = any(
        len({line.count(mark) for line in bare}) == 1
        and mark in bare[0]
        and not all("=" in cell for cell in bare[0].split(mark))
        for mark in ",;\t|"
    )
    return len(paired) > len(lines) / 2 and not is_table


def _is_haproxy(lines: Sequence[str]) -> bool:
    return sum(bool(_HAPROXY.search(line, 0, _LONGEST_LINE)) for line in lines) > len(lines) / 2


def _haproxy_table(text: str, source: str, options: ReadOptions) -> DataTable:
    """HAProxy's HTTP and TCP formats. A timer is -1 for a step that was never reached."""
    table, columns = DataTable(source, [], 1, [], [], options, LOG_LINES), dict[str, list[str]]()
    rows = text.count("\n")
    for line, row in enumerate(lines_of(text), 1):
        if found := _HAPROXY.search(row, 0, _LONGEST_LINE):
            cells = {name: cell for name, cell in found.groupdict().items() if cell not in (None, "-1")}
            add_record(table, columns, line, cells, rows)
        elif row.strip():
            table.filtered += 1
    table.names, table.columns = list(columns), list(columns.values())
    table.units = {column: "ms" for column, name in enumerate(table.names) if name in _HAPROXY_TIMERS}
    table.traits.append("from HAProxy")
    return table


def log_table(text: str, source: str, options: ReadOptions) -> DataTable:
    """Fields are split at spaces outside quotes and brackets. One with no key is known by its position."""
    if _is_haproxy(head_lines(text)):
        return _haproxy_table(text, source, options)
    table, columns = DataTable(source, [], 1, [], [], options, LOG_LINES), dict[str, list[str]]()
    rows, is_access, widths = text.count("\n"), False, dict[int, int]()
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
        widths.setdefault(unnamed, len(table.lines))
        add_record(table, columns, line, cells, rows)
    if is_access and len(widths) > 1:
        usual, other, *_ = widths
        message = f"this line has {other} fields where the first has {usual}, so its fields may be shifted."
        table.note(widths[other], message)
    table.names = ["" if name.startswith(" ") else name for name in columns]
    table.columns = list(columns.values())
    _name_the_usual(table, is_access)
    table.traits.append(ACCESS_LOG if is_access else "a key=value log")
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
