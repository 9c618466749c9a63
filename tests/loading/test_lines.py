"""The keys of lines and centres: how they are read and set, and what is refused."""

import math

import pytest

import qnet
from qnet.model.distribution import constant, exponential
from qnet.model.servers import Batching, Breakdowns, Team
from tests.helpers import close, errors

TEAMS = "teams: {x: {servers: 2}, y: {speed: 2}}"
REPAIRED = "breakdowns: {uptime: 9, repair: {mean: 1, scv: 0}}"


def model(keys, arrivals="1"):
    """A node ``q`` on line 4, between a server and a delay, with arrivals on line 6."""
    return f"""params: {{n: 4}}
nodes:
  a: {{service_time: 0.1}}
  q: {{service_time: 0.2, {keys}}}
  r: {{type: delay, service_time: 5}}
arrivals: {{a: 1, r: 1, q: {arrivals}}}
routing: {{a: q, r: q}}
"""


def network(keys, settings=None, arrivals="1"):
    return qnet.loads(model(keys, arrivals), set=settings)._system


@pytest.mark.parametrize(
    ("keys", "settings", "field", "value"),
    [
        ("kendall: M/M/1/3, when_full: BLOCK", {}, "blocks", True),
        ("capacity: 3", {"q.when_full": "block"}, "blocks", True),
        ("capacity: 3, when_full: block", {"q.capacity": "inf"}, "blocks", False),
        ("kendall: M/M/1/3, when_full: block", {"q.kendall": "M/M/1"}, "blocks", False),
        ("patience: 2", {}, "patience_shape", None),
        ("patience: 2", {"q.patience.scv": 0}, "patience_shape", constant(2)),
        ("patience: {distribution: constant, mean: 2}", {"q.patience": 4}, "patience_shape", constant(4)),
        ("patience: {distribution: constant, mean: 2}", {"q.patience": "inf"}, "patience", None),
        ("batch: {max: $n, min: 2, timeout: 1, per_job: 0.5}", {"n": 6}, "batch", Batching(6, 2, 1, 0.5)),
        ("batch: {max: 8, min: 8, timeout: inf}", {"q.batch.max": 4}, "batch", Batching(4, 4, math.inf, 0)),
        ("servers: 1", {"q.batch.max": 4}, "kendall", "M/M[Y]/1"),
        (REPAIRED, {"q.breakdowns.repair": 3}, "breakdowns", Breakdowns(exponential(9), constant(3), False)),
        (
            REPAIRED,
            {"q.breakdowns.uptime.cv": 0, "q.breakdowns.together": "yes"},
            "breakdowns",
            Breakdowns(constant(9), constant(1), True),
        ),
        (REPAIRED, {"q.breakdowns.uptime": "inf"}, "breakdowns", None),
        (REPAIRED, {"q.breakdowns.repair": 0}, "breakdowns", None),
        (
            TEAMS,
            {"q.x.servers": 0, "q.teams.y.speed": "80%"},
            "teams",
            (Team("x", 0, 1, ()), Team("y", 1, 0.8, ())),
        ),
        ("teams: {x: {serves: all}}", {}, "teams", (Team("x", 1, 1, ()),)),
        (f"kendall: M/M/c/c, {TEAMS}", {}, "capacity", 3),
        (f"kendall: M/M/3, {TEAMS}", {"q.x.servers": 4}, "servers", 5),
        ("servers: 3", {"q.teams": "{x: {servers: 2}}"}, "servers", 2),
        ("shrinkage: 30%", {}, "shrinkage", 0.3),
    ],
)
def test_a_key_is_read_as_written_or_set(keys, settings, field, value):
    assert getattr(network(keys, settings).stations["q"], field) == value


@pytest.mark.parametrize(
    ("overflow", "settings", "row"),
    [
        ("r", {}, {"r": 1}),
        ("[r, a]", {"q.overflow.a": "25%"}, {"r": 0.5, "a": 0.25, "exit": 0.25}),
        ("exit", {"q.overflow.r": "25%"}, {"r": 0.25, "exit": 0.75}),
        ("r", {"q.overflow": "{a: 50%}"}, {"a": 0.5, "exit": 0.5}),
    ],
)
def test_overflow_is_a_routing_row(overflow, settings, row):
    assert network(f"capacity: 2, overflow: {overflow}", settings).workloads[0].overflow == {"q": row}


