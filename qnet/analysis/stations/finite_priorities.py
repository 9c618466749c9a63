"""Priorities at a station with a finite buffer or balking, which turn every class away alike."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qnet.analysis.stations.base import Solution, n, rates_at
from qnet.analysis.stations.birth_death import BirthDeathStation
from qnet.analysis.stations.class_solutions import ClassSolution, summed
from qnet.formulas.arrays import tail_sums
from qnet.formulas.laws import OutOfReach
from qnet.formulas.priority_chain import higher_counts
from qnet.model.distribution import exponential
from qnet.model.network import Work
from qnet.model.traffic import Mix, Queue, merged, most_present

# The levels of one chain, whose work grows as their fourth power. Several chains share that work.
_MOST_LEVELS = 280
_MOST_ROUGH_LEVELS = 150
_NEGLIGIBLE = 1e-16
# What is left of a constant service is uniform.
_UNIFORM_SCV = 1 / 3


class _Higher(NamedTuple):
    """The classes down to some priority, with exponential times.

    ``wait`` is their mean wait. One of the lowest of them has to wait with ``chance``, and then for a number of
    departures with mean ``ahead`` and the given ``scv``.
    """

    wait: float
    chance: float
    ahead: float
    scv: float


class _Chains:
    """The station with Poisson arrivals and one exponential service time, split in two at any share of its load.

    Beyond ``most_levels`` the chain gives way to an estimate.
    """

    def __init__(self, queue: Queue, most_levels: int) -> None:
        station = queue.station
        self.queue = queue._replace(gap=exponential(queue.gap.mean), service=exponential(queue.service.mean))
        self.markov = markov = BirthDeathStation(self.queue)
        self.preempts, self.servers = station.discipline == "PRIO-PR", int(station.servers)
        self.first = 0 if self.preempts else self.servers
        beyond = tail_sums(markov.process.weights)
        waits = max(markov.counts().at_least(self.servers + 1), 1e-200)
        likely = markov.first + int(np.count_nonzero(beyond > _NEGLIGIBLE * waits))
        likely += int(math.log(_NEGLIGIBLE) / math.log(markov.tail_ratio)) if markov.tail_ratio else 0
        self.top = int(min(most_present(station), max(likely, self.servers + 1)))
        self.is_whole = self.top - self.first <= most_levels

    def higher(self, share: float) -> _Higher:
        if not self.is_whole:
            return self._estimated(share)
        markov, counts = self.markov, self.markov.counts()
        rates = rates_at(self.queue, np.arange(self.first, self.top + 1.0))
        births = self.queue.traffic * rates.sources * rates.joining
        given = higher_counts(births[:-1], share, self.servers, self.preempts)
        over_time, found = np.zeros((2, len(given)))
        for level, chances in enumerate(given):
            weight = counts.exactly(self.first + level)
            over_time[: level + 1] += weight * chances
            found[: level + 1] += weight * births[level] * chances
        # Under preemption the chain counts those in service too.
        over_time, found = (one[self.servers - self.first :] for one in (over_time, found))
        ahead, queued = np.arange(1.0, len(found) + 1), max(float(found.sum()), 1e-300)
        mean = max(float(found @ ahead) / queued, 1.0)
        return _Higher(
            float(over_time @ (ahead - 1)) / (share * markov.admitted),
            min(1.0, queued / (markov.admitted * self.queue.service.mean)),
            mean,
            max(float(found @ ahead**2) / queued / mean**2 - 1, 0.0),
        )

    def _estimated(self, share: float) -> _Higher:
        """For a chain that is too large: the higher classes queue alone, admitted at the station's mean rate.

        Where they overload the servers by themselves, the lower classes fill the room and admissions fall, until
        the higher take just their share of the service. So their load stays below 1.
        """
        markov, station = self.markov, self.queue.station
        rate = share * markov.admitted
        room = station._replace(capacity=self.top, population=math.inf, balking=(), discouraged=False)
        alone = BirthDeathStation(Queue(room, rate, exponential(1 / rate), self.queue.service))
        chance = alone.busy_chance if self.preempts else markov.busy_chance
        ahead = 1 / (1 - min(rate / self.queue.top_rate, 1 - 1 / (1 + self.top)))
        wait = min(chance * ahead / self.queue.top_rate, markov.wait)
        return _Higher(wait, chance, ahead, 1 - 1 / ahead)

    def every(self) -> _Higher:
        """The same for all classes together."""
        markov = self.markov
        ahead = max(markov.wait / markov.busy_chance * self.queue.top_rate, 1.0)
        scv = max((markov.buffered_spread() or 2.0) - 1 - 1 / ahead, 0.0)
        return _Higher(markov.wait, markov.busy_chance, ahead, scv)


def ranked_with_limits(
    whole: Solution, mix: Mix, priorities: Mapping[Work, float]
) -> tuple[Solution, dict[Work, Solution]]:
    """Solve each class under priorities, starting from the station's FCFS solution, whose losses are kept.

    To the classes down to any priority, it does not matter how those among them or below them are ranked. So a
    chain with two priorities gives their number waiting, and one priority's is the difference of two such.
    """
    queue, station = whole.queue, whole.queue.station
    if station.patience or station.service_rates:
        raise OutOfReach
    ranks = sorted({priorities[work] for work in mix})
    levels = [{work: one for work, one in mix.items() if priorities[work] == rank} for rank in ranks]
    why_approximate = whole.why_approximate
    if not (queue.service.is_exponential and queue.gap.is_exponential and station.population == math.inf):
        why_approximate = why_approximate or (
            "its priorities with limited room are exact only for Poisson arrivals and one exponential service time"
        )
    most_levels = _MOST_ROUGH_LEVELS if why_approximate else _MOST_LEVELS
    chains = _Chains(queue, int(most_levels / max(len(levels) - 1, 1) ** 0.25))
    if not chains.is_whole:
        why_approximate = why_approximate or "the chain of its numbers by priority has too many states"
    throughs = [
        merged({work: one for level in levels[: count + 1] for work, one in level.items()})
        for count in range(len(levels))
    ]
    highers = [chains.higher(through.traffic / queue.traffic) for through in throughs[:-1]] + [chains.every()]
    # From 0 for a room that is seldom felt, to 1 for one that is half full on average.
    fullness = min(1.0, 2 * whole.queue_length / max(chains.top - station.servers, 1))
    waits = _waits(whole, levels, throughs, highers, fullness)
    shares: dict[Work, Solution] = {}
    above = 0.0
    for level, higher, wait in zip(levels, highers, waits, strict=True):
        # Each departure that a job waits for opens a busy period of the classes above. A full room evens them out.
        period = min(queue.service.scv, 100.0) + 2 * above / max(1 - above, 1e-3) * (1 - fullness)
        for work, own in level.items():
            shares[work] = part = ClassSolution.like(whole, own)
            part.method, part.why_approximate = "priority chain", why_approximate
            part.utilization = whole.utilization * own.traffic / queue.traffic
            if chains.preempts:
                # Below the top, a job that starts at once may be interrupted later.
                part.wait_probability = None if above else higher.chance
                part.rough_chance = higher.chance + (1 - higher.chance) * above**station.servers
            part.set_wait(wait)
            spread = 1 + higher.scv + max(period, _UNIFORM_SCV / higher.ahead) / higher.ahead
            part.fit_wait(spread * wait**2 / part.busy_chance)
        above += math.fsum(shares[work].utilization for work in level)
    total = summed(queue, list(shares.values()))
    total.empty_probability = whole.empty_probability
    if queue.service.is_exponential:
        total.present = whole.counts
    total.lines = lambda: [
        "Under FCFS:",
        *whole.working(),
        "A Markov chain on the numbers of jobs down to a priority, and below it, divides the queue among the classes",
        *(f"W({work}) = {n(part.wait)}; L({work}) = {n(part.jobs)}" for work, part in shares.items()),
    ]
    return total, {work: shares[work] for work in mix}


def _waits(
    whole: Solution,
    levels: Sequence[Mix],
    throughs: Sequence[Queue],
    highers: Sequence[_Higher],
    fullness: float,
) -> list[float]:
    """Each priority's mean wait, from the chains' waits corrected for the true times.

    A wait that is short against that under FCFS grows with what is left of the services in its way, and one that is
    near it grows as it does. The lowest priority has what remains: of the work under FCFS, which priorities
    conserve where the room is seldom felt, or of the jobs, where it is full.
    """
    queue, markov = whole.queue, highers[-1].wait
    if not min(markov, whole.wait) > 1e-250:
        return [whole.wait] * len(levels)
    waits, weight, queued = [], 0.0, 0.0
    for level, through, higher in zip(levels, throughs, highers, strict=True):
        seen = through.service if queue.station.discipline == "PRIO-PR" else queue.service
        residual = seen.mean / queue.service.mean * (1 + min(seen.scv, 100.0)) / 2
        if queue.station.servers > 1 and seen.mean == queue.service.mean:
            # The first of several servers to finish depends less on the shape.
            residual **= 0.5
        if residual > 1:
            # A long service holds up no more jobs than there is room for.
            residual **= (1 - whole.loss_probability) ** 2
        near = min(higher.wait / markov, 1.0)
        wait = higher.wait * residual ** (1 - near) * (whole.wait / markov) ** near
        if through is throughs[-1]:
            wait = whole.wait
        own = math.fsum(
            one.rate * (one.service.mean / queue.service.mean) ** (1 - fullness) for one in level.values()
        )
        weight += own
        waits.append(max((weight * wait - queued) / own, min(wait, whole.wait)))
        queued += own * waits[-1]
    # No more can wait than there is room for.
    waiting = (
        whole.admitted
        / queue.rate
        * math.fsum(
            wait * one.rate for wait, level in zip(waits, levels, strict=True) for one in level.values()
        )
    )
    room = most_present(queue.station) - queue.station.servers
    return [wait * min(1.0, room / waiting) for wait in waits]
