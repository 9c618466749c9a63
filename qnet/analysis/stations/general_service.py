"""Poisson arrivals with any service time: M/G/1, M/G/1/K and M/D/m."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qnet.analysis.stations.base import Solution, n, rates_at
from qnet.analysis.stations.birth_death import flow_working
from qnet.formulas import mg1
from qnet.formulas.laws import Counts, FromTail, Law, Shifted
from qnet.formulas.mdm import MDm
from qnet.formulas.shapes import shape_of
from qnet.model.traffic import Queue


class MG1(Solution):
    """M/G/1: Poisson arrivals at one server with any service time, by the Pollaczek-Khinchine formula."""

    method = "M/G/1"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.shape = shape_of(queue.service)
        self.first_come = mg1.mean_wait(queue.rate, self.shape)
        self.factor = mg1.shortest_first_factor(queue.load, self.shape) if queue.order == "SPT" else 1.0
        self.set_queue(queue.rate * self.first_come * self.factor, queue.load)
        self.empty_probability = 1 - queue.load

    @cached_property
    def _waiting(self) -> Law:
        return mg1.waiting_law(self.queue.load, self.shape)

    def waiting_law(self) -> Law | None:
        return self._waiting if self.queue.order == "FCFS" else None

    def response_law(self) -> Law | None:
        return mg1.wait_then_service(self._waiting, self.shape) if self.queue.order == "FCFS" else None

    def counts(self) -> Counts | None:
        return mg1.counts(self.queue.rate, self.shape) if self.queue.is_blind else None

    def working(self) -> list[str]:
        rho, service = n(self.queue.load), self.queue.service
        lines = [
            f"Pollaczek-Khinchine: W = ρS(1 + scv)/(2(1 − ρ)) = {rho} × {n(service.mean)} × (1 + {n(service.scv)})"
            f"/(2 × (1 − {rho})) = {n(self.first_come)}"
        ]
        if self.queue.order == "SPT":
            lines.append(
                "Shortest first, a job of size x waits (1 − ρ)/((1 − ρ(<x))(1 − ρ(≤x))) times that, with ρ(≤x) "
                f"the load of jobs up to x: {n(self.factor)} on average"
            )
        lines.append(f"Lq = λW = {n(self.queue_length)}; L = Lq + a = {n(self.jobs)}; P(wait) = ρ = {rho}")
        if self.queue.order == "FCFS":
            lines.append(
                "Percentiles: the wait is k residual service times with chance (1 − ρ)ρ^k, summed numerically"
            )
        return lines


class MG1K(Solution):
    """M/G/1/K: Poisson arrivals at one server with any service time, and room for K jobs."""

    method = "M/G/1/K"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.shares = mg1.finite_shares(queue.rate, shape_of(queue.service), int(queue.station.capacity))
        self.set_flows(
            self.shares, queue.rate * self.shares, rates_at(queue, np.arange(float(len(self.shares))))
        )
        self.empty_probability = float(self.shares[0])

    def counts(self) -> Counts:
        return Counts.of(self.shares)

    def working(self) -> list[str]:
        first = ", ".join(n(share) for share in self.shares[:6])
        return [
            "With A the arrivals in one service, departures leave n behind with chances that solve "
            "p(n+1)·P(A = 0) = p(0)·P(A > n) + Σ(i=1..n) p(i)·P(A > n+1−i)",
            f"Over time, P(n) = p(n)/(p(0) + a) below K: P(0), P(1)… = {first}",
            *flow_working(self),
        ]


class MDmStation(Solution):
    """M/D/m: Poisson arrivals at m servers with a constant service time."""

    method = "M/D/m"
    resolution = 1e-9

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.solved = MDm(int(queue.station.servers), queue.traffic)
        self.set_queue(self.solved.queue_length, self.solved.wait_probability)
        self.empty_probability = self.solved.empty_probability

    def waiting_law(self) -> Law | None:
        service = self.queue.service.mean
        scale = max(self.queue_length / self.admitted, service / self.queue.station.servers)
        return (
            FromTail(lambda t: self.solved.waiting(t / service), scale)
            if self.queue.order == "FCFS"
            else None
        )

    def response_law(self) -> Law | None:
        wait = self.waiting_law()
        return None if wait is None else Shifted(wait, self.queue.service.mean)

    def counts(self) -> Counts:
        return Counts(self.solved.exactly, self.solved.at_least)

    def working(self) -> list[str]:
        a, m = n(self.queue.traffic), self.queue.station.servers
        return [
            f"One service time later, the number waiting is max(0, itself + Poisson({a}) − {m})",
            f"Lq = Σ(k≥1) E[max(0, Poisson({a}k) − {m}k)]/k = {n(self.queue_length)}; L = Lq + a = {n(self.jobs)}",
            f"P(wait) = 1 − exp(−Σ(k≥1) P(Poisson({a}k) ≥ {m}k)/k) = {n(self.wait_probability)}",
        ]
