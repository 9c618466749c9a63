import copy

import pytest

from qnet.solving.agreement import pairs
from tests.random_lines import check_result, random_line, servers_of
from tests.random_services import simulated

FOR_EVER = {"distribution": "constant", "mean": 1e9}


def test_random_lines_give_sound_results_at_any_load():
    outcomes = set()
    for model in map(random_line, range(40)):
        check_result(model, result := simulated(model, 30_000))
        outcomes.add((result.stable, "deadlock" in result.to_dict()))
    assert outcomes == {(True, False), (False, False), (False, True)}


def test_the_number_of_workers_changes_nothing():
    for model in map(random_line, range(3)):
        assert simulated(model, 20_000, workers=1).to_dict() == simulated(model, 20_000, workers=3).to_dict()


def batch_of_one(keys):
    # A batch starts once all the jobs of an instant are there, which only FCFS does not notice.
    if keys["discipline"] == "FCFS":
        keys.setdefault("batch", {"max": 1})


def one_team(keys):
    if "servers" in keys and keys["discipline"] != "PS":
        keys["teams"] = {"all_alike": {"servers": keys.pop("servers"), "speed": 1}}


def twice_the_work_at_twice_the_speed(keys):
    if "teams" in keys and "batch" not in keys:
        for team in keys["teams"].values():
            team["speed"] = 2 * team.get("speed", 1)
        for own in keys.get("operations", {"": keys}).values():
            own["service_time"]["mean"] *= 2


def room_that_never_fills(keys):
    keys.setdefault("capacity", 1000 * servers_of(keys))
    if keys["capacity"] >= 1000:
        keys["when_full"] = "block"


def servers_that_never_fail(keys):
    keys.setdefault("breakdowns", {"uptime": FOR_EVER, "repair": 1})


def endless_patience(keys):
    if keys["discipline"] != "PS":
        keys.setdefault("patience", FOR_EVER)


NO_CHANGES = [
    batch_of_one,
    one_team,
    twice_the_work_at_twice_the_speed,
    room_that_never_fills,
    servers_that_never_fail,
    endless_patience,
]


@pytest.mark.parametrize("change", NO_CHANGES)
def test_a_special_case_changes_no_mean(change):
    compared, seed = 0, 100 * NO_CHANGES.index(change)
    while compared < 3:
        seed += 1
        changed = copy.deepcopy(model := random_line(seed, is_wild=False, load=0.6))
        for keys in changed["nodes"].values():
            if "type" not in keys:
                change(keys)
        if changed == model or "PS" in str(model) or not (before := simulated(model, 40_000)).stable:
            continue
        after = simulated(changed, 40_000)
        assert after.stable
        for one in pairs(before, after):
            if one.figure in (
                "throughput",
                "response_time",
                "jobs",
                "utilization",
                "blocked",
                "loss_probability",
            ):
                assert one.gap <= 2 * (one.half_width + (one.predicted_half_width or 0)) + 1e-3, (seed, one)
        compared += 1
