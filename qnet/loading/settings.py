"""``--set`` and a scenario's ``set``: names to the keys that they override."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from qnet.loading import tree
from qnet.loading.call_names import CallNames
from qnet.loading.percentiles import has_percentiles
from qnet.loading.schema import BatchSpec, BreakdownSpec, DistributionSpec, ModelSpec, Spec, StreamSpec
from qnet.loading.stations import SERVICE_KEYS
from qnet.loading.targets import operation_paths, team_paths
from qnet.loading.tree import Path
from qnet.loading.validation import validate
from qnet.model.errors import ModelError, Place, Problem, UnknownNameError, refusal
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
    STREAM_FIELDS,
    TEAM_FIELDS,
    WORK_FIELDS,
    Field,
)
from qnet.model.network import EXIT
from qnet.model.text import nearest, quoted
from qnet.model.units import Dimension

_WORK_KEYS = [name for name, field in WORK_FIELDS.items() if field.kind != "routing"]
_CLASS_KEYS = [name for name, field in CLASS_FIELDS.items() if field.is_scalar and not field.by_node]
_BY_NODE = [name for name, field in CLASS_FIELDS.items() if field.by_node]
_SPREADS = ("scv", "cv", "stddev")
_NEVER_TEXT = ("service_rates", "calls", "operations", "batch", "breakdowns", "teams")
# The fields within the keys of a node that hold several.
_INNER_FIELDS = {"batch": BATCH_FIELDS, "breakdowns": BREAKDOWN_FIELDS, "teams": TEAM_FIELDS}


class Setting(NamedTuple):
    """One override of a value in the model. ``value`` is text, or a piece of a YAML tree."""

    name: str
    value: Any
    place: Place


class Overridden:
    """A model's spec with settings applied, and what the builders must know of them."""

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        self.origins: dict[Path, Place] = {}
        self.rescaled: dict[Path, tuple[Dimension, str]] = {}

    def apply(self, setting: Setting) -> None:
        path = resolve(self.spec, setting.name, setting.place)
        value = _typed(path, setting)
        self.origins[path] = setting.place
        self.inherit(path, setting.place)
        self.make_way(path)
        holder, keys = split_at_holder(path)
        if holder and keys[0] in SERVICE_KEYS and len(keys) == 1:
            self.set_service(path, value, setting.place)
        elif isinstance(value, str) and self.is_shaped(path):
            self.rescaled[path] = ("rate" if "arrivals" in path else "time", value)
        else:
            self.rescaled = {at: new for at, new in self.rescaled.items() if at[: len(path)] != path}
            if path[-1] in _SPREADS and isinstance(_get(self.spec, path[:-1]), DistributionSpec | StreamSpec):
                self.clear(path[:-1], _SPREADS)
            self.spec = _put(self.spec, path, value)

    def inherit(self, path: Path, place: Place) -> None:
        """Give an operation its own copy of what it takes from its node, before a part of that is set."""
        holder, keys = split_at_holder(path)
        if len(holder) == 4 and len(keys) > 1 and keys[0] == "calls":
            self.copy((*holder[:2], "calls"), (*holder, "calls"))
        elif len(holder) == 4 and len(keys) > 1:
            self.spell_out_service(holder, place)
        elif path[-3:-2] == ("routing",) and (operation := _operation(self.spec, str(path[-2]))):
            self.copy((*path[:-2], operation[1]), path[:-1])

    def make_way(self, path: Path) -> None:
        """Write out the mapping that is to hold a key, where the file has none or has it in short."""
        above, current = path[:-1], _get(self.spec, path[:-1])
        if path[0] == "nodes" and len(path) == 4 and path[2] in ("batch", "breakdowns") and current is None:
            self.spec = _put(self.spec, above, BatchSpec() if path[2] == "batch" else BreakdownSpec())
        elif (
            path[0] == "nodes" and len(path) == 4 and path[2] == "overflow" and not isinstance(current, dict)
        ):
            targets = [current] if isinstance(current, str) else current or []
            self.spec = _put(self.spec, above, dict.fromkeys(targets, f"1/{len(targets)}"))
        elif path[0] != "nodes" and path[-1] == "batch" and "arrivals" in above and isinstance(current, str):
            self.spec = _put(self.spec, above, StreamSpec.model_validate({"rate": current}))

    def copy(self, source: Path, path: Path) -> None:
        """Fill ``path`` from ``source``, unless it has a value."""
        if _get(self.spec, path) is None:
            self.spec = _put(self.spec, path, _get(self.spec, source))
            below = {at: new for at, new in self.rescaled.items() if at[: len(source)] == source}
            self.rescaled |= {(*path, *at[len(source) :]): new for at, new in below.items()}

    def spell_out_service(self, holder: Path, place: Place) -> None:
        """Write an operation's service time as a distribution, of its node's shape."""
        own, node, path = _get(self.spec, holder), _get(self.spec, holder[:2]), (*holder, "service_time")
        if isinstance(own.service_time, DistributionSpec):
            return
        stated = own if own.service_time or own.service_rate else node
        mean = stated.service_time or (stated.service_rate and f"1 / ({stated.service_rate})")
        self.clear(holder, SERVICE_KEYS)
        self.origins[path] = place
        if not isinstance(node.service_time, DistributionSpec):
            self.spec = _put(self.spec, path, DistributionSpec.model_validate({"mean": mean}))
            return
        self.copy((*holder[:2], "service_time"), path)
        if stated is own:
            self.rescaled[path] = ("time", mean)

    def is_shaped(self, path: Path) -> bool:
        """Whether the value here has a shape, which a new mean or rate keeps."""
        current = _get(self.spec, path)
        return isinstance(current, DistributionSpec | StreamSpec) or (
            "arrivals" in path and isinstance(current, list)
        )

    def clear(self, holder: Path, keys: tuple[str, ...]) -> None:
        self.spec = _put(self.spec, holder, _get(self.spec, holder).model_copy(update=dict.fromkeys(keys)))

    def set_service(self, path: Path, value: Any, place: Place) -> None:
        holder = path[:-1]
        shape = _get(self.spec, (*holder, "service_time")) or _get(self.spec, (*holder, "demand"))
        self.clear(holder, SERVICE_KEYS)
        for key in SERVICE_KEYS:
            self.rescaled.pop((*holder, key), None)
        if isinstance(value, str) and isinstance(shape, DistributionSpec):
            is_rate = path[-1] == "service_rate"
            path = (*holder, "service_time") if is_rate else path
            self.rescaled[path], value = ("rate" if is_rate else "time", value), shape
            self.origins[path] = place
        self.spec = _put(self.spec, path, value)


