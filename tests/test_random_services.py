import pytest

import qnet
from tests.random_services import (
    check_any_stops,
    check_memory,
    check_result,
    random_service,
    simulated,
)


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_jobs_are_conserved_wherever_a_run_pauses(first):
    for seed in range(first, first + 20):
        check_any_stops(random_service(seed), seed)


def test_random_services_give_sound_results_at_any_load():
    verdicts = set()
    for model in map(random_service, range(30)):
        check_result(model, result := simulated(model, 30_000))
        verdicts.add(result.stable)
    assert verdicts == {True, False}


def test_the_number_of_workers_changes_nothing():
    for model in map(random_service, range(5)):
        assert simulated(model, 20_000, workers=1).to_dict() == simulated(model, 20_000, workers=3).to_dict()


def test_memory_does_not_grow_with_the_run():
    for seed in range(20):
        check_memory(random_service(seed, is_wild=False, load=0.05))


def calling(call, callee, work=None, **caller):
    nodes = {"api": {"calls": {"node": "db", **call}, **(caller or {"type": "delay"})}, "db": callee}
    return {"nodes": nodes, **(work or {"arrivals": {"api": 1}})}


def simulate(model):
    return qnet.simulate(qnet.loads(model), visits=100_000, workers=1)


UNSTABLE = {
    # Each thread is held for 3, and there are 2 of them for one request a unit of time.
    "pool": calling({}, {"type": "delay", "service_time": 3}, servers=2),
    "callee": calling({"times": 3}, {"service_time": 0.5}),
    "async": calling({"async": True}, {"service_time": 2}, {"population": 5, "think_time": 1}),
    "abandoned": calling({"timeout": 0.1}, {"service_time": 2}, {"population": 5, "think_time": 1}),
    # Even at an idle callee, 82% of attempts time out.
    "storm": calling({"timeout": 0.1, "retries": 5}, {"service_time": 0.5}),
}


@pytest.mark.parametrize("name", UNSTABLE)
def test_an_overload_is_found(name):
    assert not simulated(UNSTABLE[name], 100_000).stable


def test_cancelling_keeps_an_overloaded_callee_stable():
    result = simulate(calling({"timeout": 1, "retries": 5, "cancel": True}, {"service_time": 2}))
    assert result.stable
    # A busy server completes half a job a unit of time.
    assert result.system.throughput == pytest.approx(result.nodes["db"].utilization / 2, rel=0.04)


@pytest.mark.parametrize(
    ("call", "callee", "time"),
    [
        ({"timeout": 1}, {"type": "delay", "service_time": {"distribution": "constant", "mean": 2}}, 3),
        ({"backoff": 2}, {"service_time": 1, "balking": [1e-12]}, 4),
        ({}, {"service_time": 1, "balking": [1e-12]}, 0),
    ],
)
def test_a_call_that_always_fails(call, callee, time):
    result = simulated(calling({"retries": 2, **call}, callee), 100_000)
    assert (result.stable, result.system.throughput, result.system.loss_probability) == (True, 0, 1)
    assert result.system.response_time == pytest.approx(time)
    assert result.nodes["db"].visits == pytest.approx(3, rel=1e-3)


def test_a_request_that_takes_no_time():
    result = simulate(calling({"async": True}, {"service_time": 0.5}))
    assert (result.stable, result.system.response_time) == (True, 0)
    assert result.nodes["db"].utilization == pytest.approx(0.5, rel=0.04)


@pytest.mark.parametrize(
    ("call", "callee"),
    [({"async": True}, {"service_time": 1, "capacity": 1}), ({}, {"service_time": 1, "capacity": 1})],
)
def test_users_who_never_pause_are_refused_with_a_message(call, callee):
    with pytest.raises(qnet.ModelError, match=r"zero-time loop.*think_time"):
        simulate(calling(call, callee, {"population": 2}))


def test_a_caller_with_a_finite_population():
    # The machine repairman, with 3 machines that are idle for 2 and a repair of 1: the weights are 1, 3/2, 3/2, 3/4.
    model = calling(
        {}, {"type": "delay", "service_time": {"mean": 1, "scv": 1}}, {"arrivals": {"api": 0.5}}, population=3
    )
    result = simulate(model)
    assert result.stable
    assert result.system.throughput == pytest.approx(1 - 1 / 4.75, rel=0.03)