@pytest.mark.parametrize(
    ("arrivals", "settings"),
    [
        ("{rate: 2, batch: {1: 50%, 7: 50%}}", {}),
        ("{interarrival_time: 0.5, batch: {7: 0.5, 1: 0.5, 3: 0}}", {}),
        ("{rate: 9, batch: {1: 50%, 7: 50%}}", {"arrivals.q": 2}),
        ("2", {"arrivals.q.batch": "{1: 50%, 7: 50%}"}),
    ],
)
def test_a_stated_rate_counts_batches(arrivals, settings):
    stream = network("servers: 9", settings, arrivals).workloads[0].streams[-1]
    assert (stream.rate, stream.gap.mean, stream.batch_sizes) == (close(8), close(0.5), ((1, 0.5), (7, 0.5)))


def test_a_scenario_sets_mappings():
    changes = "{arrivals.batch: {1: 50%, 3: 50%}, q.batch: {max: 3}, q.teams: {x: {speed: 2}}}"
    text = (
        f"nodes: {{q: {{service_time: 1, servers: 5}}}}\narrivals: 0.1\nscenarios: {{s: {{set: {changes}}}}}"
    )
    found = qnet.loads(text, scenario="s")._system
    assert (found.stations["q"].kendall, found.workloads[0].streams[0].rate) == ("M[X]/M[Y]/1", close(0.2))


@pytest.mark.parametrize(
    "letter", ["M[X]", "M^X", "M^[X]", "M^{X}", "M(x)", "Mˣ", "M⁽ˣ⁾", "MX", "M_X", "M [X]"]
)
def test_the_spellings_of_batch_arrivals(letter):
    found = network(f"kendall: '{letter}/D/1'", arrivals="{rate: 1, batch: 3}")
    assert found.stations["q"].kendall == "M[X]/D/1"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("when_full: block", "never full, so it cannot block; add a capacity"),
        ("when_full: blok, capacity: 3", "did you mean 'block'?"),
        ("when_full: null, capacity: 3", "has no value"),
        ("overflow: r", "turns no job away"),
        ("overflow: rr, capacity: 2", "did you mean 'r'?"),
        ("overflow: {r: 70%, a: 50%}, capacity: 2", "from the overflow of 'q' sum to 1.2"),
        ("overflow: q, capacity: 2", "would overflow for ever"),
        ("redial: 40%", "did you mean 'overflow'?"),
        ("patience: {fixed: 2}", "write {distribution: constant, mean: ...}"),
        ("patience: {mean: 2, scv: 0}, discipline: PS", "under PS no job waits"),
        ("batch: 8", "write {max: 8}"),
        ("batch: {min: 4}", "add max"),
        ("batch: {size: 4}", "did you mean 'max'?"),
        ("batch: {7: 100%}", "move it to the arrivals"),
        ("batch: {max: 4, min: 5}", "above the max"),
        ("batch: {max: 4, min: 4}, capacity: 3", "never starts"),
        ("batch: {max: 4, min: 4}, balking: [1, 1, 0]", "holds only 2 jobs"),
        ("batch: {max: 4}, discipline: PS", "taken and served whole"),
        ("batch: {max: 4}, type: delay", "a delay node has a server for everyone"),
        ("kendall: 'M/M[Y]/1'", "add batch"),
        ("kendall: 'M[3]/M/1'", "write M[X]"),
        ("kendall: M[X]/G/1", "in quotes"),
        ("breakdowns: 5%", "write {uptime: 100h, repair: 2h}"),
        ("breakdowns: {uptime: 5}", "need both times"),
        ("breakdowns: {uptime: 5, mttr: 1}", "did you mean 'repair'?"),
        ("breakdowns: {uptime: 5, repair: 1, together: maybe}", "write true or false"),
        ("availability: 95%", "write breakdowns:"),
        ("teams: {}", "teams is empty"),
        ("teams: {x: 3}", "write {servers: 5}"),
        ("teams: {servers: 3}", "belongs to one team"),
        ("teams: {x: {servers: 0}}", "every team has 0 servers"),
        ("teams: {x: {servers: 6e8}, y: {servers: 6e8}}", "over the limit"),
        ("teams: {x: {service_time: 2}}", "give the team a speed"),
        ("teams: {x: {serves: sales}}", "no kind of work here"),
        (f"{TEAMS}, servers: 3", "teams stand in place of servers"),
        (f"{TEAMS}, kendall: M/M/4", "the teams have 3 servers"),
        (f"{TEAMS}, discipline: PS", "there are no teams"),
        ("shrinkage: 30", "did you mean 30%?"),
        ("shrinkage: 100%", "nobody is ever at work"),
        ("occupancy: 85%", "limit it under expect"),
    ],
)
def test_a_fault_of_a_node_is_refused_at_its_line(keys, message):
    (error,) = errors(model(keys))
    assert error.startswith("4:") and message in error


