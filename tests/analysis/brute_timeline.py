"""A timeline of one station by brute force: dense generators over (in service, waiting), and scipy's expm."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm


class Row(NamedTuple):
    length: float
    rate: float
    service: float
    servers: int
    patience: float = math.inf
    capacity: float = math.inf


class Brute:
    """At most ``room`` jobs are present. A job that waits is in the state of those ahead of it."""

    def __init__(self, rows, room, start="empty"):
        self.rows, self.room, self.repeats = rows, room, start == "repeat"
        most = max(row.servers for row in rows)
        self.states = [(busy, queued) for busy in range(most + 1) for queued in range(room + 1 - busy)]
        self.index = {state: place for place, state in enumerate(self.states)}
        self.size = len(self.states)
        self.serving, self.served, self.gone = range(self.size, self.size + 3)
        self.busy, self.queued = np.array(self.states).T
        self.chains, self.tagged = (
            [self._generator(row, tagged) for row in rows] for tagged in (False, True)
        )
        self.changes = [self._change(row, True) for row in rows]
        shares = np.eye(self.size)[0]
        if start == "steady":
            shares = shares @ expm(self.chains[0] * 2000)
        for _ in range(400 if self.repeats else 1):
            self.starts, self.ends = [], []
            for row, chain in zip(rows, self.chains, strict=True):
                self.starts.append(shares @ self._change(row, False))
                self.ends.append(shares := self.starts[-1] @ expm(chain * row.length))
            if np.abs(shares @ self._change(rows[0], False) - self.starts[0]).sum() < 1e-13:
                break

    def _settled(self, row, busy, queued, is_tagged):
        while queued and busy < row.servers:
            busy, queued = busy + 1, queued - 1
        return self.serving if is_tagged and busy < row.servers else self.index[busy, queued]

    def _change(self, row, is_tagged):
        targets = [self._settled(row, *state, is_tagged) for state in self.states]
        size = self.size + 3 * is_tagged
        return np.eye(size)[targets + list(range(self.size, size))]

    def _generator(self, row, is_tagged):
        rates = np.zeros((self.size + 3 * is_tagged,) * 2)
        for place, (busy, queued) in enumerate(self.states):
            if busy:
                rates[place, self._settled(row, busy - 1, queued, is_tagged)] += busy / row.service
            if queued:
                rates[place, self._settled(row, busy, queued - 1, is_tagged)] += queued / row.patience
            if is_tagged:
                rates[place, self.gone] += 1 / row.patience
            elif busy + queued < min(row.capacity, self.room):
                rates[place, self._settled(row, busy, queued + 1, False)] += row.rate
        if is_tagged:
            rates[self.serving, self.served] = 1 / row.service
        return rates - np.diag(rates.sum(axis=1))

    def _moments(self, period, cuts=()):
        """Times in a period, each with its weight in a mean and with the probabilities then."""
        length = self.rows[period].length
        points, weights = np.polynomial.legendre.leggauss(14)
        for low, high in pairwise(sorted({0, length, *(cut for cut in cuts if 0 < cut < length)})):
            for point, weight in zip(points, weights, strict=True):
                time = low + (high - low) * (point + 1) / 2
                yield (
                    time,
                    weight * (high - low) / 2 / length,
                    self.starts[period] @ expm(self.chains[period] * time),
                )

    def _onwards(self, period):
        """The positions and lengths of a period and of those after it."""
        count = len(self.rows)
        for later in range(period, period + 40 if self.repeats else count):
            is_last = not self.repeats and later == count - 1
            yield later % count, 400.0 if is_last else self.rows[later % count].length

    def _joining(self, period, shares):
        return np.append(shares * (self.busy + self.queued < self.rows[period].capacity), np.zeros(3))

    def shares(self, period):
        return sum(weight * shares for _, weight, shares in self._moments(period))

    def at_age(self, period, age):
        """Of all arrivals: the shares that wait, are in service, and have started, so long after they came."""
        ends, total = np.cumsum([length for _, length in self._onwards(period)]), 0
        for time, weight, shares in self._moments(period, ends - age):
            jobs, left = self._joining(period, shares), age
            for later, length in self._onwards(period):
                step, time = min(length - time, left), 0
                jobs = jobs @ self.changes[later] @ expm(self.tagged[later] * step)
                if (left := left - step) <= 0:
                    break
            total += weight * jobs
        return total[: self.size].sum(), total[self.serving], total[self.serving] + total[self.served]

    def means(self, period):
        """Of all arrivals: the share served, the wait, the wait of the served, and the time in service."""
        size = self.size + 3
        is_waiting, is_serving = np.arange(size) < self.size, np.arange(size) == self.serving

        def over(later, length):
            """The values from the start of so long in a period, from those at its end."""
            rates = np.kron(np.eye(2), self.tagged[later])
            rates[size:, :size] = np.diag(is_waiting)
            rates = np.pad(rates, (0, 2))
            rates[:size, -2:] = np.array([is_waiting, is_serving]).T
            return expm(rates * length)

        def before(later, flow, values):
            values = flow @ values
            values[:size], values[size:-2] = (
                self.changes[later] @ values[:size],
                self.changes[later] @ values[size:-2],
            )
            return values

        values = np.zeros((2 * size + 2, 3))
        values[self.served, 0] = values[-2, 1] = values[-1, 2] = 1
        (_, own), *rest = self._onwards(period)
        flows = {step: over(*step) for step in set(rest)}
        for step in reversed(rest):
            values = before(step[0], flows[step], values)
        total = 0
        for time, weight, shares in self._moments(period):
            ahead, jobs = before(period, over(period, own - time), values), self._joining(period, shares)
            served, wait, service = jobs @ ahead[:size]
            total += weight * np.array([served, wait, jobs @ ahead[size:-2, 0], service])
        return total
