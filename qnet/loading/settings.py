"""``--set`` and a scenario's ``set``: names to the keys that they override."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from qnet.loading import tree
from qnet.loading.schema import DistributionSpec, ModelSpec, Spec, StreamSpec
from qnet.loading.stations import SERVICE_KEYS
from qnet.loading.tree import Path
from qnet.loading.validation import validate
from qnet.model.errors import ModelError, Place, Problem, UnknownNameError, refusal
from qnet.model.fields import CLASS_FIELDS, NODE_FIELDS, PART_FIELDS, WORK_FIELDS, Field
from qnet.model.text import nearest, quoted
from qnet.model.units import Dimension

_WORK_KEYS = [name for name, field in WORK_FIELDS.items() if field.kind != "routing"]
_CLASS_KEYS = [name for name, field in CLASS_FIELDS.items() if field.is_scalar and not field.by_node]
_BY_NODE = [name for name, field in CLASS_FIELDS.items() if field.by_node]
_SPREADS = ("scv", "cv", "stddev")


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
        if path[0] == "nodes" and len(path) == 3 and path[2] in SERVICE_KEYS:
            self.set_service(path, value, setting.place)
        elif isinstance(value, str) and self.is_shaped(path):
            self.rescaled[path] = ("rate" if "arrivals" in path else "time", value)
        else:
            self.rescaled.pop(path, None)
            if path[-1] in _SPREADS and isinstance(_get(self.spec, path[:-1]), DistributionSpec | StreamSpec):
                self.clear(path[:-1], _SPREADS)
            self.spec = _put(self.spec, path, value)

    def is_shaped(self, path: Path) -> bool:
        """Whether the value here has a shape, which a new mean or rate keeps."""
        current = _get(self.spec, path)
        return isinstance(current, DistributionSpec | StreamSpec) or (
            "arrivals" in path and isinstance(current, list)
        )

    def clear(self, holder: Path, keys: tuple[str, ...]) -> None:
        self.spec = _put(self.spec, holder, _get(self.spec, holder).model_copy(update=dict.fromkeys(keys)))

    def set_service(self, path: Path, value: Any, place: Place) -> None:
        node = _get(self.spec, path[:2])
        shape = node.service_time or node.demand
        self.clear(path[:2], SERVICE_KEYS)
        for key in SERVICE_KEYS:
            self.rescaled.pop((*path[:2], key), None)
        if isinstance(value, str) and isinstance(shape, DistributionSpec):
            is_rate = path[2] == "service_rate"
            path = (*path[:2], "service_time") if is_rate else path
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
    known = [*(spec.params or ()), *(key for key in _WORK_KEYS if getattr(spec, key) is not None)]
    known += [f"arrivals.{node}" for node in _entries(spec)]
    known += [f"{work}.{key}" for work in spec.classes or () for key in (*_WORK_KEYS, *_CLASS_KEYS)]
    node = nearest(name.rpartition(".")[0], spec.nodes or ())
    known += [f"{node}.{key}" for key in NODE_FIELDS] if node else []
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
        return PART_FIELDS[str(path[-1])]
    if path[0] == "nodes":
        return NODE_FIELDS[str(path[2])]
    return (WORK_FIELDS | CLASS_FIELDS)[str(path[2] if path[0] == "classes" else path[0])]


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
        if head in nodes and rest in NODE_FIELDS:
            yield ("nodes", head, rest)
        if head in (spec.classes or ()):
            yield from _work_meanings(spec, ("classes", head), rest)
        if head == "transitions" and spec.chain is not None:
            yield from _row_meanings(spec, ("chain", "transitions"), rest)
    whole, _, part = name.rpartition(".")
    for path in _meanings(spec, whole) if part in PART_FIELDS else ():
        current = _get(spec, path)
        if isinstance(current, DistributionSpec | StreamSpec) and part in type(current).model_fields:
            yield (*path, part)


def _work_meanings(spec: ModelSpec, holder: Path, name: str) -> Iterator[Path]:
    nodes, arrivals = spec.nodes or {}, _get(spec, (*holder, "arrivals"))
    if name == "arrivals" and isinstance(arrivals, dict):
        yield from [(*holder, name, *arrivals)] if len(arrivals) == 1 else []
    elif name in _WORK_KEYS or (holder and name in _CLASS_KEYS):
        yield (*holder, name)
    for head, rest in _splits(name):
        if head == "arrivals" and rest in nodes and isinstance(arrivals, dict):
            yield (*holder, head, rest)
        if head == "routing":
            yield from _row_meanings(spec, (*holder, head), rest)
        for key, node in ((head, rest), (rest, head)):
            if holder and key in _BY_NODE and node in nodes:
                yield (*holder, key, node)


def _row_meanings(spec: ModelSpec, rows: Path, name: str) -> Iterator[Path]:
    if _get(spec, (*rows, name)) is not None:
        yield (*rows, name)
    for source, target in _splits(name):
        if isinstance(_get(spec, (*rows, source)), dict):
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
    if isinstance(value, str) and path[-1] != "service_rates":
        return value
    for step in reversed(path):
        value = {step: value}
    spec, misfits = validate(ModelSpec, value, lambda _path, _at_key: setting.place)
    if misfits.problems or misfits.damaged:
        raise ModelError(
            misfits.problems or [Problem(setting.place, "this value cannot be read; check its commas")]
        )
    return _get(spec, path)


def _get(holder: Any, path: Path) -> Any:
    for step in path:
        holder = holder.get(step) if isinstance(holder, dict) else getattr(holder, str(step), None)
    return holder


def _put(holder: Any, path: Path, value: Any) -> Any:
    """A copy of ``holder`` with one value replaced."""
    if not path:
        return value
    inner = _put(_get(holder, path[:1]), path[1:], value)
    if isinstance(holder, Spec):
        return holder.model_copy(update={str(path[0]): inner})
    return {**(holder or {}), path[0]: inner}
