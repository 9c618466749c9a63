"""Figures that a theorem seems to give, and does not."""

import math

import pytest
from scipy.special import i0, i1
from scipy.stats import gamma

import qnet

CONSTANT = {"mean": 1, "scv": 0}


def test_users_who_never_leave_a_last_come_node_have_no_product_form():
    # The product form would give the open class a tenth of the server, and 9 times as many jobs as it has alone.
    classes = {"open": {"arrivals": 0.1}, "users": {"population": 8}}
    result = qnet.solve(
        {"nodes": {"a": {"service_time": 1, "discipline": "LCFS"}}, "classes": classes}, method="approximate"
    )
    assert result.classes["open"].nodes["a"].accuracy == "approximate"


def test_a_user_who_never_leaves_a_preemptive_stack_hides_no_other_job_for_good():
    # Whoever comes goes on top, so the open class has M/M/1 to itself. The product form would double its time.
    classes = {"open": {"arrivals": 0.2}, "users": {"population": 1}}
    result = qnet.solve({"nodes": {"a": {"service_time": 1, "discipline": "LCFS-PR"}}, "classes": classes})
    system = result.classes["open"].system
    assert system.accuracy != "exact"
    assert system.response_time == pytest.approx(1 / 0.8, rel=0.03)


def test_users_between_two_preemptive_stacks_keep_their_order():
    # Neither passes the other. Two, one and no users are at a with chances 4 : 2 : 1,
    # so the two go round at 4/7 and 2/7, not both at 3/7.
    nodes = {name: {"discipline": "LCFS-PR", "service_time": time} for name, time in (("a", 1), ("b", 0.5))}
    user = {"population": 1, "start": "a"}
    result = qnet.solve({"nodes": nodes, "routing": {"a": "b"}, "classes": {"x": user, "y": user}})
    assert result.system.accuracy != "exact"
    rates = sorted(one.system.throughput for one in result.classes.values())
    assert rates == pytest.approx([2 / 7, 4 / 7], rel=0.03)


def test_the_numbers_present_of_users_in_step_have_no_formula():
    # Whether two users overlap at the node depends on their first offset, for ever.
    model = {"nodes": {"a": {"type": "delay", "service_time": CONSTANT}}, "think_time": CONSTANT}
    node = qnet.solve(model | {"population": 2}).nodes["a"]
    assert (node.jobs, node.empty_probability) == (pytest.approx(1), None)
    assert qnet.solve(model | {"population": 1}).nodes["a"].empty_probability == pytest.approx(0.5)


def test_one_arrival_in_each_slot_bounds_the_throughput():
    model = {"nodes": {"a": {"kendall": "Geo/Geo/2", "service_rate": 0.9}}, "arrivals": 0.4}
    assert qnet.simulate(model, visits=5000).system.max_throughput == pytest.approx(1, abs=0.02)


def test_a_percentile_that_the_lattice_blurs_has_a_range():
    # At a load of 1e-6 nobody waits for another batch, so half the jobs take one service and half take two.
    stream = {"rate": 5e-7, "batch": 2}
    model = {"nodes": {"a": {"service_time": {"mean": 1, "scv": 50}}}, "arrivals": {"a": stream}}
    found = qnet.solve(model, metrics=["a.response_time_p10", "a.response_time_p99"]).to_dict()
    assert list(found["metric_accuracy"].values()) == ["approximate", "exact"]
    time, width = found["metrics"]["a.response_time_p10"], found["metric_ci"]["a.response_time_p10"]

    def below(t):
        return math.fsum(gamma.cdf(t, count / 50, scale=50) for count in (1, 2)) / 2

    assert below(time - width) <= 0.1 <= below(time + width)


def test_users_who_lie_buried_leave_no_formula_for_the_percentiles_of_the_others():
    model = {
        "nodes": {"a": {"service_time": 1, "discipline": "LCFS"}},
        "routing": {"a": {"a": 0.1}},
        "population": 4,
    }
    system = qnet.solve(model).system
    assert (system.throughput, system.response_time_p95) == (pytest.approx(0.9), None)


def test_an_infinite_variance_with_servers_to_spare_is_simulated():
    # At a tenth of their capacity, 20 servers hardly ever keep a job waiting.
    pareto = {"distribution": "pareto", "mean": 1, "shape": 1.8}
    node = qnet.solve({"nodes": {"a": {"servers": 20, "service_time": pareto}}, "arrivals": 2}).nodes["a"]
    assert (node.accuracy, node.waiting_time) == ("simulated", pytest.approx(0, abs=1e-4))


def test_a_delay_that_discourages_has_no_greatest_throughput_and_passes_on_sound_flows():
    # Of a Poisson stream of 1, it keeps n present with a chance proportional to 1 / n!², and so passes I₁(2) / I₀(2).
    nodes = {"a": {"type": "delay", "service_time": 1, "balking": "discouraged"}}
    alone = qnet.solve({"nodes": nodes, "arrivals": 1}).system
    assert (alone.throughput, alone.max_throughput) == (pytest.approx(i1(2) / i0(2)), None)
    classes = {name: {"arrivals": {"a": 0.5}} for name in "xy"}
    model = {"nodes": nodes | {"b": {"service_time": 0.5}}, "routing": {"a": "b"}, "classes": classes}
    after = qnet.solve(model, method="approximate").nodes["b"]
    assert after.utilization == pytest.approx(0.5 * alone.throughput) and 0 < after.waiting_time < 0.3


def test_the_chance_of_preemption_has_no_formula_where_those_beneath_a_job_give_up():
    # With patience alone, a job is preempted if an arrival beats its service: 0.5 / (0.5 + 1).
    node = {"discipline": "LCFS-PR", "service_time": 1, "patience": 2}
    plain, limited = (
        qnet.solve({"nodes": {"a": node | more}, "arrivals": 0.5}).nodes["a"]
        for more in ({}, {"population": 2})
    )
    assert (plain.wait_probability, limited.wait_probability) == (pytest.approx(1 / 3), None)
