"""G/G/1 and G/G/m with room for everyone, where no exact method reaches; and the even flow that never waits."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qnet.analysis.stations.base import Solution, n
from qnet.formulas import ggm, mg1
from qnet.formulas.laws import NO_WAIT, Counts, Law, OutOfReach
from qnet.formulas.lindley import LatticeWait
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import exponential, two_moment
from qnet.model.fields import PREEMPTIVE
from qnet.model.traffic import Queue


class NoQueue(Solution):
    """A station whose arrivals and service are so regular that no job ever waits."""

    method = "no waiting"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.jobs, self.wait_probability = queue.traffic, 0.0
        self.is_known = queue.station.servers == 1 or queue.gap.scv == queue.service.scv == 0
        self.empty_probability = max(0.0, 1 - self.jobs) if self.is_known else None

    def waiting_law(self) -> Law:
        return NO_WAIT

    def response_law(self) -> Law:
        return shape_of(self.queue.service)

    def counts(self) -> Counts | None:
        part = self.jobs % 1
        return Counts.of(np.array([1 - part, part]), int(self.jobs)) if self.is_known else None

    def working(self) -> list[str]:
        return [f"A server is always free when a job arrives: Lq = 0 and L = a = {n(self.jobs)}"]


class Estimated(Solution):
    """G/G/m, approximated from the nearest phase-type queues."""

    method = "G/G/m approximation"
    why_approximate = "it has no exact method, so the nearest phase-type queues stand in for it"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        gap, service, servers = queue.gap, queue.service, int(queue.station.servers)
        if queue.order in PREEMPTIVE and not service.is_exponential:
            # Sharing hides the service time's spread, and with it part of the arrivals'.
            gap = two_moment(gap.mean, 1 + (gap.scv - 1) * min(1.0, 2 / (1 + service.scv)))
            service = exponential(service.mean)
        # With no server to spare, an infinite variance makes the mean wait infinite.
        is_unbounded = service.scv == math.inf and queue.load * servers > servers - 1
        if service.scv == math.inf and not is_unbounded:
            # The wait is then set by the shape of the tail, of which two moments say nothing.
            raise OutOfReach
        self.estimate = self._estimate(queue._replace(gap=gap, service=service), servers)
        self.factor = (
            mg1.shortest_first_factor(queue.load, shape_of(service)) if queue.order == "SPT" else 1.0
        )
        self.set_queue(
            math.inf if is_unbounded else queue.rate * self.estimate.wait * self.factor, self.estimate.chance
        )
        counts = self.counts()
        self.empty_probability = (
            1 - queue.load
            if servers == 1
            else counts.exactly(0)
            if counts
            else math.exp(-self.jobs) * (1 - self.estimate.chance)
        )

    def _estimate(self, queue: Queue, servers: int) -> ggm.WaitEstimate:
        return ggm.estimate(queue.gap, queue.service, servers)

    @cached_property
    def _waiting(self) -> Law:
        return self.estimate.law()

    def waiting_law(self) -> Law | None:
        return self._waiting if self.queue.order == "FCFS" else None

    def response_law(self) -> Law | None:
        return (
            mg1.wait_then_service(self._waiting, shape_of(self.queue.service), 2**11)
            if self.queue.order == "FCFS"
            else None
        )

    def counts(self) -> Counts | None:
        return None if self.queue.order == "SPT" else self.estimate.counts()

    def working(self) -> list[str]:
        lines = [
            f"Arrivals have scv {n(self.queue.gap.scv)} and service {n(self.queue.service.scv)}; "
            f"{self.why_approximate}",
            f"That gives W = {n(self.estimate.wait)} and P(wait) = {n(self.estimate.chance)}",
        ]
        if self.queue.order == "SPT":
            lines.append(f"Shortest first multiplies W by {n(self.factor)}, as it would in M/G/1")
        return [*lines, f"Lq = λW = {n(self.queue_length)}; L = Lq + a = {n(self.jobs)}"]


class Lindley(Estimated):
    """A station whose wait comes from solving Lindley's equation numerically on a grid."""

    method = "Lindley's equation"
    why_approximate = (
        "Lindley's equation, W = max(0, W + service − gap), is solved numerically on a fine grid"
    )

    def _estimate(self, queue: Queue, servers: int) -> ggm.WaitEstimate:
        lattice = LatticeWait(shape_of(queue.gap), shape_of(queue.service), servers)
        return ggm.WaitEstimate(lattice.mean, lattice.chance, lambda: lattice)


class TwoMoment(Estimated):
    """G/G/m by the Allen-Cunneen approximation: M/M/m's wait times the mean of the two scvs."""

    method = "two-moment approximation"
    why_approximate = "M/M/m's wait is scaled by the mean of the two"

    def _estimate(self, queue: Queue, servers: int) -> ggm.WaitEstimate:
        return ggm.two_moment_estimate(queue.gap, queue.service, servers)
