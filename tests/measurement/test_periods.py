"""``qnet observe --every``, and models with a timeline that are written from a log or held to one."""

from pathlib import Path

import pytest

import qnet
from tests.helpers import close
from tests.measurement.day_log import log_text, stamp, visits_of

# Calls in each half hour, agents, and the mean handling time in seconds.
DAY = [(200, 3, 20), (400, 5, 20), (600, 8, 20), (300, 6, 20), (0, 4, 20), (200, 3, 20)]
VISITS = visits_of([(calls / 1800, agents, mean) for calls, agents, mean in DAY], 1800, seed=1)
# One server. The second job waits from 8 to 12, the third is lost, and nobody comes from 20 to 30.
BY_HAND = "arrival,start,departure\n0,0,12\n8,12,15\n9,,11\n31,31,39\n"


def true_model(day=DAY):
    rows = "".join(
        f"    - {{set: {{arrivals: {2 * calls}/h, q.servers: {agents}, q.service_time: {mean}s}}}}\n"
        for calls, agents, mean in day
    )
    return f"nodes: {{q: {{service_time: 1s}}}}\narrivals: 1/h\ntimeline:\n  every: 30min\n  periods:\n{rows}"


def observed(cli, write, text, *options):
    return cli("observe", write(text, "log.csv"), *options, "--format", "json").json


def column(document, key, node="queue"):
    return [period["nodes"][node][key] for period in document["periods"]]


def test_figures_by_hand(cli, write):
    found = observed(cli, write, BY_HAND, "--every", "10")
    assert [(one["name"], one["end"]) for one in found["periods"]] == [
        ("1", 10),
        ("2", 20),
        ("3", 30),
        ("4", 40),
    ]
    assert column(found, "arrival_rate") == close([0.3, 0, 0, 0.1])
    assert column(found, "throughput") == close([0, 0.2, 0, 0.1])
    assert column(found, "utilization") == close([1, 0.5, 0, 0.8])
    assert column(found, "jobs") == close([1.3, 0.8, 0, 0.8])
    assert column(found, "queue_length") == close([0.3, 0.3, 0, 0])
    assert column(found, "jobs_at_end") == [3, 0, 0, 0]
    assert column(found, "response_time") == [7, None, None, 8]
    assert column(found, "waiting_time") == [2, None, None, 0]
    assert [one["system"]["loss_probability"] for one in found["periods"]] == [1 / 3, None, None, 0]
    assert found["nodes"]["queue"]["utilization"] == close(23 / 40)
    course = dict(zip(found["course"]["times"], found["course"]["backlog"], strict=True))
    assert (course[0], course[10], course[20]) == (0, 2, 0)


def test_a_job_is_of_the_period_in_which_it_first_arrives(cli, write):
    log = "job,node,arrival,start,departure\n1,a,0,0,9\n1,b,9,9,14\n2,a,11,11,12\n2,b,12,14,19\n3,a,18,18,\n"
    found = observed(cli, write, log, "--every", "10")
    systems = [period["system"] for period in found["periods"]]
    assert [one["response_time"] for one in systems] == [14, 8]
    assert [one["jobs_at_end"] for one in systems] == [1, 1]
    assert any("period 2 have left" in warning for warning in found["warnings"])


def test_runs_are_laid_side_by_side(cli, write):
    log = "day,arrival,departure\n" + "".join(
        f"{day},{stamp(86400 * day + at)},{stamp(86400 * day + at + 60)}\n"
        for day, gap in enumerate((300, 150))
        for at in range(0, 3600, gap)
    )
    found = observed(cli, write, log, "--run", "day", "--every", "30min")
    assert [period["name"] for period in found["periods"]] == ["08:00", "08:30"]
    assert column(found, "arrival_rate") == close([9 / 1800] * 2)
    assert column(found, "utilization") == close([0.3] * 2)


@pytest.mark.parametrize(
    ("written", "options"),
    [
        (stamp, ()),
        (lambda at: stamp(at) + "+05:45", ()),
        (stamp, ("--timezone", "Asia/Kathmandu")),
        (lambda at: stamp(at)[11:19], ()),
        (lambda at: f"02/Mar/2026:{stamp(at)[11:19]} -0330", ()),
        (lambda at: str(1772438400 + at), ()),
        (lambda at: str(1000 * (1772438400 - 3600 + at)), ("--timezone", "Europe/Berlin")),
    ],
    ids=["iso", "offset", "zone", "clock", "apache", "epoch", "epoch in a zone"],
)
def test_periods_keep_to_the_clock_and_part_periods_to_the_log(cli, write, written, options):
    visits = [(at, at, at + 10) for at in range(1200, 4200, 20)]
    found = observed(cli, write, log_text(visits, written), "--every", "30min", *options)
    assert [(one["name"], one["end"]) for one in found["periods"]] == [
        ("08:00", close(600)),
        ("08:30", close(2400)),
        ("09:00", close(2990)),
    ]
    assert column(found, "arrival_rate") == pytest.approx([1 / 20] * 3, rel=0.02)


