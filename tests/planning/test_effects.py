"""The response times that advice promises, against closed forms."""

import math
from types import SimpleNamespace

import pytest

import qnet
from qnet.model.blocks import SystemResult
from qnet.model.result import Result
from qnet.model.sections import Check
from qnet.planning.effects import effects
from qnet.planning.tweaks import Tweak
from tests.helpers import close


@pytest.fixture
def advice(cli, write):
    def ask(text):
        rows = cli("solve", write(text), "--format", "json").json["advice"]
        return {(row["node"], row["change"]): row for row in rows}

    return ask


def times(rows):
    assert all(row["accuracy"] == "exact" and "ci" not in row for row in rows.values())
    return {key: row["response_time"] for key, row in rows.items()}


def by_chain(births, death):
    """The mean time present in a birth-death chain."""
    weights = [1.0]
    for n, birth in enumerate(births, 1):
        weights.append(weights[-1] * birth / death(n))
    done = sum(weight * death(n) for n, weight in enumerate(weights) if n)
    return sum(n * weight for n, weight in enumerate(weights)) / done


def test_a_change_counts_once_for_each_visit(advice):
    # Two visits to a, at 2 a second and a rate of 4, and one to b.
    text = "nodes: {a: {service_rate: 4}, b: {type: delay, service_time: 3}}\narrivals: {a: 1}\nrouting: {a: {a: 0.5, b: 0.5}}"
    assert times(advice(text)) == close(
        {
            ("a", "add a server"): 3 + 2 * 0.25 / (1 - 0.25**2),
            ("a", "10% faster"): 3 + 2 / (4.4 - 2),
            ("b", "10% faster"): 1 + 3 / 1.1,
        }
    )


@pytest.mark.parametrize(
    ("node", "load", "births", "rates"),
    [
        ("service_time: 1, capacity: 4", "arrivals: 0.9", [0.9] * 4, None),
        ("service_time: 1", "population: 4\nthink_time: 2", [2, 1.5, 1, 0.5], None),
        ("kendall: M/D/1-PS, service_time: 1", "arrivals: 0.5", [0.5] * 80, None),
        ("service_rates: [1, 3]", "arrivals: 1.5", [1.5] * 80, (1, 3)),
        ("service_rates: [1, 3]", "population: 4\nthink_time: 2", [2, 1.5, 1, 0.5], (1, 3)),
    ],
)
def test_one_node_as_a_chain(advice, node, load, births, rates):
    wanted = {("q", "10% faster"): by_chain(births, lambda n: 1.1 * (rates or (1, 1))[n > 1])}
    if rates is None:
        wanted["q", "add a server"] = by_chain(births, lambda n: min(n, 2))
    assert times(advice(f"nodes: {{q: {{{node}}}}}\n{load}")) == close(wanted)


def test_a_change_that_leaves_the_exact_formulas_has_all_its_waiting_in_doubt(advice):
    rows = advice("nodes: {q: {service_time: {distribution: lognormal, mean: 1, scv: 2}}}\narrivals: 0.5")
    mean, added = 1 / 1.1, rows["q", "add a server"]
    assert rows["q", "10% faster"]["response_time"] == close(mean + 0.5 * 3 * mean**2 / (2 - mean))
    assert (added["accuracy"], added["ci"]) == ("approximate", close(2 * (added["response_time"] - 1)))


def test_a_large_closed_network_is_sketched_with_a_range_that_holds_the_truth(advice):
    def time(rate):
        users, erlang_b = 6000, 1.0
        for n in range(1, users + 1):
            erlang_b = rate * erlang_b / (n + rate * erlang_b)
        return users / (rate * (1 - erlang_b)) - 1

    row = advice("nodes: {q: {service_rate: 3000}}\npopulation: 6000\nthink_time: 1")["q", "10% faster"]
    assert (row["accuracy"], row["response_time"]) == ("approximate", close(time(3300), 0.01))
    assert math.isclose(row["ci"], (time(3000) - time(3300)) / 2 + 0.02 * time(3300), rel_tol=0.02)


@pytest.mark.parametrize(
    ("ratio", "noise", "wanted"),
    [
        (0.98, 0.03, None),
        (0.9, 0.04, (9, math.hypot(0.4, 0.27))),
        (0.5, 0.04, (5.2, 0.2)),
        (0.5, 0, (5, 0.15)),
    ],
)
def test_a_simulated_effect_must_stand_out_and_is_read_where_it_is_best_known(
    monkeypatch, ratio, noise, wanted
):
    def run(time, width):
        system = SystemResult(accuracy="simulated", response_time=time, _half_widths={"response_time": width})
        return Result(name="m", system=system)._with(Check("agreed", 1000))

    monkeypatch.setattr("qnet.simulation.pairing.response_ratio", lambda before, after: (ratio, noise))
    model = qnet.loads("nodes: {q: {service_time: 1}}\narrivals: 0.9")
    solver = SimpleNamespace(run=lambda *arguments: run(5.2, 0.2))
    effect = effects(solver, model, model._system, run(10.0, 0.3))(Tweak("q", "10% faster"))
    assert (effect and effect.response_time[::2]) == (wanted and close(wanted))


def test_one_server_is_added_however_many_there_are(advice):
    rows = times(advice("nodes: {q: {servers: 3, service_time: 1}}\narrivals: 2"))
    assert rows["q", "add a server"] == close(by_chain([2] * 80, lambda n: min(n, 4)))


def erlang_b(servers, traffic):
    terms = [traffic**count / math.factorial(count) for count in range(servers + 1)]
    return terms[-1] / sum(terms)


def test_a_trunk_that_loses_calls_is_told_what_a_further_line_would_save(cli, write):
    path = write("nodes: {trunk: {kendall: M/M/20/20, service_time: 3}}\narrivals: 7")
    rows = cli("solve", path, "--format", "json").json["loss_advice"]
    assert {row["change"]: row["loss_probability"] for row in rows} == pytest.approx(
        {"add a server and its place": erlang_b(21, 21), "10% faster": erlang_b(20, 21 / 1.1)}
    )
    assert f"add a server and its place {erlang_b(21, 21):.1%}" in cli("solve", path).words


def test_a_buffer_that_overflows_is_told_what_a_further_place_would_save(cli, write):
    # M/M/1/K at a load of 1 loses one job in K + 1.
    rows = cli(
        "solve", write("nodes: {a: {kendall: M/M/1/4, service_time: 1}}\narrivals: 1"), "--format", "json"
    )
    (row,) = (row for row in rows.json["loss_advice"] if row["change"] == "add a buffer place")
    assert (row["loss_probability"], row["response_time"]) == pytest.approx((1 / 6, 3))


def test_a_rare_loss_gets_no_advice_of_its_own(cli, write):
    path = write("nodes: {a: {kendall: M/M/1/40, service_time: 1}}\narrivals: 0.5")
    assert "loss_advice" not in cli("solve", path, "--format", "json").json
