"""What would mend an overloaded node."""

from __future__ import annotations

import math

from qnet.model.network import Station
from qnet.model.text import counted
from qnet.model.traffic import SATURATED, Queue
from qnet.model.units import Units, percent


def enough(count: float, load: float) -> int:
    """The fewest servers or replicas that keep up, where ``count`` of them have this load."""
    return math.floor(load * count / SATURATED) + 1


def remedy(queue: Queue, system_rate: float, units: Units, is_sharded: bool = False) -> str:
    """With ``is_sharded``, every replica gets each call, so more of them would not help."""
    station, load = queue.station, queue.load
    if load < SATURATED:
        return (
            f"The queue at {station.name} grows without end at a load of only {percent(load)}: other work keeps its "
            "jobs from being served. Change the priorities or the discipline, or add servers."
        )
    if station.service_rates:
        own = f"a last service rate above {units.show(queue.top_rate * load, 'rate', 4)}"
    else:
        needed = enough(station.servers, load)
        faster = units.show(queue.service.mean / load, "time", 4)
        own = f"at least {counted(needed, 'server')} (it has {station.servers:,}), or a service time below {faster}"
        if station.replicas > 1:
            replicas = counted(enough(station.replicas, load), "replica")
            more = "" if is_sharded else f"{replicas} (it has {station.replicas:,}), or "
            own = f"at least {more}{needed:,} servers in each replica, or a service time below {faster}"
    limit, now = units.show(system_rate / load, "rate", 4), units.show(system_rate, "rate", 4)
    return (
        f"{station.name} is overloaded at {percent(1.0 if load < 1 else load)} of its capacity. It needs {own}, "
        f"or arrivals to the system below {limit} (now {now})."
    )


def remedy_by_load(station: Station, load: float) -> str:
    """For a callee of which only the load that a run offered is known."""
    needed = counted(math.floor(load * station.servers) + 1, "server")
    needed += " in each replica" if station.replicas > 1 else ""
    return (
        f"{station.name} is overloaded at {percent(load)} of its capacity. It needs at least {needed} "
        f"(it has {station.servers:,}), or fewer calls."
    )
