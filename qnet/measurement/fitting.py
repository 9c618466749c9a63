"""What measured times say about the distribution behind them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement import significance
from qnet.measurement.families import Fit, gamma_likelihood, ranked_fits
from qnet.measurement.matching import allowed_misfit, by_moments, keeps_spread, matched, misfit
from qnet.measurement.resolution import clock_tick, gap_spread, jittered, spread_over_ticks
from qnet.measurement.significance import LEVEL, Test
from qnet.measurement.yaml_text import distribution_text
from qnet.model import distribution as shapes
from qnet.model import limits
from qnet.model.distribution import Distribution
from qnet.model.figures import PERCENTILES
from qnet.model.units import Units

ENOUGH_SAMPLES = 50
_MOST_EXPANDED = 200_000
_FOR_SHARES = 1000
# The level at which a test is beyond doubt.
_SURE = 1e-6
# The log-likelihood that fixing one parameter costs by chance: half of chi-square's 95th percentile.
_CHANCE_LOSS = 1.92


class Origin(NamedTuple):
    """Where samples came from: how the file was read, doubts about it, and how a model would name it, if it can."""

    account: str = ""
    notes: tuple[str, ...] = ()
    as_samples: str = ""


class Fitted:
    """A sample of times, with its statistics and fits.

    ``timestamps`` are given, sorted, if the times are the gaps between them. ``weights`` say how often each time
    occurred, as counts or shares. With ``is_binned``, the times only stand for the buckets of a histogram.
    """

    def __init__(
        self,
        name: str,
        times: Array,
        units: Units,
        timestamps: Array | None = None,
        origin: Origin | None = None,
        weights: Array | None = None,
        is_binned: bool = False,
    ) -> None:
        self.name, self.units, self.origin, self.is_gaps = (
            name,
            units,
            origin or Origin(),
            timestamps is not None,
        )
        counted = len(times) if weights is None else count_of(weights, is_binned)
        self.count, self.is_testable = counted or len(times), counted is not None and not is_binned
        self.mean = float(np.average(times, weights=weights))
        self.variance = float(np.average((times - self.mean) ** 2, weights=weights))
        self.variance *= counted / (counted - 1) if counted and counted > 1 else 1
        self.scv = self.variance / self.mean**2 if self.variance > 1e-14 * self.mean**2 else 0.0
        self.extremes = float(times.min()), float(times.max())
        self.times = np.sort(times) if weights is None else _expanded(times, weights, counted or _FOR_SHARES)
        self.tick = clock_tick(self.times) if self.scv and not is_binned else 0.0
        self.ks, self.chi_square = (
            significance.kolmogorov_smirnov(self.times),
            significance.chi_square(self.times),
        )
        self.fits: list[Fit] = []
        self.misfits: list[float] = []
        self.arrivals: dict[str, Test] = {}
        self.best, self.best_name, self.is_close = shapes.constant(self.mean), "constant", True
        if timestamps is not None and self.is_blurred:
            self.best = by_moments(self.mean, *gap_spread(timestamps))
            self.best_name = self.best.family
        elif self.scv:
            self._choose()
        if timestamps is not None and self.is_coarse:
            timestamps = jittered(timestamps, self.tick)
            times = np.diff(timestamps)
        self.is_steady = True
        if timestamps is not None and len(times) >= 20:
            self.arrivals = {
                "independence": significance.independence(times if self.scv else np.ones(len(times))),
                "dispersion": significance.dispersion(timestamps),
                "drift": significance.drift(timestamps),
            }
            peak, p_value = significance.varying_rate(timestamps)
            self.is_steady = p_value >= _SURE or peak < significance.TELLING_PEAK

    @property
    def is_coarse(self) -> bool:
        """Whether rounding alone moves the KS statistic by a good part of its critical value."""
        return self.tick / self.mean * math.sqrt(len(self.times)) > 0.35

    @property
    def is_blurred(self) -> bool:
        """Whether these are gaps between stamps so coarse that their shape is lost."""
        return self.is_gaps and self.is_coarse and self.tick > self.mean / 20

    @property
    def is_exponential(self) -> bool | None:
        """False if the test rejects exponential times, and None if rounding or buckets may be all that it sees."""
        if not self.is_testable or self.is_blurred:
            return None
        if self.ks.p_value >= LEVEL:
            return True
        rounding = -math.expm1(-self.tick / self.mean) + 1.1 / math.sqrt(len(self.times))
        return None if self.is_coarse and self.ks.statistic < rounding else False

    @property
    def failed(self) -> list[str]:
        """The tests of Poisson arrivals that fail, at a level shared among them.

        Through a clock that is somewhat coarse, only those fail that are beyond doubt. A blur fails none.
        """
        if self.is_coarse:
            sure = [
                name for name, test in self.arrivals.items() if test.p_value < _SURE and not self.is_blurred
            ]
            return ["exponential gaps", *sure] if self.is_exponential is False else sure
        tests = {"exponential gaps": self.ks, **self.arrivals}
        return [name for name, test in tests.items() if test.p_value < LEVEL / len(tests)]

    def _choose(self) -> None:
        """Rank the families, and take the likeliest that still fits once it has the samples' mean and spread."""
        # A density cannot be fitted to ties or to zeros.
        is_spread = self.is_coarse and self.tick < 2 * self.mean
        times = spread_over_ticks(self.times, self.tick) if is_spread else self.times
        times = np.where(times > 0, times, times[times > 0][0] / 2) if times.any() else times
        ranked = ranked_fits(times) if times[-1] > times[0] else []
        self.fits = [
            fit._replace(distribution=matched(fit.distribution, self.mean, self.scv)) for fit in ranked
        ]
        self.misfits = [misfit(fit.distribution, times) for fit in self.fits]
        keeping = [
            at for at, fit in enumerate(self.fits) if keeps_spread(fit.distribution, self.scv, len(times))
        ]
        close = [at for at in keeping if self.misfits[at] <= allowed_misfit(len(times))]
        self.best, self.is_close = shapes.two_moment(self.mean, min(self.scv, limits.SCV / 2)), bool(close)
        self.best_name = self.best.family
        # Rounding sways the likelihood towards a second parameter that does not bring the fit any closer.
        plain = [at for at in close if self.is_coarse and self.fits[at].name == "exponential"]
        close = plain if plain and self.misfits[plain[0]] <= self.misfits[close[0]] else close
        if keeping:
            fit = self.fits[close[0] if close else min(keeping, key=self.misfits.__getitem__)]
            self.best_name, self.best = fit.name, self._as_erlang(fit.distribution, times)

    def _as_erlang(self, best: Distribution, times: Array) -> Distribution:
        """A gamma that cannot be told from an Erlang is taken as that, which has exact methods."""
        if best.family != "gamma" or not 2 <= (stages := round(1 / best.scv)) <= 50:
            return best
        log_mean, erlang = float(np.log(times / times.mean()).mean()), shapes.gamma(best.mean, 1 / stages)
        loss = len(times) * (gamma_likelihood(1 / best.scv, log_mean) - gamma_likelihood(stages, log_mean))
        return erlang if loss < _CHANCE_LOSS and keeps_spread(erlang, self.scv, len(times)) else best

    @property
    def offers_samples(self) -> bool:
        return not self.is_close and bool(self.origin.as_samples)

    @property
    def snippet(self) -> str:
        text = self.origin.as_samples if self.offers_samples else distribution_text(self.best, self.units)
        return f"{{interarrival_time: {text}}}" if self.is_gaps else f"service_time: {text}"

    def percentiles(self) -> dict[str, float]:
        return {f"p{p:g}": float(np.percentile(self.times, p)) for p in PERCENTILES}

    def warnings(self) -> Iterator[str]:
        yield from self.origin.notes
        if self.is_testable and self.count < ENOUGH_SAMPLES:
            yield (
                f"{self.count} samples are too few to tell distributions apart; collect at least "
                f"{ENOUGH_SAMPLES}, and hundreds for the tail."
            )
        if self.is_coarse and self.is_exponential is not False and not self.failed:
            effect = (
                "The rate is sound and the spread allows for it, but one cannot tell whether the arrivals are Poisson"
                if self.is_gaps
                else "It spoils the tests, which would reject even exponential times"
            )
            yield (
                f"The clock's resolution, {self.units.show(self.tick, 'time')}, is coarse against the mean. "
                f"{effect}; measure with a finer clock."
            )
        if not self.is_steady:
            yield (
                "The rate changes over this time, so a model of the mean rate understates the waits at its peak. "
                "From a log of visits, qnet observe --every writes a model with a timeline."
            )
        if not self.is_close and not self.offers_samples:
            yield "No family fits closely. What is offered keeps the mean and the spread, but not the shape."

    def to_dict(self) -> dict[str, Any]:
        chi_square = self.chi_square and {
            **self.chi_square[0]._asdict(),
            "degrees_of_freedom": self.chi_square[1],
        }
        exponential = {
            "ks_statistic": self.ks.statistic,
            "p_value": self.ks.p_value,
            "rejected": self.is_exponential is False,
        }
        fits = [
            {
                "distribution": fit.name,
                "mean": fit.distribution.mean,
                "scv": fit.distribution.scv,
                "parameters": fit.parameters,
                "log_likelihood": fit.log_likelihood,
                "bic": fit.bic,
                "yaml": distribution_text(fit.distribution, self.units),
            }
            for fit in self.fits
        ]
        document: dict[str, Any] = {
            "format": 1,
            "time_unit": self.units.time,
            "count": self.count,
            "mean": self.mean,
            "variance": self.variance,
        }
        document |= {
            "scv": self.scv,
            "min": self.extremes[0],
            "max": self.extremes[1],
            **self.percentiles(),
        }
        document |= {
            "exponential": {
                **exponential,
                "chi_square": chi_square,
                "reliable": self.is_testable and not self.is_coarse and self.count >= ENOUGH_SAMPLES,
            }
        }
        document |= {
            "best": self.best_name,
            "kendall": "G" if self.offers_samples else self.best.letter,
            "yaml": self.snippet,
            "fits": fits,
        }
        if self.is_gaps:
            tests = {name: test._asdict() for name, test in self.arrivals.items()}
            document |= {
                "rate": 1 / self.mean,
                "poisson": {
                    **tests,
                    "rejected": bool(self.failed),
                    "failed": self.failed,
                    "reliable": not self.is_coarse,
                },
            }
        return {**document, "read": [self.origin.account], "warnings": list(self.warnings())}


def count_of(weights: Array, is_binned: bool) -> int | None:
    """How many samples these weights count, or None if they are shares."""
    total = float(weights.sum())
    return round(total) if total > 1.5 and (is_binned or (weights == weights.round()).all()) else None


def _expanded(times: Array, weights: Array, count: int) -> Array:
    """Each time as often as it occurred, in order. Of very many, those at evenly spaced ranks."""
    order, size = np.argsort(times), min(count, _MOST_EXPANDED)
    ranks = (np.arange(size) + 0.5) / size * weights.sum()
    return np.asarray(
        times[order][np.searchsorted(np.cumsum(weights[order]), ranks).clip(max=len(times) - 1)]
    )
