"""Figures of networks, against closed forms and long simulations."""

import math

from tests.helpers import close, solved

# A job makes 5 visits to a queue at a load of 0.8.
RETURNING = "nodes: {q: {service_time: 0.16}}\narrivals: {q: 1}\nrouting: {q: {q: 0.8}}"


def test_figures_per_job_count_every_visit():
    node = solved(RETURNING).nodes["q"]
    assert (node.visits, node.demand, node.traffic, node.residence_time) == close((5, 0.8, 0.8, 4))


def test_a_job_that_comes_back_finds_the_same_queue():
    # From qnet.simulate(model, visits=20_000_000, seed=1): 28.02 ± 0.44.
    # Independent visits would make the time exponential, with 4 ln 100 = 18.4 here.
    assert solved(RETURNING, method="approximate").system.response_time_p99 == close(28.02, 0.1)


def test_a_random_half_of_an_even_stream_is_half_as_even():
    # The gaps at q are geometric, with the transform z/(2 − z) for z = exp(−s), so q is exactly G/M/1.
    root = 0.5
    for _ in range(500):
        z = math.exp(-(1 - root) / 1.6)
        root = z / (2 - z)
    text = """\
nodes: {q: {service_time: 1.6, visits: 0.5}}
arrivals: {interarrival_time: {distribution: constant, mean: 1}}
"""
    assert solved(text, method="approximate").nodes["q"].waiting_time == close(1.6 * root / (1 - root), 0.1)
