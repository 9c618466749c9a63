"""The distribution that passes through stated percentiles."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.shapes.base import Shape
from qnet.model.distribution import Distribution
from qnet.model.piecewise import Curve


class Piecewise(Shape):
    """Pieces of lognormals, end to end. ``curve`` gives each value from its normal score."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        self.curve = Curve(np.array(distribution.weights), np.log(distribution.points))
        self.corners = tuple(NormalDist().cdf(score) for score in distribution.weights[1:-1])

    def _tail(self, x: Array) -> Array:
        from scipy.special import ndtr

        return np.asarray(ndtr(-self.curve.score_of(x)))

    def _beyond(self, x: Array) -> Array:
        return self.curve.above(1, self.curve.score_of(x))

    def _quantile(self, shares: Array) -> Array:
        from scipy.special import ndtri

        return self.curve.value_at(ndtri(shares))

    def _moment(self, order: int) -> float:
        return self.curve.moment(order)

    def _square_below(self, x: Array) -> Array:
        return self.curve.below(2, self.curve.score_of(x))

    def quadrature(self) -> tuple[Array, Array]:
        """Gauss's rule in the normal score, on each piece and far along the last."""
        ends = np.append(self.curve.scores, self.curve.scores[-1] + np.arange(1.0, 9))
        points, weights = np.polynomial.legendre.leggauss(6)
        halves = np.diff(ends)[:, None] / 2
        scores = ends[:-1, None] + halves * (points + 1)
        chances = (halves * weights * np.exp(-(scores**2) / 2)).ravel()
        return self.mean * self.curve.value_at(scores.ravel()), chances / chances.sum()
