"""The rows of a ``--table`` as cases: which columns set what, and which only name the rows."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

from qnet.loading.document import document_of, read_options
from qnet.loading.reader import Reader
from qnet.model.errors import ModelError, UnknownNameError, refusal
from qnet.model.model import Model
from qnet.model.text import listed, quoted
from qnet.planning.cases import CaseFile, Cases, check_distinct
from qnet.planning.parameters import Parameter, Value, read_parameter, read_value
from qnet.tables.cells import (
    NUMBER,
    cell_unit,
    column_unit,
    decimal_mark,
    parse_duration,
    time_form,
    with_points,
)
from qnet.tables.reading import read_table
from qnet.tables.table import WORKBOOK, DataTable, is_blank, plain, split_unit

_AMOUNT = re.compile(rf"[-+$€£]?{NUMBER.pattern}\s*(?:%|[^\W\d]*\s*/\s*[^\W\d]+|[^\W\d]{{1,3}})?")
_SPAN = re.compile(
    r"[\d.:, ]*:\d\d(?:[.,]\d+)?|(?:[\d.,]+\s*[^\W\d]+\s*){2,}|PT[\d.HMS]+|\d+ days?,? [\d:.]+", re.I
)
_ROUND_CLOCK = re.compile(r"(?:[01]?\d|2[0-4]):[0-5][05](?::00)?")
_CLOCK_HEADER = re.compile(
    r"(?:interval|period|slot)?(?:start|end|begin|from|to|until|hour|halfhour|shift)?(?:time|timeofday)?"
)
# What a forecast measures, as against what numbers its rows.
_MEASURE_HEADER = re.compile(r"handl|talk|wrap|\baht\b|\bacw\b|duration|service.?time|volume|offered", re.I)


def table_cases(model: Model, file: CaseFile) -> Cases:
    spec = document_of(model).spec
    table = read_table(
        file.path, [*(spec.params or ()), *file.mapped, *file.labels, "population", "arrivals"], file.options
    )
    if not table.names and not file.mapped:
        raise refusal(
            table.place(), "the table has no header; add a first row that names the params or fields"
        )
    labels, turned = _sorted_columns(model, table, file)
    check_distinct(list(turned.values()), "--table")
    mark = decimal_mark(
        table, [column for column, parameter in turned.items() if parameter.dimension != "name"]
    )
    for column in turned:
        for row, cell in enumerate(table.cells(column)):
            if is_blank(cell):
                table.complain(row, f"{table.label(column)} has no value")
    table.finish()
    table.roles |= dict.fromkeys(labels, "labels") | {column: one.name for column, one in turned.items()}
    table.keep([line not in table.faults for line in table.lines])
    if not table.lines:
        raise refusal(table.place(), "every row is bad; mend the table")
    columns: list[Sequence[Value]] = [_labels(table, column) for column in labels]
    places = [table.place(row) for row in range(len(table.lines))]
    for column, parameter in turned.items():
        texts = [_text(table, column, parameter, cell.strip(), mark) for cell in table.columns[column]]
        if parameter.path[0] == "params" and spec.time_unit:
            quantity = read_options(model, "--table", texts[:1], Reader.quantity, places)[0]
            turned[column] = parameter = read_parameter(
                model, parameter.name, "--table", texts[0] if quantity.power else ""
            )
        if (
            NUMBER.fullmatch(texts[0])
            and texts[0].strip("0.")
            and parameter.dimension == "time"
            and model.time_unit
            and not spec.time_unit
        ):
            remedy = f"add it to the header, as in {quoted(table.label(column) + ' (s)')}, or say --unit s"
            raise refusal(places[0], f"{quoted(texts[0])} under {table.shown(column)} has no unit; {remedy}")
        if NUMBER.fullmatch(texts[0]) and parameter.dimension in ("time", "rate") and spec.time_unit:
            table.forms[column] = f"{'in' if parameter.dimension == 'time' else 'per'} {model.time_unit}"
        columns.append(
            read_options(
                model, "--table", texts, partial(read_value, parameter=parameter), places, table.notes
            )
        )
    account = table.account()
    if unset := _unset(model, turned):
        account += f" The model's own {listed(unset)} {'holds' if len(unset) == 1 else 'hold'} in every row."
    names = [table.label(column) for column in labels]
    return Cases(
        names, list(turned.values()), list(zip(*columns, strict=True)), len(turned), table.notes, [account]
    )


def _unset(model: Model, turned: dict[int, Parameter]) -> list[str]:
    paths = {parameter.path for parameter in turned.values()}
    return [name for name in document_of(model).spec.params or () if ("params", name) not in paths]


def _sorted_columns(model: Model, table: DataTable, file: CaseFile) -> tuple[list[int], dict[int, Parameter]]:
    """The columns that name the rows, and what each other one sets. Figures that set nothing are an error."""
    labels = [table.named(label) for label in file.labels]
    turned = {
        table.named(header): read_parameter(model, name, "--map") for header, name in file.mapped.items()
    }
    paths = {parameter.path for parameter in turned.values()}
    unknown: dict[int, str | None] = {}
    for column, cells in enumerate(table.columns):
        if column in labels or column in turned or column in table.roles or all(map(is_blank, cells)):
            continue
        try:
            parameter = _parameter(model, table.label(column))
            if parameter.path not in paths:
                turned[column] = parameter
        except ModelError as error:
            nearest = error.nearest if isinstance(error, UnknownNameError) else None
            if _holds_figures(
                table, column, is_first=not labels and not turned and not unknown and not nearest
            ):
                unknown[column] = nearest
            else:
                labels.append(column)
    if unknown:
        raise refusal(table.place(), _about_unknown(table, unknown, _unset(model, turned)))
    if not turned:
        message = "no column names anything to set; head one with a param, NODE.FIELD or arrivals.NODE, or use --map"
        raise refusal(table.place(), message)
    for column in labels[:1] if not file.labels and (unset := _unset(model, turned)) else ():
        cells = [cell.strip() for cell in table.columns[column]]
        if all(cell.isdecimal() and len(cell) < 20 for cell in cells) and cells != sorted(
            set(cells), key=int
        ):
            option = table.options.spelled("map", f"{table.argument(column)}={unset[0]}")
            table.note(
                None,
                f"{table.shown(column)} only names the rows; if it is to set something, say so as in {option}.",
            )
    return labels, dict(sorted(turned.items()))


def _parameter(model: Model, header: str) -> Parameter:
    """What a header sets, with or without its unit, and in any case."""
    spec, name = document_of(model).spec, split_unit(header)[0]
    spellings = {
        plain(own): own for own in (*(spec.params or ()), *(spec.nodes or ()), *(spec.classes or ()))
    }
    respelled = ".".join(spellings.get(plain(part), part) for part in name.casefold().split("."))
    for spelling in (header, name, respelled):
        with contextlib.suppress(ModelError):
            return read_parameter(model, spelling, "--table")
    return read_parameter(model, respelled.replace(" ", "_"), "--table")


def _holds_figures(table: DataTable, column: int, is_first: bool) -> bool:
    """Whether a column holds amounts or lengths of time. A first one may number the rows, and any may be a clock."""
    cells = [cell.strip()[:100] for cell in table.cells(column) if not is_blank(cell)]
    is_clock = sum(bool(_ROUND_CLOCK.fullmatch(cell)) for cell in cells) > 0.9 * len(cells)
    if is_clock and (
        _CLOCK_HEADER.fullmatch(plain(split_unit(table.label(column))[0])) or _is_evenly_stepped(cells)
    ):
        return False
    amounts = sum(
        bool(_AMOUNT.fullmatch(cell) or _is_time(cell)) and not re.search(r"[ap]m$|\.\d+\.\d{2}", cell, re.I)
        for cell in cells
    )
    if is_first and len(table.columns) > 1 and not _MEASURE_HEADER.search(table.label(column)):
        has_spans = any(map(_SPAN.fullmatch, cells))
        if is_clock or not has_spans or _CLOCK_HEADER.fullmatch(plain(table.label(column))):
            return False
    return amounts > len(cells) / 2


def _is_time(cell: str) -> bool:
    try:
        return parse_duration(cell, ".", None)[1] is not None
    except ValueError:
        return False


def _is_evenly_stepped(clocks: Sequence[str]) -> bool:
    minutes = [
        int(found[1]) * 60 + int(found[2]) for cell in clocks if (found := re.match(r"(\d+):(\d\d)", cell))
    ]
    steps = [later - minute for minute, later in pairwise(minutes)]
    return len(steps) > 2 and steps[0] > 0 and steps.count(steps[0]) > 0.8 * len(steps)


def _about_unknown(table: DataTable, unknown: dict[int, str | None], unset: Sequence[str]) -> str:
    names = [
        f"{table.shown(column)}{f' (did you mean {quoted(near)}?)' if near else ''}"
        for column, near in unknown.items()
    ]
    column, near = next(iter(unknown.items()))
    mapping = table.options.spelled(
        "map", f"{table.argument(column)}={near or (unset[0] if len(unset) == len(unknown) == 1 else 'NAME')}"
    )
    labels = " ".join(table.options.spelled("label", table.argument(column)) for column in unknown)
    holds = "holds figures, but names" if len(names) == 1 else "hold figures, but name"
    return (
        f"{listed(names, most=40)} {holds} nothing in the model; say what a column sets, as in {mapping}, "
        f"or pass {labels} to only show {'it' if len(names) == 1 else 'them'}"
    )


def _labels(table: DataTable, column: int) -> list[str]:
    """A workbook's times of day are shown as it shows them, with no seconds where all are 0."""
    cells = [cell.strip() for cell in table.columns[column]]
    is_round = table.delimiter == WORKBOOK and all(
        re.search(r"\d\d:\d\d:00$|^[\d-]{10}$", cell) for cell in cells
    )
    return [cell.removesuffix(":00") for cell in cells] if is_round else cells


def _text(table: DataTable, column: int, parameter: Parameter, cell: str, mark: str) -> str:
    """A cell as a model would write it, with its column's unit. The column's form is entered in the table."""
    if parameter.dimension == "name":
        return cell
    header = table.label(column)
    unit = "" if parameter.name == header else split_unit(header)[1]
    if _SPAN.fullmatch(cell) and _is_time(with_points(cell, mark)):
        own = cell_unit(table, column, cell)
        table.forms.setdefault(column, time_form(cell, own))
        return f"{parse_duration(cell, mark, own)[0]!r}s"
    text = with_points(cell, mark)
    if parameter.dimension == "time":
        unit = column_unit(table, column) or unit if unit or table.options.unit else ""
    if not unit or not NUMBER.fullmatch(text):
        return text
    table.forms.setdefault(column, f"in {unit}")
    return f"{text} {unit}"
