"""The formulas' figures beside a simulation's."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.result import Result
from qnet.model.units import number
from qnet.reports.network_page import MOST_NODES
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text
from qnet.solving.agreement import Comparison, Pair

_LEADING = ("utilization", "response_time", "response_time_p95", "loss_probability")
_OF_A_LINE = ("blocked", "under_repair", "asa")
_MOST_ROWS = 3 * MOST_NODES


def leading_pairs(pairs: Sequence[Pair], is_line: bool) -> list[Pair]:
    """The figures that tell most, with those that were asked for."""
    leading = _LEADING + (_OF_A_LINE if is_line else ())
    return [
        one
        for one in pairs
        if one.is_asked
        or (one.figure in leading and (one.predicted or one.found))
        or one.metric.endswith(("system.throughput", "system.response_time_p99"))
    ]


def difference(pair: Pair) -> str:
    """Of the prediction from what was found."""
    if not pair.found:
        return "-"
    change = 100 * (pair.predicted / pair.found - 1)
    return f"{change:+.1f}%" if abs(change) < 1000 else f"{number(pair.predicted / pair.found)}×"


def comparison_parts(result: Result, all_nodes: bool) -> list[Part]:
    if (comparison := result._section(Comparison)) is None:
        return []
    pairs, obstacle = comparison
    heading = Heading(
        f"Formulas against the simulation{', over the whole timeline' if result.periods else ''}"
    )
    if not pairs:
        return [
            heading,
            Paragraph(f"There is nothing to compare: {obstacle or 'no figure is known both ways'}."),
        ]
    units, shown = result._units, leading_pairs(pairs, any(node._is_line for node in result.nodes.values()))
    rows: list[list[Text]] = [
        [
            one.metric,
            ("~" if one.accuracy != "exact" else "") + units.show(one.predicted, one.dimension, 4),
            f"{units.show(one.found, one.dimension, 4)} ± {units.show(one.half_width, one.dimension, 2)}",
            Cell(difference(one) + (" *" if one.is_outside else "  "), "warn" if one.is_outside else "plain"),
        ]
        for one in (shown if all_nodes else shown[:_MOST_ROWS])
    ]
    note = (
        f"* is outside the 95% interval, as about 1 exact figure in 20 will be by chance. Of all {len(pairs):,} "
        f"figures, which --format json lists, {sum(one.is_outside for one in pairs):,} are."
    )
    return [
        heading,
        Table(["Figure", "Formula", "Simulated", "Off by  "], rows),
        Paragraph(Cell(note, "dim")),
    ]
