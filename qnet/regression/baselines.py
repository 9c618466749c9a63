"""Baselines: a model's inputs and figures, and those of its scenarios, as a stable JSON file."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from qnet.model.blocks import ACCURACIES, Block, NodeResult, TeamResult, TimedBlock
from qnet.model.errors import ModelError, Place, refusal
from qnet.model.figures import ALL_NODE_KEYS, ALL_SYSTEM_KEYS, STATE_KEYS, TEAM_KEYS
from qnet.model.model import Model
from qnet.model.result import PeriodResult, Result
from qnet.model.sections import Backlog, Check, Deadlock
from qnet.model.units import SECONDS
from qnet.regression.inputs import inputs_of, inputs_of_periods
from qnet.regression.rounding import rounded
from qnet.regression.shapes import Input

FORMAT = 1
ENDING = ".baseline.json"
MOST_BYTES = 2**30

# The inputs and figures of one model or scenario, laid out as in the file.
Snapshot = dict[str, Any]

# What is kept of each period. The other figures mostly follow from these, and are kept for the whole timeline.
_OF_A_PERIOD = (
    *("arrival_rate", "throughput", "utilization", "jobs_at_end", "queue_length", "response_time"),
    *("waiting_time", "wait_probability", "loss_probability", "failure_probability", "goodput", "asa"),
    *("response_time_p95", "waiting_time_p95"),
)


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


def _period_block(block: Block) -> dict[str, Any]:
    """A figure whose range has no bound is left out, since no change in it could be told from noise."""
    readings = {key: block._read(block._keys[key]) for key in _OF_A_PERIOD if key in block._keys}
    saved: dict[str, Any] = {"accuracy": block.accuracy}
    saved |= {key: rounded(one.value) for key, one in readings.items() if one.half_width != math.inf}
    if widths := {key: rounded(one.ci) for key, one in readings.items() if one.ci is not None}:
        saved["ci"] = widths
    for key in ("operations", "teams"):
        if parts := getattr(block, key, None):
            saved[key] = {name: _period_block(parts[name]) for name in sorted(parts)}
    return saved


def _grouped(inputs: Iterable[Input]) -> dict[str, dict[str, Any]]:
    groups: dict[str, dict[str, Any]] = {}
    for name, value, dimension in sorted(inputs, key=lambda one: (one[2], one[0])):
        groups.setdefault(dimension, {})[name] = rounded(value)
    return groups


def _period(period: PeriodResult, own: Mapping[str, Any], written: Mapping[str, Any]) -> Snapshot:
    """Its inputs are those that differ from the model as written, and None for those that it does without."""
    inputs = {}
    for dimension in sorted({*own, *written}):
        now, usual = own.get(dimension, {}), written.get(dimension, {})
        if other := {
            name: now.get(name) for name in sorted({*now, *usual}) if now.get(name) != usual.get(name)
        }:
            inputs[dimension] = other
    scopes = {
        work: {
            "system": _period_block(scope.system),
            "nodes": {name: _period_block(scope.nodes[name]) for name in sorted(scope.nodes)},
        }
        for work, scope in period._scopes().items()
    }
    classes = {name: scopes[name] for name in sorted(period.classes)}
    head = {"name": period.name, "length": rounded(float(period.end - period.start)), "inputs": inputs}
    return {**head, **scopes[None], **({"classes": classes} if classes else {})}


def _backlog(backlog: Backlog) -> dict[str, Any]:
    saved: dict[str, Any] = {"outcome": backlog.outcome}
    saved |= {"peak": rounded(backlog.peak), "clears_at": rounded(backlog.clears_at)}
    widths = {"peak": backlog.half_width, "clears_at": backlog.clears_half_width}
    if any(widths.values()):
        saved["ci"] = {key: rounded(width) for key, width in widths.items() if 0 < width < math.inf}
    return saved


def _timeline(model: Model, result: Result, written: Mapping[str, Any]) -> Snapshot:
    if model._timeline is None:
        return {}
    backlog = result._section(Backlog)
    return {
        **({"backlog": _backlog(backlog)} if backlog else {}),
        "periods": [
            _period(period, _grouped(inputs), written)
            for period, inputs in zip(result.periods, inputs_of_periods(model), strict=True)
        ],
    }


def snapshot(model: Model, result: Result) -> Snapshot:
    written = _grouped(inputs_of(model))
    start: list[Input] = [("timeline.start", model._timeline.start, "name")] if model._timeline else []
    inputs = _grouped([*inputs_of(model), *start]) if start else written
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
    taken |= {"system": _block(result.system), "nodes": _blocks(result.nodes), "classes": classes}
    return taken | _timeline(model, result, written)


def baseline_of(snapshots: Mapping[str | None, Snapshot]) -> Snapshot:
    """The model's snapshot, under None, with those of its scenarios inside."""
    scenarios = {name: snapshots[name] for name in sorted(name for name in snapshots if name is not None)}
    return {"format": FORMAT, **snapshots[None], "scenarios": scenarios}


