"""The statistics of the tests for Poisson arrivals, on samples small enough to count by hand."""

import math

import numpy as np
import pytest
from scipy import stats

from qnet.measurement import significance
from qnet.measurement.modelling import distribution_like
from tests.helpers import close


def arrivals(*counts):
    """So many evenly spaced in each unit of time, and one at each end of the period."""
    inner = [window + (index + 0.5) / count for window, count in enumerate(counts) for index in range(count)]
    return np.array([0, *inner, len(counts)])


@pytest.mark.parametrize("times", [[1, 1.1, 1.2, 1.3], [0.01, 0.02, 0.03, 9]])
def test_the_distance_from_an_exponential_counts_on_both_sides(times):
    wanted = stats.kstest(times, stats.expon(scale=np.mean(times)).cdf).statistic
    assert significance.kolmogorov_smirnov(np.array(times)).statistic == close(wanted)


def test_ljung_and_box_on_gaps_that_alternate():
    # Of ten gaps, the correlations are −0.9 at lag 1 and 0.8 at lag 2: Q = 120 (0.81/9 + 0.64/8).
    assert significance.independence(np.array([1.0, 50.0] * 5)) == close((-0.9, math.exp(-20.4 / 2)))


def test_dispersion_is_tested_on_both_sides():
    # Chi-square with two degrees of freedom has the tail exp(−x/2).
    assert significance.dispersion(arrivals(5, 10, 15)) == close((2.5, 2 * math.exp(-2.5)))
    assert significance.dispersion(arrivals(9, 10, 11)) == close((0.1, 2 * (1 - math.exp(-0.1))))


def test_even_gaps_leave_a_count_to_vary_by_about_one():
    assert significance.drift(arrivals(9, 10, 11)) == close((1.1, math.exp(-1)))


@pytest.mark.parametrize(("scv", "kept"), [(0, 0), (0.39, 0.39), (0.41, 1), (1.59, 1), (1.61, 1.61)])
def test_a_spread_that_chance_explains_is_taken_as_exponential(scv, kept):
    # A hundred samples may be off by 0.6. These have mean 1, and one in ten is long.
    step = math.sqrt(scv * 99 / 900)
    time = distribution_like(np.array([1 - step] * 90 + [1 + 9 * step] * 10), 7.0)
    assert (time.mean, time.scv) == close((7, kept))
