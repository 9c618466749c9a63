"""Closed product-form networks by convolution, which only ever adds and multiplies.

Each class's demands are scaled by about its throughput. Every node's factor is then a probability
distribution whose sum over the nodes is likely to hit the population, so nothing overflows or underflows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from qnet.formulas.arrays import Array, convolved
from qnet.formulas.centres import Centre, Spread, log_factorials
from qnet.formulas.laws import OutOfReach
from qnet.formulas.roots import find_root

MOST_STATES = 2_000_000
_MOST_WORK = 1.5e9
_DIRECT = 3e8
_MOST_CELLS = 1.5e8

Constant = TypeVar("Constant")


class Marginal(NamedTuple):
    """The closed jobs at one node: over time, as each class's arrivals find them, and of each class alone."""

    present: Spread
    seen: Sequence[Spread]
    own: Sequence[Spread]


class Convolved(NamedTuple):
    """A closed network as solved by the convolution algorithm.

    A probability below ``resolution`` is within the rounding.
    """

    throughputs: Array
    marginals: list[Marginal]
    resolution: float


def convolve(
    centres: Sequence[Centre], populations: Sequence[int], twins: Mapping[int, int] | None = None
) -> Convolved:
    """``twins`` has, by a centre's position, the number of further centres that are just like it."""
    if len(populations) > 1 and math.prod(count + 1 for count in populations) > MOST_STATES:
        raise OutOfReach
    copies = [1 + (twins or {}).get(node, 0) for node in range(len(centres))]
    tilt = _tilt(centres, copies, np.array(populations, dtype=float))
    solver = (
        _Line(centres, copies, tilt, populations[0])
        if len(populations) == 1
        else _Lattice(centres, copies, tilt, populations)
    )
    found = list(solver.marginals())
    return Convolved(tilt * found[0][1], [marginal for marginal, _ in found], solver.resolution)


def _tilt(centres: Sequence[Centre], copies: Sequence[int], populations: Array) -> Array:
    """Throughputs in the proportions of Schweitzer's approximation, at which the mean population is the true one."""
    demands = np.array([centre.demands for centre in centres])
    slowness = np.array([0.0 if centre.speeds is None else 1 / centre.free_speed for centre in centres])
    rates, queues, counts = populations, np.zeros(len(centres)), np.array(copies)
    for _ in range(200 if len(populations) > 1 else 1):
        times = demands * np.maximum(1.0, (1 + queues) * slowness)[:, None]
        rates = populations / (times * counts[:, None]).sum(axis=0)
        queues = times @ rates * (1 - 1 / populations.sum())
    loads = demands @ rates
    top = min(
        1e3 * populations.sum() / (loads * counts).sum(), 1 / max(float((loads * slowness).max()), 1e-300)
    )

    def miss(log_scale: float) -> float:
        scaled = (top * math.exp(log_scale) * loads).tolist()
        mean = sum(
            count * centre.mean(load) for centre, count, load in zip(centres, copies, scaled, strict=True)
        )
        return float(0.5 - populations.sum() / (mean + populations.sum()))

    return np.asarray(rates * top * math.exp(find_root(miss, -200.0, -1e-12, 1e-6)))


def _complements(
    rest: Constant, first: int, end: int, applied: Callable[[Constant, int, int], Constant]
) -> Iterator[tuple[int, Constant]]:
    """Each node with the normalizing constant of all the others, by halving."""
    if end - first == 1:
        yield first, rest
        return
    middle = (first + end) // 2
    yield from _complements(applied(rest, middle, end), first, middle, applied)
    yield from _complements(applied(rest, first, middle), middle, end, applied)


class _Line:
    """Convolution for one class. Only counts that can matter are kept, so the population may be in billions."""

    def __init__(
        self, centres: Sequence[Centre], copies: Sequence[int], tilt: Array, population: int
    ) -> None:
        self.population, self.copies, self.resolution = population, copies, 1e-100
        loads = [float(centre.demands @ tilt) for centre in centres]
        spans = np.minimum(
            [centre.reach(load) for centre, load in zip(centres, loads, strict=True)], population
        )
        firsts = np.maximum(
            spans[:, 0], population - 1 - ((spans[:, 1] * copies).sum() - spans[:, 1])
        ).astype(int)
        lasts = np.minimum(spans[:, 1], population - ((firsts * copies).sum() - firsts) + 1).astype(int)
        if (lasts < firsts).any() or (lasts - firsts).sum() > _MOST_CELLS / 4:
            raise OutOfReach
        self.factors = [
            Spread(first, centre.weights(load, first, last)).trimmed()
            for centre, load, first, last in zip(centres, loads, firsts.tolist(), lasts.tolist(), strict=True)
        ]
        self._product, self._cells = cache(self._multiplied), 0

    def _times(self, one: Spread, other: Spread) -> Spread:
        self._cells += len(one.shares) + len(other.shares)
        if self._cells > _MOST_CELLS:
            raise OutOfReach
        if (
            len(one.shares) * len(other.shares) * len(self.factors) ** 0.5 <= _DIRECT
            or min(len(one.shares), len(other.shares)) < 50
        ):
            shares = np.convolve(one.shares, other.shares)
        else:
            shares, self.resolution = convolved(one.shares, other.shares), 1e-10
            shares[shares < 1e-15 * shares.max()] = 0.0
        first = one.first + other.first
        return Spread(first, shares[: max(0, self.population + 1 - first)]).trimmed()

    def _multiplied(self, first: int, end: int) -> Spread:
        middle = (first + end) // 2
        return (
            self.factors[first]
            if middle == first
            else self._times(self._product(first, middle), self._product(middle, end))
        )

    def _twins(self) -> Spread:
        """The product over each centre's copies but the first, by repeated squaring."""
        product = Spread(0, np.ones(1))
        for power, copies in zip(self.factors, self.copies, strict=True):
            for digit in range((copies - 1).bit_length()):
                power = self._times(power, power) if digit else power
                product = self._times(product, power) if (copies - 1) >> digit & 1 else product
        return product

    def marginals(self) -> Iterator[tuple[Marginal, Array]]:
        def applied(rest: Spread, first: int, end: int) -> Spread:
            return self._times(rest, self._product(first, end))

        for node, rest in _complements(self._twins(), 0, len(self.factors), applied):
            factor, padded = self.factors[node], np.pad(rest.shares, 1)
            elsewhere = self.population - factor.first - rest.first + 1 - np.arange(len(factor.shares))
            now, before = (factor.shares * padded.take(elsewhere - gone, mode="clip") for gone in (0, 1))
            if now.sum() < self.resolution**0.5 * 100 * factor.shares.max() * rest.shares.max():
                raise OutOfReach
            present, seen = Spread(factor.first, now).trimmed(), Spread(factor.first, before).trimmed()
            yield Marginal(present, [seen], [present]), np.array([before.sum() / now.sum()])


