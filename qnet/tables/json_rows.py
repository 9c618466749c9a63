"""JSON Lines, or a JSON array, to a DataTable."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from qnet.tables.options import ReadOptions
from qnet.tables.table import DataTable, add_record, lines_of


def _json_records(text: str) -> Iterator[tuple[int, Any]]:
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    if text.lstrip().startswith("["):
        position, line, gaps = text.index("[") + 1, 1, re.compile(r"[\s,]*")
        counted_to = 0
        while (position := gaps.match(text, position).end()) < len(text) and text[position] != "]":  # type: ignore[union-attr]
            line, counted_to = line + text.count("\n", counted_to, position), position
            try:
                record, position = decoder.raw_decode(text, position)
            except (ValueError, RecursionError):
                record, position = None, len(text)
            yield line, record
        return
    for line, row in enumerate(lines_of(text), 1):
        if (row := row.strip()) and not row.startswith("#"):
            try:
                yield line, decoder.decode(row.rstrip(","))
            except (ValueError, RecursionError):
                yield line, None


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < 4:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else "" if value is None else str(value)[:100]


def json_table(text: str, source: str, options: ReadOptions) -> DataTable:
    table, columns = DataTable(source, [], 1, [], [], options), dict[str, list[str]]()
    rows = min(text.count("\n"), text.count("{"))
    for line, record in _json_records(text):
        if not isinstance(record, dict | str):
            table.faults[line] = "this is not a JSON object"
            continue
        cells = dict(_flattened(record)) if isinstance(record, dict) else {"value": record}
        add_record(table, columns, line, cells, rows)
    table.names, table.columns = list(columns), list(columns.values())
    return table
