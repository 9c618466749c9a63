"""Tails, quantiles and moments of the distributions that a model can name."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.shapes.base import Shape
from qnet.formulas.shapes.bounded import Triangular, Uniform
from qnet.formulas.shapes.discrete import Atoms, Geometric
from qnet.formulas.shapes.piecewise import Piecewise
from qnet.formulas.shapes.unbounded import Gamma, Hyperexponential, Lognormal, Normal, Pareto, Weibull
from qnet.model.distribution import Distribution

__all__ = [
    "Atoms",
    "Gamma",
    "Geometric",
    "Hyperexponential",
    "Lognormal",
    "Normal",
    "Pareto",
    "Piecewise",
    "Shape",
    "Triangular",
    "Uniform",
    "Weibull",
    "shape_of",
]


class Blend(Shape):
    """A mixture, as when classes with different service times share a node."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        shapes = [shape_of(part.with_mean(part.mean * self.mean)) for part in distribution.parts]
        self.parts = [
            (w, one, one.mean / self.mean) for w, one in zip(distribution.weights, shapes, strict=True)
        ]
        times = np.concatenate(
            [one.quantiles(np.array(one.corners)) if one.corners else [] for one in shapes]
        )
        self.corners = tuple(np.unique(1 - self.tails(times)).tolist()) if len(times) else ()

    def _tail(self, x: Array) -> Array:
        return np.asarray(sum(w * part._tail(x / size) for w, part, size in self.parts))

    def _beyond(self, x: Array) -> Array:
        return np.asarray(sum(w * size * part._beyond(x / size) for w, part, size in self.parts))

    def _square_below(self, x: Array) -> Array:
        return np.asarray(sum(w * size**2 * part._square_below(x / size) for w, part, size in self.parts))

    def _moment(self, order: int) -> float:
        return sum(w * size**order * part._moment(order) for w, part, size in self.parts)

    def _quantile(self, shares: Array) -> Array:
        each = np.array([size * part._quantile(shares) for _, part, size in self.parts])
        return self._bisected(shares, np.maximum(each.min(axis=0), 1e-200), each.max(axis=0))

    def quadrature(self) -> tuple[Array, Array]:
        rules = [(w, *part.quadrature()) for w, part, _ in self.parts]
        return np.concatenate([rule[1] for rule in rules]), np.concatenate(
            [rule[0] * rule[2] for rule in rules]
        )


_SHAPES: dict[str, type[Shape]] = {
    "constant": Atoms,
    "empirical": Atoms,
    "exponential": Hyperexponential,
    "hyperexponential": Hyperexponential,
    "erlang": Gamma,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "weibull": Weibull,
    "pareto": Pareto,
    "uniform": Uniform,
    "triangular": Triangular,
    "normal": Normal,
    "piecewise": Piecewise,
    "geometric": Geometric,
    "mixture": Blend,
}


@lru_cache(maxsize=256)
def shape_of(distribution: Distribution) -> Shape:
    return _SHAPES[distribution.family](distribution)
