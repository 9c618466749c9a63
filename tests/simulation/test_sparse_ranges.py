"""Ranges and verdicts where a run sees little variety: constant times, few visits, or requests that all fail."""

import math
from itertools import product

import pytest

import qnet
from qnet.simulation.plan import Plan
from qnet.simulation.replication import Replication
from qnet.solving.operational_laws import with_operational_laws
from qnet.solving.solve import Solver
from tests.simulation.tracing import every, fixed


def run(model, visits=40_000, seed=1):
    return Solver().run(qnet.loads(model), (), Plan(seed=seed, visits=visits))


def covers(block, key, truth):
    return abs(getattr(block, key) - truth) <= block.ci[key] + 1e-9


def test_residence_time_at_a_constant_delay_behind_a_queue():
    nodes = {"a": {"service_time": 0.8}, "b": {"type": "delay", "service_time": 1}}
    result = run({"nodes": nodes, "arrivals": {"a": 1}, "routing": {"a": "b"}})
    assert covers(result.nodes["b"], "residence_time", 1)


def test_percentiles_of_replications_that_each_keep_their_own_phase():
    # The second job of each pair comes a uniform time after the first, so P(wait > t) = 0.4 - t.
    model = {"nodes": {"a": {"service_time": fixed(0.4)}}, "arrivals": {"a": [every(1), every(1)]}}
    nodes = [run(model, 2000, seed).nodes["a"] for seed in range(60)]
    assert sum(covers(node, "waiting_time_p99", 0.39) for node in nodes) >= 57


def test_a_constant_time_that_each_replication_sees_only_a_few_times():
    nodes = {f"n{at}": {"type": "delay", "service_time": 0.05, "calls": f"n{at + 1}"} for at in range(39)}
    nodes["n39"] = {"type": "delay", "service_time": 0.05}
    for seed in range(3):
        system = run({"nodes": nodes, "arrivals": {"n0": 0.1}}, 1000, seed).system
        assert (system.response_time_p50, system.ci["response_time_p50"]) == pytest.approx((2, 0), abs=1e-6)


def test_storm_utilization_of_users_whose_requests_all_fail():
    # A user thinks for 4 and gives up after 1, and each call brings 2 of work.
    nodes = {
        "api": {"type": "delay", "calls": {"node": "db", "timeout": 1, "cancel": True}},
        "db": {"service_time": fixed(2)},
    }
    assert covers(
        run({"nodes": nodes, "population": 1, "think_time": 4}).nodes["db"], "storm_utilization", 0.4
    )


def test_a_node_that_cancelled_calls_keep_busy_is_stable():
    # The jobs that stay bring a load of 0.625, and the rest leave within 1.25.
    call = {"node": "db", "times": 1.5, "timeout": 1.25, "cancel": True, "async": True}
    model = {
        "nodes": {"api": {"type": "delay", "calls": call}, "db": {"service_time": fixed(0.5)}},
        "arrivals": {"api": every(1)},
        "routing": {"api": "db", "db": {"db": 0.2}},
    }
    assert all(run(model, 20_000, seed).stable for seed in range(6))
    assert not run(model | {"arrivals": {"api": every(0.5)}}).stable


def test_a_run_in_which_nobody_is_served_ends_early(monkeypatch):
    monkeypatch.setattr("qnet.simulation.experiment._EVENTS_IN_VAIN", 100_000)
    monkeypatch.setattr("qnet.simulation.experiment._SLICE", 50_000)
    node = {
        "service_time": 1,
        "batch": {"max": 2, "min": 2, "timeout": 2},
        "capacity": 1,
        "patience": fixed(1),
    }
    system = run({"nodes": {"a": node}, "arrivals": {"a": 1}}).system
    assert (system.throughput, system.loss_probability) == (0, 1)


def test_a_period_with_a_handful_of_visits():
    model = {
        "nodes": {"a": {"service_time": 0.01}, "b": {"type": "delay", "service_time": {"mean": 1, "scv": 1}}},
        "arrivals": {"a": 1},
        "routing": {"a": {"b": 0.001}},
        "timeline": {"periods": [{"for": 10}]},
    }
    nodes = [run(model, 1500, seed).nodes["b"] for seed in range(12)]
    assert all(covers(node, "response_time", 1) for node in nodes if node.response_time is not None)


def test_a_node_that_nothing_reaches_has_ranges_of_nothing():
    model = {"nodes": {"a": {"service_time": 0.5}, "b": {"service_time": 1, "visits": 0}}, "arrivals": 1}
    result = qnet.simulate(model, metrics=["b.at_least(1)"], visits=1000)
    assert result.to_dict()["metric_ci"] == {"b.at_least(1)": 0}