def baseline_text(baseline: Snapshot) -> str:
    if "periods" in baseline:
        return _laid_out(baseline, "", False) + "\n"
    return json.dumps(baseline, indent=2, allow_nan=False) + "\n"


def _laid_out(value: Any, margin: str, is_in_period: bool) -> str:
    """Indented JSON, in which a period's inputs and each of its blocks take one line."""
    inner = margin + "  "
    if isinstance(value, list) and value:
        items = (inner + _laid_out(one, inner, True) for one in value)
        return "[\n" + ",\n".join(items) + f"\n{margin}]"
    if not isinstance(value, dict) or not value or (is_in_period and "accuracy" in value):
        return json.dumps(value, allow_nan=False)
    items = (
        f"{inner}{json.dumps(key)}: "
        + (json.dumps(one) if is_in_period and key == "inputs" else _laid_out(one, inner, is_in_period))
        for key, one in value.items()
    )
    return "{\n" + ",\n".join(items) + f"\n{margin}}}"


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
        and any(key in block for key in ("probability", "response_time", "asa", "jobs_at_end") if key in keys)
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
        and _is_block(scope.get("system"), ALL_SYSTEM_KEYS)
        and _all(scope.get("nodes"), _is_node)
    )


def _is_input(value: Any) -> bool:
    return isinstance(value, str) or _is_number(value)


def _is_period(period: Any) -> bool:
    return (
        _is_scope(period)
        and isinstance(period.get("name"), str)
        and _is_number(period.get("length"))
        and _all(
            period.get("inputs", {}), lambda group: _all(group, lambda one: one is None or _is_input(one))
        )
        and _all(period.get("classes", {}), _is_scope)
    )


def _is_backlog(backlog: Any) -> bool:
    return (
        isinstance(backlog, dict)
        and isinstance(backlog.get("outcome"), str)
        and _is_number(backlog.get("peak"))
        and (backlog.get("clears_at") is None or _is_number(backlog["clears_at"]))
        and _all(backlog.get("ci", {}), _is_number)
    )


def _is_snapshot(taken: Any) -> bool:
    if not isinstance(taken, dict) or taken.get("time_unit") not in (None, *SECONDS):
        return False
    if not _all(taken.get("inputs", {}), lambda group: _all(group, _is_input)):
        return False
    periods = taken.get("periods", [])
    if not (isinstance(periods, list) and all(map(_is_period, periods))):
        return False
    if "backlog" in taken and not _is_backlog(taken["backlog"]):
        return False
    ring = taken.get("deadlock", [])
    if not (isinstance(ring, list) and all(isinstance(name, str) for name in ring)):
        return False
    if "states" in taken:
        return _all(taken["states"], lambda state: _is_block(state, STATE_KEYS)) and not (
            "nodes" in taken or periods
        )
    return _is_scope(taken) and _all(taken.get("classes", {}), _is_scope)
