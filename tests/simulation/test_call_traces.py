"""Calls, replicas, teams and periods with constant times, whose every visit is worked out by hand.

A visit is (arrival, start, departure), with no start if it never got a server.
"""

import pytest

from qnet.simulation.records import ENDLESS
from tests.simulation.tracing import ONCE, at, every, fixed, replication, run


def queue(time, **keys):
    return {"service_time": fixed(time), **keys}


def delay(time, **keys):
    return {"type": "delay", **({"service_time": fixed(time)} if time else {}), **keys}


def service(nodes, jobs, routing=None):
    """A model with one job for each (moment, node), and those moments. A job that finishes ``api`` visits ``done``."""
    routing = {"api": "done", **(routing or {})}
    classes = {
        f"c{index}": {"arrivals": {node: every(ONCE)}, "routing": routing}
        for index, (_, node) in enumerate(jobs)
    }
    return {"nodes": {**nodes, "done": delay(1)}, "classes": classes}, [moment for moment, _ in jobs]


def trace(nodes, *jobs, routing=None):
    """All the visits to each node, in the order they end, and under ``done`` when the requests that succeed end.

    A job is the moment at which it comes to ``api``, or a moment and a node.
    """
    jobs = [job if isinstance(job, tuple) else (job, "api") for job in jobs or [0]]
    visits = [visit for visit in run(*service(nodes, jobs, routing), 100)[0] if visit[2] < ONCE / 2]
    return {name: at(name, visits) for name in nodes} | {"done": [visit[0] for visit in at("done", visits)]}


def test_a_thread_is_held_through_its_calls():
    # The second request waits until 6, though the first has done its own work at 1.
    nodes = {"api": queue(1, calls=["a", "b"]), "a": queue(2), "b": queue(3)}
    assert trace(nodes, 0, 0.5) == {
        "api": [(0, 0, 6), (0.5, 6, 12)],
        "a": [(1, 1, 3), (7, 7, 9)],
        "b": [(3, 3, 6), (9, 9, 12)],
        "done": [6, 12],
    }


def test_repeated_calls_go_one_after_another_and_follow_the_routing():
    nodes = {"api": delay(0, calls={"node": "a", "times": 2}), "a": delay(2), "b": delay(3)}
    assert trace(nodes, routing={"a": "b"}) == {
        "api": [(0, 0, 10)],
        "a": [(0, 0, 2), (5, 5, 7)],
        "b": [(2, 2, 5), (7, 7, 10)],
        "done": [10],
    }


def test_parallel_calls_wait_for_the_slowest():
    # The two calls to a share its one server. The next step begins at 5.
    step = {"parallel": [{"node": "a", "times": 2}, "b"]}
    nodes = {"api": queue(1, calls=[step, "b"]), "a": queue(2), "b": queue(3)}
    assert trace(nodes) == {
        "api": [(0, 0, 8)],
        "a": [(1, 1, 3), (1, 3, 5)],
        "b": [(1, 1, 4), (5, 5, 8)],
        "done": [8],
    }


@pytest.mark.parametrize(("cancel", "slowest_ends"), [(False, 8), (True, 4)])
def test_a_quorum_abandons_the_rest(cancel, slowest_ends):
    step = {"parallel": [{"node": name, "cancel": cancel} for name in "cab"], "need": 2}
    found = trace({"api": queue(1, calls=step), "a": queue(2), "b": queue(3), "c": queue(7)})
    assert (found["api"], found["c"], found["done"]) == ([(0, 0, 4)], [(1, 1, slowest_ends)], [4])


def test_a_late_reply_does_not_count_for_the_next_step():
    # b's abandoned reply comes at 3, while the caller waits for c until 6.
    nodes = {"api": delay(0, calls=[{"parallel": ["a", "b"], "need": 1}, "c"])}
    assert trace(nodes | {"a": queue(1), "b": queue(3), "c": queue(5)})["done"] == [6]


