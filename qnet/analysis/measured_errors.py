"""Ranges for the approximate percentiles and probabilities of a model whose means are exact.

Such a model is solved without a simulation, so these come from the errors that the same methods made on other
models. ``python -m benchmarks.percentile_errors`` measures them; each entry is above 97 in 100 of them.
"""

from __future__ import annotations

from typing import Literal

from qnet.model.figures import NODE_FIGURES, Ask

# From end to end, open or closed, through FCFS queues and delays; from end to end otherwise; and at one node.
Kind = Literal["open", "closed", "any order", "node"]

_BANDS = (50.0, 95.0, 99.0, 100.0)
# The error of a percentile, up to p50, p95, p99 and beyond, as a share of itself or of the mean if that is greater.
_OF_PERCENTILES: dict[Kind, tuple[float, ...]] = {
    "open": (0.04, 0.05, 0.06, 0.13),
    "closed": (0.04, 0.04, 0.06, 0.12),
    "any order": (0.11, 0.17, 0.22, 0.35),
    "node": (0.11, 0.17, 0.22, 0.3),
}
# With the absolute errors of probabilities, by the keys that ``entry`` gives.
ERRORS: dict[tuple[str, float], float] = {
    **{
        (kind, top): error
        for kind, row in _OF_PERCENTILES.items()
        for top, error in zip(_BANDS, row, strict=True)
    },
    ("service_level", 0): 0.12,
    ("arrivals", 0): 0.12,
    ("interarrival_within", 0): 0.12,
}


def entry(kind: Kind, ask: Ask) -> tuple[str, float]:
    if not NODE_FIGURES[ask.figure].is_percentile:
        return ask.figure, 0
    return kind, next(top for top in _BANDS if ask.arguments[0] <= top)


def percentile_half_width(kind: Kind, ask: Ask, value: float, mean: float) -> float:
    return ERRORS[entry(kind, ask)] * max(value, mean)


def probability_half_width(ask: Ask) -> float:
    return ERRORS[entry("node", ask)]
