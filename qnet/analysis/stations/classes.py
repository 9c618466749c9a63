"""How the classes at a station divide its queue: alike, by service time, by size or by priority."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qnet.analysis.stations.base import Solution, n
from qnet.analysis.stations.class_solutions import ClassSolution, summed, thinned
from qnet.formulas import ggm, mg1
from qnet.formulas.shapes import shape_of
from qnet.model.fields import PREEMPTIVE
from qnet.model.network import Work
from qnet.model.traffic import Mix, Queue, merged

if TYPE_CHECKING:
    from qnet.formulas.class_dispersion import LevelFelt

Shares = dict[Work, Solution]

# No estimate of burstiness cuts a wait to less than this share.
_LEAST_FACTOR = 0.1


def divided(whole: Solution, mix: Mix) -> Shares:
    """Split a station's solution by class, where the discipline takes no notice of classes."""
    if len(mix) == 1:
        return dict.fromkeys(mix, whole)
    return {work: _part(whole, queue) for work, queue in mix.items()}


def unevenly_divided(whole: Solution, mix: Mix, felt: LevelFelt) -> tuple[Solution, Shares]:
    """As ``divided``, where a job of a bursty class finds more work ahead of it than one of an even class."""
    factors = _unevenness(mix, mix, felt, whole.utilization)
    is_even = max(abs(factor - 1) for factor in factors.values()) < 1e-3
    if is_even or not (whole.queue.station.is_plain and 0 < whole.wait < math.inf):
        return whole, divided(whole, mix)
    shares: Shares = {}
    for work, queue in mix.items():
        shares[work] = part = _part(whole, queue)
        part.scale_wait(factors[work])
    total = summed(whole.queue, list(shares.values()))
    total.empty_probability, total.present = whole.empty_probability, whole.counts
    total.lines = lambda: [
        *whole.working(),
        "A job also finds the work of its own burst, which multiplies its class's wait: "
        + ", ".join(f"{work} by {n(factor)}" for work, factor in factors.items()),
    ]
    return total, shares


def _unevenness(some: Mix, mix: Mix, felt: LevelFelt, load: float) -> dict[Work, float]:
    """The wait of each of ``some`` classes of ``mix``, over their mean wait weighted by load.

    A wait is the mean backlog, which grows as (c_a² + c_s²)/(1 − ρ), plus the excess of work that a job meets.
    """
    met = dict(zip(mix, felt.met, strict=True))
    traffic = math.fsum(one.traffic for one in some.values())
    weights = {work: queue.traffic / traffic for work, queue in some.items()}
    mean = math.fsum(weight * met[work] for work, weight in weights.items())
    spread = max(felt.spread, _LEAST_FACTOR)
    factors = {work: max(1 + (1 - load) * (met[work] - mean) / spread, _LEAST_FACTOR) for work in some}
    total = math.fsum(weight * factors[work] for work, weight in weights.items())
    return {work: factor / total for work, factor in factors.items()}


def _part(whole: Solution, queue: Queue) -> ClassSolution:
    part, every = ClassSolution.like(whole, queue), whole.queue
    size, share = queue.service.mean / every.service.mean, queue.traffic / every.traffic
    part.utilization = whole.utilization * share
    if queue.service == every.service or (every.is_insensitive and every.gap.is_exponential):
        part.present = lambda: thinned(whole.counts(), share)
        part.resolution = max(part.resolution, 1e-12)
    if queue.service == every.service:
        return part
    if every.order == "SPT":
        load, shape = every.load, shape_of(every.service)
        factor = mg1.shortest_first_factor(load, shape, shape_of(queue.service))
        part.set_wait(whole.wait * factor / mg1.shortest_first_factor(load, shape))
    elif every.order in PREEMPTIVE:
        part.set_wait(whole.wait * size)
        part.wait_probability, part.waiting = None, lambda: None
    else:
        part.set_wait(whole.wait)
    return part


