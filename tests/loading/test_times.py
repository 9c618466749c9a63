"""Each way to state a time or a route, seen through a closed form."""

import math

import pytest

import qnet
from tests.helpers import close, errors, solved, station

# Each time with its first two moments, from the textbook.
MOMENTS = {
    "{min: 1, max: 3}": (2, 13 / 3),
    "{mean: 2, cv: 0.5}": (2, 5),
    "{mean: 2, stddev: 3}": (2, 13),
    "{distribution: gamma, mean: 2, shape: 2.5}": (2, 4 + 4 / 2.5),
    "{distribution: erlang, mean: 2, shape: 4}": (2, 5),
    # From 1.5 up, with E[X^n] = 4 × 1.5^n / (4 − n).
    "{distribution: pareto, mean: 2, shape: 4}": (2, 4.5),
    # Rayleigh's distribution.
    "{distribution: weibull, mean: 2, shape: 2}": (2, 16 / math.pi),
    "{branches: [{probability: 0.75, mean: 1}, {probability: 0.25, mean: 5}]}": (2, 14),
}


@pytest.mark.parametrize("time", MOMENTS)
def test_a_time_has_its_moments(time):
    mean, square = MOMENTS[time]
    node = station(f"service_time: {time}", 0.25).nodes["q"]
    # Pollaczek and Khinchine.
    assert (node.utilization, node.waiting_time) == close((mean / 4, square / 8 / (1 - mean / 4)))


@pytest.mark.parametrize("setting", [{"q.service_time": 0.5}, {"q.service_rate": 2}])
def test_a_new_mean_or_rate_keeps_the_shape(setting):
    # Uniform from 1/4 to 3/4, whose second moment is 13/48.
    model = qnet.loads("nodes: {q: {service_time: {min: 1, max: 3}}}\narrivals: 1", set=setting)
    assert qnet.solve(model).nodes["q"].waiting_time == close(13 / 48)


def test_a_new_arrival_rate_keeps_the_shape():
    # D/M/1 at a load of 1/(2 ln 2), where σ = exp(−(1 − σ)/ρ) is 1/2, so that a job stays for 1/(1 − σ).
    text = (
        "nodes: {q: {service_time: 1}}\narrivals: {q: {interarrival_time: {distribution: constant, mean: 9}}}"
    )
    model = qnet.loads(text, set={"arrivals.q": 1 / math.log(4)})
    assert qnet.solve(model).system.response_time == close(2, 1e-6)


def test_a_node_listed_twice_gets_two_shares():
    nodes = "nodes: {a: {service_time: 0.1}, b: {service_time: 0.1}, c: {service_time: 0.1}}"
    result = solved(f"{nodes}\narrivals: {{a: 1}}\nrouting: {{a: [b, c, b]}}")
    assert (result.nodes["b"].visits, result.nodes["c"].visits) == close((2 / 3, 1 / 3))


def test_a_spread_given_twice_is_refused():
    (error,) = errors("nodes: {q: {service_time: {mean: 2, scv: 4, stddev: 3}}}\narrivals: 0.1")
    assert "each give the spread; keep one" in error
