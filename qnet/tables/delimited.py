"""CSV, TSV or a bare column to a DataTable: its delimiter, its title and header, and its rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import islice

from qnet.model.unit_words import TIME_WORDS
from qnet.tables.table import MISSING, DataTable, check_size, is_value, lines_of, pieces, plain, split_unit

_HEAD_ROWS = 60
_CHUNK = 512
_COMMA_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:,\d+)*(?:\.\d+)?(?:e[-+]?\d+)?\s*[^\W\d]*", re.I)


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_skipped(row: Sequence[str]) -> bool:
    return (
        not _filled(row)
        or row[0].lstrip().startswith(("# ", "##"))
        or (len(row) == 1 and row[0].strip() == "#")
    )


class Delimited:
    """Parses delimited text into a DataTable, detecting its delimiter, title and header."""

    def __init__(self, text: str, source: str, wanted: Collection[str]) -> None:
        self.source, self.wanted = source, {plain(word) for word in wanted}
        if stated := re.match(r'"?sep=(.)"?.*', text):
            text = text[stated.end() :]
        head = [
            line
            for line in text[:100_000].split("\n")[: _HEAD_ROWS * 2]
            if line.strip() and not line.startswith("#")
        ]
        self.delimiter = stated[1] if stated else _delimiter(head)
        if self.delimiter == " ":
            text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
        self.text = text
        self.reader = csv.reader(lines_of(text), delimiter=self.delimiter, skipinitialspace=True)

    def table(self) -> DataTable:
        head: list[tuple[int, list[str]]] = []
        while len(head) < _HEAD_ROWS:
            line = self.reader.line_num + 1
            if (row := next(self.reader, None)) is None:
                break
            if not _is_skipped(row) or (not head and self._is_known(row)):
                head.append((line, row))
        rows = [row for _, row in head]
        header, first = self._layout(rows)
        names = (
            []
            if header is None
            else [cell.strip().removeprefix("#").strip() or cell.strip() for cell in rows[header]]
        )
        if header is not None and first > header + 1:
            units = [cell.strip(" []()") for cell in rows[header + 1]] + [""] * len(names)
            names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]
        width = len(names) or Counter(map(len, rows[first:] or [[]])).most_common(1)[0][0]
        check_size(self.source, width, self.text.count("\n") if width > 6 else 0)
        table = DataTable(
            self.source,
            names,
            1 if header is None else head[header][0],
            [[] for _ in range(width)],
            [],
            self.delimiter,
        )
        self.header = None if header is None else rows[header]
        for line, row in head[first:]:
            self._add_one(table, line, row)
        self._add_rest(table)
        return table

    def _is_known(self, row: Sequence[str]) -> bool:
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
            if self._is_known(rows[index]) and (not data or index <= data[0] or index in wordy[:1])
        ]
        if not above and not known:
            return None, wide[0] if not any(map(is_value, rows[0])) else 0
        header = (
            max(known, key=lambda index: _filled(rows[index])) if known else above[-1] if data else above[0]
        )
        if header and not known and _is_units(rows[header]):
            header -= 1
        return header, header + 1 + (header + 1 < len(rows) and _is_units(rows[header + 1]))

    def _add_one(self, table: DataTable, line: int, row: list[str]) -> None:
        width = len(table.columns)
        if _is_skipped(row) or row == self.header:
            return
        if _filled(row[width:]):
            table.faults[line] = f"this row has {len(row)} cells where the table has {width}"
            return
        for column, cell in zip(table.columns, row + [""] * width, strict=False):
            column.append(cell)
        table.lines.append(line)

    def _add_rest(self, table: DataTable) -> None:
        """Add the remaining rows to the table: regular ones, as nearly all are, in bulk."""
        start, line = 0, self.reader.line_num + 1
        for _ in range(line - 1):
            start = self.text.find("\n", start) + 1 or len(self.text)
        if self.text.find('"', start) < 0:
            for piece in pieces(self.text, start):
                self._add_unquoted(table, line, piece)
                line += piece.count("\n")
            return
        while rows := list(islice(self.reader, _CHUNK)):
            is_regular = self.reader.line_num + 1 - line == len(rows) and set(map(len, rows)) == {
                len(table.columns)
            }
            if not (is_regular and self._add_many(table, line, list(zip(*rows, strict=True)))):
                self._add_each(table, line, rows)
            line = self.reader.line_num + 1

    def _add_unquoted(self, table: DataTable, line: int, piece: str) -> None:
        """Add rows that have no quotes by a plain split, which is several times as fast as the CSV reader."""
        mark, stride, count = self.delimiter, len(table.columns) + 1, piece.count("\n")
        cells = piece.replace("\n", f"{mark}\n{mark}").split(mark)[:-1]
        is_regular = (
            piece.endswith("\n")
            and cells[stride - 1 :: stride] == ["\n"] * count
            and len(cells) == stride * count
        )
        if not (
            is_regular
            and f"{mark} " not in piece
            and self._add_many(table, line, [cells[index::stride] for index in range(stride - 1)])
        ):
            self._add_each(table, line, csv.reader(io.StringIO(piece), delimiter=mark, skipinitialspace=True))

    def _add_many(self, table: DataTable, line: int, cells: Sequence[Sequence[str]]) -> bool:
        """Add rows in bulk. Returns False, adding nothing, if one may be blank, a comment or the header again."""
        leading = "\n" + "\n".join(cells[0]) + "\n"
        if any(sign in leading for sign in ("\n\n", "\n#", "\n ")) or (
            self.header and self.header[0] in cells[0]
        ):
            return False
        for column, more in zip(table.columns, cells, strict=True):
            column.extend(more)
        table.lines.extend(range(line, line + len(cells[0])))
        return True

    def _add_each(self, table: DataTable, line: int, rows: Iterable[list[str]]) -> None:
        for row in rows:
            self._add_one(table, line, row)
            line += 1 + "".join(row).count("\n")


def _is_units(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip().lower() not in MISSING]
    return bool(cells) and all(
        cell.lower() in TIME_WORDS or re.fullmatch(r"[(\[]\D*[)\]]|[^\W\d]*/[^\W\d]+", cell) for cell in cells
    )


def _delimiter(lines: Sequence[str]) -> str:
    """Detect the delimiter: the one that splits most lines alike.

    A comma that may be a decimal comma gives way to the others.
    """
    lines = [re.sub(r'"[^"]*"', "text", line).strip(" ") for line in lines]
    body = lines[len(lines) // 2 :]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in body) > len(body) / 2:
            return delimiter
    numbers = [line for line in lines if _COMMA_NUMBER.fullmatch(line)]
    words = [line for line in lines if not re.match(r"[-+]?\d", line)]
    counters = [line.partition(",")[0] for line in numbers]
    is_counted = len(counters) > 4 and counters in (
        [str(k + start) for k in range(len(counters))] for start in (0, 1)
    )
    lists = re.compile(r"[^,]*\.[^,]*,[^,]*\..*|[^,]*(?:,(?!\d{3}\b)[^,]*){2,}")
    is_one_column = len(numbers) >= 0.9 * (len(lines) - len(words)) > 0 and not any(
        map(lists.fullmatch, numbers)
    )
    if is_one_column and not is_counted and not (words and "," in words[-1]):
        return "\t"
    is_stamp = any(re.fullmatch(r"[^,]*\d:\d\d,\d+", line) for line in body) and not (
        words and "," in words[-1]
    )
    if sum("," in line for line in body) > len(body) / 2 and not is_stamp:
        return ","
    spaced = [line.split() for line in body]
    if spaced and all(
        len(cells) > 1 and sum(bool(re.fullmatch(r"[-+]?[\d.]+(?:e[-+]?\d+)?", cell)) for cell in cells) > 1
        for cells in spaced
    ):
        return " " if not any(re.search(r"\d:\d\d|\d \d{3}\b[.,]", line) for line in body) else "\t"
    return "," if lines and "," in lines[0] and len(lines) == 1 else "\t"
