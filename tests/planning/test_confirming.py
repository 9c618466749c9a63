"""Sizes, sweeps and advice that rest on approximate figures are held to the simulator."""

import json
import random

import pytest

import qnet
from tests.helpers import close

# Two constant servers in a line take as long as M/D/1 at the slower one, and the other's service (Friedman).
LINE = """
params: {load: 0.8}
nodes: {a: {kendall: M/D/1, service_time: 0.7}, b: {kendall: G/D/1, service_time: 1}}
arrivals: {a: $load}
routing: {a: b}
"""
# One line of rate 1 behind a buffer that passes a Poisson stream on, as it is never full: Erlang B.
TRUNK = "nodes: {gate: {kendall: M/M/50/90, service_time: 1}, trunk: {kendall: G/M/c/c, servers: 2, service_time: 1}}\narrivals: {gate: 2}\nrouting: {gate: trunk}"


def through_the_line(load):
    return 1.7 + load / (2 * (1 - load))


@pytest.fixture
def misled(monkeypatch):
    """Makes the approximation take every node's arrivals for this many times as variable as Poisson."""

    def mislead(scv):
        from qnet.analysis import variability

        true = variability.approximated
        monkeypatch.setattr(
            variability,
            "approximated",
            lambda queue, felt, *rest, **more: true(queue, felt._replace(arrivals=scv), *rest, **more),
        )

    return mislead


@pytest.mark.parametrize("scv", [0.05, 30])
def test_size_finds_the_true_answer_from_a_wrong_formula(misled, scv):
    # Two Erlangs lose 3.67% on five lines, 1.21% on six and 0.34% on seven.
    misled(scv)
    ask = {"min": "trunk.servers", "targets": "trunk.loss_probability < 1%"}
    guess = qnet.size(TRUNK, method="approximate", **ask).to_dict()
    assert (guess["values"] != {"trunk.servers": 7}, guess["confirmed"]) == (True, False)
    assert "unchecked" in guess["warnings"][0]
    plan = qnet.size(TRUNK, **ask).to_dict()
    assert (plan["values"], plan["confirmed"]) == ({"trunk.servers": 7}, True)
    (neighbour,) = plan["neighbours"]
    assert (neighbour["values"], neighbour["confirmed"]) == ({"trunk.servers": 6}, True)
    assert abs(neighbour["targets"][0]["actual"] - 0.01208) < 1.5 * neighbour["targets"][0]["ci"]


def test_the_cheapest_mix_is_confirmed_too(misled):
    misled(30)
    plan = qnet.size(
        TRUNK, min=["trunk.servers", "gate.servers=20..50"], targets="trunk.loss_probability < 1%"
    )
    assert plan.values == {"trunk.servers": 7, "gate.servers": 20}


def test_a_greatest_load_lies_on_the_safe_side():
    plan = qnet.size(LINE, max="load", targets=f"system.response_time < {through_the_line(0.6)}", workers=2)
    assert 0.57 < plan.values["load"] < 0.6


def test_a_loss_too_rare_to_check_is_never_called_met(cli, write, monkeypatch):
    monkeypatch.setattr("qnet.planning.trials._OF_COUNTS", 2_000_000)
    arguments = ("size", write(TRUNK), "--min", "trunk.servers", "--target", "trunk.loss_probability < 1e-12")
    ran = cli(*arguments)
    assert "unconfirmed" in ran.words
    assert "too close to call" in ran.words


def test_a_long_sweep_is_honest_between_its_checks(misled):
    misled(3)
    rows = qnet.sweep(LINE, {"load": "0.1..0.8"}, steps=60, metrics="system.response_time", workers=2)
    labels = [row["accuracy"] for row in rows]
    assert labels.count("approximate") > 25 > labels.count("simulated") > 3
    covered = [
        abs(row["system.response_time"] - through_the_line(row["load"])) <= row["system.response_time_ci"]
        for row in rows
    ]
    assert sum(covered) >= 57
    assert max(row["system.response_time_ci"] / row["system.response_time"] for row in rows) < 0.1
    assert "system.response_time_ci" not in qnet.sweep(LINE, {"load": [0.5]}, method="approximate")[0]


@pytest.mark.parametrize("method", ["auto", "approximate"])
def test_advice_that_would_overload_a_later_node_is_a_warning(cli, write, method):
    text = "nodes: {gate: {kendall: M/M/1/6, service_rate: 5}, db: {kendall: G/M/1, service_rate: 6}}\narrivals: {gate: 9}\nrouting: {gate: db}"
    advice = cli("solve", write(text), "--method", method, "--format", "json").json["advice"]
    assert ("gate", "add a server") not in [(one["node"], one["change"]) for one in advice]
    assert advice[0]["node"] == "db"
    assert (
        "Do not add a server at gate alone: that overloads db."
        in cli("solve", "model.yaml", "--method", method).words
    )


def test_advice_allows_for_the_queue_moving_downstream(cli, write):
    # With equal constant servers, a faster one of either saves its own service time and no more.
    advice = cli("solve", write(LINE.replace("0.7", "1")), "--format", "json").json["advice"]
    assert {one["change"] for one in advice} == {"10% faster"}
    for one in advice:
        assert abs(one["response_time"] - (3 + 1 / 1.1)) <= one["ci"] < 0.2


def test_common_random_numbers_cancel_the_noise_between_neighbours():
    model = (
        "nodes: {{a: {{service_time: {}}}, b: {{service_time: 0.3}}}}\narrivals: {{a: 1}}\nrouting: {{a: b}}"
    )
    before, after = (qnet.simulate(model.format(time), visits=200_000).system for time in (0.8, 0.799))
    assert before.response_time - after.response_time == close(0.8 / 0.2 - 0.799 / 0.201, 0.25)
    assert before.ci["response_time"] > 5 * (before.response_time - after.response_time)


@pytest.mark.parametrize("seed", range(6))
def test_advice_sketched_for_a_large_closed_network_has_a_range_that_holds(cli, write, seed):
    rng = random.Random(seed)
    nodes = {f"n{index}": {"servers": rng.choice([1, 1, 2, 6]), "discipline": "PS"} for index in range(4)}
    classes = {
        name: {
            "population": rng.randint(28, 40),
            "think_time": rng.uniform(0, 60),
            "service_time": {node: rng.uniform(0.2, 1) * keys["servers"] for node, keys in nodes.items()},
        }
        for name in "ab"
    }
    advice = cli("solve", write(json.dumps({"nodes": nodes, "classes": classes})), "--format", "json").json[
        "advice"
    ]
    assert advice
    for one in advice:
        changed = json.loads(json.dumps({"nodes": nodes, "classes": classes}))
        changed["nodes"][one["node"]]["servers"] += one["change"] == "add a server"
        for work in changed["classes"].values():
            work["service_time"][one["node"]] /= 1.1 if one["change"] == "10% faster" else 1
        assert abs(qnet.solve(changed).system.response_time - one["response_time"]) <= one["ci"]


def test_the_end_of_the_search_is_no_answer():
    # With room for three, no load makes the mean longer than three services.
    text = "params: {load: 0.5}\nnodes: {q: {capacity: 3, service_time: 1}}\narrivals: $load"
    plan = qnet.size(text, max="load", targets="q.response_time < 5")
    assert (plan.values, "no limit" in plan.reason) == ({"load": None}, True)
