"""The cheapest mix of several parameters that meets the targets, by branch and bound.

More of any parameter is taken never to hurt. So a choice for the first parameters can be dropped as soon as it fails
with each of the others at the most that the best cost so far leaves for it. A count that adds work, as retries
do, can hurt: its values are taken one by one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from qnet.planning.trials import Point, Trial, Trials

MOST_TRIALS = 4000
_MOST_SIMULATED = 150
_CELLS = 8
_REFINEMENTS = 12
# While no mix is known, a count that adds work is tried up to so much above the model's own.
_FURTHER = 4


class OutOfTrials(Exception):
    """The search has used up its allowance of trials."""


class Cheapest:
    """A branch-and-bound search for the cheapest parameter values that meet the targets."""

    def __init__(
        self, trials: Trials, costs: Sequence[float], spans: Sequence[tuple[float, float] | None]
    ) -> None:
        self.trials, self.parameters, self.costs = trials, trials.parameters, costs
        self.spans = [
            span
            or (
                parameter.counts if parameter.is_whole else (parameter.value / 2**20, parameter.value * 2**20)
            )
            for parameter, span in zip(self.parameters, spans, strict=True)
        ]
        paths = [parameter.path for parameter in self.parameters]
        self._rooms = {
            index: paths.index((*path[:2], "capacity"))
            for index, path in enumerate(paths)
            if path[-1] == "servers" and (*path[:2], "capacity") in paths
        }
        self.best: Trial | None = None
        self.is_proven = True

    def cost(self, point: Sequence[float]) -> float:
        return math.fsum(cost * value for cost, value in zip(self.costs, point, strict=False))

    def _try(self, values: Sequence[float]) -> Trial:
        if len(self.trials.known) >= (_MOST_SIMULATED if self.trials.is_simulated else MOST_TRIALS):
            raise OutOfTrials
        point = [
            min(max(round(value) if parameter.is_whole else float(f"{value:.7g}"), low), high)
            for value, parameter, (low, high) in zip(values, self.parameters, self.spans, strict=True)
        ]
        for servers, capacity in self._rooms.items():
            point[servers] = min(point[servers], point[capacity])
        trial = self.trials(*point)
        if trial.is_met and (
            self.best is None or self.cost(point) < self.cost(self.best.point) * (1 - 1e-12)
        ):
            self.best = trial
        return trial

    def run(self) -> Trial | None:
        leverages = enumerate(self.trials.leverages)
        try:
            self._each(
                [at for at, one in leverages if one and one.adds_visits and self.parameters[at].is_whole]
            )
        except OutOfTrials:
            self.is_proven = False
        return self.best

    def _each(self, indexes: Sequence[int]) -> None:
        """Search with these parameters held at each of their values in turn, from the least."""
        if not indexes:
            if self._has_any():
                self._narrow()
            return
        index, (low, high) = indexes[0], self.spans[indexes[0]]
        try:
            for value in range(int(low), int(high) + 1):
                self.spans[index] = (value, value)
                if self.best is None and value > max(self.parameters[index].value, low) + _FURTHER:
                    return
                if self.best is not None and self.cost([least for least, _ in self.spans]) >= self._budget:
                    return
                self._each(indexes[1:])
        finally:
            self.spans[index] = (low, high)

    def _has_any(self) -> bool:
        """Whether some mix meets the targets: the model's own, or one with ever more of everything."""
        last = None
        own = [max(one.value, 1) if one.counts_a_team else one.value for one in self.parameters]
        for doublings in (0, 1, 2, 3, 4, 6, 8, 12, 20):
            trial = self._try([value * 2**doublings for value in own])
            if trial.is_met:
                return True
            # Thousands of replicas are slow to simulate, and of no use once doubling has stopped helping.
            is_costly = self.trials.is_sketched and self.trials.is_simulated and doublings > 2
            if is_costly and last and last.is_sound and trial.shortfall > 0.98 * last.shortfall:
                return False
            last = trial
        return False

    def adjust(self, start: Point) -> Trial | None:
        """From a mix that should be close to the best: add to it until it meets the targets, then trim it."""
        try:
            here = self._try(start)
            while not here.is_met and (better := self._raised_best(here)) is not None:
                here = better
            while here.is_met and (less := next((one for one in self._lowered(here) if one.is_met), None)):
                here = less
        except OutOfTrials:
            pass
        self.is_proven = self.best is None or self.best.point == tuple(start)
        return self.best

    def _lowered(self, here: Trial) -> Iterator[Trial]:
        """The mixes with a little less of one parameter, the greatest saving first."""
        for index in sorted(range(len(self.costs)), key=lambda index: -self.costs[index]):
            value = here.point[index]
            less = value - 1 if self.parameters[index].is_whole else value / 1.05
            if less >= self.spans[index][0]:
                yield self._try([*here.point[:index], less, *here.point[index + 1 :]])

    def _raised_best(self, here: Trial) -> Trial | None:
        """The mix with a little more of whichever parameter cuts the shortfall most for its cost."""
        steps = [
            self._try(_raised(here.point, index, one.is_whole)) for index, one in enumerate(self.parameters)
        ]
        gains = [
            (here.shortfall - one.shortfall) / (self.cost(one.point) - self.cost(here.point) or math.inf)
            for one in steps
        ]
        best = max((gain for gain in gains if gain > 0), default=None)
        return None if best is None else steps[gains.index(best)]

    @property
    def _budget(self) -> float:
        assert self.best is not None
        return self.cost(self.best.point)

    def _narrow(self) -> None:
        lows = [low for low, _ in self.spans]
        for index in range(len(lows)):
            lows[index] = self._least(self._affordable(lows, lows, 0, [0.0] * len(lows)), index, lows[index])
        self._climb(lows)
        spare = self._budget - self.cost(lows)
        steps = [
            1.0 if parameter.is_whole else spare / cost / _CELLS
            for parameter, cost in zip(self.parameters, self.costs, strict=True)
        ]
        starts = lows
        for _ in range(1 if all(parameter.is_whole for parameter in self.parameters) else _REFINEMENTS):
            if min(steps) <= 0:
                return
            self._branch([], starts, steps)
            assert self.best is not None
            # A parameter that takes any value is searched again on a finer lattice, around the best so far.
            starts = [
                low if parameter.is_whole else max(low, value - 2 * step)
                for parameter, low, value, step in zip(
                    self.parameters, lows, self.best.point, steps, strict=True
                )
            ]
            steps = [
                step if parameter.is_whole else step / 2
                for parameter, step in zip(self.parameters, steps, strict=True)
            ]

    def _affordable(
        self, point: Sequence[float], lows: Sequence[float], first: int, steps: Sequence[float]
    ) -> list[float]:
        """From ``first`` on, each parameter at the most that it can have in a mix that costs less than the best."""
        spare = max(self._budget * (1 - 1e-9) - self.cost([*point[:first], *lows[first:]]), 0.0)
        more = [spare / cost for cost in self.costs]
        more = [
            step * math.floor(amount / step) if step else amount
            for amount, step in zip(more, steps, strict=True)
        ]
        return [
            *point[:first],
            *(low + amount for low, amount in zip(lows[first:], more[first:], strict=True)),
        ]

    def _least(self, point: list[float], index: int, low: float) -> float:
        """The least value of one parameter that can meet the targets with the others as in ``point``."""
        high, is_whole = point[index], self.parameters[index].is_whole
        if self._try([*point[:index], low, *point[index + 1 :]]).is_met or not self._try(point).is_met:
            return low
        high = round(high) if is_whole else high
        while high - low > (1 if is_whole else 1e-4 * high):
            middle = (low + high) // 2 if is_whole else (low + high) / 2
            is_met = self._try([*point[:index], middle, *point[index + 1 :]]).is_met
            low, high = (low, middle) if is_met else (middle, high)
        return high

    def _climb(self, lows: Sequence[float]) -> None:
        """A good mix to start from: keep adding what cuts the shortfall most for its cost."""
        here = self._try(lows)
        while not here.is_met and self.cost(here.point) < self._budget:
            if (better := self._raised_best(here)) is None:
                return
            here = better

    def _branch(self, chosen: list[float], lows: Sequence[float], steps: Sequence[float]) -> None:
        index = len(chosen)
        if index == len(lows) - 1:
            while self.cost([*chosen, lows[index]]) < self._budget * (1 - 1e-9):
                budget = self._budget
                if (
                    not self._try(self._affordable(chosen, lows, index, steps)).is_met
                    or self._budget >= budget
                ):
                    return
            return
        value = lows[index]
        while (
            self.cost([*chosen, value, *lows[index + 1 :]]) < self._budget * (1 - 1e-9)
            and value <= self.spans[index][1]
        ):
            if self._try(self._affordable([*chosen, value], lows, index + 1, steps)).is_met:
                self._branch([*chosen, value], lows, steps)
            value += steps[index]


def _raised(point: Point, index: int, is_whole: bool) -> list[float]:
    value = point[index]
    return [*point[:index], value + max(1, value // 50) if is_whole else value * 1.05, *point[index + 1 :]]
