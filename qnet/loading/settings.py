"""``--set`` and a scenario's ``set``: names to the keys that they override."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qnet.loading.call_names import CallNames
from qnet.loading.percentile_keys import percent_of
from qnet.loading.percentiles import percentile_keys
from qnet.loading.schema import DistributionSpec, ModelSpec, StreamSpec
from qnet.loading.targets import operation_paths, team_paths
from qnet.loading.tree import Path
from qnet.model.errors import Place, Problem, UnknownNameError, refusal
from qnet.model.fields import (
    BATCH_FIELDS,
    BREAKDOWN_FIELDS,
    CALL_FIELDS,
    CLASS_FIELDS,
    DISTRIBUTION_FIELDS,
    NODE_FIELDS,
    OPERATION_FIELDS,
    PARALLEL_FIELDS,
    PART_FIELDS,
    PERCENTILE,
    PERIOD_FIELDS,
    STREAM_FIELDS,
    TEAM_FIELDS,
    TIMELINE_FIELDS,
    WORK_FIELDS,
    Field,
)
from qnet.model.network import EXIT
from qnet.model.text import nearest, quoted

_WORK_KEYS = [name for name, field in WORK_FIELDS.items() if field.kind != "routing"]
_CLASS_KEYS = [name for name, field in CLASS_FIELDS.items() if field.is_scalar and not field.by_node]
_BY_NODE = [name for name, field in CLASS_FIELDS.items() if field.by_node]
# The fields within the keys of a node that hold several.
_INNER_FIELDS = {"batch": BATCH_FIELDS, "breakdowns": BREAKDOWN_FIELDS, "teams": TEAM_FIELDS}


def resolve(spec: ModelSpec, name: str, place: Place) -> Path:
    """The key that a name overrides."""
    name = name.strip()
    if name.removeprefix("$") in (spec.params or ()):
        return ("params", name.removeprefix("$"))
    path = next(_meanings(spec, name), None)
    if path is not None:
        return path
    if name.startswith("timeline."):
        return _in_timeline(spec, name.removeprefix("timeline."), place)
    if name.endswith("arrivals") and (entries := _entries(spec)):
        raise refusal(place, f"work arrives at several nodes; name one, as in arrivals.{entries[0]}")
    for holder, prefix, rest in _call_lists(spec, name):
        steps = _steps(spec, holder)
        remedy = CallNames(steps).remedy(prefix, rest) if steps else f"give it calls, as in {prefix}=[db]"
        raise UnknownNameError([Problem(place, f"the model has no {quoted(name)} to set; {remedy}")])
    known = [*(spec.params or ()), *(key for key in _WORK_KEYS if getattr(spec, key) is not None)]
    known += [f"arrivals.{node}" for node in _entries(spec)]
    known += [f"{work}.{key}" for work in spec.classes or () for key in (*_WORK_KEYS, *_CLASS_KEYS)]
    node = nearest(name.rpartition(".")[0], spec.nodes or ())
    known += [f"{node}.{key}" for key in NODE_FIELDS] if node else []
    operation = nearest(name.rpartition(".")[0], (full for full, _ in operation_paths(spec)))
    known += [f"{operation}.{key}" for key in OPERATION_FIELDS] if operation else []
    known += [f"{full}.{key}" for full, _ in team_paths(spec) for key in TEAM_FIELDS]
    owner, _, key = name.rpartition(".")[0].rpartition(".")
    known += [f"{owner}.{key}.{inner}" for inner in _INNER_FIELDS.get(key, ()) if key != "teams"]
    known += [f"{owner}.overflow.{target}" for target in spec.nodes or ()] if key == "overflow" else []
    # A key that lacks the one that holds it, as in lathe.repair.
    owner, _, last = name.rpartition(".")
    inside = (f"{owner}.{key}.{last}" for key in ("batch", "breakdowns") if last in _INNER_FIELDS[key])
    is_inside = owner in (spec.nodes or ()) and last != "timeout"
    close = (next(inside, None) if is_inside else None) or nearest(name, known)
    remedy = (
        f"did you mean {quoted(close)}?" if close else "name a param, NODE.FIELD, arrivals.NODE or population"
    )
    raise UnknownNameError([Problem(place, f"the model has no {quoted(name)} to set; {remedy}")], close)


def _in_timeline(spec: ModelSpec, name: str, place: Place) -> Path:
    """``start``, or a period's ``for`` or one of its values. A table's periods are not known yet."""
    if spec.timeline is None:
        raise refusal(place, "the model has no timeline; add one, or give one with --timeline FILE")
    if name in ("start", "every", "table"):
        return ("timeline", name)
    known = {(one.name or "").strip() for one in spec.timeline.periods or ()}
    splits = sorted(_splits(name), key=lambda split: split[0] not in known)[:20]
    for period, rest in splits:
        if rest == "for":
            return ("timeline", "periods", period, rest)
        for own in (rest, rest.removeprefix("set.")):
            if own.removeprefix("$") in (spec.params or ()) or next(_meanings(spec, own), None):
                return ("timeline", "periods", period, "set", own)
    if splits and not splits[0][1].startswith("timeline."):
        resolve(spec, splits[0][1], place)
    remedy = (
        "write timeline.start, timeline.every, timeline.table, timeline.PERIOD.for or timeline.PERIOD.NAME"
    )
    raise UnknownNameError([Problem(place, f"the timeline has no {quoted(name)} to set; {remedy}")])


def field_at(spec: ModelSpec, path: Path) -> Field | None:
    """The row of the table of fields for a path that ``resolve`` gave; None for a param or a chain's key."""
    if path[0] in ("params", "chain"):
        return None
    if path[0] == "timeline":
        return PERIOD_FIELDS[str(path[3])] if path[2:] else TIMELINE_FIELDS[str(path[1])]
    if isinstance(value_at(spec, path[:-1]), DistributionSpec | StreamSpec) or is_part_of_bare_time(
        spec, path
    ):
        return (PART_FIELDS | STREAM_FIELDS).get(str(path[-1]), PERCENTILE)
    if path[0] != "nodes" and path[-1] == "batch" and isinstance(value_at(spec, path[:-1]), str):
        return STREAM_FIELDS["batch"]
    if path[0] == "nodes":
        keys = split_at_holder(path)[1]
        if len(keys) > 1 and keys[0] in _INNER_FIELDS:
            return _INNER_FIELDS[str(keys[0])][str(keys[-1])]
        if keys[0] == "overflow":
            return NODE_FIELDS["overflow"]
        if len(keys) > 1:
            table = CALL_FIELDS | PARALLEL_FIELDS if isinstance(keys[-2], int) else PART_FIELDS
            return table.get(str(keys[-1]), PERCENTILE)
        return NODE_FIELDS[str(keys[0])]
    return (WORK_FIELDS | CLASS_FIELDS)[str(path[2] if path[0] == "classes" else path[0])]


