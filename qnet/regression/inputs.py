"""A model's inputs as flat names and values, so that two models can be compared however each is spelt."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import cast

from qnet.loading.call_names import CallNames
from qnet.loading.document import Document, document_of
from qnet.loading.networks import read_nodes
from qnet.loading.operations import Operations
from qnet.loading.overriding import Overridden
from qnet.loading.periods import PeriodReader
from qnet.loading.schema import ModelSpec
from qnet.loading.settings import split_at_holder
from qnet.model.calls import Call, CallStep
from qnet.model.chain import Chain
from qnet.model.distribution import Distribution
from qnet.model.fields import STATION_FIELDS, Field
from qnet.model.model import Model
from qnet.model.network import FieldValue, Network, Station, Stream, Workload
from qnet.model.servers import Batching, Breakdowns
from qnet.model.timeline import NEVER
from qnet.model.units import Dimension, percent
from qnet.regression.rounding import rounded
from qnet.regression.shapes import POINTS, Input, shape_inputs


def inputs_of(model: Model) -> Iterator[Input]:
    """Those of the model as written, whatever its timeline sets."""
    document = document_of(model)
    return _inputs(document, document.overridden(), model._system)


def inputs_of_periods(model: Model) -> Iterator[list[Input]]:
    document = document_of(model)
    reader = PeriodReader(document.overridden(), document.reader, model._units)
    for stated, period in zip(
        document.periods, model._timeline.periods if model._timeline else (), strict=True
    ):
        yield list(_inputs(document, reader._applied(stated.settings), period.network))


def _inputs(document: Document, overridden: Overridden, system: Network | Chain) -> Iterator[Input]:
    for name, quantity in document.reader(overridden).params.items() if overridden.spec.params else ():
        if quantity is not None:
            dimension: Dimension = (
                "time" if quantity.power == 1 else "rate" if quantity.power == -1 else "number"
            )
            yield f"params.{name}", quantity.value, dimension
    if isinstance(system, Chain):
        for state, row in system.transitions.items():
            for target, weight in row.items():
                yield f"transitions.{state}.{target}", weight, "rate" if system.continuous else "probability"
        for state, share in (system.initial or {}).items():
            yield f"initial.{state}", share, "probability"
        return
    yield from _stations(system)
    ranks = {
        name: rank for work in system.workloads for name, rank in (work.operation_priorities or {}).items()
    }
    yield from ((f"{name}.priority", rank, "number") for name, rank in ranks.items())
    yield from _overflow(system)
    if system.has_calls:
        reader = document.reader(overridden)
        # The model has been built, so a count of 0 can only be a period's.
        reader.in_period = True
        yield from _calls(read_nodes(reader, overridden.spec, overridden.origins.keys()), overridden.spec)
    for workload in system.workloads:
        prefix = "" if workload.name is None else f"{workload.name}."
        yield from ((prefix + name, value, kind) for name, value, kind in _work(workload, overridden.spec))


def _stations(network: Network) -> Iterator[Input]:
    for name, station in network.stations.items():
        for key, value in station.values().items():
            if not (station.teams and key in ("servers", "teams")):
                yield from _field(f"{name}.{key}", value, STATION_FIELDS[key])
        yield from _teams(station)


def _teams(station: Station) -> Iterator[Input]:
    if station.teams:
        # An arrival tries the teams in their order.
        yield f"{station.name}.teams", _list(team.name for team in station.teams), "name"
    for team in station.teams:
        name = f"{station.name}.{team.name}"
        yield f"{name}.servers", team.servers, "number"
        yield f"{name}.speed", team.speed, "number"
        skills = {one[len(station.name) + 1 :] if one in station.operations else one for one in team.serves}
        yield f"{name}.serves", _list(sorted(skills)) if skills else "all", "name"


def _overflow(network: Network) -> Iterator[Input]:
    """A node has one row, for all its operations and classes."""
    rows = {
        work.node_of(name): row for work in network.workloads for name, row in (work.overflow or {}).items()
    }
    for node, row in rows.items():
        yield from ((f"{node}.overflow.{target}", share, "probability") for target, share in row.items())


def _list(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def _calls(operations: Operations, spec: ModelSpec) -> Iterator[Input]:
    """Each list of calls, under the name of the node or operation that states it."""
    lists = {split_at_holder(one.placed[0].path)[0]: one for one in operations.calls.values() if one.placed}
    for holder, stated in lists.items():
        node = (spec.nodes or {})[str(holder[1])]
        names = CallNames((node.operations[holder[3]] if holder[2:] else node).calls)
        prefix = ".".join(map(str, (*holder[1::2], "calls")))
        yield prefix, _list(map(_outline, stated.steps)), "name"
        positions = dict.fromkeys(int(one.path[len(holder) + 1]) + 1 for one in stated.placed)
        for position, step in zip(positions, stated.steps, strict=True):
            if step.need is not None:
                yield f"{prefix}.{position}.need", step.need, "number"
        for one in stated.placed:
            yield from _call(f"{prefix}.{names.name_of(one.path[len(holder) + 1 :])}", one.call)


def _outline(step: CallStep) -> str:
    targets = ", ".join(call.target for call in step.calls)
    return f"{{parallel: [{targets}]}}" if step.is_parallel else targets


def _call(name: str, call: Call) -> Iterator[Input]:
    yield (f"{name}.times", "all", "name") if call.is_to_all else (f"{name}.times", call.times, "number")
    if call.timeout < math.inf:
        yield f"{name}.timeout", call.timeout, "time"
    if call.retries:
        yield f"{name}.retries", call.retries, "number"
    if call.backoff:
        yield f"{name}.backoff", call.backoff.mean, "time"
        yield f"{name}.backoff_factor", call.backoff_factor, "number"
    if call.backoff and call.backoff.scv:
        yield f"{name}.backoff.distribution", call.backoff.family, "name"
        shape = shape_inputs(f"{name}.backoff", call.backoff)
        yield from (one for one in shape if one[2] == "number" or one[0].endswith(POINTS))
    flags = {"cancel": call.cancel, "optional": call.optional, "async": call.is_async}
    yield from ((f"{name}.{key}", "true", "name") for key, is_set in flags.items() if is_set)


def _field(name: str, value: FieldValue, field: Field) -> Iterator[Input]:
    if isinstance(value, Distribution):
        yield name, value.mean, "time"
        yield from shape_inputs(name, value)
    elif isinstance(value, Batching):
        yield from ((f"{name}.max", value.most, "number"), (f"{name}.min", value.least, "number"))
        yield f"{name}.per_job", value.per_job, "time"
        if value.timeout < math.inf:
            yield f"{name}.timeout", value.timeout, "time"
    elif isinstance(value, Breakdowns):
        yield from _field(f"{name}.uptime", value.uptime, field)
        yield from _field(f"{name}.repair", value.repair, field)
        yield f"{name}.together", str(value.together).lower(), "name"
    elif isinstance(value, str | int | float):
        yield name, value, "name" if isinstance(value, str) else field.dimension
    elif field.kind in ("rates", "chances"):
        # A list is by the number of jobs present: rates begin at one, and chances at none.
        for present, item in enumerate(value, 1 if field.kind == "rates" else 0):
            yield f"{name}({present})", cast(float, item), field.dimension


def _arrivals(name: str, streams: Sequence[Stream]) -> Iterator[Input]:
    """The streams into one node. Their rate counts batches, as in a model file."""
    shapes = [one for stream in streams for one in shape_inputs(name, stream.gap)]
    yield from (one for one in shapes if one[0] != name + POINTS)
    if points := sorted(str(value) for key, value, _ in shapes if key == name + POINTS):
        yield name + POINTS, "; ".join(points), "name"
    flowing = (stream for stream in streams if stream.gap.mean < NEVER / 2)
    yield name, sum(stream.rate / stream.mean_batch for stream in flowing), "rate"
    sizes = [stream.batch_sizes for stream in streams]
    if len(sizes) == 1 and len(sizes[0]) == 1:
        yield f"{name}.batch", sizes[0][0][0], "number"
    elif len(sizes) == 1 and sizes[0]:
        yield f"{name}.batch", _sizes(sizes[0]), "name"
    elif any(sizes):
        total = math.fsum(stream.rate / stream.mean_batch for stream in streams)
        shares = (percent(rounded(stream.rate / stream.mean_batch / total), 6) for stream in streams)
        each = (f"{_sizes(own)} for {share}" for own, share in zip(sizes, shares, strict=True))
        yield f"{name}.batch", _list(sorted(each)), "name"


def _sizes(sizes: Sequence[tuple[int, float]]) -> str:
    if len(sizes) <= 1:
        return str(sizes[0][0] if sizes else 1)
    return f"{{{', '.join(f'{size}: {percent(rounded(chance), 6)}' for size, chance in sizes)}}}"


def _work(workload: Workload, spec: ModelSpec) -> Iterator[Input]:
    entries: dict[str, list[Stream]] = {}
    for stream in workload.streams:
        name = "arrivals" if workload.routing is None else f"arrivals.{stream.node}"
        entries.setdefault(name, []).append(stream)
    for name, streams in entries.items():
        yield from _arrivals(name, streams)
    if workload.population is not None:
        yield "population", workload.population, "number"
        yield "start", workload.start, "name"
    if workload.think_time is not None:
        yield "think_time", workload.think_time.mean, "time"
        yield from shape_inputs("think_time", workload.think_time)
    if workload.priority < math.inf:
        yield "priority", workload.priority, "number"
    for node, service in workload.service.items():
        owner = workload.node_of(node)
        stated = timed = (spec.nodes or {})[owner]
        if owner != node:
            own = stated.operations[node.removeprefix(f"{owner}.")]
            timed = own if own.service_time or own.service_rate else stated
        if not service.mean:
            continue
        if timed.service_rate is not None:
            yield f"{node}.service_rate", service.rate, "rate"
        elif stated.demand is not None and workload.visits:
            yield f"{node}.demand", service.mean * workload.visits[node], "time"
        elif stated.service_rates is None:
            yield f"{node}.service_time", service.mean, "time"
        yield from shape_inputs(f"{node}.service_time", service)
    yield from ((f"{node}.visits", count, "number") for node, count in (workload.visits or {}).items())
    for node, row in (workload.routing or {}).items():
        yield from ((f"routing.{node}.{target}", share, "probability") for target, share in row.items())
