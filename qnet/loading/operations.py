"""The operations, calls, priorities and overflow of all nodes, with what each operation takes from its node."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping

from qnet.loading.calls import PlacedCall, StatedCalls, read_calls
from qnet.loading.reader import Reader, Skip
from qnet.loading.routing import read_row
from qnet.loading.schema import NodeSpec, OperationSpec
from qnet.loading.stations import StatedNode, read_service
from qnet.loading.targets import Targets
from qnet.loading.tree import Path
from qnet.model.fields import BY_PRIORITY, MAY_CALL
from qnet.model.network import EXIT, Station
from qnet.model.text import listed, quoted


class Operations:
    """Reads what every class shares: the targets of work, and the calls, priority and overflow of each."""

    def __init__(
        self, reader: Reader, specs: Mapping[str, NodeSpec], nodes: Mapping[str, StatedNode | None]
    ) -> None:
        self.reader, self.nodes = reader, nodes
        self.targets = Targets()
        self.calls: dict[str, StatedCalls] = {}
        """Of each target that states or inherits calls."""
        self.priorities: dict[str, float] = {}
        self.overflow: dict[str, dict[str, float]] = {}
        """The overflow row of each target whose node has one."""
        self.inheriting: set[str] = set()
        """The operations whose service time is their node's."""
        self.unread: set[str] = set()
        """The targets whose calls have a fault."""
        self.failed = False
        self.has_bad_calls = False
        """Whether the calls alone, with no routes, have failed their checks."""
        special = {
            name: spec
            for name, spec in specs.items()
            if spec.operations or spec.calls or spec.priority is not None or spec.overflow is not None
        }
        self.is_routed = any(spec.operations or spec.calls or spec.overflow for spec in special.values())
        """Whether a node has calls, operations or overflow, so that the model has routes even if it states none."""
        for name, node in nodes.items():
            if name in special and special[name].operations:
                self._add_operations(name, special[name])
            else:
                self.targets[name] = node
        for name, spec in special.items():
            self._read_node(name, spec)
            if spec.overflow is not None:
                with self._attempt():
                    self._read_overflow(name, spec)

    def placed(self, name: str) -> tuple[PlacedCall, ...]:
        """The calls that a target makes."""
        return self.calls[name].placed if name in self.calls else ()

    @contextlib.contextmanager
    def _attempt(self) -> Iterator[None]:
        try:
            yield
        except Skip:
            self.failed = True

    def _add_operations(self, name: str, spec: NodeSpec) -> None:
        targets, node = self.targets, self.nodes[name]
        targets.operations[name] = tuple(f"{name}.{short}" for short in spec.operations)
        for short, own in spec.operations.items():
            full, path = f"{name}.{short}", ("nodes", name, "operations", short)
            with self._attempt():
                if not short.strip():
                    raise self.reader.complain(path, "this operation has no name; give it one", True)
                if full in self.nodes or full in targets:
                    rival = "a node" if full in self.nodes else "another operation"
                    message = f"this operation's full name, {quoted(full)}, is that of {rival}; rename one"
                    raise self.reader.complain(path, message, at_key=True)
                targets[full], targets.owners[full] = None, name
                if own.service_time is None and own.service_rate is None:
                    self.inheriting.add(full)
                    targets[full] = node
                elif node is not None:
                    has_calls = bool(spec.calls if own.calls is None else own.calls)
                    service = read_service(self.reader, own, path, node.shape, has_calls)
                    targets[full] = node._replace(service=service)

    def _read_node(self, name: str, spec: NodeSpec) -> None:
        """Read the calls and priorities of a node and of its operations."""
        node, path = self.nodes[name], ("nodes", name)
        station = node.station if node else None
        shared_calls, shared_priority = self._own(spec, path, station)
        if not spec.operations:
            self._keep(name, spec, shared_calls, shared_priority)
            return
        for short, own in spec.operations.items():
            calls, priority = self._own(own, (*path, "operations", short), station)
            holder, calls = (spec, shared_calls) if own.calls is None else (own, calls)
            self._keep(f"{name}.{short}", holder, calls, priority or shared_priority)
        for key in ("calls", "priority"):
            if getattr(spec, key) and all(getattr(own, key) is not None for own in spec.operations.values()):
                message = f"this has no effect, as every operation of {quoted(name)} has its own; remove it"
                self.reader.warn((*path, key), message)

    def _read_overflow(self, name: str, spec: NodeSpec) -> None:
        node, path = self.nodes[name], ("nodes", name, "overflow")
        row = read_row(self.reader, spec.overflow, path, self.targets)
        if node and not node.station.loses_jobs and spec.capacity is spec.patience is spec.balking is None:
            message = (
                f"{quoted(name)} turns no job away, so none can overflow; add a capacity, patience or balking"
            )
            raise self.reader.complain(path, message, at_key=True)
        if row.keys() != {EXIT}:
            self.overflow |= dict.fromkeys(self.targets.operations.get(name, (name,)), row)

    def _keep(
        self, name: str, holder: NodeSpec | OperationSpec, calls: StatedCalls | None, priority: float | None
    ) -> None:
        if calls is not None:
            self.calls[name] = calls
        elif holder.calls:
            self.unread.add(name)
        if priority is not None:
            self.priorities[name] = priority

    def _own(
        self, spec: NodeSpec | OperationSpec, path: Path, station: Station | None
    ) -> tuple[StatedCalls | None, float | None]:
        """The calls and the priority that one node or operation states."""
        calls = priority = None
        if spec.calls:
            with self._attempt():
                self._check_caller(station, (*path, "calls"))
            with self._attempt():
                calls = read_calls(self.reader, spec.calls, (*path, "calls"), self.targets)
        if spec.priority is not None:
            with self._attempt():
                priority = self.reader.count(spec.priority, (*path, "priority"))
            if station and station.discipline not in BY_PRIORITY:
                priority, remedy = None, "add discipline: PRIO, or remove it"
                self.reader.warn((*path, "priority"), f"priority has no effect at this node; {remedy}")
        return calls, priority

    def _check_caller(self, station: Station | None, path: Path) -> None:
        """Check that a job at this station has a server of its own to keep."""
        if station is None or station.is_delay:
            return
        if station.service_rates:
            cause = "has service_rates"
            remedy = "give it servers and a service_time, and let it call a node with these rates"
        elif station.discipline in MAY_CALL:
            return
        elif station.discipline in ("PS", "RR"):
            cause = "shares its processor"
            remedy = "make it an FCFS pool of threads, and let it call a PS node for the processor"
        else:
            cause, remedy = f"is {station.discipline}", f"use {listed(MAY_CALL, 'or')}, or type: delay"
        message = f"{quoted(station.name)} {cause}, so it cannot make calls; {remedy}"
        raise self.reader.complain(path, message, at_key=True)
