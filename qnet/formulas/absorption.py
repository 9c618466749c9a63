"""The time until a Markov process is absorbed, by uniformization or by a matrix exponential."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from qnet.formulas import poisson
from qnet.formulas.arrays import Array
from qnet.formulas.blas import one_thread
from qnet.formulas.laws import Law, OutOfReach
from qnet.formulas.roots import find_root

MOST_STATES = 25_000
# Work is counted in about nanoseconds.
_MOST_WORK = 3e8
_STEP_OVERHEAD = 6000
_SPARSE_FROM = 5000
# A matrix exponential keeps its series for each whole number of units up to this, as many curves read the same.
_TABULATED = 2048

State = TypeVar("State", bound=Hashable)


class Uniformized(Law):
    """The time to absorption of a Markov chain, by uniformization.

    ``step`` moves the surviving probability by one event of a Poisson clock at ``rate``, at a cost of
    ``work``.
    """

    tolerance = 1e-10

    def __init__(
        self, start: Array, step: Callable[[Array], Array], rate: float, work: float, scale: float
    ) -> None:
        self._alive, self._step, self.rate, self.scale = start, step, rate, scale
        self._most_steps = _MOST_WORK / (work + _STEP_OVERHEAD)
        self._survival = [float(start.sum())]
        self._table = np.append(self._survival, 0.0)

    def _advance(self, steps: float, least: float) -> None:
        """Take events up to ``steps``, or until no more than ``least`` survives."""
        if len(self._survival) > steps or self._survival[-1] <= least:
            return
        with one_thread():
            while len(self._survival) <= steps and self._survival[-1] > least:
                if len(self._survival) > self._most_steps:
                    raise OutOfReach
                self._alive = self._step(self._alive)
                self._survival.append(float(self._alive.sum()))

    def _until(self, steps: int) -> Array:
        self._advance(steps, 1e-18)
        if len(self._table) <= len(self._survival):
            self._table = np.append(self._survival, 0.0)
        return self._table

    def quantile(self, q: float) -> float:
        """Later times cost more events, so the search starts from the event that passes the quantile."""
        beyond = 1 - q
        if self._survival[0] <= beyond:
            return 0.0
        self._advance(math.inf, beyond)
        events = int(np.count_nonzero(self._until(0) > beyond))
        low, high = 0.0, events / self.rate
        while self.tail(high) > beyond:
            low, high = high, high + (1 + math.sqrt(events)) / self.rate
        return find_root(lambda t: math.log(max(self.tail(t), 1e-300) / beyond), low, high, self.tolerance)

    def tail(self, t: float) -> float:
        events, weights = poisson.window(self.rate * t)
        return float(weights @ self._until(events[-1]).take(events, mode="clip"))

    def tail_integral(self, t: float) -> float:
        events, weights = poisson.window(self.rate * t)
        return (
            float(weights @ np.append(0.0, np.cumsum(self._until(events[-1]))).take(events, mode="clip"))
            / self.rate
        )

    def mean_square(self) -> float:
        """E[T²]: twice the integral of t·P(T > t), where k events have passed for a weight of (k + 1)/rate²."""
        self._advance(math.inf, 1e-12 * self._survival[0])
        return 2 * float(np.arange(1.0, len(self._survival) + 1) @ np.array(self._survival)) / self.rate**2


def explored(
    start: Mapping[State, float], moves: Callable[[State], Iterable[tuple[State | None, float]]], scale: float
) -> Uniformized:
    """The law of a process given by each state's moves and their rates; a move to None absorbs."""
    index = {state: position for position, state in enumerate(start)}
    states, sources, targets, rates, outs = list(start), [], [], [], []
    for position, state in enumerate(states):
        outs.append(0.0)
        for target, rate in moves(state):
            outs[-1] += rate
            if target is not None and rate > 0:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                sources.append(position)
                targets.append(index[target])
                rates.append(rate)
        if len(states) > MOST_STATES:
            raise OutOfReach
    clock = max(outs, default=1.0)
    stays, shares = 1 - np.array(outs) / clock, np.array(rates) / clock
    tails, heads = np.array(sources, dtype=int), np.array(targets, dtype=int)

    begins = np.array([start.get(state, 0.0) for state in states])
    if len(rates) > _SPARSE_FROM:
        from scipy.sparse import csr_array, diags_array

        matrix = csr_array((shares, (heads, tails)), shape=(len(states),) * 2) + diags_array(stays)
        return Uniformized(begins, matrix.__matmul__, clock, 1.5 * matrix.nnz, scale)

    def step(alive: Array) -> Array:
        return np.asarray(alive * stays + np.bincount(heads, alive[tails] * shares, len(alive)))

    return Uniformized(begins, step, clock, 6 * len(rates), scale)


class MatrixExponential(Law):
    """P(T > t) = start · exp(matrix · t) · end, from the exponential over a short time and its squares."""

    tolerance = 1e-10

    def __init__(self, start: Array, matrix: Array, end: Array, scale: float) -> None:
        self.start, self.end, self.scale = start, end, scale
        self._unit = 0.5 / float(np.abs(matrix).sum(axis=1).max())
        self._small = matrix * self._unit
        terms = [end]
        for order in range(1, 16):
            terms.append(self._small @ terms[-1] / order)
        self._taylor = np.array(terms)
        self._squares: list[Array] = []
        self._known: dict[float, list[float]] = {}
        self._table = np.empty((len(terms), 0))

    def _square(self, bit: int) -> Array:
        while len(self._squares) <= bit:
            if self._squares:
                self._squares.append(self._squares[-1] @ self._squares[-1])
                continue
            power = identity = np.eye(len(self.start))
            for order in range(15, 0, -1):
                power = identity + self._small @ power / order
            self._squares.append(power)
        return self._squares[bit]

    @one_thread()
    def _series(self, counts: Array) -> Array:
        """For each whole number of units, a column with the Taylor coefficients of the tail from there on."""
        rows = np.tile(self.start, (len(counts), 1))
        for bit in range(int(counts.max()).bit_length()):
            if (chosen := (counts >> bit) & 1 == 1).any():
                rows[chosen] = rows[chosen] @ self._square(bit)
        return np.asarray(self._taylor @ rows.T)

    def tail(self, t: float) -> float:
        if t / self._unit > 2**60:
            raise OutOfReach
        count, part = divmod(t / self._unit, 1.0)
        if count not in self._known:
            self._known[count] = self._series(np.array([int(count)]))[::-1, 0].tolist()
        value = 0.0
        for coefficient in self._known[count]:
            value = value * part + coefficient
        return max(value, 0.0)

    def tails(self, times: Array) -> Array:
        if times.max() / self._unit > 2**60:
            raise OutOfReach
        parts, wholes = np.modf(times / self._unit)
        if (last := int(wholes.max())) < min(len(times), _TABULATED):
            if last >= self._table.shape[1]:
                self._table = self._series(np.arange(2 ** last.bit_length()))
            series, columns = self._table, wholes.astype(np.intp)
        else:
            counts, columns = np.unique(wholes.astype(np.int64), return_inverse=True)
            series = self._series(counts)
        values = np.zeros(len(times))
        for coefficients in series[::-1]:
            values *= parts
            values += coefficients.take(columns)
        return np.asarray(np.maximum(values, 0.0))
