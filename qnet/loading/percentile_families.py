"""The member of a named family that has two given figures, each a percentile or the mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

from qnet.model import distribution as shapes
from qnet.model import limits
from qnet.model.distribution import Distribution

_SCAN = 200
_NARROWEST = 1e-8


class Members(NamedTuple):
    """A family's members of mean 1, by a width that runs from 0, a constant, up to ``widest``."""

    widest: float
    quantile: Callable[[float, float], float]
    """From the width and a share."""
    member: Callable[[float], Distribution]


def _gamma_quantile(cv: float, share: float) -> float:
    from scipy.special import gammaincinv

    return float(gammaincinv(cv**-2, share)) * cv**2


def _normal_quantile(width: float, share: float) -> float:
    normal, cut = NormalDist(), 1 / width
    return (cut - normal.inv_cdf((1 - share) * normal.cdf(cut))) / shapes.cut_normal_moments(cut)[0]


def _normal(width: float) -> Distribution:
    mean, variance = shapes.cut_normal_moments(1 / width)
    return Distribution("normal", 1.0, variance / mean**2, (1 / width,))


# The width of a lognormal is its logarithm's deviation, and that of a Weibull or a Pareto is 1 over its shape.
FITTED = {
    "lognormal": Members(
        math.sqrt(math.log1p(limits.SCV)),
        lambda s, share: math.exp(s * (NormalDist().inv_cdf(share) - s / 2)),
        lambda s: Distribution("lognormal", 1.0, math.expm1(s * s)),
    ),
    "gamma": Members(math.sqrt(limits.SCV), _gamma_quantile, lambda cv: shapes.gamma(1.0, cv**2)),
    "weibull": Members(
        10.0,
        lambda c, share: (-math.log1p(-share)) ** c / math.gamma(1 + c),
        lambda c: shapes.weibull(1.0, 1 / c),
    ),
    "pareto": Members(
        0.999, lambda c, share: (1 - c) * (1 - share) ** -c, lambda c: shapes.pareto(1.0, 1 / c)
    ),
    "normal": Members(1 / shapes.normal(1.0, shapes.NORMAL_SCV).points[0], _normal_quantile, _normal),
    "uniform": Members(
        1.0,
        lambda half, share: 1 + half * (2 * share - 1),
        lambda half: Distribution("uniform", 1.0, half**2 / 3),
    ),
}


class NoMember(ValueError):
    """The family has no such member. ``nearest`` is the nearest ratio of the two figures that it has."""

    def __init__(self, nearest: float) -> None:
        self.nearest = nearest


def bisect(f: Callable[[float], float], low: float, high: float) -> float:
    """Where ``f`` rises through 0 between ``low`` and ``high``."""
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (middle, high) if f(middle) < 0 else (low, middle)
    return high


@lru_cache(maxsize=256)
def member_with(family: str, shares: tuple[float | None, float], times: tuple[float, float]) -> Distribution:
    """The narrowest member that has these times at these shares. A share of None stands for the mean."""
    members, wanted = FITTED[family], times[1] / times[0]

    def figure(width: float, share: float | None) -> float:
        return 1.0 if share is None else max(members.quantile(width, share), 1e-300)

    def ratio(width: float) -> float:
        return figure(width, shares[1]) / figure(width, shares[0])

    if abs(wanted - 1) < 10 * _NARROWEST:
        return shapes.constant(times[0])
    # Ever wider, in steps that are fine among both the narrow and the wide, until the ratio is passed.
    sign, low, seen = math.copysign(1.0, wanted - 1), _NARROWEST, [1.0]
    for step in range(1, _SCAN + 1):
        high = members.widest * (step / _SCAN) ** 3
        seen.append(ratio(high))
        if sign * (seen[-1] - wanted) >= -1e-12 * wanted:
            width = bisect(lambda width: sign * (ratio(width) - wanted), low, high)
            return members.member(width).with_mean(times[0] / figure(width, shares[0]))
        low = high
    raise NoMember(max(seen) if sign > 0 else min(seen))
