"""The least values for each period of a timeline that formulas solve.

The periods that miss a target are raised, from first to last, and then each is lowered as far as it will go. While the
schedule is still moving, a change is judged by the periods next to it. At the end every period is held to each change,
and neighbours trade servers where that saves some.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from qnet.planning.periods.schedules import Found, Schedule, Schedules, shortfall

# A move helps if it leaves no more than this share of a miss.
_PROGRESS = 0.999
# A step doubles so many times at most, beyond the size of the value itself.
_FURTHER_DOUBLINGS = 4
_MOST_MOVES = 40


class Move(NamedTuple):
    """These parameters go up, or down, together in these periods."""

    periods: Sequence[int]
    parameters: Sequence[int]
    sign: int = 1


class ExactSearch:
    def __init__(self, schedules: Schedules, start: Schedule) -> None:
        self.schedules, self.schedule = schedules, start
        self.periods, costs = range(len(start)), schedules.question.costs
        self.dearest_first = sorted(range(len(costs)), key=lambda at: -costs[at])
        self._witnesses: dict[tuple[int, int], int] = {}
        """For a period and a parameter, the period that missed a target when that was last lowered."""

    def run(self) -> Found:
        if (stuck := self._raise()) is None:
            safe = self.schedule
            self._lower(reach=1)
            if self._raise() is not None:
                self.schedule = safe
            while self._lower(reach=len(self.periods)) or self._exchange():
                pass
        judged = self.schedules.solved_in_full(self.schedule)
        missed = [period for period in self.periods if shortfall(judged[period])]
        return Found(self.schedule, judged, stuck if stuck in missed else min(missed, default=None))

    def _miss(self, schedule: Schedule, period: int) -> float:
        return shortfall(self.schedules.solved(schedule, period))

    def _first_miss(self, schedule: Schedule, periods: Iterable[int]) -> int | None:
        return next((period for period in periods if self._miss(schedule, period)), None)

    def _raise(self) -> int | None:
        """Mend the periods that miss a target until none does. Gives a period that nothing helps."""
        for _ in range(_MOST_MOVES):
            before = self.schedule
            for period in self.periods:
                if not self._mend(period):
                    return period
            if self.schedule == before:
                return None
        return self._first_miss(self.schedule, self.periods)

    def _mend(self, period: int) -> bool:
        for _ in range(_MOST_MOVES):
            if not (miss := self._miss(self.schedule, period)):
                return True
            found = (self._best_of(moves, period, miss) for moves in self._moves(period))
            if (better := next(filter(None, found), None)) is None:
                return False
            self.schedule = better
        return not self._miss(self.schedule, period)

    def _moves(self, period: int) -> Iterator[list[Move]]:
        """Rival moves, the likeliest first: one value nearby; all of them; fewer, for a floor on occupancy; all."""
        each, around = self.dearest_first, self.schedules.around
        yield [Move([near], [at]) for near in around(period, 1) for at in each]
        yield [Move(around(period, 1), each)]
        yield [Move([period], [at], -1) for at in each]
        yield [Move(self.periods, each)]

    def _best_of(self, moves: Sequence[Move], period: int, miss: float) -> Schedule | None:
        """The move that gains most for its cost, with steps that double while none gains anything."""
        largest = max(self.schedule[period])
        for doublings in range(int(largest).bit_length() + _FURTHER_DOUBLINGS):
            gains: dict[Schedule, float] = {}
            for move in moves:
                schedule = self._moved(move, 2**doublings)
                if schedule != self.schedule and (left := self._miss(schedule, period)) < _PROGRESS * miss:
                    cost = abs(self.schedules.cost(schedule) - self.schedules.cost(self.schedule))
                    gains[schedule] = (miss - left) / cost
                    if not left and len(self.dearest_first) == 1:
                        return schedule
            if gains:
                return self._further(max(gains, key=gains.__getitem__), period, miss)
        return None

    def _further(self, schedule: Schedule, period: int, miss: float) -> Schedule:
        """Where one step mends little of the miss, twice as far, and so on while that pays as well."""
        steps = {
            (one, at): int(new - old)
            for one in self.periods
            for at, (new, old) in enumerate(zip(schedule[one], self.schedule[one], strict=True))
            if new != old
        }
        while (left := self._miss(schedule, period)) > miss / 2:
            further = schedule
            for (one, at), step in steps.items():
                further = self.schedules.moved(further, [one], [at], step)
            if left - self._miss(further, period) < (miss - left) / 2:
                break
            schedule, steps = further, {cell: 2 * step for cell, step in steps.items()}
        return schedule

    def _moved(self, move: Move, step: int) -> Schedule:
        return self.schedules.moved(self.schedule, move.periods, move.parameters, move.sign * step)

    def _lower(self, reach: int) -> bool:
        """Take from each period what those within ``reach`` of it can spare. Says whether there was anything."""
        before = self.schedule
        for period in self.periods:
            for at in self.dearest_first:
                step, is_growing = 1, True
                while step:
                    if not self._take(self._moved(Move([period], [at], -1), step), period, at, reach):
                        is_growing = False
                    elif step == 1 and not is_growing:
                        continue
                    step = 2 * step if is_growing else step // 2
        return self.schedule != before

    def _take(self, schedule: Schedule, period: int, at: int, reach: int) -> bool:
        """Adopt a schedule that differs around this period, if the periods within reach meet the targets."""
        if schedule == self.schedule:
            return False
        order = dict.fromkeys(
            [self._witnesses.get((period, at), period), *self.schedules.around(period, reach)]
        )
        if (missed := self._first_miss(schedule, order)) is None:
            self.schedule = schedule
        else:
            self._witnesses[period, at] = missed
        return missed is None

    def _exchange(self) -> bool:
        """Trade some of one value for more of another that cost less, in the same period or in one next to it."""
        before = self.schedule
        for period in self.periods:
            for given, near, taken in product(
                self.dearest_first, self.schedules.around(period, 1), self.dearest_first
            ):
                while (near == period) != (given == taken) and self._trade((period, given), (near, taken)):
                    pass
        return self.schedule != before

    def _trade(self, given: tuple[int, int], taken: tuple[int, int]) -> bool:
        """Give one for as many as cost less than it, or else take one for the fewest that cost more."""
        schedules = self.schedules
        saved, spent = (
            schedules.timeline.periods[period].length * schedules.question.costs[at]
            for period, at in (given, taken)
        )
        more = int(max(min(math.ceil(saved / spent - 1e-9) - 1, self.schedule[taken[0]][taken[1]]), 1))
        schedule = self._moved(Move([taken[0]], [taken[1]]), more)
        schedule = schedules.moved(schedule, [given[0]], [given[1]], -int(more * spent / saved + 1e-9) - 1)
        is_cheaper = schedules.cost(schedule) < schedules.cost(self.schedule) * (1 - 1e-12)
        return is_cheaper and self._take(schedule, *given, len(self.periods))
