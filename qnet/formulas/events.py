"""Counting one kind of event over a random or a fixed time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qnet.formulas import poisson
from qnet.formulas.arrays import Array
from qnet.formulas.laws import OutOfReach
from qnet.formulas.shapes import Atoms, Shape, shape_of
from qnet.model.distribution import Distribution

MOST_EVENTS = 5000
_BLOCK = 64
_LATTICE = 2**16


def poisson_events(shape: Shape, rate: float, size: int) -> tuple[float, Array, Array]:
    """For A Poisson events at ``rate`` during a time T: P(A = 0), P(A > k) and E[(A − k − 1)⁺], for k < size.

    P(A > k) = ∫ λ p_k(λt) P(T > t) dt, with p_k the Poisson probabilities; the last has λ E[(T − t)⁺] there.
    """
    from scipy.special import gammainc, gammaln

    if size > MOST_EVENTS:
        raise OutOfReach
    none = math.exp(float(shape.log_transform(np.array([rate]))[0]))
    counts = np.arange(size)[:, None]
    if isinstance(shape, Atoms) or shape.distribution.family == "geometric":
        times, weights = shape.quadrature()
        if size * len(times) > 3e7:
            raise OutOfReach
        means = rate * times
        over = means * gammainc(counts + 1, means) - (counts + 1) * gammainc(counts + 2, means)
        return none, gammainc(counts + 1, means) @ weights, np.maximum(over, 0.0) @ weights
    means, weights = _panels(shape, rate, size)
    values = weights[:, None] * np.column_stack(
        [shape.tails(means / rate), rate * shape.excess(means / rate)]
    )
    means, values = means[kept := values.any(axis=1)], values[kept]
    sums, logs = [], np.log(means)
    for some in np.array_split(counts, 1 + size // _BLOCK):
        # Only the points at which these counts' Poisson probabilities do not underflow.
        nearest = np.clip(means, max(some.min(initial=size), 1e-9), max(some.max(initial=0), 1e-9))
        near = nearest * (logs - np.log(nearest)) + nearest - means > -700
        exponents = some * logs[near] - means[near] - gammaln(some + 1)
        sums.append(np.einsum("kp,vp->vk", np.exp(np.maximum(exponents, -700.0)), values[near].T.copy()))
    more, over = np.concatenate(sums, axis=1)
    return none, more * (more > 1e-290), over * (over > 1e-290)


def _panels(shape: Shape, rate: float, size: int) -> tuple[Array, Array]:
    """A Gauss rule in x = λt, with panels that follow both the Poisson probabilities and the shape."""
    reach = math.sqrt(size + 12 * math.sqrt(size) + 60)
    rare = 2.0 ** -np.arange(2.0, 53, 2)
    bends = rate * shape.quantiles(np.concatenate([rare, np.linspace(0.1, 0.9, 9), 1 - rare, shape.corners]))
    doubling = rate * shape.mean * 2.0 ** np.arange(-40.0, 70, 0.5)
    edges = np.unique(
        np.concatenate([np.arange(0, reach + 0.5, 0.5) ** 2, bends, doubling]).clip(0, reach**2)
    )
    edges = np.append(0.0, edges[edges > 1e-250])
    points, weights = np.polynomial.legendre.leggauss(10)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


def arrivals_in(gaps: Sequence[Distribution], count: int, t: float) -> float:
    """P(exactly ``count`` arrivals of independent renewal streams in a window of length t placed at random)."""
    if t == 0:
        return float(count == 0)
    rate = sum(gap.rate for gap in gaps if gap.is_exponential)
    others = [gap for gap in gaps if not gap.is_exponential]
    if not others:
        return poisson.pmf(count, rate * t)
    if len(gaps) == 1:
        return float(_renewals(gaps[0], np.array([count]), t)[0])
    if count > MOST_EVENTS:
        raise OutOfReach
    chances = np.array([poisson.pmf(some, rate * t) for some in range(count + 1)])
    for gap in others:
        chances = np.convolve(chances, _renewals(gap, np.arange(count + 1), t))[: count + 1]
    return float(chances[count])


def _renewals(gap: Distribution, counts: Array, t: float) -> Array:
    """With S_k the sum of k gaps, P(N = k) is the second difference in k of E[(t − S_k)⁺], over the mean gap."""
    from scipy.special import gammainc

    x = t / gap.mean
    if gap.family == "geometric":
        from scipy.stats import binom

        slots, part = divmod(t, 1)
        return np.asarray(
            (1 - part) * binom.pmf(counts, slots, gap.rate) + part * binom.pmf(counts, slots + 1, gap.rate)
        )
    sums = np.arange(counts[0] - 1, counts[-1] + 2)
    some = np.maximum(sums, 1)
    if gap.family == "constant":
        short = np.maximum(x - some, 0.0)
    elif gap.family in ("gamma", "erlang"):
        short = x * gammainc(some / gap.scv, x / gap.scv) - some * gammainc(some / gap.scv + 1, x / gap.scv)
    else:
        size = int(min(max(_LATTICE, 1000 * x), 2**20))
        damping = 1e-13 ** (np.arange(size) / (4 * size))
        spectrum = np.fft.rfft(shape_of(gap).lattice(t / size, size) * damping, 4 * size)
        if len(sums) * size > 3e7:
            raise OutOfReach
        left = x * (1 - np.arange(size) / size) / damping
        short = np.array([np.fft.irfft(spectrum ** int(k))[:size] @ left for k in some])
    return np.asarray(np.maximum(np.diff(np.where(sums > 0, short, x - sums), 2), 0.0))


def gap_within(gaps: Sequence[Distribution], t: float) -> float:
    """P(the next arrival of any stream follows an arrival within t)."""
    if all(gap.is_exponential for gap in gaps):
        return -math.expm1(-t * sum(gap.rate for gap in gaps))
    quiet = [float(shape_of(gap).excess(np.array([t]))[0]) / gap.mean for gap in gaps]
    longer = sum(
        gap.rate * shape_of(gap).tail(t) * math.prod(quiet[:index] + quiet[index + 1 :])
        for index, gap in enumerate(gaps)
    )
    return 1 - longer / sum(gap.rate for gap in gaps)