def test_a_quorum_fails_as_soon_as_it_is_out_of_reach():
    # Two of three are needed. One timeout leaves hope, and the second, at 2, does not.
    calls = [{"node": "a", "timeout": 1}, {"node": "a", "timeout": 2}, {"node": "b", "cancel": True}]
    found = trace({"api": delay(0, calls={"parallel": calls, "need": 2}), "a": delay(9), "b": delay(5)})
    assert found == {"api": [(0, 0, 2)], "a": [(0, 0, 9)] * 2, "b": [(0, 0, 2)], "done": []}


def test_an_abandoned_call_is_not_retried():
    # a times out at 1 and would go again at 4, but b has answered at 2.
    step = {"parallel": [{"node": "a", "timeout": 1, "retries": 1, "backoff": 3}, "b"], "need": 1}
    found = trace({"api": delay(0, calls=step), "a": delay(9), "b": delay(2)})
    assert (found["a"], found["done"]) == ([(0, 0, 9)], [2])


@pytest.mark.parametrize("start", [0, 0.7, 1000.1])
@pytest.mark.parametrize(("first", "second", "timeout"), [(1, 2, 3), (0.1, 0.2, 0.3)])
def test_a_reply_at_the_instant_of_the_timeout_wins(start, first, second, timeout):
    # However the sums round, and though the reply has a caller of its own to pass through.
    nodes = {
        "api": delay(0, calls={"node": "a", "timeout": timeout, "retries": 1}),
        "a": queue(first, calls="b"),
        "b": queue(second),
    }
    found = trace(nodes, start)
    assert (len(found["a"]), found["done"]) == (1, [round(start + timeout, 9)])


@pytest.mark.parametrize("jobs", [1, 2, 3])
def test_a_reply_wins_though_its_last_visit_takes_no_time(jobs):
    # The jobs leave a at 3, for a node that only sends an async call.
    nodes = {
        "api": delay(0, calls={"node": "a", "timeout": 3}),
        "a": delay(3),
        "b": delay(0, calls={"node": "log", "async": True}),
        "log": delay(1),
    }
    assert trace(nodes, *[0] * jobs, routing={"a": "b"})["done"] == [3] * jobs


def test_retries_back_off_by_their_factor():
    # Attempts last 2, and the pauses are 1, 3 and 9. The callee works on, and its replies count for nothing.
    call = {"node": "a", "timeout": 2, "retries": 3, "backoff": 1, "backoff_factor": 3}
    assert trace({"api": delay(0, calls=call), "a": delay(4)}) == {
        "api": [(0, 0, 21)],
        "a": [(0, 0, 4), (3, 3, 7), (8, 8, 12), (19, 19, 23)],
        "done": [],
    }


def test_a_refused_attempt_is_retried_until_there_is_room():
    # a is full until 5. The attempts come at 1, 2, 4 and 8.
    call = {"node": "a", "retries": 5, "backoff": 1, "backoff_factor": 2}
    found = trace({"api": delay(0, calls=call), "a": queue(5, capacity=1)}, (0, "a"), 1)
    assert (found["a"], found["done"]) == ([(0, 0, 5), (8, 8, 13)], [13])


def test_each_repeat_has_its_own_retries():
    # The first is refused at 1 and served from 3. A job from outside is there again when the second is due, at 6.
    calls = [{"node": "a", "retries": 1, "backoff": 2}, "b"]
    nodes = {"api": delay(0, calls={"node": "mid", "times": 2}), "mid": delay(0, calls=calls), "b": delay(1)}
    found = trace(nodes | {"a": queue(2, capacity=1)}, (0, "a"), 1, (5.5, "a"))
    assert (found["a"], found["done"]) == ([(0, 0, 2), (3, 3, 5), (5.5, 5.5, 7.5), (8, 8, 10)], [11])


def cancelling(node, timeout, **keys):
    return delay(0, calls={"node": node, "timeout": timeout, "cancel": True, **keys})


def test_cancel_while_queued():
    # The attempt leaves the middle of the line at 4, and the job behind it is next at 10.
    found = trace({"api": cancelling("a", 2), "a": queue(5)}, (0, "a"), (1, "a"), 2, (3, "a"))
    assert (found["a"], found["done"]) == ([(2, None, 4), (0, 0, 5), (1, 5, 10), (3, 10, 15)], [])


