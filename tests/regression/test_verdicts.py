"""A check simulates what is close, and an upgrade of qnet fails no build."""

import json

import pytest

import qnet
from tests.helpers import ROOT, SHOP

# M/D/1 at load 0.8 and a faster constant server behind it: 3.7 in all.
LINE = "nodes: {a: {kendall: M/D/1, service_time: 1}, b: {kendall: G/D/1, service_time: 0.7}}\narrivals: {a: 0.8}\nrouting: {a: b}\n"


def verdict(cli, write, text, expectation, *options):
    ran = cli("check", write(f"{text}expect: [{expectation}]"), "--format", "json", *options)
    return ran.status, ran.json["models"][0]["expectations"][0]


@pytest.mark.parametrize(("limit", "status"), [(3.73, 0), (3.66, 1)])
def test_a_limit_inside_the_range_is_simulated_until_it_is_clear(cli, write, limit, status):
    found, told = verdict(cli, write, LINE, f"system.response_time < {limit}")
    assert (found, told["accuracy"], told["straddles"]) == (status, "simulated", False)


def test_a_limit_at_the_truth_is_too_close_to_call(cli, write, monkeypatch):
    monkeypatch.setattr("qnet.regression.checking._BUDGET", 3_000_000)
    ran = cli("check", write(LINE + "expect: [system.response_time < 3.7]"))
    assert (ran.status, "1 too close to call" in ran.out) == (0, True)


def test_an_approximate_percentile_near_its_limit_is_simulated_by_check_alone(cli, write):
    text = SHOP + "expect: [system.response_time_p99 < 232ms]"
    assert "undecided" in cli("solve", write(text)).out
    assert (
        cli("check", "model.yaml", "--format", "json").json["models"][0]["expectations"][0]["accuracy"]
        == "simulated"
    )


def test_a_figure_without_a_formula_is_simulated(cli, write):
    # Under PS with constant service, a job that stays alone takes just its service time, and most do at load 0.1.
    text = "nodes: {q: {kendall: M/D/1-PS, service_time: 1}}\narrivals: 0.1\n"
    status, told = verdict(cli, write, text, "q.response_time_p50 < 1.1")
    assert (status, told["actual"]) == (0, pytest.approx(1))
    assert verdict(cli, write, text, "q.response_time_p50 < 1.1", "--method", "approximate")[0] == 1


@pytest.fixture
def saved(cli, write, tmp_path):
    """Writes the shop's baseline, and lets a test change it."""

    def change(edit=lambda _: None, text=SHOP):
        assert cli("check", "--update", write(text)).status == 0
        path = tmp_path / "model.baseline.json"
        baseline = json.loads(path.read_text())
        edit(baseline)
        path.write_text(json.dumps(baseline))

    return change


def moved(baseline):
    baseline["system"]["response_time_p99"] *= 2
    baseline["system"]["percentile_accuracy"] = "exact"


def as_first_released(baseline):
    moved(baseline)
    del baseline["written_by"], baseline["system"]["range"]


def by_another_release(baseline):
    moved(baseline)
    baseline["written_by"]["qnet"] = "0.0.1"


@pytest.mark.parametrize("edit", [as_first_released, by_another_release])
def test_figures_that_another_qnet_wrote_pass_with_a_note_until_an_input_changes(cli, write, saved, edit):
    saved(edit)
    ran = cli("check", "model.yaml")
    assert (ran.status, "note: the inputs match model.baseline.json" in ran.out) == (0, True)
    assert cli("check", "model.yaml", "--method", "simulate").status == 1
    assert cli("check", write(SHOP.replace("120/s", "121/s"))).status == 1


def test_a_change_of_method_within_one_version_passes_too(cli, saved, monkeypatch):
    saved()
    monkeypatch.setattr("qnet.analysis.correlation.Way.excess_variance", lambda self: 0.0)
    ran = cli("check", "model.yaml", "--format", "json")
    assert (ran.status, ran.json["models"][0]["baseline"]) == (0, "upgraded")


def test_an_edited_baseline_is_no_upgrade(cli, saved):
    saved(moved)
    assert cli("check", "model.yaml").status == 1


def test_a_shape_that_the_inputs_do_not_show_is_no_upgrade(cli, write, saved):
    text = "nodes: {q: {kendall: M/D/1-PS, service_time: 1}, d: {type: delay, service_time: {distribution: pareto, mean: 1, shape: %s}}}\narrivals: 0.5"
    saved(text=text % 1.5)
    assert cli("check", write(text % 1.9)).status == 1


def test_the_examples_baselines_are_this_qnet_s(cli):
    models = cli("check", ROOT / "models", "--format", "json").json["models"]
    assert {model["baseline"] for model in models} == {"matches"}


def test_a_mean_without_a_range_still_fails_a_limit_that_it_is_already_above():
    text = "nodes: {q: {service_time: {distribution: pareto, mean: 1, shape: 1.8}}}\narrivals: 0.3\n"
    model = qnet.loads(text + "expect: [q.response_time < 0.5, q.response_time < 1e6]")
    told = qnet.simulate(model, visits=50_000).to_dict()["expectations"]
    assert [(one["passed"], one["straddles"]) for one in told] == [(False, False), (True, True)]
