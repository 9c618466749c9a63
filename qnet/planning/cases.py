"""The cases of a sweep or a plan: a grid of ``--vary`` values, the rows of a ``--table``, or both."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from qnet.loading.document import document_of, read_options
from qnet.loading.reader import Reader
from qnet.model.errors import ModelError, Place, UnknownNameError, refusal
from qnet.model.model import Model
from qnet.model.text import quoted
from qnet.planning.parameters import Parameter, Value, first_item, read_parameter, read_value, read_values

MOST_CASES = 100_000


class Cases(NamedTuple):
    """A table of cases to solve, one in each row.

    Each row has a value for every label, and then for every parameter. Labels only say which case it is.
    """

    labels: Sequence[str]
    parameters: Sequence[Parameter]
    rows: Sequence[tuple[Value, ...]]
    tabled: int = 0
    """How many of the parameters come from a table."""
    notes: Sequence[str] = ()

    @property
    def is_table(self) -> bool:
        return self.tabled > 0

    @property
    def names(self) -> list[str]:
        return [*self.labels, *(parameter.name for parameter in self.parameters)]

    def settings(self, row: Sequence[Value]) -> dict[str, str]:
        return {
            parameter.name: parameter.text(value)
            for parameter, value in zip(self.parameters, row[len(self.labels) :], strict=True)
        }


def read_cases(
    model: Model,
    vary: Mapping[str, str],
    table: str | None = None,
    labels: Sequence[str] = (),
    steps: int | None = None,
    is_logarithmic: bool = False,
    decimal: str | None = None,
) -> Cases:
    if steps is not None and not 1 <= steps <= MOST_CASES:
        raise refusal(f"--steps {steps}", f"this is outside the limits; use from 1 to {MOST_CASES:,} points")
    cases = Cases([], [], [()]) if table is None else _table_cases(model, table, labels, decimal)
    parameters = [read_parameter(model, name, "--vary", first_item(text)) for name, text in vary.items()]
    check_distinct([*cases.parameters, *parameters], "--vary")
    values = [
        read_values(model, parameter, text, steps, is_logarithmic)
        for parameter, text in zip(parameters, vary.values(), strict=True)
    ]
    if (count := len(cases.rows) * math.prod(map(len, values))) > MOST_CASES:
        raise refusal(
            "--vary" if vary else str(table),
            f"this makes {count:,} cases, and the limit is {MOST_CASES:,}; use fewer",
        )
    rows = [(*row, *point) for row in cases.rows for point in itertools.product(*values)]
    return cases._replace(parameters=[*cases.parameters, *parameters], rows=rows)


def check_distinct(parameters: Sequence[Parameter], option: str) -> None:
    paths = [parameter.path for parameter in parameters]
    for parameter in parameters:
        if paths.count(parameter.path) > 1:
            raise refusal(f"{option} {parameter.name}", "this is varied twice; name it once")


def _table_cases(model: Model, path: str, labels: Sequence[str], decimal: str | None) -> Cases:
    from qnet.tables.cells import NUMBER, decimal_mark, with_points
    from qnet.tables.reading import read_table
    from qnet.tables.table import MISSING, split_unit

    spec = document_of(model).spec
    spellings = {
        name.casefold(): name for name in (*(spec.params or ()), *(spec.nodes or ()), *(spec.classes or ()))
    }
    table = read_table(path, [*(spec.params or ()), "population", "arrivals"])
    header = Place(table.source, table.header_line)
    if not table.names:
        raise refusal(header, "the table has no header; add a first row that names the params or fields")
    kept, turned = [table.named(label) for label in labels], dict[int, Parameter]()
    for column, (heading, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        if column in kept or not any(cell.strip() for cell in cells):
            continue
        name = split_unit(heading)[0]
        respelled = ".".join(spellings.get(part, part) for part in name.casefold().split("."))
        for spelling in (heading, name, respelled, respelled.replace(" ", "_")):
            try:
                turned[column] = read_parameter(model, spelling, "--table")
                break
            except ModelError as error:
                failure, is_misspelt = (
                    error.problems[0].message,
                    isinstance(error, UnknownNameError) and bool(error.nearest),
                )
        else:
            is_numeric = all(
                re.fullmatch(rf"\s*{NUMBER.pattern}\s*(?:%|[^\W\d]*\s*/\s*[^\W\d]+|[^\W\d]{{1,3}})?\s*", cell)
                for cell in cells
            )
            if is_numeric and (column or is_misspelt or len(table.names) == 1):
                raise refusal(
                    header,
                    f"{failure.rstrip('?')}, or pass --label {quoted(heading)} if it only names the rows",
                )
            kept.append(column)
    if not turned:
        raise refusal(
            header, "no column names anything to set; head one with a param, NODE.FIELD or arrivals.NODE"
        )
    check_distinct(list(turned.values()), "--table")
    mark = decimal_mark(
        table, [column for column, parameter in turned.items() if parameter.dimension != "name"], decimal
    )
    columns: list[Sequence[Value]] = [[cell.strip() for cell in table.columns[column]] for column in kept]

    def text_of(column: int, cell: str) -> str:
        text, unit = cell.strip(), split_unit(table.names[column])[1]
        text = text if turned[column].dimension == "name" else with_points(text, mark)
        return (
            f"{text} {unit}"
            if unit and NUMBER.fullmatch(text) and turned[column].name != table.names[column]
            else text
        )

    for column in turned:
        texts = [text_of(column, cell) for cell in table.columns[column]]
        for row in (row for row, text in enumerate(texts) if text.lower() in MISSING):
            table.complain(row, f"{table.label(column)} has no value")
        table.finish()
        places = [Place(table.source, line) for line in table.lines]
        if turned[column].path[0] == "params" and spec.time_unit:
            quantity = read_options(model, "--table", texts[:1], Reader.quantity, places)[0]
            turned[column] = read_parameter(
                model, turned[column].name, "--table", texts[0] if quantity.power else ""
            )
        columns.append(
            read_options(model, "--table", texts, partial(read_value, parameter=turned[column]), places)
        )
    names = [table.label(column) for column in kept]
    return Cases(names, list(turned.values()), list(zip(*columns, strict=True)), len(turned), table.notes)
