"""Operations, calls and replicas in a model file."""

import json
import math
import re

import jsonschema
import pytest
import yaml
from scipy import stats

import qnet
from qnet.loading.document import read_metrics, read_targets
from qnet.model.calls import Call, CallStep
from qnet.model.distribution import constant, exponential
from qnet.planning.parameter_values import read_values
from qnet.planning.parameters import read_parameter
from qnet.regression.inputs import inputs_of
from tests.helpers import ROOT, close, errors, solved

PAGE = (ROOT / "docs/services.md").read_text(encoding="utf-8")
SHOP = re.search("```yaml\n(.*?)```", PAGE, re.S)[1]
INHERITING = """\
nodes:
  app:
    discipline: PRIO
    service_time: {distribution: lognormal, mean: 2, scv: 3}
    priority: 2
    calls: {node: db, retries: 1, backoff: {mean: 4, scv: 0.5}}
    operations:
      a:
      b: {service_time: 5, priority: 1, calls: []}
  db: {service_time: 1}
  log: {service_time: 1}
routing: {app: {log: 0.5}, app.b: exit}
"""
OPEN = INHERITING + "arrivals: {app.a: 0.01, app.b: 0.01}"


def work(text, **settings):
    return qnet.loads(text, set=settings)._system.workloads[0]


def calling(calls, node="", rest="arrivals: 0.1"):
    others = "b: {service_time: 1, replicas: 3}\n  c: {service_time: 1, operations: {x: {}, y: {}}}"
    return f"nodes:\n  a: {{calls: {calls}, {node}}}\n  {others}\n{rest}"


def inputs(text, **settings):
    return {name: value for name, value, _ in inputs_of(qnet.loads(text, set=settings))}


def test_the_example_is_read_in_full():
    model = qnet.loads(SHOP)
    (one,), stations = model._system.workloads, model._system.stations
    assert model.warnings == ()
    assert list(one.service) == ["browser", "shop", "logins", "index", "store.get", "store.put"]
    assert list(one.routing) == list(one.service)
    assert (one.service["browser"], one.entry_rates()) == (constant(0.0), {"browser": 200})
    assert one.calls == {
        "browser": (CallStep((Call("shop", timeout=2, retries=1, backoff=constant(0.1)),)),),
        "shop": (
            CallStep((Call("logins"),)),
            CallStep((Call("store.get", 2),)),
            CallStep((Call("index", is_to_all=True),), True, 3),
            CallStep((Call("store.put", 0.2, is_async=True),)),
        ),
    }
    assert one.operation_nodes == {"store.get": "store", "store.put": "store"}
    assert (stations["shop"].replicas, stations["shop"].balance) == (3, "two-choices")
    assert stations["store"].operations == ("store.get", "store.put")


def test_the_schema_accepts_the_example():
    schema = json.loads((ROOT / "schemas/model.schema.json").read_text(encoding="utf-8"))
    jsonschema.validate(yaml.safe_load(SHOP), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(calling("{parallel: [{parallel: [b]}]}")), schema)


def test_an_operation_takes_what_it_leaves_out_from_its_node():
    one = work(OPEN)
    assert [one.service[name][:3] for name in ("app.a", "app.b")] == [
        ("lognormal", 2, 3),
        ("lognormal", 5, 3),
    ]
    assert (one.operation_priorities, list(one.calls)) == ({"app.a": 2, "app.b": 1}, ["app.a"])
    assert (one.routing["app.a"], one.routing["app.b"]) == ({"log": 0.5, "exit": 0.5}, {"exit": 1})


def test_a_class_times_an_operation_or_those_that_inherit_and_keeps_only_what_it_reaches():
    classes = """classes:
      u: {arrivals: {app.a: 0.01, app.b: 0.01}, service_time: {app: 7}}
      v: {arrivals: {app.b: 0.01}, service_time: {app.b: 9}}
      w: {arrivals: {app.a: 0.01}, service_time: {app.a: 0}}"""
    u, v, w = qnet.loads(INHERITING + classes)._system.workloads
    assert (u.service["app.a"].mean, u.service["app.b"].mean, w.service["app.a"].mean) == (7, 5, 0)
    assert (list(v.service), v.service["app.b"].mean, v.calls) == (["app.b"], 9, None)


