"""The curve of a piecewise distribution, which both the loader and the formulas integrate.

A time is exp(g(Z)), for a standard normal Z and a line g that never falls and is straight between its knots.
One straight line gives a lognormal, so each piece has a lognormal's moments in closed form.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# No float is so unlikely as a normal score beyond this.
_FARTHEST = 40.0


class Curve:
    """The logarithm of a time at rising normal scores. The first piece and the last go on for ever."""

    def __init__(self, scores: Floats, logs: Floats) -> None:
        self.scores, self.logs = scores, logs
        self.slopes = np.diff(logs) / np.diff(scores)
        self._ends = np.concatenate([[-_FARTHEST], scores[1:-1], [_FARTHEST]])

    def _piece(self, scores: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.scores[1:-1], scores)

    def value_at(self, scores: Floats) -> Floats:
        piece, scores = self._piece(scores), np.clip(scores, -_FARTHEST, _FARTHEST)
        return np.exp(self.logs[piece] + self.slopes[piece] * (scores - self.scores[piece]))

    def score_of(self, values: Floats) -> Floats:
        """The greatest score whose time is at most each value."""
        logs = np.log(np.maximum(values, 1e-300))
        # Rounding must not put a value just below a level piece that it lies on.
        piece = np.searchsorted(self.logs[1:-1], logs + 1e-13, side="right")
        rise, slopes = logs - self.logs[piece], self.slopes[piece]
        level = np.where(rise < -1e-13, -np.inf, np.inf)
        run = np.divide(rise, slopes, out=level, where=slopes > 0)
        return np.clip(self.scores[piece] + run, self._ends[piece], self._ends[piece + 1])

    def _within(self, order: float, piece: NDArray[np.intp], start: Floats, end: Floats) -> Floats:
        """E[T^order; start < Z < end] on a piece: with g = a + bZ and k the order, Z is tilted by kb."""
        from scipy.special import log_ndtr

        tilt = order * self.slopes[piece]
        start, end = start - tilt, end - tilt
        # The normal's lower tail keeps its digits, so a stretch above 0 is mirrored.
        low, high = log_ndtr(np.minimum(start, -end)), log_ndtr(np.minimum(end, -start))
        factor = order * self.logs[piece] - tilt * self.scores[piece] + tilt**2 / 2
        return np.asarray(np.exp(np.minimum(factor + high, 700)) * -np.expm1(np.minimum(low - high, 0.0)))

    def _by_piece(self, order: float) -> Floats:
        return self._within(order, np.arange(len(self.slopes)), self._ends[:-1], self._ends[1:])

    def moment(self, order: float) -> float:
        return float(self._by_piece(order).sum())

    def above(self, order: float, scores: Floats) -> Floats:
        """E[T^order; Z > score]."""
        piece, later = self._piece(scores), np.append(np.cumsum(self._by_piece(order)[:0:-1])[::-1], 0.0)
        return np.asarray(later[piece] + self._within(order, piece, scores, self._ends[piece + 1]))

    def below(self, order: float, scores: Floats) -> Floats:
        """E[T^order; Z ≤ score]."""
        piece, earlier = self._piece(scores), np.append(0.0, np.cumsum(self._by_piece(order)))
        return np.asarray(earlier[piece] + self._within(order, piece, self._ends[piece], scores))
