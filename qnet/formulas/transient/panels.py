"""Smooth functions on an interval, held as their values at Chebyshev points."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array


class _Rule(NamedTuple):
    """On [−1, 1]. The matrices take values to Chebyshev coefficients: the last few, and those of the integral."""

    points: Array
    barycentric: Array
    weights: Array
    last_terms: Array
    integral: Array


@lru_cache(maxsize=32)
def _rule(count: int) -> _Rule:
    angles = np.pi * (np.arange(count, 0, -1) - 0.5) / count
    terms = np.zeros((count + 2, count))
    terms[:count] = 2 / count * np.cos(np.outer(np.arange(count), angles))
    integral = np.zeros((count + 1, count))
    integral[1:] = (terms[:-2] - terms[2:]) / (2 * np.arange(1, count + 1))[:, None]
    integral[0] = -((-1.0) ** np.arange(count + 1)) @ integral
    barycentric = (-1.0) ** np.arange(count) * np.sin(angles)
    return _Rule(np.cos(angles), barycentric, integral.sum(axis=0), terms[count - 4 : count].copy(), integral)


def enough_points(events: float) -> int:
    """How many points hold a uniformized chain to 1e-10 over a time with so many steps on average.

    The chain's growth off the real line bounds its n-th Chebyshev coefficient by about exp(−n²/(2·events)).
    """
    return 8 * math.ceil((math.sqrt(46 * events) + 12) / 8)


class Panel:
    """An interval with ``count`` rising ``points``, and the ``weights`` that integrate over it."""

    def __init__(self, start: float, end: float, count: int) -> None:
        self.start, self.end, self.count = start, end, count
        self._rule, self._half = _rule(count), (end - start) / 2
        self.points = start + self._half * (self._rule.points + 1)
        self.weights = self._half * self._rule.weights

    def _scaled(self, times: Array) -> Array:
        return (times - self.start) / self._half - 1

    def basis(self, times: Array) -> Array:
        """For each time a row, which takes the values at the points to the value then."""
        gaps = self._scaled(times)[:, None] - self._rule.points
        # A time that is one of the points must not divide by zero.
        gaps += 1e-100
        rows = np.divide(self._rule.barycentric, gaps, out=gaps)
        rows /= rows.sum(axis=1, keepdims=True)
        return np.asarray(rows)

    def weights_until(self, times: Array) -> Array:
        """For each time a row, which takes the values at the points to the integral up to then."""
        angles = np.arccos(np.minimum(np.maximum(self._scaled(times), -1.0), 1.0))
        return np.asarray(
            self._half * (np.cos(angles[:, None] * np.arange(self.count + 1)) @ self._rule.integral)
        )

    def misfit(self, values: Array) -> float:
        """About how far off the polynomials through these rows of values are, all together and integrated."""
        return float(np.abs(values @ self._rule.last_terms.T).sum()) * self._half / 2
