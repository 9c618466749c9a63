"""Closed and mixed networks that are too large to be solved exactly, or that have no product form."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qnet.analysis.closed.groups import Group, think_time
from qnet.analysis.open_nodes import Solved
from qnet.analysis.stations.base import Solution, n
from qnet.analysis.stations.class_solutions import ClassSolution, summed
from qnet.formulas import linearizer
from qnet.formulas.arrays import Array
from qnet.formulas.laws import NO_WAIT
from qnet.model.fields import BY_PRIORITY, PREEMPTIVE
from qnet.model.network import Work, Workload
from qnet.model.traffic import Queue, merged

_KINDS = {"PRIO": linearizer.PRIORITY, "PRIO-PR": linearizer.PREEMPTIVE} | dict.fromkeys(
    PREEMPTIVE, linearizer.SHARED
)


def problem_of(group: Group) -> tuple[linearizer.ClosedNetwork, list[Workload]]:
    """The group as input for the Linearizer, and the class of each column, the closed ones first."""
    guests = {work for mix in group.open.values() for work in mix}
    works = [*group.works, *(work for work in group.assumptions.network.workloads if work.name in guests)]

    def table(value: Callable[[Workload, str], float]) -> Array:
        return np.array(
            [[value(work, name) if name in work.service else 0.0 for work in works] for name in group.names]
        )

    def visits(work: Workload, name: str) -> float:
        if work.is_closed:
            return group.visits[work.name][name]
        return group.open[name][work.name].rate if work.name in group.open[name] else 0.0

    problem = linearizer.ClosedNetwork(
        visits=table(visits),
        services=table(lambda work, name: work.service[name].mean),
        scvs=table(lambda work, name: work.service[name].scv),
        servers=np.array(
            [math.inf if group.never_waits(name) else one.servers for name, one in group.stations.items()]
        ),
        kinds=np.array(
            [_KINDS.get(station.discipline, linearizer.IN_ORDER) for station in group.stations.values()]
        ),
        ranks=np.array([work.priority for work in works]),
        populations=np.array([work.population or 0 for work in works], dtype=float),
        think_times=np.array([think_time(work) for work in works]),
        rates=np.array([float(not work.is_closed) for work in works]),
    )
    return problem, works


def solve_linearized(group: Group, why_approximate: str) -> dict[str, Solved]:
    problem, works = problem_of(group)
    means = linearizer.linearize(problem)
    group.throughputs = {
        work.name: float(rate) for work, rate in zip(group.works, means.throughputs, strict=False)
    }
    group.method = (
        "Linearizer, an approximate mean-value analysis: an arrival waits for the work that it finds, which is "
        "estimated from the network with one job fewer of its class."
    )
    if means.trusts is not None and means.trusts.any():
        group.method += " A node with very unequal service times is solved alone, as a Markov chain."
    column = {work.name: position for position, work in enumerate(works)}
    nodes = {}
    for row, name in enumerate(group.names):
        mix = group.mix(name)
        top = min(problem.ranks[column[work]] for work in mix)
        shares: dict[Work, Solution] = {
            work: _part(
                group, queue, means, (row, column[work]), problem.ranks[column[work]] > top, why_approximate
            )
            for work, queue in mix.items()
        }
        whole = summed(merged(mix), list(shares.values()))
        busy = sum(queue.traffic for queue in mix.values())
        whole.empty_probability = (
            max(0.0, 1 - busy)
            if group.stations[name].servers == 1
            else math.exp(-busy) * (1 - whole.busy_chance)
        )
        whole.lines = lambda shares=shares: [
            f"{f'{work}: ' if work else ''}W = {n(one.wait)}; L = λ(W + S) = {n(one.jobs)}"
            for work, one in shares.items()
        ]  # type: ignore[misc]
        nodes[name] = Solved(whole, shares)
    return nodes


def _part(
    group: Group,
    queue: Queue,
    means: linearizer.Means,
    cell: tuple[int, int],
    is_outranked: bool,
    why_approximate: str,
) -> ClassSolution:
    wait, chance = float(means.waits[cell]), float(means.chances[cell])
    part, station = ClassSolution(queue, "Linearizer", why_approximate), queue.station
    part.utilization = min(1.0, part.utilization)
    if group.never_waits(station.name) or not wait:
        part.set_wait(0.0)
        part.wait_probability, part.waiting = 0.0, lambda: NO_WAIT
        return part
    part.set_wait(wait)
    # A job that can be preempted waits at least a little, more often than it finds the servers busy.
    part.rough_chance = (
        chance**0.2
        if station.discipline == "PRIO-PR" and is_outranked and wait > chance * queue.service.mean * 1.6
        else chance
    )
    part.wait_probability = None if station.discipline in (*PREEMPTIVE, "PRIO-PR") else chance
    if queue.order == "FCFS":
        # A queue that holds much of the population cannot vary much.
        crowded = min(1.0, part.queue_length / group.assumptions.most_present(station.name) * 2) * (
            station.discipline not in BY_PRIORITY
        )
        shape = (2 - crowded * part.queue_length / (1 + part.queue_length)) / part.busy_chance
        if means.shapes is not None and means.trusts is not None and station.discipline != "PRIO-PR":
            shape += float(means.trusts[cell] * (means.shapes[cell] - shape))
        part.fit_wait(wait**2 * shape)
    return part
