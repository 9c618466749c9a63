"""M/M/m+G: Poisson arrivals at m exponential servers, first come first served, with any patience.

Let V be the wait of a job that would never give up, Ḡ the tail of the patience and H its integral from 0. Above 0,
V has a density in proportion to exp(f(x)), with f(x) = λH(x) − mµx (Baccelli and Hebuterne, 1981). Every figure is
an integral over that (Zeltyn and Mandelbaum, 2005).
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array, tail_sums
from qnet.formulas.birth_death import BirthDeath
from qnet.formulas.laws import Counts, FromTail, Law, OutOfReach
from qnet.formulas.shapes import Shape

_POINTS = 12
_UNDERFLOW = 750.0
# The most by which an exponent changes within one panel, and the error that a bend in Ḡ may cause in f.
_STEEPEST, _ROUGHEST = 4.0, 1e-9
_MOST_ROUNDS, _MOST_PANELS = 40, 400_000


class _Gauss(NamedTuple):
    """The Gauss-Legendre rule on [0, 1].

    Values at its points times ``partial`` are the integrals up to each point. Times ``highest`` they are the last two
    Legendre coefficients, which are small where the function is smooth.
    """

    points: Array
    weights: Array
    partial: Array
    highest: Array


@cache
def _gauss() -> _Gauss:
    legendre = np.polynomial.legendre
    points, weights = legendre.leggauss(_POINTS)
    fitted = (legendre.legvander(points, _POINTS - 1) * weights[:, None] * (np.arange(_POINTS) + 0.5)).T
    partial = legendre.legval(points, legendre.legint(fitted, lbnd=-1)) / 2
    return _Gauss((points + 1) / 2, weights / 2, partial, fitted[-2:].T)


class _Panels:
    """A quadrature rule with a row of points between each two ``edges``, for arrival rate λ and top rate mµ.

    f is summed outwards from ``origin``, where it counts as 0. As λH(x) − mµx it would be lost to rounding.
    """

    def __init__(self, edges: Array, origin: float, patience: Shape, rate: float, top_rate: float) -> None:
        rule, widths = _gauss(), np.diff(edges)
        self.edges, self.widths = edges, widths
        self.times = edges[:-1, None] + widths[:, None] * rule.points
        self.patient = np.clip(patience.tails(self.times.ravel()), 0.0, 1.0).reshape(self.times.shape)
        """Ḡ at each point."""
        self.rises = (rate * self.patient - top_rate) * widths[:, None]
        steps, at = self.rises @ rule.weights, int(np.searchsorted(edges, origin))
        self.levels = np.concatenate([-tail_sums(steps[:at]), [0.0], np.cumsum(steps[at:])])
        """f at each edge."""
        self.reached = np.append(0.0, np.cumsum(self.patient @ rule.weights * widths))
        """H at each edge."""

    def masses(self) -> Array:
        """exp(f) times the weight of each point."""
        rule = _gauss()
        exponents = self.levels[:-1, None] + self.rises @ rule.partial
        return np.asarray(np.exp(np.minimum(exponents, _STEEPEST)) * self.widths[:, None] * rule.weights)

    def waits(self) -> Array:
        """H at each point: the mean wait of a job that is offered that one."""
        return np.asarray(self.reached[:-1, None] + self.patient @ _gauss().partial * self.widths[:, None])


class _Fates(NamedTuple):
    """A time t after a job arrives, the chances that it still waits, has started its service, and is still in it.

    It waits until it is served or gives up, so the first is Ḡ(t)·P(V > t).
    """

    waiting: float
    started: float
    serving: float


class AnyPatience:
    """The queue at arrival rate λ, with m servers of rate µ. Its shares and waits are of all arrivals."""

    def __init__(self, rate: float, servers: int, service_rate: float, patience: Shape) -> None:
        self.rate, self.servers, self.service_rate, self.patience = rate, servers, service_rate, patience
        self.top_rate = servers * service_rate
        self._marks = patience.mean * np.array(patience.distribution.points or (1.0,))
        self._peak = patience.quantile(1 - self.top_rate / rate) if rate > self.top_rate else 0.0
        self._panels = panels = self._fitted_panels()
        # While a server is free, the number present is as in a loss system with one server less.
        self._free = BirthDeath(lambda present: rate / service_rate / (present + 1), servers - 1, 0).counts()
        self.erlang_b = self._free.exactly(servers - 1)
        masses = panels.masses()
        busy, free = rate * self.erlang_b * float(masses.sum()), math.exp(min(panels.levels[0], 0.0))
        self.busy_chance, self.free_chance = busy / (busy + free), free / (busy + free)
        self._factor = self.busy_chance / float(masses.sum())
        masses *= self._factor
        self._served = masses * panels.patient
        self._beyond = np.append(tail_sums(masses.sum(axis=1)), 0.0)
        self._started = np.cumsum(np.append(self.free_chance, self._served.sum(axis=1)))
        self.served_chance = min(float(self._started[-1]), 1.0)
        self.loss_probability = min(float((masses - self._served).sum()), 1.0)
        self.wait = float((masses * panels.waits()).sum())
        self.served_wait = float((self._served * panels.times).sum()) / self.served_chance

    def _between(self, edges: Array, origin: float) -> _Panels:
        return _Panels(edges, origin, self.patience, self.rate, self.top_rate)

    def _fitted_panels(self) -> _Panels:
        """Split the panels on which exp(f) is steep or Ḡ bends, and drop those beyond where exp(f) underflows."""
        rule, patience = _gauss(), self.patience
        half = min(self.top_rate / self.rate / 2, 1 - 1e-9)
        if half < 1e-13:
            raise OutOfReach
        # From here on f falls at half of mµ at least.
        end = patience.quantile(1 - half) + 2 * _UNDERFLOW / self.top_rate
        rare = 16.0 ** -np.arange(1.0, 14)
        bends = patience.quantiles(np.concatenate([rare, [0.25, 0.5, 0.75], 1 - rare]))
        edges = np.unique(np.concatenate([[0.0, self._peak, end], bends, self._marks]).clip(0.0, end))
        fastest = max(self.rate, self.top_rate, 1 / patience.mean)
        for _ in range(_MOST_ROUNDS):
            panels = self._between(edges, self._peak)
            is_live = np.maximum(panels.levels[:-1], panels.levels[1:]) > -_UNDERFLOW
            steepness = np.abs(panels.rises) @ rule.weights * is_live
            error = np.abs(panels.patient @ rule.highest).sum(axis=1)
            is_rough = (error * panels.widths * fastest > _ROUGHEST) & (error > 1e-11 * panels.patient[:, 0])
            parts = np.maximum(np.minimum(np.ceil(steepness / _STEEPEST), 64), np.where(is_rough, 4, 1))
            parts = parts[: np.flatnonzero(is_live)[-1] + 1].astype(int)
            if parts.max() == 1:
                return self._between(self._graded(edges[: len(parts) + 1]), self._peak)
            if parts.sum() > _MOST_PANELS:
                break
            ends = np.append(0, np.cumsum(parts))
            edges = np.unique(np.interp(np.arange(ends[-1] + 1), ends, edges[: len(ends)]))
        raise OutOfReach

    def _graded(self, edges: Array) -> Array:
        """With more edges at the end of each long panel, where the services begin that outlast it."""
        more = edges[1:, None] - _STEEPEST / self.service_rate * np.arange(1.0, 10)
        return np.union1d(edges, more[more > edges[:-1, None]])

    def _fates(self, t: float) -> _Fates:
        panels = self._panels
        at = int(np.searchsorted(panels.edges, t, side="right")) - 1
        # Hardly any service that began earlier still goes on.
        recent = max(int(np.searchsorted(panels.edges, t - 40 / self.service_rate)) - 1, 0)
        offered, started = float(self._beyond[at]), float(self._started[at])
        serving = self.free_chance * math.exp(-self.service_rate * t)
        serving += self._still_served(t, panels.times[recent:at], self._served[recent:at])
        if offered > 0 and t > panels.edges[at] and panels.levels[at : at + 2].max() > -_UNDERFLOW:
            rest = self._between(self._graded(np.array([panels.edges[at], t])), panels.edges[at])
            masses = rest.masses() * self._factor * math.exp(panels.levels[at])
            offered, served = max(offered - float(masses.sum()), 0.0), masses * rest.patient
            started, serving = (
                started + float(served.sum()),
                serving + self._still_served(t, rest.times, served),
            )
        return _Fates(self.patience.tail(t) * offered, started, serving)

    def _still_served(self, t: float, starts: Array, chances: Array) -> float:
        return float((chances * np.exp(-self.service_rate * (t - starts))).sum())

    def started(self, t: float) -> float:
        """The share whose service starts within t."""
        return self._fates(t).started

    def waiting_law(self) -> Law:
        scale = self.wait / self.busy_chance if self.wait else self.patience.mean
        return FromTail(lambda t: self._fates(t).waiting, scale, self._marks)

    def response_law(self) -> Law:
        def tail(t: float) -> float:
            fates = self._fates(t)
            return fates.waiting + fates.serving

        return FromTail(tail, self.wait + self.served_chance / self.service_rate, self._marks)

    def counts(self) -> Counts:
        """Given V = x, the number waiting is Poisson with mean λH(x) (Brandt and Brandt, 1999)."""

        def exactly(count: int) -> float:
            if (waiting := count - self.servers) < 0:
                return self.free_chance * self._free.exactly(count)
            masses, means = self._around(waiting)
            return float(masses @ np.exp(waiting * np.log(means) - means - math.lgamma(waiting + 1)))

        def at_least(count: int) -> float:
            if (waiting := count - self.servers) <= 0:
                return self.busy_chance + self.free_chance * self._free.at_least(count)
            from scipy.special import gammainc

            masses, means = self._around(waiting)
            return float(masses @ gammainc(waiting, means))

        return Counts(exactly, at_least)

    def _around(self, waiting: int) -> tuple[Array, Array]:
        """The chance of each V and its λH, on panels that also follow the Poisson probability of this many."""
        means = np.maximum(math.sqrt(waiting) + np.arange(-40, 41) / 2, 0.0) ** 2
        more = np.interp(means / self.rate, self._panels.reached, self._panels.edges)
        panels = self._between(np.union1d(self._panels.edges, more), self._peak)
        return panels.masses().ravel() * self._factor, np.maximum(self.rate * panels.waits().ravel(), 1e-300)
