"""The continuous families that lie between a least and a greatest value."""

from __future__ import annotations

import math

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.shapes.base import Shape
from qnet.model.distribution import Distribution

_GAUSS = (np.array([-1, 0, 1]) * math.sqrt(0.6), np.array([5, 8, 5]) / 9)


class Uniform(Shape):
    """The uniform distribution from 1 − ``half`` to 1 + ``half``, in units of the mean."""

    @property
    def half(self) -> float:
        return min(1.0, math.sqrt(3 * self.scv))

    def _tail(self, x: Array) -> Array:
        return np.asarray(np.clip((1 + self.half - x) / (2 * self.half), 0.0, 1.0))

    def _beyond(self, x: Array) -> Array:
        return np.asarray(self._tail(x) * (1 + self.half + np.maximum(x, 1 - self.half)) / 2)

    def _quantile(self, shares: Array) -> Array:
        return np.asarray(1 + self.half * (2 * shares - 1))

    def _moment(self, order: int) -> float:
        low, high = 1 - self.half, 1 + self.half
        return sum(low**power * high ** (order - power) for power in range(order + 1)) / (order + 1)

    def _square_below(self, x: Array) -> Array:
        low, reached = 1 - self.half, np.clip(x, 1 - self.half, 1 + self.half)
        return np.asarray((1 - self._tail(x)) * (low**2 + low * reached + reached**2) / 3)


class Triangular(Shape):
    """A density that rises straight from ``low`` to ``mode``, and falls straight to ``high``."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        self.low, self.mode, self.high = distribution.points
        self.rising = (self.mode - self.low) / (self.high - self.low)
        """The share of values below the mode."""
        self.corners = (self.rising,) if 0 < self.rising < 1 else ()

    def _partial(self, order: int, start: Array | float, end: Array | float) -> Array:
        """E[X^order; start < X ≤ end]. On each side, Gauss's rule is exact for so low a power."""
        points, weights = _GAUSS
        total = np.zeros(np.broadcast(start, end).shape)
        for foot, share in ((self.low, self.rising), (self.high, 1 - self.rising)):
            if run := self.mode - foot:
                # With u from 0 at the foot to 1 at the mode, the density is 2u.
                first, last = (np.clip((np.asarray(x) - foot) / run, 0, 1)[..., None] for x in (start, end))
                u = first + (last - first) * (points + 1) / 2
                total += share * (abs(last - first) * u * (foot + run * u) ** order) @ weights
        return total

    def _tail(self, x: Array) -> Array:
        return np.asarray(np.minimum(self._partial(0, x, self.high), 1.0))

    def _beyond(self, x: Array) -> Array:
        return self._partial(1, x, self.high)

    def _quantile(self, shares: Array) -> Array:
        width = self.high - self.low
        below = self.low + width * np.sqrt(shares * self.rising)
        above = self.high - width * np.sqrt((1 - shares) * (1 - self.rising))
        return np.asarray(np.where(shares <= self.rising, below, above))

    def _moment(self, order: int) -> float:
        return float(self._partial(order, self.low, self.high))

    def _square_below(self, x: Array) -> Array:
        return self._partial(2, self.low, x)
