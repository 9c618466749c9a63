"""The times of one marked job at a birth-death station, where later arrivals affect it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qnet.analysis.stations.base import rates_at
from qnet.formulas.absorption import MOST_STATES, explored
from qnet.formulas.arrays import Array
from qnet.formulas.laws import Law, OutOfReach
from qnet.model.traffic import Queue

_NEGLIGIBLE = 1e-13
SERVING = -1

# The number present, and the number of waiting jobs ahead of the marked one, or SERVING.
State = tuple[int, int]
Moves = Iterator[tuple[State | None, float]]


def tagged_law(
    queue: Queue, found: Array, first: int, ratio: float, with_service: bool, scale: float
) -> Law | None:
    """The distribution of a tagged job's wait or, ``with_service``, its response time.

    ``found`` is the distribution of the number that an admitted job finds, from ``first`` on. Its last entry
    is a geometric tail of ``ratio``.
    """
    order, servers = queue.order, queue.station.servers
    if (
        order == "RR"
        or (order in ("PS", "LCFS-PR") and not with_service)
        or (order == "LCFS-PR" and servers > 1)
    ):
        return None
    more = math.ceil(math.log(_NEGLIGIBLE) / math.log(ratio)) if ratio else 0
    if more > MOST_STATES:
        raise OutOfReach
    found = np.append(found[:-1], found[-1] * (1 - ratio) * ratio ** np.arange(more + 1))
    likely = np.flatnonzero(found > _NEGLIGIBLE * (1 - ratio))
    if first + likely[-1] > 10 * MOST_STATES:
        raise OutOfReach
    job = _Job(queue, first + int(likely[-1]) + 1, with_service)
    if job.is_too_large:
        raise OutOfReach
    start: dict[State, float] = {}
    for index in likely.tolist():
        if (state := job.entering(first + index + 1)) is not None:
            start[state] = start.get(state, 0.0) + float(found[index])
    return explored(start, job.moves, scale)


class _Job:
    """The Markov chain that a tagged job follows through the station."""

    def __init__(self, queue: Queue, top: int, with_service: bool) -> None:
        station = queue.station
        self.order, self.servers, self.top, self.with_service = (
            queue.order,
            station.servers,
            top,
            with_service,
        )
        rates = rates_at(queue, np.arange(top + 1.0))
        self.births = (queue.rate * rates.sources * rates.joining).tolist()
        self.births[top] = 0.0
        self.serving, self.leaving = rates.serving.tolist(), rates.leaving.tolist()
        self.theta = 1 / (station.patience or math.inf)
        self.fixed_speed = not station.service_rates and self.order != "PS"
        # Where no rate depends on the number present, the jobs behind the marked one do not matter.
        self.ignores_behind = self.order.startswith("LCFS") and station._replace(patience=None).is_plain

    @property
    def is_too_large(self) -> bool:
        """Whether the pairs of numbers ahead and behind are too many, where both count."""
        has_pairs = not self.ignores_behind and self.order not in ("PS", "SIRO")
        return has_pairs and max(self.top - self.servers, 0) ** 2 / 2 > MOST_STATES

    def state(self, present: int, ahead: int) -> State | None:
        if ahead == SERVING and not self.with_service:
            return None
        if self.ignores_behind or (ahead == SERVING and self.fixed_speed and self.order != "LCFS-PR"):
            present = 1 if ahead == SERVING else int(self.servers) + 1 + ahead
        return present, ahead

    def entering(self, present: int) -> State | None:
        if present <= self.servers or self.order in ("PS", "LCFS-PR"):
            return self.state(present, SERVING)
        return self.state(present, present - int(self.servers) - 1 if self.order == "FCFS" else 0)

    def moves(self, state: State) -> Moves:
        return self.served(state[0]) if state[1] == SERVING else self.waiting(*state)

    def served(self, present: int) -> Moves:
        sharing = present if self.order == "PS" else min(present, self.servers)
        own = (self.serving[present] + (self.leaving[present] if self.order == "PS" else 0.0)) / sharing
        yield None, own
        if self.order == "LCFS-PR" or not self.fixed_speed:
            yield self.state(present + 1, 0 if self.order == "LCFS-PR" else SERVING), self.births[present]
            yield (
                self.state(present - 1, SERVING),
                max(0.0, self.serving[present] + self.leaving[present] - own) * (present > 1),
            )

    def waiting(self, present: int, ahead: int) -> Moves:
        others, serving = present - int(self.servers) - 1, self.serving[present]
        yield None, self.theta
        yield self.state(present + 1, ahead + self.order.startswith("LCFS")), self.births[present]
        yield self.state(present - 1, ahead), self.theta * (others - ahead)
        if self.order == "SIRO":
            yield self.state(present - 1, SERVING), serving / (others + 1)
            yield self.state(present - 1, 0), serving * others / (others + 1)
        else:
            yield self.state(present - 1, ahead - 1), serving + self.theta * ahead
