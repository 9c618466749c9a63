"""Where the theorems hold: which nodes are separable, which arrivals are Poisson, and if not, why not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from qnet.model.graphs import components, reachable, reversed_links
from qnet.model.network import Network, Station, Stream, Workload
from qnet.model.text import listed


class Assumptions:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.works: dict[str, list[Workload]] = {name: [] for name in network.stations}
        self.streams: dict[str, list[Stream]] = {}
        for work in network.workloads:
            for name in work.service:
                self.works[name].append(work)
            for stream in work.streams:
                self.streams.setdefault(stream.node, []).append(stream)
        self.flaws = {
            name: flaw for name, works in self.works.items() if works and (flaw := self._flaw(name))
        }
        """What keeps each such node out of a separable network, as a clause that follows its name."""
        self.spoilers = self._spoilers() if self.flaws else {}
        """For each node downstream of a flawed one, the nearest of those."""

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
        stations = map(self.station, self.flaws)
        return [station.name for station in stations if station.loses_jobs or station.population < math.inf]

    @cached_property
    def after_loss(self) -> set[str]:
        return self.fed_by(self.lossy)

    def fed_by(self, names: list[str]) -> set[str]:
        return reachable(self.links, [to for name in names for to in self.links[name]]) if names else set()

    def unsettled(self, overloaded: list[str]) -> set[str]:
        """The nodes without a steady state: the overloaded ones, and all that they feed."""
        return self.fed_by(overloaded) | set(overloaded)

    def most_present(self, name: str) -> float:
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

    def has_ranks(self, name: str) -> bool:
        """Whether priorities decide who waits."""
        station = self.network.stations[name]
        return (
            station.discipline.startswith("PRIO")
            and station.servers < min(station.capacity, self.most_present(name))
            and len({work.priority for work in self.works[name]}) > 1
        )

    def is_separable(self, name: str) -> bool:
        """Whether the node would be fit for a separable network, given Poisson arrivals."""
        return name not in self.flaws or not self._own_flaw(name)

    def _flaw(self, name: str) -> str:
        if any(not stream.gap.is_exponential for stream in self.streams.get(name, ())):
            return "whose outside arrivals are not Poisson"
        return self._own_flaw(name)

    def _own_flaw(self, name: str) -> str:
        station, works = self.station(name), self.works[name]
        if station.loses_jobs:
            return "which loses jobs"
        if station.population < math.inf:
            return "which has a finite population"
        if len(works) > 1 and self.has_ranks(name):
            return "which has priorities"
        services = {work.service[name] for work in works}
        order = station.discipline
        if len(services) == 1 and works[0].service[name].is_exponential and order != "SPT":
            return ""
        is_symmetric = order == "PS" or (order == "LCFS-PR" and station.servers == 1)
        is_slotted = any(service.family == "geometric" for service in services)
        if not is_slotted and (is_symmetric or station.servers >= self.most_present(name)):
            return ""
        if len(services) > 1 and all(service.is_exponential for service in services):
            return "whose classes have different service times"
        return f"which is {station.kendall}"

    def _spoilers(self) -> dict[str, str]:
        spoilers: dict[str, str] = {}
        frontier = [(name, name) for name in self.flaws]
        for name, origin in frontier:
            for target in self.links[name]:
                if target not in spoilers:
                    spoilers[target] = origin
                    frontier.append((target, origin))
        return spoilers

    def has_own_stream(self, name: str) -> bool:
        """Whether the node's arrivals are just its outside streams."""
        is_whole = all((work.visits or {}).get(name, 1) == 1 for work in self.works[name])
        return name in self.streams and not self.feeders[name] and is_whole

    def why_approximate(self, name: str) -> str:
        """Why the node's arrivals are not known exactly; empty if they are."""
        if origin := self.spoilers.get(name):
            if any(work.is_closed for work in self.works[name]):
                return f"its closed network has no product form because of {origin}, {self.flaws[origin]}"
            how = (
                "come back to" if origin == name else "leave" if name in self.links[origin] else "have passed"
            )
            return f"arrivals at {name} are not Poisson: they {how} {origin}, {self.flaws[origin]}"
        streams = self.streams.get(name, ())
        if all(stream.gap.is_exponential for stream in streams) or (
            len(streams) == 1 and self.has_own_stream(name)
        ):
            return ""
        if len(streams) == 1 and not self.feeders[name]:
            return f"arrivals at {name} are a random part of a stream that is not Poisson"
        return f"streams merge at {name}, and not all are Poisson, so together they are not a renewal stream"

    def overclaims(self) -> Iterator[str]:
        """Warnings of first Kendall letters that promise more than the network gives."""
        claims: dict[str, list[str]] = {}
        for name, station in self.network.stations.items():
            letter = station.stated_arrivals
            if (
                letter in (None, "G", "GI")
                or station.is_delay
                or (letter == "M" and name not in self.spoilers)
            ):
                continue
            if self.feeders[name]:
                claims.setdefault(str(letter), []).append(name)
        for letter, names in claims.items():
            kind = "Poisson" if letter == "M" else f"of kind {letter}"
            yield (
                f"The first Kendall letter of {listed(names)} is {letter}, but what arrives there from the network "
                f"is not {kind}. The figures follow the network; write G to say so."
            )
