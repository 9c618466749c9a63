"""Blocking, overflow, patience, batches and breakdowns with constant times, whose every visit is worked out by hand.

A visit is (arrival, start, departure), with no start if it never got a server.
"""

import pytest

from tests.simulation.test_call_traces import delay, queue, service
from tests.simulation.tracing import ONCE, at, every, fixed, run


def trace(nodes, *jobs, routing=None, failures=()):
    """Each node's visits by arrival. A job is a moment at ``api``, or a moment and a node."""
    jobs = [job if isinstance(job, tuple) else (job, "api") for job in jobs]
    model, firsts = service(nodes, jobs, routing)
    visits = [visit for visit in run(model, firsts, 100, failures)[0] if visit[2] < ONCE / 2]
    return {name: sorted(at(name, visits), key=lambda one: one[::2]) for name in nodes}


def blocking(time, capacity=1, **keys):
    return queue(time, capacity=capacity, when_full="block", **keys)


def failing(time, uptime, repair, together=False, **keys):
    return queue(
        time, breakdowns={"uptime": fixed(uptime), "repair": fixed(repair), "together": together}, **keys
    )


def test_a_finished_job_keeps_its_server_until_there_is_room():
    found = trace({"api": queue(1), "b": blocking(4)}, 1, 1.5, 2.5, routing={"api": "b"})
    assert found == {
        "api": [(1, 1, 2), (1.5, 2, 6), (2.5, 6, 10)],
        "b": [(2, 2, 6), (6, 6, 10), (10, 10, 14)],
    }


def test_room_goes_to_the_first_that_was_blocked_and_never_to_an_outside_arrival():
    nodes = {"api": queue(3), "other": delay(1), "b": blocking(5)}
    found = trace(nodes, (1, "b"), 2, (3, "other"), (6, "b"), routing={"api": "b", "other": "b"})
    assert found == {"api": [(2, 2, 11)], "other": [(3, 3, 6)], "b": [(1, 1, 6), (6, 6, 11), (11, 11, 16)]}


def test_one_departure_unblocks_the_whole_line_at_once():
    nodes = {"api": queue(1), "b": blocking(1), "c": blocking(10)}
    found = trace(nodes, 1, 2, 3, routing={"api": "b", "b": "c"})
    assert (found["api"][2], found["b"][1:]) == ((3, 3, 13), [(3, 3, 13), (13, 13, 23)])


def test_a_job_that_gives_up_makes_room():
    found = trace({"api": queue(1), "b": blocking(10, 2, patience=fixed(3))}, 1, 2, 3, routing={"api": "b"})
    assert (found["api"][2], found["b"]) == ((3, 3, 6), [(2, 2, 12), (3, None, 6), (6, None, 9)])


def test_a_job_that_comes_straight_back_keeps_its_place():
    b = {"operations": {"first": queue(2), "second": queue(3)}, "capacity": 1, "when_full": "block"}
    found = trace({"api": queue(1), "b": b}, 1, 2, routing={"api": "b.first", "b.first": "b.second"})
    assert found["b"] == [(2, 2, 4), (4, 4, 7), (7, 7, 9), (9, 9, 12)]


def test_an_awaited_call_waits_for_room_and_an_async_one_is_refused():
    waiting = trace({"api": delay(0, calls="b"), "b": blocking(4)}, 1, 2)
    assert waiting == {"api": [(1, 1, 5), (2, 2, 9)], "b": [(1, 1, 5), (5, 5, 9)]}
    calls = [{"node": "b", "async": True}, {"node": "b", "async": True}, "b"]
    assert trace({"api": delay(0, calls=calls), "b": blocking(4)}, 1)["b"] == [(1, 1, 5), (5, 5, 9)]


def test_a_call_that_is_abandoned_at_the_door_never_gets_in():
    assert trace({"api": delay(0, calls={"node": "b", "timeout": 2}), "b": blocking(4)}, 1, 2)["b"] == [
        (1, 1, 5)
    ]


def test_a_blocked_job_that_is_cancelled_frees_its_server():
    nodes = {
        "api": delay(0, calls={"node": "a", "timeout": 3, "cancel": True}),
        "a": queue(1),
        "b": blocking(9),
    }
    found = trace(nodes, (1, "b"), 2, (4, "a"), routing={"a": "b"})
    assert (found["a"], found["b"]) == ([(2, 2, 5), (4, 5, 10)], [(1, 1, 10), (10, 10, 19)])


def test_users_who_never_think_are_blocked_by_the_first_node():
    model = {"nodes": {"a": blocking(4), "b": queue(1)}, "population": 2, "routing": {"a": "b", "b": "a"}}
    visits = run(model, [0, 0], 6)[0]
    assert (at("a", visits), at("b", visits)[:2]) == (
        [(0, 0, 4), (4, 4, 8), (8, 8, 12), (12, 12, 16)],
        [(4, 4, 8), (8, 8, 12)],
    )


