"""Phase-type arrivals and service, by matrix-geometric methods."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qnet.analysis.stations.base import Rates, Solution, n, rates_at
from qnet.analysis.stations.birth_death import BirthDeathStation, flow_working
from qnet.formulas import mg1
from qnet.formulas.arrays import tail_sums
from qnet.formulas.laws import NO_WAIT, Counts, Law, OutOfReach
from qnet.formulas.phase_type import exact_phases, fitted_phases, phase_type
from qnet.formulas.qbd import Level, OpenPhaseQueue, PhaseQueue, is_affordable, queued_law
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import Distribution, exponential, gamma
from qnet.model.traffic import Queue, most_present

_FITTED_BUDGET = 0.02
_MOST_STAGES = 24


def _described(queue: Queue, size: int) -> str:
    return (
        f"The state is the number present and one of {size} phases: that of the arrivals "
        f"({queue.gap.letter}), and how many servers are in each phase of service ({queue.service.letter})"
    )


class PhaseStation(Solution):
    """PH/PH/m: phase-type arrivals and service, by the matrix-geometric method."""

    method = "PH/PH/m"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        servers = int(queue.station.servers)
        if not is_affordable(exact_phases(queue.gap), exact_phases(queue.service), servers, servers):
            raise OutOfReach
        self.solved = OpenPhaseQueue(phase_type(queue.gap), phase_type(queue.service), servers)
        self.set_queue(self.solved.queue_length, self.solved.wait_probability)
        self.empty_probability = float(self.solved.vectors[0].sum())

    @cached_property
    def _laws(self) -> tuple[Law | None, Law | None]:
        return self.solved.laws() if self.queue.order == "FCFS" else (None, None)

    def waiting_law(self) -> Law | None:
        return self._laws[0]

    def response_law(self) -> Law | None:
        return self._laws[1]

    def counts(self) -> Counts:
        return self.solved.counts()

    def working(self) -> list[str]:
        radius = float(np.abs(np.linalg.eigvals(self.solved.ratio)).max())
        return [
            _described(self.queue, len(self.solved.ratio)),
            f"From m jobs on, π(n+1) = π(n)·R, where up + R·local + R²·down = 0; R's largest eigenvalue is {n(radius)}",
            f"Lq = π(m)·R·(I − R)^−2·1 = {n(self.queue_length)}; L = Lq + a = {n(self.jobs)}",
            f"P(wait) = the share of arrivals that find m or more = {n(self.wait_probability)}",
        ]


class FinitePhaseStation(Solution):
    """PH/PH/m with a capacity, balking, patience or service rates.

    An unbounded queue is truncated where its probability is negligible.
    """

    method = "PH/PH/m/K"
    whole_up_to = 2000
    """A buffer up to this size is solved to its end, for the sake of rare losses."""

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        most = most_present(queue.station)
        if queue.station.is_delay and most == math.inf:
            raise OutOfReach
        markov = BirthDeathStation(
            queue._replace(gap=exponential(queue.gap.mean), service=exponential(queue.service.mean))
        )
        likely = markov.first + int(np.count_nonzero(tail_sums(markov.process.weights) > 1e-16))
        likely += int(37 / -math.log(markov.tail_ratio)) if markov.tail_ratio else 0
        top = int(most if most <= self.whole_up_to else min(most, likely + 10))
        while self._solve(top) > 1e-15 and top < most:
            top = int(min(most, 2 * top))

    def _shapes(self, levels: int) -> tuple[Distribution, Distribution]:
        gap, service = self.queue.gap, self.queue.service
        if not is_affordable(exact_phases(gap), exact_phases(service), self.servers, levels):
            raise OutOfReach
        return gap, service

    def _solve(self, top: int) -> float:
        """Solve the queue truncated at ``top``, and return the share of time in that level."""
        queue = self.queue
        self.servers = int(min(queue.station.servers, top))
        gap, service = self._shapes(top)
        rates = rates_at(queue, np.arange(top + 1.0))
        levels = levels_of(queue, rates, self.servers)
        joining = np.array([level.joining for level in levels])
        self.solved = solved = PhaseQueue(
            phase_type(gap), phase_type(service), self.servers, levels.__getitem__
        )
        solved.solve(top)
        self.shares = np.array([vector.sum() for vector in solved.vectors])
        total = self.shares.sum()
        self.shares /= total
        seen = [
            solved.at_arrivals(vector) * level.offered / total
            for vector, level in zip(solved.vectors, levels, strict=True)
        ]
        self.set_flows(self.shares, np.array([part.sum() for part in seen]), rates)
        if queue.station.population == math.inf:
            self.arrival_rate = queue.rate
        self.found = np.array(seen[self.servers :]) * joining[self.servers :, None] / self.admitted
        self.empty_probability = float(self.shares[0])
        return float(self.shares[-1])

    def _law(self, with_service: bool) -> Law | None:
        station = self.queue.station
        if self.queue.order != "FCFS" or station.service_rates:
            return None
        if not self.wait_probability:
            return shape_of(self.queue.service) if with_service else NO_WAIT
        found = self.found[: max(1, int(np.count_nonzero(tail_sums(self.found.sum(axis=1)) > 1e-15)))]
        scale = (self.jobs if with_service else self.queue_length) / self.admitted
        return queued_law(self.solved, found, 1 / (station.patience or math.inf), with_service, scale)

    def waiting_law(self) -> Law | None:
        return self._law(with_service=False)

    def response_law(self) -> Law | None:
        return self._law(with_service=True)

    def counts(self) -> Counts:
        return Counts.of(self.shares)

    def working(self) -> list[str]:
        return [
            _described(self.queue, len(self.solved.vectors[-1])),
            f"The balance equations, solved level by level, give P(0), P(1)… = {', '.join(map(n, self.shares[:6]))}",
            *flow_working(self),
        ]


class FittedPhaseStation(FinitePhaseStation):
    """As FinitePhaseStation for any distributions, each replaced by the nearest affordable phase-type one."""

    method = "phase-type fit"
    why_approximate = "its times are replaced by phase-type ones of like spread"

    def _shapes(self, levels: int) -> tuple[Distribution, Distribution]:
        return nearest_phases(self.queue.gap, self.queue.service, self.servers, levels)

    def response_law(self) -> Law | None:
        """The stand-in for the service time serves to find the wait; a job's own service keeps its true shape."""
        if self.queue.service.is_exponential or self.queue.station.patience or not self.wait_probability:
            return super().response_law()
        wait = self.waiting_law()
        return None if wait is None else mg1.wait_then_service(wait, shape_of(self.queue.service), 2**11)


