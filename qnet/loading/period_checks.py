"""What no period of a timeline may change."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator

from qnet.loading.layouts import numbered_streams
from qnet.model.calls import CallStep
from qnet.model.network import Network, Station, Workload
from qnet.model.text import quoted

MAY_SET = "a period may set rates, times, servers, replicas, teams, users and routing"


def forbidden_change(written: Network, period: Network, resized: Container[str] = ()) -> str | None:
    """The first thing that a period changes and may not, as a noun phrase.

    ``resized`` names the nodes whose capacity changes in some period, and so has to equal their servers in all.
    """
    for name, station in period.stations.items():
        before = written.stations[name]
        is_tied = all(one.capacity == one.servers for one in (before, station))
        if station != before and (change := _first_change(_of_station(before), _of_station(station))):
            return change.replace("{}", quoted(name))
        if station.capacity != before.capacity and not is_tied:
            return f"the capacity of {quoted(name)}, unless it equals the servers, as in M/M/c/c"
        if name in resized and not is_tied:
            return f"the servers of {quoted(name)} without its capacity, as other periods change both"
    for old, new in zip(written.workloads, period.workloads, strict=True):
        has_services = any(work.calls or work.operation_priorities for work in (old, new))
        if change := _first_change(dict(_of_work(old, has_services)), dict(_of_work(new, has_services))):
            return change if new.name is None else f"{change} in class {quoted(new.name)}"
    return None


def _first_change(before: dict[str, object], after: dict[str, object]) -> str | None:
    return next((what for what, value in after.items() if before.get(what, value) != value), None)


def _of_station(station: Station) -> dict[str, object]:
    """Each fixed property of a station, by a phrase with a place for its name."""
    batch, breakdowns = station.batch, station.breakdowns
    return {
        "whether {} has a server for everyone": station.is_delay,
        "whether {} has a quantum": station.quantum is None,
        "the discipline of {}": station.discipline,
        "the population of {}": station.population,
        "the number of service_rates of {}": len(station.service_rates),
        "the balking at {}": (station.balking, station.discouraged),
        "whether {} has patience": station.patience is None,
        "the balance of {}": station.balance,
        "the operations of {}": station.operations,
        "the teams of {}, or what they serve": [(team.name, team.serves) for team in station.teams],
        "whether {} has a capacity": station.capacity == math.inf and not station.is_delay,
        "what {} does when full": station.when_full,
        "the batch sizes of {}": batch and (batch.most, batch.least),
        "whether the batches of {} have a timeout": batch and batch.timeout == math.inf,
        "whether {} has breakdowns": breakdowns is None,
        "whether the servers of {} fail together": breakdowns and breakdowns.together,
        "the further fields of {}": station.further,
    }


def _of_work(work: Workload, has_services: bool) -> Iterator[tuple[str, object]]:
    yield "whether work is open or closed", work.is_closed
    yield "whether users have a think time", work.think_time is None
    yield "the priority", work.priority
    for name in work.service if has_services else ():
        yield f"the priority of {quoted(name)}", (work.operation_priorities or {}).get(name)
        steps = work.steps(name)
        calls = [call for step in steps for call in step.calls]
        yield f"the calls of {quoted(name)}", [_outline(step) for step in steps]
        yield f"the retries of {quoted(name)}", [(call.retries, call.backoff_factor) for call in calls]
        yield f"whether a call of {quoted(name)} has a timeout", [call.timeout < math.inf for call in calls]
        yield f"whether a call of {quoted(name)} has a backoff", [call.backoff is None for call in calls]
    yield "whether work goes by routing or by visits", work.routing is None
    if work.is_closed and work.routing is not None:
        yield "where users start", work.start
    for (node, number), stream in numbered_streams(work).items():
        which = f"stream {number} at " if number > 1 else ""
        yield f"the batch sizes of the arrivals at {which}{quoted(node)}", stream.batch_sizes


def _outline(step: CallStep) -> CallStep:
    """A step without its times and retries."""
    plain = (one._replace(timeout=0, backoff=None, retries=0, backoff_factor=1) for one in step.calls)
    return step._replace(calls=tuple(plain))


def slotted_node(network: Network) -> str | None:
    """A node at which some time is geometric, if there is one."""
    for work in network.workloads:
        times = [*work.service.items(), *((stream.node, stream.gap) for stream in work.streams)]
        for name, time in times:
            if time.family == "geometric":
                return work.node_of(name)
    return None
