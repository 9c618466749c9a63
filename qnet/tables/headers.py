"""Rows of cells to a DataTable: which row is the header, and which are titles, units or comments."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from qnet.model.unit_words import TIME_WORDS
from qnet.tables.options import ReadOptions
from qnet.tables.table import MISSING, DataTable, check_size, is_value, plain, split_unit

HEAD_ROWS = 60


class TableBuilder:
    """Builds a table from numbered rows. ``wanted`` are likely names of columns, which tell a header from a title."""

    def __init__(self, source: str, wanted: Collection[str], options: ReadOptions) -> None:
        self.source, self.wanted, self.options = source, {plain(word) for word in wanted}, options
        self.header: list[str] | None = None

    def begin(self, numbered: Iterator[tuple[int, list[str]]], delimiter: str) -> DataTable:
        """Take enough rows to find the header, and give the table so far."""
        head: list[tuple[int, list[str]]] = []
        for line, row in numbered:
            if not _is_skipped(row) or (not head and self.is_known(row)):
                head.append((line, row))
            if len(head) == HEAD_ROWS:
                break
        rows = [row for _, row in head]
        header, first = self._layout(rows)
        self.header = None if header is None else rows[header]
        names = [cell.strip().removeprefix("#").strip() or cell.strip() for cell in self.header or ()]
        if header is not None and first > header + 1:
            units = [cell.strip(" []()") for cell in rows[header + 1]] + [""] * len(names)
            names = [
                f"{name} ({unit})" if unit and not split_unit(name)[1] else name
                for name, unit in zip(names, units, strict=False)
            ]
        width = len(names) or Counter(map(len, rows[first:] or [[]])).most_common(1)[0][0]
        check_size(self.source, width, 0)
        header_line = 1 if header is None else head[header][0]
        table = DataTable(
            self.source, names, header_line, [[] for _ in range(width)], [], self.options, delimiter
        )
        if header or (header is None and first):
            table.traits.append(f"from line {head[first if header is None else header][0]}")
        for line, row in head[first:]:
            self.add(table, line, row)
        return table

    def add(self, table: DataTable, line: int, row: list[str]) -> None:
        width = len(table.columns)
        if _is_skipped(row) or row == self.header:
            return
        if _filled(row[width:]):
            table.faults[line] = f"this row has {len(row)} cells where the table has {width}"
            return
        for column, cell in zip(table.columns, row + [""] * width, strict=False):
            column.append(cell)
        table.lines.append(line)

    def is_known(self, row: Sequence[str]) -> bool:
        return any(plain(split_unit(cell.strip(" #"))[0]) in self.wanted for cell in row)

    def _layout(self, rows: Sequence[Sequence[str]]) -> tuple[int | None, int]:
        """Which row is the header, and which the first of data. What stands above them is a title."""
        if not rows:
            return None, 0
        usual = Counter(map(_filled, rows[len(rows) // 2 :])).most_common(1)[0][0]
        wide = [index for index, row in enumerate(rows) if _filled(row) >= max(usual / 2, min(usual, 2))]
        wordy = [index for index in wide if not any(map(is_value, rows[index]))]
        wordy = [index for index in wordy if any(cell.strip().lower() not in MISSING for cell in rows[index])]
        # A lone row of figures above a row of words is part of the title, as in "Exported, 2026-03-04".
        data = [
            index
            for index in wide
            if index not in wordy
            and (index + 1 not in wordy or all(map(is_value, filter(None, rows[index]))))
        ]
        above = [index for index in wordy if not data or index < data[0]]
        known = [
            index
            for index in wide[:10]
            if self.is_known(rows[index])
            and (not data or index <= data[0] or index in wordy[:1])
            and (index in wordy or self.options.is_literal or not _is_like_the_rest(rows, index))
        ]
        if not above and not known:
            return None, wide[0] if not any(map(is_value, rows[0])) else 0
        header = (
            max(known, key=lambda index: _filled(rows[index])) if known else above[-1] if data else above[0]
        )
        if header and not known and _is_units(rows[header]):
            header -= 1
        return header, header + 1 + (header + 1 < len(rows) and _is_units(rows[header + 1]))


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_skipped(row: Sequence[str]) -> bool:
    return (
        not _filled(row)
        or (len(row) > 1 and not "".join(row).strip(" -=:"))
        or row[0].lstrip().startswith(("# ", "##"))
        or (len(row) == 1 and row[0].strip() == "#")
    )


def _is_like_the_rest(rows: Sequence[Sequence[str]], index: int) -> bool:
    """Whether a row has its figures just where another has, and so is data, whatever words it holds."""
    pattern = [is_value(cell) for cell in rows[index]]
    return index == len(rows) - 1 or any(
        [is_value(cell) for cell in row] == pattern for row in rows[index + 1 :]
    )


def _is_units(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip().lower() not in MISSING]
    return bool(cells) and all(
        cell.lower() in TIME_WORDS or re.fullmatch(r"[(\[]\D*[)\]]|[^\W\d]*/[^\W\d]+", cell) for cell in cells
    )
