"""What to fix first: the few changes that would cut the mean response time most.

In a line or a centre that is closed, or that loses jobs, they are ranked by throughput or by loss instead. Another
model that loses jobs gets a second list, against the loss.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from qnet.model.blocks import Accuracy, Reading, finite
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.sections import Check
from qnet.planning.effects import Effect, Goal, effects
from qnet.planning.line_tweaks import line_tweaks
from qnet.planning.service_tweaks import is_slotted, service_tweaks
from qnet.planning.tweaks import Tweak
from qnet.solving.solve import Solver

_MOST_CHANGES = 4
_NOTICEABLE = 0.002
# From this share of lost jobs on, changes are ranked by loss.
_LOSSY = 0.01
# The second list tries one change of each kind, in a network of up to so many nodes.
_TRIED_AGAINST_LOSS, _MOST_NODES = 3, 200


class Improvement(NamedTuple):
    """One suggested change at a node, with the mean response time that it gave when it was tried."""

    tweak: Tweak
    response_time: float
    accuracy: Accuracy
    half_width: float | None
    outcome: Reading | None = None
    """The throughput or the loss that it gave, where that is the goal."""

    def to_dict(self, goal: Goal) -> dict[str, Any]:
        row = {key: value for key, value in self.tweak._asdict().items() if value is not None}
        row |= {"response_time": self.response_time, "accuracy": self.accuracy}
        if self.outcome is not None:
            row[goal] = self.outcome.value
            row |= {} if self.outcome.half_width is None else {f"{goal}_ci": self.outcome.ci}
        return row if self.half_width is None else {**row, "ci": finite(self.half_width)}


class Harm(NamedTuple):
    """A change that looks helpful, but lets through enough work to overload other nodes."""

    tweak: Tweak
    overloaded: Sequence[str]


class Advice(NamedTuple):
    """The section of a Result that says what to fix first."""

    improvements: Sequence[Improvement]
    """Best first."""
    harmful: Sequence[Harm]
    next_limit: tuple[str, float] | None
    goal: Goal = "response_time"
    against_loss: Sequence[Improvement] = ()

    def to_dict(self) -> dict[str, Any]:
        second = self.next_limit and {"node": self.next_limit[0], "max_throughput": self.next_limit[1]}
        found = {"advice": [one.to_dict(self.goal) for one in self.improvements], "next_bottleneck": second}
        losses = [one.to_dict("loss_probability") for one in self.against_loss]
        return {**found, "loss_advice": losses} if losses else found


def advised(solver: Solver, model: Model, result: Result) -> Result:
    """The result of a network, with its Advice. Each change is tried on the whole model first.

    A timeline gets none, since the changes are judged in the steady state.
    """
    network, now = model._system, result.system.response_time
    if not isinstance(network, Network) or result.periods:
        return result
    advice = Advice([], [], result._next_limit, _goal(network, result))
    if not now or result._is_interrupted:
        return result._with(advice)
    tweaks = line_tweaks if network.has_lines else service_tweaks if network.has_services else _candidates
    advice = _tried(solver, model, network, result, advice, tweaks(network, result))
    if _has_an_exact_loss(network, result):
        tried = [one for one in line_tweaks(network, result) if not _begins_a_queue(one, network)]
        tried = tried[:_TRIED_AGAINST_LOSS]
        second = _tried(solver, model, network, result, advice._replace(goal="loss_probability"), tried)
        exact = [one for one in second.improvements if one.accuracy == "exact"]
        advice = advice._replace(against_loss=exact, harmful=second.harmful)
    return result._with(advice)


def _tried(
    solver: Solver, model: Model, network: Network, result: Result, advice: Advice, tweaks: Iterable[Tweak]
) -> Advice:
    """The advice with those of the changes that serve its goal, and with any more that do harm."""
    effect_of, goal = effects(solver, model, network, result, advice.goal), advice.goal
    gains: dict[Improvement, float] = {}
    harmful = {one.tweak: one for one in advice.harmful}
    for tweak in tweaks:
        if (effect := effect_of(tweak)) is None:
            continue
        value, accuracy, half_width = effect.response_time
        if effect.overloaded:
            harmful[tweak] = Harm(tweak, effect.overloaded)
        elif isinstance(value, float) and value > 0 and (gain := _gain(result, effect, goal)) > _NOTICEABLE:
            gains[Improvement(tweak, value, accuracy, half_width, effect.outcome)] = gain
    improvements = sorted(gains, key=lambda one: -gains[one])[:_MOST_CHANGES]
    return advice._replace(improvements=improvements, harmful=list(harmful.values()))


def _has_an_exact_loss(network: Network, result: Result) -> bool:
    """Whether a plain network loses enough for a second list, which formulas alone can give."""
    return (
        not (network.has_lines or network.has_services)
        and result.system.accuracy == "exact"
        and not result._section(Check)
        and (result.system.loss_probability or 0.0) >= _LOSSY
        and len(network.stations) <= _MOST_NODES
    )


def _begins_a_queue(tweak: Tweak, network: Network) -> bool:
    """Where nobody can wait, as at a telephone trunk, a place to wait is seldom to be had."""
    station = network.stations[tweak.node]
    return tweak.change == "add a buffer place" and station.capacity == station.servers


def _goal(network: Network, result: Result) -> Goal:
    if not network.has_lines:
        return "response_time"
    if (result.system.loss_probability or 0.0) >= _LOSSY:
        return "loss_probability"
    return "throughput" if all(work.is_closed for work in network.workloads) else "response_time"


def _gain(result: Result, effect: Effect, goal: Goal) -> float:
    """By what share of itself the goal's figure gets better."""
    after = (effect.outcome or effect.response_time).number
    if after is None:
        return 0.0
    change = after / float(getattr(result.system, goal)) - 1
    return change if goal == "throughput" else -change


def _candidates(network: Network, result: Result) -> Iterator[Tweak]:
    """The changes worth trying: only at the few nodes where jobs wait longest, to bound the cost."""
    nodes = result.nodes

    def longest(weight: Callable[[str], float]) -> list[str]:
        return [name for name in heapq.nlargest(3, nodes, key=weight) if weight(name) > 0]

    for name in longest(lambda name: nodes[name].queue_length or 0):
        station = network.stations[name]
        if not station.service_rates and station.servers < station.capacity:
            yield Tweak(name, "add a server")
    for name in longest(
        lambda name: (
            (nodes[name].jobs or 0)
            + (nodes[name].queue_length or 0) * (1 + (nodes[name].utilization or 0) * 3)
        )
    ):
        if not is_slotted(network, name):
            yield Tweak(name, "10% faster")
