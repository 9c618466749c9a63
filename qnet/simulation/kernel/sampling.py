"""Random times and random choices."""

from __future__ import annotations

import math

import numpy as np

from qnet.formulas.arrays import Array
from qnet.simulation.kernel import families
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.kernel.streams import exponential, gamma, normal, uniform
from qnet.simulation.records import Record


@inlined
def choose(choices: Array, first: int, end: int, share: float) -> int:
    """The index in ``choices[first:end]`` that a uniform ``share`` picks, by binary search on ``up_to``."""
    count = end - first
    while count > 1:
        half = count >> 1
        first += half * (share >= choices[first + half - 1].up_to)
        count -= half
    return first


@inlined
def draw(choices: Array, operation: Record) -> float:
    """Draw a time from the operation's distribution: a service time, or a source's time to its next job."""
    if operation.family == families.EXPONENTIAL:
        return float(operation.size * exponential(operation))
    return float(operation.size * _draw_other(choices, operation))


@compiled
def _draw_other(choices: Array, operation: Record) -> float:
    """Draw from any family but the exponential, before scaling by ``operation.size``."""
    family, shape = operation.family, float(operation.shape)
    if family == families.CONSTANT:
        return 1.0
    if family == families.GAMMA:
        return gamma(operation, shape)
    if family == families.LOGNORMAL:
        return math.exp(shape * normal(operation))
    if family == families.UNIFORM:
        return 1 + shape * (2 * uniform(operation) - 1)
    while family == families.NORMAL:
        time = 1 + shape * normal(operation)
        if time > 0:
            return time
    branch = 1.0
    if operation.end_branch > operation.first_branch:
        key = normal(operation) if family >= families.PIECEWISE else uniform(operation)
        index = choose(choices, operation.first_branch, operation.end_branch, key)
        branch = choices[index].value
        if family >= families.TRIANGULAR:
            # The row before the slice is the first knot of a line, which each row of the slice carries on.
            before, after = choices[index - 1], choices[index]
            along = (key - before.up_to) / (after.up_to - before.up_to)
            if family == families.TRIANGULAR:
                # Stein and Keblis (2009): a weighted mean of the lesser and greater of two uniform numbers.
                other = uniform(operation)
                along = min(along, other) + shape * abs(along - other)
            branch = before.value + along * (branch - before.value)
            return branch if family == families.TRIANGULAR else math.exp(branch)
    if family == families.SAMPLES:
        return branch
    unit = exponential(operation)
    if family == families.WEIBULL:
        return float(unit**shape)
    if family == families.PARETO:
        return math.exp(unit * shape)
    if family == families.GEOMETRIC:
        return float(1 + np.floor(unit * shape))
    return branch * unit
