"""The peak of a timeline's backlog, and when it clears: within the timeline, afterwards, or never."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.errors import ModelError
from qnet.model.result import Result
from qnet.model.sections import Backlog, Course
from qnet.model.timeline import Timeline
from qnet.model.topology import Topology
from qnet.results.storm_warnings import storm_remedies
from qnet.results.storms import Storms
from qnet.results.sure_loads import sure_overloads, working_part

# A backlog has cleared once it has come all but this share of the way down.
_LEFT = 0.05
# It has no peak to speak of unless it falls by this share, and is level while it moves by less than this one.
_FALL, _LEVEL = 0.3, 0.02
# The timeline is prolonged by so many times its length, in turn, until the outcome shows.
_PROLONGED = (1, 6, 36)


def with_backlog(
    timeline: Timeline, result: Result, course_of: Callable[[Timeline], Course | None]
) -> Result:
    """The result with its Backlog, and with the storms that its last values are open to.

    ``course_of`` solves a prolonged timeline, or gives None if that is out of reach.
    """
    course = result._section(Course)
    assert course is not None
    result = _with_storms(timeline, result)
    curve = np.array([course.times, course.backlog, course.half_widths])
    top = int(np.argmax(curve[1]))
    node = max(course.by_node, key=lambda name: course.by_node[name][top], default=None)
    peak = Backlog(
        course.backlog[top], course.half_widths[top], course.times[top], node, "settles", level=0.0
    )
    if peak.peak < 1e-9:
        return result._with(peak._replace(node=None))
    if timeline.start == "repeat":
        again = curve[:, 1 : top + 1] + [[timeline.length], [0.0], [0.0]]
        found = _cleared(peak, np.hstack([curve[:, top:], again]))
        return result._with(found or peak._replace(outcome="recurs", level=min(course.backlog)))
    found = _outcome(timeline, peak, curve[:, top:], course_of, result.metastable)
    if found.outcome == "settles" and result.periods[-1]._is_stranded:
        # The level is that of jobs that stay for good, as in a deadlock.
        found = peak._replace(outcome="never", level=None)
    return result._with(found)


def _outcome(
    timeline: Timeline,
    peak: Backlog,
    curve: Array,
    course_of: Callable[[Timeline], Course | None],
    can_tip: bool,
) -> Backlog:
    """``curve`` has the times, the backlogs and their half-widths, from the peak on."""
    last, growths = timeline.periods[-1], 0
    if curve[1].min() > _LEFT * peak.peak and sure_overloads([last]):
        return (curve[1, -1] > 1.2 * curve[1].min() and _cleared(peak, curve)) or peak._replace(
            outcome="never", level=None
        )
    for factor in (*_PROLONGED, 0):
        since = max(last.start, curve[0, -1] - (curve[0, -1] - last.start) / 3)
        before, (_, now, noise) = float(np.interp(since, curve[0], curve[1])), curve[:, -1]
        allowed = _LEVEL * max(peak.peak, now) + noise
        is_level = since >= curve[0, 0] and abs(now - before) <= allowed and last.start < since
        is_rising = now > before + allowed or (now > curve[1].min() + allowed + noise and not is_level)
        # A share of the runs may have tipped, and go on growing unseen beneath those that drain.
        is_in_doubt = can_tip and now > _LEFT * peak.peak / 10 and curve[0, -1] == timeline.length
        if not is_in_doubt and not (can_tip and is_rising):
            has_cleared = (
                curve[1].min() <= _LEFT * peak.peak
                or is_rising
                or (is_level and curve[0, -1] > timeline.length)
            )
            if has_cleared and (found := _cleared(peak, curve)):
                return found
            if is_level and curve[0, -1] > timeline.length:
                return peak._replace(level=float(now))
        growths = growths + 1 if is_rising and curve[0, -1] > timeline.length else 0
        if growths >= (1 if can_tip else len(_PROLONGED)):
            return peak._replace(outcome="never", level=None)
        try:
            longer = course_of(timeline.prolonged(factor * timeline.length)) if factor else None
        except ModelError:
            longer = None
        if longer is None:
            if is_level:
                return _cleared(peak, curve) or peak._replace(level=float(now))
            if can_tip and is_rising:
                return peak._replace(outcome="never", level=None)
            return _drained(peak, curve, max(last.start, peak.peak_time))
        more = np.array([longer.times, longer.backlog, longer.half_widths])
        curve = np.hstack([curve, more[:, more[0] > curve[0, -1]]])
    raise AssertionError("the last factor ends the search")


def _drained(peak: Backlog, curve: Array, since: float) -> Backlog:
    """For a backlog that still falls when last seen: where a straight line takes it, if it has kept to one."""
    end, now, noise = curve[:, -1].tolist()
    first, middle = np.interp([since, (since + end) / 2], curve[0], curve[1]).tolist()
    earlier, later = first - middle, middle - now
    if later <= 4 * noise or abs(earlier - later) > 0.1 * later:
        return peak._replace(outcome="later", level=None)
    rest = (now - _LEFT * peak.peak) / later * (end - since) / 2
    width = rest * (abs(earlier - later) + 2 * noise + 0.05 * later) / later
    return peak._replace(outcome="clears", clears_at=end + rest, level=None, clears_half_width=width)


def _cleared(peak: Backlog, curve: Array) -> Backlog | None:
    """When a backlog has come down, if it comes down by much."""
    times, jobs, widths = curve
    lowest = int(np.argmin(jobs))
    # The least of many noisy values is too low, so the level is the mean of those that are near it.
    level = float(jobs[jobs <= jobs[lowest] + widths + widths[lowest]].mean())
    if level > (1 - _FALL) * peak.peak:
        return None
    mark = level + _LEFT * (peak.peak - level)

    def crossing(values: Array) -> tuple[float, float]:
        """The time at which they come down to the mark, and the step in which that lies."""
        at = int(np.argmax(values <= mark)) if (values <= mark).any() else len(values) - 1
        if not at or values[at] > mark:
            return float(times[at]), 0.0
        step = float(times[at] - times[at - 1])
        return float(times[at] - step * (mark - values[at]) / (values[at - 1] - values[at])), step

    time, step = crossing(jobs)
    width = max(abs(crossing(jobs + side * widths)[0] - time) for side in (-1, 1)) + step / 2
    return peak._replace(outcome="clears", clears_at=time, level=level, clears_half_width=width)


def _with_storms(timeline: Timeline, result: Result) -> Result:
    network = working_part(timeline.periods[-1].network)
    if network is None or not network.has_calls:
        return result
    scopes = result.periods[-1]._scopes()
    rates = {
        work.name: sum(work.entry_rates().values()) or scopes[work.name].system.throughput or 0.0
        for work in network.workloads
    }
    storms = Storms(Topology(network), rates)
    told = [
        f"{name} is metastable in the last period's values: one backlog can tip it for good. "
        + storm_remedies(storms, name)
        for name in storms.metastable()
    ]
    return replace(
        result, metastable=bool(told), warnings=(*result.warnings, *told), _storm_warnings=tuple(told)
    )
