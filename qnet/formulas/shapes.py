"""Tails, quantiles and moments of the distributions that a model can name."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from qnet.formulas.arrays import Array, tail_sums
from qnet.formulas.laws import Law
from qnet.formulas.roots import find_root
from qnet.model.distribution import Distribution


class Shape(Law):
    """A distribution as a Law. Subclasses work at mean 1, where ``x`` is a time over the mean."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution
        self.scale = self.mean = distribution.mean
        self.scv = distribution.scv

    def tails(self, times: Array) -> Array:
        return self._tail(np.maximum(times, 0.0) / self.mean)

    def excess(self, times: Array) -> Array:
        """E[(T − t)⁺], the tail's integral from t on, for t ≥ 0."""
        x = times / self.mean
        return np.asarray(self.mean * np.maximum(self._beyond(x) - x * self._tail(x), 0.0))

    def load_beyond(self, times: Array) -> Array:
        """E[T; T > t] / E[T]."""
        return self._beyond(times / self.mean)

    def excess_integral(self, times: Array) -> Array:
        """The integral of ``excess`` from 0 to t."""
        x = times / self.mean
        return np.asarray(
            self.mean**2 * (self._square_below(x) / 2 + x * (self._beyond(x) - x * self._tail(x) / 2))
        )

    def lattice(self, step: float, size: int) -> Array:
        """The probabilities of 0, 1… steps when each value is rounded up or down so as to keep its mean."""
        times = step * np.arange(size + 1)
        # Far below the mean, differences of the excess would be lost to rounding; the tail is straight there.
        is_short = times[-1] < 1e-3 * self.mean
        beyond = self.tails(times[1:] - step / 2) if is_short else -np.diff(self.excess(times)) / step
        return np.asarray(np.maximum(-np.diff(beyond, prepend=1.0), 0.0))

    def quadrature(self) -> tuple[Array, Array]:
        """Times and weights for the mean of a smooth function: the tanh-sinh rule over the quantiles."""
        steps = np.arange(-200, 201) / 64
        angle = np.pi / 2 * np.sinh(steps)
        weights = np.cosh(steps) / np.cosh(angle) ** 2
        weights /= weights.sum()
        times = self.quantiles(np.minimum(1 / (1 + np.exp(-2 * angle)), 1 - 2.0**-53))
        # The mean that lies beyond the last quantile, which counts in a heavy tail.
        times[-1] += max(0.0, self.mean - weights @ times) / weights[-1] * (self.scv > 100)
        return times, weights

    def log_transform(self, rates: Array) -> Array:
        """log E[exp(−sT)], accurate both for small and for large s."""
        times, weights = self.quadrature()
        parts = []
        for chunk in np.array_split(rates, 1 + len(rates) * len(times) // 2**21):
            exponents = -np.outer(chunk, times)
            small = np.log1p(np.maximum(np.expm1(exponents) @ weights, -0.75))
            large = np.log(np.maximum(np.exp(exponents) @ weights, 1e-300))
            parts.append(np.where(small > -0.5, small, large))
        return np.concatenate(parts)

    def quantiles(self, shares: Array) -> Array:
        return self.mean * self._quantile(shares)

    def quantile(self, q: float) -> float:
        return float(self.quantiles(np.array([q]))[0])

    def moment(self, order: int) -> float:
        return self.mean**order * self._moment(order)

    def _bisected(self, shares: Array, low: Array, high: Array) -> Array:
        for _ in range(56):
            middle = np.sqrt(low) * np.sqrt(high)
            is_short = self._tail(middle) > 1 - shares
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.asarray(high)

    def _tail(self, x: Array) -> Array:
        raise NotImplementedError

    def _beyond(self, x: Array) -> Array:
        raise NotImplementedError

    def _quantile(self, shares: Array) -> Array:
        raise NotImplementedError

    def _moment(self, order: int) -> float:
        raise NotImplementedError

    def _square_below(self, x: Array) -> Array:
        """E[X²; X ≤ x]."""
        raise NotImplementedError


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


class Hyperexponential(Shape):
    """A mixture of exponentials. An exponential is the case of one branch."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        self.points = np.array(distribution.points or (1.0,))
        self.weights = np.array(distribution.weights or (1.0,))

    def _tail(self, x: Array) -> Array:
        return np.asarray(np.exp(-x[..., None] / self.points) @ self.weights)

    def _beyond(self, x: Array) -> Array:
        return np.asarray(((x[..., None] + self.points) * np.exp(-x[..., None] / self.points)) @ self.weights)

    def _quantile(self, shares: Array) -> Array:
        low, high = -np.log1p(-shares) * self.points.min(), -np.log1p(-shares) * self.points.max()
        return self._bisected(shares, low, high) if len(self.points) > 1 else np.asarray(high)

    def _square_below(self, x: Array) -> Array:
        y = x[..., None] / self.points
        below = np.where(y < 1e-3, y**3 / 6 * (1 - 0.75 * y), -np.expm1(-y) - np.exp(-y) * y * (1 + y / 2))
        return np.asarray(below @ (2 * self.weights * self.points**2))

    def log_transform(self, rates: Array) -> Array:
        scaled = np.outer(rates, self.mean * self.points)
        kept, gone = (1 / (1 + scaled)) @ self.weights, (scaled / (1 + scaled)) @ self.weights
        return np.asarray(np.where(gone < 0.5, np.log1p(-np.minimum(gone, 0.5)), np.log(kept)))

    def _moment(self, order: int) -> float:
        return math.factorial(order) * float(self.weights @ self.points**order)


class Gamma(Shape):
    """The gamma distribution with shape 1/scv, which includes the Erlang."""

    def _tail(self, x: Array) -> Array:
        from scipy.special import gammaincc

        return np.asarray(gammaincc(1 / self.scv, x / self.scv))

    def _beyond(self, x: Array) -> Array:
        from scipy.special import gammaincc

        return np.asarray(gammaincc(1 / self.scv + 1, x / self.scv))

    def _quantile(self, shares: Array) -> Array:
        from scipy.special import gammaincinv

        return np.asarray(gammaincinv(1 / self.scv, shares) * self.scv)

    def _moment(self, order: int) -> float:
        return math.prod(1 + index * self.scv for index in range(order))

    def _square_below(self, x: Array) -> Array:
        from scipy.special import gammainc

        return np.asarray((1 + self.scv) * gammainc(1 / self.scv + 2, x / self.scv))

    def log_transform(self, rates: Array) -> Array:
        return np.asarray(-np.log1p(rates * self.mean * self.scv) / self.scv)


class Lognormal(Shape):
    """The lognormal distribution; ``sigma`` is the standard deviation of its logarithm."""

    @property
    def sigma(self) -> float:
        return math.sqrt(math.log1p(self.scv))

    def _normal_tail(self, x: Array, shift: float) -> Array:
        from scipy.special import ndtr

        return np.asarray(ndtr(shift - np.log(np.maximum(x, 1e-300)) / self.sigma))

    def _tail(self, x: Array) -> Array:
        return self._normal_tail(x, -self.sigma / 2)

    def _beyond(self, x: Array) -> Array:
        return self._normal_tail(x, self.sigma / 2)

    def _quantile(self, shares: Array) -> Array:
        from scipy.special import ndtri

        return np.asarray(np.exp(self.sigma * (ndtri(shares) - self.sigma / 2)))

    def _moment(self, order: int) -> float:
        return float((1 + self.scv) ** (order * (order - 1) / 2))

    def _square_below(self, x: Array) -> Array:
        return np.asarray((1 + self.scv) * (1 - self._normal_tail(x, 1.5 * self.sigma)))


class Weibull(Shape):
    """P(X > x) = exp(−(x/size)^k)."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        wanted = math.log1p(self.scv)
        inverse = math.sqrt(6 * self.scv) / math.pi
        if self.scv > 1e-9:
            inverse = find_root(lambda c: math.lgamma(1 + 2 * c) - 2 * math.lgamma(1 + c) - wanted, 1e-6, 30)
        self.k, self.size = 1 / inverse, 1 / math.gamma(1 + inverse)

    def _hazard(self, x: Array) -> Array:
        return np.asarray(
            np.exp(np.minimum(self.k * np.log(np.maximum(x, 1e-300) / self.size), 600)) * (x > 0)
        )

    def _tail(self, x: Array) -> Array:
        return np.asarray(np.exp(-self._hazard(x)))

    def _beyond(self, x: Array) -> Array:
        from scipy.special import gammaincc

        return np.asarray(gammaincc(1 + 1 / self.k, self._hazard(x)))

    def _quantile(self, shares: Array) -> Array:
        return np.asarray(self.size * (-np.log1p(-shares)) ** (1 / self.k))

    def _moment(self, order: int) -> float:
        return self.size**order * math.gamma(1 + order / self.k)

    def _square_below(self, x: Array) -> Array:
        from scipy.special import gammainc

        return np.asarray((1 + self.scv) * gammainc(1 + 2 / self.k, self._hazard(x)))


class Pareto(Shape):
    """P(X > x) = (least/x)^α from ``least`` on."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        self.alpha = distribution.points[0] if distribution.points else 1 + math.sqrt(1 + 1 / self.scv)
        self.least = (self.alpha - 1) / self.alpha

    def _tail(self, x: Array) -> Array:
        return np.asarray((self.least / np.maximum(x, self.least)) ** self.alpha)

    def _beyond(self, x: Array) -> Array:
        return np.asarray((self.least / np.maximum(x, self.least)) ** (self.alpha - 1))

    def _quantile(self, shares: Array) -> Array:
        return np.asarray(self.least * (1 - shares) ** (-1 / self.alpha))

    def _moment(self, order: int) -> float:
        return self.alpha * self.least**order / (self.alpha - order) if order < self.alpha else math.inf

    def _square_below(self, x: Array) -> Array:
        span, power = np.log(np.maximum(x / self.least, 1.0)), 2 - self.alpha
        return np.asarray(self.alpha * self.least**2 * (np.expm1(power * span) / power if power else span))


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


class Blend(Shape):
    """A mixture, as when classes with different service times share a node."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        shapes = [shape_of(part.with_mean(part.mean * self.mean)) for part in distribution.parts]
        self.parts = [
            (w, one, one.mean / self.mean) for w, one in zip(distribution.weights, shapes, strict=True)
        ]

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
    "geometric": Geometric,
    "mixture": Blend,
}


@lru_cache(maxsize=256)
def shape_of(distribution: Distribution) -> Shape:
    return _SHAPES[distribution.family](distribution)
