"""The flows through a network under a trial load, from a short run. Flows settle far sooner than waits do."""

from __future__ import annotations

import math
from functools import partial

from qnet.model.graphs import reachable
from qnet.model.network import Network, Work
from qnet.model.topology import Topology
from qnet.model.traffic import Strain, merged
from qnet.parallel.executors import Executor
from qnet.results.culprits import culprit
from qnet.results.demands import Demands
from qnet.results.sure_traffic import sure_traffic
from qnet.simulation import records
from qnet.simulation.estimates import ratio
from qnet.simulation.layout import Layout
from qnet.simulation.outages import Outages
from qnet.simulation.overloads import Loads, Overloaded, OverloadTests
from qnet.simulation.piles import Piles
from qnet.simulation.plan import SEED
from qnet.simulation.replication import Replication, pooled
from qnet.simulation.server_times import ServerTimes

_REPLICATIONS = 8
_EVENTS = 40_000
_MOST_EVENTS = 600_000
# A run goes on for up to so many times as long, where most of its events are refusals.
_MOST_LONGER = 4
# The warm-up has at least so many events for each job in service and each user.
_EVENTS_PER_JOB = 30
_TIPPED_LOAD = 1.5
_NEARLY_FULL = 0.9


def strain(network: Network, scope: Work, executor: Executor) -> Strain | None:
    """Of one class, or of all work for None. None where the load cannot be simulated.

    An overloaded node is left to fill, and what it completes goes on, as it would.
    """
    topology, layout = Topology(network), Layout(network)
    if sum(layout.tokens.values()) > _MOST_EVENTS / _EVENTS_PER_JOB:
        return None
    blank = layout.state()
    fresh = [Replication(blank, layout.tokens, SEED, number, 0) for number in range(_REPLICATIONS)]
    runs = list(executor.map(partial(_measured, _EVENTS + 500 * len(layout.operation_index)), fresh))
    if any(run.halt or run.is_stuck() or _EVENTS_PER_JOB * _held(run) > 2 * _MOST_EVENTS for run in runs):
        return None
    tallies, offering, loads = pooled(runs), Loads(topology, layout), {}
    columns = [index for index, work in enumerate(network.workloads) if scope in (None, work.name)]
    visited = {name for index in columns for name in network.workloads[index].nodes}
    sums = {key: tallies.operations[key].sum(axis=0) for key in records.OPERATION_COUNTS}
    offered, backlog = (
        sums["offered"].tolist(),
        sums["offered"] - sums["done"] - sums["refused"] - sums["failed"],
    )
    for name, units in offering.units.items():
        if name in visited:
            loads[name] = offering.of(tallies, name).value or 0.0
            for index in units if name in topology.may_starve else ():
                # A starved class falls behind by more than chance explains, whatever the load.
                if (behind := float(backlog[index])) > 4 * math.sqrt(offered[index]):
                    loads[name] = max(loads[name], offered[index] / max(offered[index] - behind, 1.0))
    loads |= {name: load for name, load in Piles(topology, layout).loads(tallies).items() if name in visited}
    if any(work.overflow for work in network.workloads):
        # Jobs that redial until they are served gather too slowly for a short run to show an overload.
        for name, mix in sure_traffic(topology).mixes.items():
            if (
                name in visited
                and (queue := merged(mix)).station.can_overload
                and topology.station(name).loses_jobs
            ):
                loads[name] = queue.load
    node = max(loads, key=loads.__getitem__, default=None)
    throughput = ratio(tallies.works["done"][:, columns].sum(axis=1), tallies.elapsed)
    throughput = throughput.at_least(
        Outages(topology, layout, tallies).total().down * (throughput.value or 0.0)
    )
    found = Strain(0.0 if node is None else loads[node], node, throughput.value, throughput.half_width)
    works = [network.workloads[index] for index in columns]
    if node and not network.stations[node].blocks and topology.station(node).loses_jobs:
        is_whole = found.load < 1 and not any(
            work.is_closed or Demands(topology, work).can_lose for work in works
        )
        rate = sum(sum(work.entry_rates().values()) for work in works)
        found = found._replace(throughput=rate if is_whole else found.throughput if found.load < 1 else None)
    events = sum(run.events for run in runs)
    own = {}
    if topology.held_up or (layout.line and network.has_calls):
        # A node that is full of blocked jobs holds nothing back.
        line = (
            reachable(topology.held_up, [node])
            if node in topology.held_up and found.load > _NEARLY_FULL
            else visited
        )
        own = {
            name: ServerTimes(topology, layout, tallies, name).own_load()
            for name in network.stations
            if name in line
        }
    if not network.has_calls:
        is_plainly_full = found.load > _NEARLY_FULL and node not in topology.held_up
        return found._replace(events=events, culprit=None if is_plainly_full else culprit(topology, own))
    busy = (sums["stays"] - sums["waits"]) / tallies.elapsed.sum()
    shares = {
        name: float(busy[layout.columns(name, None)].sum()) / station.all_servers
        for name, station in network.stations.items()
        if name in visited
    }
    tests = OverloadTests(topology, layout, (), ())
    try:
        for run in runs:
            tests.test_tipping(run)
    except Overloaded as storm:
        # The replications that have not tipped hide one that has.
        found = Strain(max(found.load, _TIPPED_LOAD), next(iter(storm.names)), None)
    return found._replace(
        throughput=found.throughput if found.load < 1 else None,
        culprit=culprit(topology, own or shares),
        utilizations=shares,
        events=events,
    )


def _held(run: Replication) -> int:
    """The jobs in service and the users who are thinking, who are all in the first heaps of their nodes."""
    roles = run.state.nodes["role"]
    return int(run.state.heaps["size"][: 2 * len(roles) : 2][roles <= records.TIMERS].sum())


def _measured(events: int, run: Replication) -> Replication:
    """The replication, warmed up and then run for as long again, or for ``events`` if that is more."""
    warm_up = events // 4
    while run.events < warm_up and not run.halt:
        run.advance(records.ENDLESS, warm_up)
        warm_up = min(max(warm_up, _EVENTS_PER_JOB * _held(run)), _MOST_EVENTS)
    run.clear()
    length = max(events, warm_up)
    return run if run.halt else run.advance(run.visits + length // 2, run.events + _MOST_LONGER * length)
