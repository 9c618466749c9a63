"""Sizing and sweeping timelines. Plans are held to a birth-death chain that is solved here by matrix exponentials."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import qnet
from qnet.formulas.blas import one_thread
from qnet.loading.document import variant
from qnet.planning.periods import simulated_search

DAY = """
params: {load: 1}
nodes: {agents: {servers: 5, service_time: 6}}
arrivals: $load
expect: [agents.wait_probability < 20%]
timeline:
  start: START
  periods: [PERIODS]
"""
LENGTH, STATES = 15, 26
CALLS = """
params: {calls: 20}
nodes: {agents: {servers: 4, service_time: 3 min, shrinkage: 30%}}
arrivals: $calls / 30 min
expect: [agents.service_level(20s) >= 80%]
scenarios: {slow: {set: {agents.service_time: 4 min}}}
"""
TABLE = "time,calls\n08:00,20\n08:30,90\n09:00,10\n"


def day(start="empty", loads=()):
    periods = ", ".join(f"{{for: {LENGTH}, set: {{load: {load}}}}}" for load in loads)
    return DAY.replace("START", start).replace("PERIODS", periods)


def wait_probabilities(servers, start="empty", loads=()):
    """Of the periods with arrivals. A state is the jobs and the busy servers, who finish theirs when taken away."""
    most = max(servers)
    states = [(jobs, busy) for jobs in range(STATES) for busy in range(min(jobs, most) + 1)]
    states = [(jobs, busy) for jobs, busy in states if busy >= min(jobs, min(servers))]
    index, size, steps = {state: at for at, state in enumerate(states)}, len(states), []
    for load, count in zip(loads, servers, strict=True):

        def filled(jobs, busy, count=count):
            return index[jobs, max(busy, min(jobs, count))]

        rates, change = np.zeros((size + 1, size + 1)), np.zeros((size, size))
        for (jobs, busy), at in index.items():
            change[at, filled(jobs, busy)] = 1
            if jobs + 1 < STATES:
                rates[at, filled(jobs + 1, busy)] += load
            if busy:
                rates[at, filled(jobs - 1, busy - 1)] += busy / 6
            rates[at, at] -= rates[at].sum()
            rates[at, size] = (busy >= count) / LENGTH
        with one_thread():
            steps.append(change @ expm(rates * LENGTH)[:size])
    shares = np.eye(size)[0]
    for _ in range(20 if start == "repeat" else 1):
        found = []
        for step in steps:
            *shares, waiting = shares @ step
            found.append(waiting)
    return [one for one, load in zip(found, loads, strict=True) if load]


def erlang_c_servers(traffic, limit):
    for servers in range(math.floor(traffic) + 1, 100):
        queued = traffic**servers / math.factorial(servers) * servers / (servers - traffic)
        if queued / (queued + sum(traffic**n / math.factorial(n) for n in range(servers))) < limit:
            return servers
    raise AssertionError


@pytest.mark.parametrize("start", ["empty", "repeat"])
def test_the_plan_meets_the_target_and_no_period_can_do_with_one_fewer(start):
    loads = (0.2, 0.7, 0, 0.3)
    sizing = qnet.size(day(start, loads), min=["agents.servers"])
    plan = [row["agents.servers"] for row in sizing.rows]
    found = [row["agents.wait_probability"] for row in sizing.rows if row["load"]]
    assert sizing.met and max(found) < 0.2
    assert found == pytest.approx(wait_probabilities(plan, start, loads), abs=1e-5)
    for period in (period for period, count in enumerate(plan) if count):
        fewer = [count - (at == period) for at, count in enumerate(plan)]
        assert max(wait_probabilities(fewer, start, loads)) > 0.2, period
    alone = [row["agents.servers_alone"] for row in sizing.rows]
    assert alone == [erlang_c_servers(6 * load, 0.2) if load else 0 for load in loads] != plan
    delivered = [row["agents.wait_probability_alone"] for row in sizing.rows if row["load"]]
    assert delivered == pytest.approx(wait_probabilities(alone, start, loads), abs=1e-5)
    assert sizing.to_dict()["server_time"] == LENGTH * sum(plan)


def test_a_simulated_plan_is_on_the_safe_side_and_says_where_it_may_have_one_to_spare(monkeypatch):
    monkeypatch.setattr(simulated_search, "_SKETCH", (0, 10_000, 10_000))
    monkeypatch.setattr(simulated_search, "_CONFIRMATION", (0, 60_000, 60_000))
    loads = (0.2, 0.7, 0.3)
    sizing = qnet.size(day(loads=loads), min=["agents.servers"], method="simulate")
    plan = [row["agents.servers"] for row in sizing.rows]
    assert sizing.rows[0]["accuracy"] == "simulated" and max(wait_probabilities(plan, loads=loads)) < 0.2
    close = [period for period, _ in sizing._plan.found.close]
    for period in range(len(plan)):
        fewer = [count - (at == period) for at, count in enumerate(plan)]
        assert max(wait_probabilities(fewer, loads=loads)) > (0.17 if period in close else 0.2)


def test_a_spike_that_no_steady_state_could_take_is_sized_within_its_range():
    model = day(loads=(0.1, 1.2, 0.1)).replace("wait_probability < 20%", "jobs_at_end < 12")
    rows = qnet.size(model, min=["agents.servers=1..6"]).rows
    assert all(row["met"] and row["agents.jobs_at_end"] < 12 for row in rows)
    assert rows[1]["agents.servers"] <= 6 < 1.2 * 6 and rows[1]["agents.servers_alone"] is None


def test_somebody_stays_for_the_jobs_that_wait_at_closing_time():
    model = day(loads=(0.5, 0))
    assert qnet.size(model, min=["agents.servers"], targets=["agents.waiting_time < 2"]).rows[1][
        "agents.servers"
    ]
    careless = qnet.size(model, min=["agents.servers"], targets=["agents.utilization < 90%"])
    assert careless.rows[0]["agents.servers"] > 0 == careless.rows[1]["agents.servers"]
    assert "never end" in careless.warnings[0]


def test_a_loss_system_gets_its_lines_by_a_param():
    model = """
    params: {lines: 3}
    nodes: {trunk: {servers: $lines, capacity: $lines, service_time: 1}}
    arrivals: 2
    timeline: {periods: [{for: 2000}, {for: 2000, set: {arrivals: 5}}]}
    """
    rows = qnet.size(model, min=["lines"], targets=["trunk.loss_probability < 1%"]).rows
    # Erlang B at 1%: 7 lines carry 2.50 erlangs and 6 only 1.91; 11 carry 5.16, and 10 only 4.46.
    assert [row["lines"] for row in rows] == [7, 11]


def test_a_limit_and_a_capacity_get_one_value_for_the_whole_timeline():
    model = day(loads=(0.2, 0.4)).replace("load: 0.2", "load: $load").replace("load: 0.4", "load: 2 * $load")
    sizing = qnet.size(model, max=["load"])
    load = sizing.values["load"]
    assert max(wait_probabilities([5, 5], loads=(load, 2 * load))) == pytest.approx(0.2, abs=1e-4)
    assert [row["load"] for row in sizing.rows] == [load, load]
    steady = "nodes: {a: {service_time: 1}}\narrivals: 0.5\ntimeline: {start: steady, periods: [{for: 5}, {for: 5}]}"
    # M/M/1/K at a load of one half loses 1 / (2 ** (K + 1) - 1).
    assert qnet.size(steady, min=["a.capacity"], targets=["a.loss_probability < 1%"]).values == {
        "a.capacity": 6
    }


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["--min", "agents.servers=1..5"], 1, "in period 08:30, the range allows no more"),
        (
            ["--min", "agents.servers", "--target", "agents.response_time < 2min"],
            1,
            "in period 08:00, the service",
        ),
        (["--min", "agents.servers", "--table", "day.csv"], 2, "the model has a timeline"),
        (["--max", "calls"], 2, "every period sets this itself"),
    ],
    ids=["range", "service time", "table", "overridden"],
)
def test_what_cannot_be_sized_says_why(cli, write, options, status, words):
    ran = cli("size", write(CALLS), "--timeline", write(TABLE, "day.csv"), *options)
    assert ran.status == status and words in ran.words + ran.err


def test_the_report_has_staff_hours_and_the_other_plan(cli, write):
    command = "size", write(CALLS), "--timeline", write(TABLE, "day.csv"), "--min", "agents.servers"
    found, words = cli(*command, "--format", "json").json, cli(*command).words
    servers = [row["agents.servers"] for row in found["rows"]]
    assert [row["agents.staff"] for row in found["rows"]] == [-(-10 * count // 7) for count in servers]
    assert found["server_hours"] == sum(servers) / 2 and f"server hours {sum(servers) / 2:g}" in words
    assert "staff hours" in words and "Period by period" in words


def test_a_plan_for_all_scenarios_is_that_of_the_hardest(write, tmp_path):
    model = qnet.loads(CALLS, timeline=tmp_path / write("time,calls\n08:00,10\n08:30,20\n", "day.csv"))
    plans = [
        [row["agents.servers"] for row in qnet.size(one, min=["agents.servers"], all_scenarios=every).rows]
        for one, every in ((model, False), (model, True), (variant(model, "slow", {}), False))
    ]
    assert plans[0] != plans[1] == plans[2]


LISTED = """
timeline:
  periods:
    - {for: 10min}
    - {for: 90s, name: "rush, hour", set: {calls: 3 * $calls, agents.service_time: 150s}}
    - {for: 1h, set: {agents.shrinkage: 10%, agents.servers: 2}}
