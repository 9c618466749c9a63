"""The flows that follow from a network without running it, where it has no traffic equations."""

from __future__ import annotations

import math
from collections.abc import Mapping

from qnet.model.network import Station, Work, Workload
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
        total = sum(entries.values())
        sure = _sure_visits(topology, work, seen is not None, is_nominal)
        rates[work.name] = rates[work.name] | {name: total * visits for name, visits in sure.items()}
    if network.has_lines:
        network = network._replace(
            stations={name: _as_if_unbounded(topology, name) for name in network.stations}
        )
    return Traffic.of(network, {work.name: work.entry_rates() for work in network.workloads}, rates)


def counted_nodes(topology: Topology) -> set[str]:
    """The nodes at which ``sure_traffic`` takes some of the open work from the rates seen in a run."""
    return {
        work.node_of(name)
        for work in topology.network.workloads
        if not work.is_closed
        for name in work.service.keys() - _sure_visits(topology, work, True).keys()
    }


def _sure_visits(
    topology: Topology, work: Workload, has_run: bool, is_nominal: bool = False
) -> dict[str, float]:
    """The visits of one job to each operation at which the model settles them."""
    network = topology.network
    if not (network.has_services or network.has_lines) or any(
        one.population < math.inf or one.further for one in network.stations.values()
    ):
        return {}
    demands = Demands(topology, work)
    # First attempts are sure, but a run's count of all the attempts says more.
    unsure = demands.cancelled | (demands.unsure if has_run else demands.may_fall_short)
    unsure -= demands.returning - demands.may_fall_short - demands.cancelled - demands.retried
    return {name: demands.visits[name] for name in work.service if is_nominal or name not in unsure}


def _as_if_unbounded(topology: Topology, name: str) -> Station:
    """A station without its limits, if all that comes has to be served there in the end."""
    station, operations = topology.network.stations[name], topology.operations(name)
    if any(work.overflow for work, _ in operations) and all(
        operation in Demands(topology, work).returning for work, operation in operations
    ):
        return station._replace(capacity=math.inf, patience=None, balking=(), discouraged=False)
    return topology.station(name) if station.blocks else station
