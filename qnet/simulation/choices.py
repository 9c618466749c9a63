"""The loop's lookup tables, and how it draws from each distribution."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

from qnet.formulas.shapes import Lognormal, Pareto, Uniform, Weibull
from qnet.model.distribution import Distribution
from qnet.simulation.kernel import families

# The values of a record's fields, by name.
Row = dict[str, Any]


class Choices:
    """Collects the rows of all lookup tables, of which a record holds slices."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._branches: dict[tuple[tuple[float, ...], tuple[float, ...]], tuple[int, int]] = {}

    def stretch(self, name: str, rows: Iterable[Row]) -> Row:
        """Append rows, and return the fields ``first_<name>`` and ``end_<name>`` that bound them."""
        first = len(self.rows)
        self.rows.extend(rows)
        return {f"first_{name}": first, f"end_{name}": len(self.rows)}

    def time(self, time: Distribution) -> Row:
        """An operation's fields for drawing from a distribution. Equal tables of branches are shared."""
        family, size, shape = _parameters(time)
        first = end = 0
        if family in (families.BRANCHES, families.SAMPLES):
            key = (time.points, time.weights)
            if key not in self._branches:
                pairs = zip(accumulate(time.weights), time.points, strict=True)
                stretch = self.stretch("branch", ({"up_to": share, "value": x} for share, x in pairs))
                self._branches[key] = stretch["first_branch"], stretch["end_branch"]
            first, end = self._branches[key]
        return {"family": family, "size": size, "shape": shape, "first_branch": first, "end_branch": end}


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
        case "geometric":
            return families.GEOMETRIC, 1.0, -1 / math.log1p(-1 / mean) if mean > 1 else 0.0
    plain = {
        "exponential": families.EXPONENTIAL,
        "constant": families.CONSTANT,
        "empirical": families.SAMPLES,
        "hyperexponential": families.BRANCHES,
    }
    return plain[time.family], mean, 0.0
