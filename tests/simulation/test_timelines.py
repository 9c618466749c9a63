"""Simulated timelines: by hand with constant times, against chains and closed forms, and what becomes of a backlog."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import qnet
from qnet.parallel.executors import Executor
from qnet.simulation.plan import Plan
from qnet.simulation.timeline_runs import TimelineRuns
from qnet.simulation.timeline_starts import warm_up
from qnet.simulation.trace import trace_visits
from qnet.solving.backlogs import with_backlog
from qnet.solving.solve import Solver
from tests.helpers import close
from tests.random_timelines import check_timeline, random_timeline
from tests.simulation.tracing import fixed


def timeline(nodes, work, *periods, start="empty", **more):
    """Each period is its length, or that and what it sets."""
    rows = [{"for": one[0], "set": one[1]} if isinstance(one, tuple) else {"for": one} for one in periods]
    return qnet.loads({"nodes": nodes, **work, **more, "timeline": {"start": start, "periods": rows}})


def run(model, visits=150_000):
    return Solver().run(model, (), Plan(visits=visits))


def by_period(result, figure, node="a"):
    return [getattr(period.nodes[node], figure) for period in result.periods]


def near(block, key, truth):
    assert abs(getattr(block, key) - truth) <= 2 * block.ci[key] < 0.25 * truth


def test_a_new_mean_or_speed_scales_the_work_that_is_left():
    # The job of time 0 has 6 of 10 left at 4, which then takes 3. The next are there from 7 to 12, and to 17.
    for node, change in (({}, {"a.service_time": 5}), ({"teams": {"t": {}}}, {"a.t.speed": 2})):
        result = run(
            timeline({"a": {"service_time": fixed(10), **node}}, {"population": 1}, 4, (10, change)), 200
        )
        assert by_period(result, "response_time") == close([7, 5])
        assert by_period(result, "throughput") == close([0, 0.2])


@pytest.mark.parametrize("node", [{"servers": 3}, {"teams": {"t": {"servers": 3}}}], ids=["plain", "crew"])
def test_no_service_starts_until_fewer_are_busy_than_remain(node):
    # Three jobs end at 10 as their users ask again. One server is left from 5, and none from 15 to 45.
    name = "a.t.servers" if "teams" in node else "a.servers"
    periods = 5, (10, {name: 1}), (30, {name: 0}), 4
    result = run(timeline({"a": {"service_time": fixed(10), **node}}, {"population": 3}, *periods), 200)
    assert by_period(result, "waiting_time")[:3] == close([0, 70 / 3, 25])
    assert by_period(result, "queue_length") == close([0, 1, 2 + 25 / 30, 0])
    assert by_period(result, "utilization") == [close(1), 1, None, close(1)]


def test_a_replica_that_is_taken_away_finishes_its_own_jobs():
    node = {"service_time": fixed(10), "replicas": 4, "balance": "least-jobs"}
    result = run(
        timeline({"a": node}, {"population": 4}, 5, (10, {"a.replicas": 2}), (10, {"a.replicas": 1})), 200
    )
    # At 10 the four share two replicas. At 20 two ask again, behind the one that is left at the first.
    assert by_period(result, "response_time") == close([10, 15, 25])


def test_users_come_and_go():
    periods = 5, (10, {"population": 3}), (20, {"population": 0})
    result = run(timeline({"a": {"type": "delay", "service_time": 8}}, {"population": 1}, *periods), 200)
    # The first user's requests end at 8 and 16, and those of the other two at 13 and 21.
    assert by_period(result, "jobs") == close([1, 3, (1 + 6 + 6) / 20])
    assert [period.system.jobs_at_end for period in result.periods] == [1, 3, 0]


@pytest.mark.parametrize("node", [{"servers": 3}, {"teams": {"t": {"servers": 3}}}], ids=["plain", "crew"])
def test_a_queue_with_patience_follows_its_chain(node):
    name, values = "a.t.servers" if "teams" in node else "a.servers", [(4, 3), (3, 1), (0, 2)]
    model = timeline(
        {"a": {"service_time": 1, "patience": 4, **node}},
        {"arrivals": {"a": 1}},
        *((2, {"arrivals.a": rate, name: servers}) for rate, servers in values),
    )
    states = list(product(range(4), range(25)))  # Those in service, and those who wait.
    shares = np.eye(len(states))[0]
    for period, (rate, servers) in zip(run(model).periods, values, strict=True):

        def settled(busy, waiting, servers=servers):
            starting = max(min(servers - busy, waiting), 0)
            return states.index((busy + starting, min(waiting - starting, 24)))

        rates, begun = np.zeros((len(states), len(states))), np.zeros(len(states))
        for at, (busy, waiting) in enumerate(states):
            begun[settled(busy, waiting)] += shares[at]
            rates[at, settled(busy, waiting + 1)] += rate
            rates[at, settled(max(busy - 1, 0), waiting)] += busy
            rates[at, settled(busy, max(waiting - 1, 0))] += waiting / 4
        shares = begun @ expm(2 * (rates - np.diag(rates.sum(axis=1))))
        near(period.nodes["a"], "jobs_at_end", shares @ [sum(state) for state in states])


def test_a_delay_holds_what_came_within_its_time():
    periods = 10, (2, {"arrivals.a": 6}), (1, {"arrivals.a": 0})
    result = run(timeline({"a": {"type": "delay", "service_time": 4}}, {"arrivals": {"a": 1}}, *periods))
    for period, truth in zip(result.periods, (4, 2 + 12, 1 + 12), strict=True):
        near(period.nodes["a"], "jobs_at_end", truth)
    assert (result.periods[2].system.response_time, result.periods[2].system.notes) == (None, ())


def test_a_period_may_route_work_to_a_node_that_had_none():
    nodes = {name: {"type": "delay", "service_time": 0.01} for name in "abc"}
    periods = 50, (50, {"routing.a": "c"})
    result = run(timeline(nodes, {"arrivals": {"a": 2}}, *periods, routing={"a": "b"}))
    assert by_period(result, "arrival_rate", "b")[1] == by_period(result, "arrival_rate", "c")[0] == 0
    near(result.periods[1].nodes["c"], "arrival_rate", 2)


@pytest.mark.parametrize(("start", "length"), [("empty", 30_000), ("steady", 2), ("repeat", 2)])
def test_one_long_period_tends_to_the_steady_state_in_which_the_other_starts_begin(start, length):
    # M/D/1 at a load of 0.7, by Pollaczek and Khinchine.
    model = timeline({"a": {"service_time": fixed(1)}}, {"arrivals": {"a": 0.7}}, length, start=start)
    node = run(model, 600_000).nodes["a"]
    near(node, "waiting_time", 0.7 / 0.6)
    near(node, "jobs", 0.7 + 0.49 / 0.6)


@pytest.mark.parametrize("start", ["steady", "repeat"])
def test_a_start_with_no_steady_state_is_refused(start):
    periods = (10, {"arrivals.a": 1.8}), 10
    with pytest.raises(qnet.ModelError, match="no steady state, as a has a load of 1"):
        run(timeline({"a": {"service_time": fixed(1)}}, {"arrivals": {"a": 0.4}}, *periods, start=start))


def test_a_steady_start_is_refused_where_only_a_run_shows_the_overload():
    nodes = {"a": {"service_time": 1}, "b": {"service_time": 1, "capacity": 1, "when_full": "block"}}
    with pytest.raises(qnet.ModelError, match="no steady state, as a queue grows"):
        run(timeline(nodes, {"arrivals": {"a": 0.9}}, 10, start="steady", routing={"a": "b"}))


def test_jobs_that_nobody_will_serve_have_no_times_and_fail_their_expectations():
    model = timeline(
        {"a": {"service_time": fixed(0.1)}},
        {"arrivals": {"a": 1}},
        *(5, (5, {"arrivals.a": 0}), (5, {"a.servers": 0})),
        expect=["a.waiting_time < 1"],
    )
    document = qnet.simulate(model, visits=2000).to_dict()
    assert [(one["period"], one["passed"]) for one in document["expectations"]] == [("1", True), ("3", False)]
    assert document["backlog"]["outcome"] == "never"


@pytest.mark.parametrize(
    ("rest", "rate", "outcome"), [(100, 50, "clears"), (2, 50, "clears"), (20, 110, "never")]
)
def test_a_backlog_drains_at_the_spare_capacity(rest, rate, outcome):
    # 10 at 200 leave 1,000 jobs, and 950 of those drain at 100 − 50 in 19.
    periods = (10, {"arrivals.a": 200}), (rest, {"arrivals.a": rate})
    model = timeline({"a": {"service_time": fixed(0.01)}}, {"arrivals": {"a": 1}}, *periods)
    found = qnet.simulate(model, visits=300_000).to_dict()["backlog"]
    assert found["outcome"] == outcome
    if outcome == "clears":
        assert (found["peak"], found["peak_time"]) == (pytest.approx(1000, rel=0.03), 10)
        assert found["clears_at"] == pytest.approx(29, abs=1.5)


def test_a_queue_that_only_fills_to_its_steady_state_settles():
    model = timeline({"a": {"service_time": fixed(1)}}, {"arrivals": {"a": 0.7}}, 200)
    found = qnet.simulate(model, visits=300_000).to_dict()["backlog"]
    assert (found["outcome"], found["level"]) == ("settles", pytest.approx(0.49 / 0.6, rel=0.4))


@pytest.mark.parametrize(("cancel", "outcome"), [(False, "never"), (True, "clears")])
def test_a_spike_tips_a_metastable_service_for_good(cancel, outcome):
    call = {"node": "a", "timeout": 2, "retries": 2, "cancel": cancel}
    nodes = {"client": {"type": "delay", "calls": call}, "a": {"servers": 2, "service_time": 0.1}}
    model = timeline(nodes, {"arrivals": {"client": 10}}, 10, (10, {"arrivals.client": 40}), 60)
    result = qnet.simulate(model, visits=100_000)
    assert (result.stable, result.metastable) == (True, not cancel)
    assert result.to_dict()["backlog"]["outcome"] == outcome
    assert by_period(result, "storm_utilization") == close([1.5, 6, 1.5])


@pytest.mark.parametrize("seed", range(12))
def test_random_timelines_keep_their_books(seed):
    model = random_timeline(seed)
    check_timeline(model, run(qnet.loads(model), 5000))


def test_a_log_is_one_run_of_the_timeline():
    periods, visits = (10, (10, {"population": 2})), []
    trace_visits(
        timeline({"a": {"service_time": fixed(4)}}, {"population": 1}, *periods), 1, 1, visits.extend
    )
    assert [visit[3:] for visit in visits] == [
        (0, 0, 4),
        (4, 4, 8),
        (8, 8, 12),
        (10, 12, 16),
        (12, 16, 20),
        (16, 20, 24),
    ]


def test_an_expectation_that_no_period_can_judge_fails():
    model = timeline(
        {"a": {"service_time": fixed(1)}}, {"population": 1}, 5, expect=["system.max_throughput > 0"]
    )
    assert [one["passed"] for one in qnet.simulate(model, visits=200).to_dict()["expectations"]] == [False]


def test_a_backlog_that_cannot_be_followed_further_is_drawn_out_in_a_straight_line():
    periods = (10, {"arrivals.a": 200}), (8, {"arrivals.a": 50})
    model = timeline({"a": {"service_time": fixed(0.01)}}, {"arrivals": {"a": 1}}, *periods)
    found = with_backlog(model._timeline, run(model, 300_000), lambda _: None).to_dict()["backlog"]
    assert abs(found["clears_at"] - 29) < found["ci"]["clears_at"] < 3


def test_a_deadlock_leaves_a_backlog_that_never_clears():
    node = {"capacity": 2, "when_full": "block", "service_time": 1}
    work = {"arrivals": {"a": 2}, "routing": {"a": "b", "b": {"a": 0.5}}}
    result = qnet.simulate(timeline({"a": node, "b": node}, work, 40, 40), visits=2000)
    assert result.to_dict()["backlog"]["outcome"] == "never"
    assert (result.stable, result.to_dict()["deadlock"]["nodes"]) == (False, ["a", "b"])


def test_a_deadlock_within_a_timeline_is_dated():
    # The jobs of 1 and 2 are done at a by 1.75 and 2.75. The first is then at b, and wants to go back to a at 3.75.
    nodes = {
        name: {"capacity": 1, "when_full": "block", "service_time": fixed(time)}
        for name, time in (("a", 0.75), ("b", 2))
    }
    work = {"arrivals": {"a": {"interarrival_time": fixed(1)}}, "routing": {"a": "b", "b": {"a": 1 - 1e-9}}}
    assert 2.75 <= run(timeline(nodes, work, 10), 200).to_dict()["deadlock"]["mean_time"] <= 3.75


def test_jobs_that_nobody_serves_are_no_deadlock():
    node = {"capacity": 50, "when_full": "block", "service_time": 0.1}
    work = {"arrivals": {"a": 1}, "routing": {"a": "b", "b": {"a": 0.5}}}
    result = run(timeline({"a": node, "b": node}, work, 5, (5, {"b.servers": 0})), 500)
    assert result.stable
    assert result.periods[-1].system.response_time is None


def test_all_covers_a_node_that_only_drains_its_backlog():
    # 10 at twice the capacity leave 100 jobs, which keep the server busy all through the next 5.
    periods = (10, {"arrivals.a": 20}), (5, {"arrivals.a": 0})
    nodes, expect = {"a": {"service_time": fixed(0.1)}}, ["all.utilization < 70%"]
    model = timeline(nodes, {"arrivals": {"a": 1}}, *periods, expect=expect)
    verdicts = qnet.simulate(model, visits=5000).to_dict()["expectations"]
    assert [(one["period"], one["passed"]) for one in verdicts] == [("1", False), ("2", False)]


def test_the_warm_up_outlasts_a_slow_approach_to_the_steady_state():
    # M/M/1 at a load of 0.9 forgets its start at the rate (1 − √0.9)², once in 380.
    model = timeline({"a": {"service_time": 1}}, {"arrivals": {"a": 0.9}}, 10, start="steady")
    assert all(warm_up(model, model._timeline, Executor(1), seed).lead >= 2 * 380 for seed in range(4))


@pytest.mark.parametrize("start", ["steady", "repeat"])
def test_a_start_that_deadlocks_has_no_steady_state(start):
    node = {"capacity": 1, "when_full": "block", "service_time": 1}
    work = {"arrivals": {"a": 2}, "routing": {"a": "b", "b": {"a": 0.5}}}
    with pytest.raises(qnet.ModelError, match="no steady state, as jobs deadlock at a and b"):
        run(timeline({"a": node, "b": node}, work, 10, start=start), 500)


def test_servers_that_finish_their_jobs_as_they_leave_can_keep_a_cycle_stable():
    # Their shifts hold 10 of the 11 jobs of a lap, and each of the ten servers finishes one more.
    nodes = {"a": {"servers": 10, "service_time": 1}}
    model = timeline(nodes, {"arrivals": 1}, 1, (10, {"a.servers": 0}), start="repeat")
    near(run(model).nodes["a"], "response_time", qnet.solve(model, method="exact").nodes["a"].response_time)


def test_a_warm_up_near_a_load_of_one_outlasts_the_queue_s_memory():
    # M/M/1 relaxes in 1 / (1 - √ρ)² service times, which is 9,900 here.
    model = timeline({"a": {"service_time": 1}}, {"arrivals": 0.98}, 10, start="steady")
    start = warm_up(model, model._timeline, Executor(1), 1)
    assert start.lead > 9900 and start.is_settled


def test_callers_that_wait_for_a_node_without_servers_have_no_steady_state():
    nodes = {"a": {"servers": 9, "calls": "b"}, "b": {"service_time": 1, "capacity": 3}}
    model = timeline(nodes, {"arrivals": {"a": 0.5}}, (5, {"b.servers": 0}), 5, start="steady")
    with pytest.raises(qnet.ModelError, match="no steady state, as b has no server, and its callers"):
        run(model)


def test_an_overload_in_a_cycle_is_found_without_following_its_jobs_to_their_end(monkeypatch):
    # The gate passes half, so b has a load of 1.5. As its jobs share the server, each stays ever longer.
    nodes = {"gate": {"service_time": 1, "capacity": 1}, "b": {"service_time": 3, "discipline": "PS"}}
    work = {"arrivals": {"gate": 1}, "routing": {"gate": "b"}}
    model = timeline(nodes, work, 20, (20, {"b.service_time": 3.1}), start="repeat")
    trials = []

    def recorded(*arguments, **options):
        trials.append(TimelineRuns(*arguments, **options))
        return trials[-1]

    monkeypatch.setattr("qnet.simulation.timeline_starts.TimelineRuns", recorded)
    with pytest.raises(qnet.ModelError, match="grows without end"):
        warm_up(model, model._timeline, Executor(1), 1)
    # Each lap brings 40 jobs, of which 20 visit the gate, and there are as many laps again before the tallies.
    assert trials[-1].visits < 2 * trials[-1].laps * len(trials[-1].replications) * 40
