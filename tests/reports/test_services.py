"""Reports on calls, operations and replicas. Most times are constant, so that the figures work out by hand."""

import csv
import io
import pickle
import re
from functools import cache

import pytest

import qnet
from qnet.planning.load_curve import load_curve
from qnet.reports.data import result_csv
from qnet.reports.diagram import diagram_source
from qnet.reports.html_page import result_html
from qnet.reports.markdown import render_markdown
from qnet.reports.rendering import render_diagram
from qnet.reports.result_page import result_page
from qnet.reports.terminal import render_text
from qnet.simulation.plan import Plan
from qnet.solving.answers import answered
from qnet.solving.solve import Solver


def fixed(time):
    return f"service_time: {{mean: {time}, scv: 0}}"


ONE_USER = "population: 1\nthink_time: 100\n"
# 1 of own work, 2 × 3 at db.read, and 5 for the slower of two calls; the write is not waited for.
SHOP = f"""
nodes:
  web:
    servers: 4
    replicas: 3
    {fixed(1)}
    calls:
      - {{node: db.read, times: 2}}
      - parallel: [{{node: index, times: all}}, ads]
      - {{node: db.write, async: true}}
  index: {{replicas: 2, {fixed(5)}}}
  ads: {{{fixed(2)}}}
  db: {{servers: 2, operations: {{read: {{{fixed(3)}}}, write: {{{fixed(7)}}}}}}}
{ONE_USER}"""
# Both attempts time out after 2, with a pause of 3 between them.
HOPELESS = f"""
nodes:
  client: {{type: delay, calls: {{node: api, timeout: 2, retries: 1, backoff: 3}}}}
  api: {{servers: 2, {fixed(4)}}}
population: 1
think_time: {{mean: 93, scv: 0}}
"""
FRAGILE = f"""
nodes:
  client: {{type: delay, calls: {{node: api, timeout: 50, retries: 2}}}}
  api: {{{fixed(0.4)}}}
arrivals: 1
"""


def pool(threads, own, servers, callee, users):
    return f"""
nodes:
  web: {{servers: {threads}, {fixed(own)}, calls: db}}
  db: {{servers: {servers}, {fixed(callee)}}}
population: {users}
"""


@cache
def run(text):
    """A short run, without the search for the greatest throughput."""
    model = qnet.loads(text)
    return answered(model, Solver("simulate").run(model, (), Plan(visits=20_000)), ())


def words(text):
    return " ".join(render_text(result_page(run(text))).split())


def about(value):
    return pytest.approx(value, rel=0.01, abs=1e-9)


def flattened(parts):
    return [one for part in parts for one in (part, *flattened(part["parts"]))]


def spent(rows):
    return [sum(row[key] for row in rows) for key in ("own_work", "waiting", "backoff")]


def breakdown(text):
    """The breakdown in JSON, which must count each moment once."""
    document = run(text).to_dict()
    found = document["time_breakdown"]
    mean = pytest.approx(document["system"]["response_time"])
    assert sum(part["time"] for part in found["parts"]) == mean
    assert sum(spent(flattened(found["parts"]))) == mean
    assert spent(found["totals"].values()) == pytest.approx(spent(flattened(found["parts"])))
    return found


def test_parallel_calls_count_once_and_async_ones_not_at_all():
    parts = flattened(breakdown(SHOP.replace("think_time: 100", "think_time: {mean: 100, scv: 0}"))["parts"])
    assert [(*part["names"], part["time"], part["own_work"], part["apportioned"]) for part in parts] == [
        ("web", about(12), about(1), False),
        ("db.read", about(6), about(6), False),
        ("index", about(5), about(5), True),
    ]


def test_a_wait_that_times_out_is_apportioned_and_backoff_is_the_callers():
    client, api = flattened(breakdown(HOPELESS)["parts"])
    assert (client["time"], client["backoff"], client["own_work"]) == (about(7), about(3), 0)
    assert (api["time"], api["apportioned"]) == (about(4), True)
    assert "* is apportioned" in words(HOPELESS)


def test_a_call_that_is_routed_on_is_split_along_its_way():
    text = f"""
nodes: {{web: {{calls: cache}}, cache: {{{fixed(1)}}}, db: {{{fixed(4)}}}}}
routing: {{cache: {{db: 50%}}}}
{ONE_USER}"""
    totals = breakdown(text)["totals"]
    assert totals["db"]["own_work"] == pytest.approx(2 * totals["cache"]["own_work"])


def test_classes_are_weighted_by_their_requests():
    text = f"""
nodes: {{web: {{type: delay, calls: db.read}}, db: {{type: delay, operations: {{read: {{{fixed(1)}}}, scan: {{{fixed(9)}}}}}}}}}
classes:
  quick: {{population: 1, start: web}}
  slow: {{population: 1, start: db.scan}}
"""
    found = breakdown(text)
    # Nine quick requests end for each slow one.
    assert [part["time"] for part in found["parts"]] == [about(0.9), about(0.9)]
    assert found["classes"]["slow"]["totals"] == {
        "db.scan": {"own_work": about(9), "waiting": 0, "backoff": 0}
    }


