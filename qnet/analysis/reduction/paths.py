"""A class's way through the operations, with the calls from delays written into it.

A delay never runs out of servers, so it holds nobody up by waiting for a reply. Its job might as well go to each
callee in turn, and then on from the last.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping

from qnet.analysis.open_nodes import Uncovered
from qnet.model.calls import Call, CallStep
from qnet.model.network import EXIT
from qnet.results.demands import Demands

# A chance, or a number of visits, for each of some operations.
Shares = dict[str, float]
# Fewer visits than this could underflow in the formulas.
_FEWEST_VISITS = 1e-60


class Paths:
    """Raises Uncovered unless every call of the class is a detour that its job is sure to come back from."""

    def __init__(self, demands: Demands) -> None:
        self.demands, self.work = demands, demands.work
        for caller, step, call in self.work.every_call():
            if obstacle := self._obstacle(caller, step, call):
                raise Uncovered(self.work.node_of(caller), obstacle)
        self.visits = demands.visits
        if rare := next((name for name, count in self.visits.items() if count < _FEWEST_VISITS), None):
            raise Uncovered(self.work.node_of(rare), "hardly any work reaches it")
        direct = demands.routed(demands.entries) if self.work.calls else self.visits
        self.direct = {name: count for name, count in direct.items() if count > 0}
        """The visits that a request makes itself, and not by a call."""
        self._jobs: dict[str, Shares] = {}
        self._lasts: dict[str, Shares] = {}
        self._moves: dict[str, Shares] = {name: {} for name in self.work.service}

    def _obstacle(self, caller: str, step: CallStep, call: Call) -> str:
        station = self.demands.network.stations[self.work.node_of(caller)]
        if not (station.is_delay and station.is_plain):
            return "it has only so many places, and keeps one while it waits for a reply"
        if step != CallStep((call,)):
            return "it makes calls in parallel"
        if call.is_async:
            return f"it does not wait for its call to {call.target}"
        if self.demands.can_fail(call):
            return f"its call to {call.target} can time out or fail"
        # What a call does on failure plays no part here. Any other key, today's or a later one, is not covered.
        keys = ("times", "optional", "cancel", "retries", "backoff", "backoff_factor")
        if call._replace(**{key: Call._field_defaults[key] for key in keys}) != Call(call.target):
            return f"its call to {call.target} is not a plain one"
        return ""

    def calls(self, operation: str) -> list[Call]:
        return [step.calls[0] for step in self.work.steps(operation)]

    def job(self, target: str) -> Shares:
        """The visits that the job of one call makes itself."""
        if target not in self._jobs:
            made = self.demands.routed({target: 1.0})
            self._jobs[target] = {name: count for name, count in made.items() if count > 0}
        return self._jobs[target]

    def moves(self) -> dict[str, Shares]:
        """How often a request goes from each operation's own service straight to another's, or to the exit."""
        routing = self.work.routing or {}
        for name in self.demands.callees_first:
            self._lasts[name] = last = self._through_calls(name)
            for target, share in routing[name].items():
                self._move(
                    last, target, share * (self.direct if target == EXIT else self.visits).get(name, 0.0)
                )
        return self._moves

    def _through_calls(self, operation: str) -> Shares:
        """Enter the moves within a visit, and give the chance that each operation is the last that it is served at."""
        routing, visits, last = self.work.routing or {}, self.visits[operation], {operation: 1.0}
        for call in self.calls(operation):
            ends: Shares = {}
            for name, count in self.job(call.target).items():
                _add(ends, self._lasts[name], count * routing[name].get(EXIT, 0.0))
            chance = min(call.times, 1.0)
            self._move(last, call.target, visits * chance)
            self._move(ends, call.target, visits * (call.times - chance))
            skipped, last = last, {}
            _add(last, skipped, 1 - chance)
            _add(last, ends, chance)
        return last

    def _move(self, origins: Shares, target: str, count: float) -> None:
        for origin, share in origins.items():
            _add(self._moves[origin], {target: share}, count)

    @property
    def is_markov(self) -> bool:
        """Whether a job's node alone says where it goes next and how long it takes, so that paths keep their law."""
        work, routes = self.work, self.demands.routes
        nodes = Counter(map(work.node_of, self.visits))
        if len(nodes) < len(self.visits) and (
            len(nodes) > 1 or work.calls or any(routes.values()) or not routes
        ):
            return False
        calls = [call for name in self.visits for call in self.calls(name)]
        jobs = [self.direct, *(self.job(call.target) for call in calls)]
        is_each_once = sum(map(len, jobs)) == len(set().union(*jobs))
        return is_each_once and all(call.times <= 1 for call in calls)

    def is_whole_request(self, operation: str) -> bool:
        """Whether every request is one visit to this operation, and nothing else."""
        return list(self.demands.entries) == [operation] and not self.demands.routes[operation]

    def with_calls(self, own_times: Mapping[str, float]) -> Shares:
        """The mean time of a visit with its calls, at each operation whose own time is given."""
        times: Shares = {}
        for name in self.demands.callees_first:
            if name in own_times:
                times[name] = own_times[name] + math.fsum(
                    self.time_of(call, times) for call in self.calls(name)
                )
        return times

    def time_of(self, call: Call, times: Mapping[str, float]) -> float:
        """How long one visit waits for a call, given the ``times`` of the operations below it."""
        made = self.job(call.target)
        return call.times * math.fsum(count * times[name] for name, count in made.items())


def _add(total: Shares, shares: Mapping[str, float], factor: float) -> None:
    for name, share in shares.items():
        if share * factor > 0:
            total[name] = total.get(name, 0.0) + share * factor
