"""The loop's lookup tables, and how it draws from each distribution."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

from qnet.formulas.shapes import Lognormal, Normal, Pareto, Triangular, Uniform, Weibull
from qnet.model.distribution import Distribution
from qnet.simulation.kernel import families

# The values of a record's fields, by name.
Row = dict[str, Any]


class Choices:
    """Collects the rows of all lookup tables, of which a record holds slices."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._branches: dict[Distribution, tuple[int, int]] = {}

    def stretch(self, name: str, rows: Iterable[Row]) -> Row:
        """Append rows, and return the fields ``first_<name>`` and ``end_<name>`` that bound them."""
        first = len(self.rows)
        self.rows.extend(rows)
        return {f"first_{name}": first, f"end_{name}": len(self.rows)}

    def time(self, time: Distribution) -> Row:
        """An operation's fields for drawing from a distribution. Equal tables of branches are shared."""
        family, size, shape = _parameters(time)
        first = end = 0
        if family in (families.BRANCHES, families.SAMPLES) or family >= families.TRIANGULAR:
            key = time.with_mean(1.0)
            if key not in self._branches:
                stretch = self.stretch("branch", ({"up_to": at, "value": x} for at, x in _table(time)))
                is_line = family >= families.TRIANGULAR
                self._branches[key] = stretch["first_branch"] + is_line, stretch["end_branch"]
            first, end = self._branches[key]
        return {
            "family": family,
            "size": size,
            "shape": shape,
            "mean": time.mean,
            "first_branch": first,
            "end_branch": end,
        }


def _table(time: Distribution) -> Iterable[tuple[float, float]]:
    """Cumulative chances with their branches or values; or the knots of a line, between which a draw lies."""
    if time.family == "triangular":
        return (0.0, time.points[0]), (1.0, time.points[-1])
    if time.family == "piecewise":
        return zip(time.weights, map(math.log, time.points), strict=True)
    return zip(accumulate(time.weights), time.points, strict=True)


def _parameters(time: Distribution) -> tuple[int, float, float]:
    """The family, and the size and shape that ``sampling.draw`` takes."""
    mean, scv = time.mean, time.scv
    match time.family:
        case "erlang" | "gamma":
            return families.GAMMA, mean * scv, 1 / scv
        case "lognormal":
            return families.LOGNORMAL, mean / math.sqrt(1 + scv), Lognormal(time).sigma
        case "weibull":
            weibull = Weibull(time)
            return families.WEIBULL, mean * weibull.size, 1 / weibull.k
        case "pareto":
            pareto = Pareto(time)
            return families.PARETO, mean * pareto.least, 1 / pareto.alpha
        case "uniform":
            return families.UNIFORM, mean, Uniform(time).half
        case "normal":
            normal = Normal(time)
            return families.NORMAL, mean * normal.centre, 1 / normal.cut
        case "triangular":
            return families.TRIANGULAR, mean, Triangular(time).rising
        case "piecewise":
            knots = pairwise(zip(time.weights, time.points, strict=True))
            # The level pieces that keep to a min or a max lie too far out to be drawn.
            is_tied = any(x == following and abs(score) < 5 for (score, x), (_, following) in knots)
            return families.TIED if is_tied else families.PIECEWISE, mean, 0.0
        case "geometric":
            return families.GEOMETRIC, 1.0, -1 / math.log1p(-1 / mean) if mean > 1 else 0.0
    plain = {
        "exponential": families.EXPONENTIAL,
        "constant": families.CONSTANT,
        "empirical": families.SAMPLES,
        "hyperexponential": families.BRANCHES,
    }
    return plain[time.family], mean, 0.0
