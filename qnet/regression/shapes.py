"""The inputs that describe a distribution beyond its mean."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator

from qnet.model.distribution import Distribution
from qnet.model.units import Dimension, number, percent
from qnet.regression.rounding import rounded

Input = tuple[str, float | str, Dimension]

# The ending of the input that tells apart distributions of one family, mean and scv.
POINTS = ".points"
_MOST_POINTS = 4


def shape_inputs(name: str, distribution: Distribution) -> Iterator[Input]:
    if not distribution.is_exponential:
        yield f"{name}.distribution", distribution.family, "name"
    if distribution.family not in ("exponential", "constant", "geometric") and distribution.scv < math.inf:
        yield f"{name}.scv", distribution.scv, "number"
    if distribution.points:
        yield name + POINTS, _points(distribution), "name"


def _points(distribution: Distribution) -> str:
    """A few values in full, as multiples of the mean with their chances; otherwise a digest."""
    points, weights = distribution.points, distribution.weights
    if distribution.family in ("empirical", "hyperexponential") and len(points) <= _MOST_POINTS:
        pairs = sorted(zip(map(rounded, points), map(rounded, weights), strict=True))
        return ", ".join(f"{number(point, 6)} × mean: {percent(weight, 6)}" for point, weight in pairs)
    numbers = " ".join(f"{rounded(float(one)):.6g}" for one in (*points, *weights))
    return f"digest {hashlib.sha256(numbers.encode()).hexdigest()[:8]}"
