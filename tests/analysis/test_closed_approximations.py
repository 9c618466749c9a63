"""Closed and mixed networks with very unequal service times, or nearly constant ones.

A value marked as simulated is from ``qnet.simulate(model, visits=3_000_000, seed=1)``.
"""

import json
from itertools import pairwise

import numpy as np
import pytest

from qnet.formulas.tilting import tilted
from tests.helpers import close, solved, stationary


def approximated(model):
    result = solved(json.dumps(model), method="approximate")
    assert result.system.accuracy == "approximate"
    return result


def shared_node(servers, discipline="FCFS", **classes):
    return {
        "nodes": {"q": {"servers": servers, "discipline": discipline, "service_time": 1}},
        "classes": classes,
    }


def users(population, think, service, **more):
    return {"population": population, "think_time": think, "service_time": {"q": service}, **more}


def stream(rate, service, **more):
    return {"arrivals": {"q": rate}, "service_time": {"q": service}, **more}


def line(means, population, scv=0, think=0, think_scv=0, servers=1):
    names = [f"n{index}" for index in range(len(means))]
    nodes = {
        name: {"servers": servers, "service_time": {"mean": mean, "scv": scv}}
        for name, mean in zip(names, means, strict=True)
    }
    routing = dict(pairwise([*names, "exit"]))
    model = {"nodes": nodes, "population": population, "start": "n0", "routing": routing}
    return model | ({"think_time": {"mean": think, "scv": think_scv}} if think else {})


def first_come_responses(servers, classes):
    """Each (users, think, service) class's response time, from the chain on the whole order of the queue."""
    states, index, moves = [()], {(): 0}, []
    for state in states:
        onward = [
            ((*state, c), (count - state.count(c)) / think) for c, (count, think, _) in enumerate(classes)
        ]
        onward += [(state[:at] + state[at + 1 :], 1 / classes[c][2]) for at, c in enumerate(state[:servers])]
        for target, rate in onward:
            if rate:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                moves.append((index[state], index[target], rate))
    shares = stationary(len(states), moves)
    jobs = [shares @ [state.count(c) for state in states] for c in range(len(classes))]
    return [here * think / (count - here) for here, (count, think, _) in zip(jobs, classes, strict=True)]


@pytest.mark.parametrize(("servers", "slow"), [(1, 1), (2, 1), (2, 3), (3, 2), (4, 3), (4, 4)])
@pytest.mark.parametrize("ratio", [8, 500])
def test_slow_and_fast_users_are_near_the_chain_on_the_order_of_the_queue(servers, slow, ratio):
    classes = [(slow, ratio, ratio), (5, 6, 1)]
    result = approximated(shared_node(servers, slow=users(*classes[0]), fast=users(*classes[1])))
    found = [result.classes[name].system.response_time for name in ("slow", "fast")]
    assert found == close(first_come_responses(servers, classes), 0.08)


SIMULATED = [
    (shared_node(6, slow=users(5, 20, 200), fast=stream(0.7, 1)), 2.224),  # simulated
    (shared_node(4, slow=users(4, 90, {"mean": 60, "scv": 0}), fast=stream(1, 1)), 2.408),  # simulated
    (shared_node(2, slow=users(1, 10, 40), middle=stream(0.04, 8), fast=stream(0.4, 1)), 5.629),  # simulated
    (
        shared_node(4, "PRIO-PR", slow=users(3, 20, 100, priority=1), fast=users(20, 20, 1, priority=2)),
        2.429,
    ),  # simulated
    (
        shared_node(3, "PRIO", slow=users(5, 80, 50, priority=2), fast=stream(0.5, 1, priority=1)),
        8.321,
    ),  # simulated
]


@pytest.mark.parametrize(("model", "simulated"), SIMULATED)
def test_short_jobs_beside_long_ones_are_near_the_simulation(model, simulated):
    assert approximated(model).classes["fast"].system.response_time == close(simulated, 0.15)


@pytest.mark.parametrize("service", [1.5, 40])
@pytest.mark.parametrize("top", [2, 4])
def test_a_preempting_top_class_with_a_server_for_each_user_never_waits(top, service):
    model = shared_node(4, "PRIO-PR", top=users(top, 5, service, priority=1), rest=users(9, 3, 1, priority=2))
    assert approximated(model).classes["top"].system.response_time == close(service)


def test_short_jobs_that_preempt_long_ones_wait_as_if_alone():
    model = shared_node(1, "PRIO-PR", fast=stream(0.4, 1, priority=1), slow=users(5, 900, 100, priority=2))
    node = approximated(model).classes["fast"].nodes["q"]
    # M/M/1: P(W > t) = ρ·exp(−(1 − ρ)t).
    assert (node.waiting_time, node.waiting_time_p99) == close((0.4 / 0.6, np.log(40) / 0.6), 0.05)


@pytest.mark.parametrize("population", [2, 4, 5, 10])
@pytest.mark.parametrize(("means", "think"), [([1, 1, 1, 1], 0), ([0.5, 2, 1], 6), ([0.3], 2.4)])
def test_a_constant_line_is_at_its_asymptotic_bounds(means, think, population):
    system = approximated(line(means, population, think=think)).system
    assert system.throughput == close(min(population / (sum(means) + think), 1 / max(means)), 1e-6)
    assert system.response_time_p99 == close(system.response_time, 0.01)


def test_constant_servers_side_by_side_are_at_their_bounds_too():
    assert approximated(line([3], 12, think=10, servers=3)).system.response_time == close(3)
    assert approximated(line([3], 20, think=10, servers=3)).system.response_time == close(10, 1e-6)


def test_a_constant_line_queues_only_at_its_bottleneck_and_without_spread():
    nodes = approximated(line([0.5, 2, 1], 10)).nodes
    assert [node.waiting_time for node in nodes.values()] == close([0, 16.5, 0], 1e-6)
    assert nodes["n1"].response_time_p99 == close(18.5, 1e-3)


PACED = [
    (line([1], 27, 0.02, 30), 1.098),  # simulated
    (line([1, 1, 1, 1], 4, 0.05), 4.665),  # simulated
    (line([1, 0.6, 0.9], 20, 0.01, 20, 0.01), 3.505),  # simulated
    (line([2], 48, 0.1, 50, servers=2), 2.785),  # simulated
]


@pytest.mark.parametrize(("model", "simulated"), PACED)
def test_nearly_constant_lines_are_near_the_simulation(model, simulated):
    assert approximated(model).system.response_time == close(simulated, 0.12)


def test_the_response_time_rises_smoothly_from_constant_to_exponential_service():
    scvs = [0, 0.001, *np.arange(0.1, 0.95, 0.1).tolist(), 0.999]
    times = [approximated(line([1, 1, 1], 3, scv)).system.response_time for scv in scvs]
    # Three users on three equal exponential nodes take N + M − 1 = 5 service times.
    assert (times[0], times[-1]) == close((3, 5), 0.001)
    assert all(0 < step < 0.8 for step in np.diff(times) / np.diff(np.sqrt(scvs)) / 3)


def test_nobody_waits_at_a_constant_server_behind_one_as_slow():
    model = line([1, 1, 1], 8)
    model["nodes"]["n0"]["service_time"]["scv"] = 4
    nodes = approximated(model).nodes
    assert nodes["n1"].waiting_time > 1
    assert nodes["n2"].waiting_time == 0


def test_tilting_meets_both_means():
    shares = tilted(np.full(9, 1 / 9), 2, 1.5, 0.4)
    counts = np.arange(9)
    assert [shares @ np.minimum(counts, 2), shares @ np.maximum(counts - 2, 0)] == close([1.5, 0.4], 1e-3)
