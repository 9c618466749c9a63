"""A plan as a table that ``--timeline`` reads back."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

from qnet.loading.document import document_of
from qnet.model.model import Model
from qnet.model.units import SECONDS
from qnet.planning.answering import Question
from qnet.planning.periods.own_settings import own_settings
from qnet.planning.periods.schedules import timeline_of
from qnet.planning.sweeping import Row

# The keys of a row that a reader would neither take nor ignore.
_LEFT_OUT = ("period", "start", "end", "cost", "accuracy")
_LIKE_A_CLOCK = re.compile(r"\d[-:/.]\d|\d\s*[ap]\.?m\b", re.I)


def timeline_table(model: Model, question: Question, rows: Sequence[Row]) -> list[Row]:
    """Each period's time or name, its settings as they were typed, and then the rest of its row."""
    names, settings = own_settings(model)
    sized = {parameter.path: parameter.name for parameter in question.parameters}
    left_out = {*_LEFT_OUT, *names.values()}.difference(sized.values())
    elsewhere = tuple(f"{scenario}: " for scenario in question.scenarios)
    return [
        head
        | {name: own.get(path) for path, name in names.items() if path not in sized}
        | {key: one for key, one in row.items() if key not in left_out and not key.startswith(elsewhere)}
        for head, own, row in zip(_heads(model), settings, rows, strict=True)
    ]


def _heads(model: Model) -> list[Row]:
    """Clock times, with names and lengths where they do not tell those; or else just names and lengths."""
    timeline, stated = timeline_of(model), document_of(model).periods
    periods, columns = timeline.periods, dict[str, Sequence[str]]()
    names, lengths = [one.name for one in periods], [one.length.value for one in stated]
    if timeline.clock is None:
        # In the first column, a name such as 09:00 would be read as a clock time.
        is_like_a_clock = any(map(_LIKE_A_CLOCK.search, names))
        columns = {"for": lengths, "name": names} if is_like_a_clock else {"name": names, "for": lengths}
    else:
        unit = SECONDS[model.time_unit or "s"]
        columns["time"] = _clock_times([timeline.clock + one.start * unit for one in periods])
        if columns["time"] != names:
            columns["name"] = names
        is_even = all(math.isclose(one.length, periods[0].length) for one in periods)
        if len(periods) == 1 or not is_even or periods[0].length * unit >= SECONDS["d"] / 2:
            columns["for"] = lengths
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def _clock_times(seconds: Sequence[float]) -> list[str]:
    """Times of day. Periods of a day or more need dates too, which count from the start of a calendar."""
    parts = [divmod(round(1000 * one), 86_400_000) for one in seconds]
    times = [
        f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}.{ms % 1000:03}" for _, ms in parts
    ]
    for zeros in (".000", ":00"):
        if not all(time.endswith(zeros) for time in times):
            break
        times = [time.removesuffix(zeros) for time in times]
    if all(later - one < SECONDS["d"] for one, later in pairwise(seconds)):
        return times
    return [
        f"{date(2001, 1, 1) + timedelta(day)} {time}" for (day, _), time in zip(parts, times, strict=True)
    ]
