from datetime import datetime, time

import pytest

import qnet
from qnet.model import limits
from tests.helpers import workbook

CENTRE = """\
params: {calls: 90, aht: 3min}
nodes:
  agents: {service_time: $aht, servers: 14}
arrivals: $calls / 30min
"""
DAY = "time,calls\n09:00,36\n09:30,72\n"


@pytest.fixture
def loaded(write, tmp_path):
    def load(table, **options):
        return qnet.loads(CENTRE, timeline=tmp_path / write(table, "day.csv"), **options)

    return load


def table_of(header, rows):
    return f"{header},calls\n" + "".join(f"{row},1\n" for row in rows.split("|"))


def outline(model):
    return [(period.name, period.length / 60) for period in model._timeline.periods]


def calls(model):
    return [round(one.network.workloads[0].streams[0].rate * 1800, 9) for one in model._timeline.periods]


@pytest.mark.parametrize(
    ("header", "rows", "hour", "periods"),
    [
        ("time", "09:00|09:30", 9, [("09:00", 30), ("09:30", 30)]),
        ("start", "12:45 AM|1:00 AM", 0.75, [("00:45", 15), ("01:00", 15)]),
        ("time", "23:30|00:00|00:30", 23.5, [("23:30", 30), ("00:00", 30), ("00:30", 30)]),
        ("time", "09:00:00|09:00:30", 9, [("09:00:00", 0.5), ("09:00:30", 0.5)]),
        ("time", "09:00-09:30|09:30 – 11:00", 9, [("09:00", 30), ("09:30", 90)]),
        ("time", "09:00-09:29|09:30-09:59", 9, [("09:00", 30), ("09:30", 30)]),
        ("time", "11:30-12:00 PM|12-1pm", 11.5, [("11:30", 30), ("12:00", 60)]),
        ("shift", "22:00 to 06:00|06:00 to 22:00", 22, [("22:00", 480), ("06:00", 960)]),
        ("from,to", "09:00,09:30|09:30,11:00", 9, [("09:00", 30), ("09:30", 90)]),
        ("Interval End", "09:30|10:00", 9, [("09:00", 30), ("09:30", 30)]),
        ("time,for", "09:00,30min|09:30,2h", 9, [("09:00", 30), ("09:30", 120)]),
        ("time", "2026-03-02 23:00|2026-03-03 00:00", 23, [("23:00", 60), ("00:00", 60)]),
        ("time", "2026-03-29T01:30+01:00|2026-03-29T03:00+02:00", 1.5, [("01:30", 30), ("03:00", 30)]),
        ("time", "2026-03-02T09:00:00-05:00|2026-03-02T10:00:00-05:00", 9, [("09:00", 60), ("10:00", 60)]),
        (
            "Date,Interval",
            "13/03/2026,09:00|14/03/2026,09:00",
            9,
            [("13/03/2026 09:00", 1440), ("14/03/2026 09:00", 1440)],
        ),
        ("time", "Sun 09:00|Mon 09:00", 9, [("Sun 09:00", 1440), ("Mon 09:00", 1440)]),
        ("time", "0:00|12:00|0:00", 0, [("day 1 00:00", 720), ("day 1 12:00", 720), ("day 2 00:00", 720)]),
        ("time", "day 1 09:00|day 2 09:00", 9, [("day 1 09:00", 1440), ("day 2 09:00", 1440)]),
        ("date", "2026-03-02|2026-03-03", 0, [("2026-03-02", 1440), ("2026-03-03", 1440)]),
        ("time,name", "09:00,calm|09:30,", 9, [("calm", 30), ("09:30", 30)]),
        (
            "phase,for (min)",
            "calm,10|spike,0.5|calm,5",
            None,
            [("calm", 10), ("spike", 0.5), ("calm (2)", 5)],
        ),
        ("period,for", "3,1min|4,2min", None, [("3", 1), ("4", 2)]),
        ("time,name", "09:00,7|09:30,5", 9, [("7", 30), ("5", 30)]),
        ("for", "1:30:00|3min", None, [("1", 90), ("2", 3)]),
    ],
)
def test_the_rows_say_when_they_are(loaded, header, rows, hour, periods):
    model = loaded(table_of(header, rows))
    assert (outline(model), model._timeline.clock) == (periods, hour and hour * 3600)


