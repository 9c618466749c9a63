"""The report of ``qnet size`` with a value for each period of a timeline."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from qnet.model.blocks import Reading
from qnet.model.text import counted
from qnet.model.units import Dimension, Units, number
from qnet.planning.periods.rows import ALONE, totals
from qnet.reports.page import Cell, Facts, Heading, Paragraph, Part, Table, Text, reading_text

if TYPE_CHECKING:
    from qnet.planning.periods.planning import PeriodPlan
    from qnet.planning.periods.schedules import Judged
    from qnet.planning.sizing import Sizing
    from qnet.planning.sweeping import Row


def period_plan_parts(sizing: Sizing, plan: PeriodPlan) -> list[Part]:
    if plan.reason:
        return [Paragraph(Cell(f"No plan meets the targets: {plan.reason}.", "bad"))]
    units, names = sizing._model._units, [parameter.name for parameter in sizing._question.parameters]
    lead = Cell(
        "The least values that meet the targets in every period, with the queue carried over:", "good"
    )
    if not all(row.get("confirmed", True) for row in sizing.rows):
        lead = Cell("The least values that seem to meet the targets in every period, unconfirmed:", "warn")
    given = sizing._given.parameters if sizing._given else ()
    figures = _dimensions(plan.found.judged)
    staffs = [name for name in sizing.rows[0] if name.endswith(".staff") and name not in figures]
    rows: list[list[Text]] = [
        [
            row["period"],
            *("" if row[one.name] is None else one.show(row[one.name], units) for one in given),
            *(Cell(_count(row.get(name)), "strong") for name in (*names, *staffs)),
            *(_figure(row, *one, units) for one in figures.items()),
        ]
        for row in sizing.rows
    ]
    is_simulated = sizing.rows[0]["accuracy"] == "simulated"
    legend = (
        "The figures are simulated; ± gives a 95% interval." if is_simulated else "The figures are exact."
    )
    return [
        Paragraph(lead),
        Table(_headers([*(one.name for one in given), *names, *staffs, *figures], plan), rows),
        Facts(list(_totals(sizing, plan))),
        Paragraph(Cell(legend, "dim")),
        *_beside_alone(sizing, plan, names, _dimensions([*plan.found.judged, *plan.alone_judged])),
    ]


def _dimensions(judged: Sequence[Judged]) -> dict[str, Dimension]:
    return {
        one.metric: one.expectation.metric.dimension
        for own in judged
        for scenario, one in own
        if scenario is None
    }


def _headers(names: Sequence[str], plan: PeriodPlan) -> list[str]:
    """The name of a model's only node goes without saying."""
    stations = list(plan.networks[0].stations)
    return [
        "period",
        *(name.removeprefix(f"{stations[0]}.") if len(stations) == 1 else name for name in names),
    ]


def _amount(total: float) -> str:
    return number(total, 6 if total >= 100 else 4)


def _count(value: float | None) -> str:
    return "none" if value is None else f"{value:,.0f}"


def _figure(row: Row, name: str, dimension: Dimension, units: Units) -> str:
    width = row.get(f"{name}_ci")
    return reading_text(Reading(row.get(name), "exact", width), dimension, units, 3 if width else 4)


def _totals(sizing: Sizing, plan: PeriodPlan) -> Iterator[tuple[str, Text]]:
    own, alone = (totals(sizing._model, sizing._question, plan, is_alone) for is_alone in (False, True))
    unit = "time" if sizing._model.time_unit is None else "hours"
    for key in (f"server_{unit}", f"staff_{unit}", "cost"):
        if (total := own.get(key)) is not None:
            other = alone[key]
            beside = "" if other is None or other == total else f", against {_amount(other)} period by period"
            yield key.replace("_", " "), Cell(_amount(total) + beside)


def _beside_alone(
    sizing: Sizing, plan: PeriodPlan, names: Sequence[str], figures: Mapping[str, Dimension]
) -> list[Part]:
    """The periods in which the period-by-period plan differs, or falls short."""
    units, rows = sizing._model._units, []
    differing = [row for row in sizing.rows if any(row[name] != row[name + ALONE] for name in names)]
    if not differing:
        return [Paragraph("Sizing each period alone, in its own steady state, gives the same plan.")]
    missing = [row for row in sizing.rows if not row["met" + ALONE]]
    for row, judged in zip(sizing.rows, plan.alone_judged, strict=True):
        if row in differing or row in missing:
            missed = {one.metric for scenario, one in judged if scenario is None and not one.holds}
            delivered = [
                Cell(_figure(row, name + ALONE, dimension, units), "bad" if name in missed else "plain")
                for name, dimension in figures.items()
            ]
            counts = (_count(row[key]) for name in names for key in (name, name + ALONE))
            rows.append(
                [row["period"], *counts, *delivered, Cell("" if row["met" + ALONE] else "missed", "bad")]
            )
    outcome = f"miss a target in {counted(len(missing), 'period')}" if missing else "meet the targets too"
    text = (
        f"Sizing each period alone, in its own steady state, gives other values in {len(differing):,} of "
        f"{counted(len(sizing.rows), 'period')}. With the queue carried over, that plan would {outcome}. "
        "The figures here are what it would deliver."
    )
    if None in plan.alone:
        text += " Where no steady state meets the targets it has none, and is judged with the values above."
    columns = [column for name in names for column in (name, "alone" if len(names) == 1 else f"{name} alone")]
    return [
        Heading("Period by period"),
        Paragraph(text),
        Table(_headers([*columns, *figures, ""], plan), rows),
    ]
