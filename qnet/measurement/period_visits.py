"""The visits to one node, period by period."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement.period_grid import Grid, Overlay
from qnet.measurement.steps import Steps
from qnet.measurement.visits import Measured, Visits, mean_of
from qnet.model.blocks import NodeResult

# A period shows its servers if, while jobs wait, on average this share of the most that were busy are so.
_ALL_BUSY = 0.9


def rows_by_period(grid: Grid, times: Array) -> list[Array]:
    """For each period, the positions of the times that fall in it."""
    periods = grid.of(times)
    order = np.argsort(periods, kind="stable")
    bounds = np.searchsorted(periods[order], np.arange(len(grid.names) + 1))
    return [order[low:high] for low, high in pairwise(bounds)]


class PeriodVisits:
    """Arrays of times have a place for each visit, and the others for each period. Counts are means over the runs.

    ``servers`` are those that are known to have been there, as they change with time. Otherwise they are as seen.
    """

    def __init__(
        self, visits: Visits, overlay: Overlay, grid: Grid, moments: Array, servers: Steps | None
    ) -> None:
        self.visits, self.grid, self._runs = visits, grid, overlay.count
        shift, edges = overlay.shift(visits.arrival), grid.edges
        self.arrival, self.departure = visits.arrival + shift, visits.departure + shift
        self.start = None if visits.start is None else visits.start + shift
        # A visit that is in progress when its run ends is there at that very moment too.
        self._until = np.where(
            np.isnan(self.departure), np.nextafter(visits.until + shift, np.inf), self.departure
        )
        runs = np.zeros(len(shift), int) if overlay.runs is None else overlay.runs.of(visits.arrival)
        order = np.argsort(runs, kind="stable")
        self._rows = np.split(order, np.flatnonzero(np.diff(runs[order])) + 1)
        self.rows = rows_by_period(grid, self.arrival)
        is_served = ~np.isnan(self.departure if self.start is None else self.departure + self.start)
        self.completed = grid.totals(self.departure[is_served]) / self._runs
        if servers is None and visits.servers is not None:
            servers = Steps(edges[:-1], self._seen_servers())
        if servers is not None:
            # The first period's servers were there before it too.
            earliest = min(float(self.arrival.min()), float(servers.moments[0]))
            servers = servers._replace(moments=np.append(earliest, servers.moments[1:]))
        self.is_delay = servers is not None and bool(np.isinf(servers.values).all())
        self.servers = None if servers is None or self.is_delay else servers.areas(edges) / grid.lengths
        sums = np.zeros((4, len(grid.names)))
        self.backlog = None if servers is None else np.zeros(len(moments))
        for present, serving in self._each_run():
            sums[0] += present.areas(edges)
            sums[1] += present._replace(values=present.values > 0).areas(edges)
            sums[2] += present.at(edges[1:])
            if servers is not None and self.backlog is not None:
                busy = serving
                if visits.start is None or visits.is_shared or visits.is_inferred:
                    busy = serving.combined(servers, np.minimum)
                sums[3] += busy.areas(edges)
                self.backlog += (present.at(moments) - busy.at(moments)) / self._runs
        self.area, self.occupied, self.at_end, self.busy_time = sums / self._runs

    def _each_run(self) -> Iterator[tuple[Steps, Steps]]:
        """The numbers present and in service. Where the log has no starts, both are the number present."""
        for rows in self._rows:
            present = Steps.counting(self.arrival[rows], self._until[rows])
            if self.start is None:
                yield present, present
            else:
                started = rows[~np.isnan(self.start[rows])]
                yield present, Steps.counting(self.start[started], self._until[started])

    def _seen_servers(self) -> Array:
        """The most that were busy once a service had started, in a period where that held jobs up.

        Those who only finish a job after their shift are not counted. A period in which nobody was held up shows
        no more than a least number, and is given that of the nearest period that shows its own, if that is more.
        """
        visits, grid, count = self.visits, self.grid, len(self.grid.names)
        if visits.seen_busy is None or visits.is_inferred or visits.servers != visits.seen_busy:
            return np.full(count, float(visits.servers or 0))
        most, held, held_busy = np.zeros(count + 2), np.zeros(count), np.zeros(count)
        fewest = np.full(count, np.inf)
        rounding = 1e-15 * float(np.abs(grid.edges).max())
        for present, serving in self._each_run():
            has_risen = np.diff(serving.values, prepend=0) > 0
            starts = serving.moments[has_risen]
            np.maximum.at(most, grid.of(starts) + 1, serving.at(starts + rounding))
            fewest = np.minimum(fewest, serving.before(grid.edges[1:] - rounding))
            waiting = present.combined(serving, np.greater)
            held += waiting.areas(grid.edges)
            held_busy += waiting.combined(serving, np.multiply).areas(grid.edges)
        is_held = held > 1e-6 * grid.lengths
        most = np.minimum(np.where(is_held & (most[1:-1] == 0), fewest, most[1:-1]), visits.seen_busy)
        shown = np.flatnonzero(is_held & (held_busy >= _ALL_BUSY * most * held))
        if not len(shown):
            return np.full(count, float(visits.seen_busy))
        # An outage says nothing of the periods around it.
        lenders = shown[most[shown] > 0]
        lent = np.full(count, float(visits.seen_busy))
        if len(lenders):
            lent = most[lenders[np.abs(np.arange(count)[:, None] - lenders).argmin(axis=1)]]
        lent[shown] = 0
        return np.asarray(np.maximum(most, lent))

    def block(self, first: int, last: int, jobs_in: float | None) -> NodeResult:
        """Over the periods from ``first`` to ``last``. ``jobs_in`` is how many jobs came to the system in them."""
        visits, span = self.visits, slice(first, last + 1)
        rows, length = np.concatenate(self.rows[span]), float(self.grid.lengths[span].sum())
        timed = rows[visits.is_timed[rows]]
        stays, waits, gave_up = self.departure[timed] - self.arrival[timed], None, 0
        service = visits.service_time if len(rows) else None
        if self.start is not None:
            gave_up = int((np.isnan(self.start[rows]) & ~np.isnan(self.departure[rows])).sum())
            if not visits.is_shared:
                starts = self.start[timed]
                waits = np.where(np.isnan(starts), self.departure[timed], starts) - self.arrival[timed]
                service = mean_of((self.departure[timed] - starts)[~np.isnan(starts)])
        response, wait = mean_of(stays), mean_of(waits)
        if waits is None and service is not None and response is not None:
            wait = max(response - service, 0.0)
        jobs, busy_time = float(self.area[span].sum()) / length, float(self.busy_time[span].sum())
        server_time = 0.0 if self.servers is None else float(self.servers[span] @ self.grid.lengths[span])
        rate, share = len(rows) / self._runs / length, len(rows) / jobs_in if jobs_in else None
        servers = (
            "inf" if self.is_delay else "?" if self.servers is None else f"{self.servers[span].max():.0f}"
        )
        return NodeResult(
            kendall=f"G/G/{servers}",
            method="operational laws",
            type="delay" if self.is_delay else "wait",
            accuracy="measured",
            visits=share,
            arrival_rate=rate,
            throughput=float(self.completed[span].sum()) / length,
            demand=None if share is None or service is None else share * service,
            traffic=None if service is None else rate * service,
            utilization=min(busy_time / server_time, 1.0) if server_time else None,
            jobs=jobs,
            jobs_at_end=float(self.at_end[last]),
            queue_length=None if self.backlog is None else max(jobs - busy_time / length, 0.0),
            response_time=response,
            waiting_time=wait,
            residence_time=None if share is None or response is None else share * response,
            wait_probability=mean_of(None if waits is None else waits > 0),
            loss_probability=gave_up / len(rows) if len(rows) else None,
            empty_probability=min(max(1 - float(self.occupied[span].sum()) / length, 0.0), 1.0),
            _on_request=Measured(stays, waits),
        )