def resolve(spec: ModelSpec, name: str, place: Place) -> Path:
    """The key that a name overrides."""
    name = name.strip()
    if name.removeprefix("$") in (spec.params or ()):
        return ("params", name.removeprefix("$"))
    path = next(_meanings(spec, name), None)
    if path is not None:
        return path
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
    close = nearest(name, known)
    remedy = (
        f"did you mean {quoted(close)}?" if close else "name a param, NODE.FIELD, arrivals.NODE or population"
    )
    raise UnknownNameError([Problem(place, f"the model has no {quoted(name)} to set; {remedy}")], close)


def field_at(spec: ModelSpec, path: Path) -> Field | None:
    """The row of the table of fields for a path that ``resolve`` gave; None for a param or a chain's key."""
    if path[0] in ("params", "chain"):
        return None
    if isinstance(_get(spec, path[:-1]), DistributionSpec | StreamSpec):
        return (PART_FIELDS | STREAM_FIELDS)[str(path[-1])]
    if path[0] != "nodes" and path[-1] == "batch" and isinstance(_get(spec, path[:-1]), str):
        return STREAM_FIELDS["batch"]
    if path[0] == "nodes":
        keys = split_at_holder(path)[1]
        if len(keys) > 1 and keys[0] in _INNER_FIELDS:
            return _INNER_FIELDS[str(keys[0])][str(keys[-1])]
        if keys[0] == "overflow":
            return NODE_FIELDS["overflow"]
        if len(keys) > 1:
            return (CALL_FIELDS | PARALLEL_FIELDS if isinstance(keys[-2], int) else PART_FIELDS)[
                str(keys[-1])
            ]
        return NODE_FIELDS[str(keys[0])]
    return (WORK_FIELDS | CLASS_FIELDS)[str(path[2] if path[0] == "classes" else path[0])]


def split_at_holder(path: Path) -> tuple[Path, Path]:
    """The path of the node or operation that holds a key, if one does, and the rest."""
    length = 0 if path[0] != "nodes" else 4 if len(path) > 4 and path[2] == "operations" else 2
    return path[:length], path[length:]


def _operation(spec: ModelSpec, name: str) -> Path | None:
    """The path of the operation with this full name."""
    paths = (("nodes", node, "operations", short) for node, short in _splits(name))
    return next((path for path in paths if _get(spec, path) is not None), None)


def _steps(spec: ModelSpec, holder: Path) -> list[Any]:
    """The calls that a node or operation states or inherits."""
    own = _get(spec, (*holder, "calls"))
    return list(_get(spec, (*holder[:2], "calls")) or () if own is None else own)


def _call_lists(spec: ModelSpec, name: str) -> Iterator[tuple[Path, str, str]]:
    """Each way to read a name as CALLER.calls.REST: the caller's path, the part before the rest, and the rest."""
    for prefix, rest in _splits(name):
        caller, _, key = prefix.rpartition(".")
        if key == "calls" and (holder := _holder(spec, caller)):
            yield holder, prefix, rest


