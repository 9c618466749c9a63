"""What the operational laws say of a parameter of a model with calls, operations or replicas."""

from __future__ import annotations

import math
from typing import NamedTuple

from qnet.model.errors import ModelError
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.planning.parameters import Parameter
from qnet.planning.rough_loads import RoughLoads

# A search starts where the busiest node that the parameter acts on has this load.
_FIRST_LOAD = 0.7


class Leverage(NamedTuple):
    """What a parameter does to a service network."""

    start: float | None
    """A value to begin a search at, where the loads follow it."""
    sized: tuple[str, ...]
    """The nodes whose number of servers it sets."""
    adds_visits: bool
    """Whether more of it makes more work, as retries do, or replicas that are all called."""


def leverage(model: Model, parameter: Parameter) -> Leverage | None:
    """From the model as it is and at a second value. None unless one has calls, operations or replicas."""
    here, value = model._system, parameter.value
    if not isinstance(here, Network) or not (here.has_services or _may_replicate(parameter)):
        return None
    for other in (max(2 * value, 1), value // 2) if parameter.is_whole else (2 * value, value / 2):
        try:
            there = model._source.rebuilt({parameter.name: parameter.text(other)})._system
        except ModelError:
            continue
        if isinstance(there, Network) and (here.has_services or there.has_services):
            return _between(here, there, value, other)
    return Leverage(None, (), False) if here.has_services else None


def _may_replicate(parameter: Parameter) -> bool:
    return parameter.is_whole and (parameter.path[0] == "params" or parameter.path[-1] == "replicas")


def _between(here: Network, there: Network, value: float, other: float) -> Leverage:
    before, after = RoughLoads(here), RoughLoads(there)
    sized = tuple(
        name for name, one in here.stations.items() if one.all_servers != there.stations[name].all_servers
    )
    start = None
    if value != other and 0 < min(value, other) <= max(value, other) < math.inf:
        # The power of the parameter with which each load grows: 1 for a rate, and −1 for servers.
        powers = {
            name: math.log(after.loads[name] / load) / math.log(other / value)
            for name, load in before.loads.items()
            if load and after.loads[name]
        }
        if moved := [name for name, power in powers.items() if abs(power) > 0.5]:
            busiest = max(moved, key=before.loads.__getitem__)
            start = value * (_FIRST_LOAD / before.loads[busiest]) ** (1 / powers[busiest])
    adds_visits = (after.attempts - before.attempts) * (other - value) > 1e-9 * before.attempts
    return Leverage(start, sized, adds_visits)
