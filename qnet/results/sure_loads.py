"""The loads that are sure over some periods of a timeline, whatever its queues do."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.distribution import exponential
from qnet.model.network import Network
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


def sure_overloads(periods: Sequence[Period]) -> dict[str, float]:
    """The nodes that are sure to get more work over these periods than they can do in them, each with its load."""
    offered, most, topology = dict[str, float](), dict[str, float](), Topology(periods[0].network)
    for period in periods:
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
            most[name] = most.get(name, 0.0) + (period.length * queue.top_rate if station.servers else 0.0)
    loads = {
        name: jobs / most[name] if most[name] else float("inf") for name, jobs in offered.items() if jobs
    }
    return {name: load for name, load in loads.items() if load >= SATURATED}
