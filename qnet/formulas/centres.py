"""One node of a product-form network, as the closed classes see it.

With n_c jobs of each closed class and k in all, its factor is k!/Π n_c! · Π D_c^(n_c) · φ(k). With speeds α and
A(n) = α(1)…α(n), φ(k) = 1/A(k); open work of a Erlangs makes it Σ_j C(k + j, j) a^j / A(k + j).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.laws import OutOfReach

MOST_TERMS = 6_000_000
_MOST_CELLS = 2e7
# Weights below exp(−this) of the largest are dropped, so that no product of two is slow to underflow.
DEPTH = 330.0


class Spread(NamedTuple):
    """Weights or probabilities of ``first``, ``first`` + 1… jobs."""

    first: int
    shares: Array

    @property
    def counts(self) -> Array:
        return self.first + np.arange(len(self.shares), dtype=float)

    def trimmed(self, below: float = math.exp(-DEPTH)) -> Spread:
        """Scaled to sum to 1, without its negligible ends."""
        kept = np.flatnonzero(self.shares > below * self.shares.max(initial=0.0))
        if not len(kept):
            raise OutOfReach
        shares = self.shares[kept[0] : kept[-1] + 1]
        return Spread(self.first + int(kept[0]), shares / shares.sum())


def log_factorials(most: int) -> Array:
    return np.append(0.0, np.cumsum(np.log(np.arange(1.0, most + 1))))


class Centre:
    """A load-dependent service centre of a product-form network.

    ``speeds`` are α(1), α(2)…, the last repeating; None for a delay.
    """

    def __init__(self, demands: Array, speeds: Array | None, open_load: float = 0.0) -> None:
        self.demands, self.speeds, self.open_load = demands, speeds, open_load
        if speeds is not None:
            self.head = -np.append(0.0, np.cumsum(np.log(speeds[:-1])))
            """log φ(k), as far as it is not yet geometric."""
            self.free_speed = float(speeds[-1]) - open_load
            if open_load and len(speeds) > 1:
                self._add_open_work(float(speeds[-1]))

    def _add_open_work(self, speed: float) -> None:
        """Pascal's rule sums the endless part, t(k), with no subtraction: (1 − a/s) t(k) = b(k) + t(k − 1)/s."""
        last, log_load = len(self.head) - 1, math.log(self.open_load)
        if last**2 > _MOST_CELLS:
            raise OutOfReach
        logs, endless, head = log_factorials(last), -math.inf, np.empty(last + 1)
        for k in range(last + 1):
            j = np.arange(last - k + 1)
            terms = logs[k + j] - logs[k] - logs[j] + j * log_load + self.head[k + j]
            endless = np.logaddexp(terms[-1], endless - math.log(speed)) - math.log(self.free_speed / speed)
            head[k] = np.logaddexp.reduce(np.append(terms[:-1], endless))
        self.head = head

    def mean(self, load: float) -> float:
        """The mean k under the weights φ(k)·load^k."""
        if self.speeds is None:
            return load
        if (ratio := load / self.free_speed) >= 1:
            return math.inf
        if len(self.head) == 1:
            return ratio / (1 - ratio)
        counts = np.arange(len(self.head))
        logs = self.head + counts * math.log(load)
        weights = np.exp(logs - logs.max())
        weights[-1] /= 1 - ratio
        return float((weights @ counts + weights[-1] * ratio / (1 - ratio)) / weights.sum())

    def reach(self, load: float) -> tuple[float, float]:
        """The counts outside which those weights are negligible."""
        if self.speeds is None:
            return max(0.0, load - 26 * math.sqrt(load)), load + 26 * math.sqrt(load) + 200
        return 0.0, len(self.head) + DEPTH / max(-math.log(load / self.free_speed), 1e-30)

    def weights(self, load: float, first: int, last: int) -> Array:
        """φ(k)·load^k from ``first`` to ``last``, over the largest."""
        if last - first > MOST_TERMS:
            raise OutOfReach
        counts = np.arange(first, last + 1)
        if self.speeds is None:
            logs = np.append(0.0, np.cumsum(np.log(load / counts[1:])))
        else:
            within = np.minimum(counts, len(self.head) - 1)
            beyond = counts - within
            logs = (
                self.head[within]
                + within * math.log(load)
                + (beyond - beyond[0]) * math.log(load / self.free_speed)
            )
        return np.asarray(np.exp(np.maximum(logs - logs.max(), -700)) * (logs > logs.max() - 700))

    def speed(self, present: Array) -> Array:
        return (
            present
            if self.speeds is None
            else self.speeds[np.minimum(present, len(self.speeds)).astype(int) - 1]
        )

    def with_open_jobs(self, closed: Spread) -> Spread:
        """The number of all jobs, from that of the closed ones."""
        if not (load := self.open_load):
            return closed
        closed = closed.trimmed(1e-20)
        top = closed.first + len(closed.shares)
        more = load + 12 * math.sqrt(load) + 40
        if self.speeds is not None:
            ratio = load / float(self.speeds[-1])
            more = (
                len(self.speeds)
                + (top * ratio + 12 * math.sqrt(top * ratio)) / (1 - ratio)
                - 45 / math.log(ratio)
            )
        if more * len(closed.shares) > _MOST_CELLS:
            raise OutOfReach
        j, total = np.arange(1.0, more + 2), np.zeros(len(closed.shares) + int(more) + 2)
        for index, (k, share) in enumerate(zip(closed.counts, closed.shares, strict=True)):
            logs = np.append(0.0, np.cumsum(np.log((k + j) * load / (j * self.speed(k + j)))))
            weights = np.exp(logs - logs.max())
            total[index : index + len(weights)] += share * weights / weights.sum()
        return Spread(closed.first, total).trimmed(1e-30)
