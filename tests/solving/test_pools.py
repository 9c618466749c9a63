"""Pools that cannot keep up, and retry storms. Loads are worked out by hand."""

import pytest

import qnet
from tests.helpers import close

RETRYING = "client: {{type: delay, calls: [{{node: api, timeout: {}, retries: 3{}}}]}}"


def run(nodes, work):
    return qnet.simulate(qnet.loads(f"nodes: {{{nodes}}}\n{work}"), visits=200_000)


def told(result):
    return " ".join(result.to_dict()["warnings"])


@pytest.mark.parametrize(("threads", "load"), [(4, 2.5), (10, 1.0)])
def test_a_pool_needs_more_threads_than_its_calls_hold(threads, load):
    result = run(
        f"web: {{servers: {threads}, calls: [gw]}}, gw: {{type: delay, service_time: 1}}", "arrivals: 10"
    )
    assert (result.stable, result.system.bottleneck, result.nodes["web"].utilization) == (
        False,
        "web",
        close(load),
    )
    assert (result.system.max_throughput, "11 threads at web" in told(result)) == (close(threads, 0.04), True)


def test_a_pool_that_is_too_small_only_for_the_waits_at_its_callees_is_found_by_running():
    # Two threads and two stations of mean 1 are a closed network with a throughput of 2/3.
    result = run(
        "web: {servers: 2, calls: [a, b]}, a: {service_time: 1}, b: {service_time: 1}", "arrivals: 0.78"
    )
    assert (result.stable, result.nodes["web"].utilization) == (False, close(0.78 * 3 / 2, 0.03))
    assert (result.system.max_throughput, "4 threads at web" in told(result)) == (close(2 / 3, 0.03), True)


@pytest.mark.parametrize(("rate", "is_stable"), [(7, True), (10, False)])
def test_a_callee_that_fills_a_pool_is_the_bottleneck(rate, is_stable):
    result = run(
        "web: {servers: 12, service_time: 0.01, calls: [db]}, db: {service_time: 0.125}", f"arrivals: {rate}"
    )
    assert (result.stable, result.system.bottleneck, result.system.max_throughput) == (
        is_stable,
        "db",
        close(8, 0.03),
    )
    assert ("more threads there would not help" in told(result)) != is_stable


def test_a_queue_that_a_pool_bounds_is_not_overloaded():
    result = run("web: {servers: 300, capacity: 300, calls: [db]}, db: {service_time: 1}", "arrivals: 2")
    assert (result.stable, result.system.loss_probability, result.system.bottleneck) == (
        True,
        close(0.5, 0.03),
        "db",
    )


def test_users_can_overload_what_they_do_not_wait_for():
    result = run(
        "web: {type: delay, calls: [{node: log, async: true}]}, log: {service_time: 1}",
        "population: 5\nthink_time: 2",
    )
    assert (result.stable, result.nodes["log"].utilization, "3 servers" in told(result)) == (
        False,
        close(2.5, 0.1),
        True,
    )


@pytest.mark.parametrize(
    ("call", "node", "rate", "is_metastable"),
    [
        ("", "", 1.5, True),
        ("", "", 0.9, False),
        (", cancel: true", "", 1.5, False),
        ("", ", capacity: 9", 1.5, False),
    ],
)
def test_retries_that_can_overload_an_unbounded_queue_are_metastable(call, node, rate, is_metastable):
    result = run(
        f"{RETRYING.format(15, call)}, api: {{servers: 4, service_time: 1{node}}}", f"arrivals: {rate}"
    )
    assert (result.stable, result.metastable, "cancel: true" in told(result)) == (
        True,
        is_metastable,
        is_metastable,
    )
    assert (result.nodes["api"].storm_utilization, result.nodes["api"].utilization) == (
        close(rate),
        close(rate / 4, 0.03),
    )
    assert not is_metastable or ("at most 1 retry" in told(result) and "7 servers" in told(result))


@pytest.mark.parametrize(
    "api",
    [
        "api: {servers: 4, service_time: 1}",
        "api: {servers: 4, calls: [gw]}, gw: {type: delay, service_time: 1}",
    ],
)
def test_a_storm_that_tips_the_run_is_unstable(api):
    result = run(f"{RETRYING.format(2, '')}, {api}", "arrivals: 3.7")
    assert (result.stable, result.metastable, "tips into a retry storm" in told(result)) == (
        False,
        True,
        True,
    )
    assert ("below 27% of today's" in told(result), 0.9 < result.system.max_throughput < 3) == (True, True)


