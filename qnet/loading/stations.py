"""A node's keys to a Station, with the service and visits that its classes start from."""

from __future__ import annotations

import math
from collections.abc import Callable, Set
from typing import Any, NamedTuple, TypeVar

from qnet.loading.distributions import ShapeHint, is_never, is_zero, read_duration, shaped
from qnet.loading.kendall import COUNT_FIELDS, written
from qnet.loading.notation import NotationReader
from qnet.loading.reader import Reader, Skip
from qnet.loading.schema import NodeSpec, OperationSpec
from qnet.loading.servers import contradictions, read_batching, read_breakdowns, read_teams
from qnet.loading.tree import Path
from qnet.model import limits
from qnet.model.distribution import Distribution, constant
from qnet.model.fields import NODE_FIELDS, STATION_FIELDS, Discipline, Field
from qnet.model.network import RESERVED, FieldValue, Station
from qnet.model.servers import Team
from qnet.model.text import listed, quoted, suggestion

SERVICE_KEYS = ("service_time", "service_rate", "demand", "service_rates")
# The fields that need no reading of their own: one value, of a kind that says how to read it.
_SIMPLE = [
    field
    for name, field in STATION_FIELDS.items()
    if name not in (*COUNT_FIELDS, "discipline", "teams") and field.kind not in ("rates", "chances")
]

Part = TypeVar("Part")


class StatedNode(NamedTuple):
    """A station as the file gives it. With ``is_demand``, ``service`` is still to be divided by visits."""

    station: Station
    letter: str | None
    service: Distribution | None
    is_demand: bool
    visits: float | None
    has_batch_letter: bool = False
    """Whether its Kendall notation says that jobs arrive in batches."""

    @property
    def shape(self) -> ShapeHint:
        """The shape of a class's own service time here, where it gives only a mean."""
        if self.service is None and self.letter is None and self.station.is_delay:
            return ShapeHint(None, constant(1.0))
        return ShapeHint(self.letter, self.service)


def read_node(reader: Reader, name: str, spec: NodeSpec, forced: Set[Path]) -> StatedNode:
    """Read one node's keys into a StatedNode.

    ``forced`` holds the keys given by ``--set``, which replace what they would otherwise contradict.
    """
    return _NodeReader(reader, name, spec, forced).node()


def read_service(
    reader: Reader,
    spec: NodeSpec | OperationSpec,
    holder: Path,
    shape: ShapeHint,
    may_be_zero: bool,
    rates: tuple[float, ...] = (),
) -> Distribution | None:
    """The service time from whichever key gives it. None if none does, or it is 0 and may be."""
    given = [key for key in SERVICE_KEYS if getattr(spec, key, None) is not None]
    if len(given) > 1:
        raise reader.complain((*holder, given[1]), f"{listed(given)} each give the service; keep one", True)
    if not given or (given == ["service_rates"] and not rates):
        return None
    stated, path = getattr(spec, given[0]), (*holder, given[0])
    if given[0] not in ("service_time", "demand"):
        rate = rates[0] if rates else reader.positive(stated, path, "rate")
        return shaped(reader, 1 / rate, None, path, shape)
    if may_be_zero and is_zero(reader, stated, path):
        return None
    return read_duration(reader, stated, path, shape)


