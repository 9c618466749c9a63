"""The whole report on one Result."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.figures import Metric
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.reports.chain_page import chain_parts
from qnet.reports.network_page import network_parts
from qnet.reports.page import Cell, Facts, Heading, Lines, Part, Title, section
from qnet.reports.period_table import period_parts
from qnet.reports.timeline_page import expectation_lines, timeline_parts
from qnet.reports.timeline_remedies import storm_remedies
from qnet.solving.verdicts import Verdict

CAVEATS = Heading("Caveats")


def result_page(
    result: Result,
    metrics: Sequence[Metric] = (),
    verdicts: Sequence[Verdict] = (),
    more: Sequence[Part] = (),
    explain: bool = False,
    all_nodes: bool = False,
    model: Model | None = None,
) -> list[Part]:
    """``more`` goes between the figures and the caveats.

    A measured result has no ``model``. If it has periods, their table follows that of its nodes.
    """
    page: list[Part] = [Title(result.name)]
    told: Sequence[str] = ()
    if result.periods and model is not None:
        page += timeline_parts(result, metrics, verdicts, all_nodes, model)
        states, told = expectation_lines(result, verdicts, model), storm_remedies(result)
    else:
        network = model._system if model and isinstance(model._system, Network) else None
        page += chain_parts(result, all_nodes) if result.states else network_parts(result, all_nodes, network)
        page += period_parts(result, metrics, verdicts, all_nodes)
        states = [
            _state(one, result) for one in sorted(verdicts, key=lambda one: (one.holds, not one.straddles))
        ]
    if asked := [row for metric in metrics for row in _metric_rows(result, metric)]:
        page += [Heading("Metrics over the whole timeline" if result.periods else "Metrics"), Facts(asked)]
    untold = [caveat for caveat in caveats(result) if caveat not in told]
    page += [*section("Expectations", states), *more, *section(CAVEATS.text, untold)]
    for step in result._working if explain else ():
        page += [Heading(step.title), Lines(step.lines)]
    return page


def _state(verdict: Verdict, result: Result) -> Cell:
    described = verdict.describe(result._units)
    if verdict.straddles:
        return Cell(f"undecided: {described}; qnet check simulates until it can tell", "warn")
    return Cell(f"met: {described}") if verdict.holds else Cell(f"NOT MET: {described}", "bad")


def caveats(result: Result) -> list[str]:
    notes = (note for one in (result, *result.periods) for block in one._all_blocks() for note in block.notes)
    return list(dict.fromkeys([*result.warnings, *notes, *result._gaps()]))


def _metric_rows(result: Result, metric: Metric) -> list[tuple[str, str]]:
    rows = []
    for name, block in result._blocks(metric):
        value, accuracy, half_width = reading = block._read(metric.ask)
        text = result._units.ranged(value, half_width, metric.dimension, 4)
        label = f"{accuracy}, unchecked" if reading.is_unchecked else accuracy
        rows.append(
            (name, "unbounded, undefined or without a formula" if value is None else f"{text} ({label})")
        )
    return rows
