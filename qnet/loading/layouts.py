"""Gives the networks of all periods the same operations, streams and fields."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from qnet.model.network import EXIT, Network, Stream, Work, Workload
from qnet.model.timeline import NEVER

# For each class, the operations that some period reaches, each with its visits in the first that does.
Reach = Mapping[Work, Mapping[str, float]]


def reach_of(networks: Iterable[Network]) -> Reach:
    reach: dict[Work, dict[str, float]] = {}
    for work in (work for network in networks for work in network.workloads):
        known = reach.setdefault(work.name, {})
        for name in work.service:
            if not known.get(name):
                known[name] = work.visits[name] if work.visits else 1.0
    return reach


def covers(network: Network, reach: Reach) -> bool:
    return all(len(work.service) == len(reach[work.name]) for work in network.workloads)


def numbered_streams(work: Workload) -> dict[tuple[str, int], Stream]:
    """Each stream by its node, and by its place among the streams there."""
    counts: dict[str, int] = {}
    numbered = {}
    for stream in work.streams:
        counts[stream.node] = counts.get(stream.node, 0) + 1
        numbered[stream.node, counts[stream.node]] = stream
    return numbered


def aligned(networks: Sequence[Network]) -> list[Network]:
    """Networks that reach the same operations, with the same streams and rows of overflow too."""
    columns = [_aligned_work(works) for works in zip(*(one.workloads for one in networks), strict=True)]
    rows = zip(networks, zip(*columns, strict=True), strict=True)
    return [network._replace(workloads=works) for network, works in rows]


def _aligned_work(works: Sequence[Workload]) -> list[Workload]:
    numbered = [numbered_streams(work) for work in works]
    stated = {key: stream for streams in numbered for key, stream in streams.items()}
    idle = {key: one._replace(rate=0.0, gap=one.gap.with_mean(NEVER)) for key, one in stated.items()}
    overflowing = {name for work in works for name in work.overflow or ()}
    lost = {name: {EXIT: 1.0} for name in works[0].service if name in overflowing} if overflowing else {}
    return [
        work._replace(
            streams=tuple((idle | streams).values()), overflow={**lost, **(work.overflow or {})} or None
        )
        for work, streams in zip(works, numbered, strict=True)
    ]


def without_idle_fields(networks: Sequence[Network]) -> list[Network]:
    """Drop patience where nobody ever waits, and blocking where nobody is ever blocked, so that formulas may apply."""
    stations = networks[0].stations
    patient = [
        name
        for name, station in stations.items()
        if station.patience
        and not station.may_wait_beside_idle
        and all(_has_no_queue(network, name) for network in networks)
    ]
    unblocking = {name for name, station in stations.items() if station.blocks}
    for network in networks if unblocking else ():
        unblocking -= _blocking(network)
    if not (patient or unblocking):
        return list(networks)
    found = []
    for network in networks:
        own = dict(network.stations)
        own |= {name: own[name]._replace(patience=None, patience_shape=None) for name in patient}
        own |= {name: own[name]._replace(when_full="lose") for name in unblocking}
        found.append(network._replace(stations=own))
    return found


def _has_no_queue(network: Network, name: str) -> bool:
    station = network.stations[name]
    return station.servers >= min(station.capacity, station.population)


def _blocking(network: Network) -> set[str]:
    """The nodes at which a job from within the network can have to wait for room."""
    blocking = {name for targets in network.held_up().values() for name in targets}
    for work in network.workloads:
        blocking.update(work.node_of(call.target) for _, _, call in work.every_call() if not call.is_async)
        blocking.update(
            to
            for name, targets in work.moves().items()
            for to in map(work.node_of, targets)
            if to == work.node_of(name)
        )
    return blocking
