"""The loads that are sure over some periods of a timeline, whatever its queues do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qnet.model.distribution import Distribution, exponential
from qnet.model.network import Network, Station
from qnet.model.timeline import Period
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED, Queue, merged
from qnet.results.sure_traffic import sure_traffic


def working_part(network: Network) -> Network | None:
    """A period's network without its idle classes, and with a server where it has none; None if it has no work."""
    works = tuple(
        work._replace(streams=tuple(one for one in work.streams if one.rate))
        for work in network.workloads
        if work.population or any(one.rate for one in work.streams)
    )
    stations = {
        name: one if one.servers else one._replace(servers=1, teams=())
        for name, one in network.stations.items()
    }
    return Network(stations, works) if works else None


class SureWork(NamedTuple):
    """The jobs that are sure to come to a node over some periods, and the most that it can do in them."""

    offered: float
    most: float

    @property
    def load(self) -> float:
        return self.offered / self.most if self.most else math.inf


def sure_overloads(periods: Sequence[Period]) -> dict[str, float]:
    """The nodes that are sure to get more work than they can do as these periods repeat, each with its load."""
    return {name: work.load for name, work in sure_work(periods).items() if work.load >= SATURATED}


def sure_work(periods: Sequence[Period]) -> dict[str, SureWork]:
    """In one round of these periods, at each node that gets work and can be overloaded."""
    offered, most, topology = dict[str, float](), dict[str, float](), Topology(periods[0].network)
    # A replica that is taken away works on until its queue is empty.
    replicas = {
        name: max(period.network.stations[name].replicas for period in periods) for name in topology.works
    }
    for period, following in zip(periods, [*periods[1:], periods[0]], strict=True):
        working, own = working_part(period.network), Topology(period.network)
        mixes = sure_traffic(Topology(working)).mixes if working else {}
        for name, station in period.network.stations.items():
            times = [work.service[one] for work, one in own.operations(name)]
            if not (times and station.can_overload and topology.has_known_capacity(name)):
                continue
            queue = (
                merged(mixes[name])
                if name in mixes
                else Queue(station, 0.0, exponential(1.0), min(times, key=lambda time: time.mean))
            )
            offered[name] = (
                offered.get(name, 0.0) + period.length * queue.rate * (station.balking or (1.0,))[-1]
            )
            jobs = period.length * queue.top_rate / station.replicas if station.servers else 0.0
            jobs += _overtime(station, following.network.stations[name], queue.service)
            most[name] = most.get(name, 0.0) + jobs * replicas[name]
    return {name: SureWork(jobs, most[name]) for name, jobs in offered.items() if jobs}


def _overtime(before: Station, after: Station, service: Distribution) -> float:
    """How many jobs' work one replica's servers can finish after they are taken away."""
    changes: list[float] = [
        old.servers - new.servers for old, new in zip(before.teams, after.teams, strict=True)
    ]
    leaving = sum(max(change, 0) for change in changes or [before.servers - after.servers])
    if not leaving:
        return 0.0
    return leaving * (before.batch.most if before.batch else 1) * max((1 + service.scv) / 2, 1.0)
