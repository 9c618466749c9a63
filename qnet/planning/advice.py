"""What to fix first: the few changes that would cut the mean response time most."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from qnet.model.blocks import Accuracy, finite
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.planning.effects import effects
from qnet.planning.service_tweaks import is_slotted, service_tweaks
from qnet.planning.tweaks import Tweak
from qnet.solving.solve import Solver

_MOST_CHANGES = 4
_NOTICEABLE = 0.002


class Improvement(NamedTuple):
    """One suggested change at a node, with the mean response time that it gave when it was tried."""

    tweak: Tweak
    response_time: float
    accuracy: Accuracy
    half_width: float | None

    def to_dict(self) -> dict[str, Any]:
        row = {key: value for key, value in self.tweak._asdict().items() if value is not None}
        row |= {"response_time": self.response_time, "accuracy": self.accuracy}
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

    def to_dict(self) -> dict[str, Any]:
        second = self.next_limit and {"node": self.next_limit[0], "max_throughput": self.next_limit[1]}
        return {"advice": [one.to_dict() for one in self.improvements], "next_bottleneck": second}


def advised(solver: Solver, model: Model, result: Result) -> Result:
    """The result of a network, with its Advice. Each change is tried on the whole model first."""
    network, now = model._system, result.system.response_time
    if not isinstance(network, Network):
        return result
    improvements, harmful = [], []
    if now and not result._is_interrupted:
        effect_of = effects(solver, model, network, result)
        for tweak in (service_tweaks if network.has_services else _candidates)(network, result):
            if (effect := effect_of(tweak)) is None:
                continue
            value, accuracy, half_width = effect.response_time
            if effect.overloaded:
                harmful.append(Harm(tweak, effect.overloaded))
            elif isinstance(value, float) and 0 < value < now * (1 - _NOTICEABLE):
                improvements.append(Improvement(tweak, value, accuracy, half_width))
        improvements = sorted(improvements, key=lambda one: one.response_time)[:_MOST_CHANGES]
    return result._with(Advice(improvements, harmful, result._next_limit))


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
