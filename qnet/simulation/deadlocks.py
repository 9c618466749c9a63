"""Telling from a run's state that nodes wait for one another for ever, and how soon that happens."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.graphs import components
from qnet.model.sections import Deadlock
from qnet.model.topology import Topology
from qnet.results.deadlocks import rings
from qnet.simulation import records
from qnet.simulation.estimates import ratio
from qnet.simulation.layout import Layout
from qnet.simulation.records import NOBODY, State
from qnet.simulation.replication import Replication

_RESTING = (records.WAITING, records.BATCHED, records.CALLING, records.BLOCKED)
_FIRST_SLICE = 500
# A first look is a few short runs. Once a deadlock has been seen, its time is taken from many longer ones.
_FIRST_RUNS, _FIRST_EVENTS = 2, 100_000
_RUNS, _EVENTS = 32, 1_000_000
# Where those are quickly over, there are up to so many times as many again.
_MORE_RUNS = 15


class RingState(NamedTuple):
    """The nodes that a run has deadlocked, and when. Without any, ``time`` is how long it has run."""

    time: float
    nodes: tuple[str, ...] = ()
    events: int = 0


class Deadlocked(Exception):
    def __init__(self, outcomes: Sequence[RingState]) -> None:
        super().__init__()
        self.outcomes = outcomes


class DeadlockTest:
    """Looks for a knot: replicas in which every job waits for another of them."""

    def __init__(self, topology: Topology, layout: Layout) -> None:
        self.layout, self.has_rings = layout, bool(rings(topology))

    def outcome(self, run: Replication) -> RingState:
        state, is_stalled = run.state, run.halt == records.STALLED
        now, jobs = float(state.clock["now"][0]), state.jobs
        ring = self._ring(state) if self.has_rings else []
        if is_stalled and not ring:
            ring = np.flatnonzero(state.nodes["count"] * state.crews["least"] > 0).tolist()
            ring = ring or np.flatnonzero(state.nodes["count"]).tolist()
        if not ring:
            return RingState(now)
        inside = jobs[np.isin(jobs["node"], ring) & np.isin(jobs["phase"], _RESTING)]
        moments = np.where(inside["phase"] == records.BLOCKED, inside["blocked"], inside["arrived"])
        stations = set(state.nodes["station"][ring].tolist())
        names = tuple(name for name, index in self.layout.node_index.items() if index in stations)
        return RingState(float(moments.max()), names)

    def _ring(self, state: State) -> list[int]:
        if not state.heaps["size"][state.doors["heap"][state.doors["heap"] != NOBODY]].any():
            return []
        frozen, waits = self._frozen(state), _waits(state)
        # Another reply can yet cancel a call, unless the caller's replica is frozen too.
        jobs = state.jobs
        rivals = jobs[
            _cancelled_if(state, (jobs["next_sibling"] != NOBODY) | (jobs["previous_sibling"] != NOBODY))
        ]
        rivals = rivals[rivals["parent"] != NOBODY]
        hopes = waits | set(
            zip(rivals["node"].tolist(), jobs["node"][rivals["parent"]].tolist(), strict=True)
        )
        while thawed := {here for here, there in hopes if here in frozen and there not in frozen}:
            frozen -= thawed
        links: dict[str, list[str]] = {str(replica): [] for replica in frozen}
        for here, there in waits:
            links.get(str(here), []).append(str(there))
        cycles = (group for group in components(links) if len(group) > 1 or group[0] in links[group[0]])
        return [int(replica) for group in cycles for replica in group]

    def _frozen(self, state: State) -> set[int]:
        """The replicas in which nothing will happen unless another node acts."""
        jobs, nodes = state.jobs, state.nodes
        is_stuck = np.isin(jobs["phase"], _RESTING) & (jobs["is_due"] == 0) & (jobs["deadline"] == NOBODY)
        is_stuck &= ~_cancelled_if(state, jobs["timer"] != NOBODY) & (jobs["first_mate"] == NOBODY)
        is_timed = (jobs["phase"] < records.ENDING) & (jobs["call"] != NOBODY) & (jobs["timer"] != NOBODY)
        callers = jobs["parent"][is_timed]
        is_stuck[callers[callers != NOBODY]] = False
        stuck = np.bincount(jobs["node"][is_stuck], minlength=len(nodes))
        is_frozen = (
            (stuck > 0)
            & (stuck == nodes["count"])
            & (nodes["due"] == np.inf)
            & (state.doors["reserved"] == 0)
        )
        is_frozen &= state.heaps["size"][: 2 * len(nodes) : 2] == 0
        return {replica for replica in np.flatnonzero(is_frozen).tolist() if not _will_start(state, replica)}


def _will_start(state: State, replica: int) -> bool:
    """Whether a server that no job holds will take a waiting one, once it is repaired or its batch is due."""
    crew = state.crews[replica]
    servers, queues = (
        table[crew[f"first_{kind}"] : crew[f"end_{kind}"]]
        for kind, table in (("server", state.servers), ("queue", state.queues))
    )
    free = servers[servers["holders"] == 0]
    is_due = crew["most"] > 0 and state.nodes["due"][crew["batcher"]] < np.inf
    for team in (
        np.unique(free["team"] if is_due else free["team"][free["is_down"] != 0]) - crew["first_team"]
    ):
        if state.heaps["size"][queues["heap"][queues["teams"] >> team & 1 == 1]].any():
            return True
    return False


def _cancelled_if(state: State, has_cause: Array) -> Array:
    """For each job, whether it, or an attempt that it stems from, has such a cause and is of a call that cancels."""
    jobs = state.jobs
    attempts = np.flatnonzero((jobs["phase"] < records.ENDING) & (jobs["call"] != NOBODY))
    own, found = jobs[attempts], np.zeros(len(jobs), bool)
    found[attempts] = (state.calls["cancel"][own["call"]] != 0) & has_cause[attempts]
    awaited = attempts[own["parent"] != NOBODY]
    while len(more := awaited[found[jobs["parent"][awaited]] & ~found[awaited]]):
        found[more] = True
    return found


def _waits(state: State) -> set[tuple[int, int]]:
    """Each replica with one that some job of it waits for: for room, or for a reply. NOBODY is on its way."""
    jobs = state.jobs
    blocked = jobs[jobs["phase"] == records.BLOCKED]
    is_awaited = (jobs["phase"] < records.ENDING) & (jobs["call"] != NOBODY) & (jobs["parent"] != NOBODY)
    called = jobs[is_awaited]
    places: Array = np.where(np.isin(called["phase"], (*_RESTING, records.SERVING)), called["node"], NOBODY)
    places = np.where(called["phase"] == records.AT_DOOR, called["bound"], places)
    here, there = (
        np.append(blocked["node"], jobs["node"][called["parent"]]),
        np.append(blocked["bound"], places),
    )
    return set(zip(here.tolist(), there.tolist(), strict=True))


def _outcomes(topology: Topology, seed: int, numbers: range, events: int) -> list[RingState]:
    """Run from empty, one replication after another, each until it deadlocks or has had its events."""
    layout = Layout(topology.network)
    test, blank, found = DeadlockTest(topology, layout), layout.state(), []
    for number in numbers:
        run, outcome = Replication(blank, layout.tokens, seed, number, 0), RingState(0.0)
        while not outcome.nodes and not run.halt and run.events < events:
            outcome = test.outcome(run.advance(records.ENDLESS, min(2 * run.events + _FIRST_SLICE, events)))
        found.append(outcome._replace(events=run.events + 1))
    return found


def look_for_deadlock(topology: Topology, seed: int) -> None:
    """Raise Deadlocked if a few short runs come to one."""
    outcomes = _outcomes(topology, seed, range(_FIRST_RUNS), _FIRST_EVENTS) if rings(topology) else []
    if any(one.nodes for one in outcomes):
        raise Deadlocked(outcomes)


def timed(topology: Topology, seed: int, seen: Sequence[RingState]) -> Deadlock:
    """The commonest ring, and the mean time to any deadlock, from the runs that showed one and from fresh ones."""
    fresh = _outcomes(topology, seed, range(_RUNS, 2 * _RUNS), _EVENTS)
    events = sum(one.events for one in fresh)
    fresh += _outcomes(
        topology, seed, range(2 * _RUNS, (2 + min(_EVENTS // events, _MORE_RUNS)) * _RUNS), _EVENTS
    )
    ended = [one for one in (*fresh, *seen) if one.nodes]
    nodes = Counter(one.nodes for one in ended).most_common(1)[0][0]
    if all(one.nodes for one in fresh):
        times = np.array([one.time for one in fresh]).reshape(_RUNS, -1).mean(axis=1)
        mean, width = ratio(times, np.ones(_RUNS))
        return Deadlock(nodes, mean or 0.0, width)
    from scipy.special import gammaincinv

    # A deadlock that takes this long is a rare event, and so has an exponential time.
    total = sum(one.time for one in (*fresh, *seen))
    return Deadlock(
        nodes, total / len(ended), float(total / gammaincinv(len(ended), 0.025)) - total / len(ended)
    )
