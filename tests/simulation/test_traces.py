"""Runs with constant times, whose every visit is worked out by hand.

A visit is (class, node, arrival, start, departure).
"""

import pytest

from tests.simulation.tracing import ONCE, at, every, fixed, run


def one_node(node, jobs, count=None):
    """``jobs`` gives each job's arrival, service time and perhaps priority. Returns its start and departure."""
    classes = {name: {"arrivals": {"q": every(ONCE)}} for name in jobs}
    for name, (_, *rest) in jobs.items():
        if rest:
            classes[name]["service_time"] = {"q": rest[0]}
        if rest[1:]:
            classes[name]["priority"] = rest[1]
    model = {"nodes": {"q": {"kendall": "D/D", **node}}, "classes": classes}
    visits, tallies = run(model, [job[0] for job in jobs.values()], count or len(jobs))
    assert [visit[2] for visit in visits] == [jobs[visit[0]][0] for visit in visits]
    return {name: (start, end) for name, _, _, start, end in visits}, tallies["q"]


def test_fcfs_with_two_servers():
    # a and b start at once. c takes b's server at 3, d takes a's at 5, and e takes d's at 6. f finds nobody.
    jobs = {"a": (0, 5), "b": (1, 2), "c": (2, 4), "d": (2.5, 1), "e": (4, 3), "f": (12, 1)}
    times, _ = one_node({"servers": 2}, jobs)
    assert times == {"a": (0, 5), "b": (1, 3), "c": (3, 7), "d": (5, 6), "e": (6, 9), "f": (12, 13)}


# Ten units of work, which keep one server busy from 0 to 10 in whatever order it takes them.
FOUR = {"a": (0, 4, 2), "b": (1, 3, 2), "c": (2, 1, 3), "d": (3, 2, 1)}
ORDERS = {
    # b, c and d are all waiting when a ends at 4. They go by arrival, by its reverse, by size or by priority.
    "FCFS": {"a": (0, 4), "b": (4, 7), "c": (7, 8), "d": (8, 10)},
    "LCFS": {"a": (0, 4), "d": (4, 6), "c": (6, 7), "b": (7, 10)},
    "SPT": {"a": (0, 4), "c": (4, 5), "d": (5, 7), "b": (7, 10)},
    "PRIO": {"a": (0, 4), "d": (4, 6), "b": (6, 9), "c": (9, 10)},
    # Only d outranks a, which has 1 left at 3. At 5 it resumes ahead of b, its equal that came later.
    "PRIO-PR": {"d": (3, 5), "a": (0, 6), "b": (6, 9), "c": (9, 10)},
    # a and b get 1 each. c ends just as d comes. Then b has 2 left from 5, and a has 3 left from 7.
    "LCFS-PR": {"c": (2, 3), "d": (3, 5), "b": (1, 7), "a": (0, 10)},
    # Work left:   a     b     c    d
    #   at 1       3     3
    #   at 2      5/2   5/2    1
    #   at 3     13/6  13/6   2/3   2      c needs 4 × 2/3
    #   at 17/3   3/2   3/2        4/3     d needs 3 × 4/3
    #   at 29/3   1/6   1/6                both need 2 × 1/6
    "PS": {"c": (2, round(17 / 3, 9)), "d": (3, round(29 / 3, 9)), "a": (0, 10), "b": (1, 10)},
}


@pytest.mark.parametrize("discipline", ORDERS)
def test_one_server_in_each_order(discipline):
    times, tallies = one_node({"discipline": discipline}, FOUR)
    assert times == ORDERS[discipline]
    # Whatever part of a stay is not the job's own work is waiting. The arrivals add up to 6.
    stays = sum(end for _, end in ORDERS[discipline].values()) - 6
    assert [tallies[key] for key in ("area", "stays", "waits")] == pytest.approx([stays, stays, stays - 10])


def test_round_robin_with_a_quantum():
    # Slices, with the work then left: a to 1.75 (2.25), b to 3.5 (1.25), a to 5.25 (0.5), since it was back
    # in line before c came; c to 6.25 (done), d to 8 (0.25), b to 9.25 (done), a to 9.75, d to 10.
    times, tallies = one_node({"discipline": "RR", "quantum": 1.75}, FOUR)
    assert times == {"c": (5.25, 6.25), "b": (1.75, 9.25), "a": (0, 9.75), "d": (6.25, 10)}
    assert tallies["waits"] == 5.75 + 5.25 + 3.25 + 5


