"""One closed class at nodes without a product form, by Marie's method (1979).

Each such node is solved alone, under the arrival rates that the rest of the network gives it with n jobs
present. It is then replaced by a load-dependent node with the same P(n), until nothing changes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qnet.analysis.closed.arrival_variability import is_adjustable, with_felt_spreads
from qnet.analysis.closed.groups import Group
from qnet.analysis.closed.product_form import centre_of, convolved_group, counts_of, seen_node
from qnet.analysis.flows import Flows
from qnet.analysis.open_nodes import Solved
from qnet.analysis.stations.base import n, rates_at
from qnet.analysis.stations.class_solutions import ClassSolution
from qnet.analysis.stations.phases import levels_of, nearest_phases
from qnet.formulas.arrays import Array
from qnet.formulas.centres import Centre
from qnet.formulas.convolution import Marginal
from qnet.formulas.fcfs_waits import Impatient
from qnet.formulas.laws import OutOfReach
from qnet.formulas.phase_type import phase_type
from qnet.formulas.qbd import PhaseQueue
from qnet.model.distribution import exponential
from qnet.model.fields import PREEMPTIVE
from qnet.model.traffic import Queue, most_present

_MOST_ROUNDS = 60
_MOST_LEVELS = 6000
_SETTLED = 1e-6


def solve_by_marie(group: Group, flawed: Sequence[str], why_approximate: str) -> dict[str, Solved]:
    (work,) = group.works
    if work.think_time is None and most_present(group.stations[work.start]) < group.populations[0]:
        raise OutOfReach
    flawed = list(dict.fromkeys([*flawed, *(name for name in group.names if is_adjustable(group, name))]))
    queues = {name: Queue(group.stations[name], 1.0, exponential(1.0), work.service[name]) for name in flawed}
    speeds = {name: _markov_speeds(queue, group.populations[0]) for name, queue in queues.items()}
    passing = {name: 1.0 for name in flawed if group.stations[name].loses_jobs}
    before = np.zeros(len(group.names))
    for round_ in range(_MOST_ROUNDS):
        if passing:
            shares = {(work.name, name): share for name, share in passing.items()}
            group.visits[work.name] = Flows(group.assumptions.network, shares).rates[work.name]
        centres = {name: centre_of(group, name) for name in group.names}
        centres |= {name: Centre(centres[name].demands, speeds[name]) for name in flawed}
        solved = convolved_group(group, centres)
        marginals = dict(zip(centres, solved.marginals, strict=False))
        jobs = np.array([one.present.shares @ one.present.counts for one in marginals.values()])
        change = float((np.abs(jobs - before) / (jobs + 1e-9)).max())
        wanted = {name: _completed(group, queues[name], marginals[name]) for name in passing}
        change = max([change, *(abs(math.log(wanted[name] / share)) for name, share in passing.items())])
        if change < _SETTLED or (round_ == _MOST_ROUNDS - 1 and change < 1e-2):
            break
        if (
            sum(
                len(marginals[name].present.trimmed(1e-13).shares) + marginals[name].present.first
                for name in flawed
            )
            > _MOST_LEVELS
        ):
            raise OutOfReach
        before = jobs
        if round_ < 3:
            lone = with_felt_spreads(group, queues)
        passing = {name: math.sqrt(share * wanted[name]) for name, share in passing.items()}
        for name, queue in lone.items():
            speeds[name] = _alone(queue, _rate(group, name), marginals[name], speeds[name])
    else:
        raise OutOfReach
    group.method = (
        "Marie's method: each node without a product form is replaced by a "
        "load-dependent one that matches it."
    )
    nodes = {}
    for name, marginal in marginals.items():
        if name in queues:
            part = _part(group.mix(name)[work.name], marginal, passing.get(name, 1.0), why_approximate)
            nodes[name] = Solved(part, {work.name: part})
        else:
            nodes[name] = seen_node(group, name, centres[name], marginal, solved.resolution, why_approximate)
            nodes[name].whole.method = "Marie's method"
    return nodes


def _rate(group: Group, name: str) -> float:
    return sum(rate * group.visits[work][name] for work, rate in group.throughputs.items())


def _markov_speeds(queue: Queue, population: int) -> Array:
    """The load-dependent speeds of a node with exponential service.

    A job that does not join counts as one served at once.
    """
    station = queue.station
    regular = population if station.loses_jobs else max(station.servers, len(station.service_rates))
    if (top := min(regular, population, most_present(station) + 1)) > 100 * _MOST_LEVELS:
        raise OutOfReach
    rates = rates_at(queue, np.arange(top + 1.0))
    return np.asarray(
        (rates.serving + rates.leaving)[1:] * queue.service.mean / np.maximum(rates.joining[:-1], 1e-60)
    )


def _alone(queue: Queue, rate: float, marginal: Marginal, speeds: Array) -> Array:
    """The speeds that give the node the P(n) that it has alone: P(n)·λ(n) = P(n + 1)·speed(n + 1)/S."""
    station, present, seen = queue.station, marginal.present.trimmed(1e-13), marginal.seen[0]
    top = int(min(present.counts[-1], most_present(station)))
    if queue.service.is_exponential or queue.is_insensitive or len(present.shares) < 2 or top < 1:
        return speeds
    counts = np.arange(top + 1.0)
    arriving = np.interp(present.counts[:-1], seen.counts, seen.shares) / present.shares[:-1]
    offered = np.maximum(rate * np.interp(counts, present.counts[:-1], arriving), 1e-30 * rate)
    servers = int(min(station.servers, top))
    _, service = nearest_phases(queue.gap, queue.service, servers, top)
    levels = levels_of(queue, rates_at(queue, counts)._replace(sources=offered), servers)
    alone = PhaseQueue(phase_type(queue.gap), phase_type(service), servers, levels.__getitem__)
    alone.solve(top)
    shares = np.array([vector.sum() for vector in alone.vectors])
    is_known = (shares[:-1] > 1e-250) & (shares[1:] > 1e-250)
    fresh = offered[:-1] * shares[:-1] / np.maximum(shares[1:], 1e-250) * queue.service.mean
    fresh = np.where(is_known, fresh, speeds.take(np.arange(top), mode="clip"))
    return np.append(
        fresh,
        speeds[top:] if station.loses_jobs else fresh[-2:-1] if top < marginal.present.counts[-1] else [],
    )


def _completed(group: Group, queue: Queue, marginal: Marginal) -> float:
    """The share of arrivals that are neither refused nor give up."""
    seen, present = marginal.seen[0], marginal.present
    admitted = float(seen.shares @ rates_at(queue, seen.counts).joining)
    leaving = float(present.shares @ rates_at(queue, present.counts).leaving)
    return min(max(admitted - leaving / _rate(group, queue.station.name), 1e-30), 1.0)


def _served_wait(part: ClassSolution, found: Array, places: Array) -> float:
    """Served jobs are taken to have the share of the mean wait that they would have at exponential servers."""
    if not found.sum() > 1e-200:
        return part.wait
    station = part.queue.station
    theta = 1 / (station.patience or math.inf)
    waits = Impatient(found, int(places[0]) - 1, int(station.servers), part.queue.service.rate, theta)
    return part.wait * waits.served_wait / (waits.scale * waits.chance)


def _part(queue: Queue, marginal: Marginal, passing: float, why_approximate: str) -> ClassSolution:
    part, seen, present = (
        ClassSolution(queue, "Marie's method", why_approximate),
        marginal.seen[0],
        marginal.present,
    )
    found, over_time = rates_at(queue, seen.counts), rates_at(queue, present.counts)
    part.set_present(present.shares, over_time)
    joined = seen.shares * found.joining
    part.arrival_rate, part.throughput, part.loss_probability = queue.rate, queue.rate * passing, 1 - passing
    part.admitted = (
        max(part.throughput, queue.rate * min(float(joined.sum()), 1.0))
        if queue.station.patience
        else part.throughput
    )
    behind = np.maximum(seen.counts + 1 - queue.station.servers, 0.0)
    chance = min(1.0, float(joined[behind > 0].sum() / joined.sum()))
    part.wait_probability = None if queue.order in PREEMPTIVE else chance
    part.present, part.empty_probability = lambda: counts_of(present), counts_of(present).exactly(0)
    if queue.order == "FCFS" and not queue.station.service_rates:
        # Each completion that a job waits for adds its own spread, which many servers blur towards exponential.
        spread = 1 + (min(queue.service.scv, 1e3) - 1) / queue.station.servers**0.5
        ahead, square = (
            float(joined @ behind),
            float(joined @ (behind * (behind + spread) + (behind > 0) / 12 * (spread < 0.5))),
        )
        part.fit_wait(part.wait**2 * square * joined.sum() / max(ahead, 1e-100) ** 2)
        if queue.station.patience:
            part.served = lambda: _served_wait(part, joined[behind > 0] / joined.sum(), behind[behind > 0])
    part.lines = lambda: [
        f"L = Σ n·P(n) = {n(part.jobs)}; Lq = Σ (n − m)·P(n) over n > m = {n(part.queue_length)}"
    ]
    return part
