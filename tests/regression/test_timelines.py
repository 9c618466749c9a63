"""Expectations, baselines and drift of models with a timeline."""

import json
import math
import random
from pathlib import Path
from xml.etree import ElementTree

import pytest

import qnet
from qnet.regression.changes import compare
from qnet.regression.inputs import inputs_of_periods
from tests.helpers import git

SPIKE = """nodes: {api: {servers: 2, service_time: 1s}}
arrivals: 1/s
timeline:
  periods:
    - {for: 20s, name: before}
    - {for: 10s, name: spike, set: {arrivals: 4/s}}
    - {for: 1min, name: after}
"""
# A period is as long as 30 services, so its utilization is close to its rate over 10.
DAY = """nodes: {desk: {servers: 10, service_time: 1min}}
arrivals: 1/min
expect: [desk.utilization < 50%]
timeline: {table: day.csv}
"""


def table(*rates):
    rows = (f"{9 + index // 2:02}:{index % 2 * 30:02},{rate}/min\n" for index, rate in enumerate(rates))
    return "time,arrivals\n" + "".join(rows)


@pytest.fixture
def day(write):
    write(table(2, 6, 7, 6, 2, 6), "day.csv")
    return write(DAY)


@pytest.mark.parametrize("form", ["text", "markdown", "github", "json"])
def test_a_broken_expectation_is_told_once_with_its_periods(cli, day, form):
    ran = cli("check", day, "--format", form, "--junit", "out.xml")
    assert ran.status == 1
    (failure,) = ElementTree.parse("out.xml").iter("failure")
    for text in (ran.out, failure.get("message")):
        assert text.count("in period 10:00, desk.utilization is") == text.count("too high") == 1
        assert "broken in 4 of 6 periods: 09:30 to 10:30 and 11:30" in text


def test_an_expectation_that_holds_throughout_counts_as_one(cli, day, write):
    write(table(2, 3, 4), "day.csv")
    assert cli("check", day).out.splitlines()[:2] == ["ok    model.yaml (1 expectation, no baseline)", ""]


def test_another_timeline_is_held_to_the_expectations_alone(cli, day, write):
    cli("check", "--update", day)
    assert cli("check", day, "--timeline", write(table(2, 3), "quiet.csv")).status == 0
    assert cli("check", day, "--timeline", "quiet.csv", "--update").status == 2
    slower = write(DAY.replace("time: 1min", "time: 2min"), "slower.yaml")
    (found,) = cli("diff", day, slower, "--timeline", "quiet.csv", "--format", "json").json["differences"]
    assert {one.get("period") for one in found["figures"]} == {None, "09:00", "09:30"}


def changed(cli, write, old, new):
    cli("check", "--update", write(SPIKE))
    ran = cli("check", write(SPIKE.replace(old, new)), "--format", "json")
    assert ran.status == 1
    return ran.json["models"][0]["differences"][0]


@pytest.mark.parametrize(
    ("old", "new", "inputs"),
    [
        ("arrivals: 4/s", "arrivals: 0", [("arrivals", "spike", 4, 0)]),
        ("for: 10s", "for: 15s", [("for", "spike", 10, 15)]),
        ("arrivals: 1/s", "arrivals: 1.5/s", [("arrivals", None, 1, 1.5)]),
        ("timeline:", "timeline:\n  start: steady", [("timeline.start", None, "empty", "steady")]),
    ],
    ids=["rate", "length", "inherited", "start"],
)
def test_a_changed_input_names_its_period(cli, write, old, new, inputs):
    found = changed(cli, write, old, new)
    assert [(one["name"], one.get("period"), one["old"], one["new"]) for one in found["inputs"]] == inputs
    # Nothing that happens later changes the time averages of an earlier period.
    moved = {one.get("period") for one in found["figures"] if one["name"] == "api.utilization"}
    assert ("before" in moved) == (inputs[0][1] is None)


