import pytest

import qnet
from tests.helpers import ROOT, SHOP, close

LOG = """\
job,node,arrival,start,departure
2,a,1,2,5
1,a,0,0,2
1,b,2,2,6
3,a,8,8,
2,b,5,5,10
"""


def observed(cli, write, text, *flags):
    ran = cli("observe", write(text, "log.csv"), "--format", "json", *flags)
    assert ran.status == 0, ran.err
    return ran.json


def test_the_operational_laws_by_hand(cli, write):
    document = observed(cli, write, LOG)
    a, b, system = document["nodes"]["a"], document["nodes"]["b"], document["system"]
    keys = (
        "throughput",
        "utilization",
        "service_time",
        "waiting_time",
        "response_time",
        "jobs",
        "servers",
        "in_progress",
    )
    assert [a[key] for key in keys] == close([0.2, 0.7, 2.5, 0.5, 3, 0.8, 1, 1])
    assert (b["servers"], b["utilization"], b["visits"]) == (2, close(0.45), close(2 / 3))
    assert (system["response_time"], system["throughput"], system["accuracy"]) == (7.5, 0.2, "measured")
    assert document["routing"] == {"a": {"b": 1}, "b": {"exit": 1}}
    assert "1 job still in progress" in document["warnings"][0]
    assert (document["checks"]["a"]["passed"], document["checks"]["b"]["passed"]) == (False, True)


def test_without_starts_a_single_file_is_one_server(cli, write):
    node = observed(cli, write, "in,out\n0,2\n1,5\n8,10\n", "--arrival", "in", "--departure", "out")["nodes"][
        "queue"
    ]
    assert (node["utilization"], node["waiting_time"]) == close((0.7, 1 / 3))
    overtaken = "arrival,departure\n0,10\n1,3\n"
    assert observed(cli, write, overtaken)["nodes"]["queue"]["utilization"] is None
    assert observed(cli, write, overtaken, "--servers", "2")["nodes"]["queue"]["utilization"] == close(0.6)


def test_the_round_trip_lands_near_the_original(cli, write, tmp_path):
    cli(
        "simulate",
        write(SHOP.replace("db: web", "db: web\n  gateway: {db: 0.1}")),
        "--visits",
        "300000",
        "--log",
        "log.csv",
    )
    assert cli("observe", "log.csv", "--model", "seen.yaml", "--plot", "seen.svg").status == 0
    original, again = (qnet.solve(qnet.load(tmp_path / name)) for name in ("model.yaml", "seen.yaml"))
    assert [node.kendall for node in again.nodes.values()] == [
        node.kendall for node in original.nodes.values()
    ]
    assert (again.system.response_time, again.system.throughput) == close(
        (original.system.response_time, 120), 0.04
    )
    assert again.warnings == ()
    assert cli("observe", "log.csv", "--against", "model.yaml").status == 0
    wrong = cli("observe", "log.csv", "--against", write(SHOP.replace("250/s", "170/s"), "wrong.yaml"))
    assert (wrong.status, "db.utilization" in wrong.words.split("does not match")[1]) == (1, True)


def test_a_model_is_never_overwritten_unasked_and_odd_names_survive(cli, write, tmp_path):
    log = write(LOG.replace(",a,", ',"no: #1",').replace(",b,", ",exit,").replace("3,", "9,"), "log.csv")
    assert (cli("observe", log, "--model", write("mine")).status, (tmp_path / "model.yaml").read_text()) == (
        2,
        "mine",
    )
    cli("observe", log, "--model", "model.yaml", "--force")
    assert list(qnet.solve(qnet.load("model.yaml")).nodes) == ["no: #1", "exit (node)"]


