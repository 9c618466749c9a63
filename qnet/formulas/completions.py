"""One server with Poisson streams of batches, which may break down: M[X]/G/1, and M/G/1 with breakdowns.

The server fails at rate α, busy or idle, and is up for the share A of the time. A job's completion time C is its
service S and the repairs R that interrupt it (Gaver, 1962). A batch is then one customer of an M/G/1 queue, whose
service B is the sum of its jobs' completion times. It also waits out any repair that began while the server was idle.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.events import poisson_events
from qnet.formulas.laws import Counts, OutOfReach
from qnet.formulas.shapes import Shape, shape_of
from qnet.model.distribution import Distribution, mixture

# The counts are good to this, absolutely.
RESOLUTION = 1e-10
_MOST_COUNTED = 2048


class Feed(NamedTuple):
    """A Poisson stream of batches. ``rate`` counts jobs, and ``sizes`` has each size X with its chance."""

    rate: float
    service: Distribution
    sizes: tuple[tuple[int, float], ...] = ((1, 1.0),)

    @property
    def mean_size(self) -> float:
        return math.fsum(size * chance for size, chance in self.sizes)

    @property
    def batch_rate(self) -> float:
        return self.rate / self.mean_size

    @property
    def mean_ahead(self) -> float:
        """How many of its own batch are served before a job: E[X(X − 1)]/(2E[X])."""
        return math.fsum(size * (size - 1) * chance for size, chance in self.sizes) / (2 * self.mean_size)

    def whole(self, z: Array) -> Array:
        """E[z^X]."""
        return np.asarray(sum(chance * z**size for size, chance in self.sizes))

    def ahead(self, z: Array) -> Array:
        """The same for the number of its own batch that are served before a job."""
        return np.asarray((1 - self.whole(z)) / ((1 - z) * self.mean_size))


class Failures(NamedTuple):
    """Failures at ``rate`` while the server is up, each followed by a repair."""

    rate: float
    repair: Shape


def job_shares(feeds: Sequence[Feed]) -> list[tuple[float, Feed]]:
    """Each feed with its share of these feeds' jobs."""
    total = math.fsum(feed.rate for feed in feeds)
    return [(feed.rate / total, feed) for feed in feeds]


def no_event(shape: Shape, rate: float) -> float:
    """The logarithm of the chance of no Poisson event in a time of this shape."""
    return float(shape.log_transform(np.array([rate]))[0])


class Completions:
    """The stable queue, under any order that neither preempts nor looks at the jobs."""

    def __init__(self, feeds: Sequence[Feed], failures: Failures | None = None) -> None:
        self.feeds, self.failures = feeds, failures
        self.batch_rate = math.fsum(feed.batch_rate for feed in feeds)
        # The mean and the variance of the repairs in one unit of service.
        self.lost, self.spread = 0.0, 0.0
        if failures:
            self.lost = failures.rate * failures.repair.mean
            self.spread = self.lost * failures.repair.mean * (1 + failures.repair.scv)
        self.availability = 1 / (1 + self.lost)
        self.load = math.fsum(feed.rate * self.completion(feed) for feed in feeds)
        self.ready_chance = self.availability * (1 - self.load)
        """That the server is up and has no job."""
        self.squares = math.fsum(
            feed.rate * self.completion(feed) ** 2 * (1 + feed.service.scv + 2 * feed.mean_ahead)
            + feed.rate * feed.service.mean * self.spread
            for feed in feeds
        )
        """The rate of batches times E[B²]."""
        self.backlog = self.squares / (2 * (1 - self.load)) + self.availability * self.spread / 2
        """The mean wait of a batch for its first service."""

    def completion(self, feed: Feed) -> float:
        return feed.service.mean * (1 + self.lost)

    def wait(self, feed: Feed) -> float:
        """For earlier batches, for the job's own, and for the repairs that interrupt it."""
        return self.backlog + feed.mean_ahead * self.completion(feed) + feed.service.mean * self.lost

    def prompt_chance(self, feed: Feed) -> float:
        """That a job's service starts as it arrives."""
        instant = np.maximum(1 - shape_of(feed.service).tails(np.zeros(1)), 0.0)
        return self.ready_chance * float(feed.ahead(instant)[0])

    def wait_probability(self, feed: Feed) -> float:
        """That a job starts late or is interrupted."""
        broken = -math.expm1(no_event(shape_of(feed.service), self.failures.rate)) if self.failures else 0.0
        return 1 - self.prompt_chance(feed) * (1 - broken)

    @property
    def empty_probability(self) -> float:
        """The server is ready, or under a repair during which no batch has come yet."""
        if not self.failures:
            return self.ready_chance
        quiet = -math.expm1(no_event(self.failures.repair, self.batch_rate)) / self.batch_rate
        return min(self.ready_chance * (1 + self.failures.rate * quiet), 1.0)

    def counts(self) -> Counts | None:
        """The number present; None where there are batches, and the feeds' service times differ."""
        rates: dict[Distribution, float] = {}
        for feed in self.feeds:
            rates[feed.service] = rates.get(feed.service, 0.0) + feed.rate
        if len(rates) > 1 and any(feed.mean_ahead for feed in self.feeds):
            return None
        table = cache(partial(self._shares, shape_of(mixture(rates))))

        def below(count: int) -> Array:
            return table(max(32, 1 << count.bit_length()))[:count]

        return Counts(
            lambda count: max(float(below(count + 1)[-1]), 0.0),
            lambda count: max(1 - float(below(count).sum()), 0.0),
        )

    def _shares(self, service: Shape, size: int) -> Array:
        """P(N = n) for n < size, from its generating function on a circle within the unit one.

        With K(z) that of the jobs which arrive in a completion time, it is (1 − ρ)(1 − z)K(z)/(K(z) − z), times that
        of the jobs which are there while no completion time runs.
        """
        if size > _MOST_COUNTED:
            raise OutOfReach
        radius = 1e-14 ** (1 / (8 * size))
        z = radius * np.exp(-2j * np.pi * np.arange(4 * size + 1) / (8 * size))
        # The events that bring jobs during a service: their rate, and the generating function of what one brings.
        rate = self.batch_rate
        brought = sum((feed.batch_rate / rate * feed.whole(z) for feed in self.feeds), 0 * z)
        idle = 1 + 0 * z
        if self.failures:
            more = poisson_events(self.failures.repair, rate, size)[1]
            series = self.failures.rate * np.polyval(more[::-1], brought)
            idle += series / rate
            missing = (1 - brought) * (rate + series)
            rate += self.failures.rate * float(more[0])
            brought = 1 - missing / rate
        more = poisson_events(service, rate, size)[1]
        shortfall = (1 - brought) * np.polyval(more[::-1], brought)
        spectrum = self.ready_chance * idle * (1 - shortfall) / (1 - shortfall / (1 - z))
        return np.asarray(np.fft.irfft(spectrum)[:size] / radius ** np.arange(size))
