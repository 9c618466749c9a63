"""What the exact solution of a service network lacks, and a simulation could add."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.blocks import Block
from qnet.model.figures import OPTIONAL_FIGURES, Ask, Metric
from qnet.model.result import Result

_PERCENTILES = tuple(Ask(figure, (99.0,)) for figure in ("response_time_p", "waiting_time_p"))


def has_no_formula(block: Block, ask: Ask) -> bool:
    """Whether a figure is missing, though the block has a steady state and the figure a finite value."""
    if not (getattr(block, "throughput", None) and (ask.arguments or ask.figure in OPTIONAL_FIGURES)):
        return False
    reading = block._read(ask)
    return reading.value is None and reading.accuracy != "simulated"


def lacks_any(result: Result, metrics: Sequence[Metric]) -> bool:
    """Whether any of these metrics is missing for want of a formula."""
    blocks = ((block, metric.ask) for metric in metrics for _, block in result._blocks(metric))
    return result.stable and any(has_no_formula(block, ask) for block, ask in blocks)


def lacks_percentiles(result: Result) -> bool:
    """Whether a report would lack those of the system, a node or an operation, for any class."""
    return result.stable and any(
        has_no_formula(scope.system, _PERCENTILES[0])
        or any(
            has_no_formula(block, ask)
            for block in scope._nodes_and_operations().values()
            for ask in _PERCENTILES
        )
        for scope in result._scopes().values()
    )
