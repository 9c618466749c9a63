"""Applies ``--set`` and a scenario's ``set`` to the spec of a model."""

from __future__ import annotations

from typing import Any, NamedTuple

from qnet.loading import tree
from qnet.loading.schema import BatchSpec, BreakdownSpec, DistributionSpec, ModelSpec, StreamSpec
from qnet.loading.settings import (
    field_at,
    is_part_of_bare_time,
    operation_path,
    resolve,
    split_at_holder,
    value_at,
)
from qnet.loading.specs import Spec
from qnet.loading.stations import SERVICE_KEYS
from qnet.loading.tree import Path
from qnet.loading.validation import validate
from qnet.model.errors import ModelError, Place, Problem, refusal
from qnet.model.fields import (
    SPREAD_KEYS,
    STREAM_FIELDS,
)
from qnet.model.network import EXIT
from qnet.model.units import Dimension

_NEVER_TEXT = ("service_rates", "calls", "operations", "batch", "breakdowns", "teams")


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
        self.of_periods: list[tuple[str, Setting]] = []
        """The settings for single periods of the timeline, each with its period's name."""

    def copied(self) -> Overridden:
        """A copy, to take further settings."""
        other = Overridden(self.spec)
        other.origins, other.rescaled = dict(self.origins), dict(self.rescaled)
        return other

    def apply(self, setting: Setting) -> None:
        path = resolve(self.spec, setting.name, setting.place)
        if path[0] == "timeline":
            self.set_timeline(path, setting)
            return
        value = _typed(path, setting, field_at(self.spec, path) is STREAM_FIELDS["batch"])
        self.origins[path] = setting.place
        self.inherit(path, setting.place)
        self.make_way(path, setting.place)
        holder, keys = split_at_holder(path)
        if keys == ("servers",) and self.can_queue(holder):
            self.clear(holder, ("type",))
        if holder and keys[0] in SERVICE_KEYS and len(keys) == 1:
            self.set_service(path, value, setting.place)
        elif isinstance(value, str) and self.is_shaped(path):
            self.rescaled[path] = ("rate" if "arrivals" in path else "time", value)
        else:
            self.rescaled = {at: new for at, new in self.rescaled.items() if at[: len(path)] != path}
            if path[-1] in SPREAD_KEYS and isinstance(
                value_at(self.spec, path[:-1]), DistributionSpec | StreamSpec
            ):
                self.clear(path[:-1], SPREAD_KEYS)
            self.spec = with_value(self.spec, path, value)

    def can_queue(self, node: Path) -> bool:
        """Whether servers may turn this delay into a queue. A bare time there would no longer be constant."""
        stated = value_at(self.spec, node)
        if not node or stated.type is None or (*node, "type") in self.origins:
            return False
        holders = [stated, *(stated.operations or {}).values()]
        times = [getattr(one, key, None) for one in holders for key in SERVICE_KEYS]
        for work in (self.spec.classes or {}).values():
            by_node = {**(work.service_time or {}), **(work.demand or {})}
            times += [time for name, time in by_node.items() if node[1] in (name, name.rpartition(".")[0])]
        return all(time is None or isinstance(time, DistributionSpec) for time in times)

    def set_timeline(self, path: Path, setting: Setting) -> None:
        if path[-2] != "set" and not isinstance(setting.value, str):
            raise refusal(setting.place, f"{path[-1]} takes a single value; write one")
        if path[1] == "periods":
            self.of_periods.append((str(path[2]), setting._replace(name=str(path[-1]))))
            return
        self.origins[path] = setting.place
        self.spec = with_value(self.spec, path, setting.value)
        if path[1] == "table":
            self.spec = with_value(self.spec, ("timeline", "periods"), None)

    def inherit(self, path: Path, place: Place) -> None:
        """Give an operation its own copy of what it takes from its node, before a part of that is set."""
        holder, keys = split_at_holder(path)
        if len(holder) == 4 and len(keys) > 1 and keys[0] == "calls":
            self.copy((*holder[:2], "calls"), (*holder, "calls"))
        elif len(holder) == 4 and len(keys) > 1:
            self.spell_out_service(holder, place)
        elif path[-3:-2] == ("routing",) and (operation := operation_path(self.spec, str(path[-2]))):
            self.copy((*path[:-2], operation[1]), path[:-1])

    def make_way(self, path: Path, place: Place) -> None:
        """Write out the mapping that is to hold a key, where the file has none or has it in short."""
        above, current = path[:-1], value_at(self.spec, path[:-1])
        if path[0] == "nodes" and len(path) == 4 and path[2] in ("batch", "breakdowns") and current is None:
            self.spec = with_value(self.spec, above, BatchSpec() if path[2] == "batch" else BreakdownSpec())
            self.origins[above] = place
        elif (
            path[0] == "nodes" and len(path) == 4 and path[2] == "overflow" and not isinstance(current, dict)
        ):
            targets = [current] if isinstance(current, str) else current or []
            row = {to: f"{targets.count(to)}/{len(targets)}" for to in targets if to != EXIT}
            self.spec, self.origins[above] = with_value(self.spec, above, row), place
        elif path[0] != "nodes" and path[-1] == "batch" and "arrivals" in above and isinstance(current, str):
            self.spec = with_value(self.spec, above, StreamSpec.validated({"rate": current}))
        elif is_part_of_bare_time(self.spec, path):
            self.spec = with_value(self.spec, above, DistributionSpec.validated({"mean": current}))

    def copy(self, source: Path, path: Path) -> None:
        """Fill ``path`` from ``source``, unless it has a value."""
        if value_at(self.spec, path) is None:
            self.spec = with_value(self.spec, path, value_at(self.spec, source))
            below = {at: new for at, new in self.rescaled.items() if at[: len(source)] == source}
            self.rescaled |= {(*path, *at[len(source) :]): new for at, new in below.items()}

    def spell_out_service(self, holder: Path, place: Place) -> None:
        """Write an operation's service time as a distribution, of its node's shape."""
        own, node, path = (
            value_at(self.spec, holder),
            value_at(self.spec, holder[:2]),
            (*holder, "service_time"),
        )
        if isinstance(own.service_time, DistributionSpec):
            return
        stated = own if own.service_time or own.service_rate else node
        mean = stated.service_time or (stated.service_rate and f"1 / ({stated.service_rate})")
        self.clear(holder, SERVICE_KEYS)
        self.origins[path] = place
        if not isinstance(node.service_time, DistributionSpec):
            self.spec = with_value(self.spec, path, DistributionSpec.validated({"mean": mean}))
            return
        self.copy((*holder[:2], "service_time"), path)
        if stated is own:
            self.rescaled[path] = ("time", mean)

    def is_shaped(self, path: Path) -> bool:
        """Whether the value here has a shape, which a new mean or rate keeps."""
        current = value_at(self.spec, path)
        return isinstance(current, DistributionSpec | StreamSpec) or (
            "arrivals" in path and isinstance(current, list)
        )

    def clear(self, holder: Path, keys: tuple[str, ...]) -> None:
        self.spec = with_value(self.spec, holder, value_at(self.spec, holder).replaced(dict.fromkeys(keys)))

    def set_service(self, path: Path, value: Any, place: Place) -> None:
        holder = path[:-1]
        shape = value_at(self.spec, (*holder, "service_time")) or value_at(self.spec, (*holder, "demand"))
        self.clear(holder, SERVICE_KEYS)
        for key in SERVICE_KEYS:
            self.rescaled.pop((*holder, key), None)
        if isinstance(value, str) and isinstance(shape, DistributionSpec):
            is_rate = path[-1] == "service_rate"
            path = (*holder, "service_time") if is_rate else path
            self.rescaled[path], value = ("rate" if is_rate else "time", value), shape
            self.origins[path] = place
        self.spec = with_value(self.spec, path, value)


def _typed(path: Path, setting: Setting, is_stream_batch: bool) -> Any:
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
    # Without a rate beside it, a stream's batch would name a node.
    steps = path[:-1] if is_stream_batch else path
    value = {"rate": "1", "batch": value} if is_stream_batch else value
    for step in reversed(steps):
        value = [value] if isinstance(step, int) else {step: value}
    spec, misfits = validate(ModelSpec, value, lambda _path, _at_key: setting.place)
    if misfits.problems or misfits.damaged:
        raise ModelError(
            misfits.problems or [Problem(setting.place, "this value cannot be read; check its commas")]
        )
    return value_at(spec, path)


def with_value(holder: Any, path: Path, value: Any) -> Any:
    """A copy of ``holder`` with one value replaced."""
    if not path:
        return value
    inner = with_value(value_at(holder, path[:1]), path[1:], value)
    if isinstance(holder, Spec):
        return holder.replaced({str(path[0]): inner})
    if isinstance(path[0], int):
        return [inner if index == path[0] else item for index, item in enumerate(holder)]
    return {**(holder or {}), path[0]: inner}
