"""All that the replications have seen, and the estimates that every block needs of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.figures import Ask
from qnet.model.result import Detail
from qnet.simulation import records
from qnet.simulation.estimates import UNKNOWN, Estimate, Histogram, ratio
from qnet.simulation.replication import Replication, pooled

_CAN_STARVE = (records.LCFS, records.SPT, records.PRIO, records.LCFS_PR, records.PRIO_PR)


class Sample:
    def __init__(self, replications: Sequence[Replication], fineness: int) -> None:
        self.tallies, self._fineness = pooled(replications), fineness
        self.elapsed = max(float(self.tallies.elapsed.sum()), 1e-300)
        self.cut = len(replications) / 2
        """About how many jobs the ends of the runs add or miss, however even the flow."""
        each = int(replications[0].state.clock["bins_each"][0])
        self._bins = [one.state.bins.reshape(-1, each) for one in replications]
        self._histogram = lru_cache(maxsize=4)(self._read_histogram)
        self._count_the_starved()

    def _count_the_starved(self) -> None:
        """Time that jobs are still spending in a queue is in no finished visit. Where that is more than the
        ends of a run explain, because others always go first, Little's law has it count as waiting."""
        nodes, operations, works = self.tallies.nodes, self.tallies.operations, self.tallies.works
        unfinished = operations["area"] - operations["stays"]
        is_much = (unfinished.sum(axis=0) > 0.02 * operations["area"].sum(axis=0)) & (unfinished > 0).all(
            axis=0
        )
        for index in np.flatnonzero(is_much & np.isin(nodes["order"][0, operations["node"][0]], _CAN_STARVE)):
            operations["stays"][:, index] += unfinished[:, index]
            operations["waits"][:, index] += unfinished[:, index]
            works["stays"][:, operations["work"][0, index]] += unfinished[:, index]

    def _read_histogram(self, rows: tuple[int, ...], scale: float) -> Histogram:
        return Histogram(
            [np.stack([bins[row] for bins in self._bins]) for row in rows], scale, self._fineness
        )

    def percentile(self, rows: Sequence[int], scale: float, percentile: float) -> Estimate:
        """Of the times in these histograms together."""
        return self._histogram(tuple(rows), scale).quantile(percentile / 100)

    def rate(self, counts: Array) -> Estimate:
        return ratio(counts, self.tallies.elapsed).at_least(self.cut / self.elapsed)

    def present(self, times: Array, visits: float) -> Estimate:
        """The mean number of something, from the total time of its ``visits``, each of which the clock rounds."""
        found = ratio(times, self.tallies.elapsed)
        rounding = math.sqrt(visits) * float(self.tallies.now.max()) * 1e-15 / self.elapsed
        return found.at_least(rounding + (found.value or 0) * self.cut / max(visits, 1.0))


class Sampled(Detail):
    """``further`` estimates the figures that take arguments."""

    def __init__(self, means: Mapping[str, Estimate], further: Callable[[Ask], Estimate]) -> None:
        self.means, self._further = dict(means), cache(further)

    def fields(self) -> dict[str, Any]:
        """What a simulated block is made from."""
        return {
            "accuracy": "simulated",
            "_detail": self,
            **{name: one.value for name, one in self.means.items()},
        }

    def _estimate(self, ask: Ask) -> Estimate:
        return self._further(ask) if ask.arguments else self.means.get(ask.figure, UNKNOWN)

    def value(self, ask: Ask) -> float | None:
        return self._estimate(ask).value

    def half_width(self, ask: Ask) -> float | None:
        estimate = self._estimate(ask)
        if estimate.value is None:
            return None
        # A spread this small is the rounding of a figure that does not vary.
        return estimate.half_width if estimate.half_width > 1e-10 * estimate.value else 0.0


def burst(utilization: float | None) -> float:
    """About how many arrivals in a row meet the same spell of congestion."""
    return 1 / max(1 - (utilization or 0.0), 0.01)
