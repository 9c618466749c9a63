"""The operational laws on the visits to one node."""

from __future__ import annotations

import math

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement.sections import SeenService
from qnet.model.blocks import NodeResult, OnRequest, Reading
from qnet.model.figures import PERCENTILES, Ask


def occupancy(begins: Array, ends: Array) -> tuple[Array, Array]:
    """The sorted timestamps at which intervals begin or end, and the number open from each one on."""
    timestamps = np.concatenate([np.sort(ends), np.sort(begins)])
    order = np.argsort(timestamps, kind="stable")
    return timestamps[order], np.cumsum(np.where(order < len(ends), -1, 1))


def is_untimed(arrival: Array, start: Array | None, departure: Array) -> Array:
    """Which visits left unserved with no time of their own. They count as lost, and in no mean time."""
    return np.zeros(len(arrival), bool) if start is None else np.isnan(start) & (departure == arrival)


class Measured(OnRequest):
    """Percentiles of the times that were seen."""

    def __init__(self, stays: Array, waits: Array | None = None) -> None:
        self._times = {
            "response_time_p": np.sort(stays),
            "waiting_time_p": None if waits is None else np.sort(waits),
        }

    def reading(self, ask: Ask) -> Reading | None:
        times = self._times.get(ask.figure)
        return None if times is None else Reading(percentile(times, ask.arguments[0]), "measured")


def percentile(ordered: Array, p: float) -> float | None:
    if not len(ordered):
        return None
    place = p / 100 * (len(ordered) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(low + (high - low) * (place % 1))


def mean_of(times: Array | None) -> float | None:
    return float(times.mean()) if times is not None and len(times) else None


class Visits:
    """Over the period from ``begin`` to ``end``. ``servers`` is known, or else the most that were seen busy."""

    def __init__(
        self,
        arrival: Array,
        start: Array | None,
        departure: Array,
        begin: float,
        end: float,
        servers: float | None,
        run_ends: Array | None = None,
    ) -> None:
        self.arrival, self.period = arrival, end - begin
        has_left = ~np.isnan(departure)
        until = np.where(has_left, departure, end if run_ends is None else run_ends)
        is_timed = has_left & ~is_untimed(arrival, start, departure)
        self.left, self.in_progress = int(has_left.sum()), int((~has_left).sum())
        self.stays = (departure - arrival)[is_timed]
        self.untimed = self.left - len(self.stays)
        timestamps, present = occupancy(arrival, until)
        spans = np.diff(timestamps, append=end)
        self.jobs = float(spans @ present) / self.period
        self.empty = min(max(1 - float(spans[present > 0].sum()) / self.period, 0.0), 1.0)
        self.is_inferred = (
            start is None and servers in (None, 1) and (start := _single_file(arrival, until)) is not None
        )
        self.start, self.departure, self.until, self.is_timed = start, departure, until, is_timed
        self.is_shared = False
        self.services: Array | None = None
        self.waits: Array | None = None
        self.gave_up, self.seen_busy, self.servers = 0, None, servers
        self.busy = None if servers is None else float(spans @ np.minimum(present, servers)) / self.period
        if start is not None:
            has_started = ~np.isnan(start)
            self.gave_up = int((has_left & ~has_started).sum())
            self.waits = (np.where(has_started, start, until) - arrival)[is_timed]
            self.services = (departure - start)[has_left & has_started]
            timestamps, busy = occupancy(start[has_started], until[has_started])
            # Timestamps that differ only by rounding do not overlap.
            lasts = np.diff(timestamps, append=end) > 4e-16 * max(abs(begin), abs(end))
            self.seen_busy = int(busy[lasts].max(initial=1))
            self.servers = servers or self.seen_busy
            self.busy = float(np.diff(timestamps, append=end) @ np.minimum(busy, self.servers)) / self.period
            self.is_shared = self.seen_busy > self.servers
        self.completed = self.left - self.gave_up

    @property
    def service_time(self) -> float | None:
        """By the utilization law where no visit shows its own."""
        if self.services is not None and not self.is_shared:
            return mean_of(self.services)
        return self.busy * self.period / self.completed if self.busy is not None and self.completed else None

    def block(self, jobs_in: int | None) -> NodeResult:
        """``jobs_in`` is how many jobs came to the system."""
        count, service, response = len(self.arrival), self.service_time, mean_of(self.stays)
        waits, services = (None, None) if self.is_shared else (self.waits, self.services)
        wait = (
            mean_of(waits)
            if waits is not None or service is None or response is None
            else max(response - service, 0.0)
        )
        visits, throughput = jobs_in and count / jobs_in, self.completed / self.period
        ordered = np.zeros(0) if services is None else np.sort(services)
        p50, p90, p95, p99 = (percentile(ordered, p) for p in PERCENTILES)
        seen = SeenService(
            self.seen_busy, service, p50, p90, p95, p99, count, self.completed, self.in_progress
        )
        is_delay = self.servers == math.inf
        return NodeResult(
            kendall=f"G/G/{'inf' if is_delay else '?' if self.servers is None else int(self.servers)}",
            method="operational laws",
            type="delay" if is_delay else "wait",
            accuracy="measured",
            visits=visits,
            arrival_rate=count / self.period,
            throughput=throughput,
            demand=None if visits is None or service is None else visits * service,
            traffic=None if service is None else count / self.period * service,
            utilization=None
            if self.busy is None or not self.servers or is_delay
            else min(self.busy / self.servers, 1.0),
            jobs=self.jobs,
            queue_length=None if self.busy is None else max(self.jobs - self.busy, 0.0),
            response_time=response,
            waiting_time=wait,
            residence_time=None if visits is None or response is None else visits * response,
            wait_probability=mean_of(None if waits is None else waits > 0),
            loss_probability=self.gave_up / count,
            empty_probability=self.empty,
            _on_request=Measured(self.stays, waits),
            _section=seen,
        )


def _single_file(arrival: Array, until: Array) -> Array | None:
    """The starts at one FCFS server, if jobs leave in order and their times are not just a constant delay."""
    order = np.lexsort((until, arrival))
    leaving, stays = until[order], until - arrival
    overlaps = (arrival[order][1:] < leaving[:-1]).any()
    if (np.diff(leaving) < 0).any() or (overlaps and len(stays) > 10 and stays.std() < 1e-3 * stays.mean()):
        return None
    start = np.empty(len(order))
    start[order] = np.maximum(arrival[order], np.append(-np.inf, leaving[:-1]))
    return start
