"""A table of buckets and their counts: cumulative under ``le``, or in classes such as ``10-20``."""

from __future__ import annotations

import math
import re

import numpy as np

from qnet.model.errors import refusal
from qnet.model.text import listed, quoted, suggestion
from qnet.model.unit_words import TIME_WORDS
from qnet.model.units import SECONDS
from qnet.tables.buckets import spread_over_buckets
from qnet.tables.cells import Floats, column_unit, decimal_mark, parse_duration, plain_floats
from qnet.tables.prometheus import BOUND, METRIC, SUM
from qnet.tables.selection import filter_rows
from qnet.tables.table import DataTable, split_unit

_CLASS = re.compile(
    r"\s*[(\[]?(\d[\d.,]*\s*[^\W\d]*?)\s*(?:-|–|to|\.\.|, )\s*<?(\d[\d.,]*\s*[^\W\d]*)[)\]]?\s*"
)


def bound_column(table: DataTable) -> int | None:
    """The column that says which bucket a row is, if the table is a histogram."""
    for column, cells in enumerate(table.columns):
        if split_unit(table.label(column))[0] == BOUND or (
            column == 0 and len(table.columns) <= 4 and len(cells) > 2 and _are_classes(cells[:-1])
        ):
            return column
    return None


def _class_ends(cell: str) -> re.Match[str] | None:
    """The two ends of a class such as ``10-20``. A first one such as ``<10`` begins at 0."""
    return _CLASS.fullmatch(re.sub(r"(?i)^\s*(?:<=?|≤|under|up to|less than)\s*", "0-", cell[:100]))


def _are_classes(cells: list[str]) -> bool:
    """Whether the cells are rising ranges, such as 0-10 and 10-20, and not months such as 2026-03."""
    classes = [_class_ends(cell) for cell in cells]
    starts = [[int(digits) for digits in re.findall(r"\d+", found[1])[:1]] for found in classes if found]
    return (
        len(starts) == len(cells)
        and starts[0] < starts[-1]
        and not re.fullmatch(r"\d{4}-\d\d", cells[0])
        and len(set(cells)) == len(cells)
    )


def choose_metric(table: DataTable, name: str | None) -> None:
    """Keep the rows of one histogram, where a scrape has several, and take the unit from its name."""
    if (column := table.find_once([METRIC])) is None:
        return
    metrics = list(dict.fromkeys(table.columns[column]))
    if name is not None and (name := name.removesuffix("_bucket")) != BOUND:
        if name not in metrics:
            raise refusal(table.place(), f"there is no histogram {quoted(name)}; {suggestion(name, metrics)}")
    elif len(metrics) > 1:
        names = listed([quoted(metric) for metric in metrics], "or")
        raise refusal(
            table.place(), f"the times could be in {names}; name one with {table.options.spelled('column')}"
        )
    else:
        name = metrics[0]
    if len(metrics) > 1:
        filter_rows(table, [f"{METRIC}={name}"])
    table.roles[column] = ""
    if unit := TIME_WORDS.get(split_unit(name)[1]):
        table.units[table.named(BOUND)] = unit


def read_histogram(
    table: DataTable, column: int, weighing: int, counts: Floats
) -> tuple[Floats, Floats, str | None]:
    """Values that stand for the buckets, their weights, and their unit. Series with other labels are pooled."""
    is_cumulative = split_unit(table.label(column))[0] == BOUND
    lows, highs, unit = _bounds(table, column, is_cumulative)
    table.roles |= {column: "buckets", weighing: "counts so far" if is_cumulative else "counts"}
    table.forms[column] = "with no unit" if unit is None else f"in {unit}"
    table.options = table.options._replace(skip_bad_rows=False)
    table.finish()
    mean = None
    if is_cumulative:
        lows, highs, counts = _differenced(table, highs, counts)
        mean = _mean(table, counts, unit)
    if not counts.any():
        raise refusal(table.place(), "this histogram has counted nothing; take one with some samples")
    is_filled = counts > 0
    least, most = (float(np.average(one[is_filled], weights=counts[is_filled])) for one in (lows, highs))
    if mean is None and most == math.inf:
        message = "the last bucket has no end, so the mean is unknown; give it one"
        raise refusal(table.place(len(table.lines) - 1), message)
    if mean is not None and not (mean > 0 and least * (1 - 1e-9) <= mean <= most * (1 + 1e-9)):
        raise refusal(table.place(), "the sum does not agree with the buckets; take all from one scrape")
    table.notes.append(
        f"A histogram gives no times within a bucket, so the {'mean, the ' if mean is None else ''}spread and the "
        "percentiles are estimates."
    )
    return *spread_over_buckets(lows, highs, counts, mean), unit


def _bounds(table: DataTable, column: int, is_cumulative: bool) -> tuple[Floats, Floats, str | None]:
    unit = column_unit(table, column)
    mark = "." if is_cumulative and not table.delimiter else decimal_mark(table, [column])
    lows, highs, found = np.zeros(len(table.lines)), np.full(len(table.lines), math.inf), unit
    for row, cell in enumerate(table.columns[column]):
        ends = _class_ends(cell)
        try:
            if is_cumulative and cell.strip().lower().lstrip("+") not in ("inf", "infinity"):
                highs[row], found = parse_duration(cell, mark, unit)
            elif not is_cumulative and ends:
                highs[row], found = parse_duration(ends[2], mark, unit)
                lows[row] = parse_duration(ends[1], mark, found)[0]
            elif not is_cumulative:
                lows[row] = highs[row - 1]
        except ValueError as error:
            table.complain(row, f"{table.label(column)}: {error}")
        if not 0 <= lows[row] <= highs[row] or 1e30 < highs[row] < math.inf:
            table.complain(row, f"{table.label(column)}: {quoted(cell)} is no range of times")
    return lows, highs, found


def _differenced(table: DataTable, bounds: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """Each bucket's ends and its own count, from counts of all up to each bound."""
    highs, places, series = np.unique(bounds, return_inverse=True, return_counts=True)
    own = np.diff(np.bincount(places, counts), prepend=0.0)
    if series.min() != series.max():
        option = table.options.spelled("where", "LABEL=VALUE")
        raise refusal(table.place(), f"these series have different buckets; keep one with {option}")
    if (own < 0).any():
        row = int(np.argmax(places == np.argmax(own < 0)))
        message = f"under {BOUND}, a count takes in all buckets below it, and this one falls; mend it"
        raise refusal(table.place(row), message)
    return np.append(0.0, highs[:-1]), highs, own


def _mean(table: DataTable, counts: Floats, unit: str | None) -> float | None:
    column = table.find_once([SUM])
    if column is None or not counts.any() or not (sums := [cell for cell in table.columns[column] if cell]):
        return None
    table.roles[column] = "the mean"
    values = plain_floats(sums)
    return math.nan if values is None else float(values.sum() / counts.sum()) * SECONDS[unit or "s"]
