import csv
import io
import itertools
import math

import pytest

import qnet
from tests.helpers import SHOP, close

MM1 = "params: {load: 50/s}\nnodes: {q: {service_time: 10ms}}\narrivals: $load\n"
CALLS = "params: {calls: 100}\nnodes: {agents: {service_time: 3min}}\narrivals: $calls / 30min\nexpect: [agents.service_level(20s) >= 80%]\n"


def erlang_wait(servers, traffic):
    """In service times."""
    if traffic >= servers:
        return math.inf
    queued = traffic**servers / math.factorial(servers) * servers / (servers - traffic)
    return (
        queued / (queued + sum(traffic**k / math.factorial(k) for k in range(servers))) / (servers - traffic)
    )


def sized(text, **options):
    return qnet.size(qnet.loads(text), **options)


def test_the_call_centre_takes_14_agents_and_13_explain_why(cli, write):
    ran = cli("size", write(CALLS), "--min", "agents.servers")
    assert (ran.status, "agents.servers 14" in ran.words, "agents.servers = 13 falls short" in ran.words) == (
        0,
        True,
        True,
    )
    document = cli("size", "model.yaml", "--min", "agents.servers", "--format", "json").json
    assert document["values"] == {"agents.servers": 14}
    assert document["neighbours"][0]["targets"][0]["actual"] == close(0.7956, 1e-3)


@pytest.mark.parametrize("start", ["1/s", "5000/s"])
def test_the_greatest_load_is_found_from_either_side(start):
    found = sized(MM1.replace("50/s", start), max="load", targets="system.response_time_p99 <= 200ms")
    assert 1 - 3e-6 < found.values["load"] / (100 - 5 * math.log(100)) <= 1


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        (MM1, {"min": "q.service_rate", "targets": "q.response_time <= 5ms"}, 250),
        (MM1, {"max": "q.service_time", "targets": "q.utilization <= 80%"}, 0.016),
        (MM1, {"min": "q.capacity", "targets": "q.loss_probability < 1e-9"}, 29),
        (MM1, {"min": "q.servers=3..9", "targets": "q.utilization < 90%"}, 3),
        (
            "params: {n: 1}\nnodes: {q: {kendall: M/M/$n/$n, service_time: 1}}\narrivals: 20",
            {"min": "n", "targets": "q.loss_probability <= 1%"},
            30,
        ),
        (
            "nodes: {q: {service_time: 1}}\npopulation: 2",
            {"max": "population", "targets": "system.response_time < 700.5"},
            700,
        ),
        (MM1, {"min": "q.capacity", "targets": ["q.loss_probability < 1e-6", "q.jobs < 0.999985"]}, 19),
        (MM1, {"max": "load", "targets": ["q.utilization > 93%", "q.utilization <= 94%"]}, 94),
    ],
)
def test_any_field_or_param_can_be_sized(text, options, wanted):
    assert list(sized(text, **options).values.values()) == close([wanted], 2e-6)


def test_an_impossible_target_says_why(cli, write):
    ran = cli("size", write(MM1), "--min", "q.servers", "--target", "q.response_time < 5ms")
    assert (ran.status, "the service time alone is 10 ms" in ran.words) == (1, True)
    assert (
        "web is overloaded at any db.servers"
        in sized(SHOP.replace("120/s", "200/s"), min="db.servers", targets="db.jobs < 9").reason
    )
    assert "no limit" in sized(MM1, max="q.servers", targets="q.utilization < 90%").reason


def test_a_metric_that_turns_round_is_noticed():
    # More workers each get slower, so the response time falls and then rises.
    text = "params: {n: 40}\nnodes: {q: {servers: $n, service_time: 1 + $n / 20}}\narrivals: 4"
    found = sized(text, min="n", targets="q.response_time < 1.6")
    wanted = next(n for n in range(1, 99) if (1 + n / 20) * (1 + erlang_wait(n, 4 + n / 5)) < 1.6)
    assert (found.values, "not monotonic" in found.warnings[0]) == ({"n": wanted}, True)


