"""What would mend an overloaded node."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qnet.model.network import Station
from qnet.model.text import counted, listed
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED, Queue
from qnet.model.units import Units, percent


def enough(count: float, load: float) -> int:
    """The fewest servers or replicas that keep up, where ``count`` of them have this load."""
    return math.floor(load * count / SATURATED) + 1


def remedy(
    queue: Queue, system_rate: float, units: Units, is_sharded: bool = False, is_in_line: bool = False
) -> str:
    """With ``is_sharded``, every replica gets each call, so more of them would not help.

    With ``is_in_line`` it blocks or is blocked, which lowers the limit further.
    """
    station, load = queue.station, queue.load
    if load < SATURATED:
        return (
            f"The queue at {station.name} grows without end at a load of only {percent(load)}: other work keeps its "
            "jobs from being served. Change the priorities or the discipline, or add servers."
        )
    if station.service_rates:
        own = f"a last service rate above {units.show(queue.top_rate * load, 'rate', 4)}"
    elif station.teams or station.batch:
        own = _more_capacity(queue)
    else:
        needed = enough(station.servers, load)
        faster = units.show(queue.service.mean / load, "time", 4)
        own = f"at least {counted(needed, 'server')} (it has {station.servers:,}), or a service time below {faster}"
        if station.replicas > 1:
            replicas = counted(enough(station.replicas, load), "replica")
            more = "" if is_sharded else f"{replicas} (it has {station.replicas:,}), or "
            own = f"at least {more}{needed:,} servers in each replica, or a service time below {faster}"
    if (breakdowns := station.breakdowns) and load * breakdowns.availability < SATURATED:
        repair = breakdowns.uptime.mean * (1 / (load * breakdowns.availability) - 1)
        own += f", or repairs that take less than {units.show(repair, 'time', 4)}"
    if is_in_line:
        return (
            f"{station.name} is overloaded at {percent(max(load, 1.0))} of its capacity, blocking aside. It needs "
            f"{own}, or fewer arrivals. Blocking asks for a margin on that, which qnet size finds."
        )
    limit, now = units.show(system_rate / load, "rate", 4), units.show(system_rate, "rate", 4)
    return (
        f"{station.name} is overloaded at {percent(1.0 if load < 1 else load)} of its capacity. It needs {own}, "
        f"or arrivals to the system below {limit} (now {now})."
    )


def _more_capacity(queue: Queue) -> str:
    """For a node with teams or batches: the servers that keep up, or the batch that does."""
    station, load = queue.station, queue.load
    each = " in each replica" if station.replicas > 1 else ""
    own = f"at least {counted(enough(station.servers, load), 'server')}{each} (it has {station.servers:,})"
    if station.teams:
        fastest = max(station.teams, key=lambda team: team.speed)
        speed = math.fsum(team.servers * team.speed for team in station.teams)
        more = math.floor(speed * (load / SATURATED - 1) / fastest.speed) + 1
        own = f"at least {more:,} more {'server' if more == 1 else 'servers'}{each}, if they join {fastest.name}"
    if batch := station.batch:
        spare = batch.time_per_job(queue.service.mean, batch.most) * SATURATED / load - batch.per_job
        if spare > 0:
            own += (
                f", or batches of up to {math.floor(queue.service.mean / spare) + 1:,} (now {batch.most:,})"
            )
    return own


def line_remedy(
    topology: Topology, name: str, load: float, teams: Sequence[int] | None, system_rate: float, units: Units
) -> str:
    """For a node of a line that could keep up by its own service time, at the load that a run has measured."""
    station, holders = topology.network.stations[name], topology.held_up.get(name)
    offered, less = "", "fewer arrivals"
    if load > 1:
        offered = f", and is offered about {percent(load)} of what it can carry"
        less = (
            f"arrivals to the system below about {units.show(system_rate / load, 'rate', 2)}"
            if system_rate
            else less
        )
    if holders:
        return (
            f"{name} cannot keep up: it is blocked by {listed(holders)}{offered}. The line needs larger buffers, "
            f"a faster bottleneck, or {less}; qnet size finds the buffers."
        )
    if teams is not None and len(teams) < len(station.teams):
        short = listed([station.teams[at].name for at in teams])
        return (
            f"{name} cannot keep up with the work that only {short} can serve{offered}. It needs more servers "
            f"there, another team with that skill, or {less}."
        )
    return f"{name} cannot keep up{offered}, so jobs pile up without end. It needs more servers, or {less}."


def remedy_by_load(station: Station, load: float) -> str:
    """For a callee of which only the load that a run offered is known."""
    needed = counted(math.floor(load * station.servers) + 1, "server")
    needed += " in each replica" if station.replicas > 1 else ""
    return (
        f"{station.name} is overloaded at {percent(load)} of its capacity. It needs at least {needed} "
        f"(it has {station.servers:,}), or fewer calls."
    )
