"""What a retry storm at a node means, with those remedies that hold in the model at hand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from qnet.model.blocks import NodeResult
from qnet.model.calls import Call
from qnet.model.text import counted, listed
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED
from qnet.model.units import percent
from qnet.results.remedies import enough
from qnet.results.storms import Storms

# Callers, each with one of its calls.
Causes = list[tuple[str, Call]]


def healthy_warnings(storms: Storms, nodes: Mapping[str, NodeResult]) -> list[str]:
    """For those of these nodes that one backlog can tip: by their own work, or else by their threads' waits."""
    told = [
        f"{name} is metastable: these are its healthy figures, but one backlog can tip it for good. "
        + storm_remedies(storms, name)
        for name in storms.metastable()
        if name in nodes
    ]
    return told or list(_pool_warnings(storms, nodes))


def _pool_warnings(storms: Storms, nodes: Mapping[str, NodeResult]) -> Iterator[str]:
    for name in (name for name in storms.topology.pools if name in nodes):
        station = storms.topology.network.stations[name]
        load = storms.attempts(name) * (nodes[name].holding_time or 0.0) / station.all_servers
        if station.can_overload and load >= 1 and storms.cause(name):
            yield (
                f"One backlog can tip {name} for good, given how long its calls hold its threads. "
                + storm_remedies(storms, name, load)
            )


def storm_remedies(storms: Storms, name: str, load: float | None = None) -> str:
    """How a storm loads a node, and what ends it. ``load`` is the storm's, where calls add to it."""
    load, causes = load or storms.load(name) or 1.0, _causes(storms, name)
    callers = list(dict.fromkeys(caller for caller, _ in causes))
    named = listed([f"{caller} → {call.target}" for caller, call in causes])
    remedies = [
        f"Add cancel: true to the {'call' if len(causes) == 1 else f'calls {named}'}",
        _capacity(storms, name),
        _fewer_retries(storms, name, causes, load),
        _more_servers(storms, name, load),
    ]
    whose = f"{callers[0]}'s attempts" if len(callers) == 1 else f"the attempts of {listed(callers)}"
    return (
        f"Once {whose} time out, their retries load it to {percent(load)} while it works on those that were "
        f"abandoned. {', '.join(filter(None, remedies))}, or keep the load below {percent(1 / load, 2)} of today's."
    )


def _causes(storms: Storms, name: str) -> Causes:
    """The calls that all have to cancel before abandoned attempts stop piling up at a node."""
    causes: Causes = []
    while cause := storms.cause(name):
        causes.append(cause)
        storms = storms.with_calls(
            lambda caller, call: call._replace(cancel=True) if (caller, call) in causes else call
        )
    return causes


def _capacity(storms: Storms, name: str) -> str:
    """A pool lets only its threads' calls through, so the backlog of a node below it waits at the pool."""
    topology, network = storms.topology, storms.topology.network
    above = [
        pool
        for pool in topology.pools
        if network.stations[pool].can_overload and name in topology.below(pool) and storms.cause(pool)
    ]
    bounded = {
        pool: network.stations[pool]._replace(capacity=network.stations[pool].servers) for pool in above
    }
    shielded = Storms(Topology(network._replace(stations={**network.stations, **bounded})), storms.rates)
    names = [*above, name] if shielded.cause(name) else above
    return f"give {listed(names)} a capacity{' each' if len(names) > 1 else ''}"


def _fewer_retries(storms: Storms, name: str, causes: Causes, load: float) -> str | None:
    """The most retries that keep the storm's load below 100%. None where it is too high even without any."""
    measure = Storms.attempts if name in storms.topology.pools and load != storms.load(name) else Storms.load

    def is_safe(most: int) -> bool:
        changed = storms.with_calls(
            lambda caller, call: (
                call._replace(retries=min(call.retries, most)) if (caller, call) in causes else call
            )
        )
        return load * (measure(changed, name) or 0.0) < SATURATED * (measure(storms, name) or 0.0)

    fewer = 0
    while is_safe(fewer) and fewer < max(call.retries for _, call in causes):
        fewer += 1
    if not fewer:
        return None
    retries = "no retries" if fewer == 1 else f"at most {fewer - 1} {'retry' if fewer == 2 else 'retries'}"
    return f"allow {retries}{' on those calls' if len(causes) > 1 else ''}"


def _more_servers(storms: Storms, name: str, load: float) -> str | None:
    """None for a pool whose callees could not take the storm either."""
    topology = storms.topology
    station, below = topology.network.stations[name], topology.below(name)
    if any((storms.load(one) or 0.0) >= SATURATED for one in below):
        return None
    if station.replicas > 1 and name not in topology.shards:
        return f"give it {counted(enough(station.replicas, load), 'replica')}"
    servers = counted(enough(station.servers, load), "server")
    return f"give it {servers}{' in each replica' if station.replicas > 1 else ''}"
