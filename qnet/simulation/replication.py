"""One replication: its start, the room that it needs as it runs, and its tallies."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.records import NOBODY, State

MOST_WAITING = 400_000
_LEAST_ROOM = 8


class Tallies(NamedTuple):
    """One replication's statistics since they were last cleared; from ``pooled``, those of many on axis 0."""

    elapsed: Array
    now: Array
    nodes: Array
    operations: Array
    works: Array
    probes: Array


class Replication:
    """One independent run: its random streams, and the State that it grows as the loop needs room.

    ``blank`` and ``tokens`` come from a Layout. ``seed`` and ``number`` select the streams. A histogram
    has 2 ** ``fineness`` bins in each doubling of time.
    """

    def __init__(
        self, blank: State, tokens: Mapping[int, int], seed: int, number: int, fineness: int
    ) -> None:
        self.state = State(*(array.copy() for array in blank))._replace(choices=blank.choices)
        self.most_waiting = MOST_WAITING + sum(tokens.values())
        self.began = 0.0
        clock = self.state.clock
        clock["bin_shift"], clock["bins_each"] = 52 - fineness, 2 + (records.OCTAVES << fineness)
        self._make_room(tokens)
        seeds = np.random.SeedSequence([abs(seed), seed < 0, number])
        nodes, operations = self.state.nodes, self.state.operations
        words = seeds.generate_state(len(nodes) + 2 * len(operations), np.uint64)
        nodes["stream"] = words[: len(nodes)]
        operations["stream"], operations["routing_stream"] = words[len(nodes) :].reshape(2, -1)
        self._start(tokens, np.random.default_rng(seeds.spawn(1)[0]))
        self.clear()

    @property
    def visits(self) -> int:
        return int(self.state.clock["visits"][0])

    @property
    def events(self) -> int:
        return int(self.state.clock["events"][0])

    @property
    def halt(self) -> int:
        return int(self.state.clock["halt"][0])

    def _start(self, tokens: Mapping[int, int], random: np.random.Generator) -> None:
        """Schedule each source's first events, and build the event list.

        Each source begins partway through its first time, so that regular streams do not start in step.
        """
        state = self.state
        for source, count in tokens.items():
            operation, first = (
                state.operations[state.nodes["operation"][source]],
                state.heaps["first"][2 * source],
            )
            if operation["family"] == records.GEOMETRIC:
                times = 1 + np.floor(random.standard_exponential(count) * operation["shape"])
            elif operation["family"] == records.CONSTANT:
                times = random.random(count) * operation["size"]
            else:
                mean = operation["size"] * (
                    operation["shape"] if operation["family"] == records.GAMMA else 1.0
                )
                times = random.standard_exponential(count) * mean
            state.entries["key"][first : first + count] = np.sort(times)
            state.entries["job"][first : first + count] = NOBODY
            state.heaps["size"][2 * source], state.nodes["due"][source] = count, times.min()
        leaves = len(state.event_list) // 2
        state.event_list["time"] = math.inf
        state.event_list["time"][leaves : leaves + len(state.nodes)] = state.nodes["due"]
        state.event_list["node"][leaves:] = np.arange(leaves)
        while leaves > 1:
            left, right = (
                state.event_list[leaves : 2 * leaves : 2],
                state.event_list[leaves + 1 : 2 * leaves : 2],
            )
            state.event_list[leaves // 2 : leaves] = np.where(right["time"] < left["time"], right, left)
            leaves //= 2
        state.probes["last"] = random.random(len(state.probes)) * state.probes["time"]

    def _make_room(self, tokens: Mapping[int, int]) -> None:
        """Grow the heaps that are nearly full, and the job records if none is free.

        Clears the halt, or sets it to RUNAWAY if a queue is longer than ``most_waiting``.
        """
        state, heaps = self.state, self.state.heaps
        needed = heaps["size"].copy()
        for source, count in tokens.items():
            needed[2 * source] = count
        rooms = np.where(needed + needed // 4 + 4 > heaps["room"], 2 * needed + _LEAST_ROOM, heaps["room"])
        entries = self._moved_entries(rooms) if (rooms != heaps["room"]).any() else state.entries
        jobs = state.jobs
        if state.clock["free"][0] == NOBODY:
            more = np.zeros(len(jobs) // 2 + len(entries) // 32 + 64, records.JOB)
            more["next_free"] = np.append(len(jobs) + np.arange(1, len(more)), NOBODY)
            state.clock["free"], jobs = len(jobs), np.concatenate([jobs, more])
        state.clock["most_still"] = 1_000_000 + 10 * len(entries)
        state.clock["halt"] = (
            records.RUNAWAY if heaps["size"][1::2].max() > self.most_waiting else records.RUNNING
        )
        self.state = state._replace(entries=entries, jobs=jobs)

    def _moved_entries(self, rooms: Array) -> Array:
        """Copy the heaps into a new array of entries with these capacities, and point them at it."""
        heaps, firsts = self.state.heaps, np.cumsum(rooms) - rooms
        entries = np.zeros(rooms.sum() + 1, records.ENTRY)
        for heap in np.flatnonzero(heaps["size"]):
            old, new, size = heaps["first"][heap], firsts[heap], heaps["size"][heap]
            entries[new : new + size] = self.state.entries[old : old + size]
        heaps["first"], heaps["room"] = firsts, rooms
        return entries

    def advance(
        self, visits: int, events: int, on_trace: Callable[[Array], None] | None = None
    ) -> Replication:
        """Run up to a total of visits or of events. Where a run pauses has no effect on its course."""
        from qnet.simulation.kernel.loop import run

        while True:
            run(self.state, visits, events)
            clock = self.state.clock
            if on_trace is not None:
                on_trace(self.state.trace[: clock["traced"][0]])
                clock["traced"] = 0
            if self.halt not in (records.NEEDS_ROOM, records.TRACE_FULL):
                return self
            self._make_room({})

    def clear(self) -> None:
        """Forget all that has been tallied, and go on from the present state."""
        state = self.state
        self.began = float(state.clock["now"][0])
        for table, names in (
            (state.nodes, ("area", "empty")),
            (state.operations, records.OPERATION_TALLIES),
            (state.works, records.WORK_TALLIES),
            (state.probes, ("hits", "trials")),
        ):
            for name in names:
                table[name] = 0
        state.nodes["changed"] = state.operations["changed"] = self.began
        histograms = 2 * len(state.operations) + len(state.works)
        self.state = state._replace(bins=np.zeros(histograms * state.clock["bins_each"][0], records.BIN))

    def tallies(self) -> Tallies:
        """A copy of the statistics, with the time integrals brought up to the present."""
        state = self.state
        now, nodes, operations = state.clock["now"][0], state.nodes.copy(), state.operations.copy()
        for gauges in (nodes, operations):
            span = np.maximum(now - gauges["changed"], 0.0)
            gauges["area"] += span * gauges["present"]
            gauges["empty"] += span * (gauges["present"] == 0)
        return Tallies(
            np.array(now - self.began),
            np.array(now),
            nodes,
            operations,
            state.works.copy(),
            state.probes.copy(),
        )


def pooled(replications: Sequence[Replication]) -> Tallies:
    """The replications' tallies, stacked along a new first axis."""
    return Tallies(*map(np.stack, zip(*(one.tallies() for one in replications), strict=True)))
