"""The nodes at which no job can ever wait, because what lies upstream keeps their arrivals apart."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from qnet.analysis.assumptions import Assumptions
from qnet.analysis.flows import ENTRY, Flows, routes_of
from qnet.model.graphs import components
from qnet.model.network import PLAIN, Station
from qnet.model.traffic import Mix

# What is certain of a stream: for each count c, a time T such that any job and the c-th after it are at least
# T apart. A stream of which nothing is certain has no entries.
Spacing = Mapping[int, float]

_ROUNDING = 1e-12
_MOST_COUNTS = 16
_UNINTERRUPTED = ("FCFS", "LCFS", "SIRO", "SPT", "PRIO")


def paced_nodes(assumptions: Assumptions, flows: Flows, mixes: Mapping[str, Mix]) -> set[str]:
    """The nodes where no more jobs can arrive within the longest service time than there are servers."""
    if all(queue.service.support[1] == math.inf for mix in mixes.values() for queue in mix.values()):
        return set()
    outside, onward = _sources(assumptions, flows, mixes)
    feeders: dict[str, list[str]] = {name: [] for name in mixes}
    for name, targets in onward.items():
        for target in targets:
            feeders[target].append(name)
    paced, passed_on = set[str](), dict[str, Spacing]()

    def leaving(name: str, target: str) -> Spacing:
        return _both(
            passed_on.get(name, {}), _by_servers(assumptions.network.stations[name], onward[name][target])
        )

    upstream_first = components({name: list(targets) for name, targets in onward.items()})
    for name in (name for group in upstream_first for name in group):
        station = assumptions.network.stations[name]
        if station.service_rates or any(work.is_closed for work in assumptions.works[name]):
            continue
        arriving = _merged([*outside[name], *(leaving(feeder, name) for feeder in feeders[name])])
        limits = [queue.service.support for queue in mixes[name].values()]
        shortest, longest = min(low for low, _ in limits), max(high for _, high in limits)
        never_waits = station.is_delay or _most_within(arriving, longest) <= station.servers
        if never_waits and not station.is_delay and station.features <= PLAIN | {"capacity", "patience"}:
            paced.add(name)
        # With one service time, a job starts on arrival or one service after the m-th before it, so even a
        # queue keeps the spacing. Without a queue, jobs close up by the range of the service times at most.
        is_rigid = shortest == longest and station.discipline in _UNINTERRUPTED and station.patience is None
        if never_waits or is_rigid:
            jitter = longest - shortest
            passed_on[name] = {count: time - jitter for count, time in arriving.items() if time > jitter}
    return paced


def _sources(
    assumptions: Assumptions, flows: Flows, mixes: Mapping[str, Mix]
) -> tuple[dict[str, list[Spacing]], dict[str, dict[str, float]]]:
    """The spacing of each node's outside streams, and for each link the shortest service of a job that takes it."""
    outside: dict[str, list[Spacing]] = {name: [] for name in mixes}
    onward: dict[str, dict[str, float]] = {name: {} for name in mixes}
    for work in (work for work in assumptions.network.workloads if not work.is_closed):
        routing = routes_of(work, flows.entries[work.name])
        for stream in work.streams:
            gap = stream.gap.support[0]
            is_renewal = assumptions.network.stations[stream.node].population == math.inf
            for name in filter(mixes.__contains__, routing[ENTRY] if work.routing is None else [stream.node]):
                outside[name].append({1: gap} if gap and is_renewal else {})
        for name in filter(mixes.__contains__, routing):
            shortest = work.service[name].support[0]
            for target in filter(mixes.__contains__, routing[name]):
                onward[name][target] = min(shortest, onward[name].get(target, math.inf))
    return outside, onward


def _by_servers(station: Station, shortest: float) -> Spacing:
    """Of any m + 1 jobs that leave m servers, two had the same server, one after the other."""
    if station.is_delay or station.service_rates or station.discipline not in _UNINTERRUPTED or not shortest:
        return {}
    return {int(station.servers): shortest}


def _both(first: Spacing, second: Spacing) -> Spacing:
    """All that two spacings say of the same stream."""
    counts = sorted({*first, *second})[:_MOST_COUNTS]
    return {count: max(first.get(count, 0.0), second.get(count, 0.0)) for count in counts}


def _most_within(spacing: Spacing, window: float) -> float:
    """The most jobs in a half-open window of this length."""
    return min(
        (
            count * math.ceil(window / time * (1 - _ROUNDING))
            for count, time in spacing.items()
            if window / time < math.inf
        ),
        default=math.inf,
    )


def _merged(streams: Sequence[Spacing]) -> Spacing:
    """The spacing of several streams together, whose jobs may coincide."""
    if len(streams) == 1:
        return streams[0]
    if not all(streams):
        return {}
    windows = sorted({time for stream in streams for time in stream.values()})[-_MOST_COUNTS:]
    return {int(sum(_most_within(stream, window) for stream in streams)): window for window in windows}