def test_small_and_deep_parts_are_folded():
    chain = "".join(f"  n{at}: {{{fixed(10)}, calls: n{at + 1}}}\n" for at in range(1, 8))
    text = f"""
nodes:
  n0: {{{fixed(10)}, calls: [n1, a, b]}}
{chain}  n8: {{{fixed(10)}}}
  a: {{{fixed(1)}}}
  b: {{{fixed(0.5)}}}
{ONE_USER}"""
    folded = [
        (part["names"], part["own_work"]) for part in flattened(breakdown(text)["parts"]) if part["folded"]
    ]
    assert folded == [(["n6"], about(30)), (["a", "b"], about(1.5))]
    assert "n6 and its callees" in words(text)
    assert "a and 1 more" in words(text)


def test_a_pool_that_is_too_small():
    # Two users take turns on one thread, which each holds for 3 + 1.
    text = pool(1, 3, 1, 1, 2)
    assert breakdown(text)["totals"]["web"]["waiting"] == about(4)
    assert "web is too small: its 1 thread is" in words(text)
    assert "Its callees have room: the busiest, db, is 25%" in words(text)


def test_a_pool_that_is_full_because_of_its_callee():
    # The database lets one request through in each 5, so four threads are held for 20 each, 1 of it their own work.
    text = pool(4, 1, 1, 5, 8)
    found = run(text).to_dict()["pools"]["web"]
    assert (found["finding"], found["callee"], found["callee_share"]) == ("held_by_callee", "db", about(0.95))
    assert "web is full because of db" in words(text)


def test_a_busy_callee_that_takes_little_of_the_time_is_not_blamed():
    text = f"""
nodes: {{web: {{{fixed(100)}, calls: db}}, db: {{{fixed(1)}}}}}
classes: {{users: {{population: 2, start: web}}, batch: {{population: 1, start: db}}}}
"""
    assert "web is too small" in words(text)
    assert "but watch its callees" in words(text)


@pytest.mark.parametrize("threads", [2, 5])
def test_a_pool_with_no_wait_is_neither(threads):
    assert "web is not short of threads" in words(pool(threads, 3, 2, 1, 2))


def test_retries_and_waste_show_only_where_they_can_happen():
    api = run(HOPELESS).nodes["api"]
    assert (api.amplification, api.wasted_work) == (about(2), about(1))
    assert "Goodput Failed Wasted Retry factor Storm" in words(HOPELESS)
    assert re.search(r"client → api 0.02 ± \S+ 100% ± \S+ 100%", words(HOPELESS))
    assert "Goodput" not in words(SHOP)


def test_a_metastable_model_says_so_first():
    verdict = result_page(run(FRAGILE))[1].text
    assert verdict.text.startswith("Metastable: one backlog at api")
    assert verdict.tone == "bad"
    assert "metastable" in diagram_source(qnet.loads(FRAGILE), run(FRAGILE))


def test_operations_are_rows_under_their_node():
    page = result_page(run(SHOP))
    lines = render_text(page).splitlines()
    assert max(map(len, lines)) <= 80
    assert any(line.startswith("    db.read ") for line in lines)
    assert "web 3 × " in words(SHOP)
    assert "| &emsp;db.read |" in render_markdown(page)


def test_the_csv_has_operations_and_keeps_metrics_on_the_systems_row(cli, write):
    out = cli("simulate", write(HOPELESS), "--visits", 5000, "--format", "csv").out
    assert float(list(csv.DictReader(io.StringIO(out)))[-1]["request_backoff"]) == about(3)
    result = qnet.simulate(qnet.loads(SHOP), metrics=["db.read.visits"], visits=5000)
    rows = {row["node"]: row for row in csv.DictReader(io.StringIO(result_csv(result)))}
    assert (rows["db.read"]["operation_of"], rows["web"]["replicas"]) == ("db", "3")
    assert (float(rows["db.write"]["holding_time"]), float(rows["db"]["request_own_work"])) == (
        about(7),
        about(6),
    )
    assert float(rows["system"]["db.read.visits"]) == about(2)
    assert "Where a request" in pickle.loads(pickle.dumps(result))._repr_html_()


def test_a_plain_model_gains_nothing():
    result = qnet.solve(qnet.loads("nodes: {q: {service_time: 1}}\narrivals: 0.5"))
    assert not {"time_breakdown", "pools"} & result.to_dict().keys()
    assert "goodput" not in result_csv(result)


def test_the_diagram_tells_calls_from_routes():
    edges = [line for line in diagram_source(qnet.loads(SHOP), run(SHOP)).splitlines() if "->" in line]

    def edge(label):
        (found,) = (line for line in edges if label in line)
        return found

    assert "arrowtail=dot" in edge("(1) to read · ×2")
    assert ":invis:" in edge("(2) all 2")
    assert "dashed" in edge("(3) to write")
    # Four calls, and the user's way in and out: a reply has no arrow of its own.
    assert len(edges) == 6
    assert "timeout 2, 1 retry" in diagram_source(qnet.loads(HOPELESS), run(HOPELESS))


def test_an_unstable_service_has_every_format_and_names_stay_text():
    text = """
nodes:
  web: {calls: 'db.<i>&'}
  db: {servers: 9, operations: {'<i>&': {service_time: 2}}}
arrivals: 1
"""
    model, result = qnet.loads(text), run(text)
    assert words(text).count("Unstable: web is overloaded") == 1
    assert "time_breakdown" not in result.to_dict()
    assert "db.<i>&" in result_csv(result)
    assert b"to &lt;i&gt;&amp;" in render_diagram(diagram_source(model, result), "svg", "x")
    assert "<i>" not in result_html(model, result, result_page(result), "auto")


def test_a_model_that_only_a_simulation_solves_has_no_load_curve():
    assert load_curve(qnet.loads(HOPELESS), run(HOPELESS)) is None
