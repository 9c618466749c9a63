"""Baselines, diffs and logs of models with calls, operations and replicas."""

import json

import pytest

from tests.helpers import close

STORE = """
nodes: {db: {discipline: PS, operations: {read: {service_time: 0.2}, write: {service_time: 0.4}}}}
arrivals: {db.read: 1, db.write: 1}
"""
# Each attempt loads api to 30%, and the timeout is so long that no run tips.
RETRIES = """
nodes:
  client: {type: delay, calls: {node: api, timeout: 60, retries: 2}}
  api: {service_time: 0.3}
arrivals: {client: 1}
"""
EXACT = ("--method", "exact")


def difference(cli, write, old, new):
    (found,) = cli("diff", write(old, "a.yaml"), write(new, "b.yaml"), "--format", "json", *EXACT).json[
        "differences"
    ]
    return found


def test_operations_drift_while_their_node_does_not(cli, write):
    swapped = STORE.replace("0.2", "0.3").replace("0.4", "0.3")
    figures = {
        one["name"]: (one["old"], one["new"]) for one in difference(cli, write, STORE, swapped)["figures"]
    }
    assert figures["db.read.response_time"] == close((0.2 / 0.4, 0.3 / 0.4))
    assert figures["db.write.holding_time"][0] != figures["db.write.holding_time"][1]
    assert "db.response_time" not in figures


def test_a_renamed_operation_is_structure(cli, write):
    found = difference(cli, write, STORE, STORE.replace("write", "put"))
    assert found["structure"] == ["operation db.put was added", "operation db.write was removed"]


def test_a_corrupt_operation_is_refused(cli, write, tmp_path):
    cli("check", "--update", write(STORE), *EXACT)
    saved = json.loads((tmp_path / "model.baseline.json").read_text())
    saved["nodes"]["db"]["operations"]["read"]["goodput"] = "much"
    write(json.dumps(saved), "model.baseline.json")
    assert cli("check", "model.yaml", *EXACT).status == 2


def test_becoming_metastable_fails_the_check(cli, write):
    assert cli("check", "--update", write(RETRIES)).status == 0
    ran = cli("check", write(RETRIES.replace("retries: 2", "retries: 3")))
    assert ran.status == 1
    for said in (
        "the model became metastable",
        "api.storm_utilization: 90% → 120%",
        "warning: api is metastable",
    ):
        assert said in ran.words


def test_a_plain_baseline_has_nothing_of_services(cli, write, tmp_path):
    cli("check", "--update", write("nodes: {q: {service_time: 1}}\narrivals: 0.5"))
    text = (tmp_path / "model.baseline.json").read_text()
    assert not any(word in text for word in ("metastable", "operations", "goodput"))


def against(cli, write, model, rows, header="job,node,arrival,start,departure"):
    log = write("\n".join([header, *(",".join(map(str, row)) for row in rows)]), "log.csv")
    return cli("observe", log, "--against", write(model), "--format", "json").json


def test_a_log_is_spread_over_all_replicas_and_a_call_counts_once(cli, write):
    model = """
nodes:
  web: {type: delay, calls: db.read}
  db: {replicas: 4, operations: {read: {service_time: 0.1}}}
arrivals: {web: 1}
"""
    rows = [(job, node, job, job, job + 0.1) for job in range(200) for node in ("web", "db.read")]
    seen = against(cli, write, model, rows)
    assert seen["against"]["passed"]
    assert seen["nodes"]["db"]["utilization"] == close(0.1 / 4, 0.01)
    assert seen["system"]["response_time"] == close(0.1)
    assert not seen["warnings"]


@pytest.mark.parametrize(
    ("model", "header", "hidden", "said"),
    [
        (
            "nodes: {q: {replicas: 2, service_time: 0.1}}\narrivals: 1",
            "arrival,x",
            "q.utilization",
            "were idle",
        ),
        (
            "nodes: {q: {type: delay, calls: {node: b, timeout: 0.1}}, b: {type: delay, service_time: 1}}\narrivals: 1",
            "arrival,start",
            "q.throughput",
            "which visits failed",
        ),
    ],
)
def test_what_a_log_cannot_show_is_not_judged(cli, write, model, header, hidden, said):
    rows = [(job, "q", job, job, job + 0.1) for job in range(200)]
    seen = against(cli, write, model, rows, f"job,node,{header},departure")
    assert hidden not in seen["against"]["figures"]
    assert said in " ".join(seen["warnings"])
