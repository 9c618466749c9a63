"""Sizing and advice for lines and centres, against every mix of their exact chains."""

from itertools import product

import pytest

import qnet
from qnet.model.blocks import NodeResult
from qnet.model.result import Result
from qnet.planning.advice import advised
from qnet.planning.line_tweaks import line_tweaks
from qnet.planning.load_curve import load_curve
from qnet.planning.short_runs import ShortRuns
from tests.helpers import close
from tests.planning.line_chains import full_batch_time, line_throughput, team_loss

RATES = (2, 1, 1.1)
LINE = """\
nodes:
  a: {service_rate: 2}
  b: {service_rate: 1, capacity: 1, when_full: block}
  c: {service_rate: 1.1, capacity: 1, when_full: block}
routing: {a: b, b: c}
"""
BUFFERS = ["b.capacity", "c.capacity"]
CENTRE = """\
nodes:
  desk:
    service_time: 1
    patience: {mean: 1e-6, scv: 0}
    shrinkage: 20%
    operations: {sales: {}, help: {}}
    teams: {sellers: {servers: 1, serves: [sales]}, helpers: {servers: 1, serves: [help]}, both: {servers: 2}}
arrivals: {desk.sales: 2, desk.help: 0.5}
"""
BATCHES = "params: {size: 1}\nnodes: {gpu: {service_time: 1, batch: {max: $size, min: $size}}}\narrivals: 10"


@pytest.fixture(autouse=True)
def shorter_runs(monkeypatch):
    """The limits here lie well between two mixes."""
    for name, visits in (("_SKETCH", 60_000), ("_CONFIRMATION", 400_000), ("_SECOND_LOOK", 400_000)):
        monkeypatch.setattr(f"qnet.planning.trials.{name}", visits)
    monkeypatch.setattr("qnet.planning.trials._OF_COUNTS", 4_000_000)
    monkeypatch.setattr("qnet.planning.effects._OF_A_LINE", 200_000)


def cheapest(costs, ranges, is_met):
    mixes = sorted(product(*ranges), key=lambda mix: sum(x * y for x, y in zip(costs, mix, strict=True)))
    return next(filter(is_met, mixes))


@pytest.mark.parametrize(("costs", "wanted"), [((1, 1), 0.84), ((5, 1), 0.795)])
def test_the_buffers_of_a_closed_line(costs, wanted):
    best = cheapest(costs, [range(1, 8)] * 2, lambda mix: line_throughput(RATES, *mix) >= wanted)
    plan = qnet.size(
        LINE + "population: 30",
        min=BUFFERS,
        costs=dict(zip(BUFFERS, costs, strict=True)),
        targets=f"system.throughput >= {wanted}",
    )
    assert tuple(plan.values.values()) == best


def test_no_buffers_lift_a_line_over_its_slowest_machine():
    plan = qnet.size(
        LINE + "population: 30",
        min=[f"{name}=1..16" for name in BUFFERS],
        targets="system.throughput >= 1.02",
    )
    assert (plan.met, plan.reason.startswith("b allows a throughput of 1 even if")) == (False, True)
    assert "b.servers = 2 as well would" in plan.reason


def test_the_cheapest_teams_may_leave_one_out():
    costs, names = (2, 3, 4), [f"desk.{team}.servers" for team in ("sellers", "helpers", "both")]
    best = cheapest(costs, [range(7), range(3), range(4)], lambda mix: team_loss((2, 0.5), mix) < 0.13)
    plan = qnet.size(
        CENTRE, min=names, costs=dict(zip(names, costs, strict=True)), targets="desk.loss_probability < 13%"
    )
    assert (tuple(plan.values.values()), 0 in best) == (best, True)
    assert plan.to_dict()["staff"] == {"desk.sellers": 5, "desk.helpers": 0, "desk.both": 2, "desk": 7}


def test_a_window_of_batch_sizes_between_two_doublings():
    window = [size for size in range(1, 80) if full_batch_time(10, size) < 2.35]
    assert 16 < min(window) < max(window) < 32
    plan = qnet.size(BATCHES, targets="system.response_time < 2.35", max="size")
    # The last is within 0.5% of the limit, and may be too close to call.
    assert plan.values["size"] in window[-2:]


