"""How far one period of a log may be from a model's means by chance alone.

A model gives the mean over many days, and a log one day. These standard errors are rough, and err on the large side.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnet.measurement.by_period import ByPeriod
from qnet.measurement.period_visits import PeriodVisits
from qnet.model.blocks import NodeResult
from qnet.model.result import Result


class Errors(NamedTuple):
    """The standard errors at a node in one period: of the counts per unit of time, and of its mean time."""

    arrival_rate: float
    throughput: float
    utilization: float
    response_time: float


class _Variability(NamedTuple):
    """The scv of the gaps between arrivals and of the service times, each at least that of an exponential time."""

    gaps: float = 1.0
    service: float = 1.0


def _variability(node: PeriodVisits) -> _Variability:
    visits, gaps = node.visits, np.diff(np.sort(node.visits.arrival))
    # Each stretch has its own mean, so that a changing rate does not count as burstiness.
    stretches = gaps[: len(gaps) // 50 * 50].reshape(-1, 50)
    stretches = stretches[stretches.any(axis=1)]
    bursts = float(np.median(stretches.var(axis=1) / stretches.mean(axis=1) ** 2)) if len(stretches) else 1.0
    times = visits.services
    spread = float(times.var() / times.mean() ** 2) if times is not None and times.any() else 1.0
    return _Variability(max(bursts, 1.0), max(spread, 1.0))


def standard_errors(predicted: Result, cut: ByPeriod) -> list[dict[str, Errors]]:
    """For each period, those of each of the model's nodes and of ``system``."""
    found: list[dict[str, Errors]] = [{} for _ in predicted.periods]
    runs = cut.overlay.count
    for name in predicted.nodes:
        variability = _variability(cut.nodes[name]) if name in cut.nodes else _Variability()
        since_idle, found_there, was_full = 0.0, 0.0, 0.0
        for errors, period in zip(found, predicted.periods, strict=True):
            node, length = period.nodes[name], period.end - period.start
            since_idle = since_idle * was_full + (node.arrival_rate or 0.0) * length
            errors[name] = _of_node(node, length, runs, variability, since_idle, found_there)
            found_there = node.jobs_at_end or 0.0
            was_full = max(node.wait_probability or 0.0, min((node.queue_length or 0.0), 1.0) * was_full)
    for errors, period in zip(found, predicted.periods, strict=True):
        errors["system"] = _of_system(period, list(errors.values()), 1 / runs / (period.end - period.start))
    return found


def _of_node(
    node: NodeResult,
    length: float,
    runs: int,
    variability: _Variability,
    since_idle: float,
    found_there: float,
) -> Errors:
    """``since_idle`` is about how many jobs have come since the node last had a server to spare.

    ``found_there`` is how many were present as the period began.

    The variance of a mean wait over n jobs is about 4 k (1 + q)² W² / (n p) where it is far shorter than the period
    (Whitt 1989), for a mean wait W, a chance p of waiting, a queue q when there is one, and a mean scv k. It is
    never more than that of one job's wait, nor than the arrivals and services so far can have built up.
    """
    arrivals, both = (node.arrival_rate or 0.0) * length, variability.gaps + variability.service
    departures, jobs = (node.throughput or 0.0) * length, max(node.jobs_at_end or 0.0, found_there)
    # The variance of the number that are present at either end of the period.
    carried = min(jobs * (1 + jobs), both * since_idle + jobs)
    time, wait, waiting = node.response_time or 0.0, node.waiting_time or 0.0, node.wait_probability or 1.0
    queue, count = (node.queue_length or 0.0) / waiting, max(arrivals, 1 / runs)
    of_waits = min(2 * both * (1 + queue) ** 2 / (count * waiting), both / waiting)
    if queue > 1:
        of_waits = min(of_waits, both * max(since_idle, departures) / (queue * waiting) ** 2)
    of_departures = variability.gaps * departures + carried + 1
    return Errors(
        math.sqrt((variability.gaps * arrivals + 1) / runs) / length,
        math.sqrt(of_departures / runs) / length,
        (node.utilization or 0.0)
        * math.sqrt((of_departures + variability.service * departures) / runs)
        / max(departures, 1 / runs),
        math.sqrt((variability.service * time**2 / count + of_waits * wait**2) / runs),
    )


def _of_system(period: Result, nodes: Sequence[Errors], one_job: float) -> Errors:
    """A job's time is the sum of its visits, whose errors may all go one way."""
    blocks, throughput = list(period.nodes.values()), period.system.throughput or 0.0
    shares = [min(throughput / block.throughput, 1.0) ** 0.5 if block.throughput else 0.0 for block in blocks]
    arriving = max(one_job, *(one.arrival_rate * share for one, share in zip(nodes, shares, strict=True)))
    leaving = max(one_job, *(one.throughput * share for one, share in zip(nodes, shares, strict=True)))
    time = sum(one.response_time * (block.visits or 1.0) for one, block in zip(nodes, blocks, strict=True))
    return Errors(arriving, leaving, 0.0, time)
