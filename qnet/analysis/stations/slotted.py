"""Geo/Geo/1 and Geo/Geo/1/K. In a slot the arrival comes first and then the departure; jobs are counted at
its start."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qnet.analysis.stations.base import Solution, n
from qnet.formulas.arrays import Array, tail_sums
from qnet.formulas.birth_death import BirthDeath
from qnet.formulas.laws import Counts, FromTail, Law
from qnet.model.traffic import Queue


class _Slots(FromTail):
    """A whole number of slots, whose tail is given at whole numbers."""

    def tail(self, t: float) -> float:
        return super().tail(math.floor(t + 1e-9))

    def quantile(self, q: float) -> float:
        return float(round(super().quantile(q - 1e-13)))


class Slotted(Solution):
    """Geo/Geo/1 or Geo/Geo/1/K: one server in discrete time."""

    method = "Geo/Geo/1"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        arrives, leaves, capacity = min(queue.rate, 1.0), min(queue.service.rate, 1.0), queue.station.capacity

        def ratio(present: Array) -> Array:
            down = np.where(present + 1 < capacity, leaves * (1 - arrives), leaves)
            return np.asarray(arrives * (1 - leaves) / np.maximum(down, 1e-40))

        self.process = process = BirthDeath(ratio, capacity, 0, 1 if capacity == math.inf else None)
        self.ratio = float(ratio(np.zeros(1))[0])
        has_room = process.states < capacity
        self.loss_probability = float(process.weights[~has_room].sum())
        admitted = float(process.weights[has_room].sum())
        self.found = process.weights * has_room / admitted
        self.admitted = self.throughput = arrives * admitted
        self.utilization = min(1.0, self.throughput / leaves)
        self.jobs = float(process.weights @ process.places) * (leaves < 1)
        self.queue_length = self.utilization * float(self.found @ process.places) * (leaves < 1)
        self.wait_probability = float(self.found[process.states > 0].sum()) * (leaves < 1)
        self.empty_probability = process.counts().exactly(0)

    def _law(self, own: int) -> Law | None:
        """A job that finds n waits for n successes, and is done after one more, counted from its own slot."""
        leaves = min(self.queue.service.rate, 1.0)
        tail: Callable[[float], float]
        if self.queue.station.capacity == math.inf:

            def tail(slots: float) -> float:
                fading = math.log1p(-min(leaves * (1 - self.ratio), 1 - 1e-16))
                return (1 if own else self.ratio) * math.exp(fading * (slots + own))
        else:
            at_least = np.append(tail_sums(self.found), 0.0)

            def tail(slots: float) -> float:
                from scipy.stats import binom

                middle, reach = (slots + own) * leaves, 9 * math.sqrt((slots + own) * leaves) + 30
                successes = np.arange(max(0, int(middle - reach)), int(middle + reach))
                unserved = at_least.take(successes + 1 - own - self.process.first, mode="clip")
                return float(binom.pmf(successes, slots + own, leaves) @ unserved)

        return _Slots(tail, 1 + self.jobs / self.admitted) if self.queue.order == "FCFS" else None

    def waiting_law(self) -> Law | None:
        return self._law(0)

    def response_law(self) -> Law | None:
        return self._law(1)

    def counts(self) -> Counts:
        return self.process.counts()

    def working(self) -> list[str]:
        arrives, leaves = n(self.queue.rate), n(self.queue.service.rate)
        return [
            f"r = λ(1 − µ)/(µ(1 − λ)) = {arrives} × (1 − {leaves})/({leaves} × (1 − {arrives})) = {n(self.ratio)}",
            f"P(n) = P(0)·r^n, with P(0) = {n(self.empty_probability)}; a full node has (1 − λ) times that",
            f"L = Σ n·P(n) = {n(self.jobs)}; a job that finds n waits n/µ slots, so Lq = {n(self.queue_length)}",
        ]
