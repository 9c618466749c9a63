"""A timeline: periods, one after another, in each of which the network has its own values."""

from __future__ import annotations

from typing import Literal, NamedTuple

from qnet.model.network import Network

Start = Literal["empty", "steady", "repeat"]

# The mean gap of a stream that is switched off. It is finite, so that the gap under way can be scaled back.
NEVER = 1e100


class Period(NamedTuple):
    """``start`` and ``end`` count from the beginning of the timeline, in the model's time unit.

    The networks of all periods have the same classes, operations and streams, in the same order. Servers and users
    may be 0, and so may a stream's rate, whose gap then has the mean ``NEVER``.
    """

    name: str
    start: float
    end: float
    network: Network

    @property
    def length(self) -> float:
        return self.end - self.start


class Timeline(NamedTuple):
    periods: tuple[Period, ...]
    start: Start = "empty"
    clock: float | None = None
    """The time of day at which it begins, in seconds, where a table has clock times."""

    @property
    def length(self) -> float:
        return self.periods[-1].end

    @property
    def arrivals(self) -> float:
        """The mean number of jobs that open work brings in all the periods."""
        works = ((period, work) for period in self.periods for work in period.network.workloads)
        return sum(period.length * one.rate for period, work in works for one in work.streams)

    def prolonged(self, length: float) -> Timeline:
        """With one more period, in which the last one's values go on."""
        last = self.periods[-1]
        return self._replace(
            periods=(*self.periods, Period("afterwards", last.end, last.end + length, last.network))
        )