def test_an_empty_team_is_held_to_no_limit():
    plan = qnet.size(
        CENTRE,
        min="desk.helpers.servers",
        targets=["desk.helpers.occupancy < 90%", "desk.loss_probability < 50%"],
    )
    assert team_loss((2, 0.5), (1, 0, 2)) < 0.5
    assert plan.values == {"desk.helpers.servers": 0}


RING = """\
nodes:
  feed: {service_time: 0.5}
  a: {service_time: 1, capacity: 2, when_full: block}
  b: {service_time: 1, capacity: 2, when_full: block}
routing: {feed: a, a: b, b: {a: 0.3}}
"""


def test_a_ring_needs_more_places_than_users_and_an_open_one_has_no_answer():
    ask = {"min": ["a.capacity", "b.capacity"], "targets": "system.throughput > 0.3"}
    assert sum(qnet.size(RING + "population: 6", **ask).values.values()) == 7
    assert qnet.size(RING + "arrivals: {feed: 0.4}", **ask).reason.startswith("a and b can deadlock at any")


def test_a_sweep_marks_a_deadlock(cli, write):
    assert cli("sweep", write(RING + "population: 6"), "--vary", "a.capacity=1").words.count("deadlock") == 1


def test_no_batch_makes_up_for_the_time_per_job():
    text = "nodes: {gpu: {service_time: 1, batch: {max: 4, per_job: 0.2}}}\narrivals: 6"
    reason = qnet.size(text, min="gpu.batch.max", targets="gpu.utilization <= 100%").reason
    assert ("per_job alone allows 5;" in reason, "gpu.servers = 2 as well" in reason) == (True, True)


def advice(text):
    model, solver = qnet.loads(text), ShortRuns(visits=400_000)
    result = advised(solver, model, solver.solve_for(model, []))
    return {(row.get("team", row["node"]), row["change"]): row for row in result.to_dict()["advice"]}


def test_a_closed_line_is_advised_by_throughput():
    rows = advice(LINE + "population: 30")
    assert not {("b", "add a server"), ("c", "add a server")} & rows.keys()
    assert rows["c", "add a buffer place"]["throughput"] == close(line_throughput(RATES, 1, 2), 0.02)
    rates = [row["throughput"] for row in rows.values()]
    assert rates == sorted(rates, reverse=True)


def test_a_server_joins_a_team_and_a_lossy_centre_is_advised_by_loss():
    rows = advice(CENTRE)
    assert ("desk", "add a server") not in rows
    for team, sizes in (("sellers", (2, 1, 2)), ("both", (1, 1, 3))):
        assert rows[team, "add a server"]["loss_probability"] == close(team_loss((2, 0.5), sizes), 0.04)


def test_a_shorter_repair():
    rows = advice("nodes: {m: {service_time: 1, breakdowns: {uptime: 10, repair: 2}}}\narrivals: 0.4")
    # Avi-Itzhak and Naor: with failures at 0.1 and repairs at 1, the server is up for 10/11 of the time.
    up = 10 / 11
    assert rows["m", "halve the repair time"]["response_time"] == close(
        (1 + (1 - up) * up) / (up - 0.4), 0.05
    )


@pytest.mark.parametrize(("room", "most"), [("", 8), (", capacity: 6", 6), (", capacity: 4", None)])
def test_a_batch_grows_only_within_the_capacity(room, most):
    model = qnet.loads(f"nodes: {{gpu: {{service_time: 1, batch: {{max: 4}}{room}}}}}\narrivals: 3")
    node = NodeResult(kendall="", method="", arrival_rate=3, utilization=0.9, batch_size=3)
    tweaks = line_tweaks(model._system, Result(name="", nodes={"gpu": node}))
    assert next((one.batch for one in tweaks if one.batch), None) == most


def test_a_load_curve_is_not_drawn_from_the_loads_at_which_nothing_blocks():
    model = qnet.loads(LINE.replace("capacity: 1", "capacity: 5") + "population: 8")
    assert load_curve(model, Result(name="")) is None