def test_one_replica_is_a_plain_node_and_more_go_with_visits():
    text = "nodes: {a: {service_time: 1, replicas: 1, balance: least-jobs, visits: 2}}\narrivals: 0.25"
    assert solved(text, method="exact").nodes["a"].response_time == close(2)
    assert work(text, **{"a.replicas": 4}).visits == {"a": 2}


def test_a_user_returns_to_the_start_although_a_callee_exits():
    one = work(calling("b", rest="population: 2\nrouting: {a: c.x, c: a}"))
    assert one.routing == {"a": {"c.x": 1}, "b": {"exit": 1}, "c.x": {"exit": 1}}


def test_what_is_stated_as_zero_is_dropped():
    steps = "[{node: c.x, times: 0}, {parallel: [{node: c.y, times: 0}]}, {node: b, backoff: 0, async: No}]"
    one = work(calling(steps, "service_time: 0"))
    assert one.calls == {"a": (CallStep((Call("b"),)),)}
    assert one.service == {"a": constant(0.0), "b": exponential(1)}


OWN = "nodes:\n  a: {%s service_time: 1, operations: {x: {calls: b}, y: {}}}\n  b: {calls: %s}\narrivals: {a.x: 1}"


@pytest.mark.parametrize(
    ("text", "line", "clue"),
    [
        (calling("a"), 2, "back to its caller: a calls a;"),
        (
            calling("{node: b, async: yes}", rest="arrivals: 1\nrouting: {b: a}"),
            2,
            "a calls b, which routes to a",
        ),
        (
            calling("b", rest="classes: {u: {arrivals: 1}, v: {arrivals: 1, routing: {b: {a: 0.1}}}}"),
            2,
            "in class 'v'",
        ),
        (OWN % ("", "a.y"), 2, "a.x calls b, which calls a.y"),
        (calling("b", rest="arrivals: 1\nrouting: {b: c.x, c: b}"), 6, "can never leave"),
        (calling("{parallel: [{node: b, times: all}, {node: c.x, times: 0.5}], need: 5}"), 2, "at most 4"),
        (calling("{parallel: [b, {node: c.x, async: true}], need: 2}"), 2, "1 call, async ones aside"),
        (calling("{node: b, need: 1}"), 2, "under parallel"),
        (calling("{node: b, times: all}"), 2, "under parallel"),
        (calling("{parallel: [b, {parallel: [b]}]}"), 2, "cannot be nested"),
        (calling("{parallel: [b], timeout: 1}"), 2, "move it into the calls"),
        (calling("{parallel: []}"), 2, "parallel is empty"),
        (calling("{times: 2}"), 2, "names no node"),
        (calling("{node: b, timout: 2}"), 2, "did you mean 'timeout'"),
        (calling("{node: b, timeout: }"), 2, "has no value"),
        (calling("{node: b, cancel: 1}"), 2, "true or false"),
        (calling("{node: b, times: 0}"), 2, "no service time"),
        (calling("[[b]]"), 2, "cannot be a list"),
        (calling("b", "discipline: PS"), 2, "call a PS node"),
        (calling("b", "discipline: PRIO-PR"), 2, "FCFS, LCFS, SIRO or PRIO"),
        (calling("b", "service_rates: [1, 2]"), 2, "has service_rates"),
        (calling("b", "visits: 2"), 2, "has no visits"),
        (calling("b", "demand: 2"), 2, "write service_time"),
        (calling("b", "timeout: 2"), 2, "a key of a call"),
        (calling("b", rest="classes: {u: {arrivals: 1, visits: {c: 2}}}"), 5, "has no visits"),
        (calling("c"), 2, "write 'c.x' or 'c.y'"),
        (calling("c.z"), 2, "unknown operation"),
        (calling("b", rest="arrivals: {c: 1}"), 5, "only through its operations"),
        (calling("b", rest="population: 1\nstart: c"), 6, "only through its operations"),
        (calling("b", rest="arrivals: 1\nrouting: {b: c}"), 6, "only through its operations"),
        (INHERITING + "arrivals: 1", 13, "arrivals: {app.a: RATE}"),
        (INHERITING + "population: 1", 13, "start: app.a"),
        (OPEN.replace("priority: 1", "servers: 1"), 9, "move it up into the node"),
        (calling("b", rest="  c.x: {service_time: 1}\narrivals: 1"), 4, "is that of a node"),
        (calling("b", rest="  x: {service_time: 1}\nclasses: {c: {arrivals: 1}}"), 4, "ambiguous"),
        (calling("b", "population: 3, replicas: 2"), 2, "cannot have replicas"),
        (
            calling("b", "population: 3, operations: {x: {}}", "arrivals: {a.x: 1}"),
            2,
            "cannot have operations",
        ),
        (calling("[]", "service_rates: [1], operations: {x: {}}", "arrivals: {a.x: 1}"), 2, "service_rates"),
        (calling("b", "replicas: 10001"), 2, "at most 10,000"),
        (calling("{node: b, times: 1001}"), 2, "at most 1,000"),
        (calling("{parallel: [{node: b, times: 1000}, c.x]}"), 2, "1,001 calls at once"),
        (calling("{node: b, retries: 101}"), 2, "at most 100"),
        (calling("{node: b, retries: 100, backoff: 1, backoff_factor: 10}"), 2, "the last pause"),
        (
            calling(
                "{node: d, times: 1000}", rest="  d: {calls: {node: b, times: 10, retries: 99}}\narrivals: 1"
            ),
            2,
            "1,001,001 visits",
        ),
    ],
)
def test_a_fault_is_reported_once_at_its_line(text, line, clue):
    (found,) = errors(text)
    assert found.startswith(f"{line}:")
    assert clue in found


