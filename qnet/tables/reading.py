"""A data file, whatever its format and however it was saved, to a DataTable."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection

from qnet.model import limits
from qnet.model.errors import Place, refusal
from qnet.model.text import quoted
from qnet.tables.delimited import Delimited
from qnet.tables.json_rows import json_table
from qnet.tables.table import DataTable
from qnet.tables.text_files import read_text, source_name

_TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me)?:?|average:?|mean:?|gesamt:?", re.I)


def read_table(path: str, wanted: Collection[str] = ()) -> DataTable:
    return parse_table(read_text(path, limits.TABLE_BYTES), source_name(path), wanted)


def parse_table(text: str, source: str, wanted: Collection[str] = ()) -> DataTable:
    """Parse the text of a data file into a DataTable.

    ``wanted`` are likely names of columns, which tell a header from a title.
    """
    if (rows := text.count("\n")) > limits.ROWS:
        raise refusal(source, f"{rows:,} lines are over the limit of {limits.ROWS:,}; split the file")
    if "```" in text[:1000] or text.lstrip().startswith("//"):
        text = re.sub(r"(?m)^(?:```|//).*", "", text)
    first = re.search(r"^[ \t]*[^\s#]", text, re.M)
    is_json = first is not None and re.match(
        r'\s*(?:\{\s*["}]|\[\s*[\d{"-])', text[first.start() : first.start() + 200]
    )
    try:
        table = json_table(text, source) if is_json else Delimited(text, source, wanted).table()
    except csv.Error as error:
        raise refusal(
            source, f"this cannot be read as a table ({error}); look for a quote that is not closed"
        ) from None
    _drop_totals(table)
    if not table.lines:
        table.finish()
        raise refusal(
            Place(source, table.header_line), "there are no rows of data; give a table with at least one"
        )
    return table


def _drop_totals(table: DataTable) -> None:
    while len(table.lines) > 1 and len(table.columns) > 1:
        lead = next((column[-1].strip() for column in table.columns if column[-1].strip()), "")
        if not _TOTAL.fullmatch(lead) or any(column[-2].strip() == lead for column in table.columns):
            return
        table.notes.append(
            f"{table.source}:{table.lines.pop()}: the row {quoted(lead)} sums up the others, and is left out."
        )
        for column in table.columns:
            column.pop()
