"""Every station whose number present is a birth-death process, in any combination of its features."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qnet.analysis.stations.base import Solution, n, rates_at
from qnet.analysis.stations.tagged import tagged_law
from qnet.formulas.absorption import Uniformized
from qnet.formulas.arrays import Array
from qnet.formulas.birth_death import BirthDeath, escape_chances
from qnet.formulas.fcfs_waits import Impatient, Patient
from qnet.formulas.laws import NO_WAIT, Counts, FromTail, Law, OutOfReach
from qnet.formulas.shapes import shape_of
from qnet.model.traffic import Queue, most_present


class CountedSolution(Solution):
    """FCFS times at exponential servers, which follow from the numbers that admitted jobs find."""

    found: Array
    first = 0
    tail_ratio = 0.0

    @cached_property
    def _waits(self) -> Patient | Impatient | None:
        """The FCFS waiting times; None if nobody waits."""
        station, rate = self.queue.station, self.queue.service.rate
        if not self.wait_probability or self.wait_probability < 1e-290:
            return None
        servers = int(station.servers)
        queued, first = self.found[max(0, servers - self.first) :], max(0, self.first - servers)
        if station.patience is None:
            return Patient(queued, first, servers, rate, self.tail_ratio)
        return Impatient(queued, first, servers, rate, 1 / station.patience)

    @property
    def is_counted(self) -> bool:
        return self.queue.order == "FCFS" and not self.queue.station.service_rates

    def waiting_law(self) -> Law | None:
        if not self.is_counted:
            return None
        return NO_WAIT if self._waits is None else FromTail(self._waits.waiting, self._waits.scale)

    def response_law(self) -> Law | None:
        if not self.is_counted:
            return None
        if self._waits is None:
            return shape_of(self.queue.service)
        return FromTail(self._waits.response, self.jobs / self.admitted)

    def service_level(self, within: float) -> float | None:
        if self.is_counted and self._waits is not None:
            return self.admitted / self.arrival_rate * self._waits.started(within)
        return super().service_level(within)


class BirthDeathStation(CountedSolution):
    """A station whose number present is a birth-death process."""

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        station = queue.station
        self.method = _name(queue)
        top, regular = most_present(station), max(len(station.balking), len(station.service_rates))
        is_steady = top == math.inf and not queue.is_always_stable
        self.process = BirthDeath(
            self._ratio, top, regular, max(regular, int(station.servers)) if is_steady else None
        )
        shares, self.rates = self.process.weights, rates_at(queue, self.process.places)
        offered = shares * queue.rate * self.rates.sources
        self.set_flows(shares, offered, self.rates)
        self.throughput = float(shares @ self.rates.serving)
        self.found = offered * self.rates.joining / self.admitted
        self.first, self.tail_ratio = self.process.first, self.process.tail_ratio
        self.empty_probability = self.process.counts().exactly(0)
        if self.wait_probability is None and queue.gap.is_exponential:
            self.wait_probability = self._interrupted()

    def _births(self, present: Array) -> Array:
        rates = rates_at(self.queue, present)
        return np.asarray(self.queue.rate * rates.sources * rates.joining)

    def _ratio(self, present: Array) -> Array:
        above = rates_at(self.queue, present + 1)
        return np.asarray(self._births(present) / (above.serving + above.leaving))

    def _interrupted(self) -> float | None:
        """The chance that a job is ever preempted, or slowed by sharing."""
        queue, servers, joined = self.queue, self.queue.station.servers, self.process.states + 1
        if queue.order == "RR" or (
            servers > 1 and not (queue.order == "PS" and queue.service.is_exponential)
        ):
            return None
        if queue.order == "LCFS-PR" and queue.station.patience and queue.station.features != {"patience"}:
            # Those beneath a job give up while it is served, which changes its speed or the arrivals that it faces.
            return None
        shared = joined > servers if queue.order == "PS" else np.zeros(len(joined), dtype=bool)
        alone = joined[~shared]
        serving = rates_at(queue, alone).serving
        if servers == 1:
            pressures, index = np.unique(self._births(alone) / serving, return_inverse=True)
            chances = -np.expm1(shape_of(queue.service).log_transform(pressures * queue.service.rate))[index]
        elif len(alone) and alone[-1] == servers:
            chances = escape_chances(self._births(alone), serving * (1 - 1 / alone), serving / alone)
        else:
            chances = np.zeros(len(alone))
        return min(1.0, float(self.found[shared].sum() + self.found[~shared] @ chances))

    def counts(self) -> Counts:
        return self.process.counts()

    def served_wait(self) -> float | None:
        return self._served_wait

    @cached_property
    def _served_wait(self) -> float | None:
        if self.is_counted or self.wait_probability == 0:
            return self._waits.served_wait if isinstance(self._waits, Impatient) else 0.0
        law, patience = self._tagged_wait, self.queue.station.patience
        if not (isinstance(law, Uniformized) and patience):
            return None
        try:
            # Jobs give up at t with the density P(W > t)/patience, which makes up E[W²]/(2·patience) of E[W].
            return max(self.wait - law.mean_square() / (2 * patience), 0.0) * self.admitted / self.throughput
        except OutOfReach:
            return None

    def waiting_law(self) -> Law | None:
        if self.wait_probability == 0:
            return NO_WAIT
        return super().waiting_law() if self.is_counted else self._tagged_wait

    def response_law(self) -> Law | None:
        return super().response_law() if self.is_counted else self._tagged_response

    @cached_property
    def _tagged_wait(self) -> Law | None:
        return self._tagged(with_service=False)

    @cached_property
    def _tagged_response(self) -> Law | None:
        return self._tagged(with_service=True)

    def _tagged(self, with_service: bool) -> Law | None:
        if not (self.queue.service.is_exponential and self.queue.gap.is_exponential):
            return None
        scale = self.jobs / self.admitted if with_service else self.queue_length / self.admitted
        try:
            return tagged_law(self.queue, self.found, self.first, self.tail_ratio, with_service, scale)
        except OutOfReach:
            return None

    def working(self) -> list[str]:
        counts, start = self.counts(), max(self.first, int(self.jobs) - 3 if self.jobs > 8 else 0)
        shown = np.arange(start, min(start + 6, most_present(self.queue.station)), dtype=float)
        above = rates_at(self.queue, shown + 1)
        lines = [
            "The number present is a birth-death process: P(n+1) = P(n) × birth(n)/death(n+1), summing to 1."
        ]
        if not self.queue.service.is_exponential:
            lines.append("Here only the mean of the service time matters.")
        lines.append(f"P({start}) = {n(counts.exactly(start))}")
        for state, birth, death in zip(
            shown.astype(int).tolist(), self._births(shown), above.serving + above.leaving, strict=True
        ):
            lines.append(
                f"P({state + 1}) = P({state}) × {n(birth)}/{n(death)} = {n(counts.exactly(state + 1))}"
            )
        return lines + flow_working(self)


def flow_working(solution: Solution) -> list[str]:
    return [
        f"L = Σ n·P(n) = {n(solution.jobs)}; Lq = Σ (n − m)·P(n) over n > m = {n(solution.queue_length)}",
        (
            f"Of λ = {n(solution.arrival_rate)} offered, {n(solution.admitted)} "
            f"get in and X = {n(solution.throughput)} finish"
        ),
        f"P(loss) = 1 − X/λ = {n(solution.loss_probability)}; busy share = {n(solution.utilization)}",
    ]


def _name(queue: Queue) -> str:
    station = queue.station
    if station.discouraged or station.balking or station.service_rates:
        return "birth-death"
    if station.patience is not None:
        return "Erlang A"
    if station.capacity == station.servers < math.inf:
        return "Erlang B" if station.population == math.inf else "Engset"
    return "birth-death" if queue.service.is_exponential else "birth-death (insensitive)"
