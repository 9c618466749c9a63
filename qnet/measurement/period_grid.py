"""The periods into which a log is cut: where each begins and ends, and its name."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement.observing import Observation
from qnet.model import limits
from qnet.model.errors import refusal
from qnet.model.text import clock_time, counted, quoted
from qnet.model.timeline import Timeline
from qnet.model.units import SECONDS
from qnet.tables.cells import parse_duration
from qnet.tables.clocks import DAY

# A log is taken to have been running for up to this many usual gaps before its first arrival, and after its last.
_QUIET_GAPS = 7
# A part period that is less than this share of a whole one is not shown by itself.
_SLIVER = 0.1
_ROUND_LENGTHS = ("1s", "5s", "10s", "30s", "1min", "5min", "15min", "30min", "1h", "2h", "6h", "1d", "7d")
_CLOCK_NAME = re.compile(r"(?:.* )?(\d\d?):(\d\d)(?::(\d\d))?")


class Grid(NamedTuple):
    """``edges`` are in the time of an ``Overlay``, and one more than the names."""

    edges: Array
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    def of(self, times: Array) -> Array:
        """The period of each time: -1 before the first, and their number after the last, or for NaN."""
        found = np.searchsorted(self.edges, times, side="right") - 1
        return np.where(times == self.edges[-1], len(self.names) - 1, found)

    def totals(self, times: Array, weights: Array | None = None) -> Array:
        """How many of these times, or how much of their weights, fall in each period."""
        return np.bincount(self.of(times) + 1, weights, len(self.names) + 2)[1:-1]


class Overlay:
    """A log's time as its periods count it: from midnight where it has a clock, and with its runs side by side."""

    def __init__(self, seen: Observation) -> None:
        log, self.units = seen.log, seen.units
        self.second = 1 / SECONDS[log.unit or "s"]
        self.has_clock, self.runs, self.count = log.clock is not None, log.runs, 1
        clock, day = (log.clock or 0.0) * self.second, DAY * self.second
        begins, ends = np.array([[seen.begin], [seen.end]]) if log.runs is None else log.runs[1:]
        if self.has_clock:
            origins = np.floor((begins + clock) / day) * day - clock
        else:
            # Runs that follow one another each count from their own beginning.
            origins = begins if begins.max() >= ends.min() and len(begins) > 1 else np.zeros(len(begins))
        self._shifts = -origins if log.runs is None else begins - origins - log.runs.places
        self.count, self.begins, self.ends = len(begins), begins - origins, ends - origins
        self.arrivals = np.sort(log.arrival + self.shift(log.arrival))
        self.is_cut_off = bool(seen.paths.in_progress)

    def shift(self, arrivals: Array) -> Array:
        """What to add to the times of the visits that arrive at these times of the log."""
        return self._shifts[np.zeros(len(arrivals), int) if self.runs is None else self.runs.of(arrivals)]

    def may_begin_at(self, time: float) -> bool:
        """Whether chance explains that nobody came from then until the first arrival."""
        return bool(self.arrivals[0] - time <= _QUIET_GAPS * _usual_gap(self.arrivals[:20]))

    def may_end_at(self, time: float) -> bool:
        """Likewise from the last arrival on, in a log that has seen every job leave."""
        return not self.is_cut_off and time - self.arrivals[-1] <= _QUIET_GAPS * _usual_gap(
            self.arrivals[-20:]
        )

    def shown(self, time: float) -> str:
        return clock_time(time / self.second, True) if self.has_clock else self.units.show(time, "time", 6)


def _usual_gap(arrivals: Array) -> float:
    return float(np.ptp(arrivals)) / max(len(arrivals) - 1, 1)


def read_every(text: str, unit: str | None) -> float:
    """``--every``, in the log's unit."""
    place = f"--every {text}"
    try:
        length, own = parse_duration(text, ".", None)
    except ValueError as error:
        raise refusal(place, f"{error}; write a length such as 30min") from None
    if text.count(":") == 1:
        raise refusal(place, f"{quoted(text)} may be hours or minutes; write a length such as 30min")
    if length <= 0:
        raise refusal(place, "a period must have some length; write one such as 30min")
    if own is None and unit is not None:
        raise refusal(place, f"the log's times have a unit; give this one too, as in {text.strip()}min")
    if own is not None and unit is None:
        raise refusal(
            place, "the log's times have no unit; give it, as in --unit s, or write a bare number here"
        )
    return length / SECONDS[unit or "s"]


def round_length(seen: Observation, most: int) -> str:
    """A value for ``--every`` that gives at most this many periods."""
    overlay = Overlay(seen)
    least = float(overlay.ends.max() - overlay.begins.min()) / most
    if seen.log.unit is not None:
        for text in _ROUND_LENGTHS:
            if least <= (length := read_every(text, seen.log.unit)) and length < 10 * least:
                return text
        least /= overlay.second
    power = 10.0 ** math.floor(math.log10(least))
    length = next(step * power for step in (1, 2, 5, 10) if step * power >= least)
    return np.format_float_positional(length, 12, trim="-") + ("s" if seen.log.unit else "")


