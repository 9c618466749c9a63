"""The distribution of a service time, or of the gap between arrivals."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

Family = Literal[
    "exponential",
    "constant",
    "erlang",
    "gamma",
    "hyperexponential",
    "lognormal",
    "weibull",
    "pareto",
    "uniform",
    "triangular",
    "normal",
    "piecewise",
    "geometric",
    "empirical",
    "mixture",
]

# The scv at which 1% of a normal distribution is negative.
NORMAL_SCV = 2.3263478740408408**-2


class Distribution(NamedTuple):
    """A family, a mean and a squared coefficient of variation, which settle the shape.

    A hyperexponential or empirical one also has ``points``: its branch means or its sampled values,
    as multiples of the mean, each with its probability in ``weights``. A Pareto may
    have its tail index as its one point, and a normal has the deviations from its centre down to 0. A triangular's
    points are its min, mode and max. A piecewise has quantiles, with their normal scores in ``weights``.
    A mixture has ``parts``, their means as multiples of its own.
    """

    family: Family
    mean: float
    scv: float
    points: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    parts: tuple[Distribution, ...] = ()

    @property
    def rate(self) -> float:
        return 1 / self.mean

    @property
    def is_exponential(self) -> bool:
        return self.family == "exponential"

    @property
    def letter(self) -> str:
        """The name in Kendall notation."""
        if self.family == "erlang":
            return f"E{round(1 / self.scv)}"
        if self.family == "hyperexponential":
            return f"H{len(self.points)}"
        return {"exponential": "M", "constant": "D", "geometric": "Geo"}.get(self.family, "G")

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest time that it can take."""
        if self.scv == 0:
            return self.mean, self.mean
        if self.family == "uniform":
            half = math.sqrt(3 * self.scv)
            return self.mean * max(1 - half, 0.0), self.mean * (1 + half)
        if self.family in ("empirical", "triangular"):
            return self.mean * min(self.points), self.mean * max(self.points)
        if self.family == "piecewise":
            first, second, *_, last_but_one, last = (self.mean * point for point in self.points)
            return first if first == second else 0.0, last if last == last_but_one else math.inf
        return 0.0, math.inf

    def with_mean(self, mean: float) -> Distribution:
        """The same shape at another mean."""
        if self.family == "geometric":
            return geometric(mean)
        return Distribution(self.family, mean, self.scv, self.points, self.weights, self.parts)


def exponential(mean: float) -> Distribution:
    return Distribution("exponential", mean, 1.0)


def constant(mean: float) -> Distribution:
    return Distribution("constant", mean, 0.0)


def geometric(mean: float) -> Distribution:
    """The number of slots up to and including the first success."""
    return Distribution("geometric", mean, 1 - 1 / mean)


def gamma(mean: float, scv: float) -> Distribution:
    """A gamma distribution, under its own name where it is constant, exponential or Erlang."""
    if scv < 1e-18:
        return constant(mean)
    stages = round(1 / scv)
    if abs(stages * scv - 1) > 1e-9:
        return Distribution("gamma", mean, scv)
    return exponential(mean) if stages == 1 else Distribution("erlang", mean, 1 / stages)


def weibull(mean: float, shape: float) -> Distribution:
    scv = math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))
    if shape > 1e5:
        scv = (math.pi / shape) ** 2 / 6  # The difference above is lost to rounding.
    return exponential(mean) if abs(shape - 1) < 1e-9 else Distribution("weibull", mean, scv)


def pareto(mean: float, shape: float) -> Distribution:
    return Distribution("pareto", mean, 1 / (shape * (shape - 2)) if shape > 2 else math.inf, (shape,))


def triangular(least: float, mode: float, most: float) -> Distribution:
    mean = (least + mode + most) / 3
    scv = ((mode - least) ** 2 + (most - mode) ** 2 + (most - least) ** 2) / (36 * mean**2)
    points = (least / mean, mode / mean, most / mean)
    return Distribution("triangular", mean, scv, points) if scv > 1e-18 else constant(mean)


def cut_normal_moments(cut: float) -> tuple[float, float]:
    """The mean and variance of the positive part of a normal with mean ``cut`` and deviation 1."""
    hazard = math.sqrt(2 / math.pi) * math.exp(-(cut**2) / 2) / math.erfc(-cut / math.sqrt(2))
    return cut + hazard, 1 - hazard * (cut + hazard)


def normal(mean: float, scv: float) -> Distribution:
    """A normal without its negative part, moved and widened so that what is left has this mean and spread."""
    cut = 1 / math.sqrt(scv)
    for _ in range(60):
        centre, variance = cut_normal_moments(cut)
        cut *= math.sqrt(variance / scv) / centre
    return Distribution("normal", mean, scv, (cut,))


def hyperexponential(probabilities: list[float], means: list[float]) -> Distribution:
    """A mixture of exponentials."""
    mean = math.fsum(p * m for p, m in zip(probabilities, means, strict=True))
    if min(means) == max(means):
        return exponential(means[0])
    points = tuple(m / mean for m in means)
    scv = 2 * math.fsum(p * x * x for p, x in zip(probabilities, points, strict=True)) - 1
    return Distribution("hyperexponential", mean, scv, points, tuple(probabilities))


def balanced_hyperexponential(mean: float, scv: float) -> Distribution:
    """Two branches that each carry half the mean; ``scv`` is at least 1."""
    if scv < 1 + 1e-9:
        return exponential(mean)
    rare = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
    return Distribution("hyperexponential", mean, scv, (0.5 / (1 - rare), 0.5 / rare), (1 - rare, rare))


def two_moment(mean: float, scv: float) -> Distribution:
    """The usual stand-in for a time of which only the mean and spread are known."""
    return balanced_hyperexponential(mean, scv) if scv >= 1 else gamma(mean, scv)


def empirical(weights: Mapping[float, float]) -> Distribution:
    """Values, each as likely as its weight."""
    total, values = math.fsum(weights.values()), sorted(weights)
    mean = math.fsum(value * weight for value, weight in weights.items()) / total
    if len(values) == 1:
        return constant(values[0])
    points, shares = (
        tuple(value / mean for value in values),
        tuple(weights[value] / total for value in values),
    )
    scv = math.fsum(share * (x - 1) ** 2 for share, x in zip(shares, points, strict=True))
    return Distribution("empirical", mean, scv, points, shares)


def mixture(weights: Mapping[Distribution, float]) -> Distribution:
    """One of several times, each as likely as its weight."""
    if len(weights) == 1:
        return next(iter(weights))
    total, families = math.fsum(weights.values()), {part.family for part in weights}
    if families <= {"exponential", "hyperexponential"} or families <= {"constant", "empirical"}:
        pooled: dict[float, float] = {}
        for part, weight in weights.items():
            for x, share in zip(part.points or (1.0,), part.weights or (1.0,), strict=True):
                pooled[x * part.mean] = pooled.get(x * part.mean, 0.0) + share * weight / total
        is_sampled = families <= {"constant", "empirical"}
        return empirical(pooled) if is_sampled else hyperexponential(list(pooled.values()), list(pooled))
    mean = math.fsum(part.mean * weight for part, weight in weights.items()) / total
    parts = tuple(part._replace(mean=part.mean / mean) for part in weights)
    shares = tuple(weight / total for weight in weights.values())
    pairs = zip(shares, parts, strict=True)
    scv = math.fsum(share * (part.mean**2 * part.scv + (part.mean - 1) ** 2) for share, part in pairs)
    return Distribution("mixture", mean, scv, (), shares, parts)