def test_a_node_may_call_itself_where_no_server_is_waited_for():
    assert work(OWN % ("type: delay,", "a.y")).calls
    assert work(OWN % ("", "{node: a.y, async: true}")).calls


def test_all_faults_are_reported_together():
    found = errors(calling("[c, {node: b, retries: -1, timeout: 0}]", "discipline: PS", "arrivals: -1"))
    assert len(found) == 5


@pytest.mark.parametrize(
    ("calls", "node", "key"),
    [
        ("{node: b, backoff: 1}", "", "backoff"),
        ("{node: b, retries: 2, backoff_factor: 2}", "", "backoff_factor"),
        ("{node: b, cancel: true}", "", "cancel"),
        ("{node: b, async: true, optional: true}", "", "optional"),
        ("b", "priority: 1", "priority"),
    ],
)
def test_a_key_with_no_effect_is_a_warning(calls, node, key):
    assert f"{key} has no effect" in qnet.loads(calling(calls, node)).warnings[0]


@pytest.mark.parametrize(
    ("name", "value", "changes"),
    [
        ("shop.replicas", 5, {"shop.replicas": 5}),
        ("shop.balance", "random", {"shop.balance": "random"}),
        ("store.get.service_time.mean", "1s", {"store.get.service_time": 1}),
        ("arrivals.browser", "9/s", {"arrivals.browser": 9}),
        ("browser.calls.timeout", "1s", {"browser.calls.shop.timeout": 1}),
        ("shop.calls.logins.retries", 2, {"shop.calls.logins.retries": 2}),
        ("shop.calls.2.times", 4, {"shop.calls.store.get.times": 4}),
        ("shop.calls.3.1.cancel", True, {"shop.calls.index.cancel": "true"}),
        ("shop.calls.3.need", 4, {"shop.calls.3.need": 4}),
        (
            "routing.logins.store.get",
            0.5,
            {"routing.logins.store.get": 0.5, "routing.logins.exit": 0.5},
        ),
    ],
)
def test_a_setting_changes_one_input(name, value, changes):
    assert inputs(SHOP, **{name: value}) == inputs(SHOP) | changes


@pytest.mark.parametrize(
    ("settings", "a", "b"),
    [
        ({"app.a.service_time": 4}, (4, 3), (5, 3)),
        ({"app.a.service_rate": 4}, (0.25, 3), (5, 3)),
        ({"app.a.service_time.scv": 9}, (2, 9), (5, 3)),
        ({"app.b.service_time.scv": 9}, (2, 3), (5, 9)),
        ({"app.service_time": 6, "app.a.service_time.scv": 9}, (6, 9), (5, 3)),
        ({"app.b.service_time.scv": 9, "app.b.service_time.mean": 8}, (2, 3), (8, 9)),
    ],
)
def test_setting_an_operations_time_keeps_the_shape_that_it_inherits(settings, a, b):
    service = work(OPEN, **settings).service
    assert (service["app.a"][:3], service["app.b"][:3]) == (("lognormal", *a), ("lognormal", *b))


