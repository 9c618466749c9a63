"""How well the runs settle each value: its 95% range, and the values that they cannot tell apart.

All is to first order in the slopes of the errors at the best fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.graphs import components
from qnet.planning.calibration.predicting import Predictor
from qnet.planning.calibration.unknowns import Point
from qnet.planning.parameters import Parameter
from qnet.simulation.estimates import student

# No range is a smaller share of its value, as the search goes no closer.
_PRECISION = 1e-9
# A slope below this is rounding.
_FLAT = 1e-8
# Slopes, each of length 1, are dependent if some mix of them is shorter than this: by formula, and in a simulation.
_DEPENDENT, _DEPENDENT_IN_NOISE = 1e-5, 0.02
# Values are also hard to tell apart if their errors are so correlated, and their ranges so wide a share of them.
_CORRELATED, _WIDE = 0.95, 0.5


class Uncertainty:
    """``full`` gives the errors and each figure's own range, and ``quick`` the slopes."""

    def __init__(self, quick: Predictor, full: Predictor, point: Point) -> None:
        self.quick, self.full, self.point = quick, full, point
        is_known = ~np.isnan(full.errors(point))
        self.errors = np.nan_to_num(full.errors(point))
        self.slopes = quick.slopes(point, is_central=True) * is_known[:, None]
        lengths = np.linalg.norm(self.slopes, axis=0)
        self.idle = [index for index, length in enumerate(lengths) if length < _FLAT]
        """The coordinates that change no measured figure."""
        lengths[self.idle] = math.inf
        padded = np.vstack([self.slopes / lengths, np.zeros((len(lengths), len(lengths)))])
        left, sizes, right = np.linalg.svd(padded, full_matrices=False)
        is_seen = sizes > (_DEPENDENT_IN_NOISE if quick.has_simulated else _DEPENDENT)
        left = left[: len(self.errors), is_seen]
        self.gains = (right[is_seen].T / sizes[is_seen]) @ left.T / lengths[:, None]
        """How each coordinate answers to each error."""
        self._unseen = right[~is_seen].T @ right[~is_seen]
        self._lengths = lengths
        # A 0 only says that a figure was small, and one that no value moves may be the table's own load again.
        is_counted = is_known & (full.measured > 0)
        is_moved = is_counted & (np.abs(self.slopes).max(axis=1, initial=0.0) > _FLAT)
        is_echo = ~is_moved & (np.abs(self.errors) < 1e-9) & bool(len(lengths))
        self.spare = np.where(is_counted & ~is_echo, 1 - (left**2).sum(axis=1), 0.0)
        """What each figure adds to the degrees of freedom."""
        self.freedom = max(round(self.spare.sum()), 0)
        self.variance = float((self.errors**2)[self.spare > 0].sum() / max(self.freedom, 1))

    def ties(self) -> list[list[int]]:
        """The groups of coordinates that can change together with no effect on any measured figure."""
        least = 0.02 if self.quick.has_simulated else 1e-4
        return self._groups(np.abs(self._unseen) > least)

    def near_ties(self) -> list[list[int]]:
        """Those that can change together a long way with no more effect than the noise has."""
        covariance = self.gains @ self.gains.T
        sizes = np.sqrt(np.diag(covariance))
        is_wide = np.array([(self._half_width(gains) or 0.0) > _WIDE for gains in self.gains], bool)
        is_wide[[index for group in self.ties() for index in group]] = False
        is_close = np.abs(covariance) > _CORRELATED * np.outer(sizes, sizes)
        return self._groups(is_close & np.outer(is_wide, is_wide))

    def _groups(self, is_linked: Array) -> list[list[int]]:
        live = [index for index in range(len(is_linked)) if index not in self.idle]
        links = {str(one): [str(other) for other in live if is_linked[one, other]] for one in live}
        return sorted(sorted(map(int, group)) for group in components(links) if len(group) > 1)

    def slackest(self, group: Sequence[int]) -> Array:
        """The step of length 1 in these coordinates that changes the errors least."""
        padded = np.vstack([self.slopes[:, group] / self._lengths[group], np.zeros((len(group), len(group)))])
        step = np.zeros(len(self.point.x))
        step[group] = np.linalg.svd(padded, full_matrices=False)[2][-1] / self._lengths[group]
        return np.asarray(step / np.linalg.norm(step))

    def half_widths(self) -> dict[Parameter, float | None]:
        """Of each value that is not whole. None where the runs do not bound it."""
        unknowns, point = self.quick.unknowns, self.point
        unbounded = [*self.idle, *(index for group in self.ties() for index in group)]
        steps = [
            [unknowns.values(point.nudged(index, step)) for step in (1e-6, -1e-6)]
            for index in range(len(point.x))
        ]
        found: dict[Parameter, float | None] = {}
        for one in (one for one in unknowns.parameters if not one.is_whole):
            gradient = np.array([(above[one] - below[one]) / 2e-6 for above, below in steps])
            width = None if gradient[unbounded].any() else self._half_width(gradient @ self.gains)
            found[one] = None if width is None else max(width, _PRECISION * abs(unknowns.values(point)[one]))
        return found

    def _half_width(self, gains: Array) -> float | None:
        """The scatter of the measurements and the ranges of the predicted figures, as they bear on one value."""
        if not self.freedom:
            return None
        return math.hypot(self._from_scatter(gains), self._from_ranges(gains))

    def _from_scatter(self, gains: Array) -> float:
        """Each metric has its own variance if all have figures to spare, with Welch's degrees of freedom."""
        masks = [self.full.columns == column for column in np.unique(self.full.columns[np.abs(gains) > 0])]
        masks = [mask for mask in masks if self.spare[mask].any() or (self.full.measured[mask] > 0).any()]
        spare = np.array([self.spare[mask].sum() for mask in masks])
        if not masks or spare.min() < 1.5:
            return student(self.freedom) * math.sqrt(self.variance * float(gains @ gains))
        squares = np.array([(self.errors[mask & (self.spare > 0)] ** 2).sum() for mask in masks])
        parts = squares / spare * np.array([gains[mask] @ gains[mask] for mask in masks])
        if parts.sum() < 1e-100:
            return 0.0
        return student(1 / ((parts / parts.sum()) ** 2 / spare).sum()) * math.sqrt(parts.sum())

    def _from_ranges(self, gains: Array) -> float:
        """A simulation's noise is independent from one load to the next. A formula may be off the same way at all."""
        shares = np.abs(gains) * self.full.widths(self.point)
        is_noise = np.array([one.accuracy == "simulated" for one in self.full.readings(self.point)])
        by_load = (shares[is_noise & np.isin(self.full.rows, group)].sum() for group in self.full.groups)
        return math.hypot(*by_load) + float(shares[~is_noise].sum())

    def allowance(self, other: Point) -> float:
        """By how much another fit's sum of squares may be higher, for the runs not to rule it out.

        The scatter that counts is that of the figures in which the two differ.
        """
        gaps = np.nan_to_num(self.quick.errors(other) - self.quick.errors(self.point))
        length = float(np.linalg.norm(gaps))
        scatter = self._from_scatter(gaps / length) ** 2 if self.freedom and length else 0.0
        return scatter + float(np.max(self.full.widths(self.point)) ** 2) + 1e-10