def test_cancel_in_service_frees_the_server_at_once():
    found = trace({"api": cancelling("a", 2), "a": queue(5)}, 0, (1, "a"))
    assert found["a"] == [(0, 0, 2), (1, 2, 7)]


def test_cancel_at_a_shared_processor_speeds_the_rest_up():
    # The outside job does 1 alone and 1 in company by 3, and its last 3 alone.
    found = trace({"api": cancelling("a", 2), "a": queue(5, discipline="PS")}, (0, "a"), 1)
    assert found["a"] == [(1, 1, 3), (0, 0, 6)]


def test_a_cancelled_attempt_makes_room_for_its_retry():
    found = trace({"api": cancelling("a", 2, retries=1), "a": queue(5, capacity=1)}, 1)
    assert found["a"] == [(1, 1, 3), (3, 3, 5)]


def test_a_cancelled_attempt_makes_room_at_any_depth_for_the_next_call():
    calls = [{"node": "top", "timeout": 2, "cancel": True, "optional": True}, "a"]
    nodes = {"api": delay(0, calls=calls), "top": delay(0, calls="mid"), "mid": delay(0, calls="a")}
    found = trace(nodes | {"a": queue(5, capacity=1)}, 1)
    assert (found["a"], found["done"]) == ([(1, 1, 3), (3, 3, 8)], [8])


def test_calls_that_are_cancelled_together_do_not_hand_a_server_on():
    nodes = {"api": cancelling("mid", 2), "mid": delay(0, calls={"parallel": [{"node": "a", "times": 3}]})}
    assert trace(nodes | {"a": queue(5)}, 1)["a"] == [(1, None, 3), (1, None, 3), (1, 1, 3)]


def test_a_cancelled_attempt_makes_room_for_a_job_that_comes_at_that_instant():
    nodes = {"api": cancelling("a", 2), "a": queue(5, capacity=1)}
    model = {"nodes": nodes, "arrivals": {"api": every(ONCE), "a": every(8)}}
    assert at("a", run(model, [6, 0], 4)[0]) == [(0, 0, 5), (6, 6, 8), (8, 8, 13)]


def test_cancel_during_backoff():
    # mid's call times out at 1 and would go again at 6, but mid is cancelled at 3.
    call = {"node": "a", "timeout": 1, "retries": 1, "backoff": 5}
    found = trace({"api": cancelling("mid", 3), "mid": delay(0, calls=call), "a": delay(2)})
    assert (found["mid"], found["a"]) == ([(0, 0, 3)], [(0, 0, 2)])


def test_cancel_while_calling_takes_the_awaited_calls_along():
    # At 4 all goes that mid waits for, two deep, though those calls have no cancel. Its async call stays, and its
    # last step is never made. The job from outside gets mid's server at once.
    calls = [{"node": "log", "async": True}, {"parallel": ["a", "low"]}, "b"]
    nodes = {"api": cancelling("mid", 4), "mid": queue(1, calls=calls), "low": queue(1, calls="b")}
    assert trace(nodes | {"a": queue(6), "b": queue(7), "log": delay(9)}, 0, (2, "mid")) == {
        "api": [(0, 0, 4)],
        "mid": [(0, 0, 4), (2, 4, 20)],
        "low": [(1, 1, 4), (5, 5, 13)],
        "a": [(1, 1, 4), (5, 5, 11)],
        "b": [(2, 2, 4), (6, 6, 13), (13, 13, 20)],
        "log": [(1, 1, 10), (5, 5, 14)],
        "done": [],
    }


def test_cancel_leaves_what_was_abandoned_before():
    # mid gave its first attempt up at 2, and waits only for the second at 3.
    mid = delay(0, calls={"node": "a", "timeout": 2, "retries": 1})
    assert trace({"api": cancelling("mid", 3), "mid": mid, "a": delay(9)})["a"] == [(2, 2, 3), (0, 0, 9)]