def test_the_periods_of_several_days_have_names_of_their_own(cli, write):
    found = observed(
        cli, write, log_text((at, at, at + 9) for at in range(0, 130_000, 600)), "--every", "12h"
    )
    assert [one["name"] for one in found["periods"]] == [
        "day 1 00:00",
        "day 1 12:00",
        "day 2 00:00",
        "day 2 12:00",
    ]


@pytest.mark.parametrize(
    ("log", "every", "remedy"),
    [
        (BY_HAND, "30min", "--unit"),
        (BY_HAND, "0", "some length"),
        (BY_HAND, "soon", "such as 30min"),
        (BY_HAND, "1e-300", "--every 0.05"),
        (log_text(VISITS[:9]), "30", "30min"),
    ],
    ids=["no unit in the log", "no length", "no time", "too many", "no unit"],
)
def test_a_bad_length(cli, write, log, every, remedy):
    ran = cli("observe", write(log, "log.csv"), "--every", every)
    assert (ran.status, remedy in ran.err) == (2, True)


@pytest.mark.parametrize("form", ["text", "markdown", "csv"])
def test_every_format_has_the_periods(cli, write, form):
    assert (
        "09:30"
        in cli("observe", write(log_text(VISITS), "log.csv"), "--every", "30min", "--format", form).out
    )


def test_a_load_that_varies_suggests_periods(cli, write):
    assert any("--every 15min" in one for one in observed(cli, write, log_text(VISITS))["warnings"])


def test_round_trip(cli, write):
    found = observed(cli, write, log_text(VISITS), "--every", "30min", "--model", "seen.yaml")
    assert not any("differs" in warning for warning in found["warnings"])
    periods = qnet.load("seen.yaml")._timeline.periods
    for period, (calls, agents, mean) in zip(periods, DAY, strict=False):
        (work,) = period.network.workloads
        assert abs(work.streams[0].rate * 1800 - calls) <= 3 * calls**0.5
        if calls:
            assert period.network.stations["queue"].servers == agents
            assert work.service["queue"].mean == pytest.approx(mean, rel=3 / calls**0.5)
    assert cli("observe", "log.csv", "--against", "seen.yaml").status == 0


def test_a_service_time_that_changes_is_set_and_keeps_its_spread(cli, write):
    visits = visits_of([(3, 40, 1), (3, 40, 3)], 100, seed=4)
    observed(cli, write, log_text(visits, str), "--every", "100", "--model", "seen.yaml")
    times = [one.network.workloads[0].service["queue"] for one in qnet.load("seen.yaml")._timeline.periods]
    assert [time.mean for time in times[:2]] == pytest.approx([1, 3], rel=3 / 300**0.5)
    # Pooled, these times have an scv of 1.5.
    assert all(time.is_exponential for time in times)


def test_what_does_not_differ_between_periods_is_not_set(cli, write):
    visits = visits_of([(3, 5, 1), (5, 5, 1), (0.3, 5, 1)], 100, seed=2)
    observed(cli, write, log_text(visits, str), "--every", "100", "--model", "seen.yaml")
    timeline = Path("seen.yaml").read_text().partition("timeline:")[2]
    assert ("arrivals" in timeline, "servers" in timeline, "service_time" in timeline) == (True, False, False)


def test_an_outage_is_seen(cli, write):
    visits = visits_of([(2, 3, 1), (2, 0, 1), (1, 3, 1), (1, 3, 1)], 30, seed=3)
    found = observed(cli, write, log_text(visits, str), "--every", "30")
    assert column(found, "servers")[:3] == [3, 0, 3]
    assert column(found, "utilization")[1] is None


@pytest.mark.parametrize("options", [(), ("--every", "1h")], ids=["its own periods", "others"])
def test_a_model_is_held_to_each_period(cli, write, options):
    right = observed(cli, write, log_text(VISITS), "--against", write(true_model()), *options)["against"]
    assert (right["passed"], len(right["periods"])) == (True, len(DAY))
    wrong = write(true_model([*DAY[:5], (100, 3, 20)]))
    ran = cli("observe", "log.csv", "--against", wrong, *options)
    assert (ran.status, "does not match the log in 1 of 6 periods (6)" in ran.words) == (1, True)


def test_periods_that_the_log_does_not_cover_are_not_compared(cli, write):
    write(
        "time,arrivals,q.servers\n07:30,900/h,30\n08:00,400/h,3\n08:30,800/h,5\n09:00,1200/h,8\n",
        "day.csv",
    )
    model = write("nodes: {q: {service_time: 20s}}\narrivals: 1/h\ntimeline: {table: day.csv}")
    against = observed(cli, write, log_text(VISITS), "--against", model)["against"]
    assert [period["name"] for period in against["periods"]] == ["08:00", "08:30", "09:00"]
    assert "period 07:30" in against["notes"][1]


def test_runs_of_no_length_are_refused(cli, write):
    ran = cli(
        "observe", write("run,arrival,departure\n1,0,0\n2,5,5\n", "log.csv"), "--run", "run", "--every", "1"
    )
    assert (ran.status, "no run in this log lasts" in ran.err) == (2, True)
