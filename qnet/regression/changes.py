"""What differs between two snapshots: inputs, structure, labels and figures."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qnet.model.blocks import ACCURACIES, Value
from qnet.model.figures import (
    ALL_NODE_KEYS,
    ALL_SYSTEM_KEYS,
    NODE_FIGURES,
    OPTIONAL_FIGURES,
    STATE_FIGURES,
    STATE_KEYS,
    SYSTEM_FIGURES,
    TEAM_FIGURES,
    TEAM_KEYS,
)
from qnet.model.text import listed
from qnet.model.units import Dimension, Units, number
from qnet.regression.baselines import Snapshot
from qnet.regression.periods import Match, backlog_news, inputs_in, matched, noise_allowance
from qnet.regression.shapes import POINTS

DEFAULT_TOLERANCE = 1e-3

_DIMENSIONS: dict[str, dict[str, Dimension]] = {
    kind: {key: figures[ask.figure].dimension for key, ask in keys.items()}
    for kind, keys, figures in (
        ("system", ALL_SYSTEM_KEYS, SYSTEM_FIGURES),
        ("node", ALL_NODE_KEYS, NODE_FIGURES),
        ("team", TEAM_KEYS, TEAM_FIGURES),
        ("state", STATE_KEYS, STATE_FIGURES),
    )
}
# Changes smaller than this are no drift. A rare loss can be the whole point of a model, so its floor is lower.
_FLOORS = {
    "queue_length": 1e-6,
    "jobs_at_end": 1e-6,
    "wait_probability": 1e-6,
    "empty_probability": 1e-6,
    "wasted_work": 1e-6,
    "blocked": 1e-6,
    "under_repair": 1e-6,
    "loss_probability": 1e-12,
    "failure_probability": 1e-12,
}
_WAIT_FLOOR = 1e-6
# A period's figures come with an error that is bounded in absolute terms, so a rare loss has no lower floor there.
_PERIOD_FLOOR = 1e-6


class Change(NamedTuple):
    """The old and the new value of one input or figure."""

    name: str
    old: Value
    new: Value
    dimension: Dimension
    period: str | None = None

    @property
    def title(self) -> str:
        return self.name if self.period is None else f"{self.name} in period {self.period}"

    @property
    def relative(self) -> float | None:
        if isinstance(self.old, int | float) and isinstance(self.new, int | float) and self.old:
            return (self.new - self.old) / abs(self.old) if abs(self.new) < 1e300 * abs(self.old) else None
        return None

    def describe(self, units: Units, absent: str = "none") -> str:
        """``old → new (+18%)``."""
        for digits in range(3, 8):
            old, new = (
                absent if v is None else units.show(v, self.dimension, digits) for v in (self.old, self.new)
            )
            if old != new:
                break
        if (relative := self.relative) is None:
            return f"{old} → {new}"
        return f"{old} → {new} ({'+' if relative > 0 else ''}{number(100 * relative, 2 if relative > -0.995 else 4)}%)"


@dataclass
class Difference:
    """All that changed in one model or scenario.

    ``figures`` has the largest change first, in the new snapshot's time unit.
    """

    scenario: str | None
    inputs: list[Change] = field(default_factory=list)
    structure: list[str] = field(default_factory=list)
    bottlenecks: list[Change] = field(default_factory=list)
    labels: list[Change] = field(default_factory=list)
    figures: list[Change] = field(default_factory=list)
    is_of_the_model: bool = False
    """Whether an input or the structure differs."""
    is_checked: bool = False
    """Whether simulated figures may stand in for approximate ones, which is then no weaker a claim."""

    @property
    def weakened(self) -> list[Change]:
        weaker = (one for one in self.labels if ACCURACIES.index(one.new) > ACCURACIES.index(one.old))
        return [one for one in weaker if one.old == "exact" or not self.is_checked]

    @property
    def drifted(self) -> bool:
        return bool(self.structure or self.figures or self.weakened)

    def __bool__(self) -> bool:
        return bool(self.inputs or self.structure or self.bottlenecks or self.labels or self.figures)


def compare(old: Snapshot, new: Snapshot, tolerance: float) -> list[Difference]:
    """The differences between two baselines: the model's, then each changed scenario's."""
    main = _Comparison(None, old, new, tolerance).difference
    before, after = old.get("scenarios", {}), new.get("scenarios", {})
    main.structure += _added_and_removed("scenario", before, after)
    main.is_of_the_model |= before.keys() != after.keys()
    others = [
        _Comparison(name, before[name], after[name], tolerance).difference for name in after if name in before
    ]
    for other in others:
        other.inputs = [change for change in other.inputs if change not in main.inputs]
        other.structure = [change for change in other.structure if change not in main.structure]
    return [difference for difference in (main, *others) if difference]


def _added_and_removed(kind: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    added = [f"{kind} {name} was added" for name in new if name not in old]
    return added + [f"{kind} {name} was removed" for name in old if name not in new]


def _within(kind: str, scope: Mapping[str, Any], nodes: Collection[str]) -> dict[str, Any]:
    """The blocks of these nodes' operations or teams, by their full names.

    A team has no response time for the floor of its wait, and is given its node's.
    """
    return {
        f"{name}.{short}": {"response_time": node.get("response_time"), **block}
        for name, node in scope.get("nodes", {}).items()
        if name in nodes
        for short, block in node.get(f"{kind}s", {}).items()
    }


def _changes_of_state(old: Snapshot, new: Snapshot) -> Iterator[str]:
    was, ring = old.get("deadlock"), new.get("deadlock")
    if ring and set(ring) != set(was or ()):
        yield f"the model became deadlocked: jobs at {listed(ring)} come to wait for one another for ever"
    elif was and not ring:
        yield f"the model no longer deadlocks{'' if new.get('stable', True) else ', but is overloaded'}"
    elif old.get("stable", True) != new.get("stable", True):
        yield f"the model became {'stable' if new.get('stable') else 'unstable'}"
    if new.get("metastable") and not old.get("metastable"):
        yield "the model became metastable: retries can tip it into an overload for good"
    elif old.get("metastable") and not new.get("metastable") and new.get("stable", True):
        yield "the model is no longer metastable"


def _told_once(changes: list[Change]) -> list[Change]:
    """The changed inputs, without what another of them says, and with one line where a value changes its kind."""
    merged: dict[str, Change] = {}
    for change in changes:
        if first := merged.get(change.name):
            old, new = (
                second if one is None else one for one, second in zip(first[1:3], change[1:3], strict=True)
            )
            change = first._replace(old=old, new=new)
        merged[change.name] = change

    def is_news(change: Change) -> bool:
        if change.dimension != "name" or not change.name.endswith(POINTS):
            return True
        # Points on one side alone come with a change of family, or from a baseline that records none.
        time = change.name.removesuffix(POINTS)
        is_told = f"{time}.scv" in merged or f"{time}.distribution" in merged
        return not is_told and None not in (change.old, change.new)

    return list(filter(is_news, merged.values()))


def _half_width(block: Mapping[str, Any], key: str) -> float:
    return float(block.get("ci", {}).get(key) or block.get("range", {}).get(key, 0.0))


class _Comparison:
    """Compares two snapshots of one model or scenario, and collects their Difference."""

    def __init__(self, scenario: str | None, old: Snapshot, new: Snapshot, tolerance: float) -> None:
        self.difference = found = Difference(scenario)
        self.old_units, self.new_unit = Units(old.get("time_unit")), new.get("time_unit")
        # Values rounded in different units agree only to the rounding.
        self.rounding = 0.0 if self.old_units.time == self.new_unit else 1e-5
        self.tolerance = max(tolerance, self.rounding)
        self.allowance = noise_allowance(new)
        self.period: str | None = None
        if (self.old_units.time is None) != (self.new_unit is None):
            found.structure.append(f"the model {'gained' if self.new_unit else 'lost'} its units")
        outcomes = list(_changes_of_state(old, new))
        found.structure += outcomes
        found.inputs = _told_once(list(self.inputs(old.get("inputs", {}), new.get("inputs", {}))))
        found.is_checked = bool(new.get("checked"))
        for kind, key in (("node", "nodes"), ("class", "classes"), ("state", "states")):
            found.structure += _added_and_removed(kind, old.get(key, {}), new.get(key, {}))
        # A deadlock leaves no figures, whether of nodes or of what is within them.
        has_figures = not (old.get("deadlock") or new.get("deadlock"))
        # Nor has an overloaded node any of its teams.
        is_stable = old.get("stable", True) and new.get("stable", True)
        for kind, is_known in (("operation", has_figures), ("team", is_stable)):
            before, after = _within(kind, old, new.get("nodes", {})), _within(kind, new, old.get("nodes", {}))
            found.structure += _added_and_removed(kind, before, after) if is_known else []
        matches, rearranged = matched(old.get("periods", []), new.get("periods", []))
        found.structure += rearranged
        found.inputs += [change for match in matches for change in self.period_inputs(old, new, match)]
        found.is_of_the_model = bool(found.inputs) or len(found.structure) > len(outcomes)
        if not has_figures:
            return
        self.scopes(old, new)
        for match in matches:
            self.period = match.new["name"]
            self.scopes(*match)
        if matches and "backlog" in old and "backlog" in new:
            is_noisy = any(one["system"]["accuracy"] == "simulated" for one in (old, new))
            self.backlog(old["backlog"], new["backlog"], is_noisy)
        found.figures.sort(
            key=lambda change: -(math.inf if change.relative is None else round(abs(change.relative), 4))
        )

    def converted(self, value: Any, dimension: Dimension) -> Any:
        if self.rounding and dimension in ("time", "rate") and self.old_units.time and self.new_unit:
            return (
                self.old_units.convert(value, dimension, self.new_unit)
                if isinstance(value, int | float)
                else value
            )
        return value

    def inputs(self, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Change]:
        dimensions: tuple[Dimension, ...] = ("rate", "time", "number", "probability", "name")
        for dimension in dimensions:
            before, after = old.get(dimension, {}), new.get(dimension, {})
            for name in {**after, **before}:
                change = Change(name, self.converted(before.get(name), dimension), after.get(name), dimension)
                if change.old != change.new and abs(change.relative or 1) > self.rounding:
                    yield change

    def period_inputs(self, old: Snapshot, new: Snapshot, match: Match) -> list[Change]:
        """Without the changes that a period only inherits from the model as written."""
        changes = _told_once(list(self.inputs(inputs_in(old, match.old), inputs_in(new, match.new))))
        return [
            one._replace(period=match.new["name"]) for one in changes if one not in self.difference.inputs
        ]

    def backlog(self, old: Mapping[str, Any], new: Mapping[str, Any], is_noisy: bool) -> None:
        """Chance can move a simulated peak from one hump to another, and with it when and whether it clears.

        Those count only beside some other drift, then, unless the backlog has come never to clear or the reverse.
        """
        found = self.difference
        figures: dict[str, Dimension] = {"peak": "number", "clears_at": "time"}
        for key, dimension in figures.items():
            change = Change(
                f"backlog.{key}", self.converted(old.get(key), dimension), new.get(key), dimension
            )
            noise = math.hypot(self.converted(_half_width(old, key), dimension), _half_width(new, key))
            is_comparable = None not in (change.old, change.new) and (
                key == "peak" or found.figures or not is_noisy
            )
            if is_comparable and self.is_drift(change, _FLOORS["queue_length"] + self.allowance * noise):
                found.figures.append(change)
        if not is_noisy or found.figures or "never" in (old["outcome"], new["outcome"]):
            found.structure[:0] = backlog_news(old["outcome"], new["outcome"])

    def scopes(self, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        self.scope("", old, new)
        for name, scope in new.get("classes", {}).items():
            self.scope(f"{name}.", old.get("classes", {}).get(name, {}), scope)

    def scope(self, prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        if "system" in old and "system" in new:
            self.block(f"{prefix}system", "system", old["system"], new["system"])
        for kind in ("node", "state"):
            before = old.get(f"{kind}s", {})
            for name, block in new.get(f"{kind}s", {}).items():
                if name in before:
                    self.block(prefix + name, kind, before[name], block)
        for kind, figures in (("operation", "node"), ("team", "team")):
            before = _within(kind, old, new.get("nodes", {}))
            for name, block in _within(kind, new, old.get("nodes", {})).items():
                if name in before:
                    self.block(prefix + name, figures, before[name], block)

    def block(self, name: str, kind: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        if old == new and not self.rounding:
            return
        for key in ("accuracy", "percentile_accuracy"):
            if self.period is None and key in old and key in new and old[key] != new[key]:
                self.difference.labels.append(Change(f"{name}.{key}", old[key], new[key], "name"))
        for key, dimension in _DIMENSIONS[kind].items():
            if key not in old or key not in new:
                continue
            change = Change(
                f"{name}.{key}", self.converted(old[key], dimension), new[key], dimension, self.period
            )
            is_simulated = "simulated" in (old["accuracy"], new["accuracy"])
            if self.period is not None and is_simulated and None in (change.old, change.new):
                # One run may see a rare arrival in a period, and another none.
                continue
            noise = 0.0
            if key in old.get("ci", ()) or key in new.get("ci", ()):
                noise = math.hypot(self.converted(_half_width(old, key), dimension), _half_width(new, key))
            floor = (
                _WAIT_FLOOR * (new.get("response_time") or 0)
                if key.startswith("waiting") or key == "asa"
                else _FLOORS.get(key, 0)
            )
            if self.period is not None and dimension == "probability":
                floor = _PERIOD_FLOOR
            if dimension == "name":
                if change.old != change.new:
                    self.difference.bottlenecks.append(change)
            elif self.is_drift(change, floor + self.allowance * noise):
                # A figure that had no formula, and now has, is no change in the system.
                gained = (
                    change.old is None
                    and (key[-1].isdigit() or key in OPTIONAL_FIGURES)
                    and old.get("response_time") is not None
                )
                if not gained:
                    self.difference.figures.append(change)

    def is_drift(self, change: Change, floor: float) -> bool:
        if not (isinstance(change.old, int | float) and isinstance(change.new, int | float)):
            return change.old != change.new
        return abs(change.new - change.old) > self.tolerance * abs(change.old) + floor
