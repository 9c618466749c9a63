"""Runs with constant times that start at stated moments. Of the trace tests, only this knows the simulator's insides."""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np

import qnet
from qnet.simulation.layout import Layout
from qnet.simulation.replication import Replication
from qnet.simulation.trace import trace_visits

# The gap of a stream that is to bring only one job within a trace.
ONCE = 2**20


def fixed(time):
    return {"distribution": "constant", "mean": time}


def every(gap):
    return {"interarrival_time": fixed(gap)}


@contextmanager
def _on_time(firsts, failures=()):
    """Gives a list of the replications that start meanwhile.

    ``firsts`` replaces their random phases: when each stream, or each user, first sends a job, in file order.
    ``failures`` are when each server first fails.
    """
    start, started = Replication._start, []

    def start_on_time(self, tokens, _random):
        moments, phases = iter(firsts), []
        for source, users in tokens.items():
            gap = self.state.operations["size"][self.state.nodes["operation"][source]]
            phases.append(np.array([next(moments) / (gap or 1) for _ in range(users)]))
        if failures:
            phases.append(np.array(failures) / self.state.crews["first_failure"].max())
        fixed = SimpleNamespace(random=lambda size: phases.pop(0) if phases else np.zeros(size))
        start(self, tokens, fixed)
        started.append(self)

    with mock.patch.object(Replication, "_start", start_on_time):
        yield started


def replication(model, firsts):
    """A run that has yet to begin."""
    layout = Layout(qnet.loads(model)._system)
    with _on_time(firsts):
        return Replication(layout.state(), layout.tokens, 1, 0, 0)


def run(model, firsts, count, failures=()):
    """The first ``count`` visits to end, and each node's tallies at that moment.

    A visit is (class, node, arrival, start, departure).
    """
    loaded, rows = qnet.loads(model), []
    with _on_time(firsts, failures) as started:
        trace_visits(loaded, count, 1, rows.extend)
    seen, tallies = started[0].tallies(), {}
    for index, name in enumerate(model["nodes"]):
        own = seen.operations[seen.operations["node"] == index]
        tallies[name] = {
            "elapsed": float(seen.elapsed),
            **{key: seen.nodes[key][index] for key in ("area", "empty")},
            **{key: own[key].sum() for key in ("offered", "refused", "done", "waited", "waits", "stays")},
        }
    visits = [(work, node, *(time and round(time, 9) for time in times)) for _, node, work, *times in rows]
    return visits, tallies


def at(node, visits):
    return [visit[2:] for visit in visits if visit[1] == node]
