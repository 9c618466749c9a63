from datetime import time

import pytest

import qnet
from tests.helpers import workbook

MODEL = """\
params: {calls: 100, aht: 180s}
nodes: {agents: {servers: 90, service_time: $aht}}
arrivals: $calls / 30 min
"""


def swept(cli, write, table, *flags):
    return cli("sweep", write(MODEL), "--table", write(table, "day.csv"), "--format", "json", *flags)


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("Interval,Calls,AHT\n08:00,1200,02:55\n", ()),
        ("Interval,Calls,AHT\n08:00,1200,2m55s\n", ()),
        ("Interval,Calls,AHT (hh:mm:ss)\n08:00,1200,00:02:55\n", ()),
        ("Interval,Calls,AHT\n08:00,1200,175\n", ("--unit", "s")),
        ("Interval;Calls;AHT (s)\n08:00;1.200;175,0\nDaily total;1.200;175,0\n", ()),
        (
            "Interval,Offered,Talk (min)\n08:00,1200,2.9166666666666665\n",
            ("--map", "offered=calls", "--map", "Talk=aht"),
        ),
        (
            "Interval,End,Queue,Calls,AHT\n08:00,08:30,a,1200,PT2M55S\n08:00,08:30,b,5,1s\n",
            ("--where", "Queue=a"),
        ),
        (workbook(Day=[["Interval", "Calls", "AHT"], [time(8), 1200, time(0, 2, 55)]]), ()),
    ],
)
def test_a_forecast_reads_alike_however_it_is_written(cli, write, table, flags):
    ran = swept(cli, write, table, *flags)
    assert [(row["Interval"], row["calls"], row["aht"]) for row in ran.json["rows"]] == [
        ("08:00", 1200, pytest.approx(175))
    ]


@pytest.mark.parametrize(
    "cells",
    [("00:08:55", "00:09:10"), ("03:00", "03:30"), ("8m55s", "9 minutes"), ("535", ""), ("85%", "9%")],
)
def test_figures_are_never_taken_for_a_label(cli, write, cells):
    ran = swept(
        cli, write, f"Interval,Calls,Handle Time,Lost\n08:00,40,{cells[0]},1\n08:30,80,{cells[1]},2\n"
    )
    assert (ran.status, "'Handle Time' and 'Lost'" in ran.err, "--map" in ran.err) == (2, True, True)


def test_the_report_says_what_the_table_does_not_set(cli, write):
    (account,) = swept(cli, write, "Interval,Calls\n08:00,40\n").json["read"]
    assert account.endswith("The model's own aht holds in every row.")
    assert "--map Inbound=calls" in swept(cli, write, "Inbound,aht\n80,1s\n40,2s\n").json["warnings"][0]


def test_python_takes_the_same_options(write, tmp_path):
    table = tmp_path / write("Offered|Kind\n1.200|a\n7|b\n", "day.csv")
    options = {"map": {"Offered": "calls"}, "decimal": "comma", "where": "Kind=a"}
    assert [row["calls"] for row in qnet.sweep(qnet.loads(MODEL), table=table, table_options=options)] == [
        1200
    ]
    with pytest.raises(qnet.ModelError, match="did you mean 'sheet'"):
        qnet.sweep(qnet.loads(MODEL), table=table, table_options={"shet": "a"})


def test_a_multiplier_that_is_taken_for_a_name_is_a_warning(cli, write):
    for values in (
        ("--vary", "arrivals=5 lakh/day"),
        ("--table", write("arrivals\n5 lakh/day\n", "day.csv")),
    ):
        assert "lakh" in cli("sweep", write(MODEL), *values, "--format", "json").json["warnings"][0]


def test_a_handle_time_in_the_first_column_is_no_label(cli, write):
    assert "--map" in swept(cli, write, "Handle Time,calls\n240,100\n300,120\n").err


def test_a_clock_under_a_header_in_minutes_has_minutes_and_seconds(cli, write):
    rows = swept(cli, write, "calls,aht (min)\n100,3:00\n100,:45\n").json["rows"]
    assert [row["aht"] for row in rows] == [180, 45]