def nearest_phases(
    gap: Distribution, service: Distribution, servers: int, levels: int
) -> tuple[Distribution, Distribution]:
    """The two times, made no more even than the phases that are quick to solve allow."""
    for stages in (_MOST_STAGES, 16, 12, 8, 6, 4, 3, 2):
        gap, service = (
            gamma(one.mean, 1 / stages) if one.scv * stages < 1 else one for one in (gap, service)
        )
        budget = _FITTED_BUDGET + levels * 2e-5 if stages > 2 else 1
        if is_affordable(fitted_phases(gap), fitted_phases(service), servers, levels, budget):
            return gap, service
    raise OutOfReach


def levels_of(queue: Queue, rates: Rates, servers: int) -> list[Level]:
    """The rates at each level of the quasi-birth-death process. Nobody joins at the last level."""
    speeds = np.ones(len(rates.present))
    if queue.station.service_rates:
        speeds = rates.serving * queue.service.mean / np.clip(rates.present, 1, servers)
    columns = [rates.sources, np.append(rates.joining[:-1], 0.0), speeds, rates.leaving]
    return [Level(*row) for row in np.column_stack(columns).tolist()]


class NetworkPhaseStation(FittedPhaseStation):
    """A fitted station inside a fixed point, which solves it many times and so affords only a short queue."""

    whole_up_to = 150

    def _shapes(self, levels: int) -> tuple[Distribution, Distribution]:
        if levels > 1000:
            raise OutOfReach
        return super()._shapes(levels)
