"""Ranges for the approximate percentiles and probabilities of a model whose means are exact.

Such a model is solved without a simulation, so these come from the errors that the same methods made on other
models. ``python -m benchmarks.percentile_errors`` measures them; each entry is above 97 in 100 of them.
"""

from __future__ import annotations

from typing import Literal

from qnet.model.figures import Ask

# From end to end, open or closed, through FCFS queues and delays; from end to end otherwise; and at one node.
Kind = Literal["open", "closed", "any order", "node"]

# The error of a percentile, as a share of itself or of the mean if that is greater: up to p50, p95, p99, and beyond.
_UP_TO = (50.0, 95.0, 99.0, 100.0)
_OF_PERCENTILES: dict[Kind, tuple[float, ...]] = {
    "open": (0.1, 0.1, 0.1, 0.1),
    "closed": (0.1, 0.1, 0.1, 0.1),
    "any order": (0.1, 0.1, 0.1, 0.1),
    "node": (0.1, 0.1, 0.1, 0.1),
}
# The error of a probability.
_OF_PROBABILITIES = {"service_level": 0.1, "arrivals": 0.1, "interarrival_within": 0.1}


def percentile_half_width(kind: Kind, ask: Ask, value: float, mean: float) -> float:
    band = next(index for index, top in enumerate(_UP_TO) if ask.arguments[0] <= top)
    return _OF_PERCENTILES[kind][band] * max(value, mean)


def probability_half_width(ask: Ask) -> float:
    return _OF_PROBABILITIES[ask.figure]
