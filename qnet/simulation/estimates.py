"""Figures and their 95% confidence intervals, from independent replications."""

from __future__ import annotations

import math
from typing import NamedTuple

from qnet.formulas.arrays import Array

# Student's t at 97.5%, by the number of replications.
STUDENT = {8: 2.3646, 16: 2.1314, 32: 2.0395}
HANDFUL = 30
# About how many arrivals in a row come together or meet the same spell of congestion, where a run cannot tell.
USUAL_BURST = 10.0


class Estimate(NamedTuple):
    """A simulated value, None if unknown, with the half-width of its 95% confidence interval."""

    value: float | None
    half_width: float = 0.0

    def times(self, factor: float) -> Estimate:
        return self if self.value is None else Estimate(self.value * factor, self.half_width * factor)

    def at_least(self, half_width: float) -> Estimate:
        return Estimate(self.value, max(self.half_width, half_width))

    def widened(self, more: float) -> Estimate:
        return Estimate(self.value, self.half_width + more)

    def widened_by(self, share: float) -> Estimate:
        """By a share of its value, which may be infinite."""
        return self.widened(share * self.value) if self.value else self

    def within(self, least: float, greatest: float) -> Estimate:
        """For a figure that cannot lie outside these bounds."""
        if self.value is None:
            return self
        return Estimate(min(max(self.value, least), greatest), min(self.half_width, greatest - least))

    def up_to(self, most: float) -> Estimate:
        return self if self.value is None else Estimate(min(self.value, most), self.half_width)


UNKNOWN = Estimate(None)


def ratio(above: Array, below: Array) -> Estimate:
    """Σ above / Σ below over the replications, with the delta method's interval."""
    if (total := float(below.sum())) <= 0:
        return UNKNOWN
    value, count = float(above.sum()) / total, len(below)
    misses = above - value * below
    width = STUDENT[count] * math.sqrt(float(misses @ misses) * count / (count - 1)) / total
    # Queues are skewed: a run that comes out low also shows too little spread, the more so the shorter it is.
    return Estimate(value, width * (1 + min(2 * width / value, 1.0)) if value > 0 else width)


def mean_time(times: Array, counts: Array, typical: float) -> Estimate:
    """A handful of times may all lie in one replication, whose spread then says nothing of how they vary."""
    found, count = ratio(times, counts), float(counts.sum())
    if found.value is None or count >= HANDFUL:
        return found
    return found.at_least(handful_width(max(typical, found.value), count))


def handful_width(spread: float, count: float) -> float:
    """The half-width of the mean of a few times whose standard deviation is about ``spread``."""
    return 3 * spread / math.sqrt(count)


def share(hits: Array, trials: Array, chances: float, burst: float) -> Estimate:
    """A probability from ``chances`` observations, of which about ``burst`` in a row tend to come out alike.

    Few hits, or none, get the interval of a Poisson count, which the replications' spread would understate.
    """
    found = ratio(hits, trials).up_to(1.0)
    if found.value is None:
        return found
    independent = max(chances / burst, 1.0)
    rare = min(found.value, 1 - found.value) * independent
    return found.at_least(min((3.7 + 2 * math.sqrt(rare)) / independent, 1.0) if rare < 100 else 0.0)


def student(freedom: float) -> float:
    """The factor from a standard error to the half-width of a 95% range, for any degrees of freedom."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))
