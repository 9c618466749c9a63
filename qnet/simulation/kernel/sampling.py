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
    branch = 1.0
    if operation.end_branch > operation.first_branch:
        branch = choices[
            choose(choices, operation.first_branch, operation.end_branch, uniform(operation))
        ].value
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
