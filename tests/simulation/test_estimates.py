"""Simulated figures and their intervals, against closed forms."""

import math
from statistics import fmean

import pytest

import qnet


def simulated(text, **options):
    return qnet.simulate(qnet.loads(text), workers=1, **options)


def test_an_interval_is_as_wide_as_theory_says():
    # The mean of n independent exponential times has a standard error of 1/√n of itself. Student's t for 8 to 32
    # replications, and the warm-up, make the half-width a little more than two of those.
    text = "nodes: {q: {kendall: M/M/inf, service_time: 1}}\narrivals: 1"
    widths = [simulated(text, visits=40_000, seed=seed).system.ci["response_time"] for seed in range(12)]
    assert 1.8 < fmean(widths) * math.sqrt(40_000) < 2.9


def test_figures_per_job_count_every_visit():
    # A job makes 4 visits to an M/M/1 queue at a load of 0.4, each of which takes 0.05/0.6.
    text = "nodes: {q: {service_time: 0.05}}\narrivals: {q: 2}\nrouting: {q: {q: 0.75}}"
    node = simulated(text, visits=400_000).nodes["q"]
    wanted = {"visits": 4, "demand": 0.2, "traffic": 0.4, "arrival_rate": 8, "residence_time": 1 / 3}
    assert {key: getattr(node, key) for key in wanted} == pytest.approx(wanted, rel=0.04)


def test_even_streams_do_not_start_in_step():
    # In step, one of every two jobs would wait. Out of step by a uniform phase, one in a thousand does.
    stream = "{interarrival_time: {distribution: constant, mean: 1}}"
    text = f"nodes: {{q: {{service_time: {{distribution: constant, mean: 0.001}}}}}}\narrivals: {{q: [{stream}, {stream}]}}"
    assert simulated(text, visits=10_000).nodes["q"].wait_probability < 0.2