@pytest.mark.parametrize(
    ("keys", "arrivals", "message"),
    [
        ("kendall: M^X/M/1", "1", "give their size"),
        ("servers: 1", "{rate: 1, batch: 2.5}", "write a whole number"),
        ("servers: 1", "{rate: 1, batch: [1, 7]}", "sizes with their chances"),
        ("servers: 1", "{rate: 1, batch: {mean: 3}}", "sizes with their chances"),
        ("servers: 1", "{rate: 1, batch: {1: 50%, 7: 40%}}", "sum to 0.9"),
        ("servers: 1", "1, batch: 3", "a batch belongs to one stream"),
    ],
)
def test_a_fault_of_arriving_batches_is_refused_at_its_line(keys, arrivals, message):
    (error,) = errors(model(keys, arrivals))
    assert error.startswith("6:") and message in error


@pytest.mark.parametrize(
    ("keys", "rest", "message"),
    [
        ("batch: {max: 4, min: 4}", "population: 3", "only 3 users come here"),
        ("batch: {max: 4, min: 4}, replicas: 2", "population: 6", "can be left waiting"),
        ("population: 3", "arrivals: {q: {rate: 1, batch: 2}}", "come one by one"),
        (
            "operations: {s: {}, t: {}}, teams: {x: {serves: s}}",
            "arrivals: {q.s: 1, q.t: 1}",
            "nobody serves 'q.t'",
        ),
        ("operations: {s: {}}, teams: {s: {}}", "arrivals: {q.s: 1}", "a team and an operation"),
        ("teams: {x: {serves: c}}", "classes: {c: {arrivals: 1}, d: {arrivals: 1}}", "for class 'd'"),
        (
            "discipline: PS}, b: {service_time: 1, capacity: 2, when_full: block",
            "arrivals: {q: 1}\nrouting: {q: b}",
            "has no server to keep",
        ),
    ],
)
def test_a_key_that_the_work_rules_out_is_refused_at_its_line(keys, rest, message):
    (error,) = errors(f"nodes: {{q: {{service_time: 1, {keys}}}}}\n{rest}")
    assert error.startswith("1:") and message in error


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("q.servers", "set a team's, as in q.x.servers"),
        ("q.x.server", "did you mean 'q.x.servers'?"),
        ("q.repair", "did you mean 'q.breakdowns.repair'?"),
        ("q.overflow.rr", "did you mean 'q.overflow.r'?"),
        ("q.batch.min", "add max"),
        ("q.breakdowns.uptime", "need both times"),
    ],
)
def test_a_faulty_setting_is_blamed_and_not_the_file(name, message):
    (error,) = errors(model(TEAMS), set={name: 2})
    assert error.startswith(f"--set {name}=2") and message in error


def test_a_timeout_with_no_min_gets_a_warning():
    (warning,) = qnet.loads(model("batch: {max: 4, timeout: 1}")).warnings
    assert "add min: 4" in warning


def test_a_batch_that_its_callers_threads_cannot_fill_is_refused():
    model = "nodes:\n  a: {servers: 2, calls: CALLS}\n  q: {service_time: 1, batch: {max: 4, min: 4}}\narrivals: 0.1"
    (problem,) = errors(model.replace("CALLS", "q"))
    assert problem.startswith("3:") and "send at most 2 at once" in problem
    qnet.loads(model.replace("CALLS", "{parallel: [{node: q, times: 2}]}"))
