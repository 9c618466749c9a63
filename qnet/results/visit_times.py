"""How the time of a visit divides into own work, waiting, backoff, blocking and the operations that it calls."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from qnet.formulas.balance import Balance
from qnet.model.figures import Ask
from qnet.model.graphs import components, reachable
from qnet.model.network import EXIT
from qnet.model.result import Result
from qnet.model.sections import CallFigures, Calls
from qnet.results.demands import Demands


class Spent(NamedTuple):
    """Times, or shares of a time: in service, waiting for a server, pausing before retries, and waiting for room."""

    own_work: float = 0.0
    waiting: float = 0.0
    backoff: float = 0.0
    blocked: float = 0.0

    def times(self, factor: float) -> Spent:
        return Spent(*(part * factor for part in self))


def spent_keys(is_line: bool) -> tuple[str, ...]:
    """The parts that a report lists. Only in a line can a job be blocked."""
    return tuple(key for key in Spent._fields if is_line or key != "blocked")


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
        self.held_up = demands.network.held_up()
        self.blocked_widths: dict[str, float] = {}
        """The half-width of the range of each operation's blocked time, over that time."""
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
        widths, for_room, room_width = defaultdict[str, float](float), 0.0, 0.0
        for figures in self.calls.get(name, ()):
            step = self.work.steps(name)[figures.step]
            call = step.calls[figures.position]
            if call.is_async:
                continue
            backoff += figures.backoff
            path = self._path(call.target)
            wait, wait_width = self._wait_for_room(name, figures)
            for_room, room_width = for_room + wait, room_width + wait_width
            for callee, share in path.items():
                callees[callee] += share * max(figures.time - figures.backoff - wait, 0.0)
                of_path = figures.time * self.error(callee, "residence_time") if len(path) > 1 else 0.0
                widths[callee] += share * math.hypot((figures.ci or {}).get("time", 0.0), of_path)
            can_end_early = len(path) > 1 and not demands.cut_short.isdisjoint(path)
            if step.is_parallel or call.timeout < math.inf or can_end_early:
                apportioned.update(path)
        waiting = block.waiting_time or 0.0
        elsewhere = waiting + backoff + for_room + math.fsum(callees.values())
        held = max((block.response_time or 0.0) - elsewhere, 0.0)
        blocked, width = self._blocked(name, held)
        own, elsewhere = max(held - blocked, 0.0), elsewhere + blocked
        if blocked + for_room:
            self.blocked_widths[name] = (width + room_width) / (blocked + for_room)
        if name in self.calls and self._takes_its_mean(name):
            # The difference of long times is too noisy for a short one, unless visits can end before their work.
            mean = self.work.service[name].mean
            own = min(own, mean) if name in demands.losing or name in demands.cancelled else mean
        if not (whole := own + elsewhere):
            return Split(Spent(own_work=1.0), {})
        shares = {callee: time / whole for callee, time in callees.items() if time}
        errors = {callee: widths[callee] / callees[callee] for callee in shares}
        here = Spent(own, waiting, backoff, blocked + for_room)
        return Split(here.times(1 / whole), shares, frozenset(apportioned), errors)

    def _takes_its_mean(self, name: str) -> bool:
        """Whether the own work of a visit is its service time, which a team's speed or a batch would change."""
        station = self.demands.network.stations[self.work.node_of(name)]
        return not (station.batch and station.batch.per_job) and all(one.speed == 1 for one in station.teams)

    def _blocked(self, name: str, held: float) -> tuple[float, float]:
        """The time for which a finished visit waits for room, with its half-width.

        ``held`` is the sum of that and the visit's own work.
        """
        block, node = self.blocks[name], self.work.node_of(name)
        station = self.demands.network.stations[node]
        if node not in self.held_up or not (block.jobs and block.response_time):
            return 0.0, 0.0
        if not (station.is_delay or station.batch):
            # Each blocked server holds one job, so Little's law gives their share of the response time.
            time = block.response_time * (block.blocked or 0.0) * station.all_servers / block.jobs
            return time, time * self.error(name, "blocked")
        # Otherwise it is what the work leaves. A job's batch is no smaller than the mean one, on average.
        least = most = self.work.service[name].mean
        if batch := station.batch:
            speeds = [team.speed for team in station.teams] or [1.0]
            least = (least + batch.per_job * (block.batch_size or 1.0)) / max(speeds)
            most = (most + batch.per_job * batch.most) / min(speeds)
        served = 1 - (block.loss_probability or 0.0) if station.patience is not None else 1.0
        longest, shortest = max(held - least * served, 0.0), max(held - most, 0.0)
        noise = block.response_time * self.error(name, "response_time")
        return (longest + shortest) / 2, (longest - shortest) / 2 + noise

    def _wait_for_room(self, caller: str, figures: CallFigures) -> tuple[float, float]:
        """The part of a call's time that passes before a full callee lets it in, with its half-width."""
        block = self.blocks[caller]
        if not self.demands.network.stations[self.work.node_of(figures.target)].blocks:
            return 0.0, 0.0
        visit_rate = (block.jobs or 0.0) / (block.response_time or math.inf)
        attempts = figures.attempt_rate / visit_rate if visit_rate else 0.0
        times = self._path_times(figures.target)
        inside = attempts * math.fsum(times.values())
        noise = attempts * math.fsum(time * self.error(name, "response_time") for name, time in times.items())
        wait = figures.time - figures.backoff - inside
        return (wait, math.hypot(noise, (figures.ci or {}).get("time", 0.0))) if wait > 0 else (0.0, 0.0)

    def error(self, name: str, figure: str) -> float:
        """The half-width of the range of an operation's figure, over that figure."""
        reading = self.blocks[name]._read(Ask(figure))
        return (reading.half_width or 0.0) / reading.number if reading.number else 0.0

    def errors_here(self, name: str) -> Spent:
        """As ``error``, for the parts of an operation's time that are spent there."""
        calls = self.calls.get(name, ())
        backoff = math.fsum(one.backoff for one in calls)
        widths = math.fsum((one.ci or {}).get("backoff", 0.0) for one in calls)
        own = 0.0 if self._takes_its_mean(name) else self.error(name, "response_time")
        blocked = self.blocked_widths.get(name, 0.0)
        return Spent(own, self.error(name, "waiting_time"), widths / backoff if backoff else 0.0, blocked)

    def _path(self, target: str) -> dict[str, float]:
        """The shares of an attempt's time at its target, and at the operations that it is routed on to."""
        return (_shares(self._path_times(target)) if self.demands.routes[target] else {}) or {target: 1.0}

    def _path_times(self, target: str) -> dict[str, float]:
        """The mean time of an attempt at each operation on its way."""
        if self.work.overflow:
            return self._times_with_overflow(target)
        return {
            name: count * (1 - (block.loss_probability or 0.0)) * (block.response_time or 0.0)
            for name, count in self.demands.routed({target: 1.0}).items()
            if count > 0 and (block := self.blocks[name])
        }

    def _times_with_overflow(self, target: str) -> dict[str, float]:
        """Jobs follow the routing where they are served, and the overflow where they are not."""
        routing, overflow = self.work.routing or {}, self.work.overflow or {}
        reached = reachable(self.demands.routes, [target])
        index = {name: at for at, name in enumerate(name for name in self.work.service if name in reached)}
        rows, leaks = list[dict[int, float]](), list[float]()
        for name in index:
            loss, row = self.blocks[name].loss_probability or 0.0, defaultdict[str, float](float)
            for chance, targets in ((1 - loss, routing[name]), (loss, overflow.get(name, {EXIT: 1.0}))):
                for to, share in targets.items():
                    row[to] += chance * share
            # A short run can see no job leave a loop.
            leaks.append(max(row.pop(EXIT, 0.0), 1e-12))
            rows.append({index[to]: share for to, share in row.items()})
        counts = Balance(rows, leaks).solve([float(name == target) for name in index])
        return {
            name: count * (block.jobs or 0.0) / block.arrival_rate
            for name, count in zip(index, counts, strict=True)
            if (block := self.blocks[name]).arrival_rate
        }


def _shares(times: Mapping[str, float]) -> dict[str, float]:
    whole = math.fsum(times.values())
    return {name: time / whole for name, time in times.items() if time > 0}
