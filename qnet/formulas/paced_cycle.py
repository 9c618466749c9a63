"""N jobs that go round a cycle in nearly constant times, and so keep their distance.

With one job every τ, a node that needs d = demand/servers for each has a slack of g = τ − d. Noise makes the gap
between two jobs a random walk, which waiting reflects at 0. A walk whose mean is g, driven by a variance of V a
job, is pushed back by W = V/g a cycle. Little's law, Nτ = Z + Σ (demand + W), then fixes τ. Without noise this gives
the asymptotic bounds: nobody waits until the bottleneck is full. Arrays are indexed by node, in the order of the cycle.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.roots import find_root

# Chosen against simulations of random lines: the most that overshoot takes off a wait, and how much a queue smooths.
_OVERSHOOT, _SMOOTHING = 0.25, 0.5
_LEAST_SLACK = 1e-12


class Cycle(NamedTuple):
    """The mean and variance of a job's service at each node in one cycle, and of the time that it thinks.

    A node where nobody can wait has infinitely many servers. At least one has fewer.
    """

    demands: Array
    variances: Array
    servers: Array
    think_time: float
    think_variance: float
    population: float


class Paced(NamedTuple):
    """The wait at each node in one cycle: its mean, its chance and its variance.

    ``roughness`` is about the scv of the gaps between arrivals: 0 if they are even, and 1 if they are Poisson.
    """

    waits: Array
    chances: Array
    variances: Array
    roughness: float


class PacedCycle:
    """The waits in a cycle, with times measured in units of the bottleneck's d."""

    def __init__(self, cycle: Cycle) -> None:
        self.servers, self.population = cycle.servers, cycle.population
        self.unit = float((cycle.demands / cycle.servers).max())
        self.paces = cycle.demands / cycle.servers / self.unit
        self.least = (float(cycle.demands.sum()) + cycle.think_time) / self.unit
        variances = cycle.variances / self.unit / self.unit
        self.jitters = variances / cycle.servers**2
        """The variance that each node gives the gaps between its departures while it is busy."""
        self.noise = float(variances.sum()) + cycle.think_variance / self.unit / self.unit
        self.top, self.jitter = int(np.argmax(self.paces)), min(float(self.jitters.max()), 1.0)
        self.freedoms = np.maximum(1 - cycle.servers / cycle.population, 0.0)
        """The share of the gaps that can vary: m jobs abreast do not hold each other up."""
        # Jobs leave the bottleneck too far apart to meet at a faster node, unless noise closes the difference.
        cores = self.paces - np.sqrt(self.jitters)
        spreads = np.sqrt(self.jitters + self.jitters[self.top]) + 1e-9
        deficits = np.maximum(cores[self.top] - cores, 0.0)
        self.own = self.jitters * np.exp(-deficits / spreads)
        """The jitter that each node's own queue feels. The rest of the noise falls on the bottleneck."""

    def _randomness(self, slack: float) -> float:
        """How nearly Poisson the noise from elsewhere makes the bottleneck's arrivals, from 0 to 1.

        Little noise is felt in full, as a variance V; much of it can only bring V to (1 − own jitter)/2. Where the
        slack is small, the queue also smooths the flow. The three limits on √V add as reciprocals.
        """
        noise, most = self.noise - float(self.own.sum()), (1 - self.jitter) / 2
        if noise <= 1e-18 or most <= 0:
            return 0.0
        plain, smoothing = 1 + math.sqrt(most / noise), math.sqrt(_SMOOTHING / noise) * most / slack
        return (2 / (plain + math.sqrt(plain**2 + 4 * smoothing))) ** 2

    def _waits(self, slack: float) -> Array:
        """The waits when the bottleneck has this slack."""
        slacks, own = slack + (1 - self.paces), self.own
        servers = np.minimum(self.servers, self.population)
        crowding = self.freedoms * (self.paces / (1 + slack)) ** (np.sqrt(2 * servers + 2) - 2)
        # Steps as large as the slack overshoot it, which a walk in continuous time does not.
        spreads = np.sqrt(own)
        evenness = np.maximum(1 - spreads / np.maximum(self.paces, 1e-300), 0.0)
        overshoot = 1 - _OVERSHOOT * evenness * np.sqrt(2 * spreads * slacks / (own + slacks**2))
        felt = self._randomness(slack) * (1 - self.jitter) / 2
        drives = own * overshoot * crowding + felt * crowding[self.top] * self._shares(slack) * slacks / slack
        # Jobs that wait are missing from a random flow, which widens the slack by a share of W/N.
        relief = np.sqrt(min(self.jitter + 2 * felt, 1.0)) / self.population
        return np.asarray(2 * drives / (slacks + np.sqrt(slacks**2 + 4 * relief * drives)))

    def _shares(self, slack: float) -> Array:
        """Where the bottleneck's wait is spent: a node before it that is nearly as slow takes a part."""
        deficits = np.where(self.paces > 1 - 1e-9, 0.0, 1 - self.paces)
        reach = np.sqrt(min(self.noise, 1.0)) + 1e-9
        nearness = np.exp(-deficits / reach) * slack / (slack + deficits) * (self.paces > 0)
        return np.diff(np.maximum.accumulate(nearness), prepend=0.0)

    def solve(self) -> Paced:
        """Find the slack at which the waits fill the cycle. A full bottleneck holds all the jobs that are left."""

        def spare(slack: float) -> float:
            return self.population * (1 + slack) - self.least - float(self._waits(slack).sum())

        slack = _LEAST_SLACK
        if (left := spare(slack)) < 0:
            most = (self.least + self.noise) / self.population + 1
            slack, left = (
                math.exp(find_root(lambda x: spare(math.exp(x)), math.log(slack), math.log(most))),
                0.0,
            )
        holders = self.own * (self.paces > 1 - 1e-9) + 1e-30 * self._shares(slack)
        waits = self._waits(slack) + left * holders / holders.sum()
        steps = np.sqrt(np.minimum(self.noise, self.jitters + 0.5))
        chances = waits / np.maximum(waits + steps, 1e-300)
        # A long queue varies only as much as the number of jobs elsewhere, and the services of one round of jobs.
        free = waits * (waits + 2 * steps)
        rest = self.noise / (1 + math.sqrt(math.pi * self.noise)) + self.population * self.jitters
        variances = free * rest / np.maximum(np.hypot(free, rest), 1e-300)
        roughness = self.jitter + (1 - self.jitter) * self._randomness(max(slack, 1 / self.population))
        return Paced(waits * self.unit, chances, variances * self.unit**2, roughness)