def test_a_job_of_whole_quanta_needs_no_further_turn():
    # a has the 1st, 3rd and 5th slices and no more, though 0.9 − 0.3 − 0.3 is above 0.3 in floats.
    times, _ = one_node({"discipline": "RR", "quantum": 0.3}, {"a": (0, 0.9), "b": (0.125, 3)})
    assert times == {"a": (0, 1.5), "b": (0.3, 3.9)}


@pytest.mark.parametrize("discipline", ["SPT", "PRIO", "PRIO-PR"])
def test_equals_go_in_order_of_arrival(discipline):
    # The file lists them backwards, so that its order cannot pass for theirs.
    jobs = {"d": (3, 4, 1), "c": (2, 4, 1), "b": (1, 4, 1), "a": (0, 4, 1)}
    times, _ = one_node({"discipline": discipline}, jobs)
    assert times == {"a": (0, 4), "b": (4, 8), "c": (8, 12), "d": (12, 16)}


def test_sharing_two_servers():
    # Nobody is slowed until c comes. All three then run at 2/3, so c takes 1.5, and leaves a with 1 and b with 2.
    times, tallies = one_node({"discipline": "PS", "servers": 2}, {"a": (0, 4), "b": (1, 4), "c": (2, 1)})
    assert times == {"c": (2, 3.5), "a": (0, 4.5), "b": (1, 5.5)}
    assert tallies["waits"] == pytest.approx(3 * 0.5)


def test_lcfs_preempts_the_earliest_in_service():
    # c puts a out from 2 to 3, and b runs on.
    times, _ = one_node({"discipline": "LCFS-PR", "servers": 2}, {"a": (0, 5), "b": (1, 3), "c": (2, 1)})
    assert times == {"c": (2, 3), "b": (1, 4), "a": (0, 6)}


def test_priority_preempts_the_latest_of_the_lowest():
    # d puts out b, not a (earlier) or c (higher). b has 4 left when d ends at 5.
    jobs = {"a": (0, 7, 3), "b": (1, 6, 3), "c": (2, 8, 2), "d": (3, 2, 1)}
    times, _ = one_node({"discipline": "PRIO-PR", "servers": 3}, jobs)
    assert times == {"d": (3, 5), "a": (0, 7), "b": (1, 9), "c": (2, 10)}


def test_a_finite_buffer_and_its_tallies():
    # Two places. c finds a and b. d comes just as a leaves, and gets in. e finds b and d.
    # Present: 1 from 0 to 1, 2 to 5, 1 to 6, 0 to 8, 1 to 10. b and d wait 2 each.
    jobs = {"a": (0, 3), "b": (1, 2), "c": (2, 1), "d": (3, 1), "e": (4, 1), "f": (8, 2)}
    times, tallies = one_node({"capacity": 2}, jobs, count=4)
    assert times == {"a": (0, 3), "b": (3, 5), "d": (5, 6), "f": (8, 10)}
    assert tallies == {
        "elapsed": 10,
        "area": 1 + 2 * 4 + 1 + 2,
        "empty": 2,
        "offered": 6,
        "refused": 2,
        "done": 4,
        "waited": 2,
        "waits": 4,
        "stays": 3 + 4 + 3 + 2,
    }


def test_tallies_count_the_jobs_that_are_still_there():
    # When a ends at 4, b has been there for 3, c for 2 and d for 1.
    _, tallies = one_node({}, FOUR, count=1)
    assert (tallies["elapsed"], tallies["area"], tallies["stays"]) == (4, 4 + 3 + 2 + 1, 4)


def test_service_rates_follow_the_number_present():
    # a does 1/2 alone, 1/4 at rate 2 by 5/8, and its last 1/4 at rate 4 by 11/16. b runs at 2, and c at 1.
    times, _ = one_node({"service_rates": [1, 2, 4]}, {"a": (0,), "b": (0.5,), "c": (0.625,)})
    assert times == {"a": (0, 0.6875), "b": (0.6875, 1.1875), "c": (1.1875, 2.1875)}


def test_the_last_service_rate_repeats_and_is_shared():
    # a has 1/2 left when b comes. Each gets 3/2 until 3/4, leaving a 1/8 and b 5/8. Three get 1 each until a
    # ends at 7/8, leaving b 1/2 and c 7/8. b takes 1/3 more, to 29/24, and c does its last 3/8 alone.
    jobs = {"a": (0,), "b": (0.5,), "c": (0.75,)}
    times, _ = one_node({"service_rates": [1, 3], "discipline": "PS"}, jobs)
    assert times == {"a": (0, 0.875), "b": (0.5, round(29 / 24, 9)), "c": (0.75, round(38 / 24, 9))}


