"""How the time of a visit divides into own work, waiting, backoff and the operations that it calls."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from qnet.model.figures import Ask
from qnet.model.graphs import components
from qnet.model.result import Result
from qnet.model.sections import CallFigures, Calls
from qnet.results.demands import Demands


class Spent(NamedTuple):
    """Times, or shares of a time: in service, waiting for a server, and pausing before retries."""

    own_work: float = 0.0
    waiting: float = 0.0
    backoff: float = 0.0

    def times(self, factor: float) -> Spent:
        return Spent(*(part * factor for part in self))


def total_spent(parts: Iterable[Spent]) -> Spent:
    return Spent(*map(math.fsum, zip(*parts, strict=True)))


class Split(NamedTuple):
    """The shares of one operation's response time, which sum to 1."""

    here: Spent
    callees: Mapping[str, float]
    """By operation: those that it calls, and those that the calls are routed on to."""
    apportioned: frozenset[str] = frozenset()
    """The callees whose visits it does not wait for one by one and to their end."""
    errors: Mapping[str, float] | None = None
    """For each callee, the half-width of its share's range, over that share."""


class VisitTimes:
    """The splits of one class's operations, in a result that has a mean response time."""

    def __init__(self, demands: Demands, result: Result) -> None:
        self.demands, self.work = demands, demands.work
        scope = result._scopes()[self.work.name]
        self.system = scope.system
        self.blocks = scope._nodes_and_operations()
        self.section = result._section(Calls)
        self.calls: dict[str, list[CallFigures]] = defaultdict(list)
        for figures in self.section.calls if self.section else ():
            if figures.work == self.work.name:
                self.calls[figures.caller].append(figures)
        groups = components(demands.onward) if self.calls else [list(self.work.service)]
        self.splits = {name: self._split(name) for group in groups for name in group}
        """Callers come before their callees."""
        self.with_callees: dict[str, Spent] = {}
        """The shares of each operation's response time, wherever below it they are spent."""
        self.apportioning: set[str] = set()
        """The operations in or below which a wait is apportioned."""
        for name, split in reversed(self.splits.items()):
            if split.apportioned or not self.apportioning.isdisjoint(split.callees):
                self.apportioning.add(name)
            below = (self.with_callees[callee].times(share) for callee, share in split.callees.items())
            self.with_callees[name] = total_spent([split.here, *below])

    def direct(self) -> dict[str, float]:
        """The shares of a request's time at the operations that it visits itself."""
        if self.section is None:
            return _shares({name: self.blocks[name].residence_time or 0.0 for name in self.work.service})
        times = self.section.direct_times
        return _shares({name: times.get((self.work.name, name), 0.0) for name in self.work.service})

    def spread(self, started: Mapping[str, float]) -> dict[str, float]:
        """The time at each operation, with its calls, that lies within these times at some of them."""
        times = dict(started)
        for name, split in self.splits.items():
            for callee, share in split.callees.items() if name in times else ():
                times[callee] = times.get(callee, 0.0) + times[name] * share
        return times

    def _split(self, name: str) -> Split:
        block, demands = self.blocks[name], self.demands
        callees, apportioned, backoff = defaultdict[str, float](float), set[str](), 0.0
        widths = defaultdict[str, float](float)
        for figures in self.calls.get(name, ()):
            step = self.work.steps(name)[figures.step]
            call = step.calls[figures.position]
            if call.is_async:
                continue
            backoff += figures.backoff
            path = self._path(call.target)
            for callee, share in path.items():
                callees[callee] += share * max(figures.time - figures.backoff, 0.0)
                of_path = figures.time * self.error(callee, "residence_time") if len(path) > 1 else 0.0
                widths[callee] += share * math.hypot((figures.ci or {}).get("time", 0.0), of_path)
            can_end_early = len(path) > 1 and not demands.cut_short.isdisjoint(path)
            if step.is_parallel or call.timeout < math.inf or can_end_early:
                apportioned.update(path)
        waiting = block.waiting_time or 0.0
        elsewhere = waiting + backoff + math.fsum(callees.values())
        own = max((block.response_time or 0.0) - elsewhere, 0.0)
        if name in self.calls:
            # The difference of long times is too noisy for a short one, unless visits can end before their work.
            mean = self.work.service[name].mean
            own = min(own, mean) if name in demands.losing or name in demands.cancelled else mean
        if not (whole := own + elsewhere):
            return Split(Spent(own_work=1.0), {})
        shares = {callee: time / whole for callee, time in callees.items() if time}
        errors = {callee: widths[callee] / callees[callee] for callee in shares}
        return Split(Spent(own, waiting, backoff).times(1 / whole), shares, frozenset(apportioned), errors)

    def error(self, name: str, figure: str) -> float:
        """The half-width of the range of an operation's figure, over that figure."""
        reading = self.blocks[name]._read(Ask(figure))
        return (reading.half_width or 0.0) / reading.number if reading.number else 0.0

    def errors_here(self, name: str) -> Spent:
        """As ``error``, for the parts of an operation's time that are spent there."""
        calls = self.calls.get(name, ())
        backoff = math.fsum(one.backoff for one in calls)
        widths = math.fsum((one.ci or {}).get("backoff", 0.0) for one in calls)
        return Spent(0.0, self.error(name, "waiting_time"), widths / backoff if backoff else 0.0)

    def _path(self, target: str) -> dict[str, float]:
        """The shares of an attempt's time at its target, and at the operations that it is routed on to."""
        if not self.demands.routes[target]:
            return {target: 1.0}
        times = {
            name: count * (1 - (block.loss_probability or 0.0)) * (block.response_time or 0.0)
            for name, count in self.demands.routed({target: 1.0}).items()
            if count > 0 and (block := self.blocks[name])
        }
        return _shares(times) or {target: 1.0}


def _shares(times: Mapping[str, float]) -> dict[str, float]:
    whole = math.fsum(times.values())
    return {name: time / whole for name, time in times.items() if time > 0}
