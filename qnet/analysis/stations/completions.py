"""One server whose jobs arrive in Poisson batches, and one that breaks down."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cache

from qnet.analysis.stations.base import Solution, n
from qnet.formulas.completion_times import JobTime, Kind, Lattices
from qnet.formulas.completions import RESOLUTION, Completions, Failures, Feed, job_shares
from qnet.formulas.laws import Counts
from qnet.formulas.shapes import shape_of
from qnet.model.traffic import Queue


class BatchArrivals(Solution):
    """M[X]/G/1. ``feeds`` are the streams that make up the arrivals, if they are not single jobs all alike."""

    method = "M[X]/G/1"
    resolution = RESOLUTION

    def __init__(self, queue: Queue, feeds: Sequence[Feed] = ()) -> None:
        super().__init__(queue)
        down = queue.station.breakdowns
        failures = down and Failures(down.uptime.rate, shape_of(down.repair))
        self.solved = solved = Completions(feeds or [Feed(queue.rate, queue.service)], failures)
        self._lattices = cache(lambda: Lattices(solved))
        self.under_repair = solved.lost * solved.availability
        self.empty_probability = solved.empty_probability
        self._set_jobs(queue, solved.feeds)

    def _set_jobs(self, queue: Queue, feeds: Sequence[Feed]) -> None:
        self.queue, self.feeds, self._laws = queue, feeds, dict[Kind, JobTime]()
        self.arrival_rate = self.admitted = self.throughput = queue.rate
        self.utilization, shares = queue.traffic, job_shares(feeds)
        self.set_queue(
            queue.rate * math.fsum(share * self.solved.wait(feed) for share, feed in shares),
            min(math.fsum(share * self.solved.wait_probability(feed) for share, feed in shares), 1.0),
        )

    def part(self, queue: Queue, feeds: Sequence[Feed]) -> Solution:
        """The solution for the jobs of some of the feeds, whose load is ``queue``."""
        part = copy.copy(self)
        part._set_jobs(queue, feeds)
        part.empty_probability = None
        return part

    def _law(self, kind: Kind) -> JobTime | None:
        if self.queue.order == "FCFS" and kind not in self._laws:
            self._laws[kind] = JobTime(self._lattices(), self.feeds, kind)
        return self._laws.get(kind)

    def waiting_law(self) -> JobTime | None:
        return self._law("wait")

    def response_law(self) -> JobTime | None:
        return self._law("response")

    def service_level(self, within: float) -> float | None:
        law = self._law("start" if self.solved.failures else "wait")
        return None if law is None else law.within(within)

    def counts(self) -> Counts | None:
        return self.solved.counts() if self.feeds is self.solved.feeds else None

    def working(self) -> list[str]:
        solved = self.solved
        return [
            f"Batches arrive at the rate Λ = {n(solved.batch_rate)}. Each is one customer of an M/G/1 queue, whose "
            "service B is that of all its jobs",
            f"A batch waits ΛE[B²]/(2(1 − ρ)) = {n(solved.squares)}/(2 × (1 − {n(solved.load)})) = {n(solved.backlog)}",
            *self._batch_working("S"),
            f"Lq = λW = {n(self.queue_length)}; L = Lq + a = {n(self.jobs)}; "
            f"P(wait) = 1 − (1 − ρ)/E[X] = {n(self.wait_probability)}",
        ]

    def _batch_working(self, time: str) -> list[str]:
        shares = job_shares(self.feeds)
        ahead = math.fsum(share * feed.mean_ahead * self.solved.completion(feed) for share, feed in shares)
        return [f"In a batch of X jobs, one then waits {time}·E[X(X − 1)]/(2E[X]) = {n(ahead)} on average"]


class BreakingServer(BatchArrivals):
    """M/G/1 whose server fails after exponential uptimes, busy or idle, and then resumes its job."""

    method = "M/G/1 with breakdowns"

    def working(self) -> list[str]:
        solved, service = self.solved, self.queue.service.mean
        has_batches = any(feed.mean_ahead for feed in self.feeds)
        squares = "ΛE[B²]" if has_batches else "λE[C²]"
        return [
            f"The server is up for the share A = uptime/(uptime + repair) = {n(solved.availability)}. With the "
            f"repairs that interrupt it, a service takes C = S/A = {n(service / solved.availability)}, "
            f"so ρ = λC = {n(solved.load)}",
            *(
                ["Batches arrive at the rate Λ, and B is the sum of C over one of them"]
                if has_batches
                else []
            ),
            f"The wait for a first service is {squares}/(2(1 − ρ)) + (1 − A)·E[repair²]/(2·repair) = "
            f"{n(solved.squares)}/(2 × (1 − {n(solved.load)})) + {n(solved.availability * solved.spread / 2)} = "
            f"{n(solved.backlog)}",
            *(self._batch_working("C") if has_batches else []),
            f"Interruptions add C − S = {n(service * solved.lost)}: Lq = λW = {n(self.queue_length)}; "
            f"L = Lq + a = {n(self.jobs)}",
            f"P(wait) = the chance of starting late or being interrupted = {n(self.wait_probability)}",
        ]
