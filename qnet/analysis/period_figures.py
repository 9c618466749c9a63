"""The figures of some periods of a solved timeline, each worked out when it is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from qnet.formulas import poisson
from qnet.formulas.arrays import Array
from qnet.formulas.transient.cohorts import Cohort, Kind
from qnet.formulas.transient.percentiles import percentile
from qnet.formulas.transient.schedule import Schedule
from qnet.formulas.transient.stages import Stage
from qnet.formulas.transient.states import admits
from qnet.model.figures import Ask

# A share of the arrivals that is too small to be told from none.
_TOO_FEW = 1e-9


class Totals:
    """The time integrals of one period, and the mean numbers of its arrivals."""

    def __init__(self, stage: Stage) -> None:
        regime, (layout, spent) = stage.regime, stage.spent
        busy, queued = layout.counts()
        has_room = admits(regime, layout)
        self.length = regime.length
        self.server_time = regime.servers * regime.length
        self.busy, self.queued = float(spent @ busy), float(spent @ queued)
        self.finished = self.busy * regime.service
        self.arrivals = regime.arrival * regime.length
        self.work = self.arrivals / regime.service
        self.refused = regime.arrival * float(spent @ ~has_room)
        self.delayed = regime.arrival * float(spent[layout.free :] @ has_room[layout.free :])
        self.admitted = regime.arrival * float(spent @ has_room)
        if self.admitted <= _TOO_FEW * self.arrivals:
            self.admitted = self.delayed = 0.0


def _ratio(part: float, whole: float, most: float = math.inf) -> float | None:
    return min(part / whole, most) if 0 < whole < math.inf else None


class PeriodFigures:
    """Of one period, or of several together. The system's figures are those of its one node."""

    def __init__(self, schedule: Schedule, indices: Sequence[int]) -> None:
        self.schedule, self.indices = schedule, indices
        self.totals = [Totals(schedule.stage(index)) for index in indices]
        self._followed: list[tuple[float, Cohort]] | None = None
        self._tails: dict[Kind, dict[float, float]] = {}

    def _sum(self, name: str) -> float:
        return math.fsum(getattr(one, name) for one in self.totals)

    def _cohorts(self, reach: float = math.inf, with_service: bool = False) -> list[tuple[float, Cohort]]:
        """Each with its number of jobs."""
        if self._followed is not None:
            return self._followed
        pairs = zip(self.indices, self.totals, strict=True)
        return [
            (one.admitted, self.schedule.cohort(index, reach, with_service))
            for index, one in pairs
            if one.admitted
        ]

    def _count(
        self, share: Callable[[Cohort], float], reach: float = math.inf, with_service: bool = False
    ) -> float:
        return math.fsum(jobs * share(cohort) for jobs, cohort in self._cohorts(reach, with_service))

    def follow(self) -> None:
        """Follow the jobs to their end, where a single figure would follow them only as far as it needs."""
        self._followed = self._cohorts(with_service=True)

    @cached_property
    def stranded(self) -> float:
        """The share of the jobs that never end."""
        if not self.schedule.regimes[-1].is_stalled:
            return 0.0
        jobs = math.fsum(jobs * one.stranded for jobs, one in self._cohorts() if one.stranded > _TOO_FEW)
        return jobs and min(jobs / self._sum("admitted"), 1.0)

    @cached_property
    def _by_number(self) -> Array:
        parts = [self.schedule.stage(index).spent.by_number() for index in self.indices]
        times = np.zeros(max(map(len, parts)))
        for part in parts:
            times[: len(part)] += part
        return np.asarray(times / times.sum())

    def _mean_time(self, kind: Kind) -> float | None:
        if self.stranded:
            return None
        jobs = admitted = self._sum("admitted")
        if kind == "to be served":
            jobs = self._count(lambda one: one.served)
        total = self._count(lambda one: one.mean_time(kind), with_service=kind == "present")
        return total / jobs if jobs > _TOO_FEW * admitted else None

    def _percentile(self, kind: Kind, percent: float) -> float | None:
        admitted, beyond = self._sum("admitted"), 1 - percent / 100
        if self.stranded or not admitted:
            return None
        first = 1.0 if kind == "present" else self._sum("delayed") / admitted
        if first <= beyond:
            return 0.0
        cohorts = self._cohorts(with_service=kind == "present")
        known = self._tails.setdefault(kind, {0.0: first})

        def tail(age: float) -> float:
            return math.fsum(jobs * one.tail(kind, age) for jobs, one in cohorts) / admitted

        return percentile(tail, beyond, (self._mean_time(kind) or 0.0) / first, known)

    def _lost(self) -> float:
        is_impatient = any(one.impatience for one in self.schedule.regimes)
        return self._sum("refused") + (self._count(Cohort.gives_up) if is_impatient else 0.0)

    def _started(self, within: float) -> float:
        if not within:
            return max(self._sum("admitted") - self._sum("delayed"), 0.0)
        return self._count(lambda one: max(one.served - one.tail("to be served", within), 0.0), within)

    def _of_arrivals(self, ask: Ask) -> float | None:
        """These describe a stream that keeps its rate."""
        rate, *others = {self.schedule.regimes[index].arrival for index in self.indices}
        if others:
            return None
        if ask.figure == "arrivals":
            return poisson.pmf(int(ask.arguments[0]), rate * ask.arguments[1])
        return -math.expm1(-rate * ask.arguments[0])

    def value(self, ask: Ask) -> float | None:
        """None where the figure is undefined, or is none of a plain station's."""
        total, first = self._sum, ask.arguments[0] if ask.arguments else 0.0
        length, arrivals = total("length"), total("arrivals")
        figures: dict[str, Callable[[], float | None]] = {
            "visits": lambda: _ratio(arrivals, arrivals),
            "arrival_rate": lambda: arrivals / length,
            "throughput": lambda: total("finished") / length,
            "demand": lambda: _ratio(total("work"), arrivals),
            "traffic": lambda: total("work") / length,
            "utilization": lambda: _ratio(total("busy"), total("server_time"), 1.0),
            "jobs": lambda: (total("busy") + total("queued")) / length,
            "queue_length": lambda: total("queued") / length,
            "jobs_at_end": self._jobs_at_end,
            "response_time": lambda: self._mean_time("present"),
            "residence_time": lambda: self._mean_time("present"),
            "waiting_time": lambda: self._mean_time("waiting"),
            "asa": lambda: self._mean_time("to be served"),
            "wait_probability": lambda: _ratio(total("delayed"), total("admitted"), 1.0),
            "loss_probability": lambda: _ratio(self._lost(), arrivals, 1.0),
            "empty_probability": lambda: float(self._by_number[0]),
            "response_time_p": lambda: self._percentile("present", first),
            "waiting_time_p": lambda: self._percentile("waiting", first),
            "probability": lambda: float(self._by_number[int(first) : int(first) + 1].sum()),
            "at_least": lambda: min(float(self._by_number[int(first) :].sum()), 1.0),
            "service_level": lambda: _ratio(self._started(first), arrivals, 1.0),
            "arrivals": lambda: self._of_arrivals(ask),
            "interarrival_within": lambda: self._of_arrivals(ask),
        }
        return figures[ask.figure]() if ask.figure in figures else None

    def _jobs_at_end(self) -> float:
        layout, shares = self.schedule.stage(self.indices[-1]).end
        return float(shares @ np.add(*layout.counts()))