def test_jobs_that_are_refused_or_give_up_overflow_at_once():
    found = trace(
        {"api": queue(10, capacity=2, patience=fixed(3), overflow="spare"), "spare": queue(1)}, 1, 2, 3
    )
    assert found == {"api": [(1, 1, 11), (2, None, 5)], "spare": [(3, 3, 4), (5, 5, 6)]}


def test_service_that_can_start_at_the_deadline_starts():
    assert trace({"api": queue(4, patience=fixed(3))}, 1, 2, 3)["api"] == [(1, 1, 5), (2, 5, 9), (3, None, 6)]


def test_patience_counts_the_waits_before_and_after_a_preemption():
    found = trace({"api": queue(4, patience=fixed(5), discipline="LCFS-PR")}, 1, 2, 7)["api"]
    assert found == [(1, 1, 8), (2, 2, 6), (7, 7, 11)]


@pytest.mark.parametrize(
    ("batch", "visits"),
    [
        ({"max": 2}, [(1, 1, 5), (2, 5, 9), (3, 5, 9), (4, 9, 13)]),
        ({"max": 8, "per_job": 0.5}, [(1, 1, 5.5), (2, 5.5, 11), (3, 5.5, 11), (4, 5.5, 11)]),
        ({"max": 3, "min": 3, "timeout": 6}, [(1, 3, 7), (2, 3, 7), (3, 3, 7), (4, 10, 14)]),
        (
            {"max": 4, "min": 4, "timeout": 1.5},
            [(1, 2.5, 6.5), (2, 2.5, 6.5), (3, 6.5, 10.5), (4, 6.5, 10.5)],
        ),
    ],
)
def test_a_batch_starts_on_its_min_or_its_timeout(batch, visits):
    assert trace({"api": queue(4, batch=batch)}, 1, 2, 3, 4)["api"] == visits


def test_jobs_that_arrive_together_are_served_together_or_refused_one_by_one():
    model = {
        "nodes": {"a": queue(1, batch={"max": 3}, capacity=4)},
        "arrivals": {"a": every(10) | {"batch": 6}},
    }
    visits, tallies = run(model, [1], 4)
    assert at("a", visits) == [(1, 1, 2)] * 3 + [(1, 2, 3)]
    assert (tallies["a"]["offered"], tallies["a"]["refused"]) == (6, 2)


def test_a_batch_keeps_its_server_until_its_last_job_has_left():
    found = trace({"api": queue(1, batch={"max": 2}), "b": blocking(5)}, 1, 1, 3, routing={"api": "b"})
    assert found["api"] == [(1, 1, 2), (1, 1, 7), (3, 7, 12)]


def test_a_batch_goes_on_without_a_cancelled_job_and_stops_without_any():
    nodes = {
        "api": delay(0, calls={"node": "a", "timeout": 2, "cancel": True}),
        "a": queue(5, batch={"max": 2}),
    }
    assert trace(nodes, 1, (1, "a"), (2, "a"))["a"] == [(1, 1, 3), (1, 1, 6), (2, 6, 11)]
    assert trace(nodes, 1, 1, (2, "a"))["a"] == [(1, 1, 3), (1, 1, 3), (2, 3, 8)]


def test_an_interrupted_job_resumes_ahead_of_the_queue_and_does_not_give_up():
    # The server is down from 3 to 8.
    found = trace({"api": failing(4, ONCE, 5, patience=fixed(4), discipline="LCFS")}, 1, 2, 7, failures=[3])
    assert found["api"] == [(1, 1, 10), (2, None, 6), (7, 10, 14)]


def test_an_interrupted_job_resumes_on_another_server_at_its_speed():
    node = failing(4, ONCE, 50, teams={"first": {}, "second": {"speed": 2}})
    assert trace({"api": node}, 1, failures=[3, 100])["api"] == [(1, 1, 4)]


@pytest.mark.parametrize("keys", [{"servers": 2}, {"batch": {"max": 2}}, {"servers": 2, "discipline": "PS"}])
def test_a_pause_stops_all_servers_at_once(keys):
    assert trace({"api": failing(4, ONCE, 5, True, **keys)}, 1, 1, failures=[3])["api"] == [(1, 1, 10)] * 2


def test_a_blocked_job_moves_on_though_its_server_is_down():
    nodes = {"api": failing(1, ONCE, 10), "b": blocking(4)}
    found = trace(nodes, (1, "b"), 2, 2.5, routing={"api": "b"}, failures=[4])
    assert found["api"] == [(2, 2, 5), (2.5, 14, 15)]


def test_only_a_job_of_a_team_that_serves_the_arrival_is_preempted():
    operations = {"urgent": queue(2, priority=1), "low": queue(9, priority=3), "usual": queue(9, priority=2)}
    teams = {"juniors": {"serves": ["low"]}, "seniors": {}}
    node = {"operations": operations, "teams": teams, "discipline": "PRIO-PR"}
    found = trace({"api": node}, (1, "api.low"), (2, "api.usual"), (3, "api.urgent"))
    assert found["api"] == [(1, 1, 10), (2, 2, 13), (3, 3, 5)]