SPELLINGS = [
    ("0", "90.5", "3600", ["--unit", "s"]),
    ("1773478800", "1773478890.5", "1773482400", []),
    ("1773478800000", "1773478890500", "1773482400000", []),
    ("0 ms", "1m30.5s", "1 h", []),
    ("00:00", "01:30,5", "1:00:00", []),
    ("2026-03-14T09:00:00Z", "2026-03-14T09:01:30.5Z", "2026-03-14T10:00:00Z", []),
    ("2026-03-14T10:00:00+01:00", "2026-03-14 09:01:30.5 UTC", "2026-03-14T05:00:00-0500", []),
    ("14.03.2026 23:30", "14.03.2026 23:31:30,5", "15.03.2026 00:30", []),
    ("3/14/2026 11:30:00 AM", "3/14/2026 11:31:30.5 AM", "3/14/2026 12:30 PM", []),
    ("03/04/2026 23:30", "03/04/2026 23:31:30.5", "04/04/2026 00:30", ["--date-order", "dmy"]),
    ("14/Mar/2026:09:00:00 +0000", "Sat, 14 Mar 2026 09:01:30.5 GMT", "March 14, 2026 11:00 CET", []),
    ("2026-03-29 01:30:00", "2026-03-29 01:31:30.5", "2026-03-29 03:30:00", ["--timezone", "Europe/Berlin"]),
]


@pytest.mark.parametrize(("first", "second", "third", "flags"), SPELLINGS, ids=[row[1] for row in SPELLINGS])
def test_every_spelling_of_time_gives_the_same_figures(cli, write, first, second, third, flags):
    text = f"Export\n\nARRIVAL;Departure\n{first};{second}\n{second};{third}\n"
    document = observed(cli, write, text.encode("utf-16"), *flags)
    assert (document["time_unit"], document["log"]["period"], document["system"]["response_time_p99"]) == (
        "s",
        3600,
        close(3475.31),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "arrival,departure\n03/04/2026 23:30,04/04/2026 00:30\n",
            "log.csv:2: in '03/04/2026' either the day or the month may come first; say --date-order",
        ),
        ("arrival,departure\n2026-03-14T09:00Z,2026-03-14T10:00\n", "--timezone"),
        ('arrival,departure\n"1,000","2,500"\n', "--decimal"),
        ("arrival,departure\n10:00,10:30\n", "--unit min or --unit s"),
        ("arrival,departure\n1,2\n\n5,4\n", "log.csv:4: the departure is before the arrival"),
        ("arrival,departure\n1,2\n3,4,5\n", "log.csv:3: this row has 3 cells"),
        ("received,sent\n1,2\n", "--arrival COLUMN --departure COLUMN"),
        ('{"arrival": 1, "departure": 2}\n{"arrival": 3,\n', "log.csv:2: this is not a JSON object"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_said_with_its_line(cli, write, text, message):
    ran = cli("observe", write(text, "log.csv"))
    assert (ran.status, message in ran.err) == (2, True), ran.err


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_bad_row_deep_in_a_long_log_keeps_its_line_and_can_be_skipped(cli, write, quote):
    rows = [f"{quote}{index}{quote},{index + 0.5}" for index in range(20_000)]
    rows[100], rows[15_000] = "", "oops,1"
    text = "arrival,departure\n" + "\n".join(rows)
    assert "log.csv:15002: arrival: 'oops'" in cli("observe", write(text, "log.csv")).err
    document = observed(cli, write, text, "--skip-bad-rows")
    assert (document["log"]["visits"], "log.csv:15002: skipped" in document["warnings"][0]) == (19_998, True)


@pytest.mark.parametrize(("gap", "utilization"), [(1, None), (4, close(36 / 47))])
def test_equal_stays_are_one_server_only_if_they_never_overlap(cli, write, gap, utilization):
    log = "arrival,departure\n" + "".join(f"{job * gap},{job * gap + 3}\n" for job in range(12))
    assert observed(cli, write, log)["nodes"]["queue"]["utilization"] == utilization


@pytest.mark.parametrize("name", ["production-line", "two-skill-centre"])
def test_a_line_holds_against_its_own_log(cli, name):
    model = ROOT / "models" / f"{name}.yaml"
    cli("simulate", model, "--log", "log.csv", "--visits", 60_000)
    assert "The model holds" in cli("observe", "log.csv", "--against", model, "--tolerance", "15%").words
