"""Sizes, sweeps and advice for models with calls, operations and replicas, against closed forms."""

import math

import pytest

import qnet
from tests.helpers import close

# A pool over an exponential delay is M/M/m.
POOL = """
nodes:
  api: {servers: %d, calls: db}
  db: {type: delay, service_time: 1}
arrivals: {api: %g}
"""
# Random replicas are M/M/1 queues, each with its share of the load.
REPLICAS = "nodes: {api: {replicas: 3, service_time: 1}}\narrivals: 2"
# The timeout is so long that no run tips. Each attempt loads api to 30%.
RETRIES = """
params: {tries: 3}
nodes:
  client: {type: delay, calls: {node: api, timeout: 60, retries: $tries}}
  api: {service_time: 0.3}
arrivals: {client: 1}
"""
# The slowest of n exponential replies takes 1 + 1/2 + ... + 1/n of their mean.
FAN = """
nodes:
  front: {servers: 4, calls: {parallel: [{node: shard, times: all}]}}
  shard: {replicas: 6, servers: 30, service_time: 1}
arrivals: {front: 0.5}
"""


def waits(servers, traffic):
    """Erlang C."""
    lost = 1.0
    for count in range(1, servers + 1):
        lost = traffic * lost / (count + traffic * lost)
    return lost / (1 - traffic / servers * (1 - lost))


def stay(servers, traffic):
    return 1 + waits(servers, traffic) / (servers - traffic)


@pytest.fixture
def advice(cli, write):
    return lambda text, *more: cli("solve", write(text), "--format", "json", *more).json["advice"]


def test_a_pool_gains_a_named_step_and_only_its_callee_gains_speed(advice):
    rows = {(row["node"], row["change"]): row for row in advice(POOL % (20, 17))}
    assert rows.keys() == {("api", "add threads"), ("db", "10% faster")}
    assert rows["api", "add threads"]["threads"] == 5
    assert rows["api", "add threads"]["response_time"] == close(stay(25, 17), 0.03)
    assert rows["db", "10% faster"]["response_time"] == close(stay(20, 17 / 1.1) / 1.1, 0.03)


def test_a_replica_is_added(advice):
    times = {row["change"]: row["response_time"] for row in advice(REPLICAS, "--method", "exact")}
    assert times == close({"add a replica": 1 / (1 - 2 / 4), "10% faster": 1 / (1.1 - 2 / 3)})


def test_one_operation_is_made_faster(cli, write, advice):
    text = """
nodes: {db: {discipline: PS, operations: {read: {service_time: 0.5}, write: {service_time: 0.2}}}}
arrivals: {db.read: 1, db.write: 1}
"""
    (row,) = (row for row in advice(text, "--method", "exact") if row.get("operation") == "read")
    load = 0.5 / 1.1 + 0.2
    assert (row["node"], row["response_time"]) == ("db", close(load / (1 - load) / 2))
    assert "db.read 10% faster" in cli("solve", write(text), "--method", "exact").words


def test_threads_are_found_far_from_the_models_own():
    # By the utilization law, 100 Erlangs load 124 threads to 80.6% and 125 to 80%.
    found = qnet.size(POOL % (1, 100), min="api.servers", targets="api.utilization < 80.3%")
    assert found.values == {"api.servers": 125}


def test_threads_are_found_by_erlang_c():
    assert waits(5, 3) > 0.2 and waits(6, 3) < 0.1
    found = qnet.size(POOL % (200, 3), min="api.servers", targets="api.wait_probability < 15%").to_dict()
    assert (found["values"], found["confirmed"]) == ({"api.servers": 6}, True)


def test_replicas_are_found_for_a_model_that_has_one():
    text = REPLICAS.replace("replicas: 3, ", "")
    assert qnet.size(text, min="api.replicas", targets="system.response_time < 1.7").values == {
        "api.replicas": 5
    }


@pytest.mark.parametrize(("load", "said"), [(0.6, "the callee db, 60% busy, is"), (1.2, "db is overloaded")])
def test_the_callee_that_is_the_limit_is_named(load, said):
    text = (POOL % (4, load)).replace("type: delay, ", "")
    found = qnet.size(text, min="api.servers=1..40", targets="system.response_time < 2")
    assert not found.met
    assert "more threads at api cannot help" in found.reason
    assert said in found.reason


def test_a_callee_is_not_blamed_while_threads_are_short():
    assert (
        "callee"
        not in qnet.size(POOL % (4, 3), min="api.servers=4..5", targets="api.response_time < 1.05").reason
    )


def test_a_mix_keeps_few_the_replicas_that_are_all_called():
    # One replica makes it M/M/m at half an Erlang. Two alone take 1.5.
    assert stay(1, 0.5) > 1.2 > stay(2, 0.5)
    found = qnet.size(FAN, min=["front.servers", "shard.replicas"], targets="system.response_time < 1.2")
    assert found.values == {"front.servers": 2, "shard.replicas": 1}


@pytest.mark.parametrize("name", ["client.calls.api.retries", "tries"])
def test_retries_go_down_to_none(name):
    assert qnet.size(RETRIES, min=name, targets="system.response_time < 1").values == {name: 0}


def test_the_most_retries_that_are_safe():
    found = qnet.size(RETRIES, max="tries", targets="api.storm_utilization < 100%").to_dict()
    assert found["values"] == {"tries": math.ceil(1 / 0.3) - 2}
    assert "metastable" not in found


def test_a_metastable_answer_says_so():
    found = qnet.size(RETRIES, min="api.servers=1..2", targets="system.response_time < 1").to_dict()
    assert (found["values"], found["metastable"]) == ({"api.servers": 1}, True)
    assert "api is metastable" in found["warnings"][0]
    assert "120%" in found["warnings"][0]


def test_a_sweep_marks_metastable_rows(cli, write, tmp_path):
    ran = cli("sweep", write(RETRIES), "--vary", "tries=2,3", "--plot", "p.svg")
    rows = [line.split() for line in ran.out.splitlines() if "±" in line][:2]
    assert [row[-1] == "metastable" for row in rows] == [False, True]
    assert "metastable" in (tmp_path / "p.svg").read_text()


def test_a_sweep_simulates_the_percentile_that_exact_means_lack():
    # Each replica of a is M/M/1 with a mean stay of 1, and b adds next to nothing.
    text = """
nodes:
  front: {type: delay, calls: [a, b]}
  a: {replicas: 2, service_time: 0.5}
  b: {discipline: PS, service_time: 0.0001}
arrivals: {front: 2}
"""
    (row,) = qnet.sweep(text, {"a.replicas": [2]}, metrics=["system.response_time_p90"])
    assert row["system.response_time_p90"] == close(math.log(10), 0.03)
