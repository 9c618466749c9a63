"""Random times and random choices."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.records import Record


@inlined
def choose(random: Generator, choices: Array, first: int, end: int) -> int:
    """Draw an index in ``choices[first:end]``, by binary search on the cumulative probabilities ``up_to``."""
    count = end - first
    share = random.random() if count > 1 else 0.0
    while count > 1:
        half = count >> 1
        first += half * (share >= choices[first + half - 1].up_to)
        count -= half
    return first


@inlined
def draw(random: Generator, choices: Array, operation: Record) -> float:
    """Draw a time from the operation's distribution: a service time, or a source's time to its next job."""
    if operation.family == records.EXPONENTIAL:
        return float(operation.size * random.standard_exponential())
    return float(operation.size * _draw_other(random, choices, operation))


@compiled
def _draw_other(random: Generator, choices: Array, operation: Record) -> float:
    """Draw from any family but the exponential, before scaling by ``operation.size``."""
    family, shape = operation.family, float(operation.shape)
    if family == records.CONSTANT:
        return 1.0
    if family == records.GAMMA:
        return random.standard_gamma(shape)
    if family == records.LOGNORMAL:
        return math.exp(shape * random.standard_normal())
    if family == records.UNIFORM:
        return 1 + shape * (2 * random.random() - 1)
    branch = 1.0
    if operation.end_branch > operation.first_branch:
        branch = choices[choose(random, choices, operation.first_branch, operation.end_branch)].value
    if family == records.SAMPLES:
        return branch
    exponential = random.standard_exponential()
    if family == records.WEIBULL:
        return float(exponential**shape)
    if family == records.PARETO:
        return math.exp(exponential * shape)
    if family == records.GEOMETRIC:
        return float(1 + np.floor(exponential * shape))
    return branch * exponential
