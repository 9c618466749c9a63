"""``qnet fit``: what measured times say about the distribution behind them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement import significance
from qnet.measurement.families import Fit, gamma_likelihood, ranked_fits
from qnet.measurement.significance import LEVEL, Test
from qnet.measurement.yaml_text import distribution_text
from qnet.model import distribution as shapes
from qnet.model.distribution import Distribution
from qnet.model.errors import refusal
from qnet.model.figures import PERCENTILES
from qnet.model.units import Units
from qnet.tables.cells import Spelling
from qnet.tables.reading import read_table
from qnet.tables.samples import DURATION_NAMES, TIMESTAMP_NAMES, filled, read_samples, sample_column
from qnet.tables.timestamps import read_timestamps

LEAST_SAMPLES = 3
ENOUGH_SAMPLES = 50


class Fitted:
    """A sample of times, with its statistics and fits.

    ``timestamps`` are given, sorted, if the times are the gaps between them.
    """

    def __init__(
        self,
        name: str,
        times: Array,
        units: Units,
        timestamps: Array | None = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        self.name, self.units, self.notes, self.is_gaps = name, units, notes, timestamps is not None
        self.times = np.sort(times)
        self.mean, self.variance = float(self.times.mean()), float(self.times.var(ddof=1))
        self.scv = self.variance / self.mean**2 if self.variance > 1e-14 * self.mean**2 else 0.0
        self.tick = _tick(self.times) if self.scv else 0.0
        self.ks, self.chi_square = (
            significance.kolmogorov_smirnov(self.times),
            significance.chi_square(self.times),
        )
        self.fits: list[Fit] = ranked_fits(self._smoothed()) if self.scv else []
        self.best = self._best()
        self.arrivals: dict[str, Test] = {}
        if timestamps is not None and len(times) >= 20:
            self.arrivals = {
                "independence": significance.independence(times if self.scv else np.ones(len(times))),
                "dispersion": significance.dispersion(timestamps),
                "drift": significance.drift(timestamps),
            }

    @property
    def is_coarse(self) -> bool:
        """Whether rounding alone moves the KS statistic by a good part of its critical value."""
        return self.tick / self.mean * math.sqrt(len(self.times)) > 0.35

    @property
    def failed(self) -> list[str]:
        """The tests of Poisson arrivals that fail, at a level shared among them."""
        tests = {"exponential gaps": self.ks, **self.arrivals}
        return [name for name, test in tests.items() if test.p_value < LEVEL / len(tests)]

    def _smoothed(self) -> Array:
        """Equal readings spread over their tick, since a density cannot be fitted to ties or to zeros."""
        times = self.times
        if self.is_coarse:
            _, classes, sizes = np.unique(
                np.round(times / self.tick), return_inverse=True, return_counts=True
            )
            within = (np.arange(len(times)) - (np.cumsum(sizes) - sizes)[classes] + 0.5) / sizes[classes]
            if self.tick < 2 * self.mean:
                times = np.sort(
                    np.where(times > 0, times + self.tick * (within - 0.5), self.tick * within / 2)
                )
        return np.where(times > 0, times, times[times > 0][0] / 2)

    def _best(self) -> Distribution:
        """A gamma that cannot be told from an Erlang is taken as that, which has exact methods."""
        if not self.fits:
            return shapes.constant(self.mean)
        best = self.fits[0].distribution
        if best.family in ("exponential", "gamma"):
            best = best.with_mean(self.mean)
        if best.family == "gamma" and 2 <= (stages := round(1 / best.scv)) <= 50:
            log_mean = float(np.log(self._smoothed() / self._smoothed().mean()).mean())
            loss = len(self.times) * (
                gamma_likelihood(1 / best.scv, log_mean) - gamma_likelihood(stages, log_mean)
            )
            return shapes.gamma(best.mean, 1 / stages) if loss < 1.92 else best
        return best

    @property
    def best_name(self) -> str:
        return self.fits[0].name if self.fits else "constant"

    @property
    def snippet(self) -> str:
        text = distribution_text(self.best, self.units)
        return f"{{interarrival_time: {text}}}" if self.is_gaps else f"service_time: {text}"

    def percentiles(self) -> dict[str, float]:
        return {f"p{p:g}": float(np.percentile(self.times, p)) for p in PERCENTILES}

    def warnings(self) -> Iterator[str]:
        yield from self.notes
        if len(self.times) < ENOUGH_SAMPLES:
            yield (
                f"{len(self.times)} samples are too few to tell distributions apart; collect at least "
                f"{ENOUGH_SAMPLES}, and hundreds for the tail."
            )
        if self.is_coarse:
            yield (
                f"The clock's resolution, {self.units.show(self.tick, 'time')}, is coarse "
                "against the mean. It spoils the tests, "
                "which would reject even exponential times; measure with a finer clock."
            )
        if self.best.scv == math.inf:
            yield "The best fit has an infinite variance: the sample's own will keep growing with more samples."
        elif self.scv and not 0.7 < (1 + self.best.scv) / (1 + self.scv) < 1.4:
            yield (
                "The best fit's spread is far from the samples', and waits follow the spread; use "
                "the samples themselves, with samples: FILE."
            )

    def to_dict(self) -> dict[str, Any]:
        chi_square = self.chi_square and {
            **self.chi_square[0]._asdict(),
            "degrees_of_freedom": self.chi_square[1],
        }
        exponential = {
            "ks_statistic": self.ks.statistic,
            "p_value": self.ks.p_value,
            "rejected": self.ks.p_value < LEVEL,
        }
        fits = [
            {
                "distribution": fit.name,
                "mean": fit.distribution.mean,
                "scv": fit.distribution.scv if fit.distribution.scv < math.inf else None,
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
            "count": len(self.times),
            "mean": self.mean,
            "variance": self.variance,
        }
        document |= {
            "scv": self.scv,
            "min": float(self.times[0]),
            "max": float(self.times[-1]),
            **self.percentiles(),
        }
        document |= {
            "exponential": {
                **exponential,
                "chi_square": chi_square,
                "reliable": not self.is_coarse and len(self.times) >= ENOUGH_SAMPLES,
            }
        }
        document |= {"best": self.best_name, "kendall": self.best.letter, "yaml": self.snippet, "fits": fits}
        if self.is_gaps:
            tests = {name: test._asdict() for name, test in self.arrivals.items()}
            document |= {
                "rate": 1 / self.mean,
                "poisson": {**tests, "rejected": bool(self.failed), "failed": self.failed},
            }
        return {**document, "warnings": list(self.warnings())}


def _tick(ordered: Array) -> float:
    """The step of the clock, if many readings coincide and the rest are whole steps apart."""
    steps = np.diff(ordered)
    apart = steps[steps > 1e-4 * ordered.mean()]
    if len(apart) > 0.9 * len(steps) or not len(apart):
        return 0.0
    tick = float(np.median(apart[apart < 1.5 * apart.min()]))
    multiples = np.quantile(ordered, np.linspace(0.05, 0.8, 16), method="nearest") / tick
    return float(f"{tick:.3g}") if np.abs(multiples - np.round(multiples)).max() < 0.1 else 0.0


def fit_file(path: str, column: str | None, spelling: Spelling, is_timestamps: bool, skips: bool) -> Fitted:
    table = read_table(path, [column] if column else TIMESTAMP_NAMES if is_timestamps else DURATION_NAMES)
    index, timestamps = sample_column(table, column, is_timestamps), None
    if is_timestamps:
        (times,) = read_timestamps(table, [index], spelling)
        filled(table, index, times)
        timestamps = np.sort(times.values[~np.isnan(times.values)])
    else:
        times = read_samples(table, index, spelling)
    table.finish(skips, "--skip-bad-rows")
    values = times.values if timestamps is None else np.diff(timestamps)
    if len(values) < LEAST_SAMPLES:
        raise refusal(
            table.source,
            f"too few samples to fit, {len(values)}; give at least {LEAST_SAMPLES}, and better {ENOUGH_SAMPLES}",
        )
    if not 1e-30 < values.mean() < 1e30:
        raise refusal(
            table.source,
            "these times are all zero, or beyond any unit; check the column and the clock's resolution",
        )
    if timestamps is None and np.median(values) > 1e9 and values.std() < 0.01 * values.mean():
        table.notes.append("These look like timestamps; add --timestamps to fit the gaps between them.")
    return Fitted(table.source, values, Units(times.unit and "s"), timestamps, tuple(table.notes))