def is_part_of_bare_time(spec: ModelSpec, path: Path) -> bool:
    """Whether a path that ``resolve`` gave leads into a time that is stated by its mean alone."""
    is_part = path[-1] in PART_FIELDS or percent_of(str(path[-1])) is not None
    return is_part and isinstance(value_at(spec, path[:-1]), str) and path[-2] != "overflow"


def split_at_holder(path: Path) -> tuple[Path, Path]:
    """The path of the node or operation that holds a key, if one does, and the rest."""
    length = 0 if path[0] != "nodes" else 4 if len(path) > 4 and path[2] == "operations" else 2
    return path[:length], path[length:]


def operation_path(spec: ModelSpec, name: str) -> Path | None:
    """The path of the operation with this full name."""
    paths = (("nodes", node, "operations", short) for node, short in _splits(name))
    return next((path for path in paths if value_at(spec, path) is not None), None)


def _steps(spec: ModelSpec, holder: Path) -> list[Any]:
    """The calls that a node or operation states or inherits."""
    own = value_at(spec, (*holder, "calls"))
    return list(value_at(spec, (*holder[:2], "calls")) or () if own is None else own)


def _call_lists(spec: ModelSpec, name: str) -> Iterator[tuple[Path, str, str]]:
    """Each way to read a name as CALLER.calls.REST: the caller's path, the part before the rest, and the rest."""
    for prefix, rest in _splits(name):
        caller, _, key = prefix.rpartition(".")
        if key == "calls" and (holder := _holder(spec, caller)):
            yield holder, prefix, rest


def _holder(spec: ModelSpec, name: str) -> Path | None:
    return ("nodes", name) if name in (spec.nodes or ()) else operation_path(spec, name)


def _entries(spec: ModelSpec) -> list[str]:
    return list(spec.arrivals) if isinstance(spec.arrivals, dict) else []


def _splits(name: str) -> Iterator[tuple[str, str]]:
    return ((name[:dot], name[dot + 1 :]) for dot, character in enumerate(name[:2000]) if character == ".")


def _meanings(spec: ModelSpec, name: str) -> Iterator[Path]:
    nodes = spec.nodes or {}
    if spec.chain is None:
        yield from _work_meanings(spec, (), name)
    elif name == "initial":
        yield ("chain", name)
    for head, rest in _splits(name):
        # Where a class and a node have the same name, the priority is the class's.
        if (
            head in nodes
            and rest in NODE_FIELDS
            and not (rest in _CLASS_KEYS and head in (spec.classes or ()))
        ):
            yield ("nodes", head, rest)
        if head in nodes:
            yield from _inner_meanings(spec, head, rest)
        if head in (spec.classes or ()):
            yield from _work_meanings(spec, ("classes", head), rest)
        if head == "transitions" and spec.chain is not None:
            yield from _row_meanings(spec, ("chain", "transitions"), rest)
    whole, _, part = name.rpartition(".")
    if part in OPERATION_FIELDS and (operation := operation_path(spec, whole)):
        yield (*operation, part)
    for holder, _, rest in _call_lists(spec, name):
        if below := CallNames(_steps(spec, holder)).meaning(rest):
            yield (*holder, "calls", *below)
    # A percentile may have a point of its own, as in db.service_time.p99.9.
    for owner, key in list(_splits(name))[-2:]:
        for path in _meanings(spec, owner) if key in PART_FIELDS or percent_of(key) is not None else ():
            yield from _part_meanings(spec, path, key)
    for path in _meanings(spec, whole) if part == "batch" else ():
        if path[0] != "nodes" and "arrivals" in path and isinstance(value_at(spec, path), str | StreamSpec):
            yield (*path, part)


