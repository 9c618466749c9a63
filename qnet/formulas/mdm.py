"""The M/D/m queue. Seen once every service time, the number waiting is Q' = max(0, Q + Poisson(a) − m)."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qnet.formulas import poisson
from qnet.formulas.laws import OutOfReach
from qnet.formulas.lindley import Walk

_MOST_TERMS = 3000


class MDm:
    """The steady state of M/D/m with ``traffic`` Erlangs offered, by Spitzer's series or Crommelin's roots."""

    def __init__(self, servers: int, traffic: float) -> None:
        self.servers, self.traffic = servers, traffic
        load = traffic / servers
        fading = servers * (load - 1 - math.log(load))
        if fading * _MOST_TERMS > 40:
            self._by_series(int(40 / fading) + 2)
        else:
            self._by_roots(load)

    def _by_series(self, terms: int) -> None:
        """Spitzer's identity, with X_n Poisson(na): E[Q] = Σ E[(X_n − nm)⁺]/n, P(Q = 0) = exp(−Σ P(X_n > nm)/n)."""
        from scipy.special import gammainc

        n = np.arange(1.0, terms + 1)
        level, mean = n * self.servers, n * self.traffic
        reached, passed = gammainc(level, mean), gammainc(level + 1, mean)
        self.queue_length = float((np.maximum(mean * reached - level * passed, 0.0) / n).sum())
        self.wait_probability = -math.expm1(-float((reached / n).sum()))
        self.empty_probability = math.exp(-float((passed / n).sum()) - self.traffic)

    def _by_roots(self, load: float) -> None:
        """Crommelin's formulas, from the m − 1 roots of z^m = exp(a(z − 1)) inside the unit circle."""
        from scipy.special import lambertw

        m, a = self.servers, self.traffic
        if m > 4e6:
            raise OutOfReach
        k = np.arange(1, m // 2 + 1)
        twice = np.where(2 * k == m, 1.0, 2.0)
        roots = -lambertw(-load * np.exp(-load + 2j * np.pi * k / m), tol=1e-13) / load
        self.queue_length = float(twice @ (1 / (1 - roots)).real) + m / (2 * (m - a)) - (m + a) / 2
        log_free = math.log(m - a) - float(twice @ np.log(np.abs(1 - roots)))
        self.wait_probability = -math.expm1(log_free)
        self.empty_probability = math.exp(log_free + float(twice @ np.log(np.abs(roots))))

    @cached_property
    def _walk(self) -> Walk:
        counts, chances = poisson.window(self.traffic)
        return Walk(chances, int(counts[0]) - self.servers)

    def _reaches(self, level: int, mean: float) -> float:
        """P(Q + Poisson(mean) ≥ level)."""
        counts, chances = poisson.window(mean)
        queued = np.where(counts < level, self._walk.beyond(level - 1.0 - counts), 0.0)
        return poisson.at_least(level, mean) + float(chances @ queued)

    def waiting(self, services: float) -> float:
        """P(W > t), t in service times: P(Q + Poisson(a(k − t)) ≥ km) for the next whole k (Franx, 2001)."""
        whole = math.floor(services) + 1
        return self._reaches(whole * self.servers, self.traffic * (whole - services))

    def at_least(self, count: int) -> float:
        return self._reaches(count, self.traffic)

    def exactly(self, count: int) -> float:
        counts, chances = poisson.window(self.traffic)
        queued = self._walk.beyond(count - 1.0 - counts) - self._walk.beyond(count - 0.0 - counts)
        no_queue = 1 - float(self._walk.beyond(np.zeros(1))[0])
        return no_queue * poisson.pmf(count, self.traffic) + float(chances @ (queued * (counts < count)))
