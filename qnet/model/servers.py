"""What sets a station's servers apart from plain ones: teams, batches and breakdowns."""

from __future__ import annotations

import math
from typing import NamedTuple

from qnet.model.distribution import Distribution


class Team(NamedTuple):
    """Those of a node's servers that are alike.

    ``serves`` holds the full names of operations and the names of classes, and is empty for all work.
    """

    name: str
    servers: int
    speed: float = 1.0
    serves: tuple[str, ...] = ()

    def takes(self, work: str | None, operation: str) -> bool:
        return not self.serves or operation in self.serves or work in self.serves


class Batching(NamedTuple):
    """A free server starts once ``least`` jobs wait or the oldest has waited ``timeout``, and takes up to ``most``.

    The batch needs the service time of its first job, and ``per_job`` for each.
    """

    most: int
    least: int = 1
    timeout: float = math.inf
    per_job: float = 0.0

    def time_per_job(self, service_time: float, size: float) -> float:
        """The server's time for each job in a batch of this size."""
        return service_time / size + self.per_job


class Breakdowns(NamedTuple):
    """Each server fails by the clock, busy or idle. With ``together``, all of a replica's stop at once."""

    uptime: Distribution
    repair: Distribution
    together: bool = False

    @property
    def cycle(self) -> float:
        """The mean time from one failure to the next."""
        return self.uptime.mean + self.repair.mean

    @property
    def availability(self) -> float:
        return self.uptime.mean / self.cycle


def staff_for(servers: float, shrinkage: float | None) -> float | None:
    """How many to employ so that this many are at work. None for a delay."""
    if servers == math.inf:
        return None
    # 14 / 0.7 is a shade above 20 in floating point.
    return math.ceil(servers / (1 - (shrinkage or 0.0)) * (1 - 1e-12))
