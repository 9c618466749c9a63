"""The flows that follow from a network without running it, where it has no traffic equations."""

from __future__ import annotations

import math
from collections.abc import Mapping

from qnet.model.network import Station, Work
from qnet.model.topology import Topology
from qnet.model.traffic import Traffic
from qnet.results.demands import Demands


def sure_traffic(
    topology: Topology, seen: Mapping[tuple[Work, str], float] | None = None, is_nominal: bool = False
) -> Traffic:
    """The open work that is sure to be served at each node. The rates ``seen`` in a run give the rest.

    With ``is_nominal`` the rest is what it would be if nothing were lost or retried.
    """
    network = topology.network
    rates: dict[Work, dict[str, float]] = {}
    for work in network.workloads:
        rates[work.name] = entries = work.entry_rates()
        if seen is not None:
            rates[work.name] = {name: seen[work.name, name] for name in work.service}
        if (network.has_services or network.has_lines) and not any(
            one.population < math.inf or one.further for one in network.stations.values()
        ):
            demands, total = Demands(topology, work), sum(entries.values())
            # First attempts are sure, but a run's count of all the attempts says more.
            unsure = demands.cancelled | (demands.may_fall_short if seen is None else demands.unsure)
            unsure -= demands.returning - demands.may_fall_short - demands.cancelled - demands.retried
            sure = (name for name in work.service if is_nominal or name not in unsure)
            rates[work.name] = rates[work.name] | {name: total * demands.visits[name] for name in sure}
    if network.has_lines:
        network = network._replace(
            stations={name: _as_if_unbounded(topology, name) for name in network.stations}
        )
    return Traffic.of(network, {work.name: work.entry_rates() for work in network.workloads}, rates)


def _as_if_unbounded(topology: Topology, name: str) -> Station:
    """A station without its limits, if all that comes has to be served there in the end."""
    station, operations = topology.network.stations[name], topology.operations(name)
    if any(work.overflow for work, _ in operations) and all(
        operation in Demands(topology, work).returning for work, operation in operations
    ):
        return station._replace(capacity=math.inf, patience=None, balking=(), discouraged=False)
    return topology.station(name) if station.blocks else station