class _Lattice:
    """Convolution for several classes. The states are all population vectors, in order of their totals."""

    resolution = 1e-30

    def __init__(
        self, centres: Sequence[Centre], copies: Sequence[int], tilt: Array, populations: Sequence[int]
    ) -> None:
        self.copies = copies
        self.shape, self.total = tuple(count + 1 for count in populations), sum(populations)
        self.centres, self.loads = centres, [centre.demands * tilt for centre in centres]
        self.weights = [
            centre.weights(float(loads.sum()), 0, self.total)
            for centre, loads in zip(centres, self.loads, strict=True)
        ]
        self.heads = [
            min(len(centre.head) - 1, self.total)
            if centre.speeds is not None
            else int(np.flatnonzero(weights > 1e-60)[-1])
            for centre, weights in zip(centres, self.weights, strict=True)
        ]
        size = math.prod(self.shape)
        passes = sum(count * (head + 2) for count, head in zip(copies, self.heads, strict=True)) * size
        passes += sum(copies) * self.total * 2000
        if passes * len(populations) * math.log2(2 * len(centres)) > _MOST_WORK:
            raise OutOfReach
        self.vectors = np.indices(self.shape, dtype=np.int32).reshape(len(self.shape), -1)
        self.totals = self.vectors.sum(axis=0)
        order = np.argsort(self.totals, kind="stable")
        self.position = np.argsort(order)
        strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))])
        # Each state's neighbours with one job fewer; the extra last state is always zero.
        self.fewer = np.where(self.vectors[:, order] > 0, self.position[order - strides[:, None]], size)
        self.levels = np.append(0, np.cumsum(np.bincount(self.totals))).tolist()

    def _applied(self, constant: Array, first: int, end: int) -> Array:
        for node in range(first, end):
            centre, loads, weights, head = (
                self.centres[node],
                self.loads[node],
                self.weights[node],
                self.heads[node],
            )
            mix, shifted = loads / loads.sum(), constant
            constant = np.zeros(len(shifted))
            for count in range(head):
                constant += weights[count] * shifted
                shifted = np.append(mix @ shifted[self.fewer], 0.0)
            if centre.speeds is not None:
                shifted, ratios = shifted.copy(), loads / centre.free_speed
                for low, high in zip(self.levels[1:], self.levels[2:], strict=False):
                    shifted[low:high] += ratios @ shifted[self.fewer[:, low:high]]
            constant += weights[head] * shifted
            constant /= constant.max()
            constant[constant < 1e-200] = 0.0
        return constant

    def marginals(self) -> Iterator[tuple[Marginal, Array]]:
        logs, axes = log_factorials(self.total), range(len(self.shape))
        ways = logs[self.totals] - logs[self.vectors].sum(axis=0)
        totals, twins = self.totals.reshape(self.shape), np.eye(1, len(self.totals) + 1)[0]
        for node, copies in enumerate(self.copies):
            for _ in range(copies - 1):
                twins = self._applied(twins, node, node + 1)
        for node, rest in _complements(twins, 0, len(self.centres), self._applied):
            log_mix = np.log(np.maximum(self.loads[node] / self.loads[node].sum(), 1e-300))
            factor = (np.exp(ways + log_mix @ self.vectors) * self.weights[node][self.totals]).reshape(
                self.shape
            )
            elsewhere = rest[self.position][::-1].reshape(self.shape)
            joint = factor * elsewhere
            if joint.sum() < 1e-150:
                raise OutOfReach
            seen, sums = [], []
            for axis in axes:
                here, there = (slice(None),) * axis + (slice(-1),), (slice(None),) * axis + (slice(1, None),)
                shares = np.bincount(totals[here].ravel(), (factor[here] * elsewhere[there]).ravel())
                seen.append(Spread(0, shares).trimmed())
                sums.append(shares.sum())
            own = [
                Spread(0, joint.sum(axis=tuple(other for other in axes if other != axis))).trimmed()
                for axis in axes
            ]
            present = Spread(0, np.bincount(self.totals, joint.ravel())).trimmed()
            yield Marginal(present, seen, own), np.array(sums) / joint.sum()
