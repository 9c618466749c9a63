"""Tests of whether times are exponential, and of whether arrivals are Poisson."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array

LEVEL = 0.05
# A peak of the rate below this, over its mean, hardly moves the waits.
TELLING_PEAK = 1.1
_DRAWS = 20_000
_MOST_DRAWN = 200


class Test(NamedTuple):
    """The outcome of a significance test."""

    statistic: float
    p_value: float


def _distance(ordered: Array) -> Array:
    """sup |Fₙ − F| along the last axis, for the exponential F with the samples' own mean."""
    count = ordered.shape[-1]
    above = -np.expm1(-ordered / ordered.mean(axis=-1, keepdims=True)) - np.arange(count) / count
    return np.asarray(np.maximum(above.max(axis=-1), 1 / count - above.min(axis=-1)))


def _standardized(distance: Array, count: int) -> Array:
    """Stephens's (1974) form, whose distribution hardly depends on the number of samples."""
    return np.asarray((distance - 0.2 / count) * (math.sqrt(count) + 0.26 + 0.5 / math.sqrt(count)))


@lru_cache(maxsize=4)
def _by_chance(count: int) -> Array:
    """The statistic for exponential samples, drawn in order: their spacings are independent exponentials."""
    spacings = np.random.default_rng(0).standard_exponential((_DRAWS, count)) / np.arange(count, 0, -1)
    return np.sort(_standardized(_distance(np.cumsum(spacings, axis=1)), count))


def kolmogorov_smirnov(ordered: Array) -> Test:
    """Corrected for the estimated mean (Lilliefors), by a parametric bootstrap."""
    distance = _distance(ordered)
    smaller = np.searchsorted(
        _by_chance(min(len(ordered), _MOST_DRAWN)), _standardized(distance, len(ordered))
    )
    return Test(float(distance), float(_DRAWS - smaller + 1) / (_DRAWS + 1))


def chi_square_tail(statistic: float, freedom: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(freedom, statistic))


def chi_square(times: Array) -> tuple[Test, int] | None:
    """Pearson's test on equally likely classes, with its degrees of freedom; None if there are too few samples."""
    classes = min(math.ceil(2 * len(times) ** 0.4), len(times) // 5)
    if classes < 4:
        return None
    counts = np.bincount(
        np.minimum(-np.expm1(-times / times.mean()) * classes, classes - 1).astype(int), minlength=classes
    )
    statistic = float(((counts - counts.mean()) ** 2).sum() / counts.mean())
    return Test(statistic, chi_square_tail(statistic, classes - 2)), classes - 2


def independence(gaps: Array) -> Test:
    """The correlation of each gap with the next, and Ljung and Box's test of the first few lags on their ranks."""
    _, classes, sizes = np.unique(gaps, return_inverse=True, return_counts=True)
    ranks, count = (np.cumsum(sizes) - sizes / 2)[classes], len(gaps)
    ranks -= ranks.mean()
    if not ranks.any():
        return Test(0.0, 1.0)
    lags = np.arange(1, min(10, count // 5) + 1)
    correlations = np.array([ranks[lag:] @ ranks[:-lag] for lag in lags]) / (ranks @ ranks)
    return Test(
        float(correlations[0]),
        chi_square_tail(count * (count + 2) * float(correlations**2 @ (1 / (count - lags))), len(lags)),
    )


def _counts(timestamps: Array, windows: int) -> Array:
    return np.histogram(timestamps[1:-1], windows, (timestamps[0], timestamps[-1]))[0]


def dispersion(timestamps: Array) -> Test:
    """The variance of counts over their mean, in windows of about ten arrivals: 1 for a Poisson stream."""
    counts = _counts(timestamps, max(len(timestamps) // 10, 3))
    index = float(counts.var(ddof=1) / (counts.mean() or 1.0))
    tail = chi_square_tail(index * (len(counts) - 1), len(counts) - 1)
    return Test(index, 2 * min(tail, 1 - tail))


def varying_rate(timestamps: Array) -> Test:
    """As ``drift``, also in stretches short enough to show a daily cycle within many days."""
    counts = _counts(timestamps, max(len(timestamps) // 30, 2))
    # Under a steady load, a stretch says nothing about the next, however bursty the arrivals are.
    following = independence(counts.astype(float)) if len(counts) >= 20 else Test(0.0, 1.0)
    cycle = Test(
        float(np.quantile(counts, 0.9) / (counts.mean() or 1.0)),
        following.p_value if following.statistic > 0 else 1.0,
    )
    return min(drift(timestamps), cycle, key=lambda test: test.p_value)


def drift(timestamps: Array) -> Test:
    """The busiest tenth of the period's rate over the mean rate, and whether chance explains the tenths' spread."""
    counts, gaps = _counts(timestamps, min(10, max(len(timestamps) // 10, 2))), np.diff(timestamps)
    # Differences of neighbouring gaps give their own spread, which a slow drift hardly touches.
    spread = max(float((np.diff(gaps) ** 2).mean() / 2 / gaps.mean() ** 2), 1 / (counts.mean() or 1.0))
    statistic = float(((counts - counts.mean()) ** 2).sum() / (counts.mean() or 1.0)) / spread
    return Test(float(counts.max() / (counts.mean() or 1.0)), chi_square_tail(statistic, len(counts) - 1))
