"""The least or greatest value of one parameter that meets the targets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice, pairwise

from qnet.planning.parameters import Parameter
from qnet.planning.trials import Trial, Trials

_DOUBLINGS = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 14, 17, 20, 30)
# The first steps from a value that should be close to the answer.
_NEARBY, _NEAR_MISS = (0.03, 0.1, 0.25), 0.5
# Between a sure value and one too close to call, the search ends at this relative distance.
_TOO_CLOSE = 0.1
_EVERY_COUNT_TO = 32
# Two simulated misses that differ by less than this share of the limit lie on a plateau.
_LEVEL = 0.003


class Search:
    """A search for the least or greatest value of one parameter that meets the targets.

    ``sign`` is −1 for the least value and 1 for the greatest; ``span`` confines the search.
    It begins at ``near``, where another search has found that, and else at the model's own value. In a
    service network it begins where the operational laws give a fair load, if the parameter moves one. Unless it
    ``is_thorough``, as it never is for a timeline, it does not look far for a metric that turns round.
    """

    def __init__(
        self,
        trials: Trials,
        parameter: Parameter,
        sign: int,
        span: tuple[float, float] | None,
        near: float | None = None,
        is_thorough: bool = True,
    ) -> None:
        self._is_thorough = is_thorough and not trials.is_of_a_timeline
        self.trials, self.parameter, self.sign, self.is_confined = trials, parameter, sign, span is not None
        start = abs(parameter.value) or 1.0
        most = 1.0 if parameter.dimension == "probability" and start <= 1 else start * 2**30
        fewest, most_count = parameter.counts
        self.low: float
        self.high: float
        self.low, self.high = span or (
            (fewest, max(most_count, parameter.value)) if parameter.is_whole else (start / 2**30, most)
        )
        if (leverage := trials.leverages[0]) and leverage.start is not None:
            start = leverage.start
        self.start, self._is_near = self._within(start if near is None else near), near is not None

    @property
    def _is_costly(self) -> bool:
        return self.trials.is_simulated or not self._is_thorough

    def _within(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        return round(value) if self.parameter.is_whole else value

    def _ladder(self, start: float, direction: int) -> Iterator[float]:
        """Values to try, geometrically further from ``start``. Extreme ones are left out when simulating."""
        last = start
        is_near = self._is_near and self.trials(start).shortfall < _NEAR_MISS
        if is_near and self.parameter.is_whole and self._within(start + direction) != last:
            yield (last := self._within(start + direction))
        base = start or (1 if self.parameter.counts[0] == 0 else self.high / 2**10)
        # A batch of one may have to grow to thousands.
        reach = 11 if self.trials.is_of_lines and self.parameter.is_whole else 6
        for doublings in (*_NEARBY, *_DOUBLINGS) if is_near else _DOUBLINGS:
            value = self._within(base * 2.0 ** (direction * doublings))
            if (
                self._is_costly
                and doublings > reach
                and (self.trials.is_simulated or not self.parameter.is_whole)
            ):
                return
            if direction * (value - last) > 0:
                yield (last := value)
        if last != (end := self.high if direction > 0 else self.low) and (
            self.is_confined or self.parameter.is_whole
        ):
            yield end

    def tried(self) -> list[Trial]:
        return [self.trials.known[point] for point in sorted(self.trials.known)]

    def best(self) -> Trial | None:
        """The furthest trial in the wanted direction that meets the targets."""
        return max(
            (one for one in self.tried() if one.is_met),
            key=lambda one: self.sign * one.point[0],
            default=None,
        )

    def beyond(self, trial: Trial) -> Trial | None:
        """The next trial in the wanted direction that misses the targets."""
        further = [
            one for one in self.tried() if self.sign * (one.point[0] - trial.point[0]) > 0 and not one.is_met
        ]
        return min(further, key=lambda one: self.sign * one.point[0], default=None)

    def run(self) -> Trial | None:
        self._find_any()
        if (best := self.best()) is None:
            return None
        is_costly, misses = self._is_costly, 0
        # Going on past the first failure finds a metric that turns round.
        for value in self._ladder(best.point[0], self.sign):
            misses = 0 if self.trials(value).is_met else misses + 1
            if misses >= (1 if is_costly else 6):
                break
        best = self.best() or best
        if (failed := self.beyond(best)) is not None:
            self._bisect(best.point[0], failed.point[0], lambda one: one.is_met)
        best = self.best() or best
        if not is_costly:
            is_few = self.parameter.is_whole and self.sign < 0 and best.point[0] - self.low <= _EVERY_COUNT_TO
            others = [*range(int(self.low), int(best.point[0]))] if is_few else []
            for value in (*others, *islice(self._ladder(best.point[0], -self.sign), 6)):
                self.trials(value)
        return self._rounded(self.best() or best)

    def _find_any(self) -> None:
        ladders = [self._ladder(self.start, -self.sign), self._ladder(self.start, self.sign)]
        self.trials(self.start)
        while ladders and self.best() is None:
            # The side on which the targets are nearer goes first.
            ends = self.tried()
            ladder = (
                ladders[-1]
                if len(ends) > 1 and ends[-(self.sign > 0)].shortfall < ends[-(self.sign < 0)].shortfall
                else ladders[0]
            )
            if (value := next(ladder, None)) is None:
                ladders.remove(ladder)
            elif not (trial := self.trials(value)).is_sure and self.trials.confirming:
                # Going further is of no use once a run's own bound is all that misses the target.
                others = (one.shortfall for one in ends if not one.is_sure)
                if any(math.isclose(trial.shortfall, other, rel_tol=0.01) for other in others):
                    return
        for one, other in pairwise(self.tried()):
            # Targets that pull opposite ways may both hold only in a narrow window between two trials.
            if self.best() is None:
                self._between(one, other)
        if self.best() is None and self.trials.is_of_lines and self.trials.is_simulated:
            self._valley()
        elif self.best() is None and not self._is_costly:
            self._dip(12, 1e-9)
        elif self.best() is None and not self.trials.confirming:
            self._dip(3, 0.02)

    def _between(self, one: Trial, other: Trial) -> None:
        sound, rest = (one, other) if one.is_sound else (other, one)
        if sound.is_sound and not (rest.is_sound and one.failing & other.failing):
            self._bisect(
                sound.point[0],
                rest.point[0],
                lambda trial: trial.is_sound and bool(trial.failing & sound.failing),
            )

    def _dip(self, rounds: int, depth: float) -> None:
        """Look closer around the nearest miss, in case a metric has its best between two trials.

        A dip that is no deeper than ``depth`` is taken for noise.
        """
        for _ in range(rounds):
            tried = self.tried()
            nearest = min(range(len(tried)), key=lambda index: tried[index].shortfall)
            if (
                self.best() is not None
                or nearest in (0, len(tried) - 1)
                or tried[nearest].shortfall > tried[nearest + 1].shortfall - depth
            ):
                return
            for side in (-1, 1):
                self.trials(self._within((tried[nearest].point[0] + tried[nearest + side].point[0]) / 2))

    def _valley(self) -> None:
        """Close in on the nearest miss from both sides, since the values that meet the targets may be a narrow window.

        So it is with a batch: a small one overloads its server, and a large one is long in filling.
        """
        while self.best() is None and not self.trials.is_spent:
            tried = self.tried()
            at = min(range(len(tried)), key=lambda index: tried[index].distance)
            nearest = tried[at]
            sides = (
                one for one in tried[max(at - 1, 0) : at + 2] if one.distance > nearest.distance + _LEVEL
            )
            middles = (self._middle(nearest.point[0], one.point[0]) for one in sides)
            untried = [
                value
                for value in middles
                if (value,) not in self.trials.known and abs(value - nearest.point[0]) > 0.01 * value
            ]
            if not (nearest.is_sound and untried):
                return
            for value in untried:
                self.trials(value)

    def _middle(self, one: float, other: float) -> float:
        is_far = max(one, other) > 4 * min(one, other) > 0
        return self._within(math.sqrt(one * other) if is_far else (one + other) / 2)

    def _bisect(self, inside: float, outside: float, is_inside: Callable[[Trial], bool]) -> None:
        tolerance = 1e-2 if self.trials.is_simulated else 1e-9 if self._is_thorough else 1e-5
        for _ in range(80):
            if abs(inside - outside) <= (
                1 if self.parameter.is_whole else tolerance * max(abs(inside), abs(outside))
            ):
                return
            is_close = self.trials.confirming and not self.trials(outside).is_sure
            if is_close and self.parameter.is_whole and abs(inside - outside) <= _TOO_CLOSE * inside:
                return
            middle = self._middle(inside, outside)
            inside, outside = (middle, outside) if is_inside(self.trials(middle)) else (inside, middle)

    def _rounded(self, best: Trial) -> Trial:
        """Round the best value to seven digits, or five for a timeline, towards the side that meets the targets."""
        if self.parameter.is_whole or self.trials.is_simulated:
            return best
        digits, last = (7, 1e-6) if self._is_thorough else (5, 1e-4)
        values = (
            self._within(float(f"{best.point[0] * (1 - self.sign * nudge):.{digits}g}"))
            for nudge in (0, last)
        )
        return next((trial for value in values if (trial := self.trials(value)).is_met), best)

    def turning(self) -> Iterator[str]:
        """The metrics that were seen both to rise and to fall."""
        tried = [one for one in self.tried() if one.error is None]
        for key, verdict in tried[len(tried) // 2].verdicts.items() if tried else ():
            seen = [one.verdicts[key] for one in tried if key in one.verdicts]
            figures = [(one.actual, one.half_width) for one in seen if isinstance(one.actual, float)]
            noise = (1e-6 if verdict.accuracy == "exact" else 0.02) * max(
                [abs(float(verdict.expectation.wanted)) if figures else 0.0, 1e-300]
            )
            steps = {
                after > before
                for (before, wide), (after, wider) in pairwise(figures)
                if abs(after - before)
                > noise + 2 * (wide + wider) + (verdict.accuracy != "exact") * 0.02 * abs(before)
            }
            if len(steps) > 1:
                yield verdict.metric
