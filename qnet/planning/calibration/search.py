"""The search for the values with the least sum of squared errors, from a guess that may be far off."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.errors import ModelError
from qnet.model.network import Network
from qnet.model.topology import Topology
from qnet.planning.calibration.predicting import Predictor
from qnet.planning.calibration.unknowns import Point
from qnet.results.demands import Demands
from qnet.simulation.estimates import student

# A sum of squares below this is rounding.
EXACT = 1e-13
# No further start is tried after so much effort.
_EFFORT = 15_000
_MOST_RESTARTS, _AGREEING = 12, 3
_SIGNS = {"time": 1.0, "rate": -1.0}


def descended(
    predictor: Predictor, start: Point, is_final: bool = False, springs: Array | None = None
) -> Point:
    """The nearest minimum, by scipy's trust-region least squares.

    A faint pull to the start keeps still any combination of values that changes no figure. ``springs`` has,
    for each coordinate, the strength of a pull to the guess in its place.
    """
    from scipy.optimize import least_squares

    if not start.x:
        return start
    predictor.predictions(start)
    pull, is_noisy = 1e-5 if is_final else 1e-3, predictor.has_simulated
    ridge = np.diag(np.full(len(start.x), pull) if springs is None else springs)
    rest = np.zeros(len(start.x)) if springs is None else np.subtract(predictor.unknowns.guess.x, start.x)
    tolerance = 1e-2 if is_noisy else 1e-11 if is_final else 1e-4
    found = least_squares(
        lambda step: np.concatenate([predictor.residuals(start.moved(step)), ridge @ (step - rest)]),
        np.zeros(len(start.x)),
        lambda step: np.vstack([predictor.slopes(start.moved(step)), ridge]),
        ftol=tolerance,
        xtol=tolerance,
        gtol=1e-15,
        max_nfev=(8 if is_final else 20) if is_noisy else 60,
    )
    return start.moved(found.x)


class Descents:
    """Descends from the guess and from other starts. ``minima`` has each point reached, with its cost."""

    def __init__(self, predictor: Predictor, effort: float = _EFFORT) -> None:
        self.predictor, self.unknowns, self.effort = predictor, predictor.unknowns, effort
        self.minima: dict[Point, float] = {}
        self.random = np.random.default_rng(1)

    @property
    def best(self) -> Point:
        return min(self.minima, key=self.minima.__getitem__)

    @property
    def is_spent(self) -> bool:
        return self.predictor.effort > self.effort * (2 if self.predictor.has_simulated else 1)

    def run(self) -> list[Point]:
        """The minima, from the best."""
        self._descend(self._rescaled(self.unknowns.guess))
        self._revive()
        self._count()
        before = self.best
        self._swap()
        self._restart()
        if self._gains(self.best, before):
            self._revive()
            self._count()
            self._swap()
        self._count_outwards()
        return sorted(self.minima, key=self.minima.__getitem__)

    def _descend(self, start: Point) -> Point:
        point = descended(self.predictor, start)
        self.minima[point] = self.predictor.cost(point)
        return point

    def _gains(self, point: Point, other: Point) -> bool:
        margin = 0.7 if self.predictor.has_simulated else 0.99
        return self.minima[point] < margin * self.minima[other] - 1e-9

    def _rescaled(self, point: Point) -> Point:
        """The point with all its times multiplied, and its rates divided, by the factor that fits best."""
        signs = np.array([_SIGNS.get(one.dimension, 0.0) for one in self.unknowns.free])
        if not signs.any() or np.abs(self.predictor.residuals(point)).max() < 1:
            return point
        cost, best = self.predictor.cost, point
        for step in (-signs * math.log(10) / 2, signs * math.log(10) / 2):
            # Only while it gains, since a model that is far off can take long to simulate.
            for _ in range(12):
                if cost(best.moved(step)) > cost(best) * (1 + 1e-9):
                    break
                best = best.moved(step)
            if cost(best) < cost(point):
                return best
            best = point
        return point

    def _revive(self) -> None:
        """Start again with each value that has next to no effect moved to where it has some."""
        for index in range(len(self.best.x)):
            point = self.best
            here = self.predictor.residuals(point)

            def effect(step: float, point: Point = point, index: int = index, here: Array = here) -> float:
                return float(np.abs(self.predictor.residuals(point.nudged(index, step)) - here).max())

            if self.is_spent or max(effect(0.7), effect(-0.7)) > 0.1:
                continue
            steps = (sign * size for size in (1.5, 3, 4.5, 6, 8, 10, 13) for sign in (1, -1))
            if (step := next((step for step in steps if effect(step) > 0.2), None)) is not None:
                self._descend(point.nudged(index, step))

    def _restart(self) -> None:
        """From random points around the best, until several in a row find nothing better."""
        misses = 0
        for _ in range(_MOST_RESTARTS if self.best.x else 0):
            best = self.best
            error = math.sqrt(self.minima[best] / len(self.predictor.measured))
            wanted = (1 if self.predictor.has_simulated else _AGREEING) * (3 if error > 0.1 else 1)
            if self.is_spent or misses >= wanted or error < 1e-5:
                return
            start = self._rescaled(best.moved(self.random.uniform(-2.5, 2.5, len(best.x))))
            misses = 0 if self._gains(self._descend(start), best) else misses + 1

    def _swap(self) -> None:
        """Start again with two values exchanged, as the wrong one of two nodes may have become the bottleneck."""
        for first, second in itertools.combinations(range(len(self.best.x)), 2):
            if not self.is_spent and (start := self._swapped(self.best, first, second)):
                self._descend(start)

    def _swapped(self, point: Point, first: int, second: int) -> Point | None:
        """The point at which two nodes have each other's load, or else two times each other's value."""
        demands = self._demands(point)
        (one, slope), (other, its_slope) = (self._node(point, demands, at) for at in (first, second))
        if one and other and one != other:
            gap = math.log(demands[other] / demands[one])
            return point.nudged(first, gap / slope).nudged(second, -gap / its_slope)
        pair, values = [self.unknowns.free[at] for at in (first, second)], self.unknowns.values(point)
        if all(each.dimension == "time" for each in pair) and not (one and other):
            point = self.unknowns.at(point, first, values[pair[1]])
            return self.unknowns.at(point, second, values[pair[0]])
        return None

    def _demands(self, point: Point) -> dict[str, float]:
        """The time that a request takes of each server of each queue."""
        found: dict[str, float] = {}
        with contextlib.suppress(ModelError):
            network = self.predictor.model_at(point, self.predictor.groups[-1][0])._system
            for work in network.workloads if isinstance(network, Network) else ():
                assert isinstance(network, Network)
                for name, visits in Demands(Topology(network), work).visits.items():
                    node = network.stations[work.node_of(name)]
                    own = visits * work.service[name].mean / node.all_servers
                    found[node.name] = found.get(node.name, 0.0) + own
        return {name: demand for name, demand in found.items() if demand}

    def _node(self, point: Point, demands: dict[str, float], index: int) -> tuple[str, float]:
        """The node whose demand a coordinate acts on most, and how strongly."""
        after = self._demands(point.nudged(index, 0.01))
        slopes = {name: 100 * math.log(after[name] / demands[name]) for name in demands if name in after}
        name = max(slopes, key=lambda name: abs(slopes[name]), default="")
        return (name, slopes[name]) if name and abs(slopes[name]) > 0.2 else ("", 0.0)

    def _count(self) -> None:
        """Try whole numbers by powers of two, and then in ever smaller steps from the best, each with its own fit."""
        for turn in range(3):
            before = self.best
            for index, parameter in enumerate(self.unknowns.whole):
                least, most = parameter.counts
                if turn == 0:
                    self._climb(index, [0, *(2**power for power in range(21))][least > 0 :], most)
                step = max(self.best.counts[index] // 2, 1)
                while step:
                    centre = self.best
                    for count in (centre.counts[index] - step, centre.counts[index] + step):
                        if least <= count <= most:
                            self.recounted(centre, index, count)
                    if self.minima[self.best] > self.minima[centre] * (1 - 1e-3) - EXACT:
                        step //= 2
            if self.best.counts == before.counts or len(self.unknowns.whole) < 2:
                return

    def _climb(self, index: int, counts: Sequence[int], most: int) -> None:
        """Up a ladder, until three rungs in a row that make a stable model gain nothing."""
        last, least, misses = self.best, math.inf, 0
        for count in (count for count in counts if count <= most):
            last = self.recounted(last, index, count)
            is_stable = not np.isnan(self.predictor.errors(last)).any()
            misses = 0 if self.minima[last] < 0.99 * least else misses + (is_stable or count > 1000)
            least = min(least, self.minima[last])
            if misses == 3:
                return

    def _count_outwards(self) -> None:
        """Bisect for the least and the greatest of each whole number that fit about as well as the best."""
        spare = max(len(self.predictor.measured) - len(self.best.x), 1)
        limit = self.minima[self.best] * (1 + student(spare) ** 2 / spare) + EXACT
        for index, sign in itertools.product(range(len(self.unknowns.whole)), (1, -1)):
            while not self.is_spent:
                good = (point for point, cost in self.minima.items() if cost <= limit)
                edge = max(good, key=lambda point: sign * point.counts[index])
                gaps = (sign * (point.counts[index] - edge.counts[index]) for point in self.minima)
                if (gap := min((gap for gap in gaps if gap > 0), default=0)) < 2:
                    break
                self.recounted(edge, index, edge.counts[index] + sign * (gap // 2))

    def recounted(self, near: Point, index: int, count: int) -> Point:
        """The best fit with one whole number changed. It may start with the same load on each server."""
        counts = (*near.counts[:index], count, *near.counts[index + 1 :])
        known = [point for point in self.minima if point.counts == counts]
        if known and (near.counts == counts or self.is_spent or not near.x):
            return min(known, key=self.minima.__getitem__)
        start = near._replace(counts=counts)
        return self._descend(min([start, *self._evened(near, start), *known], key=self.predictor.cost))

    def _evened(self, before: Point, point: Point) -> Iterator[Point]:
        old, new = self._demands(before), self._demands(point)
        for index in range(len(point.x)):
            name, slope = self._node(point, new, index)
            if name in old and old[name] != new[name]:
                yield point.nudged(index, math.log(old[name] / new[name]) / slope)