def ranked(
    whole: Solution,
    mix: Mix,
    priorities: Mapping[Work, float],
    solve: Callable[[Queue, int], Solution],
    felt: Sequence[LevelFelt] = (),
) -> tuple[Solution, Shares]:
    """Solve each class under priorities with unlimited room, starting from the station's FCFS solution.

    ``solve`` gives the FCFS solution for the classes down to a level of priority alone, and ``felt`` their
    burstiness, where that is known by class.
    """
    station = whole.queue.station
    is_markov = whole.queue.service.is_exponential
    why_approximate = whole.why_approximate
    if not why_approximate and not (station.servers == 1 or is_markov):
        why_approximate = "its priorities are exact only with one server or one exponential service time"
    preempts, shares = station.discipline == "PRIO-PR", dict[Work, Solution]()
    above, queued_above, burst_above = _Load({}), 0.0, 1.0
    for rank, priority in enumerate(sorted({priorities[work] for work in mix})):
        level = {work: queue for work, queue in mix.items() if priorities[work] == priority}
        through = _Load({**above.mix, **level})
        visible = solve(merged(through.mix), rank) if preempts and len(through.mix) < len(mix) else whole
        factors, burst = dict.fromkeys(level, 1.0), 1.0
        if felt:
            burst = 1.0 if preempts else _burst_factor(whole, through, felt[rank], felt[-1])
            factor = _level_factor(above, through, burst_above, burst)
            if preempts and station.servers == 1 and above.mix and 0 < visible.wait < math.inf:
                factor = _preempted_factor(above, through, queued_above, visible.wait)
            uneven = _unevenness(level, mix, felt[rank], through.load)
            factors = {work: factor * one for work, one in uneven.items()}
        for work, queue in level.items():
            shares[work] = part = ClassSolution.like(whole, queue)
            part.method, part.why_approximate = (
                "priority " + ("M/G/1" if station.servers == 1 else whole.method),
                why_approximate,
            )
            part.utilization = whole.utilization * queue.traffic / whole.queue.traffic
            _set_rank(part, visible, above, through, queued_above, through if preempts else _Load(mix))
            if abs(factors[work] - 1) > 1e-9 and part.wait < math.inf:
                part.scale_wait(factors[work])
        above, queued_above, burst_above = through, through.load * visible.wait, burst
    total = summed(whole.queue, list(shares.values()))
    total.empty_probability = whole.empty_probability
    if is_markov:
        total.present = whole.counts
    total.lines = lambda: [
        "Under FCFS:",
        *whole.working(),
        _RULES[station.discipline if station.servers == 1 or station.discipline == "PRIO" else ""],
        *(f"W({work}) = {n(part.wait)}; L({work}) = {n(part.jobs)}" for work, part in shares.items()),
    ]
    return total, {work: shares[work] for work in mix}


_RULES = {
    "PRIO": "With σ the load above a class and σ' that including it, it waits W(FCFS)·(1 − ρ)/((1 − σ)(1 − σ'))",
    "PRIO-PR": "With σ the load above a class, it waits (W + σS)/(1 − σ), where W is FCFS without the lower classes",
    "": "A class and those above it queue as much as they would alone, under FCFS",
}


class _Load:
    """The jobs of some classes, as one fast server would see them."""

    def __init__(self, mix: Mix) -> None:
        self.mix = mix
        self.load = min(self.moment(1), 1 - 1e-13)

    def moment(self, order: int) -> float:
        """Σ λ E[(S/m)^order], with a heavy tail reined in."""
        return math.fsum(
            q.rate
            * min(shape_of(q.service).moment(order), (1e3 * q.service.mean) ** order)
            / q.station.servers**order
            for q in self.mix.values()
        )


