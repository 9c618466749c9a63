"""Inputs, baselines and drift of lines, wards and contact centres."""

import json

import pytest

import qnet
from qnet.regression.changes import compare
from qnet.regression.inputs import inputs_of

EVERYTHING = """
nodes:
  agents:
    teams: {juniors: {servers: 2, speed: 0.8, serves: [sales]}, seniors: {servers: 3}}
    service_time: 1
    operations: {sales: {}, help: {}}
    patience: {mean: 2, scv: 0.5}
    overflow: {redial: 0.4}
    shrinkage: 0.3
  redial: {type: delay, service_time: 5}
  gpu:
    service_time: 0.1
    capacity: 9
    batch: {max: 8, min: 2, timeout: 0.5, per_job: 0.01}
    breakdowns: {uptime: 50, repair: {mean: 2, scv: 0.5}}
arrivals: {agents.sales: {rate: 0.2, batch: 4}, agents.help: 1}
routing: {agents: gpu, redial: agents.help}
"""
# The same mean and variance.
BRANCHES = (
    "[{probability: 0.5, mean: 1}, {probability: 0.5, mean: 3}]",
    "[{probability: 0.8, mean: 1.5}, {probability: 0.2, mean: 4}]",
)


def inputs(text, **settings):
    grouped = {}
    for name, value, dimension in inputs_of(qnet.loads(text, set=settings)):
        grouped.setdefault(dimension, {})[name] = value
    return {"inputs": grouped}


def changes(old, new):
    return {one.name: (one.old, one.new) for found in compare(old, new, 1e-3) for one in found.inputs}


@pytest.mark.parametrize(
    ("name", "text", "old", "new"),
    [
        ("gpu.when_full", "block", None, "block"),
        ("agents.patience", "3", 2, 3),
        ("agents.patience.scv", "0.25", 0.5, 0.25),
        ("agents.shrinkage", "35%", 0.3, 0.35),
        ("agents.juniors.servers", "4", 2, 4),
        ("agents.seniors.speed", "1.1", 1, 1.1),
        ("agents.seniors.serves", "[help]", "all", "[help]"),
        ("gpu.batch.max", "6", 8, 6),
        ("gpu.batch.min", "1", 2, 1),
        ("gpu.batch.timeout", "0.25", 0.5, 0.25),
        ("gpu.batch.per_job", "0", 0.01, 0),
        ("gpu.breakdowns.uptime", "60", 50, 60),
        ("gpu.breakdowns.repair", "3", 2, 3),
        ("gpu.breakdowns.repair.scv", "0.25", 0.5, 0.25),
        ("gpu.breakdowns.together", "true", "false", "true"),
        ("arrivals.agents.sales", "0.25", 0.2, 0.25),
        ("arrivals.agents.sales.batch", "2", 4, 2),
        ("arrivals.agents.sales.batch", "{1: 50%, 7: 50%}", 4, "{1: 50%, 7: 50%}"),
    ],
)
def test_an_input_changes_under_the_name_that_sets_it(name, text, old, new):
    assert changes(inputs(EVERYTHING), inputs(EVERYTHING, **{name: text})) == {name: (old, new)}


def test_overflow_is_a_row():
    found = changes(inputs(EVERYTHING), inputs(EVERYTHING, **{"agents.overflow.redial": "0.5"}))
    assert found == {"agents.overflow.redial": (0.4, 0.5), "agents.overflow.exit": (0.6, 0.5)}


def test_the_order_of_teams_is_an_input():
    text = "nodes: {a: {service_time: 1, teams: {%s: {}, %s: {}}}}\narrivals: 1"
    assert changes(inputs(text % ("x", "y")), inputs(text % ("y", "x"))) == {"a.teams": ("[x, y]", "[y, x]")}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("a.service_time", "service_time: %s"),
        ("a.patience", "service_time: 1, patience: %s"),
        ("a.breakdowns.repair", "service_time: 1, breakdowns: {uptime: 9, repair: %s}"),
    ],
)
def test_points_that_move_are_seen_unless_the_baseline_has_none(name, keys):
    time = "{distribution: hyperexponential, branches: %s}"
    old, new = (inputs(f"nodes: {{a: {{{keys % (time % one)}}}}}\narrivals: 0.1") for one in BRANCHES)
    points = ("0.5 × mean: 50%, 1.5 × mean: 50%", "0.75 × mean: 80%, 2 × mean: 20%")
    assert changes(old, new) == {f"{name}.points": points}
    del old["inputs"]["name"][f"{name}.points"]
    assert changes(old, new) == {}


def snapshot(team=None, **figures):
    teams = {"juniors": {"accuracy": "simulated", "utilization": 0.5, "asa": 0.0, **(team or {})}}
    node = {"accuracy": "exact", "response_time": 10.0, "blocked": 0.0, "asa": 0.0, "teams": teams}
    return {"stable": True, "nodes": {"a": node | figures}}


@pytest.mark.parametrize(
    ("new", "drifted"),
    [
        (snapshot(blocked=1e-7, asa=1e-6, team={"asa": 1e-6}), []),
        (snapshot(blocked=1e-4), ["a.blocked"]),
        (snapshot(team={"asa": 1e-3}), ["a.juniors.asa"]),
        (snapshot(team={"utilization": 0.52}), ["a.juniors.utilization"]),
        (snapshot(team={"utilization": 0.52, "ci": {"utilization": 0.015}}), []),
    ],
)
def test_new_figures_drift_above_their_floors_and_their_noise(new, drifted):
    assert [one.name for found in compare(snapshot(), new, 1e-3) for one in found.figures] == drifted


def test_a_deadlock_is_named_in_place_of_the_figures_that_it_takes_away():
    stuck = snapshot(response_time=None, teams={}) | {"stable": False, "deadlock": ["a", "b"]}
    (found,) = compare(snapshot(), stuck, 1e-3)
    assert found.structure == [
        "the model became deadlocked: jobs at a and b come to wait for one another for ever"
    ]
    assert not found.figures and not found.is_of_the_model
    assert compare(stuck, snapshot(), 1e-3)[0].structure == ["the model no longer deadlocks"]


def test_a_baseline_from_before_asa_still_matches(cli, write, tmp_path):
    cli("check", "--update", write("nodes: {a: {servers: 2, service_time: 1, patience: 2}}\narrivals: 1.5"))
    saved = json.loads((tmp_path / "model.baseline.json").read_text())
    del saved["nodes"]["a"]["asa"]
    write(json.dumps(saved), "model.baseline.json")
    assert cli("check", "model.yaml", "--format", "json").json["models"][0]["baseline"] == "matches"
