"""A moved figure is excused only if nothing but qnet can have moved it."""

import json

import pytest

import qnet
from qnet.regression.changes import Change, Difference
from qnet.regression.provenance import is_upgrade, stamped

MODEL = """
nodes:
  a: {type: delay, service_time: {distribution: gamma, mean: 1, scv: 0.4}}
  b: {type: delay, service_time: {distribution: hyperexponential, branches: [{probability: 0.5, mean: 1}, {probability: 0.5, mean: 3}]}}
classes:
  x: {arrivals: {a: {interarrival_time: {distribution: gamma, mean: 2, scv: 0.3}}}, routing: {a: b}}
  y: {population: 2, think_time: {distribution: gamma, mean: 3, scv: 0.2}, visits: {a: 1, b: 2}}
"""
FIGURES = {"stable": True, "system": {"jobs": 1}, "nodes": {}, "classes": {}, "states": {}}


def stamp(text=MODEL, method="auto", **figures):
    return stamped(FIGURES | figures, qnet.loads(text), method)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("gamma, mean: 1", "lognormal, mean: 1"),
        ("gamma, mean: 2", "lognormal, mean: 2"),
        ("gamma, mean: 3", "lognormal, mean: 3"),
        ("scv: 0.3", "scv: 0.35"),
        # The same mean and variance.
        ("0.5, mean: 1}, {probability: 0.5, mean: 3", "0.8, mean: 1.5}, {probability: 0.2, mean: 4"),
    ],
)
def test_a_detail_of_the_model_is_no_upgrade(old, new):
    assert is_upgrade(Difference(None), stamp(), stamp())
    assert not is_upgrade(Difference(None), stamp(), stamp(MODEL.replace(old, new)))


def test_nor_is_the_order_of_visits_which_is_that_of_the_nodes():
    head, a, b, *rest = MODEL.strip().splitlines()
    assert not is_upgrade(Difference(None), stamp(), stamp("\n".join([head, b, a, *rest])))


def test_nor_is_another_method():
    assert not is_upgrade(Difference(None), stamp(), stamp(method="approximate"))


@pytest.mark.parametrize("key", FIGURES)
def test_nor_is_an_edit_to_any_of_the_figures(key):
    assert not is_upgrade(Difference(None), stamp() | {key: {"edited": 1}}, stamp())


@pytest.mark.parametrize(("accuracy", "is_excused"), [("simulated", True), ("exact", False)])
def test_a_baseline_without_a_record_shows_by_its_label_whether_it_was_simulated(accuracy, is_excused):
    saved = FIGURES | {"system": {"accuracy": accuracy}}
    assert is_upgrade(Difference(None), saved, stamp(method="simulate")) == is_excused


@pytest.mark.parametrize(("release", "status"), [("0.0.1", 0), (qnet.__version__, 1)])
def test_each_scenario_needs_its_own_excuse(cli, write, tmp_path, release, status):
    write(
        "params: {load: 0.5}\nnodes: {q: {service_time: 1}}\narrivals: $load\nscenarios: {peak: {set: {load: 0.8}}}"
    )
    assert cli("check", "--update", "model.yaml").status == 0
    path = tmp_path / "model.baseline.json"
    baseline = json.loads(path.read_text())
    for snapshot, written_by in ((baseline, "0.0.1"), (baseline["scenarios"]["peak"], release)):
        snapshot["system"]["jobs"] *= 2
        snapshot["written_by"]["qnet"] = written_by
    path.write_text(json.dumps(baseline))
    assert cli("check", "model.yaml").status == status


def test_nor_is_a_shift_between_streams_whose_sum_stays():
    text = "nodes: {a: {service_time: 0.1}, b: {service_time: 0.1}}\narrivals: {a: %s, b: %s}"
    assert not is_upgrade(Difference(None), stamp(text % (1, 2)), stamp(text % (2, 1)))


@pytest.mark.parametrize(
    ("old", "is_checked", "drifted"),
    [("approximate", True, False), ("approximate", False, True), ("exact", True, True)],
)
def test_only_a_check_may_put_a_simulated_figure_for_an_approximate_one(old, is_checked, drifted):
    labels = [Change("q.accuracy", old, "simulated", "name")]
    assert Difference(None, labels=labels, is_checked=is_checked).drifted == drifted
