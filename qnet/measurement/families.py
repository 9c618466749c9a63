"""Maximum-likelihood fits of the distributions that a model can name, each with its location at 0."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.roots import find_root
from qnet.model import distribution as shapes
from qnet.model import limits
from qnet.model.distribution import Distribution

_MOST_ITERATED = 20_000


class Fit(NamedTuple):
    """One family's maximum-likelihood fit, with its number of parameters and Bayesian information criterion."""

    name: str
    distribution: Distribution
    parameters: int
    log_likelihood: float
    bic: float


def ranked_fits(times: Array) -> list[Fit]:
    """Best first by the Bayesian information criterion. ``times`` are positive, sorted and not all equal."""
    mean, count = float(times.mean()), len(times)
    fits = []
    for name, found, parameters, likelihood in _fits(times / mean):
        if math.isfinite(likelihood) and (found.scv <= limits.SCV or name == "pareto"):
            likelihood -= count * math.log(mean)
            bic = parameters * math.log(count) - 2 * likelihood
            fits.append(Fit(name, found.with_mean(found.mean * mean), parameters, likelihood, bic))
    return sorted(fits, key=lambda fit: fit.bic)


def _fits(x: Array) -> Iterator[tuple[str, Distribution, int, float]]:
    """For times of mean 1."""
    count, logs = len(x), np.log(x)
    log_mean, log_variance = float(logs.mean()), float(logs.var())
    yield "exponential", shapes.exponential(1.0), 1, -float(count)
    shape = gamma_shape(log_mean)
    yield "gamma", Distribution("gamma", 1.0, 1 / shape), 2, count * gamma_likelihood(shape, log_mean)
    if 0 < log_variance < 13:
        lognormal = Distribution("lognormal", math.exp(log_mean + log_variance / 2), math.expm1(log_variance))
        yield "lognormal", lognormal, 2, -count * (log_mean + (1 + math.log(2 * math.pi * log_variance)) / 2)
    yield "weibull", *_weibull(logs)
    index = 1 / max(log_mean - float(logs[0]), 1e-12)
    if index > 1.001:
        scv = 1 / (index * (index - 2)) if index > 2 else math.inf
        pareto = Distribution("pareto", float(x[0]) * index / (index - 1), scv, (index,))
        yield "pareto", pareto, 2, count * (math.log(index) - 1 - log_mean)
    middle, width = float(x[0] + x[-1]) / 2, float(x[-1] - x[0])
    yield "uniform", Distribution("uniform", middle, (width / middle) ** 2 / 12), 2, -count * math.log(width)
    if x.var() > 1:
        yield "hyperexponential", *_two_branches(x)


def gamma_shape(log_mean: float) -> float:
    from scipy.special import digamma

    if -log_mean < 1e-7:
        return 0.5 / max(-log_mean, 1e-15)
    return math.exp(find_root(lambda y: y - float(digamma(math.exp(y))) + log_mean, -14.0, 17.0, 1e-10))


def gamma_likelihood(shape: float, log_mean: float) -> float:
    """For each sample; by Stirling's series where the terms would cancel."""
    constant = (
        shape * (math.log(shape) - 1) - math.lgamma(shape)
        if shape < 1e5
        else math.log(shape / 2 / math.pi) / 2
    )
    return constant + (shape - 1) * log_mean


def _weibull(logs: Array) -> tuple[Distribution, int, float]:
    below = logs - logs[-1]

    def slope(log_shape: float) -> float:
        weights = np.exp(math.exp(log_shape) * below)
        return float(weights @ below / weights.sum() - below.mean()) - math.exp(-log_shape)

    shape = math.exp(find_root(slope, math.log(0.101), 9.0, 1e-8))
    log_size = float(logs[-1]) + math.log(float(np.exp(shape * below).mean())) / shape
    first, second = math.lgamma(1 + 1 / shape), math.lgamma(1 + 2 / shape)
    likelihood = len(logs) * (math.log(shape) - shape * log_size + (shape - 1) * float(logs.mean()) - 1)
    return Distribution("weibull", math.exp(log_size + first), math.expm1(second - 2 * first)), 2, likelihood


def _two_branches(x: Array) -> tuple[Distribution, int, float]:
    """By expectation-maximization, from balanced means, on the means of groups of neighbouring samples."""
    starts = np.unique((len(x) * (1 - np.linspace(1, 0, _MOST_ITERATED // 10 + 1)[:-1] ** 2)).astype(int))
    sizes = np.diff(starts, append=len(x))
    points = np.add.reduceat(x, starts) / sizes
    start = shapes.balanced_hyperexponential(1.0, max(float(x.var()), 1.1))
    shares, means = np.array(start.weights), np.array(start.points)

    def densities(at: Array) -> Array:
        return np.asarray(np.log(shares / means)[:, None] - at / means[:, None])

    for _ in range(1000):
        logs = densities(points)
        parts = np.exp(logs - np.logaddexp(*logs)) * sizes + 1e-300
        before, shares, means = means, parts.sum(axis=1) / len(x), parts @ points / parts.sum(axis=1)
        if np.abs(means / before - 1).max() < 1e-7:
            break
    return (
        shapes.hyperexponential(shares.tolist(), means.tolist()),
        3,
        float(np.logaddexp(*densities(x)).sum()),
    )
