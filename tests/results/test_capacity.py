"""What a result says of the capacity that is left, or that is lacking."""

import math

import qnet
from tests.helpers import close


def test_a_simulated_limit_is_as_uncertain_as_the_two_figures_that_it_divides():
    run = qnet.simulate("nodes: {q: {service_rate: 100}}\narrivals: 50", visits=20_000)
    system, node = run.system, run.nodes["q"]
    share = math.hypot(system.ci["throughput"] / system.throughput, node.ci["utilization"] / node.utilization)
    assert system.ci["max_throughput"] == close(share * system.throughput / node.utilization)
    assert abs(system.max_throughput - 100) < system.ci["max_throughput"]


def test_a_list_of_rates_must_end_above_the_arrivals(cli, write):
    ran = cli("solve", write("nodes: {q: {service_rates: [1, 2]}}\narrivals: 3"))
    assert "rate above 3," in " ".join((ran.out + ran.err).split())


def test_servers_that_can_never_be_used_are_no_spare_capacity():
    # b keeps 1.2 of its two usable servers busy, by Erlang B, and a half of its one.
    nodes = "a: {service_time: 1, capacity: 1}, b: {service_time: 1, servers: 4, balking: [1, 1, 0]}"
    result = qnet.solve(f"nodes: {{{nodes}}}\narrivals: {{a: 1, b: 2}}")
    assert (result.nodes["b"].utilization, result.system.bottleneck) == (close(0.3), "b")
