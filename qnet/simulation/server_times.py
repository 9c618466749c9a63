"""How a run's servers have spent their time: working, blocked or under repair."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.topology import Topology
from qnet.results.own_loads import own_load
from qnet.simulation.layout import Layout
from qnet.simulation.line_layout import is_staffed
from qnet.simulation.replication import Tallies

STATES = ("busy", "blocked", "down")


class OperationSplit:
    """Shares out the time of a node's servers among its operations.

    ``tally`` sums one field over some columns of the operations, for each replication.
    """

    def __init__(
        self, topology: Topology, layout: Layout, name: str, tally: Callable[[str, Sequence[int]], Array]
    ) -> None:
        self.station, self.columns, self.tally = (
            topology.network.stations[name],
            layout.columns(name, None),
            tally,
        )
        self.callers = [
            layout.operation_index[work.name, one]
            for work, one in topology.operations(name)
            if work.steps(one)
        ]

    def part(self, field: str, total: Array, columns: Sequence[int]) -> Array:
        """How much of the servers' ``total`` of busy or blocked time is owed to the operations in ``columns``."""
        if len(columns) == len(self.columns):
            return total
        own, whole = self.tally(field, columns), self.tally(field, self.columns)
        if field == "busy" and self.station.breakdowns and not self.station.batch and self.callers:
            # Only a job that waits for a reply keeps a server that is down, which does not count as busy.
            calling = self.tally(field, [at for at in columns if at in self.callers])
            down = (whole - total) * calling / np.maximum(self.tally(field, self.callers), 1e-300)
            return np.asarray(np.maximum(own - down, 0.0))
        return np.asarray(total * own / np.maximum(whole, 1e-300))


class ServerTimes:
    """The totals of one node of a line, for each replication. A node that states no teams is one team."""

    def __init__(self, topology: Topology, layout: Layout, tallies: Tallies, name: str) -> None:
        assert layout.line is not None
        self.topology, self.layout, self.tallies, self.name = topology, layout, tallies, name
        self.station, self.columns = topology.network.stations[name], layout.columns(name, None)
        self._teams = layout.line.team_index.get(name, [])

    def of_teams(self, field: str, positions: Sequence[int] | None = None) -> Array:
        """A tally of these teams, or of all, over the replicas."""
        chosen = (
            self._teams if positions is None or not self._teams else [self._teams[at] for at in positions]
        )
        total: Array = self.tallies.teams[field][:, [at for team in chosen for at in team]].sum(axis=1)
        if field in ("busy", "blocked") and not is_staffed(self.station):
            total = self.of_operations(field, self.columns)
        return np.maximum(total, 0.0)

    def of_operations(self, field: str, columns: Sequence[int]) -> Array:
        total: Array = self.tallies.operations[field][:, columns].sum(axis=1)
        return total.clip(0.0)

    def part(self, field: str, columns: Sequence[int]) -> Array:
        """The working or blocked time that is owed to these operations."""
        split = OperationSplit(self.topology, self.layout, self.name, self.of_operations)
        return split.part(field, self.of_teams(field), columns)

    def servers(self, positions: Sequence[int]) -> float:
        station = self.station
        return (
            sum(station.teams[at].servers for at in positions) * station.replicas
            if station.teams
            else station.all_servers
        )

    def taken(self, positions: Sequence[int]) -> Array:
        """The share of these teams' time in which they could take no more work. A part batch counts in part."""
        share: Array = np.sum([self.of_teams(field, positions) for field in STATES], axis=0) / self.servers(
            positions
        )
        if self.station.batch:
            jobs, batches = (self.of_operations(field, self.columns) for field in ("started", "batches"))
            share = share * jobs / np.maximum(batches, 1e-300) / self.station.batch.most
        share /= np.maximum(self.tallies.elapsed, 1e-300)
        return share

    def own_load(self) -> float:
        """The share of the node's own capacity that the run has used, blocking aside."""
        elapsed, teams = max(float(self.tallies.elapsed.sum()), 1e-300), range(len(self.station.teams) or 1)
        done = self.tallies.operations["done"][:, self.columns].sum(axis=0) / elapsed
        means = [work.service[one].mean for work, one in self.topology.operations(self.name)]
        working = [
            float(self.of_teams("busy", [at]).sum()) / elapsed / (self.servers([at]) or 1) for at in teams
        ]
        return own_load(self.topology, self.name, float(done.sum()), float(done @ means), working)