def test_setting_part_of_inherited_calls_or_routes_changes_that_operation_alone():
    text = OPEN.replace(", calls: []", "").replace(", app.b: exit", "")
    one = work(text, **{"app.a.calls.backoff": 8, "app.a.calls.db.backoff.scv": 2, "routing.app.a.log": 1})
    assert [steps[0].calls[0].backoff[1:3] for steps in one.calls.values()] == [(8, 2), (4, 0.5)]
    assert (one.routing["app.a"]["log"], one.routing["app.b"]["log"]) == (1, 0.5)


def test_a_target_that_is_called_twice_needs_a_position():
    (found,) = errors(calling("[b, {parallel: [c.x, b]}]"), set={"a.calls.b.timeout": 1})
    assert "a.calls.1.timeout or a.calls.2.2.timeout" in found


def test_a_class_keeps_its_priority_beside_a_node_of_its_name():
    one = work("nodes: {a: {service_time: 1}}\nclasses: {a: {arrivals: 0.1}}", **{"a.priority": 3})
    assert (one.priority, one.operation_priorities) == (3, None)


@pytest.mark.parametrize(
    ("text", "name", "value", "dimension", "is_whole"),
    [
        (SHOP, "shop.replicas", 3, "number", True),
        (SHOP, "logins.replicas", 1, "number", True),
        (SHOP, "store.put.service_time", 0.009, "time", False),
        (SHOP, "browser.service_rate", 200, "rate", False),
        (SHOP, "browser.calls.timeout", 2, "time", False),
        (SHOP, "browser.calls.backoff", 0.1, "time", False),
        (SHOP, "shop.calls.logins.retries", 0, "number", True),
        (SHOP, "shop.calls.store.put.times", 0.2, "number", False),
        (SHOP, "shop.calls.3.need", 3, "number", True),
        (OPEN, "app.a.priority", 2, "number", True),
        (OPEN, "app.a.calls.db.retries", 1, "number", True),
        (OPEN, "app.calls.db.backoff.mean", 4, "time", False),
        (OPEN, "arrivals.app.b", 0.01, "rate", False),
    ],
)
def test_a_parameter_starts_from_the_models_value(text, name, value, dimension, is_whole):
    found = read_parameter(qnet.loads(text), name, "--vary")
    assert (found.value, found.dimension, found.is_whole) == (close(value), dimension, is_whole)


def test_retries_may_be_varied_from_zero():
    model = qnet.loads(SHOP)
    retries = read_parameter(model, "browser.calls.retries", "--vary")
    assert read_values(model, retries, "0..2", None, False, []) == [0, 1, 2]


def test_metrics_name_operations_and_a_storm_may_pass_one():
    model = qnet.loads(calling("c.x", rest="classes: {u: {arrivals: 0.1}}"))
    assert [one.subject for one in read_metrics(model, ["c.x.jobs", "u.c.x.jobs", "c.jobs"])] == [
        "c.x",
        "c.x",
        "c",
    ]
    assert not read_targets(model, ["c.storm_utilization < 1.2"])[0].fault


def test_the_graph_is_of_nodes_and_marks_calls():
    graph = qnet.loads(SHOP).graph
    assert list(graph) == ["browser", "shop", "logins", "index", "store"]
    assert (graph["shop"]["store"], graph["logins"]["store"]) == ({"call": True}, {"probability": 0.1})


@pytest.mark.parametrize("stated", [{"p50": 2, "p99": 15}, {"mean": 3, "p95": 9}, {"mean": 3, "p50": 1}])
def test_two_figures_give_the_lognormal_that_has_them(stated):
    time = work(f"nodes: {{a: {{service_time: {stated}}}}}\narrivals: 0.1").service["a"]
    law = stats.lognorm(math.sqrt(math.log1p(time.scv)), scale=time.mean / math.sqrt(1 + time.scv))
    found = {key: law.mean() if key == "mean" else law.ppf(int(key[1:]) / 100) for key in stated}
    assert (time.family, found) == ("lognormal", pytest.approx(stated))
