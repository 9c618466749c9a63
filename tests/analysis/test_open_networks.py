import math
import random
from dataclasses import replace

import numpy as np
import pytest

import qnet
from qnet.model.errors import FaultError
from qnet.results.last_check import check_laws, check_ranges
from tests.helpers import SHOP, close, solved, station


def erlang_c(servers, traffic):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = traffic * blocking / (count + traffic * blocking)
    return blocking / (1 - traffic / servers * (1 - blocking))


def test_mm1_closed_forms():
    asked = (
        "q.probability(3)",
        "q.at_least(5)",
        "q.service_level(2)",
        "q.arrivals(2, 4)",
        "q.response_time_p99.9",
    )
    result = station("service_time: 1", 0.75, *asked)
    q = result.nodes["q"]
    assert (q.jobs, q.queue_length, q.response_time, q.waiting_time) == close((3, 2.25, 4, 3))
    assert (q.waiting_time_p50, q.response_time_p95) == close((4 * math.log(1.5), 4 * math.log(20)))
    wanted = [0.25 * 0.75**3, 0.75**5, 1 - 0.75 * math.exp(-0.5), 4.5 * math.exp(-3), 4 * math.log(1000)]
    assert list(result.metrics.values()) == close(wanted)
    assert (q.accuracy, q.percentile_accuracy) == ("exact", "exact")


@pytest.mark.parametrize("servers", [2, 9, 171, 10_000, 200_000])
@pytest.mark.parametrize("load", [0.01, 0.9, 0.999])
def test_mmm_against_the_erlang_recurrence(servers, load):
    q = station(f"servers: {servers}, service_time: 1", servers * load).nodes["q"]
    wanted = erlang_c(servers, servers * load)
    assert q.wait_probability == pytest.approx(wanted, rel=1e-9, abs=1e-290)
    assert q.waiting_time == pytest.approx(wanted / (servers * (1 - load)), rel=1e-9, abs=1e-290)


@pytest.mark.parametrize("traffic", [2, 2 - 1e-11, 2 + 1e-11])
def test_the_response_tail_where_the_usual_formula_divides_by_zero(traffic):
    t = station("servers: 3, service_time: 1", traffic).nodes["q"].response_time_p99
    assert math.exp(-t) * (1 + 4 / 9 * t) == close(0.01)


def test_state_probabilities_add_up():
    asked = [f"q.probability({n})" for n in range(7)]
    metrics = station("servers: 5, service_time: 1", 3, *asked, "q.at_least(2)", "q.at_least(7)").metrics
    assert metrics["q.at_least(2)"] == close(1 - sum(metrics[name] for name in asked[:2]))
    assert metrics["q.at_least(7)"] == close(1 - sum(metrics[name] for name in asked))


def test_visits_and_demands():
    result = solved(
        "nodes: {cpu: {visits: 5, service_time: 0.02}, disk: {visits: 4, demand: 0.25}}\narrivals: 2"
    )
    assert result.system.response_time == close(0.1 / 0.8 + 0.25 / 0.5)
    assert (result.system.bottleneck, result.system.max_throughput) == ("disk", close(4))


@pytest.mark.parametrize("seed", range(20))
def test_random_jackson_networks(seed):
    draw = random.Random(seed)
    size = draw.randint(1, 12)
    moves = np.array([[draw.random() * (draw.random() < 0.4) for _ in range(size)] for _ in range(size)])
    moves /= moves.sum(axis=1, keepdims=True) + 0.3
    outside = np.array([draw.random() + 0.1 for _ in range(size)])
    rates = np.linalg.solve(np.eye(size) - moves.T, outside)
    servers = [draw.randint(1, 4) for _ in range(size)]
    loads = [draw.uniform(0.1, 0.95) for _ in range(size)]
    text = "nodes:\n" + "".join(
        f"  n{i}: {{servers: {m}, service_time: {loads[i] * m / rates[i]}}}\n" for i, m in enumerate(servers)
    )
    text += "arrivals:\n" + "".join(f"  n{i}: [{rate / 2}, {rate / 2}]\n" for i, rate in enumerate(outside))
    text += "routing:\n" + "".join(
        f"  n{i}: {{{', '.join(f'n{j}: {p}' for j, p in enumerate(row))}}}\n" for i, row in enumerate(moves)
    )
    result = solved(text)
    jobs = [
        m * load + erlang_c(m, m * load) * load / (1 - load) for m, load in zip(servers, loads, strict=True)
    ]
    assert [node.jobs for node in result.nodes.values()] == close(jobs)
    assert result.system.response_time == close(sum(jobs) / outside.sum())
    assert result.system.max_throughput == close(outside.sum() / max(loads))


def test_an_overload_nulls_what_it_feeds_and_no_more():
    text = "nodes: {a: {service_time: 0.1}, b: {service_time: 1.2}, c: {service_time: 0.5}}\narrivals: {a: 1}\nrouting: {a: b, b: c}"
    result = solved(text)
    a, b, c = result.nodes.values()
    assert (result.stable, a.response_time, b.utilization, b.throughput) == (
        False,
        close(1 / 9),
        close(1.2),
        close(1 / 1.2),
    )
    assert b.jobs is c.jobs is c.response_time_p95 is result.system.response_time is None
    assert (result.system.bottleneck, result.system.max_throughput) == ("b", close(1 / 1.2))


@pytest.mark.parametrize(("rate", "time"), [("250/s", "4ms"), ("49/s", "1s/49"), ("1/3min", "3min")])
def test_load_one_is_unstable_whatever_the_rounding(rate, time):
    assert not station(f"service_time: {time}", rate).stable


def test_flows_that_dwindle_to_nothing():
    text = (
        "nodes:\n"
        + "".join(f"  n{i}: {{service_time: 1}}\n" for i in range(400))
        + "arrivals: {n0: 0.5}\nrouting:\n"
    )
    result = solved(text + "".join(f"  n{i}: {{n{i + 1}: 0.1}}\n" for i in range(399)))
    assert result.nodes["n100"].throughput == close(0.5e-100)
    assert result.to_dict()["nodes"]["n399"]["jobs"] == 0


@pytest.mark.parametrize(
    "wrong",
    [
        {"jobs": math.nan},
        {"waiting_time": -1.0},
        {"wait_probability": 1.1},
        {"throughput": 100.0},
        {"response_time": 1.0},
    ],
)
def test_the_last_check_stops_a_wrong_figure(wrong):
    model = qnet.loads(SHOP)
    result = qnet.solve(model)
    result = replace(result, nodes={**result.nodes, "db": replace(result.nodes["db"], **wrong)})
    with pytest.raises(FaultError):
        check_ranges(result)
        check_laws(model._system, result)
