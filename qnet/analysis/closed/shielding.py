"""Queues that follow another in a line of nearly constant times.

Jobs leave a constant server at least one service time apart, so they never wait at a later one that is as fast.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from qnet.analysis.closed.groups import Group
from qnet.model.traffic import Queue, merged

# The variance on the way, over the square of the time between jobs, at which no shield is left.
_BLURRED = 0.25


def spared_shares(group: Group, names: list[str]) -> list[float]:
    """The share of each node's wait, as estimated for random arrivals, that the nodes before it take away."""
    queues = {name: merged(group.mix(name)) for name in names}
    feeders = _sole_feeders(group)
    return [
        0.0 if group.never_waits(name) else max(_shields(name, queues, feeders), default=0.0)
        for name in names
    ]


def _sole_feeders(group: Group) -> dict[str, str]:
    """For each node that gets all of another's jobs and no others, that other."""
    sources: dict[str, set[str | None]] = {name: set() for name in group.names}
    for work in group.works:
        sources[work.start].add(None)
        for name in work.service:
            if work.routing is None or work.visits is not None:
                sources[name].add(None)
                continue
            for target in work.routing.get(name, {}).keys() & sources.keys():
                sources[target].add(name)
    return {
        name: feeder
        for name, found in sources.items()
        if len(found) == 1
        and (feeder := min(found, key=str)) is not None
        and all(
            set((work.routing or {}).get(feeder, ())) == {name}
            for work in group.works
            if feeder in work.service
        )
    }


def _shields(name: str, queues: dict[str, Queue], feeders: dict[str, str]) -> Iterator[float]:
    """The share that each node before this one spares it. A faster node spares it less, by the ratio of slacks."""
    queue = queues[name]
    servers, variance = queue.station.servers, _variance(queue)
    pace = queue.service.mean / servers
    while name in feeders:
        name = feeders[name]
        before = queues[name]
        variance += _variance(before)
        if not variance < _BLURRED * pace * pace:
            return
        # The least time in which the node before can send as many jobs as there are servers here.
        least = math.floor(servers / before.station.servers) * before.service.mean
        slack, wider = max(1 - queue.load, 1e-12), max(1 - queue.rate * least / servers, 1e-12)
        if least:
            yield (1 - variance / (_BLURRED * pace * pace)) * min(slack / wider, 1.0) ** 2


def _variance(queue: Queue) -> float:
    return min(queue.service.scv, 1e3) * queue.service.mean * queue.service.mean
