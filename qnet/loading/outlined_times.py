"""The times that are stated by their bounds, branches or values, from which the mean and spread follow."""

from __future__ import annotations

import math
from collections.abc import Iterable

from qnet.loading.reader import Reader
from qnet.loading.schema import BranchSpec, DistributionSpec
from qnet.loading.tree import Path
from qnet.model import distribution as shapes
from qnet.model import limits
from qnet.model.distribution import Distribution
from qnet.model.text import listed


def read_uniform(reader: Reader, spec: DistributionSpec, path: Path) -> Distribution:
    if spec.min is None or spec.max is None:
        raise reader.missing(path, "a uniform distribution needs both min and max; add the other")
    least = reader.positive(spec.min, (*path, "min"), "time", or_zero=True)
    most = reader.positive(spec.max, (*path, "max"), "time")
    if least > most:
        raise reader.complain((*path, "max"), "max is below min; swap them")
    mean = (least + most) / 2
    return (
        Distribution("uniform", mean, ((most - least) / mean) ** 2 / 12)
        if most > least
        else shapes.constant(mean)
    )


def read_triangular(reader: Reader, spec: DistributionSpec, path: Path) -> Distribution:
    keys = ("min", "mode", "max")
    if lacking := [key for key in keys if getattr(spec, key) is None]:
        raise reader.missing(
            path, f"a triangular distribution needs min, mode and max; add {listed(lacking)}"
        )
    least, mode, most = (
        reader.positive(getattr(spec, key), (*path, key), "time", key != "max") for key in keys
    )
    if least > most:
        raise reader.complain((*path, "max"), "max is below min; swap them")
    if not least <= mode <= most:
        raise reader.complain((*path, "mode"), "the mode is the likeliest time; write one from min to max")
    return shapes.triangular(least, mode, most)


def read_branches(reader: Reader, branches: list[BranchSpec], path: Path) -> Distribution:
    probabilities, means = [], []
    for index, branch in enumerate(branches):
        if branch.probability is None or branch.mean is None:
            raise reader.missing((*path, index), "a branch needs a probability and a mean; add the other")
        probability = reader.probability(branch.probability, (*path, index, "probability"))
        mean = reader.positive(branch.mean, (*path, index, "mean"), "time")
        if probability:
            probabilities.append(probability)
            means.append(mean)
    total = whole_chance(reader, probabilities, path, "the branches' probabilities")
    return _limited(reader, shapes.hyperexponential([one / total for one in probabilities], means), path)


def read_values(reader: Reader, values: list[str] | dict[str, str], path: Path) -> Distribution:
    """Times with their chances, or a list of equally likely times. Some may be 0."""
    if not values:
        raise reader.missing(
            path, "values is empty; write times with their chances, as in {2min: 20%, 3min: 80%}"
        )
    chances: dict[float, float] = {}
    for index, text in enumerate(values):
        at = (*path, text if isinstance(values, dict) else index)
        time = reader.positive(text, at, "time", or_zero=True)
        if chance := reader.probability(values[text], at) if isinstance(values, dict) else 1 / len(values):
            chances[time] = chances.get(time, 0.0) + chance
    whole_chance(reader, chances.values(), path, "the chances of the values")
    if not any(chances):
        raise reader.complain(path, "every value is zero; write a time that is above 0")
    return _limited(reader, shapes.empirical(chances), path)


def whole_chance(reader: Reader, chances: Iterable[float], path: Path, what: str) -> float:
    """The sum of chances that must make 1, but for rounding."""
    total = math.fsum(chances)
    if abs(total - 1) > 1e-6:
        raise reader.missing(path, f"{what} sum to {total:.9g}; make them sum to 1")
    return total


def _limited(reader: Reader, found: Distribution, path: Path) -> Distribution:
    if found.scv > limits.SCV:
        raise reader.complain(path, f"this is an scv of {found.scv:g}; the limit is {limits.SCV:g}")
    return found
