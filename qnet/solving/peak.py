"""The search for the greatest throughput that a network sustains as its load is scaled.

The load is doubled until a node overloads or the throughput levels off. An overload is then closed in on, and
so is a peak at a lower load, as when a server slows down under a crowd.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from qnet.model.traffic import SATURATED, Strain

_MOST_DOUBLINGS = 16
_MOST_STEPS = 40


class Peak(NamedTuple):
    """``throughput`` is None where it has no bound, and ``node`` where no overload sets it."""

    throughput: float | None
    half_width: float = 0.0
    node: str | None = None
    is_exact: bool = False
    attained: float = 0.0
    """The greatest throughput that was solved exactly."""


class PeakSearch:
    """``strain_at`` tries a factor on the load, up to ``most``. Loads within ``tolerance`` of each other are alike.

    With ``slows_down`` the throughput can fall as the load grows, and with ``is_endless`` only an overload ends it.
    With ``times_out``, callers give up on long waits, so it does not rise again once it has stopped rising.
    """

    def __init__(
        self,
        strain_at: Callable[[float], Strain | None],
        tolerance: float,
        most: float,
        slows_down: bool,
        is_endless: bool,
        times_out: bool = False,
    ) -> None:
        self.strain_at, self.tolerance, self.most, self.slows_down = strain_at, tolerance, most, slows_down
        self.is_endless, self.times_out = is_endless, times_out
        self.stable: dict[float, Strain] = {}
        self.overloaded: dict[float, Strain] = {}

    def _try(self, factor: float) -> Strain | None:
        if (
            strain := self.stable.get(factor) or self.overloaded.get(factor) or self.strain_at(factor)
        ) is not None:
            is_stable = strain.load < SATURATED and strain.throughput is not None
            (self.stable if is_stable else self.overloaded)[factor] = strain
        return strain

    def _throughput(self, factor: float) -> float:
        return self.stable[factor].throughput or 0.0

    def _best(self) -> float:
        return max(self.stable, key=self._throughput)

    def run(self) -> Peak | None:
        """None if the search cannot be carried through."""
        if not self._find_stable():
            is_through = len(self.overloaded) == _MOST_DOUBLINGS
            return Peak(0.0, node=self.overloaded[min(self.overloaded)].node) if is_through else None
        rest = self._climb()
        if self.overloaded:
            self._close_in()
        self._look_below()
        top, best = max(self.stable), self._best()
        # A peak that is not clearly above the end is noise on a plateau, unless the end is a storm.
        noise = self.stable[best].half_width + self.stable[top].half_width + 1e-9 * self._throughput(best)
        if self._throughput(best) > self._throughput(top) + (
            0.0 if self.times_out and self.overloaded else noise
        ):
            return self._summit()
        if self.overloaded:
            return self._at_overload(top)
        return (
            None
            if rest is None
            else self._peak(top, self._throughput(top) + rest, 2 * abs(rest), None, top == self.most)
        )

    def _peak(self, factor: float, value: float, error: float, node: str | None, is_found: bool) -> Peak:
        strain = self.stable[factor]
        attained = max((one.throughput or 0.0 for one in self.stable.values() if one.is_exact), default=0.0)
        if value == math.inf:
            return Peak(None, is_exact=strain.is_exact)
        return Peak(
            value, error + strain.half_width, strain.culprit or node, is_found and strain.is_exact, attained
        )

    def _find_stable(self) -> bool:
        factor = 1.0
        for _ in range(_MOST_DOUBLINGS):
            if (strain := self._try(factor)) is None or self.stable:
                break
            factor *= 0.95 / max(strain.load, 1.3)
        return bool(self.stable)

    def _climb(self) -> float | None:
        """Raises the load until it overloads or levels off. Gives what the throughput would still gain, if known."""
        level_steps, gain = 0, math.inf
        for _ in range(_MOST_DOUBLINGS):
            factor = max(self.stable)
            here = self.stable[factor]
            if self.overloaded or factor >= self.most:
                return 0.0
            step = min(
                max(1.02 / max(here.load, 1e-300), 1.25 if len(self.stable) < 3 else 2.0),
                2.0 if self.slows_down else 4.0,
            )
            if (there := self._try(min(factor * step, self.most))) is None:
                return None
            if self.overloaded:
                return 0.0
            before, after = here.throughput or 0.0, there.throughput or 0.0
            gain = (after - before) / (step - 1)
            if (
                self.times_out
                and after + there.half_width < before * (1 + self.tolerance) + here.half_width
                and not self.is_endless
            ):
                return 0.0
            close = max(self.tolerance / 4, 1e-4)
            is_level = abs(gain) <= close * after + there.half_width and there.load <= here.load * (
                1 + 4 * close
            )
            if self.is_endless:
                is_level, gain = there.load <= here.load * 1.1 and here.load < 0.9, math.inf
            level_steps = level_steps + 1 if is_level else 0
            if level_steps == 2:
                return gain
        return math.inf if gain > 0.1 * after else gain

    def _close_in(self) -> None:
        """Narrows the gap between the greatest stable load and the least that overloads."""
        for count in range(_MOST_STEPS):
            low, high = max(self.stable), min(self.overloaded)
            below, above = self.stable[low].load, self.overloaded[high].load
            is_near = below >= 1 - 2 * self.tolerance and self.overloaded[high].throughput is None
            if high <= low * (1 + 2.5 * self.tolerance) or is_near:
                return
            aim = 1 + self.tolerance * (1 if below >= 1 - 2 * self.tolerance else -1)
            share = (aim - below) / (above - below) if above > max(aim, below) and count % 3 < 2 else 0.5
            if self._try(low + (high - low) * (share if 0 < share < 1 else 0.5)) is None:
                return

    def _look_below(self) -> None:
        """Lowers the load for as long as the throughput may be greater there."""
        for _ in range(_MOST_DOUBLINGS):
            lowest, best = min(self.stable), self._throughput(self._best())
            is_past = lowest == self._best() or (self.slows_down and self._throughput(lowest) > best / 8)
            if not is_past or self._try(lowest / 2) is None or min(self.stable) == lowest:
                return
            if self._throughput(lowest / 2) == self._throughput(lowest):
                return

    def _summit(self) -> Peak:
        """Closes in on a peak between two loads, by halving the wider side."""
        for _ in range(2 * _MOST_STEPS):
            factors, best = sorted(self.stable), self._best()
            sides = factors[max(factors.index(best) - 1, 0) :][: 2 if best == factors[0] else 3]
            wider = max(sides, key=lambda factor: abs(math.log(factor / best)))
            if (
                abs(math.log(wider / best)) < math.sqrt(self.tolerance)
                or self._try(math.sqrt(wider * best)) is None
            ):
                break
        value = self._throughput(best)
        return self._peak(
            best, value, value - max(self._throughput(one) for one in sides if one != best), None, True
        )

    def _at_overload(self, low: float) -> Peak:
        high = min(self.overloaded)
        below, above = self._throughput(low), self.overloaded[high].throughput
        above = below if above is None else above
        error = abs(above - below) / 2 + 2 * self.tolerance * below
        return self._peak(low, (below + above) / 2, error, self.overloaded[high].node, True)