@pytest.mark.parametrize(
    ("old", "new", "news"),
    [
        ("name: spike", "name: rush", "period spike (now rush) was renamed"),
        ("name: after}", "name: after}\n    - {for: 1s, name: late}", "period late was added"),
        ("    - {for: 20s, name: before}\n", "", "period before was removed"),
        (SPIKE[SPIKE.index("timeline") :], "", "the model lost its timeline"),
        ("name: after", "name: after, set: {arrivals: 3/s}", "no longer recovers"),
    ],
    ids=["renamed", "added", "removed", "no timeline", "no recovery"],
)
def test_structure(cli, write, old, new, news):
    (told,) = changed(cli, write, old, new)["structure"]
    assert news in told


def test_a_baseline_is_stable_and_has_a_line_for_each_block_of_a_period(cli, day):
    cli("check", "--update", day)
    assert "baseline unchanged" in cli("check", "--update", day).out
    text = Path("model.baseline.json").read_text()
    periods = json.loads(text)["periods"]
    assert [one["inputs"]["rate"]["arrivals"] * 60 for one in periods] == pytest.approx(
        [2, 6, 7, 6, 2, 6], 1e-5
    )
    assert len(text[text.index('"periods"') : text.index('"written_by"')].splitlines()) < 11 * len(periods)


def test_an_edited_period_is_no_upgrade_and_a_corrupt_one_is_an_error(cli, write):
    cli("check", "--update", write(SPIKE))
    saved = json.loads(Path("model.baseline.json").read_text())
    saved["periods"][1]["nodes"]["api"]["waiting_time"] *= 2
    write(json.dumps(saved), "model.baseline.json")
    ran = cli("check", "model.yaml")
    assert (ran.status, "api.waiting_time in period spike" in ran.out) == (1, True)
    del saved["periods"][1]["name"]
    write(json.dumps(saved), "model.baseline.json")
    assert "corrupt" in cli("check", "model.yaml").err


def test_a_table_is_read_as_it_was_at_a_revision(cli, day, write):
    git("init", "-b", "main")
    git("add", ".")
    git("commit", "-m", "step")
    write(table(2, 6, 8, 6, 2, 6), "day.csv")
    assert "arrivals in period 10:00 7/min → 8/min" in cli("diff", "--rev", "main", day).words


def test_no_output_replaces_the_table_of_a_broken_model(cli, day, write):
    assert cli("check", write(DAY + "nodes: ["), "--junit", "day.csv").status == 2
    assert Path("day.csv").read_text().startswith("time")


def test_a_period_has_its_own_timeouts_and_may_have_no_servers():
    model = qnet.loads(
        "nodes: {a: {service_time: 1, calls: [{node: b, timeout: 5}]}, b: {service_time: 1}}\narrivals: {a: 0.1}\n"
        "timeline: {periods: [{for: 1, set: {a.calls.b.timeout: 2, b.servers: 0}}, {for: 1}]}"
    )
    values = [{name: value for name, value, _ in inputs} for inputs in inputs_of_periods(model)]
    assert [(one["a.calls.b.timeout"], one["b.servers"]) for one in values] == [(2, 0), (5, 1)]


def noisy_day(draw, shift=0.0):
    """480 figures of 1 with a standard error of 0.01, of which those of one period are shifted."""

    def block(mean):
        keys = ("throughput", "jobs_at_end", "response_time", "loss_probability", "response_time_p95")
        figures = {key: draw.gauss(mean, 0.01) for key in keys}
        return {"accuracy": "simulated", **figures, "ci": dict.fromkeys(keys, 0.0196)}

    periods = [
        {"name": str(at), "length": 1, "system": block(1 + shift * (at == 7)), "nodes": {"q": block(1)}}
        for at in range(48)
    ]
    return {"periods": periods}


def test_noise_in_many_figures_is_no_drift():
    # At twice the half-width, each comparison would fail with a chance of 4%.
    draw = random.Random(1)
    days = [noisy_day(draw) for _ in range(15)]
    assert not any(compare(old, new, 0) for at, old in enumerate(days) for new in days[:at])
    (found,) = compare(days[0], noisy_day(draw, 8 * math.sqrt(2) * 0.01), 0)
    assert {one.period for one in found.figures} == {"7"}