def test_a_pool_that_only_its_calls_expose_to_a_storm_gets_a_warning():
    nodes = (
        f"{RETRYING.format(15, '')}, api: {{servers: 4, calls: [gw]}}, gw: {{type: delay, service_time: 1}}"
    )
    assert ["can tip api" in told(run(nodes, f"arrivals: {rate}")) for rate in (0.9, 1.1)] == [False, True]


@pytest.mark.parametrize(("rate", "is_stable"), [(0.7, True), (0.95, False)])
def test_the_priorities_of_operations_can_starve_a_line_below_full_load(rate, is_stable):
    # Lu and Kumar's line. The two favoured steps never work at once, so together they need 1.2 * rate below 1.
    step = "{{service_time: {}, priority: {}}}".format
    nodes = (
        f"a: {{discipline: PRIO-PR, operations: {{first: {step(0.1, 2)}, last: {step(0.6, 1)}}}}}, "
        f"b: {{discipline: PRIO-PR, operations: {{second: {step(0.6, 1)}, third: {step(0.1, 2)}}}}}"
    )
    work = (
        f"arrivals: {{a.first: {rate}}}\nrouting: {{a.first: b.second, b.second: b.third, b.third: a.last}}"
    )
    assert qnet.solve(qnet.loads(f"nodes: {{{nodes}}}\n{work}")).stable == is_stable


def test_runs_that_half_tip_do_not_put_the_limit_below_a_load_that_is_borne():
    call = "{node: api, timeout: 6, retries: 1, backoff: 3}"
    result = run(
        f"client: {{type: delay, calls: [{call}]}}, api: {{service_time: {{mean: 0.46, scv: 4}}}}",
        "arrivals: 0.9",
    )
    assert result.system.throughput < result.system.max_throughput < 1 / 0.46


@pytest.mark.parametrize(
    ("times", "remedy"), [("all", "at least 2 servers in each"), (4, "at least 7 replicas")]
)
def test_more_replicas_do_not_help_where_each_gets_every_call(times, remedy):
    nodes = f"front: {{type: delay, calls: [{{parallel: [{{node: shard, times: {times}}}]}}]}}, shard: {{replicas: 4, service_time: 1}}"
    assert remedy in told(run(nodes, "arrivals: 1.5"))


def test_an_overload_that_needs_no_retries_is_sized_without_them():
    result = run(f"{RETRYING.format(15, '')}, api: {{servers: 2, service_time: 1}}", "arrivals: 3.1")
    assert "Even without retries, api is overloaded at 155%" in told(result)
    assert ("at least 4 servers" in told(result), "give it 13 servers" in told(result)) == (True, True)


def test_a_small_pool_and_a_metastable_node_beside_it_are_both_told():
    pool = "web: {servers: 4, calls: [gw]}, gw: {type: delay, service_time: 1}"
    result = run(
        f"{RETRYING.format(50, '')}, api: {{service_time: 1}}, {pool}", "arrivals: {client: 0.4, web: 5.5}"
    )
    assert ("6 threads at web" in told(result), "api is metastable" in told(result)) == (True, True)


def test_users_are_not_held_up_by_an_overload_that_they_do_not_wait_for():
    result = run(
        "web: {type: delay, service_time: 1, calls: [{node: log, async: true}]}, log: {service_time: 1}",
        "population: 9\nthink_time: 2",
    )
    assert (result.nodes["web"].throughput, result.system.max_throughput) == (close(3, 0.03), close(1, 0.03))
    assert abs(result.nodes["log"].utilization - 3) < 2 * result.nodes["log"].ci["utilization"] < 0.3
    assert abs(result.system.max_throughput - 1) < 2 * result.system.ci["max_throughput"] < 0.1


def test_first_attempts_that_overload_a_callee_are_not_blamed_on_a_pool_beside_them():
    pool = "web: {service_time: 1, calls: [api]}"
    result = run(
        f"{RETRYING.format(15, '')}, api: {{service_time: 1}}, {pool}", "arrivals: {client: 1.5, web: 0.5}"
    )
    assert (result.system.bottleneck, result.nodes["api"].utilization) == ("api", close(2))
    # Its own work and its calls hold 0.5 x 2 threads, however many servers api gets.
    assert "also needs at least 2 threads at web" in told(result)