def test_without_cancel_an_abandoned_job_goes_on_calling():
    nodes = {"api": delay(0, calls={"node": "mid", "timeout": 1}), "mid": queue(2, calls="a"), "a": queue(3)}
    assert trace(nodes) == {"api": [(0, 0, 1)], "mid": [(0, 0, 5)], "a": [(2, 2, 5)], "done": []}


def test_a_failure_frees_every_server_above_it_at_once():
    # a refuses the first request at 3, and b is never called for it. The second starts then, and finds a free at 5.
    nodes = {"api": queue(1, calls=["mid", "b"]), "mid": queue(1, calls="a"), "a": queue(4, capacity=1)}
    assert trace(nodes | {"b": queue(1)}, (0, "a"), 1, 1.5) == {
        "api": [(1, 1, 3), (1.5, 3, 10)],
        "mid": [(2, 2, 3), (4, 4, 9)],
        "a": [(0, 0, 4), (5, 5, 9)],
        "b": [(9, 9, 10)],
        "done": [10],
    }


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_calls_that_go_at_once_all_arrive_though_one_is_refused(names):
    # a refuses its call at 1, which fails the step and cancels b's. That is an attempt at b, in whichever order.
    step = {"parallel": [{"node": name, "cancel": True} for name in names]}
    found = trace({"api": delay(0, calls=step), "a": queue(5, capacity=1), "b": queue(2)}, (0, "a"), 1)
    assert (found["api"], found["b"]) == ([(1, 1, 1)], [(1, 1, 1)])


def test_the_caller_goes_on_after_an_optional_call_fails():
    calls = [{"node": "a", "times": 2, "timeout": 1, "optional": True}, "b"]
    found = trace({"api": delay(0, calls=calls), "a": delay(5), "b": delay(2)})
    assert (found["a"], found["b"], found["done"]) == ([(0, 0, 5), (1, 1, 6)], [(2, 2, 4)], [4])


@pytest.mark.parametrize(("timeout", "end"), [(1, 2), (3, 3), (6, 5)])
def test_a_parallel_step_waits_for_an_optional_call_until_it_fails(timeout, end):
    step = {"parallel": [{"node": "a", "timeout": timeout, "optional": True}, "b"]}
    assert trace({"api": delay(0, calls=step), "a": delay(5), "b": delay(2)})["done"] == [end]


def test_an_async_call_is_not_waited_for_and_retries_on_its_own():
    # Both copies go at 1 and time out at 4, long after their caller has finished. So do their retries, at 8.
    call = {"node": "a", "times": 2, "async": True, "timeout": 3, "retries": 1, "backoff": 1, "cancel": True}
    assert trace({"api": queue(1, calls=[call, "b"]), "a": delay(9), "b": queue(1)}) == {
        "api": [(0, 0, 2)],
        "a": [(1, 1, 4)] * 2 + [(5, 5, 8)] * 2,
        "b": [(1, 1, 2)],
        "done": [2],
    }


def test_a_job_does_not_overtake_its_own_async_call():
    nodes = {"api": queue(1, calls={"node": "a", "async": True}), "a": queue(2)}
    model = {"nodes": nodes, "arrivals": {"api": every(ONCE)}, "routing": {"api": "a"}}
    one = replication(model, [0])
    one.advance(3, ENDLESS)
    assert one.tallies().works["stays"].tolist() == [1 + 2 + 2]


def replicas(balance):
    """Two replicas get a long job at 0, and short ones at 1, 3 and 5."""
    api = {"replicas": 2, "balance": balance, "operations": {"long": queue(10), "short": queue(1)}}
    return trace({"api": api}, (0, "api.long"), *((moment, "api.short") for moment in (1, 3, 5)))["api"]


def test_round_robin_takes_turns_whatever_the_queues():
    assert replicas("round-robin") == [(1, 1, 2), (5, 5, 6), (0, 0, 10), (3, 10, 11)]


@pytest.mark.parametrize("balance", ["least-jobs", "two-choices"])
def test_the_emptier_replica_is_chosen(balance):
    assert replicas(balance) == [(1, 1, 2), (3, 3, 4), (5, 5, 6), (0, 0, 10)]


