"""Baselines: a model's inputs and figures, and those of its scenarios, as a stable JSON file."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Any

from qnet.model.blocks import ACCURACIES, Block, NodeResult, TeamResult, TimedBlock
from qnet.model.errors import ModelError, Place, refusal
from qnet.model.figures import ALL_NODE_KEYS, STATE_KEYS, SYSTEM_KEYS, TEAM_KEYS
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.model.sections import Check, Deadlock
from qnet.model.units import SECONDS
from qnet.regression.inputs import inputs_of
from qnet.regression.rounding import rounded

FORMAT = 1
ENDING = ".baseline.json"
MOST_BYTES = 2**30

# The inputs and figures of one model or scenario, laid out as in the file.
Snapshot = dict[str, Any]


class NewerFormat(ModelError):
    """A baseline that this release must neither read nor replace."""


def baseline_path(model_path: str) -> str:
    return os.path.splitext(model_path)[0] + ENDING


def _block(block: Block) -> dict[str, Any]:
    saved = {key: rounded(value) for key, value in block._figures().items()}
    saved["accuracy"] = block.accuracy
    if isinstance(block, TimedBlock):
        saved["percentile_accuracy"] = block.percentile_accuracy
    has_ranges = block._has_ranges if isinstance(block, TimedBlock) else isinstance(block, TeamResult)
    # Only a simulated figure is noisy. An approximate one moves with the inputs, whatever its range.
    for key, width in block.ci.items() if has_ranges else ():
        is_noise = block._read(block._keys[key]).accuracy == "simulated"
        saved.setdefault("ci" if is_noise else "range", {})[key] = rounded(width)
    if isinstance(block, NodeResult) and block.operations:
        saved["operations"] = _blocks(block.operations)
    if isinstance(block, NodeResult) and block.teams:
        saved["teams"] = _blocks(block.teams)
    return saved


def _blocks(blocks: Mapping[str, Block]) -> dict[str, Any]:
    return {name: _block(blocks[name]) for name in sorted(blocks)}


def snapshot(model: Model, result: Result) -> Snapshot:
    inputs: dict[str, dict[str, Any]] = {}
    for name, value, dimension in sorted(inputs_of(model), key=lambda one: (one[2], one[0])):
        inputs.setdefault(dimension, {})[name] = rounded(value)
    taken: Snapshot = {"time_unit": result.time_unit, "stable": result.stable, "inputs": inputs}
    if (check := result._section(Check)) and check.outcome != "unchecked":
        taken["checked"] = True
    if result.metastable:
        taken["metastable"] = True
    if deadlock := result._section(Deadlock):
        taken["deadlock"] = list(deadlock.nodes)
    if result.states:
        return {**taken, "states": _blocks(result.states)}
    classes = {
        name: {"system": _block(work.system), "nodes": _blocks(work.nodes)}
        for name, work in sorted(result.classes.items())
    }
    return {**taken, "system": _block(result.system), "nodes": _blocks(result.nodes), "classes": classes}


def baseline_of(snapshots: Mapping[str | None, Snapshot]) -> Snapshot:
    """The model's snapshot, under None, with those of its scenarios inside."""
    scenarios = {name: snapshots[name] for name in sorted(name for name in snapshots if name is not None)}
    return {"format": FORMAT, **snapshots[None], "scenarios": scenarios}


def baseline_text(baseline: Snapshot) -> str:
    return json.dumps(baseline, indent=2, allow_nan=False) + "\n"


def parse_baseline(text: str, source: str) -> Snapshot:
    remedy = "restore it from version control, or write it anew with qnet check --update"
    try:
        baseline = json.loads(text)
    except json.JSONDecodeError as error:
        what = (
            "holds an unresolved merge conflict"
            if "\n<<<<<<<" in "\n" + text
            else f"is corrupt ({error.msg})"
        )
        raise refusal(Place(source, error.lineno, error.colno), f"this baseline {what}; {remedy}") from None
    except (RecursionError, ValueError):
        baseline = None
    version = baseline.get("format") if isinstance(baseline, dict) else None
    if type(version) is int and version > FORMAT:
        message = f"this baseline has format {version}, newer than this qnet's {FORMAT}; upgrade qnet"
        raise NewerFormat(refusal(Place(source, 1, 1), message).problems)
    if version != FORMAT or not (
        _is_snapshot(baseline) and _all(baseline.get("scenarios", {}), _is_snapshot)
    ):
        raise refusal(Place(source, 1, 1), f"this is corrupt, or not a qnet baseline; {remedy}")
    return dict(baseline)


def _all(mapping: Any, test: Any) -> bool:
    return isinstance(mapping, dict) and all(map(test, mapping.values()))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308


def _is_block(block: Any, keys: Mapping[str, Any]) -> bool:
    return (
        isinstance(block, dict)
        and block.get("accuracy") in ACCURACIES
        and block.get("percentile_accuracy", "exact") in ACCURACIES
        and all(_all(block.get(key, {}), _is_number) for key in ("ci", "range"))
        and any(key in block for key in ("probability", "response_time", "asa") if key in keys)
        and all(
            block[key] is None
            or (isinstance(block[key], str) if key == "bottleneck" else _is_number(block[key]))
            for key in keys.keys() & block.keys()
        )
    )


def _is_node(node: Any) -> bool:
    return (
        _is_block(node, ALL_NODE_KEYS)
        and _all(node.get("operations", {}), lambda operation: _is_block(operation, ALL_NODE_KEYS))
        and _all(node.get("teams", {}), lambda team: _is_block(team, TEAM_KEYS))
    )


def _is_scope(scope: Any) -> bool:
    return (
        isinstance(scope, dict)
        and _is_block(scope.get("system"), SYSTEM_KEYS)
        and _all(scope.get("nodes"), _is_node)
    )


def _is_snapshot(taken: Any) -> bool:
    if not isinstance(taken, dict) or taken.get("time_unit") not in (None, *SECONDS):
        return False
    if not _all(
        taken.get("inputs", {}), lambda group: _all(group, lambda v: isinstance(v, str) or _is_number(v))
    ):
        return False
    ring = taken.get("deadlock", [])
    if not (isinstance(ring, list) and all(isinstance(name, str) for name in ring)):
        return False
    if "states" in taken:
        return _all(taken["states"], lambda state: _is_block(state, STATE_KEYS)) and "nodes" not in taken
    return _is_scope(taken) and _all(taken.get("classes", {}), _is_scope)
