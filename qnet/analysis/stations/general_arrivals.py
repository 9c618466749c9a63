"""Any renewal arrivals at exponential servers: G/M/m and G/M/m/K."""

from __future__ import annotations

import contextlib

import numpy as np

from qnet.analysis.stations.base import Solution, n, rates_at
from qnet.analysis.stations.birth_death import CountedSolution, flow_working
from qnet.formulas import gmm
from qnet.formulas.arrays import Array
from qnet.formulas.laws import Counts, Exponential, Law, OutOfReach, WaitThenServe
from qnet.formulas.shapes import shape_of
from qnet.model.traffic import Queue


def _over_time(queue: Queue, found: Array, beyond: float = 0.0) -> Array:
    """P(n) from what arrivals find, by equating the flows λ·found(n − 1) = min(n, m)·µ·P(n)."""
    busy = queue.traffic * found[:-1] / np.minimum(np.arange(1, len(found)), queue.station.servers)
    return np.append(max(0.0, 1 - busy.sum() - beyond), busy)


class GMm(Solution):
    """G/M/m: renewal arrivals, exponential servers and unlimited room."""

    resolution = 1e-12

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        gap, servers, rate = shape_of(queue.gap), int(queue.station.servers), queue.service.rate
        self.method = "G/M/1" if servers == 1 else "G/M/m"
        self.sigma, self.slack = gmm.decay(gap, servers * rate)
        chance = self.sigma if servers == 1 else gmm.wait_probability(gap, servers, rate, self.slack)
        self.law = Exponential(servers * rate * self.slack, chance)
        self.set_queue(queue.rate * chance / self.law.rate, chance)
        self.shares: Array | None = None
        with contextlib.suppress(OutOfReach):
            found = (
                np.array([1.0, self.sigma])
                if servers == 1
                else gmm.found_shares(gap, servers, rate, servers, max(self.sigma, 1e-300))
            )
            found /= found[:-1].sum() + found[-1] / self.slack
            self.shares = _over_time(queue, found, queue.load * chance)
            self.empty_probability = float(self.shares[0])

    def waiting_law(self) -> Law | None:
        return self.law if self.queue.order == "FCFS" else None

    def response_law(self) -> Law | None:
        return WaitThenServe(self.law, self.queue.service.rate) if self.queue.order == "FCFS" else None

    def counts(self) -> Counts | None:
        return None if self.shares is None else Counts.of(self.shares, 0, self.sigma)

    def working(self) -> list[str]:
        chance = "σ" if self.queue.station.servers == 1 else "Takács's sum"
        return [
            f"σ = A*(m(1 − σ)/S), with A* the Laplace transform of the gap between arrivals: σ = {n(self.sigma)}",
            f"P(wait) = {chance} = {n(self.law.chance)}",
            f"P(W > t) = P(wait)·exp(−m(1 − σ)t/S) = {n(self.law.chance)}·exp(−{n(self.law.rate)}t)",
            f"Lq = λ × {n(self.law.chance)}/{n(self.law.rate)} = {n(self.queue_length)}; L = Lq + a = {n(self.jobs)}",
        ]


class GMmK(CountedSolution):
    """G/M/m/K: renewal arrivals, exponential servers and room for K jobs."""

    method = "G/M/m/K"
    resolution = 1e-12

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        station = queue.station
        seen = gmm.found_shares(
            shape_of(queue.gap), int(station.servers), queue.service.rate, int(station.capacity)
        )
        seen /= seen.sum()
        self.shares, rates = _over_time(queue, seen), rates_at(queue, np.arange(float(len(seen))))
        self.set_flows(self.shares, queue.rate * seen, rates)
        self.found = queue.rate * seen * rates.joining / self.admitted
        self.empty_probability = float(self.shares[0])

    def counts(self) -> Counts:
        return Counts.of(self.shares)

    def working(self) -> list[str]:
        return [
            "The numbers that successive arrivals find are a Markov chain, with stationary chances q(n)",
            f"Over time, P(n) = a·q(n−1)/min(n, m): P(0), P(1)… = {', '.join(n(share) for share in self.shares[:6])}",
            *flow_working(self),
        ]
