"""Where a request's time goes, with each moment counted once."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qnet.model.blocks import Accuracy, SystemResult
from qnet.model.figures import Ask
from qnet.model.network import Work
from qnet.results.visit_times import Spent, VisitTimes, spent_keys, total_spent

DEEPEST = 6
# Callees that each take less than this share of the response time are folded into one part.
SMALL = 0.02


class TimePart(NamedTuple):
    """The time that a request spends at an operation, or waits for it: ``spent`` there, and in the ``parts`` below.

    A folded part has no ``parts``, and its ``spent`` covers all that its operations call.
    """

    names: tuple[str, ...]
    time: float
    spent: Spent
    is_apportioned: bool
    """Whether a caller's wait was split in proportion to the callee's own times, here or above."""
    is_folded: bool = False
    parts: tuple[TimePart, ...] = ()
    half_width: float = 0.0
    spent_half_widths: Spent = Spent()
    """The ranges of ``time`` and of ``spent``. Errors along the way to the part are taken as independent."""

    def to_dict(self, keys: Sequence[str]) -> dict[str, Any]:
        widths = {"time": self.half_width, **_listed(self.spent_half_widths, keys)}
        return {
            "names": list(self.names),
            "time": self.time,
            **_listed(self.spent, keys),
            **(
                {"ci": {key: one for key, one in widths.items() if one < math.inf}}
                if any(widths.values())
                else {}
            ),
            "apportioned": self.is_apportioned,
            "folded": self.is_folded,
            "parts": [part.to_dict(keys) for part in self.parts],
        }


def _listed(spent: Spent, keys: Sequence[str]) -> dict[str, float]:
    return {key: getattr(spent, key) for key in keys}


class Breakdown(NamedTuple):
    """The mean response time of one class, or of all work. Both ``parts`` and ``totals`` sum to it."""

    response_time: float
    accuracy: Accuracy
    parts: tuple[TimePart, ...]
    totals: Mapping[str, Spent]
    """By operation, whoever calls it."""
    half_width: float = 0.0

    def to_dict(self, keys: Sequence[str]) -> dict[str, Any]:
        return {
            "response_time": self.response_time,
            "accuracy": self.accuracy,
            "parts": [part.to_dict(keys) for part in self.parts],
            "totals": {name: _listed(spent, keys) for name, spent in self.totals.items()},
        }


class TimeBreakdown(NamedTuple):
    """The section of a Result with the breakdown over all work, under None, and each class's."""

    scopes: Mapping[Work, Breakdown]
    is_line: bool

    def to_dict(self) -> dict[str, Any]:
        keys = spent_keys(self.is_line)
        classes = {name: one.to_dict(keys) for name, one in self.scopes.items() if name is not None}
        return {"time_breakdown": {**self.scopes[None].to_dict(keys), "classes": classes}}


class _Stay(NamedTuple):
    """Some of one class's time at one operation, with its calls."""

    times: VisitTimes
    name: str
    time: float
    is_apportioned: bool = False
    error: float = 0.0
    """The half-width of the time's range, over that time."""

    def half_widths(self, shares: Spent) -> Spent:
        errors = (math.hypot(self.error, one) for one in self.times.errors_here(self.name))
        return Spent(
            *(
                self.time * share * error if share else 0.0
                for share, error in zip(shares, errors, strict=True)
            )
        )


def time_breakdown(system: SystemResult, classes: Sequence[VisitTimes]) -> TimeBreakdown | None:
    """None where there is no time to break down."""
    if (whole := _breakdown(system, classes)) is None:
        return None
    own = {one.work.name: _breakdown(one.system, [one]) for one in classes if one.work.name is not None}
    is_line = any(block._is_line for one in classes for block in one.blocks.values())
    return TimeBreakdown({None: whole, **{name: one for name, one in own.items() if one}}, is_line)


def _breakdown(system: SystemResult, classes: Sequence[VisitTimes]) -> Breakdown | None:
    # By Little's law, a class's share of all the requests' time is its share of those present.
    present = {one: one.system.jobs for one in classes if one.system.jobs and one.direct()}
    if not (system.response_time and present):
        return None
    scale = system.response_time / math.fsum(present.values())
    stays, totals = list[_Stay](), defaultdict[str, list[Spent]](list)
    for times, jobs in present.items():
        direct = {name: share * jobs * scale for name, share in times.direct().items()}
        stays += [
            _Stay(times, name, time, error=times.error(name, "residence_time"))
            for name, time in direct.items()
        ]
        for name, time in times.spread(direct).items():
            totals[name].append(times.splits[name].here.times(time))
    is_rough = system.accuracy == "exact" and any(
        split.apportioned for times in present for split in times.splits.values()
    )
    return Breakdown(
        system.response_time,
        "approximate" if is_rough else system.accuracy,
        _parts(stays, SMALL * system.response_time, 1),
        {name: total_spent(spent) for name, spent in totals.items()},
        system._read(Ask("response_time")).half_width or 0.0,
    )


def _parts(stays: Sequence[_Stay], least: float, depth: int) -> tuple[TimePart, ...]:
    """A part for each operation, longest first, and one for all that are too short or too deep."""
    groups = defaultdict[str, list[_Stay]](list)
    for stay in stays:
        groups[stay.name].append(stay)
    parts, folded = list[TimePart](), list[_Stay]()
    for name, group in sorted(groups.items(), key=lambda item: -_time(item[1])):
        if _time(group) < least or depth > DEEPEST:
            folded += group
            continue
        here, below = list[Spent](), list[_Stay]()
        for times, _, time, is_apportioned, error in group:
            split = times.splits[name]
            here.append(split.here.times(time))
            below += [
                _Stay(
                    times,
                    callee,
                    time * share,
                    is_apportioned or callee in split.apportioned,
                    math.hypot(error, (split.errors or {})[callee]),
                )
                for callee, share in split.callees.items()
            ]
        is_apportioned = any(stay.is_apportioned for stay in group)
        inner = _parts(below, least, depth + 1)
        widths = total_spent(stay.half_widths(stay.times.splits[name].here) for stay in group)
        parts.append(
            TimePart(
                (name,),
                _time(group),
                total_spent(here),
                is_apportioned,
                False,
                inner,
                _half_width(group),
                widths,
            )
        )
    return (*parts, _folded(folded)) if folded else tuple(parts)


def _folded(stays: Sequence[_Stay]) -> TimePart:
    names = tuple(dict.fromkeys(stay.name for stay in stays))
    return TimePart(
        names,
        _time(stays),
        total_spent(stay.times.with_callees[stay.name].times(stay.time) for stay in stays),
        any(stay.is_apportioned or stay.name in stay.times.apportioning for stay in stays),
        is_folded=len(names) > 1 or any(stay.times.splits[stay.name].callees for stay in stays),
        half_width=_half_width(stays),
        spent_half_widths=total_spent(stay.half_widths(stay.times.with_callees[stay.name]) for stay in stays),
    )


def _half_width(stays: Sequence[_Stay]) -> float:
    return math.fsum(stay.time * stay.error for stay in stays if stay.time)


def _time(stays: Sequence[_Stay]) -> float:
    return math.fsum(stay.time for stay in stays)
