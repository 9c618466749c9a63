"""What would mend a pool that cannot keep up: how many threads, or which callee.

More threads put more jobs at the callees, which then take longer. So each number is tried in a short run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.text import counted, listed
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED, Strain
from qnet.model.units import percent
from qnet.results.holding import least_loads
from qnet.results.remedies import enough
from qnet.results.storms import Storms

_MOST_TRIALS = 12
# A short run cannot tell a load above this from 100%.
_ENOUGH = 0.99
_FULL = 0.97


def with_pool_remedies(
    topology: Topology, result: Result, strain_of: Callable[[Network], Strain | None]
) -> Result:
    """An unstable result, with a remedy for its overloaded pools."""
    overloaded = [name for name, node in result.nodes.items() if node.overloaded]
    pools = [name for name in overloaded if name in topology.pools]
    behind = {
        pool: callees
        for pool in topology.pools
        if (callees := [name for name in overloaded if name not in pools and name in topology.below(pool)])
    }
    least = least_loads(topology)
    told = [
        _held_up(topology.network, pool, callees, least.get(pool, 0.0)) for pool, callees in behind.items()
    ]
    # A pool in a retry storm has that storm's remedies.
    storming = {name for name in pools if result.metastable and Storms(topology, {}).cause(name)}
    if pools := [name for name in pools if name not in behind and name not in storming]:
        told.append(_threads(topology, result, pools, strain_of))
    return replace(result, _remedies=(*result._remedies, *told))


def _held_up(network: Network, pool: str, callees: list[str], least_load: float) -> str:
    """For a pool with overloaded callees. ``least_load`` is its load if they never kept it waiting."""
    if least_load < SATURATED:
        return f"{pool} fills up only because {listed(callees)} cannot keep up; more threads there would not help."
    threads = enough(network.stations[pool].servers, least_load)
    return (
        f"{pool} waits for {listed(callees)}, so more threads alone would not help. Unless its visits get shorter, "
        f"it also needs at least {_count(network, pool, threads)}."
    )


def _threads(
    topology: Topology, result: Result, pools: list[str], strain_of: Callable[[Network], Strain | None]
) -> str:
    """Add threads where they run out, in proportion to the overload, until a run keeps up."""
    network, stations = topology.network, dict(topology.network.stations)
    load = max(result.nodes[name].utilization or 1.0 for name in pools)
    state = (
        f"{listed(pools)} cannot keep up: with the time that {'its' if len(pools) == 1 else 'their'} threads wait "
        f"for replies, the load is {percent(load)} or more"
    )
    for _ in range(_MOST_TRIALS):
        strain = strain_of(network._replace(stations=stations))
        if strain is None or strain.node is None or strain.utilizations is None:
            break
        changed = [name for name, station in stations.items() if station is not network.stations[name]]
        if strain.load < _ENOUGH and changed:
            counts = listed([_count(network, name, stations[name].servers) for name in changed])
            return f"{state}. {counts} would do; qnet size finds how many also keep the waits short."
        busy, below = strain.utilizations, topology.below(strain.node)
        limit = next(
            (name for name in below if name not in topology.callees and busy[name] > 0.998), strain.node
        )
        if limit not in topology.pools:
            return (
                f"{state}. No number of threads would do, as {limit} then cannot keep up; add servers there."
            )
        full = [name for name in topology.pools if name in below and busy[name] > _FULL]
        name = min(full, key=lambda one: len(topology.below(one)), default=strain.node)
        servers = math.floor(stations[name].servers * max(strain.load, 1.0)) + 1
        if servers > stations[name].capacity:
            break
        stations[name] = stations[name]._replace(servers=servers)
    return f"{state}. Add threads, or shorten the calls; qnet size finds how many meet a target."


def _count(network: Network, name: str, servers: float) -> str:
    station = network.stations[name]
    where = f"in each replica of {name}" if station.replicas > 1 else f"at {name}"
    return f"{counted(servers, 'thread')} {where} (it has {station.servers:,})"
