"""Why no value meets the targets."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qnet.model.blocks import NodeResult
from qnet.model.result import Result
from qnet.model.sections import Calls
from qnet.model.text import listed
from qnet.model.units import Units
from qnet.planning.callee_limits import callee_limit
from qnet.planning.line_limits import batch_limit, further_change, line_limit
from qnet.planning.parameters import Parameter
from qnet.planning.trials import Point, Trial, Trials, miss
from qnet.solving.verdicts import Verdict

_ALIKE = 0.03


def setting(parameters: Sequence[Parameter], point: Point, units: Units) -> str:
    return ", ".join(
        f"{parameter.name} = {parameter.show(value, units)}"
        for parameter, value in zip(parameters, point, strict=True)
    )


def why_none(trials: Trials, units: Units) -> str:
    valid = [trial for trial in trials.known.values() if trial.error is None]
    nearest = _nearest(trials, valid)
    if nearest.ring:
        names = listed([parameter.name for parameter in trials.parameters])
        remedy = (
            "let one of the ring lose jobs when it is full, or keep fewer jobs than fill it with a population"
        )
        return f"{nearest.faults[0]} at any {names}, as larger buffers only put that off; {remedy}"
    reason = _reason(trials, valid, nearest, units)
    if trials.is_of_a_timeline:
        return reason
    if trials.is_of_lines and not nearest.seems_met and (remedy := further_change(trials, nearest, units)):
        at = "" if "at best, with" in reason else f"with {setting(trials.parameters, nearest.point, units)}, "
        return f"{reason}; {at}{remedy}"
    return reason


def _nearest(trials: Trials, valid: Sequence[Trial]) -> Trial:
    """Of the trials that miss by least, the one closest to the model as it is."""
    least = min(trial.shortfall for trial in valid)
    near = [trial for trial in valid if trial.shortfall <= least * (1 + 1e-4)]
    if trials.is_of_lines and trials.is_simulated:
        # Among misses that are all alike, noise would pick an extreme.
        least = min(trial.distance for trial in valid)
        near = [trial for trial in valid if trial.distance <= least + _ALIKE * abs(least)]
    if trials.is_of_lines and all(one.distance == near[0].distance and not one.is_sound for one in near):
        # Where the values make no difference to an overload, ample ones leave the most to a further change.
        return max(near, key=lambda one: one.point)
    return min(
        near,
        key=lambda one: sum(
            abs(math.log((x or 1e-300) / (abs(k.value) or 1)))
            for x, k in zip(one.point, trials.parameters, strict=True)
        ),
    )


def _reason(trials: Trials, valid: Sequence[Trial], nearest: Trial, units: Units) -> str:
    names = listed([parameter.name for parameter in trials.parameters])
    if not nearest.is_sound:
        cause = batch_limit(trials, nearest, units)
        return (
            _overloaded(trials, valid, names)
            or f"{nearest.faults[0]} at any {names}{cause and f', as {cause}'}"
        )
    always = [key for key in nearest.verdicts if all(key in one.failing for one in valid if one.is_sound)]
    if not always:
        missed = {
            one.verdicts[key].expectation.text: None
            for one in valid
            if one.is_sound
            for key in one.verdicts
            if key in one.failing
        }
        return f"the targets conflict: each of {listed(list(missed))} can be met, but not all at once"
    key = max(always, key=lambda key: miss(nearest.verdicts[key])) if trials.is_of_a_timeline else always[0]
    scenario, verdict = key[0], nearest.verdicts[key]
    result = nearest.results[scenario]
    # Where there are calls, the nodes' times overlap, and do not add up to a request's.
    has_calls = result._section(Calls) is not None
    if result.periods:
        period = next(one for one in result.periods if one.name == verdict.period)
        cause = "" if has_calls or trials.is_of_lines else time_left(verdict, period, units)
    elif has_calls:
        cause = callee_limit(trials, nearest, scenario, verdict)
    elif trials.is_of_lines:
        cause = line_limit(trials, nearest, scenario, verdict, units)
    else:
        cause = time_left(verdict, result, units)
    at_best = f"at best, with {setting(trials.parameters, nearest.point, units)}, {verdict.describe(units)}"
    return f"{f'in scenario {scenario}, ' if scenario else ''}{f'{cause}; ' if cause else ''}{at_best}"


def _overloaded(trials: Trials, valid: Sequence[Trial], names: str) -> str:
    """The callee that no number of threads makes up for, as the trial with the most of them shows it."""
    if not trials.is_of_services:
        return ""
    most = max((one for one in valid if not (one.is_sound or one.ring)), key=lambda one: one.point)
    scenario = next(scenario for scenario, result in most.results.items() if not result.stable)
    cause = callee_limit(trials, most, scenario, None)
    return cause and f"{cause}; {most.faults[0]} at any {names}"


def time_left(verdict: Verdict, result: Result, units: Units) -> str:
    """What is left of a response time when the parameters have done all that they can."""
    metric, wanted = verdict.expectation.metric, verdict.expectation.wanted
    if (
        not metric.ask.figure.startswith("response_time")
        or isinstance(wanted, str)
        or not isinstance(verdict.actual, float)
    ):
        return ""
    block = dict(result._blocks(metric))[verdict.metric]
    nodes = result._scopes()[metric.workload].nodes
    waits = {
        name: (node.residence_time or 0) * (node.waiting_time or 0) / (node.response_time or 1)
        for name, node in nodes.items()
    }
    mean = getattr(block, "response_time", None) or 0.0
    waiting = block.waiting_time or 0.0 if isinstance(block, NodeResult) else sum(waits.values())
    if metric.ask.arguments and waiting < 1e-3 * mean:
        return f"the service time alone has a p{metric.ask.arguments[0]:g} of {units.show(verdict.actual, 'time')}"
    if not metric.ask.arguments and mean - waiting >= wanted * (1 - 1e-9):
        return f"the service time alone is {units.show(mean - waiting, 'time')}"
    if isinstance(block, NodeResult) or waiting < 1e-3 * mean:
        return ""
    longest = max(waits, key=waits.__getitem__)
    return f"jobs still wait {units.show(waits[longest], 'time')} at {longest}"
