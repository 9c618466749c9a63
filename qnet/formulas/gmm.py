"""The G/M/m queue, through the number that an arrival finds."""

from __future__ import annotations

import math

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.effort import effort
from qnet.formulas.events import poisson_events
from qnet.formulas.laws import OutOfReach
from qnet.formulas.roots import find_root
from qnet.formulas.shapes import Shape

MOST_STATES = 600
_MOST_WORK = 2e8


def decay(gap: Shape, full_rate: float) -> tuple[float, float]:
    """σ and 1 − σ, each to full precision, where σ = A*(mµ(1 − σ)) and A* is the gap's Laplace transform."""

    def log_transform(slack: float) -> float:
        return float(gap.log_transform(np.array([full_rate * slack]))[0])

    slack = math.exp(
        find_root(lambda y: -math.expm1(log_transform(math.exp(y))) / math.exp(y) - 1, -80.0, 0.0, 1e-15)
    )
    return math.exp(log_transform(slack)), slack


def wait_probability(gap: Shape, servers: int, rate: float, slack: float) -> float:
    """Takács's formula, whose terms are all positive. With φ_j = A*(jµ) and C_j = Π_{i≤j} φ_i/(1 − φ_i):

    1/P(wait) = 1 + (1 − σ) Σ_j binom(m, j) / (C_j (1 − φ_j)) · (m(1 − φ_j) − j)/(m(1 − σ) − j).
    """
    if servers > 2e6 or (servers > 1e5 and type(gap).log_transform is Shape.log_transform and gap.scv):
        raise OutOfReach
    j = np.arange(1.0, servers + 1)
    logs = gap.log_transform(j * rate)
    gone = -np.expm1(logs)

    def ratio(at: Array, gone_at: Array) -> Array:
        return np.asarray((servers * gone_at - at) / (servers * slack - at))

    near = np.abs(servers * slack - j) < 1e-5 * j
    ratios = ratio(np.where(near, 2 * j, j), gone)
    # The ratio is 0/0 where j = m(1 − σ), but smooth there.
    sides = [j[near] * (1 + step) for step in (-1e-4, 1e-4)]
    ratios[near] = sum(ratio(side, -np.expm1(gap.log_transform(side * rate))) for side in sides) / 2
    terms = np.cumsum(np.log((servers - j + 1) / j * gone) - logs) + np.log(np.maximum(ratios, 1e-300) / gone)
    return math.exp(-float(np.logaddexp(0.0, math.log(slack) + np.logaddexp.reduce(terms))))


def found_shares(gap: Shape, servers: int, rate: float, top: int, sigma: float = 0.0) -> Array:
    """Up to a factor, the chance that an arrival finds 0 to ``top``: the capacity, or m with a tail of ratio σ.

    Departures between arrivals are counted on a Poisson clock at rate mµ. An arrival adds one job at most,
    so each level is crossed upwards from the state below it alone, which gives the states from the top down.
    """
    if top > MOST_STATES:
        raise OutOfReach
    ticks = min(int(_MOST_WORK * min(effort(), 2) / (top + 1) ** 2), top + 45 * servers + 60, 5000)
    is_drained = ticks == top + 45 * servers + 60
    # The clock hardly ever ticks more often than this in one gap.
    longest = servers * rate * gap.quantile(1 - 2.0**-53)
    if (enough := 1.2 * longest + 12 * math.sqrt(longest) + 60) < ticks:
        ticks = int(enough)
    elif not is_drained and gap.tail(ticks / (servers * rate)) > 1e-14:
        raise OutOfReach
    _, more, _ = poisson_events(gap, servers * rate, ticks)
    if more[-1] > 1e-15 and not is_drained:
        raise OutOfReach
    leaving = np.minimum(np.arange(top + 1), servers) / servers
    states = np.eye(top + 1)[np.minimum(np.arange(top + 1) + 1, top)]
    crossed = np.zeros_like(states)
    for tick, chance in enumerate(more[more > 1e-18 * more[0]]):
        # The last row stands for the whole tail, whose longer queues drain into the top state one by one.
        if sigma:
            states[top, top] = sigma ** (tick - 1) if tick else 0.0
        moved = states * leaving
        crossed += chance * moved
        states -= moved
        states[:, :-1] += moved[:, 1:]
    shares = np.zeros(top + 1)
    shares[top] = 1.0
    climbs = np.exp(gap.log_transform(leaving * servers * rate))
    for level in range(top, 0, -1):
        down = float(shares[level:] @ crossed[level:, level])
        if down > 1e100 * climbs[level]:
            shares *= climbs[level] / down
            shares[level - 1] = 1.0
        else:
            shares[level - 1] = down / climbs[level] if down else 0.0
    return shares
