"""The periods of two snapshots: which go together, and what a timeline adds to their comparison."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qnet.model.text import listed
from qnet.regression.baselines import Snapshot
from qnet.solving.verdicts import NOISE_ALLOWANCE

_OUTCOMES = {
    "clears": "clears",
    "settles": "levels off near its peak",
    "never": "stays or grows for good",
    "later": "is still falling when last seen",
    "recurs": "is carried from one cycle into the next",
}
_RECOVERIES = ("clears", "later")


class Match(NamedTuple):
    """One period, as each snapshot has it."""

    old: Snapshot
    new: Snapshot


def matched(old: Sequence[Snapshot], new: Sequence[Snapshot]) -> tuple[list[Match], list[str]]:
    """The periods that both have, and the changes of structure. A new name in the place of a lost one is a renaming."""
    if not (old and new):
        return [], [f"the model {'gained a' if new else 'lost its'} timeline"] if old or new else []
    before, after = {one["name"]: one for one in old}, {one["name"]: one for one in new}
    renamed = {
        now["name"]: was["name"]
        for was, now in zip(old, new, strict=False)
        if was["name"] not in after and now["name"] not in before
    }
    earlier = {name: renamed.get(name, name) for name in after if renamed.get(name, name) in before}
    kept = set(earlier.values())
    news = [
        *_told([name for name in after if name not in earlier], "added"),
        *_told([name for name in before if name not in kept], "removed"),
        *_told([f"{was} (now {name})" for name, was in renamed.items()], "renamed"),
    ]
    if list(earlier.values()) != [name for name in before if name in kept]:
        news.append("the periods changed their order")
    return [Match(before[was], after[name]) for name, was in earlier.items()], news


def _told(names: Sequence[str], fate: str) -> list[str]:
    if len(names) > 1:
        return [f"periods {listed(names)} were {fate}"]
    return [f"period {name} was {fate}" for name in names]


def inputs_in(snapshot: Snapshot, period: Snapshot) -> dict[str, dict[str, Any]]:
    """All the inputs that hold in a period, with its length as ``for``."""
    written, own = snapshot.get("inputs", {}), period.get("inputs", {})
    groups = {kind: written.get(kind, {}) | own.get(kind, {}) for kind in ("time", *written, *own)}
    groups["time"]["for"] = period["length"]
    return groups


def noise_allowance(snapshot: Snapshot) -> float:
    """How many 95% half-widths a simulated figure may move.

    A normal tail falls as exp(−z²/2). So with 2 ln n added to z², the n figures of a timeline's periods together
    fail by chance no more often than one figure does.
    """
    count = max(sum(map(_ranges_in, snapshot.get("periods", ()))), 1)
    return math.sqrt(NOISE_ALLOWANCE**2 + 2 * math.log(count) / 1.96**2)


def _ranges_in(saved: Mapping[str, Any]) -> int:
    return sum(
        len(one) if key == "ci" else _ranges_in(one) for key, one in saved.items() if isinstance(one, dict)
    )


def backlog_news(old: str, new: str) -> list[str]:
    if old == new:
        return []
    now = _OUTCOMES.get(new, new)
    if old in _RECOVERIES and new not in _RECOVERIES:
        return [f"the model no longer recovers from its peak: the backlog {now}"]
    if new in _RECOVERIES and old not in _RECOVERIES:
        return [f"the model now recovers from its peak: the backlog {now}"]
    return [f"the backlog's outcome changed: {_OUTCOMES.get(old, old)} → {now}"]
