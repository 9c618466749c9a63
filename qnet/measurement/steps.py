"""A number that changes at moments, such as that of the jobs present."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement.visits import occupancy


class Steps(NamedTuple):
    """It is 0 before the first of its sorted moments, and has each of its values from that moment on."""

    moments: Array
    values: Array

    @staticmethod
    def counting(begins: Array, ends: Array) -> Steps:
        """How many of these intervals are open."""
        return Steps(*occupancy(begins, ends))

    def at(self, times: Array) -> Array:
        return np.append(0, self.values)[np.searchsorted(self.moments, times, side="right")]

    def before(self, times: Array) -> Array:
        return np.append(0, self.values)[np.searchsorted(self.moments, times, side="left")]

    def areas(self, edges: Array) -> Array:
        """Its integral from each edge to the next."""
        if not len(self.moments):
            return np.zeros(len(edges) - 1)
        last = np.searchsorted(self.moments, edges, side="right")
        so_far = np.append([0.0, 0.0], np.cumsum(np.diff(self.moments) * self.values[:-1]))
        since = edges - self.moments[np.maximum(last - 1, 0)]
        return np.asarray(np.maximum(np.diff(so_far[last] + since * self.at(edges)), 0.0))

    def combined(self, other: Steps, how: Callable[[Array, Array], Array]) -> Steps:
        moments = np.sort(np.concatenate([self.moments, other.moments]), kind="stable")
        return Steps(moments, how(self.at(moments), other.at(moments)))
