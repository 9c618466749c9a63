"""The changes that advice tries, and the network that each makes."""

from __future__ import annotations

from typing import Literal, NamedTuple

from qnet.model.network import Network, Station

Kind = Literal[
    "add a server",
    "add threads",
    "add a replica",
    "10% faster",
    "add a server and its place",
    "add a buffer place",
    "halve the repair time",
    "larger batches",
    "start batches at once",
]

FASTER = 1.1


class Tweak(NamedTuple):
    """One change at a node. Servers, threads and places are added to each of its replicas."""

    node: str
    change: Kind
    operation: str | None = None
    """The one operation that is made faster, by the name after the node's."""
    threads: int | None = None
    """How many are added."""
    team: str | None = None
    """The team that they join, where the node has teams."""
    batch: int | None = None
    """The new greatest size of a batch."""

    @property
    def subject(self) -> str:
        part = self.operation or self.team
        return self.node if part is None else f"{self.node}.{part}"

    def station(self, station: Station) -> Station:
        batch, breakdowns = station.batch, station.breakdowns
        match self.change:
            case "add a replica":
                return station._replace(replicas=station.replicas + 1)
            case "10% faster":
                if batch and self.operation is None:
                    station = station._replace(batch=batch._replace(per_job=batch.per_job / FASTER))
                return station._replace(service_rates=tuple(rate * FASTER for rate in station.service_rates))
            case "add a buffer place":
                return station._replace(capacity=station.capacity + 1)
            case "add a server and its place":
                return self._staffed(station)._replace(capacity=station.capacity + 1)
            case "halve the repair time":
                assert breakdowns is not None
                repair = breakdowns.repair.with_mean(breakdowns.repair.mean / 2)
                return station._replace(breakdowns=breakdowns._replace(repair=repair))
            case "larger batches":
                assert batch is not None
                return station._replace(batch=batch._replace(most=self.batch or batch.most))
            case "start batches at once":
                assert batch is not None
                return station._replace(batch=batch._replace(least=1))
        return self._staffed(station)

    def _staffed(self, station: Station) -> Station:
        count = self.threads or 1
        teams = tuple(
            team._replace(servers=team.servers + count) if team.name == self.team else team
            for team in station.teams
        )
        return station._replace(servers=station.servers + count, teams=teams)

    def network(self, network: Network) -> Network:
        name = self.subject
        works = [
            work._replace(
                service={**work.service, name: work.service[name].with_mean(work.service[name].mean / FASTER)}
            )
            if self.change == "10% faster" and name in work.service
            else work
            for work in network.workloads
        ]
        stations = {**network.stations, self.node: self.station(network.stations[self.node])}
        return Network(stations, tuple(works))
