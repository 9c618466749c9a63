"""Lindley's equation W = max(0, W + X) on a lattice, by Wiener-Hopf factorization."""

from __future__ import annotations

import math

import numpy as np

from qnet.formulas.arrays import Array, convolved, tail_sums
from qnet.formulas.laws import Law
from qnet.formulas.roots import find_root
from qnet.formulas.shapes import Shape

_MOST_POINTS = 30_000


class Walk:
    """The stationary W for whole steps with P(X = lowest + i) = ``steps[i]`` and a negative mean.

    With φ the steps' generating function, 1 − φ(z) is divided by its two real roots, z = 1 and z = τ > 1.
    What remains is smooth at any load, and the part of its logarithm with positive powers gives
    E[z^W] = exp(c₊(1) − c₊(z)) · (1 − 1/τ)/(1 − z/τ).
    """

    def __init__(self, steps: Array, lowest: int) -> None:
        kept = np.flatnonzero(steps > 1e-300)
        steps, lowest = steps[kept[0] : kept[-1] + 1], lowest + int(kept[0])
        self.decay, self.mean, self._tail = math.inf, 0.0, np.zeros(1)
        if steps[max(0, 1 - lowest) :].sum() < 1e-13:
            return
        powers = np.arange(lowest + 1, lowest + len(steps))
        quotient = np.where(powers > 0, -tail_sums(steps)[1:], np.cumsum(steps)[:-1])
        logs = np.log(np.maximum(np.abs(quotient), 1e-300))

        def sign(log_decay: float) -> float:
            terms = logs + powers * math.exp(log_decay)
            return float(np.sign(quotient) @ np.exp(terms - terms.max()))

        self.decay = math.exp(find_root(sign, -60.0, 6.0, 1e-15))
        size = 1 << (4 * len(steps) + 256).bit_length()
        # Half a step round the circle keeps every point off z = 1.
        twist = np.exp(-1j * np.pi * np.arange(size) / size)
        angles = -2j * np.pi * (np.arange(size) + 0.5) / size
        values = np.fft.fft(quotient * twist[: len(quotient)], size) * np.exp(angles * int(powers[0]))
        cepstrum = np.fft.ifft(np.log(values) - np.log(-np.expm1(angles - self.decay)))
        cepstrum[0] = cepstrum[size // 2 :] = 0
        plain = (cepstrum / twist).real
        self.mean = 1 / math.expm1(self.decay) - float(plain @ np.arange(size))
        rest = (np.fft.ifft(np.exp(plain.sum() - np.fft.fft(cepstrum))) / twist).real[: size // 2]
        tail = (
            convolved(rest, np.exp(-self.decay * np.arange(1, len(rest) + 1)))[: len(rest)]
            + tail_sums(rest)
            - rest
        )
        tail = np.minimum.accumulate(np.clip(tail, 0.0, 1.0))
        # Further out only rounding is left, and the tail is geometric.
        self._tail = tail[: max(1, int(np.count_nonzero(tail > 1e-11)))]

    def beyond(self, counts: Array) -> Array:
        """P(W > n), for whole or fractional n ≥ 0; it is 1 below."""
        last = len(self._tail) - 1
        inside = np.clip(counts, 0, last)
        low = inside.astype(int)
        near = self._tail[low] + (inside - low) * (self._tail.take(low + 1, mode="clip") - self._tail[low])
        return np.where(counts < 0, 1.0, near * np.exp(-min(self.decay, 700) * np.maximum(counts - last, 0)))


class LatticeWait(Law):
    """The FCFS wait of G/G/1, both times rounded to a fine lattice. With ``gaps`` = m, that of G/D/m too:
    equal service times send every m-th job to the same server."""

    tolerance = 1e-9

    def __init__(self, gap: Shape, service: Shape, gaps: int = 1, points: int = 200) -> None:
        spread = math.sqrt(gaps * gap.mean**2 * min(gap.scv, 1.0) + service.mean**2 * min(service.scv, 1.0))
        longest = [min(shape.quantile(1 - 1e-10), 5000 * shape.mean) for shape in (gap, service)]
        # Any gap this long empties the queue, so at a light load the lattice need not reach further.
        load = service.mean / (gaps * gap.mean)
        enough = (
            longest[1] + 15 * service.mean * (1 + min(gap.scv + service.scv, 1e6)) / (1 - load) / gaps**0.5
        )
        is_cut = enough < longest[0]
        longest[0] = min(longest[0], enough)
        typical = min(gap.mean, enough)
        reach = (gaps - 1) * typical + 9 * math.sqrt((gaps - 1) * min(gap.scv, 1e4)) * typical + longest[0]
        self.step = step = max(min(spread, service.mean) / points, max(reach, longest[1]) / _MOST_POINTS)
        if service.scv == 0:
            self.step = step = service.mean / math.ceil(service.mean / step)
        between, served = _rounded(gap, step, longest[0], is_cut), _rounded(service, step, longest[1])
        if gaps > 1:
            size = 1 << int(reach / step + 2 * len(between)).bit_length()
            between = np.fft.irfft(np.fft.rfft(between, size) ** gaps, size)
            between[between < 1e-15] = 0
        steps = np.maximum(convolved(served, between[::-1]), 0.0)
        steps[steps < 1e-16] = 0
        self.walk = Walk(steps / steps.sum(), 1 - len(between))
        # What a heavy tail holds beyond the lattice adds to the mean as in Pollaczek-Khinchine.
        missed = (
            service.moment(2) - float(served @ (step * np.arange(len(served))) ** 2)
            if service.scv > 1e-3
            else 0
        )
        self.mean = max(0.0, self.walk.mean * step) + max(0.0, missed) / (
            2 * (gaps * gap.mean - service.mean)
        )
        first, second = self.walk.beyond(np.array([0.0, 1.0]))
        self.chance = float(min(first + (first - second) / 2, (1 + first) / 2))
        self.scale = max(self.walk.mean * step / max(self.chance, 1e-300), step)

    def tails(self, times: Array) -> Array:
        places = times / self.step - 0.5
        tails = self.walk.beyond(np.maximum(places, 0.0))
        return np.where(places < 0, tails - 2 * places * (self.chance - tails), tails)


def _rounded(shape: Shape, step: float, longest: float, is_cut: bool = False) -> Array:
    """The lattice distribution, with the mean beyond its end moved to its last point; if cut, just the chance."""
    size = int(longest / step) + 3
    chances = shape.lattice(step, size)
    if is_cut:
        chances[-1] += max(0.0, 1 - chances.sum())
        return np.asarray(chances / chances.sum())
    last = max(0.0, shape.mean / step - float(chances @ np.arange(size))) / (size - 1)
    chances[-1] += last
    chances[0] = max(0.0, 1 - chances[1:].sum())
    return np.asarray(chances / chances.sum())
