"""Phase-type arrivals and service, by matrix-geometric methods."""

from __future__ import annotations

import contextlib
import math
from functools import cached_property

import numpy as np

from qnet.analysis.stations.base import Rates, Solution, n, rates_at
from qnet.analysis.stations.birth_death import BirthDeathStation, flow_working
from qnet.analysis.stations.class_solutions import fitted_wait, wait_then_serve
from qnet.formulas.arrays import Array, tail_sums
from qnet.formulas.blas import one_thread
from qnet.formulas.effort import effort
from qnet.formulas.laws import NO_WAIT, Counts, Law, OutOfReach, Stretched
from qnet.formulas.phase_type import exact_phases, fitted_phases, phase_type
from qnet.formulas.qbd import (
    Level,
    OpenPhaseQueue,
    PhaseQueue,
    is_affordable,
    queued_law,
    queued_law_time,
    queued_served_wait,
    solving_time,
)
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import Distribution, exponential, gamma
from qnet.model.traffic import Queue, most_present

_FITTED_BUDGET = 0.02
_MOST_STAGES = 24
# The seconds that a method may take, by the estimates of ``qbd``: for the means, and for each of the two laws.
_OPEN_TIME = 1.0
_EXACT_TIME, _EXACT_LAW_TIME = 0.65, 0.25
_FITTED_TIME, _FITTED_LAW_TIME = 0.25, 0.1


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
        if (
            solving_time(exact_phases(queue.gap), exact_phases(queue.service), servers, None)
            > _OPEN_TIME * effort()
        ):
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

    @one_thread()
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
    negligible = 1e-15
    """The share of time beyond which the queue is cut off."""
    found: Array
    law_time = _EXACT_LAW_TIME

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        most = most_present(queue.station)
        if queue.station.is_delay and most == math.inf:
            raise OutOfReach
        self.markov = markov = BirthDeathStation(
            queue._replace(gap=exponential(queue.gap.mean), service=exponential(queue.service.mean))
        )
        likely = markov.first + int(
            np.count_nonzero(tail_sums(markov.process.weights) > self.negligible / 10)
        )
        if markov.tail_ratio:
            likely += int(math.log(self.negligible / 10) / math.log(markov.tail_ratio))
        # Uneven times stretch the queue beyond where it mostly is.
        spread, usual = (queue.gap.scv + queue.service.scv) / 2, max(markov.jobs, queue.station.servers)
        if spread > 1 and likely > usual:
            stretch = math.sqrt(spread) if queue.station.patience or queue.station.discouraged else spread
            likely = int(usual + (likely - usual) * 1.3 * min(stretch, 1e3))
        top = int(min(most, likely + 10))
        if top < most <= self.whole_up_to:
            with contextlib.suppress(OutOfReach):
                if self._shapes(int(most)) == self._shapes(top):
                    top = int(most)
        while self._solve(top) > self.negligible and top < most:
            top = int(min(most, 2 * top))
        if self.wait_probability and self._is_counted:
            self.found = self.found[
                : max(1, int(np.count_nonzero(tail_sums(self.found.sum(axis=1)) > self.negligible)))
            ]
            self.has_rough_laws = (
                queued_law_time(self.solved, self.found, self._theta, queue.top_rate) > self.law_time
            )

    @property
    def _is_counted(self) -> bool:
        """Whether a job's times follow from what it finds."""
        return self.queue.order == "FCFS" and not self.queue.station.service_rates

    @property
    def _theta(self) -> float:
        return 1 / (self.queue.station.patience or math.inf)

    def _shapes(self, levels: int) -> tuple[Distribution, Distribution]:
        gap, service = self.queue.gap, self.queue.service
        servers = min(self.queue.station.servers, levels)
        if solving_time(exact_phases(gap), exact_phases(service), servers, levels) > _EXACT_TIME * effort():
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
        exits = solved.gap.exits / total
        seen = [
            level.offered * exits @ vector.reshape(len(exits), -1)
            for vector, level in zip(solved.vectors, levels, strict=True)
        ]
        self.set_flows(self.shares, np.array([part.sum() for part in seen]), rates)
        if queue.station.population == math.inf:
            self.arrival_rate = queue.rate
        self.found = np.array(seen[self.servers :]) * joining[self.servers :, None] / self.admitted
        self.empty_probability = float(self.shares[0])
        return float(self.shares[-1])

    @cached_property
    def _waiting(self) -> Law | None:
        """The wait; where the chain of one job is too long to follow, a like one with the same mean."""
        if not self._is_counted:
            return None
        if not self.wait_probability:
            return NO_WAIT
        if not self.has_rough_laws:
            return queued_law(self.solved, self.found, self._theta, False, self.wait)
        if self._theta and min(self.wait, self.markov.wait) > 1e-250 and (law := self.markov.waiting_law()):
            share = self.wait_probability / self.markov.busy_chance
            # The wait has much the shape that it has with exponential times, if about as many jobs wait.
            if 0.5 < share < 2:
                return Stretched(law, self.wait / self.markov.wait / share, share)
        return fitted_wait(self)

    @cached_property
    def _response(self) -> Law | None:
        if not self._is_counted:
            return None
        if not self.wait_probability:
            return shape_of(self.queue.service)
        # A stand-in for the service time serves to find the wait; a job's own service keeps its true shape.
        if self.has_rough_laws or (self.why_approximate and not self.queue.service.is_exponential):
            return wait_then_serve(self, self._waiting, 2**11)
        return queued_law(self.solved, self.found, self._theta, True, self.stay)

    @cached_property
    def _served_wait(self) -> float | None:
        if not self._is_counted:
            return None
        if not self.wait_probability:
            return 0.0
        return queued_served_wait(self.solved, self.found, self._theta) * self.admitted / self.throughput

    def served_wait(self) -> float | None:
        return self._served_wait

    def waiting_law(self) -> Law | None:
        return self._waiting

    def response_law(self) -> Law | None:
        return self._response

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
    negligible = 1e-10
    law_time = _FITTED_LAW_TIME

    def _shapes(self, levels: int) -> tuple[Distribution, Distribution]:
        servers = int(min(self.queue.station.servers, levels))
        return nearest_phases(self.queue.gap, self.queue.service, servers, levels, _FITTED_TIME)


def nearest_phases(
    gap: Distribution, service: Distribution, servers: int, levels: int, seconds: float = math.inf
) -> tuple[Distribution, Distribution]:
    """The two times, made no more even than the phases that are quick to solve allow, within about ``seconds``."""
    for stages in (_MOST_STAGES, 16, 12, 8, 6, 4, 3, 2):
        gap, service = (
            gamma(one.mean, 1 / stages) if one.scv * stages < 1 else one for one in (gap, service)
        )
        budget = _FITTED_BUDGET + levels * 2e-5 if stages > 2 else 1
        size = fitted_phases(gap), fitted_phases(service), servers, levels
        if is_affordable(*size, budget) and solving_time(*size) <= seconds:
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
