"""How much of its own capacity a node of a line uses. Time that it is blocked is another node's doing."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.distribution import exponential
from qnet.model.topology import Topology
from qnet.model.traffic import Queue


def own_load(
    topology: Topology, name: str, throughput: float, traffic: float, working: Sequence[float]
) -> float:
    """The load, with speeds, repairs and full batches counted.

    ``traffic`` is the Erlangs that it carries, and ``working`` each team's utilization, or the node's alone.
    """
    station = topology.network.stations[name]
    if station.is_delay or not throughput:
        return 0.0
    load = (
        throughput / Queue(station, throughput, exponential(1.0), exponential(traffic / throughput)).top_rate
    )
    skills = topology.skills(name)
    if station.batch or (len(skills) < 2 and name not in topology.callees):
        return load
    # A pool's threads also wait for replies, and a skill can run out while other teams are idle.
    sizes = [team.servers for team in station.teams] or [1]
    available = station.breakdowns.availability if station.breakdowns else 1.0
    shares = (
        sum(sizes[at] * working[at] for at in teams) / sum(sizes[at] for at in teams) for teams in skills
    )
    return max(load, max(shares) / available)
