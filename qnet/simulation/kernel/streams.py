"""Random numbers, from a stream of their own for each purpose.

The n-th service at a node, or the n-th gap of a source, is then the same in two runs from one seed, whatever else
differs between their models. These common random numbers let two models be compared far more closely than
either is known. A numpy generator cannot live in a record, so a stream is one word of SplitMix64 (Steele, Lea
and Flood, 2014).
"""

from __future__ import annotations

import math

import numpy as np

from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.records import Record

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inlined
def _share(word: np.uint64) -> float:
    """The word, well mixed, as a number strictly between 0 and 1."""
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return (np.float64(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def uniform(owner: Record) -> float:
    """The next number in the stream of a node or an operation."""
    owner.stream += _STEP
    return _share(owner.stream)


@inlined
def routing_uniform(operation: Record) -> float:
    """The next number in the stream that decides where an operation's jobs go."""
    operation.routing_stream += _STEP
    return _share(operation.routing_stream)


@inlined
def exponential(owner: Record) -> float:
    """With mean 1."""
    return -math.log(uniform(owner))


@compiled
def normal(owner: Record) -> float:
    """With mean 0 and variance 1, by Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(owner) - 1, 2 * uniform(owner) - 1
        square = x * x + y * y
        if square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


@compiled
def gamma(owner: Record, shape: float) -> float:
    """With scale 1: a sum of a few exponentials, or else by the method of Marsaglia and Tsang (2000)."""
    if shape <= 8 and shape == int(shape):
        product = 1.0
        for _ in range(int(shape)):
            product *= uniform(owner)
        return -math.log(product)
    # A shape below 1 is drawn as one that is 1 greater, times a power of a uniform number.
    size = shape + (shape < 1) - 1 / 3
    factor = size * uniform(owner) ** (1 / shape) if shape < 1 else size
    while True:
        x = normal(owner)
        cube = (1 + x / math.sqrt(9 * size)) ** 3
        if cube > 0:
            share = uniform(owner)
            if share < 1 - 0.0331 * x**4 or math.log(share) < x * x / 2 + size * (1 - cube + math.log(cube)):
                return float(factor * cube)
