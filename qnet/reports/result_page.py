"""The whole report on one Result."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.figures import Metric
from qnet.model.result import Result
from qnet.reports.chain_page import chain_parts
from qnet.reports.network_page import network_parts
from qnet.reports.page import Cell, Facts, Heading, Lines, Part, Title, section
from qnet.solving.verdicts import Verdict

CAVEATS = Heading("Caveats")


def result_page(
    result: Result,
    metrics: Sequence[Metric] = (),
    verdicts: Sequence[Verdict] = (),
    more: Sequence[Part] = (),
    explain: bool = False,
    all_nodes: bool = False,
) -> list[Part]:
    """``more`` goes between the figures and the caveats."""
    page: list[Part] = [
        Title(result.name),
        *(chain_parts if result.states else network_parts)(result, all_nodes),
    ]
    if asked := [row for metric in metrics for row in _metric_rows(result, metric)]:
        page += [Heading("Metrics"), Facts(asked)]
    states = [
        Cell(
            f"{'met' if one.holds else 'NOT MET'}: {one.describe(result._units)}",
            "plain" if one.holds else "bad",
        )
        for one in sorted(verdicts, key=lambda one: one.holds)
    ]
    page += [*section("Expectations", states), *more, *section(CAVEATS.text, caveats(result))]
    for step in result._working if explain else ():
        page += [Heading(step.title), Lines(step.lines)]
    return page


def caveats(result: Result) -> list[str]:
    notes = (note for block in result._all_blocks() for note in block.notes)
    return list(dict.fromkeys([*result.warnings, *notes, *result._gaps()]))


def _metric_rows(result: Result, metric: Metric) -> list[tuple[str, str]]:
    rows = []
    for name, block in result._blocks(metric):
        value, accuracy = block._read(metric.ask).value, block._read(metric.ask).accuracy
        text = result._units.show(value, metric.dimension, 4)
        if width := block._read(metric.ask).half_width:
            text += f" ± {result._units.show(width, metric.dimension, 2)}"
        rows.append(
            (name, "unbounded, undefined or without a formula" if value is None else f"{text} ({accuracy})")
        )
    return rows
