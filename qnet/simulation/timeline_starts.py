"""The warm-up that a timeline needs to begin in a steady state, or in the state that its own end leaves."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qnet.model.errors import ModelError, refusal
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.timeline import Timeline
from qnet.model.traffic import SATURATED
from qnet.model.units import percent
from qnet.parallel.executors import Executor
from qnet.results.sure_loads import SureWork, sure_work
from qnet.simulation.estimates import Estimate, ratio
from qnet.simulation.experiment import Halted
from qnet.simulation.timeline_layout import TimelineLayout
from qnet.simulation.timeline_runs import TimelineRuns

_REPLICATIONS = 8
# Each trial has about so many events, unless one run of each replication takes more. All have at most so many.
_EVENTS, _MOST_EVENTS = 500_000, 30_000_000
_MOST_RUNS, _MOST_DOUBLINGS = 64, 24
# The first lap of a steady warm-up is so many times the longest mean service or think time.
_FIRST_LAP = 8
# The warm-up is doubled once more for each of these shares by which the jobs still seemed to rise.
_HIDDEN = (0.03, 0.08)


class WarmUp(NamedTuple):
    lead: float = 0.0
    laps: int = 0
    is_settled: bool = True


def warm_up(model: Model, timeline: Timeline, executor: Executor, seed: int) -> WarmUp:
    """Double it until the jobs present have twice stayed as they were. Raises ModelError if they grow without end."""
    if timeline.start == "empty":
        return WarmUp()
    cycle = timeline
    if timeline.start == "steady":
        first = timeline.periods[0]
        for name in _awaited_in_vain(first.network):
            raise no_steady_state(model, timeline, f"{name} has no server, and its callers wait for ever")
        times = [
            time for work in first.network.workloads for time in (*work.service.values(), work.think_time)
        ]
        times += [one.breakdowns.repair for one in first.network.stations.values() if one.breakdowns]
        length = _FIRST_LAP * max(time.mean for time in times if time) or first.length
        cycle = Timeline((first._replace(end=length),), "repeat")
    works = sure_work(cycle.periods)
    for name, load in ((name, work.load) for name, work in works.items() if work.load >= SATURATED):
        cause = f"a load of {percent(load)}" if load < 1e9 else "no server"
        raise no_steady_state(model, timeline, f"{name} has {cause}")
    layout, seen, events, laps = TimelineLayout(cycle), list[Estimate](), 0, 1
    parts: list[list[Estimate]] = []
    least = _relaxation(cycle, works.values())
    for _ in range(_MOST_DOUBLINGS):
        trial = TimelineRuns(layout, executor, seed + 1, _REPLICATIONS, 0.0, laps, laps, is_trial=True)
        try:
            runs = min(_EVENTS // trial.advance(1).events, _MOST_RUNS)
            jobs = (trial.advance(runs) if runs > 1 else trial).table("spent")["area"].sum(axis=1)
        except Halted:
            if len(seen) < 2:
                raise
            raise no_steady_state(model, timeline, "a queue grows without end") from None
        elapsed = np.full(_REPLICATIONS, trial.laps * cycle.length)
        seen.append(ratio(jobs.sum(axis=1), elapsed))
        parts.append([ratio(own, elapsed) for own in jobs.T])
        events += trial.events
        is_settled = laps >= least and _is_level(seen) and not _any_rises(parts, seen[-1].value or 0.0)
        if is_settled or _runs_away(seen, cycle, 2000) or events > _MOST_EVENTS / 2:
            break
        laps *= 2
    if _runs_away(seen, cycle, 100):
        raise no_steady_state(model, timeline, "a queue grows without end")
    if is_settled and events < _MOST_EVENTS / 2:
        # Noise can hide a rise that the far longer runs to come would show.
        laps *= 2 ** sum((seen[-1].value or 0.0) > (1 + rise) * (seen[-3].value or 0.0) for rise in _HIDDEN)
    if timeline.start == "steady":
        return WarmUp(lead=laps * cycle.length, is_settled=is_settled)
    return WarmUp(laps=laps, is_settled=is_settled)


def _awaited_in_vain(network: Network) -> Iterator[str]:
    """The nodes without servers that are called with no timeout. Their callers get stuck, however seldom."""
    for work in network.workloads:
        for _, _, call in work.every_call():
            station = network.stations[work.node_of(call.target)]
            if not (station.servers or station.patience or call.is_async) and call.timeout == math.inf:
                yield station.name


def _relaxation(cycle: Timeline, works: Iterable[SureWork]) -> float:
    """The laps in which the fullest node forgets an empty start. Near a load of 1 its queue rises too slowly to see.

    As a reflected Brownian motion with drift -μ and variance σ² a lap, it is within some 6% of its mean after 2σ²/μ².
    """
    times = (
        time
        for work in cycle.periods[0].network.workloads
        for time in (*work.service.values(), *(stream.gap for stream in work.streams))
    )
    scv = min(max(time.scv for time in times), 1.0)
    bounded = (one for one in works if one.most < math.inf)
    return max((2 * scv * (offered + most) / (most - offered) ** 2 for offered, most in bounded), default=0.0)


def _any_rises(parts: Sequence[Sequence[Estimate]], total: float) -> bool:
    """Whether the jobs of one operation or class have clearly grown, which the noise of the others may hide."""
    return any(
        (now or 0.0) - (before or 0.0) > noise + more + 0.02 * (now or 0.0) + 0.002 * total
        for (before, noise), (now, more) in zip(parts[-3], parts[-1], strict=True)
    )


def _is_level(seen: Sequence[Estimate]) -> bool:
    """Whether the last mean is no higher than that after a quarter of the warm-up, but for noise."""
    if len(seen) < 3:
        return False
    (before, noise), (now, more) = seen[-3], seen[-1]
    return (now or 0.0) - (before or 0.0) <= min(max(noise, more), 0.3 * (now or 0.0)) + 0.01 * (now or 0.0)


def _runs_away(seen: Sequence[Estimate], cycle: Timeline, least: float) -> bool:
    """Whether the jobs keep doubling with the warm-up, and are more than buffers and patience would hold."""
    stations = cycle.periods[0].network.stations.values()
    least += sum(one.capacity * one.replicas for one in stations if one.capacity < math.inf)
    least += cycle.arrivals / cycle.length * sum(one.patience or 0.0 for one in stations)
    return len(seen) > 2 and (seen[-1].value or 0.0) > max(3 * (seen[-3].value or 0.0), least)


def no_steady_state(model: Model, timeline: Timeline, cause: str) -> ModelError:
    where = (
        "the first period's values have"
        if timeline.start == "steady"
        else "repeated for ever, this timeline has"
    )
    remedy = "write start: empty, or add servers"
    return refusal(model._source.place("timeline", "start"), f"{where} no steady state, as {cause}; {remedy}")
