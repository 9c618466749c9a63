"""The step of the clock behind measured times, and what can still be told where it is coarse."""

from __future__ import annotations

import math

import numpy as np

from qnet.formulas.arrays import Array

_ARRIVALS_A_WINDOW = 10


def clock_tick(ordered: Array) -> float:
    """The step of the clock, if many readings coincide and the rest are whole steps apart."""
    steps = np.diff(ordered)
    apart = steps[steps > 1e-4 * ordered.mean()]
    if len(apart) > 0.9 * len(steps) or not len(apart):
        return 0.0
    tick = float(np.median(apart[apart < 1.5 * apart.min()]))
    multiples = np.quantile(ordered, np.linspace(0.05, 0.8, 16), method="nearest") / tick
    return float(f"{tick:.3g}") if np.abs(multiples - np.round(multiples)).max() < 0.1 else 0.0


def spread_over_ticks(ordered: Array, tick: float) -> Array:
    """Equal readings spread evenly over the stretch that rounds to them."""
    _, classes, sizes = np.unique(np.round(ordered / tick), return_inverse=True, return_counts=True)
    within = (np.arange(len(ordered)) - (np.cumsum(sizes) - sizes)[classes] + 0.5) / sizes[classes]
    return np.sort(np.where(ordered > 0, ordered + tick * (within - 0.5), tick * within / 2))


def jittered(timestamps: Array, tick: float) -> Array:
    """Each stamp at a random moment of its tick, which turns a rounded Poisson stream into a Poisson stream again."""
    return np.sort(timestamps + tick * np.random.default_rng(0).random(len(timestamps)))


def gap_spread(timestamps: Array) -> tuple[float, float]:
    """The scv of the true gaps between sorted timestamps, and its standard error if they are Poisson.

    Rounding adds tick² / 6 to the gaps' variance. Where the tick is near the mean gap or above it, the scv comes
    from counts, whose variance over their mean tends to it.
    """
    gaps = np.diff(timestamps)
    if len(gaps) < 2 or not gaps.any():
        return 1.0, math.inf
    mean = float(gaps.mean())
    tick = clock_tick(np.sort(gaps))
    if tick < mean / 2:
        return max(float(gaps.var(ddof=1)) - tick**2 / 6, 0.0) / mean**2, 2 / math.sqrt(len(gaps))
    ticks = np.round((timestamps - timestamps[0]) / tick)
    # The first and the last window are only partly seen.
    counts = np.bincount((ticks // math.ceil(_ARRIVALS_A_WINDOW * mean / tick)).astype(int))[1:-1]
    if len(counts) < 3 or not counts.any():
        return 1.0, math.inf
    # Differences of neighbours leave out a slow drift of the rate.
    return float((np.diff(counts) ** 2).mean() / 2 / counts.mean()), math.sqrt(3 / len(counts))