"""
TABLES = {
    "half hours": "Time,calls,agents.service_time (s)\n23:00,20,170\n23:30,50,180\n00:00,10,200\n",
    "uneven and named": "interval,name,calls\n08:00-08:20,early,20\n08:20-10:00,late,30\n",
    "days": "time,calls\n2026-03-02 06:00,20\n2026-03-03 06:00,30\n",
    "labels": "shift,for,calls\nearly,8h,20\nlate,4h,30\n",
    "named like clock times": "for,name,calls\n1h,09:00,20\n2h,09:30,30\n",
    "listed": None,
}


@pytest.mark.parametrize("kind", TABLES)
def test_the_csv_reads_back_to_the_same_timeline(cli, write, kind):
    table = TABLES[kind] and write(TABLES[kind], "day.csv")
    path = write(CALLS + ("" if table else LISTED))
    options = ["--timeline", table] if table else []
    assert cli("size", path, *options, "--min", "agents.servers", "-o", "plan.csv").status == 0
    model, again = qnet.load(path, timeline=table), qnet.load(path, timeline="plan.csv")
    rows = qnet.size(model, min=["agents.servers"]).rows
    assert again._timeline.clock == model._timeline.clock
    for row, period in zip(
        rows, qnet.solve(again, metrics=["agents.service_level(20s)"]).periods, strict=True
    ):
        assert (period.name, period.start, period.end) == (row["period"], row["start"], row["end"])
        assert period.nodes["agents"].staff == row["agents.staff"]
        assert period.metrics["agents.service_level(20s)"] == pytest.approx(row["agents.service_level(20s)"])


def test_a_sweep_has_the_whole_timeline_and_its_worst_period():
    loads = (0.2, 0.7)
    rows = qnet.sweep(day(loads=loads), {"agents.servers": [4, 5]})
    for row in rows:
        each = wait_probabilities([row["agents.servers"]] * 2, loads=loads)
        assert row["agents.wait_probability"] == pytest.approx(np.average(each, weights=loads), abs=1e-5)
        assert row["agents.wait_probability_worst"] == pytest.approx(each[1], abs=1e-5)
        assert row["agents.wait_probability_worst_period"] == "2" and row["stable"]
    assert len(rows) == 2
