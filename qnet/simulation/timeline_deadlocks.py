"""Whether the jobs that a timeline's runs left unfinished were caught in a deadlock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from qnet.model.sections import Deadlock
from qnet.model.topology import Topology
from qnet.results.deadlocks import rings
from qnet.simulation import records
from qnet.simulation.deadlocks import DeadlockTest, RingState
from qnet.simulation.estimates import student
from qnet.simulation.timeline_runs import TimelineReplication, TimelineRuns

_MOST_TESTED = 200


def deadlock_in(runs: TimelineRuns, seed: int) -> Deadlock | None:
    """The commonest ring, and when it forms on average in the runs that have one, from the timeline's beginning.

    That time is 0 if the ring formed in a warm-up.
    """
    topology = Topology(runs.layout.layout.network)
    if not rings(topology):
        return None
    test = DeadlockTest(topology, runs.layout.layout)
    found = [one for one in islice(_unfinished(runs, seed, test), _MOST_TESTED) if one.nodes]
    # A ring that fills in the warm-up may turn away all the jobs that are tallied, and so leave none unfinished.
    found = found or [one for one in map(test.outcome, runs.replications) if one.nodes]
    if not found:
        return None
    calendar, width = runs.replications[0].state.calendar[0], runs.layout.timeline.length
    times = np.array([one.time for one in found]) - calendar["lead"] - calendar["warm"] * width
    times *= times.min() >= 0
    if len(times) > 1:
        width = float(student(len(times) - 1) * times.std(ddof=1) / np.sqrt(len(times)))
    return Deadlock(Counter(one.nodes for one in found).most_common(1)[0][0], float(times.mean()), width)


def _unfinished(runs: TimelineRuns, seed: int, test: DeadlockTest) -> Iterator[RingState]:
    """Of each run that left jobs unfinished. The next run has wiped its state, so it is made again from its seed."""
    for number, original in enumerate(runs.replications):
        wanted, again = (
            original.state.calendar[0],
            TimelineReplication(runs.layout.blank, {}, seed, number, 0),
        )
        for key in ("lead", "warm", "laps"):
            again.state.calendar[key] = wanted[key]
        for goal in range(1, runs.runs + 1):
            if (before := again.state.calendar["cut_short"][0]) >= wanted["cut_short"]:
                break
            again.state.calendar["goal"], again.state.clock["halt"] = goal, records.RUNNING
            again.advance(records.ENDLESS, records.ENDLESS)
            if again.state.calendar["cut_short"][0] > before:
                yield test.outcome(again)
