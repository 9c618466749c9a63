"""A histogram's buckets to weighted values that keep its mean."""

from __future__ import annotations

import numpy as np

from qnet.tables.cells import Floats

_POINTS = 64


def spread_over_buckets(
    lows: Floats, highs: Floats, counts: Floats, mean: float | None
) -> tuple[Floats, Floats]:
    """Values within the buckets, and their weights.

    Of all distributions with these counts and this mean, the one that assumes least (of greatest entropy) has a
    density proportional to exp(-decay * time) within each bucket. Without a mean the density is flat.
    The last bucket may be endless if there is a mean.
    """
    lows, widths, counts = (one[counts > 0, None] for one in (lows, highs - lows, counts))
    shares, weights = (np.arange(_POINTS) + 0.5) / _POINTS, np.repeat(counts / _POINTS, _POINTS)

    def values(decay: float) -> Floats:
        within = -np.log1p(shares * np.expm1(-abs(decay) * widths)) / abs(decay)
        return np.asarray(lows + (within if decay > 0 else widths - within)).ravel()

    if mean is None:
        return (lows + shares * widths).ravel(), weights
    # The decay is searched as sinh(x) / mean, since it may have either sign and any size.
    low, high = 1e-12 if np.isinf(widths).any() else -31.0, 30.0
    for _ in range(100):
        middle = (low + high) / 2
        found = values(float(np.sinh(middle)) / mean or 1e-12 / mean)
        low, high = (middle, high) if np.average(found, weights=weights) > mean else (low, middle)
    return found * (mean / np.average(found, weights=weights)), weights
