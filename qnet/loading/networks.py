"""Nodes and work together, to a Network, with the checks that span both."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Set

from qnet.loading.reader import Reader, Skip
from qnet.loading.routing import read_routing
from qnet.loading.schema import ModelSpec, WorkSpec
from qnet.loading.stations import SERVICE_KEYS, StatedNode, read_node
from qnet.loading.tree import Path
from qnet.loading.workloads import WorkReader
from qnet.model import limits
from qnet.model.network import RESERVED, Network, Station, Workload
from qnet.model.text import quoted

_MOST_WARNINGS = 20


def read_network(reader: Reader, spec: ModelSpec, forced: Set[Path]) -> Network:
    if not spec.nodes:
        raise reader.missing(("nodes",), "the model has no nodes; add nodes, or start from `qnet init`")
    if len(spec.nodes) * len(spec.classes or [None]) > limits.NODES:
        message = (
            "the nodes, counted for each class, are over the limit of "
            f"{limits.NODES:,}; merge those that are alike"
        )
        raise reader.complain(("nodes",), message, at_key=True)
    nodes: dict[str, StatedNode | None] = dict.fromkeys(spec.nodes)
    for name, node_spec in spec.nodes.items():
        with contextlib.suppress(Skip):
            nodes[name] = read_node(reader, name, node_spec, forced)
        if (
            not spec.classes
            and node_spec.visits is None
            and all(getattr(node_spec, key) is None for key in SERVICE_KEYS)
        ):
            reader.missing(
                ("nodes", name), f"{quoted(name)} has no service time; add service_time or service_rate"
            )
    routing, routing_failed = None, False
    try:
        routing = read_routing(reader, spec.routing, ("routing",), nodes) if spec.routing else None
    except Skip:
        routing_failed = True
    works: Mapping[str | None, WorkSpec] = {**spec.classes} if spec.classes else {None: spec}  # type: ignore[dict-item]
    _check_classes(reader, spec, nodes)
    workloads = []
    for class_name, work in works.items():
        with contextlib.suppress(Skip):
            workloads.append(WorkReader(reader, nodes, class_name, work).workload(routing, routing_failed))
    built = {name: node for name, node in nodes.items() if node is not None}
    if len(workloads) < len(works) or len(built) < len(nodes):
        raise Skip
    for workload in workloads:
        _check_populations(reader, built, workload, workloads)
    _warn_unreached(reader, built, workloads)
    return Network(_stations(built, workloads), tuple(workloads))


def _check_classes(reader: Reader, spec: ModelSpec, nodes: Mapping[str, StatedNode | None]) -> None:
    if not spec.classes:
        return
    for key in ("arrivals", "population", "think_time", "start"):
        if getattr(spec, key) is not None:
            reader.complain((key,), f"with classes, each class has its own {key}; move it into one", True)
    for name in spec.classes:
        if name in RESERVED or not name.strip():
            reader.complain(("classes", name), f"a class cannot be named {quoted(name)}; rename it", True)
    subjects = {*nodes, "system", "all"}
    for name in nodes:
        for dot in (index for index, character in enumerate(name) if character == "."):
            if name[:dot] in spec.classes and name[dot + 1 :] in subjects:
                meaning = f"{quoted(name[dot + 1 :])} for class {quoted(name[:dot])}"
                message = f"in a metric, {quoted(name)} is ambiguous: it could mean {meaning}; rename one"
                reader.complain(("nodes", name), message, at_key=True)
    for name in spec.classes:
        for other in (other for other in spec.classes if other.startswith(name + ".")):
            if any(f"{other[len(name) + 1 :]}.{subject}" in nodes for subject in subjects):
                message = f"metrics of {quoted(other)} and {quoted(name)} would be ambiguous; rename one"
                reader.complain(("classes", other), message, at_key=True)


def _check_populations(
    reader: Reader, nodes: Mapping[str, StatedNode], work: Workload, works: list[Workload]
) -> None:
    """Check that a node with a finite population has one stream of its own customers, and nothing else."""
    finite = [name for name in work.service if nodes[name].station.population < math.inf]
    fed = {target for targets in work.links().values() for target in targets} if finite else set()
    for name in finite:
        streams = [stream for other in works for stream in other.streams if stream.node == name]
        shared = sum(name in other.service for other in works) > 1
        if name in fed or not streams or (work.visits and work.visits[name] != 1):
            message = f"{quoted(name)} has a finite population, so only its own customers may arrive"
            reader.complain(
                ("nodes", name), f"{message}; route nothing to it, or model users with population", True
            )
        elif shared or (len(streams) > 1 and not all(stream.gap.is_exponential for stream in streams)):
            message = f"{quoted(name)} has a finite population, whose customers are all alike"
            reader.complain(("nodes", name), f"{message}; give it one stream, of one class", at_key=True)


def _warn_unreached(reader: Reader, nodes: Mapping[str, StatedNode], works: list[Workload]) -> None:
    idle = [
        name
        for name, node in nodes.items()
        if node.visits != 0 and not any(name in work.service or work.visits is not None for work in works)
    ]
    for name in idle[:_MOST_WARNINGS]:
        reader.warn(("nodes", name), f"nothing reaches {quoted(name)}; route work to it, or say visits: 0")
    if len(idle) > _MOST_WARNINGS:
        reader.warn(("nodes",), f"nothing reaches {len(idle) - _MOST_WARNINGS:,} more nodes")


def _stations(nodes: Mapping[str, StatedNode], works: list[Workload]) -> dict[str, Station]:
    """The stations, their Kendall letters filled in from the distributions where none was stated."""
    stations = {name: node.station for name, node in nodes.items()}
    letters: dict[str, tuple[set[str], set[str]]] = {}
    for work in works:
        for stream in work.streams:
            letters.setdefault(stream.node, (set(), set()))[0].add(stream.gap.letter)
        for name, service in work.service.items() if work.name is not None else ():
            letters.setdefault(name, (set(), set()))[1].add(service.letter)
    for name, found in letters.items():
        if nodes[name].letter is None:
            parts = stations[name].kendall.split("/")
            for index, seen in enumerate(found):
                parts[index] = "G" if len(seen) > 1 else next(iter(seen), parts[index])
            stations[name] = stations[name]._replace(kendall="/".join(parts))
    return stations
