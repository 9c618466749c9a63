"""Telling from a run that a queue grows without end."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.distribution import exponential
from qnet.model.graphs import reachable
from qnet.model.topology import Topology
from qnet.model.traffic import Queue
from qnet.results.demands import Demands
from qnet.results.storms import Storms
from qnet.simulation import records
from qnet.simulation.estimates import Estimate, ratio
from qnet.simulation.layout import Layout
from qnet.simulation.piles import Piles
from qnet.simulation.replication import Replication, Tallies
from qnet.simulation.server_times import ServerTimes

# A backlog of so many times the attempts that come within a timeout has tipped a node that retries can overload.
_TIPPED, _LEAST_TIPPED = 10, 300
# Servers whose time is taken up to this share have none to spare.
_SPENT = 0.99


class Overloaded(Exception):
    """The run has shown that the queues at these nodes grow without end.

    ``loads`` are those that the nodes' own service times do not explain. With ``has_tipped``, retries are the cause.
    ``widths`` are the half-widths of the loads that were measured, and ``teams`` those of a node's that are short.
    ``close`` are the nodes whose load may as well be just below 1.
    """

    def __init__(
        self,
        names: Collection[str],
        loads: Mapping[str, float] | None = None,
        has_tipped: bool = False,
        widths: Mapping[str, float] | None = None,
        teams: Mapping[str, Sequence[int]] | None = None,
        close: Sequence[str] = (),
    ) -> None:
        super().__init__(names)
        self.names, self.loads, self.has_tipped = names, loads or {}, has_tipped
        self.widths, self.teams, self.close = widths or {}, teams or {}, close

    def joined(self, more: Overloaded) -> Overloaded:
        """With what a further run has shown."""
        return Overloaded(
            [*self.names, *more.names],
            {**self.loads, **more.loads},
            self.has_tipped or more.has_tipped,
            {**self.widths, **more.widths},
            {**self.teams, **more.teams},
            [*self.close, *more.close],
        )


class Loads:
    """The load that a run has offered to each node whose queue nothing keeps in bounds."""

    def __init__(self, topology: Topology, layout: Layout) -> None:
        self.topology, self.layout = topology, layout
        self.units: dict[str, dict[int, float]] = {}
        """For each such node, the load of one arrival per unit of time at each operation."""
        self.held: set[str] = set()
        """The nodes where a visit does not hold a server for just its service time, which has to be measured."""
        self.relieved: set[str] = set()
        """The nodes from which cancelled jobs leave, so that the queue can be short though no server is ever idle."""
        for work in topology.network.workloads:
            demands = Demands(topology, work) if work.calls else None
            names = _unbounded(demands) if demands else () if work.is_closed else work.service
            self.relieved.update(map(work.node_of, demands.cancelled if demands else ()))
            for name in (name for name in work.service if name in names):
                station = topology.network.stations[work.node_of(name)]
                if station.can_overload:
                    load = Queue(station, 1.0, exponential(1.0), work.service[name]).load
                    self.units.setdefault(station.name, {})[layout.operation_index[work.name, name]] = load
                    if demands and (work.steps(name) or name in demands.cancelled):
                        self.held.add(station.name)
        for name in self.units if layout.line else ():
            if (
                name in topology.held_up
                or len(topology.skills(name)) > 1
                or not topology.has_known_capacity(name)
            ):
                self.held.add(name)

    def by_skill(self, tallies: Tallies, name: str) -> dict[tuple[int, ...], Estimate]:
        """In a line, the load on each set of teams: the share of their time that is taken, for all that is offered."""
        times, found = ServerTimes(self.topology, self.layout, tallies, name), {}
        for teams, operations in self.topology.skills(name).items():
            columns = (self.layout.operation_index[work.name, one] for work, one in operations)
            table = tallies.operations[:, [column for column in columns if column in self.units[name]]]
            left = np.maximum((table["done"] + table["failed"] + table["refused"]).sum(axis=1), 1.0)
            loads = times.taken(teams) * table["offered"].sum(axis=1) / left
            found[teams] = ratio(loads * tallies.elapsed, tallies.elapsed)
        return found

    def of(self, tallies: Tallies, name: str) -> Estimate:
        if name in self.held and self.layout.line:
            return max(self.by_skill(tallies, name).values(), key=lambda load: load.value or 0.0)
        table = tallies.operations[:, list(self.units[name])]
        if name not in self.held:
            return ratio(table["offered"] @ np.array(list(self.units[name].values())), tallies.elapsed)
        left = np.maximum(table["done"] + table["gave_up"] + table["failed"] + table["refused"], 1.0)
        held = (table["offered"] * (table["stays"] - table["waits"]) / left).sum(axis=1)
        return ratio(held / self.topology.network.stations[name].all_servers, tallies.elapsed)


def _storms_of(topology: Topology, tallies: Tallies) -> Storms:
    """The storms at each open class's stated rate, and at each closed class's rate in a run."""
    seen = tallies.works["offered"].sum(axis=0) / max(float(tallies.elapsed.sum()), 1e-300)
    works = enumerate(topology.network.workloads)
    return Storms(
        topology, {work.name: sum(work.entry_rates().values()) or float(seen[at]) for at, work in works}
    )


def _unbounded(demands: Demands) -> set[str]:
    """The operations at which any number of a class's jobs can gather.

    Jobs that somebody waits for are no more than the users or the servers that wait, and those that are cancelled
    on a timeout do not stay.
    """
    work, stations = demands.work, demands.network.stations
    onward = {name: list(targets) for name, targets in demands.routes.items()}
    starts = [] if work.is_closed else list(demands.entries)
    for caller, step, call in work.every_call():
        if call.cancel and call.timeout < math.inf:
            continue
        if call.is_async or (demands.can_be_abandoned(step, call) and not call.cancel):
            starts.append(call.target)
        elif stations[work.node_of(caller)].is_delay:
            onward[caller].append(call.target)
    return reachable(onward, starts)


class OverloadTests:
    """Each test raises Overloaded. ``sinks`` are left out, and only ``uncertain`` nodes are tested by their load."""

    def __init__(
        self, topology: Topology, layout: Layout, sinks: Collection[str], uncertain: Collection[str]
    ) -> None:
        self.topology, self.layout, self.loads = topology, layout, Loads(topology, layout)
        self.names = [name for name in self.loads.units if name not in sinks]
        self.uncertain = [name for name in self.names if name in uncertain]
        self.users = sum(layout.tokens.values())
        stations = topology.network.stations.values()
        self.servers = np.array([0 if one.is_delay else one.all_servers for one in stations])
        self.in_service = self.servers * [one.batch.most if one.batch else 1 for one in stations]
        self.has_calls, self.has_lines = topology.network.has_calls, layout.line is not None
        self.piles = Piles(topology, layout, sinks)

    def _found(self, names: list[str], tallies: Tallies, close: Sequence[str] = ()) -> Overloaded:
        measured = {
            name: self.loads.of(tallies, name) for name in names if self.has_calls or name in self.loads.held
        }
        loads = {name: max(load or 0.0, 1.0) for name, (load, _) in measured.items()}
        teams = {}
        for name in (name for name in measured if self.topology.network.stations[name].teams):
            skills = self.loads.by_skill(tallies, name)
            teams[name] = max(skills, key=lambda own: skills[own].value or 0.0)
        widths = {name: width for name, (_, width) in measured.items()}
        return Overloaded(names, loads, False, widths, teams, close)

    def _test_pile(self, name: str, tallies: Tallies) -> None:
        """For a delay at which jobs gather, if a node that they wait for has no time or room to spare."""
        for end in self.piles.ends[name]:
            if self.piles.fullness(tallies, end) > _SPENT:
                load, width = self.piles.backing_up(tallies, name)
                if not self.topology.network.stations[end].blocks or load is None:
                    raise Overloaded([end], {end: 1.0})
                raise Overloaded([end], {end: max(load, 1.0)}, widths={end: width})

    def test_loads(self, tallies: Tallies, margin: float) -> None:
        """For the uncertain nodes whose load is at least ``margin`` half-widths above 1."""
        # Early on, the flow behind a filling buffer can exceed its long-run rate; a real overload leaves a long queue.
        queued = tallies.nodes["present"].mean(axis=0) - self.in_service
        over, close = [], []
        for name in self.uncertain:
            if queued[self.layout.node_index[name]] <= 200 * max(margin, name in self.loads.relieved):
                continue
            load, width = self.loads.of(tallies, name)
            # A measured load is near 1 in any queue that is seldom empty.
            is_measured = self.has_lines and name in self.loads.held
            if (load or 0.0) - max(margin, is_measured) * width >= 1:
                over.append(name)
                close += [name] if (load or 0.0) - width < 1 else []
        if over:
            raise self._found(over, tallies, close)

    def test_growth(self, growths: Array, present: Array, tallies: Tallies) -> None:
        """For queues that double as the run doubles: other work starves them, at any load."""
        is_growing = (growths >= 4) & (present > 3000 + self.users + self.in_service)
        for name in (name for name in self.piles.ends if is_growing[self.layout.node_index[name]]):
            self._test_pile(name, tallies)
        if starved := [name for name in self.names if is_growing[self.layout.node_index[name]]]:
            if self.has_lines:
                raise self._found(starved, tallies)
            raise Overloaded(starved, dict.fromkeys(self.loads.held.intersection(starved), 1.0))

    def test_backlogs(self, tallies: Tallies) -> None:
        """For starved queues that have grown alike in every replication.

        A stable queue's length varies between replications by about its mean. Queues that take turns to grow
        show it only together.
        """
        for name in self.piles.ends:
            pile = tallies.nodes[:, self.layout.node_index[name]]
            now, usual = pile["present"], pile["area"].sum() / max(tallies.elapsed.sum(), 1e-300)
            if now.mean() > max(100 + self.users, 1.2 * usual) and now.std() < 0.25 * now.mean():
                self._test_pile(name, tallies)
        doubtful = self.topology.may_starve | self.loads.held
        names = [name for name in self.names if name in doubtful or self.has_calls]
        columns = [self.layout.node_index[name] for name in names]
        nodes = tallies.nodes[:, columns]
        usual = nodes["area"].sum(axis=0) / max(tallies.elapsed.sum(), 1e-300)
        for chosen in [*([index] for index in range(len(names))), list(range(len(names)))] if names else ():
            now = nodes["present"][:, chosen].sum(axis=1)
            least = 100 + self.users + self.in_service[columns][chosen].sum()
            if now.mean() > max(least, 1.4 * usual[chosen].sum()) and now.std() < 0.4 * now.mean():
                raise self._found(
                    [names[at] for at in chosen if usual[at] >= 0.2 * usual[chosen].max()], tallies
                )

    def test_tipping(self, replication: Replication) -> None:
        """For a retry storm in one replication, which the others may never see, and for a queue that runs away."""
        waiting = replication.waiting() if self.has_calls or self.has_lines else None
        if waiting is None or waiting.max() < _LEAST_TIPPED:
            return
        tallies = Tallies(*(np.asarray(one)[None] for one in replication.tallies()))
        if replication.halt == records.RUNAWAY and self.has_lines:
            longest = list(self.layout.node_index)[int(waiting.argmax())]
            if self.topology.network.stations[longest].blocks:
                raise Overloaded([longest], {longest: 1.0})
            if longest in self.loads.held and not any(
                one.breakdowns for one in self.topology.network.stations.values()
            ):
                raise Overloaded([longest], {longest: 1.0})
        if not self.has_calls:
            return
        storms = _storms_of(self.topology, tallies)
        for name in self.names:
            backlog = waiting[self.layout.node_index[name]]
            if backlog >= _LEAST_TIPPED and (tipped := self._tipped(storms, name, backlog, tallies)):
                raise Overloaded(tipped, tipped, has_tipped=True)
            if replication.halt == records.RUNAWAY and backlog == waiting.max():
                raise Overloaded([name], {name: 1.0} if name in self.loads.held else {})

    def _tipped(self, storms: Storms, name: str, backlog: float, tallies: Tallies) -> dict[str, float]:
        """The nodes that keep a backlog at this one from ever clearing, each with its load in the storm."""
        timely = held = 0.0
        for work, operation in self.topology.operations(name):
            demands = storms.demands[work.name]
            rate = storms.rates[work.name] * demands.storm_visits[operation]
            timely += rate * demands.exposed[operation][1].timeout if operation in demands.exposed else 0.0
            row = tallies.operations[0, self.layout.operation_index[work.name, operation]]
            held += rate * (row["stays"] - row["waits"]) / max(row["done"] + row["failed"], 1.0)
        if not timely or backlog < _TIPPED * timely:
            return {}
        below = reachable(self.topology.callees, [name])
        found = {one: storms.load(one) or 0.0 for one in storms.metastable() if one in below}
        load = float(held / self.servers[self.layout.node_index[name]])
        return found or ({name: load} if load >= 1 and name in self.topology.pools else {})
