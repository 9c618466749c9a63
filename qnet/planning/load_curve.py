"""The response time as all the work grows or shrinks together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Literal, NamedTuple

from qnet.analysis.analyse import analyse
from qnet.model.blocks import SystemResult
from qnet.model.errors import ModelError, NoMethodError
from qnet.model.expectation import Expectation
from qnet.model.figures import Ask
from qnet.model.model import Model
from qnet.model.network import PLAIN, Network
from qnet.model.result import Result
from qnet.model.sections import Deadlock
from qnet.planning.short_runs import ShortRuns, visits_for
from qnet.solving.verdicts import judge

_MOST_NODES = 5000
# The visits of the run behind each point of a report's curve, and the most that a model slow to fill may need.
_VISITS, _MOST_VISITS = 400_000, 4_000_000
# The features of a station that keeps every arrival, and so saturates at one load.
_KEEPING = PLAIN | {"batch", "breakdowns", "teams"}


class LoadCurve(NamedTuple):
    """Response time against load.

    The load is a number of users if ``is_users``, and otherwise an arrival rate.
    """

    is_users: bool
    now: float
    limit: float | None
    points: list[tuple[float, SystemResult]]
    breaks: list[tuple[float, Expectation]]
    """Each expectation that holds at a light load and not at a heavier one, with about the load between."""

    @property
    def basis(self) -> Literal["exact", "short runs", "unchecked"]:
        means = [system._read(Ask("response_time")) for _, system in self.points]
        if any(one.is_unchecked for one in means):
            return "unchecked"
        return "exact" if all(one.accuracy == "exact" for one in means) else "short runs"


def curve_by_method(model: Model, result: Result, method: str) -> LoadCurve | None:
    """With short runs, if ``--method`` allows them and the model fills in good time."""
    network, solver = model._system, ShortRuns(visits=_VISITS)
    is_quick = isinstance(network, Network) and visits_for(network, _VISITS) <= _MOST_VISITS
    if is_quick and method in ("auto", "simulate"):
        return load_curve(model, result, lambda scaled: solver.solve_for(scaled, ()))
    return load_curve(model, result)


def load_curve(
    model: Model, result: Result, run: Callable[[Model], Result] | None = None
) -> LoadCurve | None:
    """The model's response time over a range of loads, or None for a timeline or a deadlock.

    Where no exact formula gives it, ``run`` does, with ranges. Without that it is approximate and unchecked, or None.
    """
    network = model._system
    if not isinstance(network, Network) or result.periods or len(network.stations) > _MOST_NODES:
        return None
    if result._section(Deadlock):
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
    is_open = bool(rate)
    points = {}
    if run is None or result.system.accuracy != "approximate":
        points = dict(_points(model, network, sorted({*factors, 1.0}), is_open, analyse))
    # Formulas may cover a line only while it has too few users to block.
    if network.has_lines and not any(math.isclose(load, now) for load in points):
        points = {}
    is_exact = len(points) > 1 and all(found.system.accuracy == "exact" for found in points.values())
    if run is not None and not is_exact:
        # A short run cannot tell a load just below saturation from one above it.
        factors = [factor for factor in factors if factor < 0.96 * (headroom or math.inf)]
        points = dict(_points(model, network, sorted({*factors, 1.0}), is_open, run))
    if len(points) < 2:
        return None
    systems = [(load, found.system) for load, found in points.items()]
    return LoadCurve(not is_open, now, headroom and now * headroom, systems, list(_breaks(model, points)))


def _breaks(model: Model, points: Mapping[float, Result]) -> Iterator[tuple[float, Expectation]]:
    for expectation in (one for one in model._expectations if one.operator != "=="):
        margins: dict[float, float] = {}
        for load, found in points.items():
            own = [one.margin for one in judge([expectation], found) if one.margin is not None]
            margins |= {load: min(own)} if own else {}
        for (load, margin), (next_load, next_margin) in pairwise(margins.items()):
            if margin > 0 >= next_margin:
                yield load + (next_load - load) * margin / (margin - next_margin), expectation
                break


def _open_headroom(result: Result, network: Network) -> float | None:
    """Closed classes give way, so only the open ones count towards saturation."""
    if not any(work.is_closed for work in network.workloads):
        return result._headroom
    scopes = [result.classes[str(work.name)] for work in network.workloads if not work.is_closed]
    busiest = max(sum(scope.nodes[name].utilization or 0 for scope in scopes) for name in network.stations)
    return 1 / busiest if busiest else None


def _points(
    model: Model, network: Network, factors: list[float], is_open: bool, solve: Callable[[Model], Result]
) -> Iterator[tuple[float, Result]]:
    grown = [work for work in network.workloads if work.is_closed != is_open]
    for factor in factors:
        if any(factor > work.most_scaled for work in grown):
            return
        scaled = network.scaled(factor, [work.name for work in grown])
        works = scaled.workloads
        try:
            found = solve(replace(model, _system=scaled))
        except NoMethodError:
            # What keeps formulas from a model of services does so at every load.
            if network.has_services:
                return
            continue
        except ModelError:
            # The simulator refuses a heavier load as well.
            return
        if found.system.response_time is not None:
            yield (
                sum(one.rate for work in works for one in work.streams)
                or sum(work.population or 0 for work in works),
                found,
            )
