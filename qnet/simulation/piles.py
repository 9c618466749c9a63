"""Delays at which jobs can gather without end: those that are blocked, and those that hold redials."""

from __future__ import annotations

from collections.abc import Collection

from qnet.model.graphs import reachable
from qnet.model.topology import Topology
from qnet.results.demands import Demands
from qnet.simulation.estimates import Estimate, ratio
from qnet.simulation.layout import Layout
from qnet.simulation.replication import Tallies
from qnet.simulation.server_times import ServerTimes

# A delay backs up if so many jobs come for each that leaves.
_BACKING_UP = 1.005


class Piles:
    """``ends`` has each such delay, but for ``sinks``, with the nodes that its jobs wait for."""

    def __init__(self, topology: Topology, layout: Layout, sinks: Collection[str] = ()) -> None:
        self.topology, self.layout, stations = topology, layout, topology.network.stations
        self.ends: dict[str, list[str]] = {}
        for work in (work for work in topology.network.workloads if layout.line and not work.is_closed):
            ends = [name for name in work.nodes if stations[name].blocks]
            ends += sorted(map(work.node_of, Demands(topology, work).returning))
            for name in (name for name in work.nodes if stations[name].is_delay and name not in sinks):
                loop = reachable(topology.links, [name]) & reachable(topology.feeders, [name])
                if own := [end for end in ends if end in loop]:
                    self.ends.setdefault(name, []).extend(own)

    def fullness(self, tallies: Tallies, end: str) -> float:
        """The share of a node's time or room that is taken, or of its arrivals that it turns away, if that is more."""
        times = ServerTimes(self.topology, self.layout, tallies, end)
        shares = [float(times.taken(teams).mean()) for teams in self.topology.skills(end)]
        area = float(tallies.nodes["area"][:, self.layout.node_index[end]].sum())
        room = times.station.capacity * times.station.replicas * max(float(tallies.elapsed.sum()), 1e-300)
        offered, started = (
            float(times.of_operations(key, times.columns).sum()) for key in ("offered", "started")
        )
        return max(*shares, area / room, (offered - started) / max(offered, 1.0))

    def backing_up(self, tallies: Tallies, name: str) -> Estimate:
        """The jobs that came to a delay for each that left it."""
        table = tallies.operations[:, self.layout.columns(name, None)]
        return ratio(
            table["offered"].sum(axis=1), (table["done"] + table["failed"] + table["refused"]).sum(axis=1)
        )

    def loads(self, tallies: Tallies) -> dict[str, float]:
        """The load on the fullest node that blocks each delay, counting the jobs that wait there for room."""
        found: dict[str, float] = {}
        for name, ends in self.ends.items():
            shares = {
                end: self.fullness(tallies, end) for end in ends if self.topology.network.stations[end].blocks
            }
            if shares and (more := self.backing_up(tallies, name).value or 0.0) > _BACKING_UP:
                end = max(shares, key=shares.__getitem__)
                found[end] = max(found.get(end, 0.0), min(shares[end], 1.0) * more)
        return found
