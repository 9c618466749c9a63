"""The distributions that take separate values."""

from __future__ import annotations

import math

import numpy as np

from qnet.formulas.arrays import Array, tail_sums
from qnet.formulas.shapes.base import Shape
from qnet.model.distribution import Distribution


class Atoms(Shape):
    """A constant, or sampled values in rising order."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        self.points = np.array(distribution.points or (1.0,))
        self.weights = np.array(distribution.weights or (1.0,))
        self._above = np.append(tail_sums(self.weights), 0.0)
        self._load_above = np.append(tail_sums(self.weights * self.points), 0.0)

    def _index(self, x: Array) -> Array:
        return np.searchsorted(self.points, x * (1 + 1e-13), side="right")

    def _tail(self, x: Array) -> Array:
        return np.asarray(self._above[self._index(x)])

    def _beyond(self, x: Array) -> Array:
        return np.asarray(self._load_above[self._index(x)])

    def _quantile(self, shares: Array) -> Array:
        return np.asarray(self.points[np.searchsorted(-self._above[1:], shares - 1 - 1e-12)])

    def _moment(self, order: int) -> float:
        return float(self.weights @ self.points**order)

    def _square_below(self, x: Array) -> Array:
        return np.asarray(np.append(0.0, np.cumsum(self.weights * self.points**2))[self._index(x)])

    def quadrature(self) -> tuple[Array, Array]:
        return self.mean * self.points, self.weights


class Geometric(Shape):
    """The geometric distribution on whole slots, from 1 up."""

    def _slots(self, x: Array) -> Array:
        return np.asarray(np.floor(x * self.mean + 1e-9))

    def _tail(self, x: Array) -> Array:
        return np.asarray(self.scv ** self._slots(x))

    def _beyond(self, x: Array) -> Array:
        return np.asarray(self._tail(x) * (1 + self._slots(x) / self.mean))

    def _quantile(self, shares: Array) -> Array:
        slots = np.ceil(np.log1p(-shares) / math.log(max(self.scv, 1e-300)) - 1e-9)
        return np.asarray(np.maximum(slots, 1.0) / self.mean)

    def _moment(self, order: int) -> float:
        return (1.0, 1.0, 1 + self.scv, 1 + 4 * self.scv + self.scv**2)[order]

    def quadrature(self) -> tuple[Array, Array]:
        slots = np.arange(1.0, 40 * self.mean)
        return super().quadrature() if self.mean > 1e4 else (slots, self.scv ** (slots - 1) / self.mean)

    def log_transform(self, rates: Array) -> Array:
        return np.asarray(-rates - np.log1p(-np.expm1(-rates) * (self.mean - 1)))
