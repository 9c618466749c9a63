"""A queueing network: stations, and the work that flows through them."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property, lru_cache
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

from qnet.model.calls import Balance, Call, CallStep
from qnet.model.distribution import Distribution
from qnet.model.fields import STATION_FIELDS, Discipline, WhenFull
from qnet.model.graphs import reachable
from qnet.model.servers import Batching, Breakdowns, Team, staff_for

EXIT = "exit"
RESERVED = (EXIT, "system", "all")

# A class by name; None stands for the only one, or for all together.
Work = str | None
FieldValue = float | str | tuple[float, ...] | Distribution | Batching | Breakdowns | tuple[Team, ...]
Routing = Mapping[str, Mapping[str, float]]


class Station(NamedTuple):
    """A node. ``servers``, ``capacity`` and ``population`` are whole numbers or infinity, for each replica."""

    name: str
    kendall: str = "M/M/1"
    servers: float = 1
    capacity: float = math.inf
    population: float = math.inf
    discipline: Discipline = "FCFS"
    service_rates: tuple[float, ...] = ()
    balking: tuple[float, ...] = ()
    discouraged: bool = False
    patience: float | None = None
    """The mean time after which a waiting job gives up."""
    patience_shape: Distribution | None = None
    """The distribution of that time, unless it is exponential."""
    quantum: float | None = None
    replicas: int = 1
    balance: Balance = "random"
    operations: tuple[str, ...] = ()
    """The full names of its operations, such as ``db.read``, if it states any."""
    teams: tuple[Team, ...] = ()
    """Its servers, where they differ. ``servers`` is then their total."""
    when_full: WhenFull = "lose"
    batch: Batching | None = None
    breakdowns: Breakdowns | None = None
    shrinkage: float | None = None
    stated_arrivals: str | None = None
    """The first Kendall letter, where the model states one."""
    description: str = ""
    further: tuple[tuple[str, FieldValue], ...] = ()
    """The names and values of the stated fields that have no attribute above."""

    def values(self) -> dict[str, FieldValue]:
        """Each field that has a value, by its name in a model file."""
        own = {name: getattr(self, name, None) for name in STATION_FIELDS}
        own |= {"balking": "discouraged"} if self.discouraged else {}
        own |= {"replicas": None, "balance": None} if self.replicas == 1 else {}
        own |= {
            "patience": self.patience_shape or self.patience,
            "when_full": "block" if self.blocks else None,
        }
        stated = {name: value for name, value in own.items() if value not in (None, (), math.inf)}
        return stated | dict(self.further)

    @property
    def features(self) -> frozenset[str]:
        """The names of the fields that make this more than servers with a discipline.

        A method applies only if it covers every one of them.
        """
        values = _optional_values(self)
        return _NO_FEATURES if values == _DEFAULTS else _features(values)

    @property
    def all_servers(self) -> float:
        return self.servers * self.replicas

    @property
    def staff(self) -> float | None:
        return staff_for(self.all_servers, self.shrinkage)

    @property
    def blocks(self) -> bool:
        """Whether jobs from other nodes wait there for room here."""
        return self.when_full == "block"

    @property
    def may_wait_beside_idle(self) -> bool:
        """Whether a job can have to wait though there are no more jobs than servers."""
        return bool(self.batch or self.breakdowns or any(team.serves for team in self.teams))

    @property
    def is_delay(self) -> bool:
        return self.servers == math.inf

    @property
    def loses_jobs(self) -> bool:
        """Whether an arrival can be refused, balk or give up."""
        return (
            self.capacity < self.population
            or self.discouraged
            or self.patience is not None
            or any(chance < 1 for chance in self.balking)
        )

    @property
    def can_overload(self) -> bool:
        """Whether enough open work makes its queue grow without end."""
        is_bounded = self.capacity < math.inf or self.population < math.inf or 0 in self.balking
        return not (is_bounded or self.is_delay or self.discouraged or self.patience is not None)

    @property
    def slows_down(self) -> bool:
        """Whether more jobs can make it slower."""
        return any(later < earlier for earlier, later in pairwise(self.service_rates))

    @property
    def is_plain(self) -> bool:
        """Whether every arrival stays, and arrivals and service take no notice of the queue."""
        return self.features <= PLAIN


# The features of a station that is still plain.
PLAIN = frozenset({"quantum", "replicas", "balance", "operations"})
# The features of production lines, wards and contact centres: of a station, a workload or a stream.
LINE_FEATURES = frozenset(
    {"when_full", "overflow", "patience_shape", "batch", "breakdowns", "teams", "batch_sizes"}
)
# Any other attribute of a Station is a feature unless it has its default, so a new one cannot be overlooked.
_ALWAYS_STATED = ("name", "kendall", "servers", "discipline", "shrinkage", "stated_arrivals", "description")
_OPTIONAL = [name for name in Station._fields if name not in _ALWAYS_STATED]
_optional_values = itemgetter(*map(Station._fields.index, _OPTIONAL))
_DEFAULTS = _optional_values(Station(""))
_NO_FEATURES = frozenset[str]()


@lru_cache(maxsize=1024)
def _features(values: tuple[Any, ...]) -> frozenset[str]:
    stated = dict(zip(_OPTIONAL, values, strict=True))
    further, is_discouraged = stated.pop("further"), stated.pop("discouraged")
    can_balk = min(stated.pop("balking"), default=1) < 1 or is_discouraged
    names = {name for name, value in stated.items() if value != Station._field_defaults[name]}
    names -= set() if "replicas" in names else {"balance"}
    return frozenset(names.union(dict(further), ["balking"] if can_balk else []))


def _stated(record: Any) -> set[str]:
    """The attributes of a named tuple that differ from their defaults."""
    return {name for name, default in record._field_defaults.items() if getattr(record, name) != default}


class Stream(NamedTuple):
    """A renewal stream of outside arrivals. At a finite population, ``gap`` is one customer's idle time.

    ``rate`` always counts jobs. Where they come in batches, ``gap`` is the time from one batch to the next.
    """

    node: str
    rate: float
    gap: Distribution
    batch_sizes: tuple[tuple[int, float], ...] = ()
    """Each size of a batch, in rising order, with its chance. It is empty where jobs come one by one."""

    @property
    def mean_batch(self) -> float:
        return math.fsum(size * chance for size, chance in self.batch_sizes) or 1.0


class Workload(NamedTuple):
    """One class of work: open with ``streams``, or closed with a ``population``.

    It has ``routing`` or ``visits``. Both ``visits`` and ``service`` hold just the operations that it reaches,
    by routes, overflow or calls, in file order. Each of those has a routing row that sums to 1, with ``EXIT`` ending
    a request or answering a call. A node that states no operations is its own only one; the others have names
    such as ``db.read``, also in ``streams`` and ``start``.

    With ``service_rates`` the service time is that of a job alone at the station. An operation with calls
    may have a constant service time of 0.
    """

    name: str | None
    service: Mapping[str, Distribution]
    streams: tuple[Stream, ...] = ()
    routing: Routing | None = None
    visits: Mapping[str, float] | None = None
    population: int | None = None
    think_time: Distribution | None = None
    start: str = ""
    priority: float = math.inf
    operation_nodes: Mapping[str, str] | None = None
    """The node of each operation that is not a node itself."""
    operation_priorities: Mapping[str, float] | None = None
    """The priorities that take the place of the class's own."""
    calls: Mapping[str, tuple[CallStep, ...]] | None = None
    """The steps of each operation that makes calls. A workload with these has routing."""
    overflow: Routing | None = None
    """By operation, where jobs go that are refused, balk or give up. ``EXIT`` stands for those that are lost."""

    def node_of(self, operation: str) -> str:
        return self.operation_nodes.get(operation, operation) if self.operation_nodes else operation

    @property
    def nodes(self) -> Collection[str]:
        """The nodes that it reaches, in file order."""
        return dict.fromkeys(map(self.node_of, self.service)) if self.operation_nodes else self.service

    def steps(self, operation: str) -> tuple[CallStep, ...]:
        return self.calls.get(operation, ()) if self.calls else ()

    def every_call(self) -> Iterator[tuple[str, CallStep, Call]]:
        """Each call, with the operation that makes it and its step, in file order."""
        for operation, steps in (self.calls or {}).items():
            yield from ((operation, step, call) for step in steps for call in step.calls)

    @property
    def is_closed(self) -> bool:
        return self.population is not None

    def scaled(self, factor: float) -> Workload:
        """The same work at a multiple of its arrival rates, or of its users, of whom one at least remains."""
        if self.population is not None:
            return self._replace(population=max(1, round(self.population * factor)))
        streams = (
            one._replace(rate=one.rate * factor, gap=one.gap.with_mean(one.gap.mean / factor))
            for one in self.streams
        )
        return self._replace(streams=tuple(streams))

    @property
    def most_scaled(self) -> float:
        """The greatest factor for ``scaled``: a slotted stream brings at most one job in each slot."""
        return min((one.gap.mean for one in self.streams if one.gap.family == "geometric"), default=math.inf)

    def entry_rates(self) -> dict[str, float]:
        """The rate of outside arrivals at each operation that has some."""
        rates: dict[str, float] = {}
        for stream in self.streams:
            rates[stream.node] = rates.get(stream.node, 0.0) + stream.rate
        return rates

    @property
    def features(self) -> set[str]:
        """The optional parts that this work and its streams use, and the families of its times."""
        times = [*self.service.values(), *(stream.gap for stream in self.streams)]
        times += [self.think_time] if self.think_time else []
        return _stated(self).union(*map(_stated, self.streams), {time.family for time in times})

    def links(self) -> dict[str, list[str]]:
        """Which node feeds which. With ``visits`` each feeds the next. Repeat visits close a loop, as users do.

        A caller feeds its callee, and is fed by it in turn if it waits for the reply.
        """
        links = self.moves()
        for operation, row in (self.overflow or {}).items():
            links[operation] += [to for to in row if to != EXIT]
        if not (self.calls or self.operation_nodes):
            return links
        for caller, _, call in self.every_call():
            links[caller].append(call.target)
            for operation in () if call.is_async else reachable(self.routing or {}, [call.target]) - {EXIT}:
                links[operation].append(caller)
        merged: dict[str, dict[str, None]] = {node: {} for node in self.nodes}
        for operation, targets in links.items():
            merged[self.node_of(operation)] |= dict.fromkeys(map(self.node_of, targets))
        return {node: list(targets) for node, targets in merged.items()}

    def moves(self) -> dict[str, list[str]]:
        """For each operation, those at which a job or its user can arrive next once it is served."""
        if self.routing is not None:
            if self.is_closed:
                # The exit of a job that is called is a reply, and does not begin the user's next request.
                ways = {
                    node: [to for to in (*row, *(self.overflow or {}).get(node, ())) if to != EXIT]
                    for node, row in self.routing.items()
                }
                own = reachable(ways, [self.start]) if self.calls else self.routing
                return {
                    node: [self.start if to == EXIT else to for to in row if to != EXIT or node in own]
                    for node, row in self.routing.items()
                }
            return {node: [to for to in row if to != EXIT] for node, row in self.routing.items()}
        order = list(self.service)
        links = {node: order[index + 1 : index + 2] for index, node in enumerate(order)}
        for index, node in enumerate(order[1:-1]):
            # A job may skip a node with a fraction of a visit, and so overtake those that stop there.
            if (self.visits or {})[node] < 1:
                links[order[index]].append(order[index + 2])
        repeated = (node for node, count in (self.visits or {}).items() if count > 1 or self.is_closed)
        if again := next(repeated, None):
            links[order[-1]].append(again)
        return links


