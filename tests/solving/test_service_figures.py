"""Which figures of a service network are exact under --method auto, and which are simulated."""

import math
import pickle

import pytest

import qnet
from qnet.analysis.strain import strain
from qnet.loading.document import read_metrics
from qnet.model.figures import Ask
from qnet.model.topology import Topology
from qnet.results.demands import Demands
from qnet.solving.solve import Solver
from tests.helpers import close, solved
from tests.solving.random_services import disagreements, random_service

# The callee is M/M/1, and so the caller's time is exponential too, but it goes on to a second node.
TWO_STAGES = """
nodes:
  front: {type: delay, calls: [api]}
  api: {service_time: 1}
  after: {type: delay, service_time: 1}
arrivals: {front: 0.5}
routing: {front: after}
"""


def of_means(text):
    """Solved without the search for the greatest throughput."""
    return Solver().solve_for(qnet.loads(text), ())


def exact_means(block):
    readings = {name: block._read(ask) for name, ask in block._keys.items() if not ask.arguments}
    return {
        name: one.value for name, one in readings.items() if one.accuracy == "exact" and one.value is not None
    }


@pytest.fixture
def no_simulation(monkeypatch):
    monkeypatch.setattr(Solver, "run", lambda *_: pytest.fail("it simulated"))


def test_a_run_adds_the_percentiles_that_a_reduction_lacks():
    result = pickle.loads(pickle.dumps(solved(TWO_STAGES, method="auto")))
    front, p95 = result.nodes["front"], Ask("response_time_p", (95.0,))
    assert (front.response_time, front.accuracy, result.system.accuracy) == (close(2), "exact", "exact")
    assert result.nodes["api"]._read(p95) == (close(2 * math.log(20)), "exact", None)
    value, accuracy, half_width = front._read(p95)
    assert accuracy == "simulated"
    assert abs(value - 2 * math.log(20)) < 2 * half_width < 0.1 * value
    assert not result.to_dict()["warnings"]


def test_a_run_adds_an_operation_s_percentiles():
    text = (
        "nodes: {q: {kendall: M/D/1-PS, service_time: 1, operations: {a: {}, b: {}}}}\narrivals: {q.a: 0.5}"
    )
    part = solved(text, method="auto").nodes["q"].operations["a"]
    assert (part.response_time, part.percentile_accuracy) == (close(2), "simulated")
    assert "response_time" not in part.ci


def test_formulas_alone_say_why_a_percentile_is_missing(no_simulation):
    result = solved(TWO_STAGES, method="exact")
    assert result.nodes["front"].response_time_p95 is None
    assert "no formula here gives the response-time percentiles" in result.to_dict()["warnings"][0]


def test_nothing_is_simulated_while_all_that_is_asked_is_exact(no_simulation):
    model = qnet.loads(TWO_STAGES)
    Solver().solve_for(model, read_metrics(model, ["front.response_time", "system.response_time_p99"]))
    assert not solved(TWO_STAGES.replace("0.5", "1"), method="auto").stable


def test_size_finds_replicas_by_formula(no_simulation, cli, write):
    # The p99 is ln(100)/(1 − 300/n), which is 10 at n = 556.1.
    model = write(
        "nodes: {api: {service_time: 1, replicas: 2}}\narrivals: {api: 300}\nexpect: [system.response_time_p99 < 10]"
    )
    assert "557" in cli("size", model, "--min", "api.replicas").out


def test_the_strain_of_replicas_with_losses_is_exact():
    network = qnet.loads("nodes: {q: {service_time: 1, replicas: 3, capacity: 1}}\narrivals: {q: 3}")._system
    found = strain(network, None, is_rough=False)
    assert (found.throughput, found.is_exact) == (close(1.5), True)


def test_flows_through_a_pool_are_exact_and_its_holding_time_is_not():
    result = of_means("""
        nodes: {app: {servers: 4, service_time: 1, calls: [{node: db, times: 1.5}]}, db: {servers: 2, service_time: 1}}
        arrivals: {app: 0.4}""")
    app, db = (exact_means(node) for node in result.nodes.values())
    assert (app["throughput"], app["goodput"], app["traffic"]) == close((0.4, 0.4, 0.4))
    assert (db["visits"], db["utilization"], db["holding_time"], db["amplification"]) == close(
        (1.5, 0.3, 1, 1)
    )
    assert not {"utilization", "holding_time", "response_time"} & app.keys()
    assert exact_means(result.system) == {"throughput": 0.4, "loss_probability": 0}
    assert "utilization" not in result.nodes["db"].ci
    assert not result.warnings


def test_the_greatest_throughput_behind_any_balancer_is_exact():
    result = of_means("nodes: {q: {service_time: 2, replicas: 3, balance: least-jobs}}\narrivals: {q: 0.5}")
    limits = exact_means(result.system)
    assert (limits["bottleneck"], limits["max_throughput"]) == ("q", close(1.5))


@pytest.mark.parametrize(
    ("keys", "sure", "unsure"),
    [
        ("timeout: 2", {"arrival_rate", "utilization"}, {"goodput", "wasted_work"}),
        (
            "timeout: 2, cancel: true",
            {"arrival_rate", "traffic"},
            {"throughput", "utilization", "holding_time"},
        ),
        ("timeout: 2, retries: 1", {"loss_probability"}, {"arrival_rate", "utilization", "amplification"}),
    ],
)
def test_what_timeouts_change_stays_simulated(keys, sure, unsure):
    nodes = f"nodes: {{c: {{type: delay, calls: [{{node: q, {keys}}}]}}, q: {{service_time: 1}}}}"
    result = of_means(nodes + "\narrivals: {c: 0.1}")
    assert exact_means(result.nodes["q"]).keys() & (sure | unsure) == sure
    assert not exact_means(result.system)


def test_users_have_exact_visits_but_no_exact_rates():
    result = of_means("""
        nodes: {app: {service_time: 1, calls: [{node: db, times: 3}]}, db: {service_time: 2}}
        population: 2
        think_time: 20""")
    db = exact_means(result.nodes["db"])
    assert (db["visits"], db["demand"]) == close((3, 6))
    assert not {"arrival_rate", "utilization", "goodput"} & db.keys()


@pytest.mark.parametrize("call", ["{node: a, times: 1.5}", "{node: a, times: 2, timeout: 1, optional: true}"])
def test_a_need_that_can_be_out_of_reach_fails_the_caller(call):
    network = qnet.loads(
        f"nodes: {{c: {{type: delay, calls: [{{parallel: [{call}], need: 2}}, b]}}, "
        "a: {service_time: 1}, b: {service_time: 1}}\narrivals: {c: 0.1}"
    )._system
    demands = Demands(Topology(network), network.workloads[0])
    assert (demands.failing, demands.unsure, demands.can_lose) == ({"c"}, {"b"}, True)


def test_exact_figures_of_random_models_agree_with_the_simulator():
    total = 0
    for text in map(random_service, range(1, 13)):
        count, wrong = disagreements(text, lambda model: Solver().solve_for(model, ()), 150_000)
        assert not wrong, text
        total += count
    assert total > 600
