"""A network laid out as the records of a State."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.shapes import Lognormal, Pareto, Uniform, Weibull
from qnet.model.distribution import Distribution, constant, exponential
from qnet.model.fields import DISCIPLINES
from qnet.model.figures import Ask
from qnet.model.network import EXIT, Network, Station, Workload
from qnet.simulation import records
from qnet.simulation.records import NOBODY, State

# A class (None for all), a node, and a figure that has to be watched for as the simulation runs.
Watch = tuple[str | None, str, Ask]
Row = dict[str, Any]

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
    times = list(means)
    return 2.0 ** (_BELOW - math.floor(math.log2(max(min(times), max(times) * 2.0**-20))))


class Layout:
    """Translates a network into the records of a State, and maps names to their indices.

    The nodes are the stations, then the sources, then the transit node. ``sinks`` are nodes left out of the
    simulation: what arrives at them is counted and dropped. ``watches`` become probes.
    """

    def __init__(self, network: Network, sinks: Collection[str] = (), watches: Iterable[Watch] = ()) -> None:
        self.network = network
        self.node_index = {name: index for index, name in enumerate(network.stations)}
        pairs = [(work.name, name) for work in network.workloads for name in work.service]
        self.operation_index = {pair: index for index, pair in enumerate(pairs)}
        self.probe_index: dict[Watch, int] = {}
        self.tokens: dict[int, int] = {}
        """How many gaps, users or customers each source starts with."""
        self._choices: list[Row] = []
        self._branches: dict[tuple[tuple[float, ...], tuple[float, ...]], tuple[int, int]] = {}
        self._probes: list[Row] = []
        self._watches: dict[str, list[Watch]] = {}
        for watch in dict.fromkeys(watches):
            self._watches.setdefault(watch[1], []).append(watch)
        means: dict[str, list[float]] = {}
        for work in network.workloads:
            for name, service in work.service.items():
                means.setdefault(name, []).append(service.mean)
        self._bin_scales = {name: _bin_scale(times) for name, times in means.items()}
        slotted = network.slotted()
        self._nodes = [
            self._station(one, name in sinks, name in slotted) for name, one in network.stations.items()
        ]
        works = list(enumerate(network.workloads))
        self._operations = [
            self._operation(index, work, name) for index, work in works for name in work.service
        ]
        whole = _bin_scale(mean for times in means.values() for mean in times)
        self._works = [self._work(index, work, sinks) | {"bin_scale": whole} for index, work in works]
        self._nodes.append({"role": records.TRANSIT})

    def state(self) -> State:
        """A blank State. A Replication allocates its jobs, heap entries and histogram bins."""
        nodes = _table(records.NODE, self._nodes)
        nodes["index"], nodes["due"] = np.arange(len(nodes)), math.inf
        clock = _table(records.CLOCK, [{"transit": len(nodes) - 1, "free": NOBODY}])
        return State(
            clock=clock,
            nodes=nodes,
            operations=_table(records.OPERATION, self._operations),
            works=_table(records.WORK, self._works),
            jobs=np.zeros(0, records.JOB),
            heaps=np.zeros(2 * len(nodes), records.HEAP),
            entries=np.zeros(0, records.ENTRY),
            event_list=np.zeros(2 << (len(nodes) - 1).bit_length(), records.EVENT),
            choices=_table(records.CHOICE, self._choices),
            bins=np.zeros(0, records.BIN),
            probes=_table(records.PROBE, self._probes),
            trace=np.zeros(0, records.VISIT),
        )

    def _stretch(self, name: str, rows: Iterable[Row]) -> Row:
        """Append rows to the choices, and return the fields ``first_<name>`` and ``end_<name>`` that bound them."""
        first = len(self._choices)
        self._choices.extend(rows)
        return {f"first_{name}": first, f"end_{name}": len(self._choices)}

    def _station(self, station: Station, is_sink: bool, is_slotted: bool) -> Row:
        stated, rates, first_probe = station.values(), station.service_rates, len(self._probes)
        for watch in self._watches.get(station.name, ()):
            self._probe(watch)
        return {
            **{name: stated.get(name, math.inf) for name in records.SCALAR_FIELDS},
            "slot": float(is_slotted),
            "order": DISCIPLINES.index(station.discipline),
            "is_sink": is_sink,
            "is_discouraged": station.discouraged,
            "is_elastic": bool(rates) or station.discipline == "PS",
            "first_probe": first_probe,
            "end_probe": len(self._probes),
            **self._stretch("joining", ({"value": chance} for chance in station.balking)),
            **self._stretch("speed", ({"value": rate / rates[0]} for rate in rates)),
        }

    def _probe(self, watch: Watch) -> None:
        """Add a probe for a watch, unless its class never visits the node or its window has no length."""
        work, name, ask = watch
        operation = NOBODY if work is None else self.operation_index.get((work, name))
        if operation is not None and not (ask.figure == "arrivals" and ask.arguments[1] == 0):
            self.probe_index[watch] = len(self._probes)
            kind = PROBED.index(ask.figure)
            self._probes.append(
                {"kind": kind, "operation": operation, "count": ask.arguments[0], "time": ask.arguments[-1]}
            )

    def _operation(self, index: int, work: Workload, name: str) -> Row:
        return {
            "node": self.node_index[name],
            "work": index,
            "visits": (work.visits or {}).get(name, 0.0),
            "rank": work.priority,
            "bin_scale": self._bin_scales[name],
            "customers": NOBODY,
            **self._time(work.service[name]),
            **self._routes(work, (work.routing or {}).get(name, {})),
        }

    def _routes(self, work: Workload, row: Mapping[str, float]) -> Row:
        targets = (NOBODY if to == EXIT else self.operation_index[work.name, to] for to in row)
        pairs = zip(accumulate(row.values()), targets, strict=True)
        return self._stretch("route", ({"up_to": share, "target": target} for share, target in pairs))

    def _time(self, time: Distribution) -> Row:
        """An operation's fields for drawing from a distribution. Equal tables of branches are shared."""
        family, size, shape = _parameters(time)
        first = end = 0
        if family in (records.BRANCHES, records.SAMPLES):
            key = (time.points, time.weights)
            if key not in self._branches:
                pairs = zip(accumulate(time.weights), time.points, strict=True)
                stretch = self._stretch("branch", ({"up_to": share, "value": x} for share, x in pairs))
                self._branches[key] = stretch["first_branch"], stretch["end_branch"]
            first, end = self._branches[key]
        return {"family": family, "size": size, "shape": shape, "first_branch": first, "end_branch": end}

    def _work(self, index: int, work: Workload, sinks: Collection[str]) -> Row:
        """The record of one class. Also adds the sources of its jobs."""
        first, users = self.operation_index[work.name, next(iter(work.service))], NOBODY
        if work.population is not None and work.start not in sinks:
            users = self._source(
                index, records.USERS, work.start, work.think_time or constant(0.0), work.population
            )
        finite: dict[str, list[Distribution]] = {}
        for stream in work.streams:
            if self.network.stations[stream.node].population < math.inf:
                finite.setdefault(stream.node, []).append(stream.gap)
            else:
                self._source(index, records.STREAM, stream.node, stream.gap, 1)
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
            "rounds": rounds,
        }

    def _source(self, work: int, role: int, entry: str, time: Distribution, tokens: int) -> int:
        """Add a source node, with an operation for its times and first route, and return the node's index."""
        index, workload = len(self._nodes), self.network.workloads[work]
        routes = self._routes(workload, {entry: 1.0} if workload.routing is not None else {})
        self._nodes.append({"role": role, "operation": len(self._operations)})
        self._operations.append(
            {"node": index, "work": work, "customers": NOBODY, **self._time(time), **routes}
        )
        self.tokens[index] = tokens
        return index


def _parameters(time: Distribution) -> tuple[int, float, float]:
    """The family, and the size and shape that ``sampling.draw`` takes."""
    mean, scv = time.mean, time.scv
    match time.family:
        case "erlang" | "gamma":
            return records.GAMMA, mean * scv, 1 / scv
        case "lognormal":
            return records.LOGNORMAL, mean / math.sqrt(1 + scv), Lognormal(time).sigma
        case "weibull":
            weibull = Weibull(time)
            return records.WEIBULL, mean * weibull.size, 1 / weibull.k
        case "pareto":
            pareto = Pareto(time)
            return records.PARETO, mean * pareto.least, 1 / pareto.alpha
        case "uniform":
            return records.UNIFORM, mean, Uniform(time).half
        case "geometric":
            return records.GEOMETRIC, 1.0, -1 / math.log1p(-1 / mean) if mean > 1 else 0.0
    plain = {
        "exponential": records.EXPONENTIAL,
        "constant": records.CONSTANT,
        "empirical": records.SAMPLES,
        "hyperexponential": records.BRANCHES,
    }
    return plain[time.family], mean, 0.0
