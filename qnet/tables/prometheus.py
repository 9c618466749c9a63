"""The histograms in Prometheus's text format, as a table with a row for each bucket."""

from __future__ import annotations

import re

from qnet.tables.options import ReadOptions
from qnet.tables.table import DataTable, add_record, lines_of

METRIC, BOUND, COUNT, SUM = "metric", "le", "count", "sum"

_BUCKET = re.compile(r'^[A-Za-z_:][\w:]*_bucket\{[^\n]{0,2000}?\ble="', re.M)
_SAMPLE = re.compile(r'([A-Za-z_:][\w:]*)_(bucket|sum)(?:\{((?:[^"}]|"(?:[^"\\]|\\.)*+")*+)\})?[ \t]+(\S+)')
_LABEL = re.compile(r'\b(\w++)\s*=\s*"((?:[^"\\]|\\.)*+)"')


def has_histogram(text: str) -> bool:
    return "_bucket{" in text and bool(_BUCKET.search(text))


def histogram_table(text: str, source: str, options: ReadOptions) -> DataTable:
    """The columns are the metric, its labels, the bound and the count so far. A series' sum is on its last row."""
    table, columns = DataTable(source, [], 1, [], [], options), dict[str, list[str]]()
    rows, last_rows, sums = text.count("_bucket{"), dict[tuple[object, ...], int](), {}
    for line, row in enumerate(lines_of(text), 1):
        if (sample := _SAMPLE.match(row.strip())) is None:
            continue
        labels = {
            f"{name} label" if name in (METRIC, COUNT, SUM) else name: value
            for name, value in _LABEL.findall(sample[3] or "")
        }
        series = (sample[1], frozenset(item for item in labels.items() if item[0] != BOUND))
        if sample[2] == "sum":
            sums[series] = sample[4]
        elif BOUND in labels:
            if (*series, labels[BOUND]) in last_rows:
                table.faults[line] = "this bucket is here twice, as if from a second scrape"
                continue
            last_rows[series] = last_rows[*series, labels[BOUND]] = len(table.lines)
            add_record(table, columns, line, {METRIC: sample[1], **labels, COUNT: sample[4], SUM: ""}, rows)
    for series in sums.keys() & last_rows.keys():
        columns[SUM][last_rows[series]] = sums[series]
    table.names, table.columns = list(columns), list(columns.values())
    table.traits.append("a Prometheus histogram")
    return table
