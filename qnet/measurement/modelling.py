"""An observation, to the text of a commented model."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement.by_period import ByPeriod
from qnet.measurement.matching import by_moments
from qnet.measurement.observing import Observation
from qnet.measurement.resolution import gap_spread
from qnet.measurement.timeline_text import spread_within_periods, timeline_lines, varying_times
from qnet.measurement.visits import Visits
from qnet.measurement.yaml_text import distribution_text, name_text, quantity_text, rate_text
from qnet.model.distribution import Distribution, exponential
from qnet.model.network import EXIT
from qnet.model.text import counted
from qnet.model.units import Units

_ENOUGH = 30


def distribution_like(times: Array | None, mean: float) -> Distribution:
    """A distribution with this mean and the spread of these times."""
    if times is None or len(times) < 2 or not times.any():
        return exponential(mean)
    return by_moments(mean, float(times.var(ddof=1) / times.mean() ** 2), 2 / math.sqrt(len(times)))


def model_text(seen: Observation, cut: ByPeriod | None = None) -> str:
    """With ``cut``, the model has a timeline of those periods."""
    units, period = seen.units, seen.end - seen.begin
    lines = [
        f"# Written by qnet observe from {counted(len(seen.log.arrival), 'visit')} over {units.show(period, 'time')}.",
        "# Each time keeps its measured mean and spread. Arrivals are taken as open, and every queue as FCFS with",
        "# unlimited room: a log shows neither the users behind the work nor the jobs that were turned away.",
        f"name: {name_text(os.path.splitext(os.path.basename(seen.log.source))[0])}",
        *([f"time_unit: {units.time}"] if units.time is not None else []),
        "",
        "nodes:",
    ]
    for name, visits in seen.nodes.items():
        varying = cut and varying_times(cut.nodes[name], _is_delay(visits))
        own = _node(visits, units, varying.scaled if varying else None)
        lines += [f"  {name_text(name)}:", *(f"    {line}" for line in own)]
    lines += ["", "arrivals:"]
    for name, timestamps in seen.paths.entries.items():
        gap = by_moments(
            1.0, *(spread_within_periods(cut, timestamps) if cut else gap_spread(np.sort(timestamps)))
        )
        mean = len(timestamps) / period
        rate = rate_text(mean, units) if cut else quantity_text(mean, "rate", units)
        stream = rate if gap.is_exponential else f"{{rate: {rate}, scv: {gap.scv:.3g}}}"
        lines.append(f"  {name_text(name)}: {stream}   # {counted(len(timestamps), 'job')}")
    rows = {name: row for name, row in seen.paths.routes.items() if set(row) - {EXIT}}
    if rows:
        lines += ["", "routing:   # how many of the node's finished visits went each way"]
    for name, row in rows.items():
        shares = ", ".join(f"{name_text(to)}: {count}/{sum(row.values())}" for to, count in row.items())
        lines.append(
            f"  {name_text(name)}: {name_text(next(iter(row))) if len(row) == 1 else f'{{{shares}}}'}"
        )
    if cut is not None:
        lines += ["", *timeline_lines(cut, {name for name, one in seen.nodes.items() if _is_delay(one)})]
    return "\n".join(lines) + "\n"


def _never_waits(visits: Visits) -> bool:
    return visits.waits is not None and not visits.waits.any() and not visits.is_shared


def _is_delay(visits: Visits) -> bool:
    return (
        visits.service_time is None
        or visits.servers == math.inf
        or (_never_waits(visits) and (visits.servers or 1) > 1 and visits.completed >= _ENOUGH)
    )


def _node(visits: Visits, units: Units, scaled: Array | None) -> Iterator[str]:
    """Where the mean time differs between periods, the ``scaled`` times give its spread within them."""
    service, least = visits.service_time, visits.period * 1e-12
    if service is None or _is_delay(visits):
        why = (
            "nobody was seen to wait"
            if _never_waits(visits)
            else "the log does not tell service from waiting"
        )
        mean = float(visits.stays.mean()) if len(visits.stays) else least
        yield f"type: delay   # {why}, so this time will not grow with the load"
        time = distribution_like(visits.stays if scaled is None else scaled, max(mean, least))
        yield f"service_time: {distribution_text(time, units)}"
        return
    yield f"servers: {visits.servers}" + (
        "   # the most that were seen busy at once" if visits.servers == visits.seen_busy else ""
    )
    if visits.is_shared:
        yield "discipline: PS"
    times = None if visits.is_shared else visits.services if scaled is None else scaled
    time = distribution_like(times, max(service, least))
    text = quantity_text(time.mean, "time", units) if time.is_exponential else distribution_text(time, units)
    yield f"service_time: {text}   # from {counted(visits.completed, 'visit')}"
    if visits.gave_up and visits.waits is not None and visits.waits.any():
        patience = quantity_text(float(visits.waits.sum()) / visits.gave_up, "time", units)
        yield f"patience: {patience}   # all waiting, over the {visits.gave_up:,} who gave up"
        if visits.untimed:
            yield "# The log does not say how long they waited, so the true patience is longer."
