"""The YAML tree to the schema's classes, going on past what does not fit so that all faults are found."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from pydantic_core import ValidationError

from qnet.loading import schema
from qnet.loading.nulls import is_nothing, states_named
from qnet.loading.percentile_keys import percent_of
from qnet.loading.specs import TAG, Spec, StreamMap
from qnet.loading.tree import BROKEN, Null, Path
from qnet.model import limits
from qnet.model.errors import ModelError, Place, Problem
from qnet.model.fields import FAMILIES
from qnet.model.network import EXIT
from qnet.model.text import nearest, quoted, suggestion

SpecType = TypeVar("SpecType", bound=Spec)

_HOLDERS: dict[str, type[Spec]] = {
    "nodes": schema.NodeSpec,
    "classes": schema.ClassSpec,
    "scenarios": schema.ScenarioSpec,
    "branches": schema.BranchSpec,
}
_NESTED: dict[str, type[Spec]] = {
    "operations": schema.OperationSpec,
    "teams": schema.TeamSpec,
    "batch": schema.BatchSpec,
    "breakdowns": schema.BreakdownSpec,
    "calls": schema.StepSpec,
    "parallel": schema.CallSpec,
}
_SYNONYMS = {
    "arrival_rate": "arrivals",
    "lambda": "arrivals",
    "λ": "arrivals",
    "μ": "service_rate",
    "rate": "service_rate",
    "mu": "service_rate",
    "buffer": "capacity",
    "users": "population",
    "stations": "nodes",
    "queues": "nodes",
    "routes": "routing",
    "parameters": "params",
    "std": "stddev",
    "sd": "stddev",
    "var": "variance",
    "avg": "mean",
    "average": "mean",
    "low": "min",
    "high": "max",
    "likely": "mode",
    "most_likely": "mode",
    "instances": "replicas",
    "endpoints": "operations",
    "threads": "servers",
    "target": "node",
    "to": "node",
    "count": "times",
    "quorum": "need",
    "mtbf": "uptime",
    "mttf": "uptime",
    "mttr": "repair",
    "downtime": "repair",
    "failures": "breakdowns",
    "skills": "serves",
    "agents": "servers",
    "size": "max",
    "blocking": "when_full",
    "redial": "overflow",
    "redials": "overflow",
    "abandonment": "patience",
    "skill": "serves",
    "batch_size": "batch",
    "duration": "for",
    "length": "for",
    "lasts": "for",
    "phases": "periods",
    "steps": "periods",
    "interval": "every",
    "file": "table",
    "schedule": "timeline",
}
MAY_BE_EMPTY = {"name", "description", "params", "routing", "expect", "scenarios", "classes", "set"}
_EXAMPLES = {
    "batch": "{max: 8} for up to so many jobs, or {max: 8, min: 8} for full batches only",
    "breakdowns": "{uptime: 100h, repair: 2h}",
    "teams": "each by name, as in {juniors: {servers: 8, speed: 0.8}, seniors: {servers: 5}}",
}
# What to write for a key that takes more than one shape, where it has none of them.
_SHAPES = {
    "values": "times with their chances, as in {2min: 20%, 3min: 80%}",
    "batch": "a size, or sizes with their chances, as in {1: 50%, 7: 50%}",
    "serves": "a name, or a list of names",
}
_WANTED = {"string_type": "a single value", "list_type": "a list, as in [a, b]"}


class Misfits(NamedTuple):
    """A record of the entries that do not fit the schema.

    ``damaged`` holds the path of each mapping that lost an entry, and so may seem to lack one.
    """

    problems: list[Problem]
    damaged: set[Path]


def validate(
    kind: type[SpecType], tree: dict[str, Any], place: Callable[[Path, bool], Place]
) -> tuple[SpecType, Misfits]:
    misfits = Misfits([], set())
    data = _prepared(kind, tree, place, misfits)
    while True:
        try:
            return kind.validated(data), misfits
        except ValidationError as failure:
            errors = failure.errors(include_url=False, include_context=False)
        copied: set[int] = set()
        # From the end, so that removing an item leaves the earlier paths true.
        for error in reversed(errors):
            path = tuple(step for step in error["loc"] if not str(step).startswith(TAG))
            is_extra = error["type"] == "extra_forbidden"
            if not (is_extra and str(path[-1]).startswith("x-")):
                misfits.damaged.add(path[:-1])
                if error["input"] != BROKEN and len(misfits.problems) <= limits.PROBLEMS:
                    value = error["input"]
                    message = (
                        _unknown_key(kind, path, value) if is_extra else _misfit(path, error["type"], value)
                    )
                    misfits.problems.append(Problem(place(path, is_extra), message))
            _remove(data, path, copied)
        if len(misfits.problems) > limits.PROBLEMS:
            raise ModelError(sorted(misfits.problems))


def _prepared(
    kind: type[Spec], tree: dict[str, Any], place: Callable[[Path, bool], Place], misfits: Misfits
) -> dict[str, Any]:
    """Settle what the schema alone cannot: empty values, nulls, and whether ``rate`` is a key or a node."""
    nodes = tree.get("nodes") if isinstance(tree.get("nodes"), dict) else {}

    def entries(mapping: dict[str, Any], path: Path, known: type[Spec]) -> dict[str, Any]:
        kept: dict[str, Any] = {}
        for key, value in mapping.items():
            if type(value) is str and key != "expect" and not key.startswith("x-"):
                kept[key] = value
                continue
            if type(value) is Null and not (
                key in ("start", "node", "calls", "overflow") and value in (nodes or ())
            ):
                value = None
            if value is None and key in known.KEYS and key not in MAY_BE_EMPTY:
                message = f"{quoted(key)} has no value; give it one, or remove it"
                misfits.problems.append(Problem(place((*path, key), True), message))
                misfits.damaged.add(path)
            elif key == "arrivals" and isinstance(value, dict):
                is_stream = any(
                    name in value and name not in (nodes or ()) for name in ("rate", "interarrival_time")
                )
                kept[key] = StreamMap(value) if is_stream else value
            elif key == "routing" and isinstance(value, dict):
                kept[key] = {
                    node: EXIT if is_nothing(row, nodes or ()) else row for node, row in value.items()
                }
            elif key == "expect" and isinstance(value, str):
                kept[key] = [value]
            elif key == "timeline" and not path and isinstance(value, dict):
                kept[key] = entries(value, (key,), schema.TimelineSpec)
            elif key == "periods" and path == ("timeline",) and isinstance(value, list):
                kept[key] = [
                    entries(one, (*path, key, at), schema.PeriodSpec) if isinstance(one, dict) else one
                    for at, one in enumerate(value)
                ]
            elif key in _NESTED and key in known.KEYS:
                kept[key] = nested(value, (*path, key), _NESTED[key])
            elif not key.startswith("x-"):
                kept[key] = value
        return kept

    def nested(value: Any, path: Path, known: type[Spec]) -> Any:
        """The same for what a node holds. One call alone is the first of a list."""
        if not issubclass(known, schema.CallSpec):
            is_named = known in (schema.OperationSpec, schema.TeamSpec)
            return (named if is_named else entries)(value, path, known) if isinstance(value, dict) else value
        if not isinstance(value, dict | list):
            return value
        items = enumerate(value if isinstance(value, list) else [value])
        return [entries(one, (*path, at), known) if isinstance(one, dict) else one for at, one in items]

    def named(specs: dict[str, Any], path: Path, known: type[Spec]) -> dict[str, Any]:
        return {
            name: entries(spec if isinstance(spec, dict) else {}, (*path, name), known)
            if isinstance(spec, dict) or spec is None or is_nothing(spec)
            else spec
            for name, spec in specs.items()
        }

    data = entries(tree, (), kind)
    for holder in ("nodes", "classes", "scenarios"):
        if isinstance(data.get(holder), dict):
            data[holder] = named(data[holder], (holder,), _HOLDERS[holder])
    if isinstance(chain := data.get("chain"), dict) and isinstance(rows := chain.get("transitions"), dict):
        states = (
            states_named(chain, tree)
            if any(map(is_nothing, [chain.get("initial"), *rows.values()]))
            else rows
        )
        rows = {state: {} if is_nothing(row, states) else row or {} for state, row in rows.items()}
        data["chain"] = {**chain, "transitions": rows}
        if is_nothing(chain.get("initial"), states):
            del data["chain"]["initial"]
    return data


def _remove(data: Any, path: Path, copied: set[int]) -> None:
    """Take out one entry, copying the containers above it first, since an alias may share them."""
    for step in path[:-1]:
        if id(data[step]) not in copied:
            child = data[step]
            data[step] = type(child)(child)
            copied.add(id(data[step]))
        data = data[step]
    is_named = (len(path) == 2 and path[0] in _HOLDERS) or _is_member(path)
    if is_named and data[path[-1]] != {}:
        # The name stays, so that what refers to it is not blamed as well.
        data[path[-1]] = {}
    else:
        del data[path[-1]]


def _is_member(path: Path) -> bool:
    """Whether this is an operation or a team of a node."""
    return len(path) == 4 and path[0] == "nodes" and path[2] in ("operations", "teams")


def _owner(kind: type[Spec], path: Path) -> type[Spec]:
    """The class of the mapping at ``path``."""
    if not path:
        return kind
    if path[0] == "timeline":
        return schema.PeriodSpec if path[1:] else schema.TimelineSpec
    if path == ("chain",):
        return schema.ChainSpec
    if len(path) == 2 and path[0] in _HOLDERS:
        return _HOLDERS[str(path[0])]
    if _is_member(path) or (len(path) == 3 and path[0] == "nodes" and path[2] in ("batch", "breakdowns")):
        return _NESTED[str(path[2])]
    if path[0] == "nodes" and isinstance(path[-1], int) and path[-2] in _NESTED:
        return _NESTED[str(path[-2])]
    if len(path) > 1 and path[-2] == "branches" and isinstance(path[-1], int):
        return schema.BranchSpec
    inner = path[2:] if path[0] == "classes" else path
    return (
        schema.StreamSpec
        if inner[0] == "arrivals" and "interarrival_time" not in inner
        else schema.DistributionSpec
    )


def _unknown_key(kind: type[Spec], path: Path, value: Any) -> str:
    key, owner = str(path[-1]), _owner(kind, path[:-1])
    known = list(owner.KEYS)
    if key != key.lstrip():
        return f"the key {quoted(key.strip())} is indented with a no-break space; YAML takes only spaces"
    if value is None and ":" in key:
        return f"{quoted(key)} is read as one key; put a space after the colon"
    if owner is schema.DistributionSpec and percent_of(key) is not None:
        return _misfit(path, "string_type", value)
    if misplaced := _misplaced(owner, key):
        return misplaced
    if _SYNONYMS.get(key) in known:
        return f"unknown key {quoted(key)}; did you mean {quoted(_SYNONYMS[key])}?"
    if value is None and not nearest(key, known, cutoff=0.8):
        return (
            f"unknown key {quoted(key)}; remove it, or quote the text before it if its comma is no separator"
        )
    if len(path) == 1 and _SYNONYMS.get(key, key) in schema.NodeSpec.KEYS:
        return f"{quoted(key)} does not belong at the top level; move it into a node"
    if len(path) == 3 and key in schema.ModelSpec.KEYS:
        return f"{quoted(key)} does not belong in {quoted(str(path[1]))}; move it to the top level"
    if issubclass(owner, schema.CallSpec) and isinstance(value, dict) and not nearest(key, known, cutoff=0.8):
        return f"unknown key {quoted(key)}; if it is the node to call, write {{node: {key}, ...}}"
    return f"unknown key {quoted(key)}; {suggestion(key, known)}"


def _misplaced(owner: type[Spec], key: str) -> str | None:
    """The fault of a key that belongs a level above or below the node, operation or call that has it."""
    if owner is schema.PeriodSpec and key in ("at", "from", "until", "to", "start", "end"):
        return "a period begins as the one before it ends; give its length, as in {for: 10min}"
    if owner is schema.PeriodSpec and key not in _SYNONYMS and not nearest(key, owner.KEYS, 0.8):
        return f"unknown key {quoted(key)}; a period has for, name and set, and its values go under set"
    if owner is schema.CallSpec and key == "parallel":
        return "parallel steps cannot be nested; list all the calls in one, or call a delay node that makes these"
    if owner is schema.CallSpec and key == "need":
        return "need belongs to the whole step; move it beside parallel"
    if owner is schema.OperationSpec and key in schema.NodeSpec.KEYS:
        return f"an operation cannot have its own {quoted(key)}; move it up into the node, or remove it"
    if owner is schema.TeamSpec and key in schema.NodeSpec.KEYS:
        return f"a team cannot have its own {quoted(key)}; move it up into the node, or give the team a speed"
    if owner is schema.DistributionSpec and (family := key.replace("fixed", "constant")) in FAMILIES:
        return f"{quoted(key)} is a family, and no key; write {{distribution: {family}, mean: ...}}"
    if owner is schema.BatchSpec and key.isdecimal():
        return "a node's batch is what a server takes at once; for jobs that arrive together, move it to the arrivals"
    if owner is schema.NodeSpec and key in ("occupancy", "utilization", "asa", "service_level"):
        return f"{quoted(key)} is a figure that qnet works out; limit it under expect, or with qnet size --target"
    if owner is schema.StreamSpec and (
        key in ("distribution", "values", "min", "max") or percent_of(key) is not None
    ):
        return f"{quoted(key)} describes the gaps; write interarrival_time: {{{key}: ...}} in place of rate"
    if owner is schema.NodeSpec and key in ("uptime", "repair", "mtbf", "mttf", "mttr", "availability"):
        return f"{quoted(key)} belongs to a node's failures; write breakdowns: {{uptime: 100h, repair: 2h}}"
    if owner in (schema.NodeSpec, schema.OperationSpec) and key in ("timeout", "retries", "backoff"):
        patience = ", or use patience for jobs that give up waiting" if key == "timeout" else ""
        return f"{quoted(key)} is a key of a call; write calls: [{{node: NAME, {key}: ...}}] in the caller{patience}"
    if owner in (schema.NodeSpec, schema.OperationSpec) and key in ("parallel", "need"):
        return f"{quoted(key)} belongs to a step of calls; write calls: [{{parallel: [a, b], need: 1}}]"
    return None


def _misfit(path: Path, error: str, value: Any) -> str:
    name = next(str(step) for step in reversed(path) if isinstance(step, str))
    subject = quoted(name) if isinstance(path[-1], str) else f"this item of {quoted(name)}"
    if value is None:
        return f"{subject} has no value; give it one, or remove it"
    found = "a mapping" if isinstance(value, dict) else "a list" if isinstance(value, list) else quoted(value)
    if path[0] == "nodes" and len(path) == 3 and name in _EXAMPLES:
        return f"{subject} cannot be {found}; write {_EXAMPLES[name]}"
    if _is_member(path) and path[2] == "teams" and name in schema.TeamSpec.KEYS:
        return f"{subject} belongs to one team; write {_EXAMPLES['teams']}"
    if _is_member(path) and path[2] == "teams":
        return f"{subject} cannot be {found}; write {{servers: 5}}, with any speed or serves"
    if path == ("timeline",):
        return f"{subject} cannot be {found}; write {{periods: [{{for: 10min}}, ...]}} or {{table: day.csv}}"
    if path[:2] == ("timeline", "periods") and len(path) < 4:
        return f"{subject} cannot be {found}; write a list of periods, as in [{{for: 10min, set: {{load: 2/s}}}}]"
    if error == "union_tag_invalid":
        return f"{subject} cannot be {found}; write {_SHAPES.get(name, 'a single value')}"
    if path[0] == "nodes" and name in ("calls", "parallel") and isinstance(path[-1], int):
        return f"{subject} cannot be {found}; write a node's name, {{node: db}} or {{parallel: [a, b]}}"
    if name == "expect" and isinstance(value, dict):
        return "YAML reads this expectation as a mapping; put it in quotes"
    return f"{subject} cannot be {found}; write {_WANTED.get(error, 'a mapping, as in {key: value}')}"
