"""The greatest throughput and the bottleneck of a network whose flows do not grow in step with its load.

Under losses, starvation or a server that slows down, today's flows do not say where the network saturates. It is
tried at other loads: all its outside arrivals scaled together, or else all its users; for a class, its own alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from qnet.analysis.flows import ENTRY, Flows, routes_of
from qnet.analysis.strain import strain
from qnet.model.blocks import Accuracy, ClassResult, SystemResult, finite
from qnet.model.graphs import reachable
from qnet.model.network import EXIT, PLAIN, Network, Work, Workload
from qnet.model.result import Result
from qnet.model.sections import Deadlock
from qnet.model.topology import Topology
from qnet.model.traffic import Strain, merged
from qnet.results.deadlocks import open_rings
from qnet.solving.peak import Peak, PeakSearch
from qnet.solving.pools import with_pool_remedies
from qnet.solving.saturated_lines import never_starved

# Finds the strain on one class, or on all work, by a simulation.
Simulated = Callable[[Network, Work], Strain | None]

FIGURES = ("max_throughput", "bottleneck")
# A search is made only while the nodes, counted for each class, times the classes are no more than this.
_MOST_EXACT, _MOST_OTHER = 2000, 200
# A search by simulation stops, with what it has found, after so many events of a service network.
_MOST_EVENTS = 20_000_000
_OF_A_FREE_DELAY = PLAIN | {"patience", "patience_shape"}
_EXACT, _ROUGH, _SIMULATED = 1e-10, 2e-3, 1e-2


def with_saturation(network: Network, result: Result, simulated: Simulated | None) -> Result:
    """The result with its true ``max_throughput``. Without ``simulated`` it is found by formula alone."""
    topology = Topology(network)
    # More load would only bring a deadlock sooner.
    if topology.scales_evenly or result._section(Deadlock) or open_rings(topology):
        return result
    if topology.pools and simulated is not None and not result.stable:
        result = with_pool_remedies(topology, result, lambda changed: simulated(changed, None))
    finder = _Finder(topology, result, simulated)
    system = finder.limited(None, result.system)
    classes = {
        name: ClassResult(finder.limited(name, scope.system), scope.nodes)
        for name, scope in result.classes.items()
    }
    now = system.throughput if result.stable else None
    headroom = None
    if now and system.max_throughput:
        is_clear = system.max_throughput - now > system._half_widths.get("max_throughput", 0.0)
        headroom = system.max_throughput / now if is_clear else 1.0
    warnings = result.warnings
    if finder.is_incomplete:
        warnings += (
            "The greatest throughput does not follow from today's flows here, and the search for it was out of "
            "reach; qnet sweep shows the throughput at other loads.",
        )
    return replace(result, system=system, classes=classes, warnings=warnings, _headroom=headroom)


class _Finder:
    def __init__(self, topology: Topology, result: Result, simulated: Simulated | None) -> None:
        self.topology, self.network, self.simulated = topology, topology.network, simulated
        self.is_exact = result.system.accuracy == "exact"
        self.is_solved_at_once = self.is_exact and result.stable
        self.size = sum(len(work.service) for work in self.network.workloads) * len(self.network.workloads)
        self.is_incomplete = False
        self._blocking = {name for names in topology.held_up.values() for name in names}

    def limited(self, scope: Work, system: SystemResult) -> SystemResult:
        peak, accuracy = self._found(scope, system)
        if peak is None:
            self.is_incomplete = True
            return system
        widths = {name: width for name, width in system._half_widths.items() if name != "max_throughput"}
        value = peak.throughput
        if value is not None and (
            accuracy == "simulated" or (accuracy != "exact" and self.is_solved_at_once)
        ):
            widths["max_throughput"] = peak.half_width
        elif value is not None and system.accuracy == "simulated":
            widths["max_throughput"] = 0.0
        return replace(
            system,
            bottleneck=peak.node or system.bottleneck,
            max_throughput=float(f"{value:.9g}")
            if value and peak.half_width and accuracy == "exact"
            else value,
            _accuracies={**system._accuracies, "max_throughput": accuracy},
            _half_widths=widths,
        )

    def _found(self, scope: Work, system: SystemResult) -> tuple[Peak | None, Accuracy]:
        works = [work for work in self.network.workloads if scope in (None, work.name)]
        visited = [self.network.stations[name] for work in works for name in work.nodes]
        # Where nobody ever meets another job, the throughput grows in step with the load.
        if system.throughput and all(one.is_delay and one.features <= _OF_A_FREE_DELAY for one in visited):
            return Peak(None), "exact"
        if not any(station.can_overload for station in visited) and self._has_bypass(works):
            return Peak(None), "exact"
        if (peak := self._flooded(scope)) is not None:
            return peak, "exact"
        if self.is_exact and self.size <= _MOST_EXACT:
            is_mixed = len({work.is_closed for work in self.network.workloads}) > 1
            peak = self._search(
                scope, lambda network: strain(network, scope, False), _ROUGH if is_mixed else _EXACT
            )
            if peak is not None and peak.is_exact and not is_mixed:
                return peak, "exact"
            if self.is_solved_at_once or self.simulated is None:
                # An approximation can be off by as much as it adds to what was solved exactly.
                gained = (peak.throughput or 0.0) - peak.attained if peak else 0.0
                return peak and peak._replace(half_width=peak.half_width + max(gained, 0.0)), "approximate"
        if self.size > _MOST_OTHER:
            return None, system.accuracy
        if (simulated := self.simulated) is None:
            if self.network.has_services or self.network.has_lines:
                return None, system.accuracy
            return self._search(scope, lambda network: strain(network, scope, True), _ROUGH), "approximate"
        if (line := never_starved(self.topology)) and (found := simulated(line, scope)):
            return Peak(found.throughput, found.half_width, found.culprit or found.node), "simulated"
        return self._search(scope, lambda network: simulated(network, scope), _SIMULATED), "simulated"

    def _search(
        self, scope: Work, strain_of: Callable[[Network], Strain | None], tolerance: float
    ) -> Peak | None:
        works = [work for work in self.network.workloads if scope in (None, work.name)]
        works = [work for work in works if not work.is_closed] or works
        known: dict[object, Strain | None] = {}

        def strain_at(factor: float) -> Strain | None:
            network = self.network.scaled(factor, [work.name for work in works])
            # Nearby factors give the same whole numbers of users.
            key = tuple(work.population for work in network.workloads) if works[0].is_closed else factor
            if key not in known:
                if (network.has_services or network.has_lines) and sum(
                    one.events for one in known.values() if one
                ) > _MOST_EVENTS:
                    return None
                known[key] = strain_of(network)
            return known[key]

        slows_down = any(station.slows_down for station in self.network.stations.values())
        times_out = any(call.timeout < math.inf for work in works for _, _, call in work.every_call())
        is_endless = not works[0].is_closed and self._has_bypass(works)
        return PeakSearch(
            strain_at, tolerance, min(work.most_scaled for work in works), slows_down, is_endless, times_out
        ).run()

    def _flooded(self, scope: Work) -> Peak | None:
        """The limit without a search, where every queue turns the excess away and passes nothing on.

        Under an endless load each such node then works flat out.
        """
        topology, network = self.topology, self.network
        if (
            topology.after_loss
            or topology.held_up
            or any(
                station.batch or any(team.serves for team in station.teams)
                for station in network.stations.values()
            )
            or any(work.calls or work.operation_nodes for work in network.workloads)
            or any(work.is_closed or work.most_scaled < math.inf for work in network.workloads)
        ):
            return None
        rates = []
        for name, mix in Flows(network).traffic().mixes.items():
            if not (own := {work: queue for work, queue in mix.items() if scope in (None, work)}):
                continue
            queue = merged(own)
            station = queue.station
            # Where jobs give up, an order that looks at their class or size decides which kind is served.
            is_selective = station.patience is not None and not (
                (topology.is_markov(name) and station.discipline != "SPT")
                or station.discipline in ("FCFS", "LCFS", "SIRO")
            )
            if (
                not queue.is_always_stable
                or station.slows_down
                or is_selective
                or queue.service.family == "geometric"
            ):
                return None
            # Streams that are not Poisson win the free places in other shares than their rates'.
            is_poisson = all(
                stream.gap.is_exponential and not stream.batch_sizes
                for work in topology.works[name]
                for stream in work.streams
            )
            if len({one.service.mean for one in own.values()}) > 1 and not is_poisson:
                return None
            if name in topology.lossy:
                rates.append(queue.top_rate)
        return Peak(finite(math.fsum(rates)), is_exact=True)

    def _has_bypass(self, works: Sequence[Workload]) -> bool:
        """Whether some of these classes' jobs pass through delays alone, so that no queue holds them back."""
        stations = self.network.stations.values()
        free = {station.name for station in stations if station.is_delay and station.is_plain}
        for work in works:
            routing = routes_of(work, work.entry_rates() or {work.start: 1.0})
            waiting = {
                caller
                for caller, _, call in work.every_call()
                if not (call.is_async or (call.optional and call.timeout < math.inf))
            }
            ways = {
                name: row
                for name, row in routing.items()
                if name == ENTRY or (work.node_of(name) in free and name not in waiting)
            }
            for name, row in (work.overflow or {}).items():
                node = work.node_of(name)
                # Under an endless load nearly all jobs overflow, unless they wait upstream for room.
                if self.topology.station(node).loses_jobs and node not in self._blocking:
                    ways[name] = {to: share for to, share in row.items() if to != EXIT}
            if EXIT in reachable(ways, [ENTRY]) and work.most_scaled == math.inf:
                return True
        return False
