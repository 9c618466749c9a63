"""A limit on a share that lacks its per cent sign."""

import pytest

import qnet

MODEL = "params: {bare: 80, marked: 60%}\nnodes: {a: {service_time: 1s}}\narrivals: 0.5/s\n"


def verdict(limit):
    return qnet.solve(f"{MODEL}expect:\n- {limit}").to_dict()["expectations"][0]


@pytest.mark.parametrize(
    "limit",
    [
        "a.utilization < 80", "all.loss_probability <= 80", "a.service_level(20s) >= 80", "a.utilization < $bare",
        "a.utilization < $bare + 0%", "a.utilization == 10% +- 80",
    ],
)  # fmt: skip
def test_it_fails(limit):
    found = verdict(limit)
    assert (found["passed"], found["line"]) == (False, 5)
    assert "did you mean 80%?" in found["reason"]


@pytest.mark.parametrize(
    "limit",
    [
        "a.utilization <= 1", "a.utilization < 120%", "a.utilization < 2 * $marked", "a.utilization < $bare%",
        "a.utilization < $bare / 100", "a.traffic < 80", "a.jobs == 2 +- 80",
    ],
)  # fmt: skip
def test_what_may_be_above_one_is_met(limit):
    assert verdict(limit)["passed"]


def test_check_fails_and_solve_says_so(cli, write):
    path = write(MODEL + "expect: [a.utilization < $marked]\nscenarios: {lax: {set: {marked: 80}}}")
    checked = cli("check", path)
    assert checked.status == 1
    assert "model.yaml:4:10: scenario lax: a.utilization is 50%" in checked.out
    assert "NOT MET" in cli("solve", path, "--scenario", "lax").out


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ("", {"targets": ["a.utilization < 80"]}),
        ("expect: [a.utilization < 80]", {}),
        ("scenarios: {peak: {expect: [a.utilization < 80]}}", {"all_scenarios": True}),
    ],
)
def test_size_refuses_it(more, options):
    with pytest.raises(qnet.ModelError, match="did you mean 80%"):
        qnet.size(MODEL + more, min=["a.servers"], **options)


def test_a_target_takes_its_place():
    targets = ["a.utilization < 20%", "system.throughput > 2 lakh/day"]
    sized = qnet.size(MODEL + "expect: [a.utilization < 80]", min=["a.servers"], targets=targets)
    assert sized.values == {"a.servers": 3}
    assert "'lakh'" in sized.warnings[0]
