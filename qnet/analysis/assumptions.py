"""Where the theorems hold: which nodes are separable, which arrivals are Poisson, and if not, why not."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from qnet.model.network import Network, Stream, Work
from qnet.model.text import listed
from qnet.model.topology import Topology

# The features that a node of a separable network may have, and the disciplines under which it may then have
# one exponential service time.
_SEPARABLE_FEATURES = frozenset({"service_rates", "quantum"})
_SIZE_BLIND = ("FCFS", "LCFS", "LCFS-PR", "PS", "SIRO", "RR", "PRIO", "PRIO-PR")


class Assumptions(Topology):
    """Which assumptions of the theorems on networks each node meets."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.flaws = {name: flaw for name in self._suspects() if (flaw := self._flaw(name))}
        """What keeps each such node out of a separable network, as a clause that follows its name."""
        self.spoilers = self._spoilers() if self.flaws else {}
        """For each node downstream of a flawed one, the nearest of those."""

    def copies(self, name: str) -> int:
        """How many replicas the node stands for, each with an equal part of its flow."""
        return 1

    def priorities(self, name: str) -> dict[Work, float]:
        """The priority of each kind of job at the node."""
        return {work.name: work.priority for work in self.works[name]}

    def batches(self, name: str) -> dict[Work, list[Stream]]:
        """The streams of batches at the node, for each kind of job that has some."""
        found = {
            work.name: [one for one in work.streams if one.batch_sizes and one.node == name]
            for work in (self.works[name] if self.has_batches(name) else ())
        }
        return {work: streams for work, streams in found.items() if streams}

    def has_batches(self, name: str) -> bool:
        return name in self.streams and any(stream.batch_sizes for stream in self.streams[name])

    def is_separable(self, name: str) -> bool:
        """Whether the node would be fit for a separable network, given Poisson arrivals."""
        return name not in self.flaws or not self._own_flaw(name)

    def _suspects(self) -> Iterator[str]:
        """The nodes with work that may have a flaw. An inner M/M/m node of one class has none."""
        stations, featured = self.network.stations, self.network.featured
        for name, works in self.works.items():
            if works and (
                len(works) > 1
                or name in featured
                or name in self.streams
                or stations[name].discipline not in _SIZE_BLIND
                or not works[0].service[name].is_exponential
            ):
                yield name

    def _flaw(self, name: str) -> str:
        if any(not stream.gap.is_exponential for stream in self.streams.get(name, ())):
            return "whose outside arrivals are not Poisson"
        if self.has_batches(name):
            return "whose outside arrivals come in batches"
        return self._own_flaw(name)

    def _own_flaw(self, name: str) -> str:
        station, works = self.station(name), self.works[name]
        if uncovered := station.features - _SEPARABLE_FEATURES:
            if station.loses_jobs:
                return "which loses jobs"
            return f"which has {'a finite population' if 'population' in uncovered else min(uncovered)}"
        if len(works) > 1 and self.has_ranks(name):
            return "which has priorities"
        order = station.discipline
        if len(works) > 1 and self.buries(name):
            return "whose users never leave it, so that some are never served"
        if order == "LCFS-PR" and self._keeps_order(name):
            return "whose users keep the order in which they began, which decides how often each is served"
        if order in _SIZE_BLIND and self.is_markov(name):
            return ""
        services = {work.service[name] for work in works}
        is_symmetric = order == "PS" or (order == "LCFS-PR" and station.servers == 1)
        is_slotted = any(service.family == "geometric" for service in services)
        if not is_slotted and (is_symmetric or station.servers >= self.most_present(name)):
            return ""
        if len(services) > 1 and all(service.is_exponential for service in services):
            return "whose classes have different service times"
        return f"which is {station.kendall}"

    def buries(self, name: str) -> bool:
        """Whether a last-come queue never empties, so that the start decides which jobs lie buried in it for good."""
        station = self.station(name)
        is_preempted = station.discipline == "LCFS-PR" and len(self.works[name]) > 1
        least = station.servers if is_preempted else station.servers + 1
        return station.discipline in ("LCFS", "LCFS-PR") and self._never_leave(name) >= least

    def _never_leave(self, name: str) -> int:
        """The users who have no other node and no think time."""
        works = self.works[name]
        return sum(one.population or 0 for one in works if len(one.service) == 1 and not one.think_time)

    def _keeps_order(self, name: str) -> bool:
        """Whether several classes of users only move between the top of this stack and that of one other."""
        stations = self.network.stations
        pairs = Counter(
            frozenset(work.service)
            for work in self.works[name]
            if work.is_closed and not work.think_time and len(work.service) == 2
        )
        return any(
            classes > 1
            and all((stations[one].discipline, stations[one].servers) == ("LCFS-PR", 1) for one in pair)
            for pair, classes in pairs.items()
        )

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
        if self.has_batches(name) and any((work.visits or {}).get(name, 1) != 1 for work in self.works[name]):
            return f"its batches are broken up, as not every job visits {name} just once"
        if all(stream.gap.is_exponential for stream in streams) or (
            len(streams) == 1 and self.has_own_stream(name)
        ):
            return ""
        if len(streams) == 1 and not self.feeders[name]:
            return f"arrivals at {name} are a random part of a stream that is not Poisson"
        return f"streams merge at {name}, and not all are Poisson, so together they are not a renewal stream"

    def overclaims(self) -> Iterator[str]:
        """Warnings for nodes whose Kendall arrival letter claims more than the network guarantees."""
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