def _burst_factor(whole: Solution, some: _Load, own: LevelFelt, every: LevelFelt) -> float:
    """How much longer the higher classes wait for having their own burstiness and not that of all the work."""
    queue = whole.queue
    if own is every or not 0 < whole.wait < math.inf:
        return 1.0
    size, even = merged(some.mix).service.mean / queue.service.mean, every.spread - every.excess
    factor = max(even + own.excess * size, _LEAST_FACTOR) / max(every.spread, _LEAST_FACTOR)
    # The FCFS wait is not quite in proportion to the spread. The higher classes have a part in the difference
    # as they have in the backlog.
    poisson = ggm.two_moment_estimate(queue.gap, queue.service, int(queue.station.servers)).wait
    linear = poisson * max(every.spread, _LEAST_FACTOR) / (1 + queue.service.scv)
    part = some.load * (1 - queue.load) / (queue.load * (1 - some.load))
    return float(factor * min(linear / whole.wait, 1.0) ** (1 - part))


def _level_factor(above: _Load, through: _Load, burst_above: float, burst: float) -> float:
    """The factor on one priority's wait, given those on the classes above it and on these together with it.

    Classes of load σ hold a backlog in proportion to σ/(1 − σ), and the priority's own is the difference. It
    waits no less than those above it.
    """
    if not above.mix:
        return burst
    higher, both = above.load / (1 - above.load), through.load / (1 - through.load)
    factor = burst + (burst - burst_above) * higher / max(both - higher, 1e-9 * both)
    return min(max(factor, burst_above * (1 - through.load)), max(burst, burst_above) / _LEAST_FACTOR)


def _preempted_factor(above: _Load, through: _Load, queued_above: float, wait: float) -> float:
    """The same under preemption, from the load-weighted wait above, and the FCFS ``wait`` with this priority."""
    if not min(above.moment(2), through.moment(2)) > 0:
        return 1.0
    burst_above = queued_above / above.load * 2 * (1 - above.load) / above.moment(2)
    burst = wait * 2 * (1 - through.load) / through.moment(2)
    # The higher classes' burstiness counts in so far as their services make up the backlog.
    burst_above = burst + (burst_above - burst) * above.moment(2) / through.moment(2)
    return _level_factor(above, through, burst_above, burst) / burst


def _set_rank(
    part: ClassSolution, visible: Solution, above: _Load, through: _Load, queued_above: float, seen: _Load
) -> None:
    """Set one class's wait under priorities.

    ``visible`` is the FCFS queue of the classes that can hold this one up, whose load is ``seen``.
    """
    station, service = part.queue.station, part.queue.service
    free, spare = 1 - above.load, 1 - through.load
    stretch = 0.0
    if station.discipline == "PRIO":
        wait = visible.wait * (1 - seen.load) / (free * spare)
    elif station.servers == 1:
        stretch = service.mean * above.load / free
        wait = visible.wait / free + stretch
        higher = np.array([sum(queue.rate for queue in above.mix.values())])
        undisturbed = math.exp(float(shape_of(service).log_transform(higher)[0]))
        part.wait_probability = 1 - (1 - visible.busy_chance) * undisturbed
    else:
        own = max(through.load - above.load, 1e-300)
        wait = (
            max((through.load * visible.wait - queued_above) / own, 0.0)
            if visible.wait < math.inf
            else math.inf
        )
        wait = wait if visible.queue.service.is_exponential else max(wait, visible.wait)
        part.wait_probability = None if above.mix else visible.wait_probability
    part.set_wait(wait)
    # The second moment of the time before service in M/G/1 (Takagi, 1991), relative to its squared mean.
    residual = seen.moment(2) / (2 * free * spare)
    square = (
        seen.moment(3) / (3 * free**2 * spare)
        + residual * (through.moment(2) / spare + above.moment(2) / free) / free
    )
    before = wait - stretch
    spread = square / residual**2 * seen.load / visible.busy_chance if residual > 1e-140 else 2.0
    interrupted = stretch**2 * (1 + min(service.scv, 1e3)) + service.mean * above.moment(2) / free**3 * bool(
        stretch
    )
    part.fit_wait(spread * before**2 + 2 * before * stretch + interrupted)
    if station.discipline == "PRIO-PR" and not above.mix:
        part.has_rough_laws, part.level = visible.has_rough_laws, visible.service_level
        part.waiting = visible.waiting_law
        if service == visible.queue.service:
            part.response = visible.response_law
