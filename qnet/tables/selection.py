"""The rows to leave out of a table: totals, and those that ``--where`` excludes."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from itertools import pairwise, takewhile

from qnet.model.errors import refusal
from qnet.model.text import listed, quoted, suggestion
from qnet.tables.table import DataTable, is_blank, is_value

_TOTAL_WORDS = (
    r"(?:sub-?)?tota(?:l|ls|le|al|ux|les)|sum|summary|(?:tages|zwischen)?summe|(?:ins)?gesamt\w*|average|avg|mean|overall"
    r"|durchschnitt|mittelwert|moyenne|promedio|итого|всего|合計|合计|总计"
)
_TOTAL = re.compile(rf"\b(?:{_TOTAL_WORDS})\b", re.I)
_PLAIN_TOTAL = re.compile(rf"(?:(?:grand|sub|day|daily|week|weekly|monthly) )?(?:{_TOTAL_WORDS})\W*", re.I)
# A larger table is a log, where only the ends are searched: a total elsewhere is a bad row there anyway.
_MOST_SEARCHED = 200_000
_LABEL_COLUMNS = 4


def drop_totals(table: DataTable) -> None:
    """Leave out, with a note, the rows that sum up others."""
    count = len(table.lines)
    if count < 2 or len(table.columns) < 2:
        return
    rows = range(count) if count <= _MOST_SEARCHED else [0, *range(count - 5, count)]
    totals: dict[int, str] = {}
    for cells in table.columns[:_LABEL_COLUMNS]:
        worded = {row for row in rows if len(cells[row]) < 80 and _TOTAL.search(cells[row])}
        others = [cells[row] for row in rows[:200] if row not in worded and not is_blank(cells[row])]
        if others and all(map(is_value, others)):
            totals |= {row: cells[row] for row in worded}
            continue
        # Among names, a total must stand out: by its place at an end, or by its figures.
        ends = {0, *takewhile(worded.__contains__, range(count - 1, max(count - 6, 0), -1))}
        for row in worded & ends:
            is_unique = cells.count(cells[row]) == 1
            lead = next(column[row] for column in table.columns if column[row].strip())
            if is_unique and (
                _is_sum(table, row) or (row and lead == cells[row] and _PLAIN_TOTAL.fullmatch(lead.strip()))
            ):
                totals[row] = cells[row]
        totals |= {row: cells[row] for row in _subtotals(table, sorted(worded))}
    if not totals and _is_unworded_total(table):
        totals[count - 1] = table.columns[0][-1]
    if not totals or len(totals) == count:
        return
    first, label = min(totals.items())
    named = f"the row {quoted(label.strip())}" if label.strip() else "this row"
    more = f", as are {len(totals) - 1:,} more like it" if len(totals) > 1 else ""
    table.note(first, f"{named} sums up the others, and is left out{more}.")
    table.keep([row not in totals for row in range(count)])


def _subtotals(table: DataTable, worded: Sequence[int]) -> list[int]:
    """Those of these rows that hold the sum of the rows since the one before, as "Monday total" does."""
    found = []
    for before, row in pairwise([-1, *worded]) if len(table.lines) <= _MOST_SEARCHED else ():
        if row - before > 2 and any(_ends_in_its_sum(cells[before + 1 : row + 1]) for cells in table.columns):
            found.append(row)
    # A name that only happens to hold such a word adds up by chance, and seldom.
    return found if len(found) >= len(worded) / 2 else []


def _ends_in_its_sum(cells: Sequence[str]) -> bool:
    *parts, last = (_number(cell.replace(",", "")) for cell in cells)
    return last > 0 and math.isclose(sum(parts), last, rel_tol=1e-6)


def _is_unworded_total(table: DataTable) -> bool:
    """Whether the last row holds the others' sum, and begins unlike them: with no figure, a blank or "all"."""
    *others, last = table.columns[0][-200:]
    stands_out = not is_value(last) and all(map(is_value, others))
    is_all = bool(re.match(r"\W*all\b", last, re.I)) or (not last.strip() and all(others))
    return len(others) > 1 and (stands_out or is_all) and _is_sum(table, len(table.lines) - 1)


def _is_sum(table: DataTable, row: int) -> bool:
    for cells in table.columns if 2 < len(table.lines) <= _MOST_SEARCHED else ():
        numbers = [_number(cell) for cell in cells]
        if numbers[row] > 0 and math.isclose(sum(numbers), 2 * numbers[row], rel_tol=1e-6):
            return True
    return False


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def filter_rows(table: DataTable, conditions: Sequence[str]) -> None:
    """Keep the rows that meet each ``COLUMN=VALUE`` and ``COLUMN!=VALUE``. Two ``=`` on a column mean either."""
    groups: dict[tuple[int, bool], list[str]] = {}
    for condition in conditions:
        if (parts := re.fullmatch(r"([^=<>]+?)\s*(!=|==?)\s*(.*)", condition.strip(), re.S)) is None:
            message = "this is no condition; write COLUMN=VALUE or COLUMN!=VALUE, as in status=200"
            raise refusal(table.options.spelled("where", condition), message)
        groups.setdefault((table.named(parts[1]), parts[2] != "!="), []).append(parts[3])
    if not groups:
        return
    is_kept = [True] * len(table.lines)
    for (column, is_equal), values in groups.items():
        cells = table.columns[column]
        present = dict.fromkeys(cells)
        matching: set[str] = set()
        for value in values:
            if not (alike := _spellings(value, present)):
                remedy = suggestion(value, dict.fromkeys(cell.strip() for cell in present))
                table.note(None, f"no row has {quoted(value)} in {table.shown(column)}; {remedy}")
            matching |= alike
        is_kept = [kept and (cell in matching) == is_equal for kept, cell in zip(is_kept, cells, strict=True)]
        choices = listed([quoted(value) for value in values], "or")
        table.filters.append(f"{table.label(column)} is {'' if is_equal else 'not '}{choices}")
        table.roles.setdefault(column, "")
        if not any(is_kept):
            remedy = suggestion(values[0], dict.fromkeys(cell.strip() for cell in present))
            left = f"no row is left where {' and '.join(table.filters)}"
            raise refusal(table.place(), f"{left}; {'loosen the condition' if matching else remedy}")
    table.filtered += is_kept.count(False)
    table.keep(is_kept)


def _spellings(value: str, cells: Collection[str]) -> set[str]:
    """The cells that mean this value: the same text or number, or failing that the same in another case."""
    number = _number(value)
    same = {
        cell for cell in cells if cell.strip() == value or ("." in cell + value and _number(cell) == number)
    }
    return same or {cell for cell in cells if cell.strip().casefold() == value.casefold()}
