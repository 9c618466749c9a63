"""How the classes at a station divide its queue: alike, by service time, by size or by priority."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from qnet.analysis.stations.base import Solution, n
from qnet.analysis.stations.class_solutions import ClassSolution, summed, thinned
from qnet.formulas import mg1
from qnet.formulas.laws import OutOfReach
from qnet.formulas.shapes import shape_of
from qnet.model.fields import PREEMPTIVE
from qnet.model.network import Work
from qnet.model.traffic import Mix, Queue, merged

Shares = dict[Work, Solution]


def divided(whole: Solution, mix: Mix) -> Shares:
    """Split a station's solution by class, where the discipline takes no notice of classes."""
    if len(mix) == 1:
        return dict.fromkeys(mix, whole)
    return {work: _part(whole, queue) for work, queue in mix.items()}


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
    whole: Solution, mix: Mix, priorities: Mapping[Work, float], solve: Callable[[Queue], Solution]
) -> tuple[Solution, Shares]:
    """Solve each class under priorities, starting from the station's FCFS solution.

    ``solve`` gives the FCFS solution for the higher classes alone.
    """
    station = whole.queue.station
    if (
        station.patience
        or station.service_rates
        or (station.discipline == "PRIO-PR" and not station.is_plain)
    ):
        raise OutOfReach
    is_markov = whole.queue.service.is_exponential
    why_approximate = whole.why_approximate
    if not why_approximate and not (station.is_plain and (station.servers == 1 or is_markov)):
        why_approximate = (
            "its priorities are exact only with unlimited room, "
            "and one server or one exponential service time"
        )
    kept, shares = whole.admitted / whole.arrival_rate, dict[Work, Solution]()
    above, queued_above = _Load({}, kept), 0.0
    for priority in sorted({priorities[work] for work in mix}):
        level = {work: queue for work, queue in mix.items() if priorities[work] == priority}
        through = _Load({**above.mix, **level}, kept)
        visible = whole
        if station.discipline == "PRIO-PR" and len(through.mix) < len(mix):
            visible = solve(merged(through.mix))
        for work, queue in level.items():
            shares[work] = part = ClassSolution.like(whole, queue)
            part.method, part.why_approximate = (
                "priority " + ("M/G/1" if station.servers == 1 else whole.method),
                why_approximate,
            )
            part.utilization = whole.utilization * queue.traffic / whole.queue.traffic
            _set_rank(
                part,
                visible,
                above,
                through,
                queued_above,
                through if station.discipline == "PRIO-PR" else _Load(mix, kept),
            )
        above, queued_above = through, through.load * visible.wait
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
    """The admitted jobs of some classes, as one fast server would see them."""

    def __init__(self, mix: Mix, kept: float) -> None:
        self.mix, self.kept = mix, kept
        self.load = min(self.moment(1), 1 - 1e-13)

    def moment(self, order: int) -> float:
        """Σ λ E[(S/m)^order], with a heavy tail reined in."""
        return self.kept * math.fsum(
            q.rate
            * min(shape_of(q.service).moment(order), (1e3 * q.service.mean) ** order)
            / q.station.servers**order
            for q in self.mix.values()
        )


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
