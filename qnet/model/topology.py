"""How a network hangs together: which classes visit each node, what feeds it, and where the loops and losses are."""

from __future__ import annotations

import math
from functools import cached_property

from qnet.model.graphs import components, reachable, reversed_links
from qnet.model.network import Network, Station, Stream, Workload


class Topology:
    """``works`` are the classes that visit each node, and ``streams`` the outside arrivals there."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.works: dict[str, list[Workload]] = {name: [] for name in network.stations}
        self.streams: dict[str, list[Stream]] = {}
        for work in network.workloads:
            for name in work.service:
                self.works[name].append(work)
            for stream in work.streams:
                self.streams.setdefault(stream.node, []).append(stream)

    @cached_property
    def links(self) -> dict[str, list[str]]:
        return self.network.links()

    @cached_property
    def feeders(self) -> dict[str, list[str]]:
        return reversed_links(self.links)

    @cached_property
    def loops(self) -> list[list[str]]:
        """The groups of nodes among which a job can come back."""
        return [
            group for group in components(self.links) if len(group) > 1 or group[0] in self.links[group[0]]
        ]

    @cached_property
    def in_loop(self) -> set[str]:
        return {name for group in self.loops for name in group}

    @cached_property
    def lossy(self) -> list[str]:
        """The nodes whose throughput does not follow from the traffic equations."""
        stations = (self.station(name) for name, works in self.works.items() if works)
        return [station.name for station in stations if station.loses_jobs or station.population < math.inf]

    @cached_property
    def after_loss(self) -> set[str]:
        """The nodes whose arrival rates depend on how many jobs a lossy node lets through."""
        return self.fed_by(self.lossy)

    def fed_by(self, names: list[str]) -> set[str]:
        """Everything downstream of these nodes, which includes them only if they are in a loop."""
        return reachable(self.links, [to for name in names for to in self.links[name]]) if names else set()

    def unsettled(self, overloaded: list[str]) -> set[str]:
        """The nodes without a steady state: the overloaded ones, and all that they feed."""
        return self.fed_by(overloaded) | set(overloaded)

    def most_present(self, name: str) -> float:
        """The most jobs that can be at a node: its closed classes' users, or infinity with open work."""
        return sum(math.inf if work.population is None else work.population for work in self.works[name])

    def station(self, name: str) -> Station:
        """The station without the limits that its closed classes are too few to meet."""
        station = self.network.stations[name]
        if station.is_plain or (most := self.most_present(name)) == math.inf:
            return station
        return station._replace(
            capacity=math.inf if station.capacity >= most else station.capacity,
            patience=None if station.servers >= most else station.patience,
        )

    def is_markov(self, name: str) -> bool:
        """Whether every class at the node has the same exponential service time."""
        first, *others = (work.service[name] for work in self.works[name])
        return first.is_exponential and all(other == first for other in others)