@pytest.mark.parametrize("costs", [(1, 1, 1), (1, 7, 2.5), (9, 1, 1)])
def test_the_cheapest_mix_is_that_of_a_full_grid(costs):
    times, names = (2.5, 4.0, 1.2), ["a.servers", "b.servers", "c.servers"]
    text = "nodes: {a: {demand: 2.5}, b: {demand: 4}, c: {demand: 1.2}}\narrivals: 1"
    found = sized(
        text, min=names, costs=dict(zip(names, costs, strict=True)), targets="system.response_time < 8.1"
    )
    grid = [
        mix
        for mix in itertools.product(range(1, 14), repeat=3)
        if sum(t * (1 + erlang_wait(m, t)) for m, t in zip(mix, times, strict=True)) < 8.1
    ]
    assert found.to_dict()["cost"] == min(sum(map(math.prod, zip(costs, mix, strict=True))) for mix in grid)


def test_link_speeds_follow_kleinrocks_square_root_rule():
    text = "nodes: {a: {service_rate: 1}, b: {service_rate: 1}}\narrivals: {a: 1, b: 4}"
    found = sized(text, min=["a.service_rate", "b.service_rate"], targets="system.jobs <= 3")
    assert (sum(found.values.values()), found.values["a.service_rate"]) == (close(8, 1e-3), close(2, 0.03))


def test_scenarios_count_when_asked():
    text = MM1 + "expect: [q.utilization < 60%]\nscenarios: {peak: {set: {load: 200/s}}}"
    assert [
        sized(text, min="q.servers", all_scenarios=asked).values["q.servers"] for asked in (False, True)
    ] == [1, 4]


@pytest.mark.parametrize(
    "table",
    [
        b"time,calls\n08:00,100\n08:30,12.5\n09:00,0\n",
        "\ufeffForecast for 2026;\r\n;\r\nTime;CALLS\r\n08:00;100\r\n08:30;12,5\r\n\r\n09:00;0\r\nTotal;112,5\r\n".encode(),
        '"time"\t"calls"\n"08:00"\t"100"\n"08:30"\t"12.5"\n"09:00"\t"0"\n'.encode("utf-16"),
    ],
)
def test_a_table_gives_a_staffing_plan_however_it_was_saved(cli, write, table):
    rows = cli(
        "size",
        write(CALLS),
        "--min",
        "agents.servers",
        "--table",
        write(table, "day.csv"),
        "--format",
        "json",
    ).json["rows"]
    assert [list(row.values())[:3] for row in rows] == [
        ["08:00", 100, 14],
        ["08:30", 12.5, 3],
        ["09:00", 0, 1],
    ]


def test_a_sweep_marks_unstable_points_and_goes_on(cli, write):
    ran = cli(
        "sweep",
        write(MM1),
        "--vary",
        "load=150..50/s",
        "--steps",
        3,
        "--metric",
        "system.response_time",
        "--format",
        "json",
    )
    rows = [(row["load"], row["system.response_time"], row["stable"]) for row in ran.json["rows"]]
    assert (ran.status, rows) == (0, [(150, None, False), (100, None, False), (50, close(0.02), True)])


def test_grids_lists_and_logarithmic_steps():
    rows = qnet.sweep(
        qnet.loads(MM1),
        {"load": "60/min..100/s", "q.servers": [2, 4]},
        metrics="all.utilization",
        steps=3,
        log=True,
    )
    assert [(row["load"], row["q.servers"]) for row in rows] == list(itertools.product((1, 10, 100), (2, 4)))
    assert [row["q.utilization"] for row in rows] == close(
        [row["load"] / 100 / row["q.servers"] for row in rows]
    )


def test_a_case_that_is_no_model_is_marked():
    rows = qnet.sweep(qnet.loads(MM1), {"q.servers": "1..3", "q.capacity": [2]})
    assert ["error" in row for row in rows] == [False, False, True]


