"""Many runs of a timeline, in a few independent replications whose spread gives the ranges."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qnet.formulas.arrays import Array
from qnet.parallel.executors import Executor
from qnet.simulation import records
from qnet.simulation.experiment import Halted
from qnet.simulation.record_tables import stacked
from qnet.simulation.replication import Replication, histograms_of
from qnet.simulation.timeline_layout import TimelineLayout

MOST_WAITING = 2_000_000
_SLICE = 3_000_000
_BIN_BYTES, _BYTES_A_BIN = 120e6, 24
# Replications with more job records than this take turns, and let go of them in between.
_MANY_JOBS = 50_000


class TimelineReplication(Replication):
    """One replication, which runs the timeline again and again and adds up its tallies."""

    def _start(self, tokens: Mapping[int, int], random: np.random.Generator) -> None:
        """Schedule the calendar's first event, which starts all else."""
        state, node = self.state, self.state.calendar["node"][0]
        self.most_waiting = MOST_WAITING
        leaves = len(state.event_list) // 2
        state.event_list["time"], state.event_list["node"][leaves:] = math.inf, np.arange(leaves)
        state.nodes["due"][node], slot = 0.0, leaves + node
        while slot:
            state.event_list[slot], slot = (0.0, node), slot // 2

    def _make_room(self) -> None:
        super()._make_room()
        self.state.calendar["jobs"] = len(self.state.jobs)

    def forget_jobs(self) -> None:
        """Between runs, give back the memory of a long queue."""
        state = self.state
        state.heaps["size"], state.clock["spare"], state.clock["free"] = 0, 0, records.NOBODY
        self.state = state._replace(jobs=state.jobs[:0].copy(), entries=state.entries[:0].copy())
        self._lay_out_heaps({})
        self._make_room()


def _advanced(one: TimelineReplication) -> TimelineReplication:
    one.advance(records.ENDLESS, one.events + _SLICE)
    if one.halt == records.FINISHED and len(one.state.jobs) > _MANY_JOBS:
        one.forget_jobs()
        one.state.clock["halt"] = records.FINISHED
    return one


class TimelineRuns:
    """``lead`` is the warm-up of a steady start. A repeating timeline has ``warm`` laps of that, then ``laps``.

    A trial only counts the jobs present. It does not follow them to their end, which under an overload takes long.
    """

    def __init__(
        self,
        layout: TimelineLayout,
        executor: Executor,
        seed: int,
        count: int,
        lead: float = 0.0,
        warm: int = 0,
        laps: int = 1,
        is_trial: bool = False,
    ) -> None:
        self.layout, self.executor, self.laps_each = layout, executor, laps
        bins = count * (len(layout.timeline.periods) + 1) * histograms_of(layout.blank) * records.OCTAVES
        self.fineness = int(
            np.clip(math.floor(math.log2(_BIN_BYTES / _BYTES_A_BIN / bins)), 0, 0 if is_trial else 6)
        )
        self.replications = [
            TimelineReplication(layout.blank, {}, seed, number, self.fineness) for number in range(count)
        ]
        for one in self.replications:
            one.state.calendar[["lead", "warm", "laps", "is_trial"]] = (lead, warm, laps, is_trial)
        self.runs = 0
        """Of each replication."""

    @property
    def visits(self) -> int:
        return sum(one.visits for one in self.replications)

    @property
    def events(self) -> int:
        return sum(one.events for one in self.replications)

    @property
    def laps(self) -> int:
        """How often each replication has tallied the timeline."""
        return self.runs * self.laps_each

    def advance(self, runs: int) -> TimelineRuns:
        """Bring each replication to so many runs."""
        for one in self.replications:
            one.state.calendar["goal"], one.state.clock["halt"] = runs, records.RUNNING
        while behind := [at for at, one in enumerate(self.replications) if not one.halt]:
            if not self.runs or any(len(one.state.jobs) > _MANY_JOBS for one in self.replications):
                behind = behind[:2]
            advanced = self.executor.map(_advanced, [self.replications[at] for at in behind])
            for at, one in zip(behind, advanced, strict=True):
                self.replications[at] = one
                if one.halt not in (records.RUNNING, records.FINISHED):
                    raise Halted(one)
        self.runs = runs
        return self

    def table(self, name: str) -> Array:
        """One of the tables with a row for each period, by replication, period from 0, and record."""
        rows = len(self.layout.timeline.periods) + 1
        tables = (getattr(one.state, name) for one in self.replications)
        return stacked([table.reshape(rows, len(table) // rows)[1:] for table in tables])