class _NetworkParts(NamedTuple):
    stations: Mapping[str, Station]
    workloads: tuple[Workload, ...]


class Network(_NetworkParts):
    """Stations and their work. It keeps what it has found out about its stations, so they must never change."""

    @cached_property
    def featured(self) -> dict[str, Station]:
        """The stations that are more than servers with a discipline."""
        return {name: station for name, station in self.stations.items() if station.features}

    @property
    def has_classes(self) -> bool:
        return self.workloads[0].name is not None

    @property
    def has_calls(self) -> bool:
        return any(work.calls for work in self.workloads)

    @property
    def has_services(self) -> bool:
        """Whether it has calls, operations or replicas."""
        return self.has_calls or any(one.operations or one.replicas > 1 for one in self.featured.values())

    @property
    def has_lines(self) -> bool:
        """Whether it uses any of ``LINE_FEATURES``."""
        return any(
            work.overflow or any(one.batch_sizes for one in work.streams) for work in self.workloads
        ) or any(not LINE_FEATURES.isdisjoint(one.features) for one in self.featured.values())

    @property
    def has_line_figures(self) -> bool:
        """Whether its nodes report the figures of a line, as they also do for a shrinkage alone."""
        return self.has_lines or any(one.shrinkage is not None for one in self.stations.values())

    def circles(self, work: Workload) -> bool:
        """Whether a class's users go straight from one request to the next, among nodes that block."""
        return (
            work.is_closed and not work.think_time and any(self.stations[name].blocks for name in work.nodes)
        )

    def held_up(self) -> dict[str, list[str]]:
        """For each node whose finished jobs can be blocked, the nodes at which they wait for room."""
        found: dict[str, dict[str, None]] = {}
        blocking = {name for name, station in self.featured.items() if station.blocks}
        for work in self.workloads if blocking else ():
            # A user who thinks has left the last node, and comes back as an outside arrival.
            moves = (work._replace(population=None) if work.think_time else work).moves()
            for operation, targets in moves.items():
                here = work.node_of(operation)
                for there in blocking.intersection(map(work.node_of, targets)):
                    # A job that comes straight back keeps its own place.
                    if there != here or self.stations[here].replicas > 1:
                        found.setdefault(here, {})[there] = None
        order = {name: index for index, name in enumerate(self.stations)} if found else {}
        return {name: sorted(targets, key=order.__getitem__) for name, targets in found.items()}

    def times(self, work: Workload, call: Call) -> float:
        """How often a call is made in its step, on average and without its retries."""
        return self.stations[work.node_of(call.target)].replicas if call.is_to_all else call.times

    def features(self) -> dict[str, str]:
        """All that the network uses, each with the first node that uses it: fields, disciplines and families."""
        found: dict[str, str] = {}
        featured = self.featured
        for name, station in self.stations.items():
            if name in featured:
                found |= {feature: name for feature in station.features if feature not in found}
            found.setdefault(station.discipline, name)
        for workload in self.workloads:
            for feature in workload.features:
                found.setdefault(feature, workload.node_of(next(iter(workload.calls or workload.service))))
        return found

    def links(self) -> dict[str, list[str]]:
        """Which node feeds which, over all classes. A node that blocks another acts back on it."""
        first = self.workloads[0].links()
        links = {name: first.get(name, []) for name in self.stations}
        for workload in self.workloads[1:]:
            for node, targets in workload.links().items():
                links[node] = list(dict.fromkeys(links[node] + targets)) if links[node] else targets
        for node, targets in self.held_up().items():
            for target in targets:
                links[target] = list(dict.fromkeys([*links[target], node]))
        return links

    def scaled(self, factor: float, names: Collection[Work]) -> Network:
        """The network with these classes' arrival rates, or numbers of users, multiplied."""
        works = (work.scaled(factor) if work.name in names else work for work in self.workloads)
        return self._replace(workloads=tuple(works))

    def slotted(self) -> set[str]:
        """The nodes that run in whole slots: every time at them and upstream of them is geometric."""
        timed = [(node, time) for work in self.workloads for node, time in work.service.items()]
        candidates = {node for node, time in timed if time.family == "geometric"}
        if not candidates or any(work.calls or work.operation_nodes for work in self.workloads):
            return set()
        timed += [(stream.node, stream.gap) for work in self.workloads for stream in work.streams]
        timed += [(work.start, work.think_time) for work in self.workloads if work.think_time]
        unslotted = [node for node, time in timed if time.family != "geometric"]
        unslotted += [node for node in candidates if self.stations[node].service_rates]
        unslotted += [node for node in candidates if self.stations[node].discipline == "PS"]
        unslotted += [node for node in candidates if self.stations[node].features & LINE_FEATURES]
        unslotted += [node for work in self.workloads for node in work.overflow or ()]
        return candidates - reachable(self.links(), unslotted)
