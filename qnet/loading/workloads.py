"""The work of a model or of one class, to a Workload."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Container, Mapping
from typing import TypeVar

from qnet.loading.arrivals import read_arrivals
from qnet.loading.call_checks import check_calls
from qnet.loading.distributions import ShapeHint, is_zero, read_duration
from qnet.loading.operations import Operations
from qnet.loading.reach import reached_rows
from qnet.loading.reader import Reader, Skip
from qnet.loading.routing import read_routing
from qnet.loading.schema import ClassSpec, Duration, WorkSpec
from qnet.loading.tree import Path
from qnet.model.distribution import Distribution, constant
from qnet.model.network import Routing, Stream, Workload
from qnet.model.text import quoted

_NO_CLASS = ClassSpec()

Value = TypeVar("Value")


class WorkReader:
    """Reads each part of one workload even if another fails, so that every fault is reported.

    ``kept`` holds the operations that other periods of a timeline reach, with their visits there.
    """

    def __init__(
        self,
        reader: Reader,
        operations: Operations,
        name: str | None,
        spec: WorkSpec,
        kept: Mapping[str, float],
    ) -> None:
        self.kept = kept
        self.reader, self.operations, self.name, self.spec = reader, operations, name, spec
        self.nodes = operations.targets
        self.own = spec if isinstance(spec, ClassSpec) else _NO_CLASS
        self.path: Path = () if name is None else ("classes", name)
        self.failed = False
        self.streams: tuple[Stream, ...] = ()
        self.population: int | None = None
        self.think_time: Distribution | None = None
        self.priority = math.inf
        self.routing: Routing | None = None
        self.visits: dict[str, float] = {}
        self.service: dict[str, Distribution | None] = {}
        """The class's own times, by target or by a node with operations. None stands for 0."""
        self.demand: dict[str, Distribution] = {}

    def workload(self, shared_routing: Routing | None, shared_failed: bool) -> Workload:
        self.routing = shared_routing
        self.failed = shared_failed and self.spec.routing is None
        for read in (self.read_overrides, self.read_routing, self.read_users, self.read_arrivals):
            try:
                read()
            except Skip:
                self.failed = True
        if self.failed or self.reader.is_damaged(self.path):
            raise Skip
        start = self.spec.start or self.first_visited()
        routing, visits = (self.routes(start), None) if self.is_routed else (None, self.visit_counts())
        operations = self.operations
        is_sound = not operations.has_bad_calls and (
            not routing or check_calls(self.reader, operations, routing, self.name)
        )
        service = {}
        for name in routing or visits or ():
            try:
                service[name] = self.service_at(
                    name, (visits[name] or self.kept[name] or 1.0) if visits else 1.0
                )
            except Skip:
                continue
        if len(service) < len(routing or visits or ()) or operations.failed or not is_sound:
            raise Skip
        calls = {name: stated.steps for name, stated in operations.calls.items() if stated.steps}
        return Workload(
            self.name,
            service,
            self.streams,
            routing,
            visits,
            self.population,
            self.think_time,
            start,
            self.priority,
            _among(self.nodes.owners, service),
            _among(operations.priorities, service),
            _among(calls, service),
            _among(operations.overflow, service),
        )

    @property
    def is_routed(self) -> bool:
        return self.operations.is_routed or self.routing is not None or isinstance(self.spec.arrivals, dict)

    def read_overrides(self) -> None:
        own = self.own
        for key, table in (
            ("visits", own.visits),
            ("service_time", own.service_time),
            ("demand", own.demand),
        ):
            for name, spec in (table or {}).items():
                try:
                    self.read_override(key, name, spec, (*self.path, key, name))
                except Skip:
                    self.failed = True
        if own.priority is not None:
            self.priority = self.reader.count(own.priority, (*self.path, "priority"))

    def read_override(self, key: str, name: str, spec: Duration, path: Path) -> None:
        if key != "service_time" and self.operations.is_routed:
            raise self.reader.complain(path, _beside_calls(key), at_key=True)
        members = self.nodes.operations.get(name)
        if members is None:
            self.nodes.check(self.reader, name, path)
        elif self.operations.inheriting.isdisjoint(members):
            message = f"this has no effect, as every operation of {quoted(name)} has its own time"
            self.reader.warn(path, f"{message}; name one, as in {quoted(members[0])}")
        node = self.operations.nodes[name] if members else self.nodes[name]
        if key == "visits":
            self.visits[name] = self.reader.positive(str(spec), path, "number", or_zero=True)
        elif key == "demand" and isinstance(spec, str) and self.reader.value(spec, path, "time") == 0:
            self.visits[name] = 0.0
        elif node is None:
            raise Skip
        elif node.station.service_rates:
            raise self.reader.complain(
                path, f"{quoted(name)} has service_rates for all classes; remove this", True
            )
        elif key == "demand" and name in self.service:
            raise self.reader.complain(path, "service_time and demand each give the service; keep one", True)
        elif key == "demand":
            self.demand[name] = read_duration(self.reader, spec, path, node.shape)
        elif (members or name in self.operations.calls or name in self.operations.unread) and is_zero(
            self.reader, spec, path
        ):
            self.service[name] = None
        else:
            self.service[name] = read_duration(self.reader, spec, path, node.shape)

    def read_routing(self) -> None:
        if self.name is not None and self.spec.routing is not None:
            self.routing = read_routing(self.reader, self.spec.routing, (*self.path, "routing"), self.nodes)

    def read_users(self) -> None:
        spec, reader, path = self.spec, self.reader, self.path
        if spec.population is None:
            for key in ("think_time", "start"):
                if getattr(spec, key) is not None and spec.arrivals is not None:
                    raise reader.complain((*path, key), f"{key} goes with a population; remove it", True)
            if spec.arrivals is None:
                raise reader.missing(
                    path or ("nodes",), "there is no work; add arrivals, or a population of users"
                )
            return
        if spec.arrivals is not None:
            message = "work is open, with arrivals, or closed, with a population; keep one, or use classes"
            raise reader.complain((*path, "population"), message, at_key=True)
        with contextlib.suppress(Skip):
            least = 0 if reader.in_period else 1
            self.population = int(reader.count(spec.population, (*path, "population"), least))
        think, at = spec.think_time, (*path, "think_time")
        if think is not None and not (isinstance(think, str) and is_zero(reader, think, at)):
            self.think_time = read_duration(reader, think, at, ShapeHint(None))
        if spec.start is not None:
            self.nodes.check(reader, spec.start, (*path, "start"), at_key=False)
        else:
            self.check_entry((*path, "population"), "add start: {}")
        if self.population is None:
            raise Skip

    def read_arrivals(self) -> None:
        if self.spec.arrivals is None:
            return
        path, first = (*self.path, "arrivals"), self.first_visited()
        self.streams = read_arrivals(self.reader, self.spec.arrivals, path, self.nodes, first)
        if isinstance(self.spec.arrivals, dict):
            return
        self.check_entry(path, "write arrivals: {{{}: RATE}}")
        if self.routing is not None and not self.operations.is_routed:
            message = f"with routing, say where jobs enter; write arrivals: {{{first}: RATE}}"
            raise self.reader.complain(path, message, at_key=True)

    def check_entry(self, path: Path, remedy: str) -> None:
        """Check that work that names no node can enter at the first. ``remedy`` has a place for an operation."""
        if (first := self.first_visited()) in self.nodes.owners:
            cause = (
                f"work enters at the first node, {quoted(self.nodes.node_of(first))}, which has operations"
            )
            raise self.reader.complain(path, f"{cause}; {remedy.format(first)}", at_key=True)

    def stated_visits(self, name: str) -> float | None:
        node = self.nodes[name]
        return self.visits.get(name, node.visits if node else None)

    def first_visited(self) -> str:
        otherwise = next(iter(self.nodes), "") if self.operations.is_routed else ""
        visited = (name for name in self.nodes if self.stated_visits(name) != 0)
        if self.kept and not self.is_routed:
            visited = (name for name in self.nodes if name in self.kept)
        return next(visited, otherwise)

    def visit_counts(self) -> dict[str, float]:
        counts = {name: self.stated_visits(name) for name in self.nodes}
        visits = {
            name: 1.0 if count is None else count
            for name, count in counts.items()
            if count != 0 or name in self.kept
        }
        if not any(visits.values()):
            raise self.reader.complain(
                self.path or ("nodes",), "every node has 0 visits; give one some", True
            )
        return visits

    def routes(self, start: str) -> Routing:
        starts = [stream.node for stream in self.streams] or [start]
        path = (*self.path, "routing") if self.spec.routing is not None else ("routing",)
        rows = reached_rows(
            self.reader, self.routing or {}, path, self.operations, starts, not self.streams, self.kept
        )
        for name, node in self.nodes.items():
            visits = self.stated_visits(name)
            if name in self.demand or name in self.visits:
                key, at = "demand" if name in self.demand else "visits", self.path
            elif node and (visits is not None or (node.is_demand and name not in self.service)):
                key, at = "demand" if visits is None else "visits", ()
            else:
                continue
            if self.operations.is_routed and (name in rows or visits != 0):
                self.reader.complain(("nodes", self.nodes.node_of(name), key), _beside_calls(key), True)
            elif name in rows or (visits != 0 and self.name is None):
                remedy = "keep either the routing or the visits and demands"
                if self.routing is None:
                    remedy = "write arrivals as one rate, with no node"
                where = (*at, key, name) if at else ("nodes", name, key)
                rival = "routing" if self.routing is not None else "arrivals at a named node"
                raise self.reader.complain(
                    where, f"{key} and {rival} each say where work goes; {remedy}", True
                )
        return rows

    def service_at(self, name: str, visits: float) -> Distribution:
        node = self.nodes[name]
        if node is None:
            raise Skip
        key = (
            self.nodes.node_of(name)
            if name in self.operations.inheriting and name not in self.service
            else name
        )
        if own := self.service.get(key):
            return own
        stated = None if key in self.service else self.demand.get(name, node.service)
        if stated is None and name in self.operations.unread:
            raise Skip
        if stated is None and self.operations.placed(name):
            return constant(0.0)
        if stated is None:
            whose = "" if self.name is None else f" for class {quoted(self.name)}"
            idle = ", and makes each call 0 times" if name in self.operations.calls else ""
            message = f"{quoted(name)} has no service time{whose}{idle}; add service_time or service_rate"
            raise self.reader.missing(self.nodes.path_of(name), message)
        service = stated.with_mean(stated.mean / visits) if name in self.demand or node.is_demand else stated
        if service.family == "geometric" and service.mean < 1:
            raise self.reader.complain(
                ("nodes", name), "Geo takes at least one slot a visit; raise the demand"
            )
        return service


def _among(table: Mapping[str, Value], reached: Container[str]) -> dict[str, Value] | None:
    """The entries of the targets that work reaches, or None if there are none."""
    return {name: value for name, value in table.items() if name in reached} or None


def _beside_calls(key: str) -> str:
    remedy = "write service_time" if key == "demand" else "remove it"
    return f"a model with calls, operations or overflow has no {key}; {remedy}, and send work by calls or routing"
