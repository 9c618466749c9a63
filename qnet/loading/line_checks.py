"""The checks of teams, blocking, overflow and batches that need the whole network."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qnet.loading.tree import Path
from qnet.model.graphs import reachable, reversed_links
from qnet.model.network import EXIT, Network, Station
from qnet.model.text import listed, quoted, suggestion
from qnet.model.topology import Topology

Fault = tuple[Path, str]

# An overflow row that keeps more than this share among full nodes sends a job round for too long.
_NEARLY_ALL = 0.99


def line_faults(network: Network, in_period: bool) -> Iterator[Fault]:
    """The key of each combination that has no meaning, with the cause and the remedy."""
    topology = Topology(network)
    for station in network.stations.values():
        if station.teams:
            yield from _of_teams(topology, station, in_period)
        batch, users = station.batch, topology.most_present(station.name)
        # Users who give up are not left waiting for good at several replicas.
        queues = 1 if station.patience else station.replicas
        if batch and batch.timeout == math.inf and 0 < users <= queues * (batch.least - 1):
            cause = f"only {users:,} users come here, so a batch of {batch.least:,} never starts"
            if users >= batch.least:
                cause = f"all {users:,} users can be left waiting, with fewer than {batch.least:,} at each replica"
            yield ("nodes", station.name, "batch", "min"), f"{cause}; lower min, or add a timeout"
        elif (
            batch
            and batch.timeout == math.inf
            and 0 < (calls := _most_calls(topology, station.name)) < batch.least
        ):
            cause = (
                f"its callers send at most {calls:,.0f} at once, so a batch of {batch.least:,} never starts"
            )
            yield (
                ("nodes", station.name, "batch", "min"),
                f"{cause}; lower min, add a timeout, or add threads",
            )
        if station.population < math.inf and any(
            one.batch_sizes for one in topology.streams.get(station.name, ())
        ):
            message = (
                "the customers of a finite population come one by one; remove the population, or their batch"
            )
            yield ("nodes", station.name, "population"), message
    yield from _of_blocking(network)
    yield from _of_overflow(network)


def _most_calls(topology: Topology, name: str) -> float:
    """The most jobs at a node that is reached only by calls that threads wait for to the end; else infinity."""
    network, sent = topology.network, dict[str, float]()
    for work in topology.works[name]:
        onward = {
            one: [*row, *(work.overflow or {}).get(one, ())] for one, row in (work.routing or {}).items()
        }
        starts = list(work.entry_rates()) or [work.start]
        if not work.calls or name in map(work.node_of, reachable(onward, starts)):
            return math.inf
        for caller, step, call in work.every_call():
            if name in map(work.node_of, reachable(onward, [call.target])):
                if not call.is_plain or step.need is not None:
                    return math.inf
                at_once = (
                    sum(math.ceil(network.times(work, one)) for one in step.calls) if step.is_parallel else 1
                )
                sent[work.node_of(caller)] = max(sent.get(work.node_of(caller), 0), at_once)
    pools = ((network.stations[caller], count) for caller, count in sent.items())
    return sum(count * pool.all_servers * (pool.batch.most if pool.batch else 1) for pool, count in pools)


def _of_teams(topology: Topology, station: Station, in_period: bool) -> Iterator[Fault]:
    network, path = topology.network, ("nodes", station.name, "teams")
    classes = [work.name for work in network.workloads if work.name is not None]
    shorts = [full[len(station.name) + 1 :] for full in station.operations]
    faults: list[Fault] = []
    for team in station.teams:
        full = f"{station.name}.{team.name}"
        if full in network.stations or any(full in one.operations for one in network.stations.values()):
            faults.append(
                ((*path, team.name), f"this team's full name, {quoted(full)}, is taken; rename one")
            )
        for name in team.serves:
            short = name.removeprefix(f"{station.name}.")
            if name in station.operations and short in classes:
                message = f"{quoted(short)} is both an operation and a class; rename one"
            elif name in station.operations or name in classes:
                continue
            elif shorts or classes:
                remedy = suggestion(name, [*shorts, *classes])
                message = f"{quoted(name)} is no operation of this node and no class; {remedy}"
            else:
                message = f"{quoted(name)} is no kind of work here; add it under the node's operations, or as a class"
            faults.append(((*path, team.name, "serves"), message))
    yield from faults
    for work, operation in () if faults else topology.operations(station.name):
        if not any(
            (team.servers or in_period) and team.takes(work.name, operation) for team in station.teams
        ):
            what = quoted(operation) + ("" if work.name is None else f" for class {quoted(work.name)}")
            yield path, f"nobody serves {what}; add it to the serves of a team that has servers"


def _of_blocking(network: Network) -> Iterator[Fault]:
    for name, targets in network.held_up().items():
        station = network.stations[name]
        if station.service_rates or (station.discipline == "PS" and not station.is_delay):
            kind = "has service_rates" if station.service_rates else "shares its processor"
            cause = f"{quoted(name)} {kind}, so a job that is done there has no server to keep"
            remedy = f"make it FCFS with a service_time, or let {quoted(targets[0])} lose jobs"
            yield ("nodes", targets[0], "when_full"), f"{cause}; {remedy}"


def _of_overflow(network: Network) -> Iterator[Fault]:
    """Report overflow that runs in a circle among nodes that can all be full, where no time would pass."""
    for work in network.workloads:
        rows = {
            name: row
            for name, row in (work.overflow or {}).items()
            if (one := network.stations[work.node_of(name)]).capacity < math.inf
            or one.balking
            or one.discouraged
        }
        links = {name: [to for to in row if to in rows] for name, row in rows.items()}
        for name, row in rows.items():
            if math.fsum(row[to] for to in links[name]) <= _NEARLY_ALL:
                links[name].append(EXIT)
        leaving = reachable(reversed_links(links), [EXIT])
        if trapped := list(dict.fromkeys(work.node_of(name) for name in rows if name not in leaving)):
            cause = (
                f"a job that finds {listed([quoted(name) for name in trapped])} full would overflow for ever"
            )
            remedy = "send it through a delay, as a redial, or use teams for groups that back each other up"
            yield ("nodes", trapped[-1], "overflow"), f"{cause}; {remedy}"