def even_grid(seen: Observation, overlay: Overlay, text: str) -> Grid:
    """Periods of one length, from midnight or from time 0. The first and the last hold only what the log covers."""
    every = read_every(text, seen.log.unit)
    begin, end = float(overlay.begins.min()), float(overlay.ends.max())
    if (end - begin) / every > limits.PERIODS + 1 or len(
        edges := _edges(overlay, every)
    ) > limits.PERIODS + 1:
        cause = f"the log covers {seen.units.show(end - begin, 'time')}, which makes over {limits.PERIODS:,} periods"
        remedy = f"use longer ones, as in --every {round_length(seen, limits.PERIODS // 2)}"
        raise refusal(f"--every {text}", f"{cause}; {remedy}")
    starts = np.floor((edges[:-1] + edges[1:]) / 2 / every) * every / overlay.second
    names = [str(number) for number in range(1, len(edges))]
    if overlay.has_clock and (seconds := round(every / overlay.second, 6)).is_integer():
        is_long = starts[-1] - starts[0] >= DAY - 0.5
        names = [
            (f"day {round(start) // DAY + 1:.0f} " if is_long else "") + clock_time(start, bool(seconds % 60))
            for start in starts.tolist()
        ]
    notes = [
        f"The log covers {seen.units.show(length, 'time')} of period {names[at]}, whose figures are for that part."
        for at in sorted({0, len(names) - 1})
        if (length := float(edges[at + 1] - edges[at])) < (1 - _SLIVER) * every
    ]
    return Grid(edges, tuple(names), (*notes, *_run_notes(overlay)))


def _edges(overlay: Overlay, every: float) -> Array:
    begin, end = float(overlay.begins.min()), float(overlay.ends.max())
    first = math.floor(begin / every + 1e-9)
    edges = every * np.arange(first, max(math.ceil(end / every - 1e-9), first + 1) + 1, dtype=float)
    edges[0] = min(edges[0], begin) if overlay.may_begin_at(edges[0]) else begin
    edges[-1] = max(edges[-1], end) if overlay.may_end_at(edges[-1]) else end
    if len(edges) > 2 and edges[1] - edges[0] < _SLIVER * every:
        edges = np.delete(edges, 1)
    if len(edges) > 2 and (end - edges[-2]) < _SLIVER * every:
        # Where the last jobs only finish, they are followed to their end with no period of their own.
        edges = np.append(edges[:-2], end) if overlay.arrivals[-1] > edges[-2] else edges[:-1]
    return edges


def _run_notes(overlay: Overlay) -> list[str]:
    if overlay.count == 1:
        return []
    note = f"Each period's figures are means over the {counted(overlay.count, 'run')}, laid side by side"
    if (overlay.ends - overlay.begins).min() < 0.75 * (overlay.ends.max() - overlay.begins.min()):
        note += "; some cover much less time than others, and count as empty for the rest"
    return [f"{note}."]


def timeline_grid(overlay: Overlay, timeline: Timeline) -> Grid:
    """The periods of a model's timeline, placed on the log's time."""
    ends = np.array([0.0, *(period.end for period in timeline.periods)])
    origin = _origin(overlay, timeline)
    return Grid(origin + ends, tuple(period.name for period in timeline.periods), tuple(_run_notes(overlay)))


def _origin(overlay: Overlay, timeline: Timeline) -> float:
    """By the clock where both have one; else at the log's time 0 if it may begin there, or at its own beginning."""
    periods, begin = timeline.periods, float(overlay.begins.min())
    if overlay.has_clock and (clock := _clock_of(timeline, overlay.second)) is not None:
        starts = clock + DAY * overlay.second * np.array([0, -1, 1])
        held = [np.ptp(np.searchsorted(overlay.arrivals, [at, at + timeline.length])) for at in starts]
        return float(starts[np.argmax(held)])
    missed = sum(
        min(max(begin - period.start, 0.0), period.length) * stream.rate / stream.mean_batch
        for period in periods
        for work in period.network.workloads
        for stream in work.streams
    )
    is_closed = any(work.is_closed for work in periods[0].network.workloads)
    is_quiet = overlay.may_begin_at(0.0) if is_closed else missed <= _QUIET_GAPS
    if not overlay.has_clock and 0 <= begin < timeline.length and is_quiet:
        return 0.0
    usual = periods[min(len(periods) - 1, 1)].length
    # The first period may be part of a round one, or hold a little of the one before.
    rounded = round((begin + periods[0].length) / usual) * usual - periods[0].length
    return rounded if rounded <= begin + 1e-4 * usual and overlay.may_begin_at(rounded) else begin


def _clock_of(timeline: Timeline, second: float) -> float | None:
    """The time of day at which it begins: as its table says, or as its periods' names do."""
    if timeline.clock is not None:
        return timeline.clock * second
    # The first period may have begun after the time that it is named for.
    period = timeline.periods[min(len(timeline.periods) - 1, 1)]
    if not (name := _CLOCK_NAME.fullmatch(period.name)):
        return None
    return (3600 * int(name[1]) + 60 * int(name[2]) + int(name[3] or 0)) * second - period.start
