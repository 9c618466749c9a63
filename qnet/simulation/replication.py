"""One replication: its start, the room that it needs as it runs, and its tallies."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel import families
from qnet.simulation.record_tables import copied, joined, stacked
from qnet.simulation.records import NOBODY, State

MOST_WAITING = 400_000
_LEAST_ROOM = 4
_LONG_STILL = 1000


class Tallies(NamedTuple):
    """One replication's statistics since they were last cleared; from ``pooled``, those of many on axis 0."""

    elapsed: Array
    now: Array
    nodes: Array
    operations: Array
    works: Array
    calls: Array
    probes: Array
    teams: Array


class Replication:
    """One independent run: its random streams, and the State that it grows as the loop needs room.

    ``blank`` and ``tokens`` come from a Layout. ``seed`` and ``number`` select the streams. A histogram
    has 2 ** ``fineness`` bins in each doubling of time.
    """

    def __init__(
        self, blank: State, tokens: Mapping[int, int], seed: int, number: int, fineness: int
    ) -> None:
        self.state = State(*map(copied, blank))._replace(choices=blank.choices)
        self.most_waiting = MOST_WAITING + sum(tokens.values())
        self.began = 0.0
        clock = self.state.clock
        clock["bin_shift"], clock["bins_each"] = 52 - fineness, 2 + (records.OCTAVES << fineness)
        self._lay_out_heaps(tokens)
        self._make_room()
        seeds = np.random.SeedSequence([abs(seed), seed < 0, number])
        nodes, operations = self.state.nodes, self.state.operations[: clock["operations"][0]]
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

    def is_stuck(self) -> bool:
        """Whether time will never move again. Visits that take none can end a run before the loop notices."""
        clock = self.state.clock[0]
        if clock["still"] < _LONG_STILL and clock["now"] > self.began:
            return False
        probe = copy.deepcopy(self)
        while not probe.halt and probe.state.clock["now"][0] == clock["now"]:
            probe.advance(records.ENDLESS, probe.events + _LONG_STILL)
        return probe.halt == records.STUCK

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
            if operation["family"] == families.GEOMETRIC:
                times = 1 + np.floor(random.standard_exponential(count) * operation["shape"])
            elif operation["family"] == families.CONSTANT:
                times = random.random(count) * operation["size"]
            else:
                mean = operation["size"] * (
                    operation["shape"] if operation["family"] == families.GAMMA else 1.0
                )
                times = random.standard_exponential(count) * mean
            state.entries["key"][first : first + count] = np.sort(times)
            state.entries["job"][first : first + count] = NOBODY
            state.heaps["size"][2 * source], state.nodes["due"][source] = count, times.min()
        self._wind_clocks(random)
        leaves = len(state.event_list) // 2
        state.event_list["time"] = math.inf
        state.event_list["time"][leaves : leaves + len(state.nodes)] = state.nodes["due"] * (
            1 + 2 * records.INSTANT
        )
        state.event_list["node"][leaves:] = np.arange(leaves)
        while leaves > 1:
            left, right = (
                state.event_list[leaves : 2 * leaves : 2],
                state.event_list[leaves + 1 : 2 * leaves : 2],
            )
            state.event_list[leaves // 2 : leaves] = np.where(right["time"] < left["time"], right, left)
            leaves //= 2
        state.probes["last"] = random.random(len(state.probes)) * state.probes["time"]

    def _clocks(self) -> Array:
        """The servers that have a clock to fail by."""
        servers = self.state.servers
        crews, every = self.state.crews[servers["node"]], np.arange(len(servers))
        return np.flatnonzero(
            (crews["uptime"] != NOBODY) & ((crews["together"] == 0) | (crews["first_server"] == every))
        )

    def _wind_clocks(self, random: np.random.Generator) -> None:
        """Schedule the first failures. Clocks that hardly vary are spread over the whole cycle, and stay so."""
        state, clocks = self.state, self._clocks()
        if not len(clocks):
            return
        crews, node = state.crews[state.servers["node"][clocks]], state.clock["failures"][0]
        is_exponential = state.operations["family"][crews["uptime"]] == families.EXPONENTIAL
        shares = random.random(len(clocks))
        times = crews["first_failure"] * np.where(is_exponential, -np.log1p(-shares), shares)
        entries = state.entries[state.heaps["first"][2 * node] :][: len(clocks)]
        entries["key"], entries["job"] = np.sort(times), clocks[np.argsort(times)]
        state.heaps["size"][2 * node], state.nodes["due"][node] = len(clocks), times.min()

    def _lay_out_heaps(self, tokens: Mapping[int, int]) -> None:
        """Give each heap its first room. The loop itself moves a heap that outgrows it."""
        clock, heaps = self.state.clock, self.state.heaps
        heaps["room"] = _LEAST_ROOM
        for source, count in tokens.items():
            heaps["room"][2 * source] = count
        if len(clocks := self._clocks()):
            heaps["room"][2 * clock["failures"]] = len(clocks)
        heaps["first"] = np.cumsum(heaps["room"]) - heaps["room"]
        clock["used"], clock["widest"] = heaps["room"].sum(), heaps["room"].max()

    def _make_room(self) -> None:
        """Add entries and job records where too few are free.

        Clears the halt, or sets it to RUNAWAY if a queue is longer than ``most_waiting``.
        """
        state, clock = self.state, self.state.clock[0]
        entries, jobs = state.entries, state.jobs
        needed = int(clock["used"] + records.HEAP_MARGIN * (clock["widest"] + clock["reserve"]))
        if needed > len(entries):
            # The system sets no memory aside for entries that are never written.
            entries, clock["room"] = np.zeros(2 * needed, records.ENTRY), 2 * needed
            entries[: min(clock["used"], len(state.entries))] = state.entries[: clock["used"]]
        if clock["spare"] < clock["reserve"]:
            more = np.zeros(len(jobs) // 2 + len(state.nodes) + clock["reserve"] + 64, records.JOB)
            more["phase"] = records.ENDING
            more["next"] = np.append(len(jobs) + np.arange(1, len(more)), clock["free"])
            clock["free"], clock["spare"] = len(jobs), clock["spare"] + len(more)
            jobs = joined([jobs, more])
        clock["most_still"] = 1_000_000 + 20 * (clock["used"] + len(jobs))
        clock["halt"] = records.RUNAWAY if self.waiting().max() > self.most_waiting else records.RUNNING
        self.state = state._replace(entries=entries, jobs=jobs)

    def waiting(self) -> Array:
        """How many jobs now wait at each station, or at its door, over all its replicas."""
        state, stations, sizes = self.state, self.state.nodes["station"], self.state.heaps["size"]
        waiting = np.bincount(stations, sizes[1 : 2 * len(stations) : 2])
        if len(state.crews):
            waiting += np.bincount(state.queues["station"], sizes[state.queues["heap"]], len(waiting))
            waiting += np.bincount(stations, sizes[state.doors["heap"]] * (state.doors["heap"] != NOBODY))
        return waiting

    def advance(
        self, visits: int, events: int, on_trace: Callable[[Array], None] | None = None
    ) -> Replication:
        """Run up to a total of visits or of events. Where a run pauses has no effect on its course."""
        from qnet.simulation.kernel.loop import run

        while True:
            run(records.for_the_loop(self.state), visits, events)
            clock = self.state.clock
            if on_trace is not None:
                on_trace(self.state.trace[: clock["traced"][0]])
                clock["traced"] = 0
            if self.halt not in (records.NEEDS_ROOM, records.TRACE_FULL):
                return self
            self._make_room()

    def clear(self) -> None:
        """Forget all that has been tallied, and go on from the present state."""
        state = self.state
        self.began = float(state.clock["now"][0])
        for table, names in (
            (state.nodes, ("area", "empty")),
            (state.operations, records.OPERATION_TALLIES),
            (state.works, records.WORK_TALLIES),
            (state.calls, records.CALL_TALLIES),
            (state.probes, ("hits", "trials")),
            (state.teams, records.TEAM_TALLIES),
        ):
            for name in names:
                table[name] = 0
        state.nodes["changed"] = state.operations["changed"] = state.servers["since"] = self.began
        bins = (
            histograms_of(state) * len(state.works) // state.clock["works"][0] * state.clock["bins_each"][0]
        )
        atoms = np.zeros(bins * state.clock["has_atoms"][0], records.ATOM)
        self.state = state._replace(bins=np.zeros(bins, records.BIN), atoms=atoms)

    def tallies(self) -> Tallies:
        """A copy of the counts and sums, with the time integrals brought up to the present."""
        state = self.state
        now, nodes, operations = (
            state.clock["now"][0],
            copied(state.nodes[: len(self.waiting())]),
            copied(state.operations),
        )
        for gauges in (nodes, operations):
            span = np.maximum(now - gauges["changed"], 0.0)
            gauges["area"] += span * gauges["present"]
            gauges["empty"] += span * (gauges["present"] == 0)
        return Tallies(
            np.array(now - self.began),
            np.array(now),
            nodes,
            operations,
            copied(state.works),
            copied(state.calls),
            copied(state.probes),
            self._teams(),
        )

    def _teams(self) -> Array:
        teams, servers = copied(self.state.teams), self.state.servers
        is_held = servers["holders"] > 0
        is_blocked = is_held & (servers["blocked"] == servers["holders"])
        is_down = ~is_blocked & (servers["is_down"] != 0)
        spans = self.state.clock["now"][0] - servers["since"]
        for name, chosen in {
            "blocked": is_blocked,
            "down": is_down,
            "busy": is_held & ~is_blocked & ~is_down,
        }.items():
            teams[name] += np.bincount(servers["team"], spans * chosen, len(teams))
        return teams


def histograms_of(state: State) -> int:
    """How many histograms one period has."""
    return int(2 * state.clock["timed"][0] + state.clock["works"][0])


def pooled(replications: Sequence[Replication]) -> Tallies:
    """The replications' tallies, stacked along a new first axis."""
    return Tallies(*map(stacked, zip(*(one.tallies() for one in replications), strict=True)))
