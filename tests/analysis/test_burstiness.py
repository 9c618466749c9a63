"""The approximations that carry burstiness from node to node, held to long simulations.

Each wait, with the half-width of its 95% interval, is pasted from
``qnet.simulate(model, visits=8_000_000, seed=1)``. The models are ones that the formulas do well on and in
which the fitted constants matter: the bounds guard those constants, and promise nothing of other models.
"""

import pytest

from tests.helpers import solved

# Nodes a and b as (servers, mean, scv), the work, the simulated wait at b and its half-width, the error allowed.
OPEN = {
    "bursts pass through a light node": ((1, 0.5, 0.25), (1, 0.7, 0.5), 4, "b", 3.0909, 0.0448, 0.15),
    "many servers blur bursts": ((8, 4, 1), (1, 0.7, 0.25), 4, "b", 2.6886, 0.0334, 0.18),
    "many servers blur an even stream": ((8, 4, 1), (1, 0.6, 0.25), 0.25, "b", 0.4169, 0.0014, 0.1),
    "many busy servers make bursts": ((8, 6.4, 8), (1, 0.8, 0.25), 1, "b", 5.7739, 0.122, 0.17),
    "jobs come straight back": ((1, 0.3, 4), (1, 0.7, 0.25), 1, "{a: 0.6, b: 0.4}", 1.7357, 0.0121, 0.12),
}
CLOSED = {
    "a saturated node makes bursts": ((1, 1, 4), (1, 0.6, 1), 30, 10, 2.4682, 0.0173, 0.13),
    "many users think for long": ((1, 1, 4), (1, 0.7, 0.5), 60, 65, 1.7103, 0.0072, 0.18),
}


def wait_at_b(a, b, work):
    node = "{servers: %s, service_time: {mean: %s, scv: %s}}"
    text = f"nodes:\n  a: {node % a}\n  b: {node % b}\n{work}"
    return solved(text, method="approximate").nodes["b"].waiting_time


@pytest.mark.parametrize("case", OPEN)
def test_an_open_network(case):
    a, b, scv, route, wait, half_width, error = OPEN[case]
    found = wait_at_b(a, b, f"arrivals: {{a: {{rate: 1, scv: {scv}}}}}\nrouting: {{a: {route}}}")
    assert found == pytest.approx(wait, abs=error * wait + half_width)


@pytest.mark.parametrize("case", CLOSED)
def test_a_closed_network(case):
    a, b, users, think_time, wait, half_width, error = CLOSED[case]
    found = wait_at_b(a, b, f"population: {users}\nthink_time: {think_time}\nrouting: {{a: b}}")
    assert found == pytest.approx(wait, abs=error * wait + half_width)
