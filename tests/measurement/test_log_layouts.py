"""One queue with known waits, written in the layouts of real exports."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.helpers import close

ARRIVALS = np.array([0, 2, 3, 10, 11, 18])
STARTS = np.array([0, 4, 6, 10, 15, 18])
ENDS = np.array([4, 6, 7, 15, 16, 20])
VISITS = list(zip(range(6), ARRIVALS.tolist(), STARTS.tolist(), ENDS.tolist(), strict=True))
EPOCH = 1_770_000_000


def stamp(seconds, form="%FT%TZ"):
    return f"{datetime(2026, 2, 2, 23, 59, 50) + timedelta(seconds=seconds):{form}}"


def events(header, line):
    rows = sorted((time, kind, job) for job, *times in VISITS for kind, time in enumerate(times))
    return header, [
        line.format(job=job, event=("in", "called", "out")[kind], time=stamp(time))
        for time, kind, job in rows
    ]


EVENT_FLAGS = "--event what --time when --arrival in --start called --departure out"
LAYOUTS = {
    "jmeter": ("timeStamp,elapsed,label", [f"{(EPOCH + a) * 1000},{(e - a) * 1000},home" for _, a, _, e in VISITS], ""),
    "k6": (
        "metric_name,timestamp,metric_value",
        [f"{name},{EPOCH + e},{(e - a) * 1000}" for _, a, _, e in VISITS for name in ("data_sent", "http_req_duration")],
        "--where metric_name=http_req_duration",
    ),
    "simmer": (
        "name,start_time,end_time,activity_time,finished,replication",
        [f"p{job},{a},{e},{e - s},TRUE,{run}" for run in (1, 2) for job, a, s, e in VISITS],
        "",
    ),
    "access log": (
        "",
        [f'::1 - - [{stamp(e, "%d/%b/%Y:%T +0000")}] "GET / HTTP/1.1" 200 5 {e - a:.3f}' for _, a, _, e in VISITS],
        "--duration 8 --unit s",
    ),
    "epochs and milliseconds": ("at,took", [f"{EPOCH + a},{(e - a) * 1000}" for _, a, _, e in VISITS], "--arrival at --duration took --unit ms"),
    "talk time": ("arrival,start,talk (s)", [f"{stamp(a)},{stamp(s)},{e - s}" for _, a, s, e in VISITS], "--duration talk"),
    "a date once": ("arrival,departure", [f"{stamp(a, '%F %T')},{stamp(e, '%T')}" for _, a, _, e in VISITS], ""),
    "events": (*events("id,what,when", "{job},{event},{time}"), f"{EVENT_FLAGS} --job id"),
    "events with no job": (*events("what,when", "{event},{time}"), EVENT_FLAGS),
    "runs": ("trial,job,arrival,departure", [f"{run},{job},{a},{e}" for job, a, _, e in VISITS for run in "ab"], "--run trial"),
    "no job": ("job,arrival,departure", [f"{'N/A' if job else 7},{a},{e}" for job, a, _, e in VISITS], ""),
    "spellings": ("node,arrival,departure", [f"{('Desk 1', 'desk_1', 'DESK  1')[job % 3]},{a},{e}" for job, a, _, e in VISITS], ""),
}  # fmt: skip


def observed(cli, write, header, rows, flags=""):
    ran = cli("observe", write("\n".join([header, *rows]), "log.csv"), "--format", "json", *flags.split())
    assert ran.status == 0, ran.err
    return ran.json


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_queue(cli, write, layout):
    document = observed(cli, write, *LAYOUTS[layout])
    (node,) = document["nodes"].values()
    figures = [
        node[key]
        for key in ("throughput", "utilization", "waiting_time", "response_time", "visits", "servers")
    ]
    assert figures == close([6 / 20, 15 / 20, 9 / 6, 24 / 6, 1, 1])
    assert document["read"][0].startswith("Read ")


def test_runs_that_are_not_named_are_a_warning(cli, write):
    assert "--run trial" in observed(cli, write, *LAYOUTS["runs"][:2])["warnings"][0]


def test_a_visit_that_is_open_when_its_run_ends_stays_in_that_run(cli, write):
    document = observed(cli, write, "run,arrival,departure", ["1,0,10", "1,5,", "2,0,10"], "--run run")
    assert document["system"]["jobs"] == close(25 / 20)


def test_calls_that_were_never_served_are_lost(cli, write):
    rows = [
        "22:00:00,22:00:00,22:03:00",
        "22:00:30,0:00:00,0:00:00",
        "22:01:00,22:03:00,22:05:00",
        "22:02:00,0:00:00,0:00:00",
    ]
    ran = cli("observe", write("\n".join(["arrival,start,departure", *rows]), "log.csv"))
    assert (ran.status, "log.csv:3: " in ran.err, "--missing 0:00:00" in ran.err, "skip" in ran.err) == (
        2,
        True,
        True,
        False,
    )
    system = observed(cli, write, "arrival,start,departure", rows, "--missing 0:00:00")["system"]
    assert (system["loss_probability"], system["response_time"], system["throughput"]) == close(
        (0.5, 210, 2 / 300)
    )


def test_a_blank_visit_has_left_only_if_a_later_one_found_no_queue(cli, write):
    document = observed(cli, write, "arrival,start,departure", ["0,0,4", "1,,", "5,5,9", "6,,"])
    assert (document["system"]["loss_probability"], document["log"]["in_progress"]) == (0.25, 1)


@pytest.mark.parametrize(("stay", "bottleneck"), [(90, None), (2, "till")])
def test_the_bottleneck_is_unknown_if_a_node_with_no_utilization_may_be_it(cli, write, stay, bottleneck):
    rows = [f"oven,0,{stay}", "oven,0.5,1", "till,10,20", "till,90,100"]
    document = observed(cli, write, "node,arrival,departure", rows)
    assert (document["system"]["bottleneck"], "unknown: oven" in json.dumps(document["warnings"])) == (
        bottleneck,
        not bottleneck,
    )


def queue_log(arrivals, services, rounded=lambda time: time):
    """The log of one FCFS server, by Lindley's recursion."""
    rows, free = [], 0.0
    for arrival, service in zip(arrivals, services, strict=True):
        start = max(arrival, free)
        free = start + service
        rows.append(",".join(str(rounded(time)) for time in (arrival, start, free)))
    return "arrival,start,departure", rows


