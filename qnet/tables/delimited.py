"""CSV, TSV or a bare column to a DataTable."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

from qnet.tables.delimiters import NAMES, find_delimiter, stated_delimiter, without_stray_quotes
from qnet.tables.headers import TableBuilder
from qnet.tables.options import ReadOptions
from qnet.tables.table import DataTable, check_size, head_lines, lines_of, pieces

_CHUNK = 512
_W3C_FIELDS = re.compile(r"^#Fields: +(.*)", re.M)


def _without_directives(text: str) -> tuple[str, str]:
    """A W3C log, as IIS and CloudFront write it, as a table under its fields' names, and its delimiter."""
    mark = "\t" if any("\t" in line for line in head_lines(text)) else " "
    text = _W3C_FIELDS.sub(lambda fields: mark.join(fields[1].split()), text)
    return re.sub(r"(?m)^#.*", "", text), mark


class Delimited:
    """Parses delimited text into a DataTable."""

    def __init__(self, text: str, source: str, wanted: Collection[str], options: ReadOptions) -> None:
        self.builder = TableBuilder(source, wanted, options)
        if marked := re.match(r'"?sep=(.)"?.*', text):
            text = text[marked.end() :]
        declared = marked[1] if marked else None
        if not options.is_literal and _W3C_FIELDS.search(text, 0, 2000) and text.startswith("#"):
            text, declared = _without_directives(text)
        self.delimiter = (
            stated_delimiter(options) or declared or find_delimiter(head_lines(text), options.is_literal)
        )
        if self.delimiter == " ":
            text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
        self.text, self.strays = (
            (text, []) if options.is_literal else without_stray_quotes(text, self.delimiter)
        )
        self.reader = csv.reader(lines_of(self.text), delimiter=self.delimiter, skipinitialspace=True)

    def table(self) -> DataTable:
        table = self.builder.begin(self._numbered(), self.delimiter)
        width = len(table.columns)
        check_size(table.source, width, self.text.count("\n") if width > 6 else 0)
        self._add_rest(table)
        if width > 1 and self.delimiter not in ",\t":
            table.traits.append(f"split at each {NAMES.get(self.delimiter, repr(self.delimiter))}")
        table.notes += [
            f"{table.source}:{line}: a quote on this line is never closed, and is passed over."
            for line in self.strays[:10]
        ]
        return table

    def _numbered(self) -> Iterator[tuple[int, list[str]]]:
        while True:
            line = self.reader.line_num + 1
            if (row := next(self.reader, None)) is None:
                return
            yield line, row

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
            self.builder.header and self.builder.header[0] in cells[0]
        ):
            return False
        for column, more in zip(table.columns, cells, strict=True):
            column.extend(more)
        table.lines.extend(range(line, line + len(cells[0])))
        return True

    def _add_each(self, table: DataTable, line: int, rows: Iterable[list[str]]) -> None:
        for row in rows:
            self.builder.add(table, line, row)
            line += 1 + "".join(row).count("\n")