def _inner_meanings(spec: ModelSpec, node: str, name: str) -> Iterator[Path]:
    """The keys within a node's batch, breakdowns, overflow and teams, as in batch.max or juniors.servers."""
    path, (whole, _, key) = ("nodes", node), name.rpartition(".")
    if whole in ("batch", "breakdowns") and key in _INNER_FIELDS[whole]:
        yield (*path, whole, key)
    for team in (whole, whole.removeprefix("teams.")) if key in TEAM_FIELDS else ():
        if value_at(spec, (*path, "teams", team)) is not None:
            yield (*path, "teams", team, key)
    if (target := name.removeprefix("overflow.")) != name and (target == EXIT or _holder(spec, target)):
        yield (*path, "overflow", target)


def _part_meanings(spec: ModelSpec, path: Path, part: str) -> Iterator[Path]:
    """One field of the distribution or stream at ``path``, as in db.service_time.scv."""
    (holder, keys), current = split_at_holder(path), value_at(spec, path)
    is_operation = len(holder) == 4 and keys == ("service_time",)
    is_inherited = len(holder) == 4 and keys[0] == "calls" and value_at(spec, (*holder, "calls")) is None
    if is_inherited or (is_operation and not isinstance(current, DistributionSpec)):
        current = value_at(spec, (*holder[:2], *keys))
    percent, is_distribution = percent_of(part), isinstance(current, DistributionSpec)
    field = field_at(spec, path)
    is_bare = isinstance(current, str) and field is not None and field.kind == "duration"
    if part == "mean" and (is_operation or is_bare or (is_distribution and not current.mean)):
        yield path
    if is_distribution and percent is not None:
        # The file may have another spelling of it, as median is of p50.
        yield (*path, next((key for key in percentile_keys(current) if percent_of(key) == percent), part))
    if (is_operation or is_bare or is_distribution) and (part in DISTRIBUTION_FIELDS or percent is not None):
        yield (*path, part)
    if isinstance(current, StreamSpec) and part in STREAM_FIELDS:
        yield (*path, part)


def _work_meanings(spec: ModelSpec, holder: Path, name: str) -> Iterator[Path]:
    arrivals = value_at(spec, (*holder, "arrivals"))
    if name == "arrivals" and isinstance(arrivals, dict):
        yield from [(*holder, name, *arrivals)] if len(arrivals) == 1 else []
    elif name in _WORK_KEYS or (holder and name in _CLASS_KEYS):
        yield (*holder, name)
    for head, rest in _splits(name):
        if head == "arrivals" and isinstance(arrivals, dict) and _holder(spec, rest):
            yield (*holder, head, rest)
        elif head == "arrivals" and arrivals is not None and _is_entry(spec, rest):
            yield (*holder, head)
        if head == "routing":
            yield from _row_meanings(spec, (*holder, head), rest)
        for key, node in ((head, rest), (rest, head)):
            if holder and key in _BY_NODE and _holder(spec, node):
                yield (*holder, key, node)


def _is_entry(spec: ModelSpec, name: str) -> bool:
    """Whether a bare rate enters at this node, as at the first in a model with calls, operations or overflow."""
    nodes = spec.nodes or {}
    return name == next(iter(nodes), None) and any(
        node.calls or node.operations or node.overflow for node in nodes.values()
    )


def _row(spec: ModelSpec, rows: Path, name: str) -> Any:
    """The row that a name has, or that it takes from its node."""
    own, operation = value_at(spec, (*rows, name)), operation_path(spec, name)
    return value_at(spec, (*rows, operation[1])) if own is None and operation else own


def _row_meanings(spec: ModelSpec, rows: Path, name: str) -> Iterator[Path]:
    if _row(spec, rows, name) is not None:
        yield (*rows, name)
    splits = list(_splits(name))
    for source, target in [split for split in splits if operation_path(spec, split[0])] or splits:
        if isinstance(_row(spec, rows, source), dict):
            yield (*rows, source, target)


def value_at(holder: Any, path: Path) -> Any:
    for step in path:
        if isinstance(step, int):
            holder = holder[step] if holder else None
        else:
            holder = holder.get(step) if isinstance(holder, dict) else getattr(holder, step, None)
    return holder