@pytest.mark.parametrize("names", ["abc", "cba", "bca"])
@pytest.mark.parametrize("step", [2, 0.1])
def test_departures_come_before_arrivals_in_a_tandem(names, step):
    # No node has room to wait. Job k comes to each just as job k − 1 leaves it, so none is refused, in whatever
    # order the file lists the nodes, and however tenths round.
    model = {
        "nodes": {name: {"capacity": 1, "service_time": fixed(step)} for name in names},
        "arrivals": {"a": every(step)},
        "routing": {"a": "b", "b": "c"},
    }
    # The nodes have finished 100, 99 and 98 visits after 100 steps.
    visits, tallies = run(model, [0], 297)
    for place, name in enumerate("abc"):
        edges = [round(k * step, 9) for k in range(place, 101)]
        assert at(name, visits) == [(edges[k], edges[k], edges[k + 1]) for k in range(100 - place)]
        assert tallies[name]["refused"] == 0


def test_a_closed_loop_with_thinking():
    # The users first ask at 0, 1 and 1.5, and queue for the cpu. They are done at 3, 5 and 7, and think for 4.
    # From then on they are 2 apart, so that nobody waits.
    model = {
        "nodes": {"cpu": {"service_time": fixed(2)}, "disk": {"service_time": fixed(1)}},
        "population": 3,
        "think_time": fixed(4),
        "routing": {"cpu": "disk"},
    }
    visits, _ = run(model, [0, 1, 1.5], 12)
    assert at("cpu", visits) == [(0, 0, 2), (1, 2, 4), (1.5, 4, 6), (7, 7, 9), (9, 9, 11), (11, 11, 13)]
    assert at("disk", visits) == [(2, 2, 3), (4, 4, 5), (6, 6, 7), (9, 9, 10), (11, 11, 12), (13, 13, 14)]


def test_a_closed_loop_without_thinking():
    # Both jobs begin at a. From 1 on b is never idle, and sends one back every 3, which then waits 2 for it.
    model = {
        "nodes": {"a": {"service_time": fixed(1)}, "b": {"service_time": fixed(3)}},
        "population": 2,
        "routing": {"a": "b", "b": "a"},
    }
    visits, _ = run(model, [0, 0], 7)
    assert at("a", visits) == [(0, 0, 1), (0, 1, 2), (4, 4, 5), (7, 7, 8)]
    assert at("b", visits) == [(1, 1, 4), (2, 4, 7), (5, 7, 10)]


def test_visits_go_round_the_nodes_in_file_order():
    # The rounds are a b c, then a c, then a. The next job begins afresh at 16.
    nodes = {"a": (3, 1), "b": (1, 2), "c": (2, 4)}
    model = {
        "nodes": {name: {"visits": n, "service_time": fixed(time)} for name, (n, time) in nodes.items()},
        "arrivals": every(16),
    }
    visits, _ = run(model, [0], 12)
    path = [("a", 0, 1), ("b", 1, 3), ("c", 3, 7), ("a", 7, 8), ("c", 8, 12), ("a", 12, 13)]
    assert visits == [(None, node, t + a, t + a, t + b) for t in (0, 16) for node, a, b in path]


def stream_into(node, count):
    return at("q", run({"nodes": {"q": node}, "arrivals": {"q": every(1)}}, [0], count)[0])


def test_a_line_keeps_its_order_as_it_outgrows_its_room():
    # Job k comes at k and has its turn at 3k. The line grows to 4,000.
    assert stream_into({"service_time": fixed(3)}, 2000) == [(k, 3 * k, 3 * k + 3) for k in range(2000)]


def test_the_jobs_in_service_outgrow_their_room():
    # 501 are in service at once, and the trace is long enough to be handed over in parts.
    visits = stream_into({"type": "delay", "service_time": 500.5}, 51_000)
    assert visits == [(k, k, k + 500.5) for k in range(51_000)]


def test_a_shuffled_line_is_sorted_as_it_outgrows_its_room():
    # Sizes 1 to 100 come shuffled while the first job runs until 200. Size s then follows 1 + 2 + … + (s − 1).
    jobs = {"first": (0, 200)} | {f"s{37 * k % 101}": (k, 37 * k % 101) for k in range(1, 101)}
    times, _ = one_node({"discipline": "SPT"}, jobs)
    wanted = {f"s{s}": (200 + s * (s - 1) / 2, 200 + s * (s + 1) / 2) for s in range(1, 101)}
    assert times == {"first": (0, 200), **wanted}
