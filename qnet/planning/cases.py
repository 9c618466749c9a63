"""The cases of a sweep or a plan: a grid of ``--vary`` values, the rows of a ``--table``, or both."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qnet.model.errors import refusal
from qnet.model.model import Model
from qnet.planning.parameter_values import first_item, read_values
from qnet.planning.parameters import Parameter, Value, read_parameter
from qnet.tables.options import CaseFile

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
    accounts: Sequence[str] = ()
    """How the table and the model's samples were read."""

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
    table: CaseFile | None = None,
    steps: int | None = None,
    is_logarithmic: bool = False,
) -> Cases:
    if steps is not None and not 1 <= steps <= MOST_CASES:
        raise refusal(f"--steps {steps}", f"this is outside the limits; use from 1 to {MOST_CASES:,} points")
    cases = Cases([], [], [()])
    if table is not None:
        from qnet.planning.case_tables import table_cases

        cases = table_cases(model, table)
    parameters = [read_parameter(model, name, "--vary", first_item(text)) for name, text in vary.items()]
    check_distinct([*cases.parameters, *parameters], "--vary")
    notes = list(cases.notes)
    values = [
        read_values(model, parameter, text, steps, is_logarithmic, notes)
        for parameter, text in zip(parameters, vary.values(), strict=True)
    ]
    if (count := len(cases.rows) * math.prod(map(len, values))) > MOST_CASES:
        raise refusal(
            "--vary" if vary or table is None else table.path,
            f"this makes {count:,} cases, and the limit is {MOST_CASES:,}; use fewer",
        )
    rows = [(*row, *point) for row in cases.rows for point in itertools.product(*values)]
    return cases._replace(
        parameters=[*cases.parameters, *parameters],
        rows=rows,
        notes=notes,
        accounts=[*cases.accounts, *model._accounts],
    )


def check_distinct(parameters: Sequence[Parameter], option: str) -> None:
    paths = [(parameter.period, parameter.path) for parameter in parameters]
    for parameter in parameters:
        if paths.count((parameter.period, parameter.path)) > 1:
            raise refusal(f"{option} {parameter.name}", "this is varied twice; name it once")