@pytest.mark.parametrize("first", [time(23, 30), datetime(2026, 3, 2, 23, 30)], ids=["times", "dates"])
def test_a_workbooks_times_are_clock_times(tmp_path, first):
    second = time(0, 0) if isinstance(first, time) else datetime(2026, 3, 3)
    (tmp_path / "day.xlsx").write_bytes(workbook(day=[["time", "calls"], [first, 36], [second, 72]]))
    model = qnet.loads(CENTRE, timeline=tmp_path / "day.xlsx")
    assert (outline(model), calls(model)) == ([("23:30", 30), ("00:00", 30)], [36, 72])


@pytest.mark.parametrize(
    ("header", "rows", "line", "words"),
    [
        ("time", "09:00|09:30|10:30|11:00", 4, "'10:30' is 1 h after '09:30', where a period lasts 30 min"),
        ("time", "09:00|10:00|09:30", 4, "the clock runs back from '10:00' to '09:30'"),
        ("time", "10:00|09:30", 3, "the clock runs back"),
        ("time", "09:00|09:00", 3, "a period of no length"),
        ("time", "09:00-09:30|09:45-10:00", 3, "a gap"),
        ("time", "09:00-10:00|09:30-10:30", 3, "an overlap"),
        ("time", "2026-03-02 23:00|2026-03-02 23:30|2026-03-04 00:00", 4, "a gap"),
        ("time,for", "09:00,15min|09:30,15min", 3, "a gap"),
        ("time,for", "09:00-09:30,1h", 2, "the clock times make this period 30 min, and 'for' 1 h"),
        ("time", "09:00|9.30x|10:00", 3, "'9.30x' is not a date and time"),
        ("time", "09:00||10:00", 3, "has no clock time"),
        ("time", "09:00", 2, "nothing says how long this period is; say --every"),
        ("phase,for", "a,1min|b,0", 3, "has no length"),
        ("phase,for", "a,30", 2, "'30' under 'for' has no unit"),
        ("time,Offered", "09:00,5|09:30,6", 1, "'Offered' holds figures, but names nothing"),
        ("time,agents.servers", "09:00,5|09:30,2.5", 3, "write a whole number, 0 or more"),
        ("time,agents.discipline", "09:00,FCFS|09:30,LCFS", 3, "a period cannot change the discipline"),
        ("time,aht", "09:00,1s|09:30,#DIV/0!", 3, "under 'aht', unexpected '#'"),
        ("time,Calls", "09:00,1|09:30,1", 1, "both set 'calls'"),
        pytest.param(
            "for", "|".join(["1s"] * (limits.PERIODS + 1)), 2002, "over the limit of 2,000", id="too many"
        ),
    ],
)
def test_a_bad_table_is_refused_at_its_row(loaded, header, rows, line, words):
    with pytest.raises(qnet.ModelError) as caught:
        loaded(table_of(header, rows))
    (problem,) = caught.value.problems
    assert (problem.place.source[-7:], problem.place.line, words in problem.message) == (
        "day.csv",
        line,
        True,
    ), problem


def test_every_gives_lengths_and_must_agree_with_the_clock(loaded):
    assert outline(loaded("calls\n1\n2\n", every="15min")) == [("1", 15), ("2", 15)]
    assert outline(loaded(DAY, every="0.5h")) == [("09:00", 30), ("09:30", 30)]
    with pytest.raises(qnet.ModelError, match=r"--every 15min: .*day\.csv:2 last 30 min"):
        loaded(DAY, every="15min")
    with pytest.raises(qnet.ModelError, match=r"--every 15min: .* there is none"):
        qnet.loads(CENTRE, every="15min")