def test_arrivals_that_are_not_renewal_get_their_range_from_a_run():
    # One user with no pause comes back after a time that is uniform from 1 to 2.
    time = {"distribution": "uniform", "min": 1, "max": 2}
    model = {"nodes": {"a": {"servers": 2, "service_time": time}}, "population": 1}
    found = qnet.solve(model, metrics=["a.interarrival_within(0.9)"]).to_dict()
    assert (
        found["metrics"]["a.interarrival_within(0.9)"]
        <= found["metric_ci"]["a.interarrival_within(0.9)"]
        < 0.01
    )


def test_calls_that_a_twin_cancels_before_they_arrive_are_not_counted_as_sure():
    nodes = {
        "api": {"type": "delay", "calls": {"parallel": [{"node": "proxy", "times": 2, "cancel": True}]}},
        "proxy": {"type": "delay", "calls": "db"},
        "db": {"service_time": 0.5, "capacity": 1},
    }
    model = qnet.loads({"nodes": nodes, "arrivals": {"api": 0.3}})
    simulated = Solver().run(model, (), Plan(visits=20_000))
    proxy = with_operational_laws(model, model._system, simulated).nodes["proxy"]
    assert proxy.visits == pytest.approx(simulated.nodes["proxy"].visits, abs=0.02)


def test_the_rate_of_jobs_that_keep_to_the_same_instants():
    batches = {"nodes": {"a": {"service_time": fixed(0.1)}}, "arrivals": {"a": every(2) | {"batch": 18}}}
    users = {"nodes": {"a": {"servers": 9, "service_time": fixed(1)}}, "population": 30}
    for model, visits in product((batches, users), (2000, 2100, 2200)):
        assert covers(run(model, visits).nodes["a"], "arrival_rate", 9)


def test_jobs_that_a_period_without_arrivals_all_but_surely_lacks():
    # Of the jobs at an infinite server, a share e^-t is left after t.
    periods = [{"for": 20}, *({"for": length, "set": {"arrivals.a": 0}} for length in (10, 1))]
    nodes = {"a": {"type": "delay", "service_time": {"mean": 1, "scv": 1}}}
    result = run({"nodes": nodes, "arrivals": {"a": 1}, "timeline": {"periods": periods}}, 1000)
    assert covers(result.periods[2].system, "jobs", math.exp(-10) - math.exp(-11))


def test_residence_time_at_the_callee_of_a_node_that_starves_some_users():
    # Each request makes one call, which finds the callee free.
    nodes = {"a": {"discipline": "LCFS", "calls": "b"}, "b": {"service_time": 1}}
    assert run({"nodes": nodes, "population": 6}).nodes["b"].residence_time == pytest.approx(1, rel=0.05)


def test_waits_that_follow_a_pattern():
    # Of each three jobs, one waits 0, one 1 and one 2.
    model = {"nodes": {"a": {"service_time": fixed(1)}}, "arrivals": {"a": every(5) | {"batch": 3}}}
    for visits in (20_000, 20_008, 20_016):
        node = run(model, visits).nodes["a"]
        assert covers(node, "waiting_time", 1) and covers(node, "wait_probability", 2 / 3)


def test_the_load_of_an_overloaded_node_behind_a_loss():
    # One line at one Erlang lets half of the arrivals through.
    nodes = {"a": {"service_time": 1, "capacity": 1}, "b": {"service_time": 3}}
    result = run({"nodes": nodes, "arrivals": {"a": 1}, "routing": {"a": "b"}})
    assert covers(result.nodes["b"], "utilization", 1.5)


def test_an_operation_beside_a_caller_at_a_node_that_breaks_down():
    # By the utilization law, its 0.2 jobs of 1 keep two servers busy for 10% of the time.
    node = {"servers": 2, "breakdowns": {"uptime": 2, "repair": 1}}
    node["operations"] = {"calling": {"calls": "b"}, "plain": {"service_time": 1}}
    nodes = {"a": node, "b": {"type": "delay", "service_time": 2}}
    result = run({"nodes": nodes, "arrivals": {"a.calling": 0.2, "a.plain": 0.2}})
    assert result.nodes["a"].operations["plain"].utilization == pytest.approx(0.1, rel=0.04)


def test_the_flows_at_an_overloaded_pool_behind_a_loss():
    # M/M/1/2 at a load of 1 passes two thirds, and the five threads keep db, which completes 1/3, busy all the time.
    nodes = {
        "gate": {"service_time": 1, "capacity": 2},
        "api": {"servers": 5, "service_time": 1, "calls": "db"},
        "db": {"service_time": 3},
    }
    model = {"nodes": nodes, "arrivals": {"gate": 1}, "routing": {"gate": "api"}}
    results = [run(model, seed=seed) for seed in range(10)]
    assert all(result.nodes["api"].overloaded for result in results)
    for name, rate in (("api", 2 / 3), ("db", 1 / 3)):
        assert sum(covers(result.nodes[name], "arrival_rate", rate) for result in results) >= 8


