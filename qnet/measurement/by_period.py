"""``qnet observe --every``: a log to a Result with periods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnet.measurement.observing import AGREEMENT, Jobs, Observation
from qnet.measurement.period_grid import Grid, Overlay
from qnet.measurement.period_visits import PeriodVisits, rows_by_period
from qnet.measurement.sections import SeenPeriod
from qnet.measurement.steps import Steps
from qnet.measurement.visits import Measured, mean_of
from qnet.model.blocks import ClassResult, SystemResult
from qnet.model.result import PeriodResult, Result
from qnet.model.sections import Course
from qnet.model.text import some_periods

_MOMENTS = 240


class Requests(NamedTuple):
    """What a log shows of the system as a whole: its jobs, and the nodes at which each is counted once."""

    jobs: Jobs | None
    nodes: Sequence[str]


def all_requests(seen: Observation) -> Requests:
    return Requests(seen.paths.jobs if seen.has_paths else None, list(seen.nodes))


class ByPeriod:
    """An observation, cut into periods. ``servers`` are those that a model says were there."""

    def __init__(
        self,
        seen: Observation,
        overlay: Overlay,
        grid: Grid,
        requests: Requests,
        servers: Mapping[str, Steps] | None = None,
    ) -> None:
        self.seen, self.overlay, self.grid, self._requests = seen, overlay, grid, requests
        counts = np.ceil(_MOMENTS * grid.lengths / grid.lengths.sum() - 1e-9).astype(int)
        within = (
            np.linspace(grid.edges[at], grid.edges[at + 1], count + 1)[1:] for at, count in enumerate(counts)
        )
        self._moments = np.concatenate([grid.edges[:1], *within])
        self.nodes = {
            name: PeriodVisits(visits, overlay, grid, self._moments, (servers or {}).get(name))
            for name, visits in seen.nodes.items()
        }
        self.is_unfinished = np.zeros(len(grid.names), bool)
        """Whether so many of a period's visits are still in progress that the others' times are too short."""
        for node in self.nodes.values():
            open_visits = grid.totals(node.arrival[np.isnan(node.departure)])
            self.is_unfinished |= open_visits > AGREEMENT * grid.totals(node.arrival)
        if (jobs := requests.jobs) is not None:
            shift = overlay.shift(jobs.arrival)
            self._rows = rows_by_period(grid, jobs.arrival + shift)
            self._finished = grid.totals((jobs.departure + shift)[~jobs.is_lost]) / overlay.count

    def scope(self, first: int, last: int) -> ClassResult:
        """The figures over the periods from ``first`` to ``last``."""
        system, jobs, count = SystemResult(accuracy="measured"), self._requests.jobs, None
        if jobs is not None:
            span = slice(first, last + 1)
            rows = np.concatenate(self._rows[span])
            stays, count = jobs.stays[rows][~np.isnan(jobs.stays[rows])], len(rows)
            system = replace(
                system,
                throughput=float(self._finished[span].sum() / self.grid.lengths[span].sum()),
                response_time=mean_of(stays),
                loss_probability=mean_of(jobs.is_lost[rows]),
                _on_request=Measured(stays),
            )
        nodes = {name: node.block(first, last, count) for name, node in self.nodes.items()}
        busiest = max(nodes, key=lambda name: nodes[name].utilization or 0.0)
        is_known = all(one.utilization is not None or one.queue_length is not None for one in nodes.values())
        system = replace(system, bottleneck=busiest if is_known and nodes[busiest].utilization else None)
        if counted := [nodes[name] for name in self._requests.nodes]:
            at_end = sum(one.jobs_at_end or 0.0 for one in counted)
            system = replace(system, jobs=sum(one.jobs or 0.0 for one in counted), jobs_at_end=at_end)
        return ClassResult(system, nodes)

    def periods(self) -> tuple[PeriodResult, ...]:
        edges = (self.grid.edges - self.grid.edges[0]).tolist()
        found = []
        for at, name in enumerate(self.grid.names):
            scope = self.scope(at, at)
            nodes = {
                node: replace(block, _section=self._seen_in(node, at)) for node, block in scope.nodes.items()
            }
            found.append(
                PeriodResult(
                    name=name,
                    start=edges[at],
                    end=edges[at + 1],
                    system=scope.system,
                    nodes=nodes,
                    _units=self.seen.units,
                )
            )
        return tuple(found)

    def _seen_in(self, name: str, at: int) -> SeenPeriod:
        node = self.nodes[name]
        return SeenPeriod(
            None if node.servers is None else round(float(node.servers[at]), 6), len(node.rows[at])
        )

    def result(self, whole: Result) -> Result:
        """``whole`` is the log as one period, whose warnings and sections are kept."""
        scope = self.scope(0, len(self.grid.names) - 1)
        nodes = {name: replace(one, _section=whole.nodes[name]._section) for name, one in scope.nodes.items()}
        warnings = [*whole.warnings, *self.grid.notes]
        if names := [name for name, is_so in zip(self.grid.names, self.is_unfinished, strict=True) if is_so]:
            warnings.append(
                f"The log ends before all who arrived in {some_periods(names)} have "
                "left, so the times there are too short."
            )
        result = replace(
            whole,
            system=scope.system,
            nodes=nodes,
            periods=self.periods(),
            warnings=tuple(warnings),
            _headroom=None,
        )
        by_node = {name: one.backlog.tolist() for name, one in self.nodes.items() if one.backlog is not None}
        if not by_node:
            return result
        times, backlog = (self._moments - self._moments[0]).tolist(), np.sum(list(by_node.values()), axis=0)
        return result._with(Course(times, backlog.tolist(), [0.0] * len(times), by_node))