def test_columns_that_only_report_are_ignored_and_the_account_says_so(loaded):
    reports = "agents.staff,agents.service_level(20s),agents.asa_ci,agents.servers_alone,met,confirmed,reason"
    model = loaded(
        f"time,agents.servers,{reports}\n09:00,3,4,0.8,0.1,3,true,true,\n09:30,0,0,,,1,false,,none\n"
    )
    assert [one.network.stations["agents"].servers for one in model._timeline.periods] == [3, 0]
    assert model._accounts[0].endswith("'met', 'confirmed' and 'reason' only report, and are ignored.")


def test_a_blank_cell_keeps_the_models_value_with_a_warning(loaded):
    assert "'aht' has no values" in loaded(DAY.replace("calls", "calls,aht")).warnings[0]
    model = loaded(DAY + "10:00,\n")
    assert calls(model) == [36, 72, 90]
    assert ["day.csv:4: 'calls' has no value here, so the model's own" in one for one in model.warnings] == [
        True
    ]


def test_counts_for_rows_of_another_length_than_the_models_are_warned_of(loaded):
    assert loaded(DAY).warnings == ()
    (warning,) = loaded(DAY.replace("09:30", "09:15")).warnings
    assert warning.startswith(
        "<model>:4:11: 'calls' counts for each 30 min here, but the row '09:00' lasts 15 min"
    )


def test_a_models_table_is_beside_it_is_read_as_its_keys_say_and_is_read_once(tmp_path):
    table, path = tmp_path / "day.csv", tmp_path / "centre.yaml"
    table.write_text("queue;Offered;AHT (s);id\nsales;1,5;60;7\nhelp;9;9;8\nsales;4;120;9\n")
    keys = "table: day.csv, every: 30min, map: {Offered: calls}, where: queue=sales, label: id"
    path.write_text(f"{CENTRE}timeline: {{{keys}}}")
    model = qnet.load(path)
    table.unlink()
    model = model._source.rebuilt({"agents.servers": "3"})
    assert (outline(model), calls(model)) == ([("7", 30), ("9", 30)], [1.5, 4])
    networks = [period.network for period in model._timeline.periods]
    assert [
        (one.workloads[0].service["agents"].mean, one.stations["agents"].servers) for one in networks
    ] == [(60, 3), (120, 3)]


def test_the_option_replaces_the_models_periods_and_keeps_its_start(write, tmp_path):
    own = "timeline: {start: repeat, periods: [{for: 1h, name: rush}]}\nscenarios: {long: {set: {timeline.rush.for: 2h}}}"
    model = qnet.loads(CENTRE + own, timeline=tmp_path / write(DAY, "day.csv"))
    assert (model._timeline.start, calls(model)) == ("repeat", [36, 72])


def test_the_command_line_takes_a_table_and_how_to_read_it(cli, write):
    arguments = ["solve", write(CENTRE), "--timeline", write("Offered\n36\n72\n", "day.csv")]
    ran = cli(*arguments, "--every", "30min", "--map", "Offered=calls", "--format", "json")
    assert [one["nodes"]["agents"]["arrival_rate"] for one in ran.json["periods"]] == pytest.approx(
        [0.02, 0.04]
    )
    assert "there is none" in cli("solve", write(CENTRE), "--sheet", "March").err


@pytest.mark.parametrize(
    ("written", "header", "rate", "warned"),
    [
        ("200 calls/hour", "calls", 36, True),
        ("200/h", "calls (/h)", 0.01, False),
        ("2/s", "calls", 36, False),
    ],
)
def test_bare_numbers_for_a_param_in_another_unit_get_a_warning(
    write, tmp_path, written, header, rate, warned
):
    text = (
        f"time_unit: s\nparams: {{calls: {written}}}\nnodes: {{a: {{service_time: 1}}}}\narrivals: $calls\n"
    )
    model = qnet.loads(text, timeline=tmp_path / write(DAY.replace("calls", header), "day.csv"))
    assert calls(model)[0] == pytest.approx(rate * 1800)
    assert any("as in 'calls (/h)'" in warning for warning in model.warnings) == warned
