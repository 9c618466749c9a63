"""Where the figures of lines and centres come from, and the verdicts on them."""

from dataclasses import replace

import pytest

import qnet
from qnet.loading.document import read_metrics
from qnet.model.blocks import TeamResult
from qnet.model.errors import FaultError
from qnet.model.figures import Ask
from qnet.results.last_check import check_ranges
from qnet.solving.lacking import is_worth_a_run
from qnet.solving.solve import Solver
from qnet.solving.verdicts import judge
from tests.helpers import close, station

CENTRE = """
nodes: {agents: {servers: 14, service_time: 3min, shrinkage: 30%%%s}}
arrivals: {agents: 200/h}
expect:
  - agents.service_level(20s) >= 80%%
  - agents.occupancy <= 85%%
  - agents.staff <= 19
  - agents.blocked < 1%%
  - agents.asa < 20s
"""


@pytest.mark.parametrize("patience", ["", ", patience: 2min", ", patience: {mean: 2min, scv: 0}"])
def test_staffing_is_exact_and_needs_no_run(patience, monkeypatch):
    monkeypatch.delattr(Solver, "run")
    model = qnet.loads(CENTRE % patience)
    result = qnet.solve(model)
    verdicts = judge(model._expectations, result)
    assert [one.holds for one in verdicts] == [True, True, False, True, True]
    assert {one.accuracy for one in verdicts} == {"exact"}
    assert result.nodes["agents"].staff == 20 and not result.to_dict()["warnings"]


def test_the_least_staff(cli, write):
    targets = ("--target", "agents.service_level(20s) >= 80%", "--target", "agents.occupancy <= 85%")
    assert (
        "agents.servers 14 agents.staff 20"
        in cli("size", write(CENTRE % ""), "--min", "agents.servers", *targets).words
    )


def test_verdicts_on_teams():
    model = qnet.loads(
        "nodes: {q: {service_time: 1, shrinkage: 50%, teams: {first: {servers: 1}, second: {servers: 1}}, capacity: 2}}\n"
        "arrivals: {q: 1}\n"
        "expect: [q.first.occupancy > 45%, q.second.occupancy > 35%, q.first.staff == 2, q.second.blocked == 0]"
    )
    verdicts = judge(model._expectations, qnet.simulate(model, visits=100_000))
    assert [one.holds and one.is_sure for one in verdicts] == [True, False, True, True]
    # By Erlang B, the first server carries 1/2 and both 4/5.
    assert [one.actual for one in verdicts[:2]] == close([0.5, 0.3], 0.03)


def test_a_run_adds_what_the_formulas_of_a_line_lack():
    node = "service_time: 1, breakdowns: {uptime: 10, repair: 2}, discipline: LCFS"
    result = station(node, 0.42, "q.service_level(0)", method="auto")
    q = result.nodes["q"]
    assert (q.accuracy, q.jobs, q.percentile_accuracy) == ("exact", close(1.2983871, 1e-7), "simulated")
    assert result.metrics["q.service_level(0)"] == close(10 / 12 - 0.42, 0.02)
    assert {key.rstrip("0159") for key in q.ci} == {"response_time_p", "waiting_time_p"}


@pytest.mark.parametrize(
    ("node", "metric", "wanted"),
    [
        ("service_time: 1, patience: 2, discipline: PS", "q.asa", True),
        ("service_time: 1, patience: 2, discipline: PS", "q.waiting_time_p99", False),
        ("service_time: 1, patience: 2", "q.asa", False),
        ("service_time: {distribution: pareto, mean: 1, shape: 1.5}", "q.asa", False),
        (
            "service_time: 1, breakdowns: {uptime: 10, repair: 2}, discipline: SIRO",
            "q.service_level(1)",
            True,
        ),
    ],
)
def test_which_metrics_are_worth_a_run(node, metric, wanted):
    model = qnet.loads(f"nodes: {{q: {{{node}}}}}\narrivals: {{q: 0.5}}")
    exact = qnet.solve(model, method="exact")
    assert is_worth_a_run(model._system, exact, read_metrics(model, [metric]), is_reported=False) == wanted


def test_an_approximate_asa_has_a_range_and_the_staff_stays_exact():
    node = "kendall: M/D/1/2, service_time: 1, patience: 1, shrinkage: 20%"
    q = station(node, 1, method="auto").nodes["q"]
    longer = qnet.simulate(
        qnet.loads(f"nodes: {{q: {{{node}}}}}\narrivals: {{q: 1}}"), seed=5, visits=1_000_000
    )
    assert abs(q.asa - longer.nodes["q"].asa) < q.ci["asa"] + longer.nodes["q"].ci["asa"] < 0.1 * q.asa
    assert [q._read(Ask(name)) for name in ("staff", "blocked")] == [(2, "exact", None), (0, "exact", None)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"blocked": 0.3, "under_repair": 0.3}, "shares of a server's time at q come to 1.1"),
        ({"asa": -1.0}, "q.asa"),
        ({"batch_size": 0.5}, "q.batch_size"),
        ({"teams": {"t": TeamResult(servers=1, asa=float("nan"))}}, "q.t.asa"),
        ({"teams": {"t": TeamResult(servers=1, utilization=0.6, blocked=0.6)}}, "time at q.t"),
    ],
)
def test_the_last_check_covers_them(changes, words):
    result = station("service_time: 1", 0.5)
    with pytest.raises(FaultError, match=words):
        check_ranges(replace(result, nodes={"q": replace(result.nodes["q"], **changes)}))
