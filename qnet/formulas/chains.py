"""Markov chains: the stationary distribution, the period, and the distribution at a given time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qnet.formulas import poisson
from qnet.formulas.arrays import Array
from qnet.formulas.balance import DENSE_MOST, Balance
from qnet.formulas.blas import one_thread
from qnet.formulas.laws import OutOfReach

Rows = Sequence[Mapping[int, float]]

_DENSE_AT = 600
_MOST_WORK = 3e9
_LOOK_EVERY = 120


def stationary(rows: Rows) -> list[float]:
    """The stationary distribution of an irreducible chain, by GTH elimination.

    It follows from the time spent in each state between two visits to one of them.
    """
    size = len(rows)
    if size == 1:
        return [1.0]
    home = 0
    if size > 8:
        # From a likely state, so that the times do not overflow: found by letting every state leak a little.
        leak = 1e-6 if size > DENSE_MOST else 1e-13
        rough = Balance(rows, [leak * sum(row.values()) for row in rows]).solve([1.0] * size)
        home = rough.index(max(rough))
    away = [
        {} if state == home else {j: w for j, w in row.items() if j != home} for state, row in enumerate(rows)
    ]
    leaks = [1.0 if state == home else row.get(home, 0.0) for state, row in enumerate(rows)]
    times = Balance(away, leaks).solve(
        [1.0 if state == home else rows[home].get(state, 0.0) for state in range(size)]
    )
    total = math.fsum(times)
    if not math.isfinite(total):
        raise OutOfReach
    return [time / total for time in times]


def period(rows: Rows) -> int:
    """The greatest common divisor of an irreducible chain's cycles; 0 for a lone state without one."""
    depth, order, found = {0: 0}, [0], 0
    for state in order:
        for target in rows[state]:
            if target not in depth:
                depth[target] = depth[state] + 1
                order.append(target)
            found = math.gcd(found, depth[state] + 1 - depth[target])
    return found


def distribution_at(rows: Rows, start: Array, time: float, continuous: bool) -> Array:
    """The state distribution after ``time`` steps, or π(0)·exp(Qt) in continuous time.

    Only sums and products of positive numbers are taken.
    """
    size = len(rows)
    sources = np.repeat(np.arange(size), [len(row) for row in rows])
    targets = np.array([target for row in rows for target in row], dtype=int)
    weights = np.array([weight for row in rows for weight in row.values()])
    outs = np.bincount(sources, weights, size)
    clock = 1.02 * float(outs.max()) if continuous else 1.0
    if not clock or not time:
        return start
    stays = 1 - outs / clock if continuous else np.zeros(size)
    ticks, is_small = clock * time, size <= _DENSE_AT
    if is_small or (size <= DENSE_MOST and ticks * (len(weights) + 3000) > _MOST_WORK):
        step = np.diag(stays)
        step[sources, targets] += weights / clock
        return _by_squaring(step, start, ticks, continuous)
    now, earlier, mixed = start, start, np.zeros(size)
    first, chances = int(ticks), np.ones(1)
    if continuous and ticks < 1e10:
        counts, chances = poisson.window(ticks)
        first = int(counts[0])
    for tick in range(first + len(chances)):
        if tick >= first:
            mixed += chances[tick - first] * now
        elif (first - tick) % _LOOK_EVERY == 0:
            # Once it repeats over this many steps, it will be the same at the time asked for.
            if tick >= _LOOK_EVERY and (np.abs(now - earlier) <= 1e-13 * now + 1e-290).all():
                return now
            earlier = now
        if tick * (len(weights) + 3000) > _MOST_WORK:
            raise OutOfReach
        now = now * stays + np.bincount(targets, now[sources] * weights / clock, size)
    return mixed


@one_thread()
def _by_squaring(step: Array, start: Array, ticks: float, continuous: bool) -> Array:
    count = int(ticks)
    if continuous:
        count = 2 ** max(10, math.ceil(math.log2(ticks)) + 1)
        jump = step * ticks / count
        step = identity = np.eye(len(step))
        for order in range(18, 0, -1):
            step = identity + jump @ step / order
    while count:
        step = step / step.sum(axis=1, keepdims=True)
        start = start @ step if count & 1 else start
        count >>= 1
        step = step @ step if count else step
    return start
