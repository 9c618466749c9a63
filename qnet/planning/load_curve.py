"""The response time as all the work grows or shrinks together."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qnet.analysis.analyse import analyse
from qnet.model.blocks import SystemResult
from qnet.model.errors import NoMethodError
from qnet.model.model import Model
from qnet.model.network import PLAIN, Network
from qnet.model.result import Result

_MOST_NODES = 5000
# The features of a station that keeps every arrival, and so saturates at one load.
_KEEPING = PLAIN | {"batch", "breakdowns", "teams"}


class Curve(NamedTuple):
    """Response time against load.

    The load is a number of users if ``is_users``, and otherwise an arrival rate.
    """

    is_users: bool
    now: float
    limit: float | None
    points: list[tuple[float, SystemResult]]


def load_curve(model: Model, result: Result) -> Curve | None:
    """The model's response time over a range of loads; None where no formulas cover it, and for a timeline."""
    network = model._system
    if not isinstance(network, Network) or result.periods or len(network.stations) > _MOST_NODES:
        return None
    rate = sum(stream.rate for work in network.workloads for stream in work.streams)
    now = rate or sum(work.population or 0 for work in network.workloads)
    count = 24 if len(network.stations) <= 100 and result.system.accuracy == "exact" else 10
    is_bounded = bool(rate) and all(station.features <= _KEEPING for station in network.stations.values())
    headroom = _open_headroom(result, network) if is_bounded else None
    if headroom is not None:
        factors = [headroom * (0.985 - 0.95 * (1 - index / count) ** 1.6) for index in range(count + 1)]
    else:
        knees = [
            bounds.saturation_population / bounds.population
            for bounds in result._bounds.values()
            if bounds.saturation_population
        ]
        top = min(max(2.0, 1.6 * min(knees, default=result._headroom or 1.0)), 50.0)
        factors = [top * index / count for index in range(1, count + 1)]
    points = dict(_points(model, network, sorted({*factors, 1.0}), bool(rate)))
    if network.has_lines and not any(math.isclose(load, now) for load in points):
        # Formulas may cover a line only while it has too few users to block.
        return None
    return (
        Curve(not rate, now, headroom and now * headroom, list(points.items())) if len(points) > 1 else None
    )


def _open_headroom(result: Result, network: Network) -> float | None:
    """Closed classes give way, so only the open ones count towards saturation."""
    if not any(work.is_closed for work in network.workloads):
        return result._headroom
    scopes = [result.classes[str(work.name)] for work in network.workloads if not work.is_closed]
    busiest = max(sum(scope.nodes[name].utilization or 0 for scope in scopes) for name in network.stations)
    return 1 / busiest if busiest else None


def _points(
    model: Model, network: Network, factors: list[float], is_open: bool
) -> Iterator[tuple[float, SystemResult]]:
    grown = [work for work in network.workloads if work.is_closed != is_open]
    for factor in factors:
        if any(factor > work.most_scaled for work in grown):
            return
        scaled = network.scaled(factor, [work.name for work in grown])
        works = scaled.workloads
        try:
            system = analyse(replace(model, _system=scaled)).system
        except NoMethodError:
            # What keeps formulas from a model of services does so at every load.
            if network.has_services:
                return
            continue
        if system.response_time is not None:
            yield (
                sum(one.rate for work in works for one in work.streams)
                or sum(work.population or 0 for work in works),
                system,
            )
