"""A network laid out as the records of a State."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate, product
from typing import Any

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.calls import BALANCES
from qnet.model.distribution import Distribution, constant, exponential
from qnet.model.fields import DISCIPLINES
from qnet.model.figures import Ask
from qnet.model.network import EXIT, Network, Station, Work, Workload
from qnet.simulation import records
from qnet.simulation.choices import Choices, Row
from qnet.simulation.kernel import families
from qnet.simulation.line_layout import LineLayout
from qnet.simulation.records import NOBODY, State

# A class (None for all), a node or an operation, and a figure that has to be watched for as the simulation runs.
Watch = tuple[str | None, str, Ask]

PROBED = ("probability", "at_least", "service_level", "arrivals", "interarrival_within")
# A histogram begins this many halvings below the shortest mean service time.
_BELOW = 12


def _table(dtype: np.dtype[Any], rows: Sequence[Row]) -> Array:
    """A record array from rows of field values. A field that a row leaves out is zero."""
    table = np.zeros(len(rows), dtype)
    for name in {name for row in rows for name in row}:
        table[name] = [row.get(name, 0) for row in rows]
    return table


def _bin_scale(means: Iterable[float]) -> float:
    """The factor from times to histogram units, for service times with these means.

    It is a power of two, so that whole numbers of slots fall on the edges of bins.
    """
    times = [mean for mean in means if mean] or [1.0]
    return 2.0 ** (_BELOW - math.floor(math.log2(max(min(times), max(times) * 2.0**-20))))


class Layout:
    """Translates a network into the records of a State, and maps names to their indices.

    The nodes are the stations, then their further replicas, then the sources, the transit node, any timers, and
    those of a line.
    ``sinks`` are nodes left out of the simulation: what arrives at them is counted and dropped. ``watches``
    become probes. The layouts of a timeline's periods share their ``choices``.
    """

    def __init__(
        self,
        network: Network,
        sinks: Collection[str] = (),
        watches: Iterable[Watch] = (),
        choices: Choices | None = None,
    ) -> None:
        self.network = network
        self.node_index = {name: index for index, name in enumerate(network.stations)}
        pairs = [(work, name) for work in network.workloads for name in work.service]
        self.operation_index = {(work.name, name): index for index, (work, name) in enumerate(pairs)}
        self.probe_index: dict[Watch, int] = {}
        self.tokens: dict[int, int] = {}
        """How many gaps, users or customers each source starts with."""
        self._choices, is_timeline = choices or Choices(), choices is not None
        self._probes: list[Row] = []
        self._watches: dict[str, list[Watch]] = {}
        homes = {operation: name for name, one in network.stations.items() for operation in one.operations}
        for watch in dict.fromkeys(watches):
            self._watches.setdefault(homes.get(watch[1], watch[1]), []).append(watch)
        means: dict[str, list[float]] = {}
        for work, name in pairs:
            means.setdefault(work.node_of(name), []).append(work.service[name].mean)
        every = [mean for times in means.values() for mean in times]
        # A caller's time is of the size of its callees'.
        callers = {work.node_of(name) for work, name in pairs if work.steps(name)}
        self._bin_scales = {
            name: _bin_scale(every if name in callers else times) for name, times in means.items()
        }
        slotted = network.slotted()
        self._nodes = [
            self._station(one, name in sinks, name in slotted) for name, one in network.stations.items()
        ]
        for first, station in zip(list(self._nodes), network.stations.values(), strict=True):
            first["second"] = len(self._nodes)
            self._nodes += [first | {"rank": rank} for rank in range(1, station.replicas)]
        works = list(enumerate(network.workloads))
        self._operations = [
            self._operation(index, work, name) for index, work in works for name in work.service
        ]
        self._works = [
            self._work(index, work, sinks) | {"bin_scale": _bin_scale(every)} for index, work in works
        ]
        self._steps: list[Row] = []
        self._calls: list[Row] = []
        self._reserve = 1 + max(
            (self._add_calls(work, name) for work, name in pairs if work.calls), default=0
        )
        self._transit = len(self._nodes)
        self._nodes += [{"role": records.TRANSIT}, *([{"role": records.TIMERS}] if self._calls else [])]
        self._nodes += [{"role": records.CALENDAR}] if is_timeline else []
        self.line: LineLayout | None = None
        if network.has_lines or is_timeline:
            self.line = LineLayout(
                network, self._nodes, self._operations, self.operation_index, self._choices
            )
            # One failure can move the jobs of all a crew's servers, and one arrival can be a whole batch.
            crews = (crew["end_server"] - crew["first_server"] for crew in self.line.crews.values())
            sizes = (
                size for work in network.workloads for one in work.streams for size, _ in one.batch_sizes
            )
            self._reserve += max(crews, default=0) + max(sizes, default=0)

    def state(self, with_choices: bool = True) -> State:
        """A blank State. A Replication allocates its jobs, entries and bins."""
        nodes = _table(records.NODE, self._nodes)
        nodes["index"] = nodes["ranked"] = np.arange(len(nodes))
        nodes["due"] = math.inf
        leaves = 1 << (len(nodes) - 1).bit_length()
        clock = {
            **dict.fromkeys(("free", "first_due"), NOBODY),
            "reserve": self._reserve,
            "transit": self._transit,
            "timers": self._transit + 1 if self._calls else NOBODY,
            **({"patience": self.line.patience, "failures": self.line.failures} if self.line else {}),
            "leaves": leaves,
            "operations": len(self._operations),
            "works": len(self._works),
            "probes": len(self._probes),
            "timed": len(self.operation_index),
            "has_atoms": self._has_atoms(),
        }
        line = self.line.rows() if self.line else {}
        return State(
            clock=_table(records.CLOCK, [clock]),
            nodes=nodes,
            operations=_table(records.OPERATION, self._operations),
            steps=_table(records.STEP, self._steps),
            calls=_table(records.CALL, self._calls),
            works=_table(records.WORK, self._works),
            jobs=np.zeros(0, records.JOB),
            heaps=self._heaps(nodes["role"]),
            entries=np.zeros(0, records.ENTRY),
            event_list=np.zeros(2 * leaves, records.EVENT),
            choices=_table(records.CHOICE, self._choices.rows if with_choices else ()),
            bins=np.zeros(0, records.BIN),
            atoms=np.zeros(0, records.ATOM),
            probes=_table(records.PROBE, self._probes),
            trace=np.zeros(0, records.VISIT),
            **{
                name: _table(dtype, line.get(name, ()))
                for name, dtype in list(zip(State._fields, records.RECORDS, strict=True))[
                    len(records.PlainState._fields) :
                ]
            },
        )

    def _heaps(self, roles: Array) -> Array:
        """The heaps, with the tracking of those from which a job can be taken out of turn."""
        heaps = np.zeros(self.line.heaps if self.line else 2 * len(roles), records.HEAP)
        own = heaps["tracks"][: 2 * len(roles)]
        if self.line or any(call["cancel"] for call in self._calls):
            heaps["tracks"] = records.AS_PLACE
            own[np.repeat(roles != records.STATION, 2)] = records.UNTRACKED
        own[::2][roles == records.TIMERS] = records.AS_TIMER
        own[::2][roles == records.PATIENCE] = records.AS_DEADLINE
        return heaps

    def _has_atoms(self) -> bool:
        """Whether a wait or a stay can take one value again and again."""
        is_fixed = any(row["family"] in families.DISCRETE and row["size"] for row in self._operations)
        is_sliced = any(station.quantum or station.batch for station in self.network.stations.values())
        return is_fixed or is_sliced or any(call["timeout"] < math.inf for call in self._calls)

    def columns(self, subject: str, scope: Work) -> list[int]:
        """The operations of a node, or the one of this name, for one class or for all."""
        station = self.network.stations.get(subject)
        names = (station and station.operations) or (subject,)
        works = (work.name for work in self.network.workloads if scope in (None, work.name))
        return [self.operation_index[key] for key in product(works, names) if key in self.operation_index]

    def _station(self, station: Station, is_sink: bool, is_slotted: bool) -> Row:
        stated, rates, first_probe = station.values(), station.service_rates, len(self._probes)
        for watch in self._watches.get(station.name, ()):
            self._probe(watch)
        return {
            **{name: stated.get(name, math.inf) for name in records.SCALAR_FIELDS},
            "patience": station.patience or math.inf,
            "slot": float(is_slotted),
            "order": DISCIPLINES.index(station.discipline),
            "is_sink": is_sink,
            "is_discouraged": station.discouraged,
            "is_elastic": bool(rates) or station.discipline == "PS",
            "station": self.node_index[station.name],
            "replicas": station.replicas,
            "balance": BALANCES.index(station.balance),
            "first_probe": first_probe,
            "end_probe": len(self._probes),
            **self._choices.stretch("joining", ({"value": chance} for chance in station.balking)),
            **self._choices.stretch("speed", ({"value": rate / rates[0]} for rate in rates)),
        }

    def _probe(self, watch: Watch) -> None:
        """Add a probe for a watch, unless its class never makes such a visit or its window has no length."""
        work, name, ask = watch
        columns = self.columns(name, work)
        if columns and not (ask.figure == "arrivals" and ask.arguments[1] == 0):
            self.probe_index[watch] = len(self._probes)
            is_whole = work is None and name in self.node_index
            members = self._choices.stretch(
                "member", ({"target": one} for one in ([] if is_whole else columns))
            )
            self._probes.append(
                {
                    "kind": PROBED.index(ask.figure),
                    "count": ask.arguments[0],
                    "time": ask.arguments[-1],
                    **members,
                }
            )

    def _operation(self, index: int, work: Workload, name: str) -> Row:
        node = work.node_of(name)
        return {
            "node": self.node_index[node],
            "work": index,
            "visits": (work.visits or {}).get(name, 0.0),
            "rank": (work.operation_priorities or {}).get(name, work.priority),
            "bin_scale": self._bin_scales[node],
            "customers": NOBODY,
            **self._choices.time(work.service[name]),
            **self._routes(work, (work.routing or {}).get(name, {})),
            **self._routes(work, (work.overflow or {}).get(name, {}), "overflow"),
        }

    def _routes(self, work: Workload, row: Mapping[str, float], kind: str = "route") -> Row:
        targets = (NOBODY if to == EXIT else self.operation_index[work.name, to] for to in row)
        pairs = zip(accumulate(row.values()), targets, strict=True)
        return self._choices.stretch(kind, ({"up_to": share, "target": target} for share, target in pairs))

    def _add_calls(self, work: Workload, name: str) -> int:
        """Lay out an operation's steps and calls, and return the most attempts that it can send in one instant."""
        operation, most = self._operations[self.operation_index[work.name, name]], 0
        operation["first_step"] = len(self._steps)
        for step in work.steps(name):
            first = len(self._calls)
            for call in step.calls:
                own = {
                    key: value for key, value in call._asdict().items() if key in (records.CALL.names or ())
                }
                own |= {
                    "target": self.operation_index[work.name, call.target],
                    "times": self.network.times(work, call),
                    "backoff": len(self._operations),
                }
                self._calls.append(own)
                self._operations.append({"node": NOBODY, **self._choices.time(call.backoff or constant(0.0))})
                most += math.ceil(own["times"])
            need = NOBODY if step.need is None else step.need
            self._steps.append(
                {
                    "first_call": first,
                    "end_call": len(self._calls),
                    "is_parallel": step.is_parallel,
                    "need": need,
                }
            )
        operation["end_step"] = len(self._steps)
        return most

    def _work(self, index: int, work: Workload, sinks: Collection[str]) -> Row:
        """The record of one class. Also adds the sources of its jobs."""
        first, users = self.operation_index[work.name, next(iter(work.service))], NOBODY
        if work.population is not None and work.node_of(work.start) not in sinks:
            users = self._source(
                index, records.USERS, work.start, work.think_time or constant(0.0), work.population
            )
        finite: dict[str, list[Distribution]] = {}
        for stream in work.streams:
            if self.network.stations[work.node_of(stream.node)].population < math.inf:
                finite.setdefault(stream.node, []).append(stream.gap)
            else:
                self._source(index, records.STREAM, stream.node, stream.gap, 1)
                shares = accumulate(chance for _, chance in stream.batch_sizes)
                sizes = zip(shares, stream.batch_sizes, strict=True)
                rows = ({"up_to": share, "value": size} for share, (size, _) in sizes)
                self._operations[-1] |= self._choices.stretch("size", rows)
        for name, gaps in finite.items():
            idle = gaps[0] if len(gaps) == 1 else exponential(1 / sum(gap.rate for gap in gaps))
            source = self._source(
                index, records.CUSTOMERS, name, idle, int(self.network.stations[name].population)
            )
            self._operations[self.operation_index[work.name, name]]["customers"] = source
        rounds = max((work.visits or {}).values(), default=0.0)
        return {
            "first_operation": first,
            "end_operation": first + len(work.service),
            "users": users,
            "circles": users != NOBODY and self.network.circles(work),
            "rounds": rounds,
        }

    def _source(self, work: int, role: int, entry: str, time: Distribution, tokens: int) -> int:
        """Add a source node, with an operation for its times and first route, and return the node's index."""
        index, workload = len(self._nodes), self.network.workloads[work]
        routes = self._routes(workload, {entry: 1.0} if workload.routing is not None else {})
        self._nodes.append({"role": role, "operation": len(self._operations)})
        self._operations.append(
            {"node": index, "work": work, "customers": NOBODY, **self._choices.time(time), **routes}
        )
        self.tokens[index] = tokens
        return index