def test_an_operation_beside_a_caller_that_breaks_down_in_a_timeline():
    node = {"servers": 2, "breakdowns": {"uptime": 2, "repair": 1}}
    node["operations"] = {"calling": {"calls": "b"}, "plain": {"service_time": 1}}
    model = {
        "nodes": {"a": node, "b": {"type": "delay", "service_time": 2}},
        "arrivals": {"a.calling": 0.2, "a.plain": 0.2},
        "timeline": {"periods": [{"for": 2000}, {"for": 2000}]},
    }
    for period in run(model).periods:
        assert period.nodes["a"].operations["plain"].utilization == pytest.approx(0.1, rel=0.04)


def test_end_to_end_times_that_follow_a_pattern():
    # Of each three jobs, one stays for 1, one for 2 and one for 3.
    model = {"nodes": {"a": {"service_time": fixed(1)}}, "arrivals": {"a": every(5) | {"batch": 3}}}
    for visits in range(20_000, 20_048, 16):
        assert covers(run(model, visits).system, "response_time", 2)


def test_losses_that_follow_a_pattern():
    # Forty jobs in a row take all the servers, and the next forty are lost.
    node = {"servers": 40, "capacity": 40, "service_time": fixed(79.5)}
    for visits in (20_016, 20_100, 20_200):
        result = run({"nodes": {"a": node}, "arrivals": {"a": every(1)}}, visits)
        for block, key in product((result.system, result.nodes["a"]), ("loss_probability", "throughput")):
            assert covers(block, key, 0.5)


def test_the_throughput_of_servers_that_are_never_idle_and_end_in_step():
    model = {"nodes": {"a": {"servers": 20, "capacity": 26, "service_time": fixed(1)}}, "arrivals": 600}
    for visits in (20_000, 20_100, 20_200):
        result = run(model, visits)
        assert covers(result.system, "throughput", 20) and covers(result.nodes["a"], "throughput", 20)


def test_users_who_lie_buried_are_in_the_ranges_and_in_a_warning():
    # Each of six users is always in the system, whether served or not.
    nodes = {"a": {"discipline": "LCFS", "calls": "b"}, "b": {"service_time": 1}}
    result = run({"nodes": nodes, "population": 6})
    assert covers(result.system, "jobs", 6)
    assert any("Jobs at a were passed over" in one for one in result.warnings)


def test_requests_whose_calls_lie_buried():
    # A request of x is in the system just while it is at api, where jobs are counted whether they end or not.
    api = {"replicas": 3, "balance": "random", "servers": 2, "capacity": 3, "service_time": fixed(0.5)}
    db = {"discipline": "LCFS-PR", "service_time": fixed(0.5)}
    classes = {"x": {"arrivals": {"api": 1.3}}, "y": {"arrivals": {"api": 1.3}, "routing": {"api": "db"}}}
    model = {"nodes": {"api": api | {"calls": {"node": "db", "times": 3}}, "db": db}, "classes": classes}
    for seed in range(3):
        x = run(model, seed=seed).classes["x"]
        node = x.nodes["api"]
        assert covers(x.system, "jobs", node.jobs)
        assert covers(node, "response_time", node.jobs / node.throughput)


@pytest.mark.parametrize("discipline", ["LCFS", "LCFS-PR", "SPT"])
def test_a_busy_queue_that_serves_everyone_in_the_end_buries_nobody(discipline):
    model = {"nodes": {"a": {"discipline": discipline, "service_time": 0.9}}, "arrivals": 1}
    for seed in range(3):
        assert not any("passed over" in one for one in run(model, 100_000, seed).warnings)


def test_a_load_of_just_one_that_only_a_run_can_find_is_too_close_to_tell():
    # One line at one Erlang lets half of the arrivals through.
    nodes = {"a": {"service_time": 1, "capacity": 1}, "b": {"service_time": 2}}
    results = [
        run({"nodes": nodes, "arrivals": {"a": 1}, "routing": {"a": "b"}}, 3_000_000, seed)
        for seed in range(8)
    ]
    assert sum(any("too close to 100%" in one for one in result.warnings) for result in results) >= 7
    assert not all(result.stable for result in results)


def test_a_run_ends_early_though_only_some_replications_serve_nobody(monkeypatch):
    # A batch needs two users within a time of 1. Their times are constant, so some fall out of step for good.
    monkeypatch.setattr("qnet.simulation.experiment._EVENTS_IN_VAIN", 800_000)
    monkeypatch.setattr("qnet.simulation.experiment._SLICE", 50_000)
    node = {"service_time": fixed(0.5), "batch": {"max": 2, "min": 2}, "patience": fixed(1)}
    events, advance = [], Replication.advance

    def counted(replication, *limits):
        events.append(advance(replication, *limits).events)
        return replication

    monkeypatch.setattr(Replication, "advance", counted)
    result = run({"nodes": {"a": node}, "population": 2, "think_time": fixed(2)})
    assert 0 < result.system.loss_probability < 1 and max(events) <= 100_000
    assert any("used up its events" in one for one in result.warnings)