def test_least_jobs_counts_those_that_wait_for_a_reply():
    api = queue(0.25, replicas=8, balance="least-jobs", calls="a")
    found = trace({"api": api, "a": delay(20)}, *range(8))
    assert found["api"] == [(moment, moment, moment + 20.25) for moment in range(8)]


def test_a_call_to_all_retries_at_the_same_replica():
    # One replica is full until 4. It refuses at 1 and at 3.5, and is not passed over at 6 either.
    step = {"parallel": [{"node": "a.short", "times": "all", "retries": 2, "backoff": 2.5}]}
    shard = {"replicas": 3, "balance": "least-jobs", "capacity": 1}
    shard["operations"] = {"long": queue(4), "short": queue(1)}
    found = trace({"api": delay(0, calls=step), "a": shard}, (0, "a.long"), 1)
    assert (found["a"], found["done"]) == ([(1, 1, 2), (1, 1, 2), (0, 0, 4), (6, 6, 7)], [7])


def test_an_operations_priority_takes_the_place_of_the_classs():
    operations = {"low": queue(2, priority=2), "high": queue(1, priority=1)}
    step = {"parallel": [{"node": "a.low", "times": 2}, "a.high"]}
    found = trace({"api": delay(0, calls=step), "a": {"discipline": "PRIO", "operations": operations}}, 1)
    assert found["a"] == [(1, 1, 3), (1, 3, 4), (1, 4, 6)]


def centre(teams, jobs, **keys):
    """``jobs`` gives each one's arrival and operation, both of which take 4. Returns their visits by arrival."""
    node = {"operations": {"sales": queue(4), "repair": queue(4)}, "teams": teams, **keys}
    model, firsts = service({"api": node}, [(moment, f"api.{kind}") for moment, kind in jobs])
    visits = at("api", run(model, firsts, 2 * len(jobs))[0])
    return sorted(visits)


JUNIORS, SENIORS = {"juniors": {"speed": 0.5, "serves": "sales"}}, {"seniors": {"speed": 2}}


def test_an_arrival_takes_the_first_team_that_serves_it_and_goes_at_its_speed():
    jobs = [(0, "sales"), (1, "sales"), (20, "repair"), (30, "sales")]
    assert centre(JUNIORS | SENIORS, jobs) == [(0, 0, 8), (1, 1, 3), (20, 20, 22), (30, 30, 38)]
    assert centre(SENIORS | JUNIORS, jobs) == [(0, 0, 2), (1, 1, 9), (20, 20, 22), (30, 30, 32)]


def test_a_job_waits_while_only_other_teams_are_free():
    jobs = [(0, "repair"), (0.5, "repair"), (1, "sales")]
    assert centre(JUNIORS | SENIORS, jobs) == [(0, 0, 2), (0.5, 2, 4), (1, 1, 9)]


@pytest.mark.parametrize(
    ("discipline", "last"),
    [("FCFS", [(2, 17, 33), (3, 8, 16), (4, 16, 24)]), ("LCFS", [(2, 17, 33), (3, 16, 24), (4, 8, 16)])],
)
def test_a_freed_server_takes_the_first_job_that_it_serves(discipline, last):
    # The junior is free at 8 and at 16, and passes over the repair that waits for the slow senior.
    jobs = [(0, "sales"), (1, "repair"), (2, "repair"), (3, "sales"), (4, "sales")]
    found = centre(JUNIORS | {"seniors": {"speed": 0.25}}, jobs, discipline=discipline)
    assert found == [(0, 0, 8), (1, 1, 17), *last]


def test_a_team_may_serve_a_class():
    teams = {"second": {"speed": 4, "serves": "c1"}, "any": {}}
    assert centre(teams, [(0, "sales"), (1, "sales"), (3, "sales")]) == [(0, 0, 4), (1, 1, 2), (3, 4, 8)]


def test_a_teams_server_is_held_through_its_calls():
    # Own work takes 2, and the call 3 at any speed.
    model, firsts = service(
        {"api": queue(4, calls="a", teams=SENIORS), "a": delay(3)}, [(0, "api"), (3, "api")]
    )
    assert at("api", run(model, firsts, 6)[0]) == [(0, 0, 5), (3, 5, 10)]
