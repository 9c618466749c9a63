"""Staff beside the servers that ``size`` finds, against Erlang C; and the values of a centre's fields."""

import math

import pytest

import qnet
from qnet.planning.parameter_values import read_values
from qnet.planning.parameters import read_parameter
from tests.helpers import close

CALLS = """\
params: {calls: 100, agents: 10}
nodes: {desk: {servers: $agents, service_time: 3 min, shrinkage: 30%}}
arrivals: $calls / 30 min
expect: [desk.service_level(20s) >= 80%, desk.occupancy <= 85%]
"""
EVERYTHING = """\
params: {spare: 2, rack: 3}
nodes:
  a:
    service_time: 1
    teams: {x: {servers: $spare, speed: 0.8}, y: {servers: 3}}
    patience: {mean: 3, scv: 0}
    overflow: {g: 40%}
    shrinkage: 20%
  g:
    service_time: 1
    batch: {max: 8, min: 2, timeout: 2.5, per_job: 0.1}
    breakdowns: {uptime: {mean: 100, cv: 0.5}, repair: 4}
    capacity: $rack + 10
    when_full: block
arrivals: {a: {rate: 0.5, batch: 6}}
routing: {a: g}
"""


def erlang_c(servers, load):
    queued = load**servers / math.factorial(servers) * servers / (servers - load)
    return queued / (queued + sum(load**n / math.factorial(n) for n in range(servers)))


@pytest.mark.parametrize("name", ["desk.servers", "agents"])
def test_the_staff_is_in_every_format(cli, write, name):
    ask = ("size", write(CALLS), "--min", name)
    plan = cli(*ask, "--format", "json").json
    assert (plan["values"], plan["staff"]) == ({name: 14}, {"desk": 20})
    assert {one["accuracy"] for one in plan["targets"]} == {"exact"}
    assert f"{name} 14 desk.staff 20" in cli(*ask).words
    assert cli(*ask, "--format", "csv").out.startswith(f"{name},desk.staff,")


def test_each_row_has_its_own_staff_and_occupancy_can_decide(cli, write):
    table = write("time,calls,desk.shrinkage\n08:00,100,50%\n08:30,1000,20%\n", "day.csv")
    ask = ("size", write(CALLS), "--min", "agents", "--table", table)
    rows = cli(*ask, "--format", "json").json["rows"]
    # 100 Erlangs at 85% need 118, where 107 would give the service level.
    assert [(row["agents"], row["desk.staff"]) for row in rows] == [(14, 28), (118, 148)]
    assert "20% 118 148" in cli(*ask).words


def test_no_staff_is_shown_of_a_node_that_is_not_sized():
    assert "staff" not in qnet.size(CALLS, max="calls").to_dict()


def test_a_limit_on_the_speed_of_answer():
    waits = {servers: erlang_c(servers, 10) * 180 / (servers - 10) for servers in range(11, 20)}
    least = min(servers for servers, wait in waits.items() if wait < 5)
    (row,) = qnet.size(CALLS, min="agents", targets="desk.asa < 5s").rows
    assert (row["agents"], row["desk.asa"]) == (least, close(waits[least]))


@pytest.mark.parametrize(
    ("name", "own", "text", "values", "fewest"),
    [
        ("a.y.servers", 3, "0..2", [0, 1, 2], 0),
        ("spare", 2, "0..1", [0, 1], 0),
        ("rack", 3, "0..2", [0, 1, 2], 0),
        ("g.batch.max", 8, "1..4", [1, 2, 4], 1),
        ("g.batch.min", 2, "1,8", [1, 8], 1),
        ("arrivals.a.batch", 6, "1..3", [1, 2, 3], 1),
        ("arrivals.a", 0.5, "1", [1], None),
        ("a.x.speed", 0.8, "1..2", [1, 1.5, 2], None),
        ("a.patience", 3, "1..2", [1, 1.5, 2], None),
        ("a.overflow.g", 0.4, "0..100%", [0, 0.5, 1], None),
        ("a.shrinkage", 0.2, "0..50%", [0, 0.25, 0.5], None),
        ("g.batch.timeout", 2.5, "0..1", [0, 0.5, 1], None),
        ("g.batch.per_job", 0.1, "0", [0], None),
        ("g.breakdowns.uptime", 100, "50", [50], None),
        ("g.breakdowns.repair", 4, "1", [1], None),
    ],
)
def test_a_field_starts_at_the_models_value_and_takes_its_own_kind(name, own, text, values, fewest):
    model = qnet.loads(EVERYTHING)
    parameter = read_parameter(model, name, "--vary")
    assert (parameter.value, parameter.counts[0] if parameter.is_whole else None) == (close(own), fewest)
    assert read_values(model, parameter, text, 3, False, []) == values
    assert all(model._source.rebuilt({name: parameter.text(one)})._system != model._system for one in values)


@pytest.mark.parametrize("vary", ["a.overflow.g=50%..150%", "g.batch.max=0..4", "a.y.servers=1.5"])
def test_a_value_out_of_bounds_is_refused(cli, write, vary):
    ran = cli("sweep", write(EVERYTHING), "--vary", vary)
    assert (ran.status, f"--vary {vary}" in ran.err) == (2, True)