@pytest.mark.parametrize("cause", [None, "coarse", "load varies"])
def test_a_written_model_is_held_to_its_own_log(cli, write, tmp_path, cause):
    rng, count = np.random.default_rng(3), 20_000
    rates = np.where(np.arange(count) % 1000 < 900, 0.9, 0.1) if cause == "load varies" else 0.5
    arrivals, services = np.cumsum(rng.exponential(1, count) / rates), rng.exponential(1, count)
    rounded = (lambda time: int(time / 20) * 20) if cause == "coarse" else float
    warnings = observed(cli, write, *queue_log(arrivals, services, rounded), "--model seen.yaml")["warnings"]
    differs = [warning for warning in warnings if "differs from its own log" in warning]
    assert [[word for word in ("coarse", "load varies") if word in one] for one in differs] == (
        [[cause]] if cause else []
    )
    assert ("differs" in (tmp_path / "seen.yaml").read_text()) == bool(cause)


def test_a_departure_that_was_never_logged_holds_no_server(cli, write):
    rows = [f"{2 * job},{2 * job},{'' if job in (5, 299) else 2 * job + 1}" for job in range(300)]
    document = observed(cli, write, "arrival,start,departure", rows)
    assert (document["nodes"]["queue"]["servers"], document["log"]["in_progress"]) == (1, 1)
    assert document["warnings"][0].startswith("log.csv:7: ")
