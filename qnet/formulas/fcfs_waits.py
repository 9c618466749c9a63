"""FCFS waits at m exponential servers, given how many others an admitted job finds waiting."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qnet.formulas import poisson
from qnet.formulas.arrays import Array, tail_sums


class Patient:
    """FCFS waits at m exponential servers, where no job gives up.

    ``found[i]`` is the chance of finding all servers busy and ``first + i`` others waiting.

    With a ``ratio``, the last entry is the sum of a geometric tail. A job behind k others waits for k + 1
    departures at rate mµ, so P(W > t) = Σ_j P(j departures in t) · P(k ≥ j).
    """

    def __init__(self, found: Array, first: int, servers: int, rate: float, ratio: float = 0.0) -> None:
        self.found, self.first, self.servers, self.rate, self.ratio = found, first, servers, rate, ratio
        self._ahead = tail_sums(found)
        self.chance = float(self._ahead[0])
        ahead = first + float(self._ahead.sum() + found[-1] * ratio / (1 - ratio)) / self.chance
        self.scale = ahead / (servers * rate)

    def _still_waiting(self, departures: Array) -> Array:
        index, last = departures - self.first, len(self.found) - 1
        return np.asarray(self._ahead[np.clip(index, 0, last)] * self.ratio ** np.maximum(index - last, 0))

    def waiting(self, t: float) -> float:
        departures, weights = poisson.window(self.servers * self.rate * t)
        return float(weights @ self._still_waiting(departures))

    def started(self, t: float) -> float:
        return 1 - self.waiting(t)

    @cached_property
    def _serving(self) -> Array:
        """The chance of having waited and being in service after first + i departures, up to the last entry's."""
        log_stay, index = math.log1p(-1 / self.servers), np.arange(len(self.found) - 1)
        sums = np.logaddexp.accumulate(np.log(np.maximum(self.found[:-1], 1e-300)) - index * log_stay)
        return np.append(0.0, np.exp(sums + index * log_stay))

    def response(self, t: float) -> float:
        """Once served, a job is the one to leave at each departure with chance 1/m."""
        departures, weights = poisson.window(self.servers * self.rate * t)
        unserved = (1 - self.chance) * math.exp(-self.rate * t)
        if self.servers == 1:
            return unserved + float(weights @ self._still_waiting(departures - 1))
        stay, index, last = 1 - 1 / self.servers, departures - self.first, len(self.found) - 1
        beyond = np.maximum(index - last, 0)
        serving = self._serving[np.clip(index, 0, last)] * stay**beyond
        slower, faster = max(stay, self.ratio), min(stay, self.ratio)
        log_share = min(math.log(max(faster / slower, 1e-300)), -1e-300)
        late = slower ** (beyond - 1.0) * np.expm1(beyond * log_share) / math.expm1(log_share)
        return unserved + float(
            weights @ (self._still_waiting(departures) + serving + self.found[-1] * (1 - self.ratio) * late)
        )


class Impatient:
    """As ``Patient``, when each waiting job gives up at rate θ.

    A job behind k others would wait for k + 1 stages at rates mµ + jθ; for such a sum V, exp(−θV) has
    the beta distribution with parameters c = mµ/θ and k + 1.
    """

    def __init__(self, found: Array, first: int, servers: int, rate: float, theta: float) -> None:
        self.chance, self.rate, self.theta = float(found.sum()), rate, theta
        kept = np.flatnonzero(found > 1e-18 * self.chance)
        self.found, self.stages = found[kept], first + kept + 1.0
        self.c = servers * rate / theta
        self.scale = float(self.found @ (self.stages / (self.c + self.stages))) / self.chance / theta

    @property
    def served_wait(self) -> float:
        """The mean wait of the jobs that are served. Their stages are at rates mµ + jθ from j = 1."""
        first, last = int(self.stages[0]), int(self.stages[-1])
        # Far out, the sum up to the first number of stages goes on as its integral.
        summed = min(first, 100_000)
        start = float((1 / (self.c + np.arange(1.0, summed + 1))).sum())
        start += math.log1p((first - summed) / (self.c + summed + 0.5))
        waits = np.cumsum(np.append(start, 1 / (self.c + np.arange(first + 1.0, last + 1))))
        served = self.found * self.c / (self.c + self.stages)
        total = float(served @ waits[self.stages.astype(int) - first]) / self.theta
        return total / (max(1 - self.chance, 0.0) + float(served.sum()))

    def _done(self, c: float, t: float) -> Array:
        """P(V ≤ t) for each number of stages, at rates (c + j)θ."""
        from scipy.special import betainc

        if self.theta * t < 1:
            return np.asarray(betainc(self.stages, c, -math.expm1(-self.theta * t)))
        return np.asarray(1 - betainc(c, self.stages, math.exp(-self.theta * t)))

    def waiting(self, t: float) -> float:
        return math.exp(-self.theta * t) * float(self.found @ (1 - self._done(self.c, t)))

    def started(self, t: float) -> float:
        """The share of admitted jobs whose service starts within t."""
        served = self.found * self.c / (self.c + self.stages)
        return 1 - self.chance + float(served @ self._done(self.c + 1, t))

    @cached_property
    def _log_tilt(self) -> Array:
        """log E[exp(µV); served], for each number of stages."""
        steps, slower = np.arange(self.stages[-1]), self.c - self.rate / self.theta + 1
        return np.asarray(np.cumsum(np.log((self.c + steps) / (slower + steps)))[self.stages.astype(int) - 1])

    def response(self, t: float) -> float:
        if self.stages[-1] < 1e7 and self._log_tilt.max() < 15:
            done = self._done(self.c - self.rate / self.theta + 1, t)
            late = self.found @ (np.exp(self._log_tilt - self.rate * t) * done)
            return self.waiting(t) + (1 - self.chance) * math.exp(-self.rate * t) + float(late)
        # Waits dwarf the service time, so the share that has started varies slowly: integrate over the service.
        reach = min(t, 30 / self.rate)
        points, weights = np.polynomial.legendre.leggauss(24)
        services = reach * (points + 1) / 2
        started = np.array([self.started(t - service) for service in services])
        finished = float((weights * self.rate * np.exp(-self.rate * services)) @ started) * reach / 2
        return self.waiting(t) + self.started(t) - finished
