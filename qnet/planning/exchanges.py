"""The cheapest mix of whole numbers in a line or a centre, by local search.

Here more of something can hurt: a larger buffer lengthens the response time, and so does a slow team. So no mix is
ruled out by another's failure. From a mix that meets the targets, the search looks among the cheaper ones. It starts
with those that miss by least, and exchanges some of one parameter for another, in steps that halve down to one.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from itertools import permutations

from qnet.planning.cheapest_mix import OutOfTrials
from qnet.planning.trials import Point, Trial, Trials

# The second holds where every trial is a full simulation.
_MOST_TRIALS, _MOST_IN_FULL = 400, 150
# At steps of one, the search ends once the neighbours of so many nearest misses have all been tried: by the number of
# parameters, as each miss has more neighbours. Unequal costs leave change unspent, and so double it.
_NEAREST_MISSES = {2: 4, 3: 4, 4: 3, 5: 2}
# While no mix meets the targets, a change must leave no more than this share of the miss.
_PROGRESS = 0.98


class Exchanges:
    """A search for the cheapest whole values that meet the targets, which no exchange makes cheaper."""

    def __init__(
        self, trials: Trials, costs: Sequence[float], spans: Sequence[tuple[float, float] | None]
    ) -> None:
        self.trials, self.costs = trials, costs
        self.spans = [span or one.counts for one, span in zip(trials.parameters, spans, strict=True)]
        self.best: Trial | None = None
        self.is_proven = True
        """Whether the search came to its end before its trials ran out."""

    def run(self) -> Trial | None:
        with self._within_the_allowance():
            self._find_any()
            if self.best is not None:
                self._shrink(self.best.point)
                step = max(int(max(self.best.point)) // 4, 1)
                while step:
                    self._descend(step)
                    step //= 2
        if not self.trials.confirming:
            with contextlib.suppress(OutOfTrials):
                self._balance()
        return self.best

    def adjust(self, start: Point) -> Trial | None:
        """From a mix that should be close to the best: add to it until it meets the targets, then trim it."""
        with self._within_the_allowance():
            here = self._try(start)
            for step in (1, 1, 1, 2, 4, 8, 16):
                if self.best is None:
                    more = (self._moved(here.point, index, step) for index in range(len(start)))
                    # The short runs choose, which spares a long one for each parameter.
                    here = self._try(min(more, key=lambda point: self.trials.sketch(point).distance))
            self._descend(1)
        return self.best

    @contextlib.contextmanager
    def _within_the_allowance(self) -> Iterator[None]:
        try:
            yield
        except OutOfTrials:
            self.is_proven = False

    def _cost(self, point: Sequence[float]) -> float:
        """Rounded, so that mixes of one cost compare as equal."""
        total = math.fsum(cost * value for cost, value in zip(self.costs, point, strict=True))
        return float(f"{total:.12g}")

    def _clipped(self, values: Sequence[float]) -> Point:
        return tuple(
            round(min(max(value, low), high)) for value, (low, high) in zip(values, self.spans, strict=True)
        )

    def _moved(self, point: Point, index: int, by: float) -> Point:
        return self._clipped([*point[:index], point[index] + by, *point[index + 1 :]])

    def _try(self, values: Sequence[float]) -> Trial:
        point = self._clipped(values)
        most = _MOST_IN_FULL if self.trials.solver.method == "simulate" else _MOST_TRIALS
        if point not in self.trials.known and (len(self.trials.known) >= most or self.trials.is_spent):
            raise OutOfTrials
        trial, best = self.trials(*point), self.best
        if trial.is_met and (
            best is None or (self._cost(point), trial.distance) < (self._cost(best.point), best.distance)
        ):
            self.best = trial
        return trial

    def _find_any(self) -> None:
        """Try the model's own mix and ever more of everything, then walk downhill from the nearest miss."""
        own = [parameter.value for parameter in self.trials.parameters]
        here = self._try(own)
        for doublings in (1, 2, 3, 4, 6, 8, 10):
            if self.best is not None:
                return
            there = self._try([max(value, 1) * 2**doublings for value in own])
            here = there if _is_nearer(there, here) else here
        while self.best is None:
            around = map(self._try, self._around(here.point))
            nearer = next((one for one in around if one.is_met or _is_nearer(one, here)), None)
            if nearer is None:
                return
            here = nearer

    def _around(self, point: Point) -> Iterator[Point]:
        yield self._clipped([value / 2 for value in point])
        for share in (1, 1 / 4, 0):
            for index, value in enumerate(point):
                yield self._moved(point, index, max(value * share, 1))
                yield self._moved(point, index, -max(value * share / 2, 1))
        for giver, taker in permutations(range(len(point)), 2):
            yield self._moved(self._moved(point, giver, -1), taker, 1)

    def _shrink(self, point: Point) -> None:
        """Scale the whole mix down for as long as it meets the targets."""
        missed, met = 0.0, 1.0
        while (met - missed) * max(point) > 1:
            middle = (missed + met) / 2
            is_met = self._try([math.ceil(middle * value) for value in point]).is_met
            missed, met = (missed, middle) if is_met else (middle, met)

    def _descend(self, step: int) -> None:
        while (point := next(self._untried(step), None)) is not None:
            self._try(point)

    def _untried(self, step: int) -> Iterator[Point]:
        """The cheaper mixes that are still worth a trial, the most promising first."""
        if self.best is None:
            return
        known, best = self.trials.known, self.best.point
        budget = (self._cost(best) - (step - 1) * min(self.costs)) * (1 - 1e-9)
        indexes = sorted(range(len(best)), key=lambda index: -self.costs[index])
        lowered = {index: self._moved(best, index, -step) for index in indexes}
        yield from (point for point in lowered.values() if point not in known)
        # What the best mix can least spare is the first to get more.
        needs = [min(known[lowered[index]].distance, 1e9) for index in range(len(best))]
        pairs = sorted(permutations(indexes, 2), key=lambda pair: needs[pair[0]] - needs[pair[1]])
        misses = sorted(
            (one for one in known.values() if self._cost(one.point) <= budget),
            key=lambda one: (one.distance, -self._cost(one.point)),
        )
        count = _NEAREST_MISSES.get(len(best), 1) * (1 if len(set(self.costs)) == 1 else 2)
        for miss in misses[: count if step == 1 else 1]:
            for point in self._exchanged(miss.point, step, budget, pairs):
                if point not in known and self._cost(point) <= budget:
                    yield point

    def _exchanged(
        self, point: Point, step: int, budget: float, pairs: Sequence[tuple[int, int]]
    ) -> Iterator[Point]:
        """The mixes that spend all they can of the budget, with a step more of one parameter or less of one."""

        def filled(mix: Point, index: int) -> Point:
            return self._moved(mix, index, math.floor((budget - self._cost(mix)) / self.costs[index]))

        yield from (filled(point, index) for index in range(len(point)))
        for giver, taker in pairs:
            yield filled(self._moved(point, taker, step), giver)
            yield filled(self._moved(point, giver, -step), taker)
        for giver, taker in pairs:
            if self.trials.parameters[giver].counts_a_team:
                yield filled(self._moved(point, giver, -point[giver]), taker)

    def _balance(self) -> None:
        """Among the mixes of the least cost, move to the one with most to spare."""
        last = None
        while self.best is not None and self.best is not last:
            last = self.best
            for giver, taker in permutations(range(len(self.costs)), 2):
                if self.costs[giver] == self.costs[taker] and self.best.point[giver] > self.spans[giver][0]:
                    self._try(self._moved(self._moved(self.best.point, giver, -1), taker, 1))


def _is_nearer(one: Trial, other: Trial) -> bool:
    return one.distance < other.distance - (1 - _PROGRESS) * min(abs(other.distance), 1e3)
