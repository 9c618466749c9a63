"""The changes that advice tries, and the network that each makes."""

from __future__ import annotations

from typing import Literal, NamedTuple

from qnet.model.network import Network, Station

Kind = Literal["add a server", "add threads", "add a replica", "10% faster"]

FASTER = 1.1


class Tweak(NamedTuple):
    """One change at a node. Servers and threads are added to each of its replicas."""

    node: str
    change: Kind
    operation: str | None = None
    """The one operation that is made faster, by the name after the node's."""
    threads: int | None = None
    """How many are added."""

    @property
    def subject(self) -> str:
        return self.node if self.operation is None else f"{self.node}.{self.operation}"

    def station(self, station: Station) -> Station:
        if self.change == "add a replica":
            return station._replace(replicas=station.replicas + 1)
        if self.change == "10% faster":
            return station._replace(service_rates=tuple(rate * FASTER for rate in station.service_rates))
        return station._replace(servers=station.servers + (self.threads or 1))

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
