"""The least values for each period of a timeline that has to be simulated.

A run judges every period at once, so each run tries a change in many of them. Short runs, taken at their estimates,
come close. Longer ones then settle a schedule that meets each target with all of its range. All have one seed.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal

from qnet.planning.periods.schedules import Found, Judged, Schedule, Schedules, shortfall
from qnet.solving.verdicts import Verdict

# The visits of a run for each period, and the least and the most of a whole run.
_SKETCH, _CONFIRMATION = (30_000, 300_000, 1_500_000), (200_000, 2_000_000, 6_000_000)
# No period is lowered once the runs have come to so many visits.
_ALLOWANCE = 160_000_000
# Periods that are lowered in one run lie so far apart, unless there are few enough to take one by one.
_APART, _FEW = 3, 5
# A raise that leaves more than this share of a miss has stalled. After so many, the period is given up.
_PROGRESS, _MOST_STALLS = 0.95, 7
_MOST_RAISES, _MOST_ROUNDS = 30, 3
# Another round of long runs follows one that has left less than this share of the cost.
_WORTH_A_ROUND = 0.995

Cell = tuple[int, int]
"""A period, and the position of a parameter."""


class SimulatedSearch:
    def __init__(self, schedules: Schedules, start: Schedule) -> None:
        self.schedules, self.schedule = schedules, start
        self.cells = [(period, at) for period in range(len(start)) for at in range(len(start[0]))]
        self.visits, self.spent = self._visits(_SKETCH), 0
        self.standard: Literal["estimate", "range"] = "estimate"
        self._runs: dict[tuple[Schedule, int], Sequence[Judged]] = {}
        self._too_few: dict[Cell, float] = {}
        """For a cell, a value that a long run showed to miss a target beyond doubt."""

    def run(self) -> Found:
        start = self.schedule
        if self._raise() is None:
            self._lower(is_galloping=True)
        else:
            self.schedule = start
        self.visits, self.standard, sketch = self._visits(_CONFIRMATION), "range", self.schedule
        if (stuck := self._raise()) is not None and self._seems_met(stuck):
            self.schedule, self.standard = sketch, "estimate"
            stuck = self._raise()
        if stuck is not None:
            return Found(self.schedule, self.judged(self.schedule), stuck)
        for _ in range(_MOST_ROUNDS):
            safe = self.schedule
            self._lower(is_galloping=False)
            if self._raise() is not None or self.schedules.cost(self.schedule) > self.schedules.cost(safe):
                self.schedule = safe
            if self.schedules.cost(self.schedule) >= _WORTH_A_ROUND * self.schedules.cost(safe):
                break
        close = [cell for cell in self.cells if self._is_open(cell)]
        return Found(self.schedule, self.judged(self.schedule), close=close)

    def judged(self, schedule: Schedule) -> Sequence[Judged]:
        if (schedule, self.visits) not in self._runs:
            self._runs[schedule, self.visits] = self.schedules.simulated(schedule, self.visits)
            self.spent += self.visits * len(self.schedules.models)
        return self._runs[schedule, self.visits]

    def _visits(self, effort: tuple[int, int, int]) -> int:
        each, least, most = effort
        return min(max(each * len(self.schedule), least), most)

    def _holds(self, verdict: Verdict) -> bool:
        if verdict.actual is None or not verdict.expectation.holds(verdict.actual):
            return False
        # More servers do not narrow the range of what was never seen, nor that of a heavy tail.
        is_beyond_help = verdict.actual == 0 or verdict.half_width == float("inf")
        return self.standard == "estimate" or is_beyond_help or not verdict.straddles

    def _misses(self, schedule: Schedule) -> list[float]:
        return [
            shortfall([(scenario, one._replace(holds=self._holds(one))) for scenario, one in judged])
            for judged in self.judged(schedule)
        ]

    def _seems_met(self, period: int) -> bool:
        """Whether the period misses no target beyond doubt."""
        return all(one.holds for _, one in self.judged(self.schedule)[period])

    def _is_open(self, cell: Cell) -> bool:
        """Whether one fewer is possible, and has not been seen to fall short."""
        period, at = cell
        fewer = self.schedules.moved(self.schedule, [period], [at], -1)
        return fewer != self.schedule and self._too_few.get(cell, -1) < fewer[period][at]

    def _raise(self) -> int | None:
        """Add to the periods that miss a target until none does. Gives a period that nothing helps."""
        steps: dict[int, int] = {}
        stalls = dict.fromkeys(range(len(self.schedule)), 0)
        for _ in range(_MOST_RAISES):
            before = self._misses(self.schedule)
            if not (failing := [period for period, miss in enumerate(before) if miss]):
                return None
            if hopeless := [period for period in failing if stalls[period] >= _MOST_STALLS]:
                return hopeless[0]
            chosen = self._levers([one for one in failing if not stalls[one]], steps, before)
            raises: dict[Cell, int] = {}
            for period in failing:
                for near in self.schedules.around(period, (0, 0, 1, 1, 2, 4, len(before))[stalls[period]]):
                    for at in chosen.get(period, range(len(self.schedule[0]))):
                        raises[near, at] = max(raises.get((near, at), 0), steps.get(period, 1))
            self.schedule = self._changed(raises.items())
            after = self._misses(self.schedule)
            for period in failing:
                stalls[period] += after[period] > _PROGRESS * before[period]
                steps[period] = steps.get(period, 1) * (2 if after[period] > 0.6 * before[period] else 1)
        return next((period for period, miss in enumerate(self._misses(self.schedule)) if miss), None)

    def _levers(
        self, failing: Sequence[int], steps: dict[int, int], before: Sequence[float]
    ) -> dict[int, Sequence[int]]:
        """For each of these periods, the parameter that gains most for its cost."""
        costs = self.schedules.question.costs
        if len(costs) == 1 or not failing:
            return {}
        after = [
            self._misses(self._changed(((period, at), steps.get(period, 1)) for period in failing))
            for at in range(len(costs))
        ]
        gains = {
            period: [(before[period] - one[period]) / cost for one, cost in zip(after, costs, strict=True)]
            for period in failing
        }
        return {period: [own.index(max(own))] for period, own in gains.items()}

    def _changed(self, changes: Iterable[tuple[Cell, int]]) -> Schedule:
        schedule = self.schedule
        for (period, at), by in changes:
            schedule = self.schedules.moved(schedule, [period], [at], by)
        return schedule

    def _lower(self, is_galloping: bool) -> None:
        """Take from each period what it and its neighbours can spare. The outcome has yet to be run as a whole."""
        count, costs = len(self.schedule), self.schedules.question.costs
        apart = count if count <= _FEW else _APART
        steps = {cell: 1 for cell in self.cells if self._is_open(cell)}
        growing = set(steps)
        allowance = _ALLOWANCE // 4 if is_galloping else _ALLOWANCE
        while steps and self.spent < allowance:
            for at in sorted(range(len(costs)), key=lambda at: -costs[at]):
                for first in range(apart):
                    tried = {one: steps[one] for one in steps if one[1] == at and one[0] % apart == first}
                    kept = self._try_fewer(tried) if tried and self.spent < allowance else ()
                    for cell, step in tried.items():
                        if cell not in kept:
                            growing.discard(cell)
                        steps[cell] = step * 2 if cell in growing else step // 2
                        if not (is_galloping and steps[cell] and self._is_open(cell)):
                            del steps[cell]

    def _try_fewer(self, steps: dict[Cell, int]) -> set[Cell]:
        """Lower these cells in one run, and keep those that no miss can be laid to."""
        schedule = self._changed((cell, -step) for cell, step in steps.items())
        kept = set(steps)
        for period, miss in enumerate(self._misses(schedule)):
            if miss:
                kept.discard(cell := _to_blame(period, list(steps)))
                is_clear = any(_is_clear_miss(one) for _, one in self.judged(schedule)[period])
                if is_clear and self.visits == self._visits(_CONFIRMATION):
                    self._too_few[cell] = schedule[cell[0]][cell[1]]
        self.schedule = self._changed((cell, -steps[cell]) for cell in kept)
        return kept


def _is_clear_miss(verdict: Verdict) -> bool:
    return not verdict.holds if verdict.margin is None else verdict.margin < -verdict.half_width


def _to_blame(period: int, lowered: Sequence[Cell]) -> Cell:
    """The period's own change; else that of the next, in which its jobs still wait; else the latest before it."""
    by_period = {cell[0]: cell for cell in lowered}
    earlier = max((cell for cell in lowered if cell[0] < period), default=lowered[0])
    return by_period.get(period) or by_period.get(period + 1) or earlier