class _NodeReader(NotationReader):
    """Reads the keys of one node."""

    def attempt(self, read: Callable[[], Part], otherwise: Part) -> Part:
        """One part of the node, read even after another has failed, so that every fault is reported."""
        try:
            return read()
        except Skip:
            self.failed = True
            return otherwise

    def node(self) -> StatedNode:
        spec = self.spec
        if self.name in RESERVED or not self.name.strip():
            self.reader.complain(self.path, f"a node cannot be named {quoted(self.name)}; rename it", True)
        kendall = self.attempt(self.kendall, None)
        is_delay = self.attempt(self.is_delay, False)
        teams: tuple[Team, ...] = () if spec.teams is None else self.attempt(lambda: self.teams(is_delay), ())
        counts: tuple[float, ...] = self.attempt(
            lambda: self.counts(kendall, is_delay, sum(team.servers for team in teams) if teams else None),
            (1, math.inf, math.inf),
        )
        discipline: Discipline = self.attempt(lambda: self.discipline(kendall), "FCFS")
        letter = kendall and kendall.service
        shape = ShapeHint(letter, constant(1.0) if is_delay and not kendall else None)
        rates: tuple[float, ...] = () if spec.service_rates is None else self.attempt(self.service_rates, ())
        service = self.attempt(lambda: self.service(shape, rates), None)
        balking: tuple[float, ...] = () if spec.balking is None else self.attempt(self.balking, ())
        simple: dict[str, Any] = {
            field.name: self.simple(field) for field in _SIMPLE if getattr(spec, field.name) is not None
        }
        simple = {name: value for name, value in simple.items() if value is not None}
        visits = self.attempt(self.visits, None)
        if spec.operations is not None:
            simple["operations"] = self.attempt(self.operations, None)
        if counts[2] < math.inf and (spec.operations or (simple.get("replicas") or 1) > 1):
            key = "operations" if spec.operations else "replicas"
            remedy = "remove its population, and model the customers with a top-level or a class's population"
            raise self.fault(key, f"a node with a finite population cannot have {key}; {remedy}", True)
        if self.failed:
            raise Skip
        self.check_room(counts, simple)
        if patience := simple.pop("patience", None):
            simple |= {
                "patience": patience.mean,
                "patience_shape": None if patience.is_exponential else patience,
            }
        if kendall and kendall.serves_batches and "batch" not in simple:
            raise self.fault(
                "kendall", "this notation says that jobs are served in batches; add batch: {max: 8}"
            )
        if "quantum" in simple and discipline != "RR":
            raise self.fault("quantum", "a quantum needs round robin; add discipline: RR, or remove it", True)
        if counts[0] == math.inf and rates:
            raise self.fault(
                "service_rates", "a delay node serves each job alike; give it a service_time", True
            )
        shown = letter or (service.letter if service else "D" if is_delay else "M")
        shown += "[Y]" if "batch" in simple else ""
        station = Station(
            name=self.name,
            kendall=written(kendall.arrivals if kendall else "M", shown, counts, discipline),
            servers=counts[0],
            capacity=counts[1],
            population=counts[2],
            discipline="PS" if discipline == "RR" and "quantum" not in simple else discipline,
            service_rates=rates,
            balking=balking,
            discouraged=isinstance(spec.balking, str),
            teams=teams,
            stated_arrivals=kendall and kendall.arrivals,
            description=spec.description or "",
            further=tuple((name, value) for name, value in simple.items() if name not in Station._fields),
            **{name: value for name, value in simple.items() if name in Station._fields},
        )
        if faults := [self.fault(key, message, at_key=True) for key, message in contradictions(station)]:
            raise faults[0]
        has_no_queue = counts[0] >= min(counts[1:]) and not station.may_wait_beside_idle
        if station.patience and has_no_queue and not self.reader.in_period:
            station = station._replace(patience=None, patience_shape=None)  # Nobody ever waits here.
        has_batch_letter = bool(kendall and kendall.arrives_in_batches)
        return StatedNode(station, letter, service, spec.demand is not None, visits, has_batch_letter)

    def check_room(self, counts: tuple[float, ...], simple: dict[str, Any]) -> None:
        """Check the keys that need a limit on the jobs or on the servers."""
        if simple.get("when_full") == "block" and counts[1] == math.inf:
            if self.spec.capacity is None and not self.is_set("kendall"):
                message = (
                    "this node is never full, so it cannot block; add a capacity, counting jobs in service"
                )
                raise self.fault("when_full", message, at_key=True)
            del simple["when_full"]
        if simple.get("shrinkage") == 1:
            raise self.fault(
                "shrinkage", "at a shrinkage of 100% nobody is ever at work; write a smaller share"
            )
        if "shrinkage" in simple and counts[0] == math.inf:
            message = "a delay node has no number of servers to staff; give it servers, or remove shrinkage"
            raise self.fault("shrinkage", message, at_key=True)

    def teams(self, is_delay: bool) -> tuple[Team, ...]:
        replaces = (*self.path, "teams") in self.forced and not self.is_set("servers")
        if self.spec.servers is not None and self.spec.teams and not replaces:
            example = f"{self.name}.{next(iter(self.spec.teams))}.servers"
            is_set = self.is_set("servers")
            remedy = (
                f"set a team's, as in {example}" if is_set else "remove this, and give each team its servers"
            )
            raise self.fault("servers", f"teams stand in place of servers; {remedy}", at_key=True)
        if is_delay:
            raise self.fault(
                "teams", "a delay node has a server for everyone; remove its teams, or its type", True
            )
        return read_teams(self.reader, self.spec, self.name)

    def simple(self, field: Field) -> FieldValue | None:
        return self.attempt(lambda: self.by_kind(field), None)

    def by_kind(self, field: Field) -> FieldValue | None:
        reader, stated, path = self.reader, getattr(self.spec, field.name), (*self.path, field.name)
        match field.kind:
            case "count":
                return reader.count(
                    stated, path, most=limits.REPLICAS if field.name == "replicas" else limits.COUNT
                )
            case "probability":
                return reader.probability(stated, path)
            case "duration":
                is_endless = is_never(reader, stated, path)
                return None if is_endless else read_duration(reader, stated, path, ShapeHint(None))
            case "batching":
                return read_batching(reader, stated, path, (*path, "max") in self.forced)
            case "breakdowns":
                return read_breakdowns(reader, stated, path)
            case "word" | "text":
                return self.word(field) if field.choices else str(stated)
        return reader.positive(stated, path, field.dimension)

    def word(self, field: Field) -> str:
        word = str(getattr(self.spec, field.name)).strip().lower()
        if word not in field.choices:
            raise self.fault(
                field.name, f"unknown {field.name} {quoted(word)}; {suggestion(word, field.choices)}"
            )
        return word

    def visits(self) -> float | None:
        text = self.spec.visits
        return (
            None
            if text is None
            else self.reader.positive(text, (*self.path, "visits"), "number", or_zero=True)
        )

    def is_delay(self) -> bool:
        return self.spec.type is not None and self.word(NODE_FIELDS["type"]) == "delay"

    def service_rates(self) -> tuple[float, ...]:
        texts, path = self.spec.service_rates, (*self.path, "service_rates")
        if texts == []:
            raise self.reader.missing(
                path, "service_rates is empty; list the rate with 1, 2, 3… jobs present"
            )
        return tuple(self.reader.positive(text, (*path, at), "rate") for at, text in enumerate(texts or ()))

    def service(self, shape: ShapeHint, rates: tuple[float, ...]) -> Distribution | None:
        may_be_zero = bool(self.spec.calls or self.spec.operations)
        return read_service(self.reader, self.spec, self.path, shape, may_be_zero, rates)

    def operations(self) -> tuple[str, ...]:
        if not self.spec.operations:
            message = "operations is empty; name some, as in {read: {service_time: 4ms}}, or remove it"
            raise self.reader.missing((*self.path, "operations"), message)
        if self.spec.service_rates:
            message = "service_rates are for all jobs alike, so the node cannot have operations; keep one"
            raise self.fault("service_rates", message, at_key=True)
        return tuple(f"{self.name}.{name}" for name in self.spec.operations)

    def balking(self) -> tuple[float, ...]:
        spec, path = self.spec.balking, (*self.path, "balking")
        if spec == [] or (isinstance(spec, str) and spec.strip().lower() != "discouraged"):
            raise self.fault("balking", "write discouraged, or the chances of joining as in [1, 0.8, 0.5]")
        if not isinstance(spec, list):
            return ()
        chances = tuple(self.reader.probability(text, (*path, at)) for at, text in enumerate(spec))
        if chances[0] == 0:
            raise self.fault("balking", "no job would ever join the empty node; start the list above 0")
        return chances
