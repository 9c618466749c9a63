"""A distribution of the number of jobs at a node, bent to other means."""

from __future__ import annotations

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.roots import find_root

_ROUNDS = 40
_STEEPEST = 60.0


def tilted(shares: Array, servers: float, busy: float, waiting: float) -> Array:
    """P(n)·α^min(n, m)·β^max(n − m, 0), scaled to sum to 1, with about these mean numbers in service and waiting."""
    counts = np.arange(len(shares), dtype=float)
    serving = np.minimum(counts, servers)
    logs = np.log(np.maximum(shares, 1e-300))
    for _ in range(_ROUNDS):
        logs = _bent(_bent(logs, counts - serving, waiting), serving, busy)
    return _scaled(logs)


def _scaled(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _bent(logs: Array, values: Array, mean: float) -> Array:
    """``logs`` plus the multiple of ``values`` that gives those this mean."""
    slope = find_root(
        lambda x: float(_scaled(logs + x * values) @ values) - mean, -_STEEPEST, _STEEPEST, 1e-6
    )
    return np.asarray(logs + slope * values)
