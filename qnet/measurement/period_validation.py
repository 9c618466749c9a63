"""A model with a timeline, held to a log period by period."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from statistics import NormalDist

import numpy as np

from qnet.measurement.by_period import ByPeriod
from qnet.measurement.chance import Errors, standard_errors
from qnet.measurement.period_grid import Grid
from qnet.measurement.steps import Steps
from qnet.measurement.validating import Validation, figure_pairs, validate
from qnet.model.result import Result
from qnet.model.text import counted, some_periods
from qnet.model.timeline import Timeline
from qnet.solving.agreement import Pair

# The chance that a true model is faulted in some figure of some period.
_LEVEL = 0.002
# A period is compared if the log covers this share of it.
_COVERED = 0.9


def servers_of(timeline: Timeline, grid: Grid) -> dict[str, Steps]:
    """Each node's servers as the model has them, so that it and the log mean the same by utilization."""
    return {
        name: Steps(
            grid.edges[:-1],
            np.array([one.network.stations[name].all_servers for one in timeline.periods], float),
        )
        for name, station in timeline.periods[0].network.stations.items()
        if not station.service_rates
    }


def validate_periods(
    predicted: Result,
    whole: Result,
    cut: ByPeriod,
    tolerance: float,
    has_nodes: bool,
    hidden: Collection[str] = (),
) -> Validation:
    """``cut`` has the model's periods. A figure may be off by the tolerance, and by what chance adds to that."""
    measured, is_covered = cut.result(whole), _covered(predicted, cut)
    errors = standard_errors(predicted, cut)
    found: dict[int, list[Pair]] = {}
    for at in np.flatnonzero(is_covered).tolist():
        found[at] = [
            one
            for one in figure_pairs(predicted.periods[at], measured.periods[at], Errors._fields)
            if one.metric not in hidden and not (one.figure == "response_time" and cut.is_unfinished[at])
        ]
    deviations = NormalDist().inv_cdf(1 - _LEVEL / 2 / max(sum(map(len, found.values())), 1))
    periods = {
        cut.grid.names[at]: Validation(
            own,
            [],
            tolerance,
            {one.metric: _allowed(one, _error(one, errors[at]), deviations) for one in own},
        )
        for at, own in found.items()
    }
    overall = validate(predicted, measured, tolerance, has_nodes, hidden)
    shown = overall.pairs if is_covered.all() and not cut.is_unfinished.any() else []
    chance = {
        one.metric: _allowed(one, _overall_error(one, predicted, errors), deviations)
        for one in shown
        if one.figure in Errors._fields
    }
    faults = overall.faults if found else ["The log covers none of the model's periods."]
    return Validation(shown, faults, tolerance, chance, periods, tuple(_notes(cut, is_covered)))


def _covered(predicted: Result, cut: ByPeriod) -> np.ndarray:
    """Which periods the log covers. Beyond its ends, it does where few arrivals are to be expected."""
    overlay, edges = cut.overlay, cut.grid.edges
    slack = (1 - _COVERED) * cut.grid.lengths
    rates = np.array(
        [max(one.arrival_rate or 0.0 for one in own.nodes.values()) for own in predicted.periods]
    )
    due = Steps(edges, np.append(rates, 0.0))
    begin, end = float(overlay.begins.min()), float(overlay.ends.max())

    def is_quiet(start: float, stop: float) -> bool:
        return bool(due.areas(np.array([start, stop]))[0] < 5)

    return np.array(
        [
            (begin <= low + spare or overlay.may_begin_at(low) or is_quiet(low, begin))
            and (
                high - spare <= end
                or (not overlay.is_cut_off and (overlay.may_end_at(high) or is_quiet(end, high)))
            )
            for low, high, spare in zip(edges[:-1], edges[1:], slack, strict=True)
        ]
    )


def _notes(cut: ByPeriod, is_covered: np.ndarray) -> list[str]:
    notes = [
        f"The model's timeline is taken to begin at the log's time {cut.overlay.shown(cut.grid.edges[0])}."
    ]
    if names := [name for name, is_so in zip(cut.grid.names, is_covered, strict=True) if not is_so]:
        notes.append(f"Not compared, as the log does not cover it: {some_periods(names)}.")
    arrivals = cut.overlay.arrivals
    if (outside := len(arrivals) - int(cut.grid.totals(arrivals).sum())) > 0.01 * len(arrivals):
        notes.append(
            f"Not compared, as the timeline does not cover it: {counted(outside, 'visit')} of the log."
        )
    return notes


def _error(pair: Pair, errors: Mapping[str, Errors]) -> float:
    return float(getattr(errors[pair.metric.removesuffix(f".{pair.figure}")], pair.figure))


def _overall_error(pair: Pair, predicted: Result, errors: Sequence[Mapping[str, Errors]]) -> float:
    """That of a mean over all the periods."""
    subject = pair.metric.removesuffix(f".{pair.figure}")
    own = [period[subject] for period in errors]
    weights = np.array([period.end - period.start for period in predicted.periods])
    if pair.figure == "response_time":
        weights *= [
            max(
                node.arrival_rate or 0.0 for name, node in period.nodes.items() if subject in (name, "system")
            )
            for period in predicted.periods
        ]
        # Neighbouring periods may err the same way.
        parts = weights / (weights.sum() or 1.0) * [one.response_time for one in own]
        return min(float(parts.sum()), math.sqrt(3 * float(parts @ parts)))
    # What one period carries over to the next cancels out, which leaves the arrivals and the last period.
    counts = weights * [
        *(one.arrival_rate for one in own[:-1]),
        max(own[-1].arrival_rate, own[-1].throughput),
    ]
    rate = math.sqrt(float(counts @ counts)) / float(weights.sum())
    if pair.figure != "utilization":
        return rate
    # The service times are given up to three times the variance of the arrivals.
    return 2 * pair.predicted * rate / (predicted.nodes[subject].throughput or math.inf)


def _allowed(pair: Pair, error: float, deviations: float) -> float:
    """How far chance can take the measured figure, on the side where it lies.

    A small count, or a mean of few waits, is skewed, so its cube root is taken as normal (Wilson and Hilferty 1931).
    """
    error = math.hypot(error, (pair.predicted_half_width or 0.0) / 2)
    mean = max(pair.predicted, error / 2)
    if not mean or (pair.found < pair.predicted and pair.figure != "response_time"):
        return deviations * error
    step = deviations * error / mean / 3
    return (
        mean * (1 + step) ** 3 - pair.predicted
        if pair.found > pair.predicted
        else mean * (1 - (1 - step) ** 3)
    )
