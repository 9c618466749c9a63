"""What differs between the periods of a log, to the ``timeline`` of a model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement import significance
from qnet.measurement.by_period import ByPeriod
from qnet.measurement.period_visits import PeriodVisits, rows_by_period
from qnet.measurement.resolution import gap_spread
from qnet.measurement.yaml_text import name_text, quantity_text, rate_text

# Fewer times than this give a period no mean of its own.
_ENOUGH = 20
_LEVEL = 1e-3
# Means that differ by less than this share, as a standard deviation, hardly move the waits.
_TELLING = 0.03


class Varying(NamedTuple):
    """The mean time in each period, NaN where it has none of its own, and each time over its period's mean."""

    means: Array
    scaled: Array


def varying_times(node: PeriodVisits, is_delay: bool) -> Varying | None:
    """A node's service times by the period in which they start, if chance does not explain their differences."""
    starts = node.arrival if is_delay else node.start
    if starts is None or node.visits.is_shared:
        return None
    times, grid = node.departure - starts, node.grid
    is_known = ~np.isnan(times) & node.visits.is_timed
    # The longest services are missing from a period in which many are still under way.
    is_whole = grid.totals(starts[np.isnan(times)]) <= 0.02 * grid.totals(starts)
    starts, times = starts[is_known], times[is_known]
    counts, sums = grid.totals(starts), grid.totals(starts, times)
    has_own = (counts >= _ENOUGH) & (sums > 0) & is_whole
    if has_own.sum() < 2:
        return None
    means = np.where(has_own, sums / np.maximum(counts, 1), np.nan)
    divisors = np.append(np.nan_to_num(means, nan=times.mean()), times.mean())
    scaled = times / divisors[grid.of(starts)]
    # Logarithms of means are nearer to normal than the means are.
    logs, counts = np.log(means[has_own]), counts[has_own]
    squares = float(counts @ (logs - np.average(logs, weights=counts)) ** 2)
    p_value = significance.chi_square_tail(squares / max(float(scaled.var()), 1e-12), len(logs) - 1)
    is_telling = math.sqrt(squares / counts.sum()) > _TELLING
    return Varying(means, scaled) if p_value < _LEVEL and is_telling else None


def spread_within_periods(cut: ByPeriod, arrivals: Array) -> tuple[float, float]:
    """As ``gap_spread``, for gaps within one period of one run."""
    overlay, arrivals = cut.overlay, np.sort(arrivals)
    runs = np.zeros(len(arrivals), int) if overlay.runs is None else overlay.runs.of(arrivals)
    spreads = [
        (*gap_spread(arrivals[part]), len(part))
        for rows in rows_by_period(cut.grid, arrivals + overlay.shift(arrivals))
        for part in np.split(rows, np.flatnonzero(np.diff(runs[rows])) + 1)
        if len(part) >= _ENOUGH
    ]
    known = [(scv, error, count) for scv, error, count in spreads if error < math.inf]
    if not known:
        return 1.0, math.inf
    scvs, errors, counts = np.array(known).T
    # The scv of n exponential gaps about their own mean is on average n / (n + 1).
    scv = float(np.average(scvs * counts / (counts - 1), weights=counts))
    # A rate that changes within a period adds a little, which is no burstiness.
    return scv, max(float((errors**-2).sum() ** -0.5), 0.02)


def timeline_lines(cut: ByPeriod, delays: set[str]) -> Iterator[str]:
    """``delays`` are the nodes that the model writes as such."""
    grid, units = cut.grid, cut.seen.units
    columns: dict[str, list[str | None]] = {}
    for name, arrivals in cut.seen.paths.entries.items():
        rates = grid.totals(arrivals + cut.overlay.shift(arrivals)) / cut.overlay.count / grid.lengths
        columns[f"arrivals.{name}"] = [rate_text(rate, units) for rate in rates.tolist()]
    remarks = []
    for name, node in cut.nodes.items():
        if name not in delays and node.servers is not None and np.ptp(node.servers.round()):
            columns[f"{name}.servers"] = [f"{count:.0f}" for count in node.servers]
            remarks.append(
                "Where nobody waited the log shows too few servers, and the nearest period's are taken."
            )
        if varying := varying_times(node, name in delays):
            columns[f"{name}.service_time"] = [
                None if math.isnan(mean) else quantity_text(mean, "time", units)
                for mean in varying.means.tolist()
            ]
    yield from (f"# {remark}" for remark in remarks[:1])
    yield "timeline:"
    yield "  start: empty   # a log shows no job that came before it began"
    yield "  periods:"
    for at, (name, length) in enumerate(zip(grid.names, grid.lengths.tolist(), strict=True)):
        values = ", ".join(
            f"{name_text(key)}: {own[at]}" for key, own in columns.items() if own[at] is not None
        )
        named = "" if name == str(at + 1) else f"name: {name_text(name)}, "
        yield f"    - {{{named}for: {quantity_text(length, 'time', units, digits=7)}, set: {{{values}}}}}"