def test_cores_do_not_change_a_sweep(monkeypatch):
    monkeypatch.setattr("qnet.planning.spreading._WORTH_SPREADING", 0)
    first, second = (
        qnet.sweep(qnet.loads(SHOP), {"load": "1/s..200/s"}, steps=40, workers=workers) for workers in (1, 2)
    )
    assert first == second


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "lod=1/s..2/s"], "did you mean 'load'"),
        (["--vary", "load=1ms..2ms"], "is a time, where a rate belongs"),
        (["--vary", "q.servers=1.5"], "whole number"),
        (
            ["--vary", "load=1/s..2/s", "--vary", "q.servers=1..200", "--steps", "1000"],
            "the limit is 100,000",
        ),
        (["--vary", "load=0..2/s", "--log"], "cannot reach 0"),
        (["--vary", "load=1/s", "--plot", "x.pdf"], ".svg or .png"),
        (["--table", "typo.csv"], "typo.csv:1: 'lod' (did you mean 'load'?)"),
        (["--table", "bad.csv"], "bad.csv:3: "),
    ],
)
def test_bad_calls_are_refused_before_any_work(cli, write, monkeypatch, arguments, message):
    monkeypatch.setattr("qnet.planning.sweeping.spread", None)
    write("hour,lod\n1,5/s\n", "typo.csv")
    write("load\n5/s\nmany\n", "bad.csv")
    ran = cli("sweep", write(MM1), *arguments)
    assert (ran.status, message in ran.err) == (2, True), ran.err


def test_a_name_that_begins_like_a_formula_stays_text(cli, write):
    ran = cli(
        "sweep",
        write(MM1.replace("{q:", "{=q:")),
        "--table",
        write("case,load\n=1+1,5/s\n", "t.csv"),
        "--metric",
        "=q.jobs",
        "--format",
        "csv",
    )
    header, row = csv.reader(io.StringIO(ran.out))
    assert (header[2], row[0]) == ("'=q.jobs", "'=1+1")


def test_a_plot_has_units_the_limit_and_saturation(cli, write, tmp_path):
    cli(
        "sweep",
        write(MM1 + "expect: [q.response_time < 50ms]"),
        "--vary",
        "load=10/s..130/s",
        "--metric",
        "q.response_time",
        "--plot",
        "p.svg",
    )
    picture = (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert all(
        text in picture
        for text in ("load (per s)", "q.response_time (ms)", "expect &lt; 50ms", "saturation at 100/s")
    )


@pytest.mark.parametrize(
    "text", [SHOP, "nodes: {a: {demand: 1}, b: {demand: 1.7, servers: 2}}\npopulation: 9\nthink_time: 3"]
)
def test_each_piece_of_advice_is_what_a_solve_would_give(cli, write, text):
    document = cli("solve", write(text), "--format", "json").json
    assert len(document["advice"]) >= 3
    for advice in document["advice"]:
        name, node = advice["node"], document["nodes"][advice["node"]]
        servers, faster = (
            int(node["kendall"].split("/")[2].replace("inf", "0")),
            node["traffic"] / node["arrival_rate"] / 1.1,
        )
        change = (
            {f"{name}.servers": servers + 1}
            if advice["change"] == "add a server"
            else {f"{name}.service_time": f"{faster}{document['time_unit'] or ''}"}
        )
        assert (advice["accuracy"], advice["response_time"]) == (
            "exact",
            close(qnet.solve(qnet.loads(text, set=change)).system.response_time),
        )


def test_the_report_names_the_next_bottleneck(cli, write):
    assert "After web, db saturates next, at a throughput of 250/s." in cli("solve", write(SHOP)).words


@pytest.mark.parametrize(
    ("servers", "is_whole"), [("$n", True), ("$twice", True), ("ceil($n / 2)", False), ("3", False)]
)
def test_a_param_is_whole_where_a_count_depends_on_it_unrounded(servers, is_whole):
    text = f"params: {{n: 2, twice: 2 * $n}}\nnodes: {{q: {{servers: {servers}, service_time: $n}}}}\narrivals: 0.1"
    values = [row["n"] for row in qnet.sweep(qnet.loads(text), {"n": "1..3"})]
    assert len(values) == (3 if is_whole else 11)