def _holder(spec: ModelSpec, name: str) -> Path | None:
    return ("nodes", name) if name in (spec.nodes or ()) else _operation(spec, name)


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
    if part in OPERATION_FIELDS and (operation := _operation(spec, whole)):
        yield (*operation, part)
    for holder, _, rest in _call_lists(spec, name):
        if below := CallNames(_steps(spec, holder)).meaning(rest):
            yield (*holder, "calls", *below)
    for path in _meanings(spec, whole) if part in PART_FIELDS else ():
        yield from _part_meanings(spec, path, part)
    for path in _meanings(spec, whole) if part == "batch" else ():
        if path[0] != "nodes" and "arrivals" in path and isinstance(_get(spec, path), str | StreamSpec):
            yield (*path, part)


def _inner_meanings(spec: ModelSpec, node: str, name: str) -> Iterator[Path]:
    """The keys within a node's batch, breakdowns, overflow and teams, as in batch.max or juniors.servers."""
    path, (whole, _, key) = ("nodes", node), name.rpartition(".")
    if whole in ("batch", "breakdowns") and key in _INNER_FIELDS[whole]:
        yield (*path, whole, key)
    for team in (whole, whole.removeprefix("teams.")) if key in TEAM_FIELDS else ():
        if _get(spec, (*path, "teams", team)) is not None:
            yield (*path, "teams", team, key)
    if (target := name.removeprefix("overflow.")) != name and (target == EXIT or _holder(spec, target)):
        yield (*path, "overflow", target)


def _part_meanings(spec: ModelSpec, path: Path, part: str) -> Iterator[Path]:
    """One field of the distribution or stream at ``path``, as in db.service_time.scv."""
    (holder, keys), current = split_at_holder(path), _get(spec, path)
    if len(holder) == 4 and keys == ("service_time",) and part in DISTRIBUTION_FIELDS:
        yield path if part == "mean" else (*path, part)
    if len(holder) == 4 and keys[0] == "calls" and _get(spec, (*holder, "calls")) is None:
        current = _get(spec, (*holder[:2], *keys))
    if (
        isinstance(current, DistributionSpec)
        and part == "mean"
        and has_percentiles(current)
        and not current.mean
    ):
        yield path
    if isinstance(current, DistributionSpec | StreamSpec) and part in type(current).model_fields:
        yield (*path, part)


def _work_meanings(spec: ModelSpec, holder: Path, name: str) -> Iterator[Path]:
    arrivals = _get(spec, (*holder, "arrivals"))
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
    own, operation = _get(spec, (*rows, name)), _operation(spec, name)
    return _get(spec, (*rows, operation[1])) if own is None and operation else own


def _row_meanings(spec: ModelSpec, rows: Path, name: str) -> Iterator[Path]:
    if _row(spec, rows, name) is not None:
        yield (*rows, name)
    splits = list(_splits(name))
    for source, target in [split for split in splits if _operation(spec, split[0])] or splits:
        if isinstance(_row(spec, rows, source), dict):
            yield (*rows, source, target)


def _typed(path: Path, setting: Setting) -> Any:
    """The setting's value, held to the schema as if it stood in the file."""
    value = setting.value
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        try:
            value, problems = tree.parse(value, "")
        except ModelError as error:
            problems = list(error.problems)
        if problems:
            raise ModelError(Problem(setting.place, problem.message) for problem in problems)
    if isinstance(value, str) and not (path[0] == "nodes" and path[-1] in _NEVER_TEXT):
        return value
    path = tuple(0 if isinstance(step, int) else step for step in path)
    for step in reversed(path):
        value = [value] if isinstance(step, int) else {step: value}
    spec, misfits = validate(ModelSpec, value, lambda _path, _at_key: setting.place)
    if misfits.problems or misfits.damaged:
        raise ModelError(
            misfits.problems or [Problem(setting.place, "this value cannot be read; check its commas")]
        )
    return _get(spec, path)


def _get(holder: Any, path: Path) -> Any:
    for step in path:
        if isinstance(step, int):
            holder = holder[step] if holder else None
        else:
            holder = holder.get(step) if isinstance(holder, dict) else getattr(holder, step, None)
    return holder


def _put(holder: Any, path: Path, value: Any) -> Any:
    """A copy of ``holder`` with one value replaced."""
    if not path:
        return value
    inner = _put(_get(holder, path[:1]), path[1:], value)
    if isinstance(holder, Spec):
        return holder.model_copy(update={str(path[0]): inner})
    if isinstance(path[0], int):
        return [inner if index == path[0] else item for index, item in enumerate(holder)]
    return {**(holder or {}), path[0]: inner}
