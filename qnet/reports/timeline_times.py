"""The moments and periods of a timeline in words, by the clock where it has clock times."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from qnet.model.model import Model
from qnet.model.result import PeriodResult, Result
from qnet.model.text import clock_time, listed, stretches
from qnet.model.units import SECONDS, Units

DAY = SECONDS["d"]
# A timeline with a period shorter than this many seconds has its clock times shown to the second.
_BRIEF = 300.0
# Times are in the unit of the shortest period, unless the whole timeline has this many of those.
_LONGEST = 600


class TimeScale(NamedTuple):
    """``clock`` is the time of day at which the timeline begins, in seconds. Without one, times are in ``unit``."""

    units: Units
    unit: str
    length: float
    clock: float | None
    shortest: float
    """The length of the shortest period, which sets how finely moments are told."""

    def seconds(self, time: float) -> float:
        """Since the midnight before the timeline's beginning."""
        return (self.clock or 0.0) + self.units.convert(time, "time", "s")

    def moment(self, time: float) -> str:
        """``09:30``, ``09:30 on day 2``, ``12.5 min``, or ``time 12.5`` in a unitless model."""
        if self.clock is None:
            digits = max(3, self._digits(time) - 1)
            return ("" if self.units.time else "time ") + self.units.show(time, "time", digits, self.unit)
        has_seconds = self.units.convert(self.shortest, "time", "s") < _BRIEF - 1e-6
        step = 1 if has_seconds else 60
        seconds = step * round(self.seconds(time) / step)
        is_plain = self.units.convert(max(time, self.length), "time", "s") <= DAY
        return clock_time(seconds, has_seconds) + ("" if is_plain else f" on day {seconds // DAY + 1:.0f}")

    def elapsed(self, time: float) -> str:
        """Since the beginning, in the one unit of the whole timeline."""
        return self.units.show(time, "time", self._digits(time), self.unit)

    def _digits(self, time: float) -> int:
        return 3 + math.floor(math.log10(max(time / self.shortest, 1.0)))

    def span(self, start: float, end: float) -> str:
        if self.clock is not None:
            return f"{self.moment(start)} to {self.moment(end)}"
        return f"{'' if self.units.time else 'time '}{self.elapsed(start)} to {self.elapsed(end)}"

    def is_named_by_clock(self, period: PeriodResult) -> bool:
        return clock_time(self.seconds(period.start), False) in period.name


def time_scale(result: Result, model: Model | None) -> TimeScale:
    units, length = result._units, result.periods[-1].end
    clock = model._timeline.clock if model and model._timeline and units.time else None
    shortest = min(period.end - period.start for period in result.periods)
    unit = units.best(length, "time") if units.time else ""
    if unit and units.convert(shortest, "time", unit) < 1:
        finer = units.best(shortest, "time")
        unit = finer if units.convert(length, "time", finer) < _LONGEST else unit
    return TimeScale(units, unit, length, clock, shortest)


def period_list(periods: Sequence[PeriodResult], names: Collection[str | None]) -> str:
    """The periods of these names, with three or more in a row as ``09:00 to 10:30``."""
    return listed(stretches((period.name, period.name in names) for period in periods), most=8)
