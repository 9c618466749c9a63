"""Times, rates and counts as people type them."""

import pytest

import qnet
from tests.helpers import close, errors


def model(time="1ns", rate="1/wk", more=""):
    return f"nodes:\n  q: {{type: delay, service_time: {time}}}\narrivals: {rate}\n{more}"


def node(text, **options):
    return qnet.solve(qnet.loads(text, **options)).nodes["q"]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1h30m", 5400), ("1h 30min", 5400), ("2m55s", 175), ("1 hour and 30 minutes", 5400), ("1d2h3m4s", 93784),
        ("1s500ms", 1.5), ("1m 0.5s", 60.5), ("1H30M", 5400), ("PT1H30M", 5400), ("PT90S", 90), ("2 * 1h30m", 10800),
        ("2h - 1h30m", 1800), ("00:03:20", 200), ("100:00:00", 360000), ("0:00:01.5", 1.5), ("3:20 min", 200),
        ("3:20h", 12000), ("3:20.5", 200.5), ("2 weeks", 1209600), ("1wk", 604800), ("1 wk 1 d", 691200),
        ("10k ms", 10),
    ],
)  # fmt: skip
def test_times(text, seconds):
    assert node(model(time=text)).demand == close(seconds)


@pytest.mark.parametrize(
    ("text", "per_second"),
    [
        ("5/week", 5 / 604800), ("7 orders per wk", 1 / 86400), ("10k/s", 1e4), ("10K/s", 1e4), ("10 k / s", 1e4),
        ("1.5M/day", 1.5e6 / 86400), ("10 krps", 1e4), ("10k rps", 1e4), ("10k req/s", 1e4), ("10 kreq/s", 1e4),
        ("2 Mpps", 2e6), ("3 kHz", 3e3), ("1,5k/s", 1500), ("9k/1h30m", 5 / 3), ("1.8M calls per 00:30:00", 1000),
        ("1 / 2k/s / 1s / 1s", 5e-4), ("5 kiwis/s", 5), ("5 h2s/s", 5), ("5 m2m calls/s", 5), ("5 miles/s", 5),
    ],
)  # fmt: skip
def test_rates(text, per_second):
    loaded = qnet.loads(model(rate=text))
    assert qnet.solve(loaded).nodes["q"].arrival_rate == close(per_second)
    assert not loaded.warnings


@pytest.mark.parametrize(
    ("parts", "clue"),
    [
        ({"time": "3:20"}, "3m20s or 3h20m"),
        ({"time": "00:61:00"}, "00 to 59"),
        ({"time": "1:00:00 min"}, "remove what follows"),
        ({"time": "1h30"}, "1h30min"),
        ({"time": "30m1h"}, "unknown unit"),
        ({"time": "5M"}, "minutes or millions"),
        ({"rate": "5m/s"}, "write it out"),
        ({"rate": "10k B/s"}, "data rate"),
        ({"rate": "5/month"}, "no fixed length"),
        ({"rate": "1.000.000/d"}, "write 1000000"),
    ],
)
def test_what_could_mean_two_things_is_refused(parts, clue):
    (error,) = errors(model(**parts))
    assert clue in error


def test_they_are_read_wherever_a_quantity_is():
    text = model("$stay", more="time_unit: week\nparams: {stay: 1h30m}\nexpect: [q.response_time < 1d 12h]")
    assert node(text).demand == close(1.5 / 168)
    assert node(text, set={"stay": "84:00:00"}).demand == close(0.5)
    assert qnet.solve(text).to_dict()["expectations"][0]["wanted"] == close(1.5 / 7)
    metric = "q.arrivals(0, 3d12h)"
    assert qnet.solve(text, metrics=[metric]).metrics[metric] == close(0.60653066, 1e-7)


@pytest.mark.parametrize(
    ("name", "span", "values"),
    [
        ("arrivals", "1k/s..3k/s", [1000, 2000, 3000]),
        ("arrivals", "1..3 kiwis/s", [1, 2, 3]),
        ("q.service_time", "30min..1h30m", [1800, 3600, 5400]),
        ("q.service_time", "00:01:00,2m30s", [60, 150]),
    ],
)
def test_ranges(name, span, values):
    assert [row[name] for row in qnet.sweep(model(), {name: span}, steps=3)] == values


@pytest.mark.parametrize(("name", "span"), [("arrivals", "500..2k/s"), ("q.service_time", "1..2h30m")])
def test_a_range_lends_no_prefix_and_no_parts(name, span):
    with pytest.raises(qnet.ModelError, match="both ends"):
        qnet.sweep(model(), {name: span})


CLOSED = "nodes: {q: {type: delay, service_time: 1s}}\npopulation: "


@pytest.mark.parametrize(("text", "users"), [("10k", 10_000), ("1.1k", 1100), ("1M", 1e6), ("2.0", 2)])
def test_counts(text, users):
    loaded = qnet.loads(CLOSED + text)
    assert (loaded._system.workloads[0].population, loaded.warnings) == (users, ())


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("1.000", "2:13"),
        ("$users\nparams:\n  users: 1.000", "4:10"),
        ("5\nscenarios:\n  big: {set: {population: 1.000}}", "4:27"),
    ],
)
def test_a_thousands_point_is_warned_of(text, place):
    (warning,) = qnet.loads(CLOSED + text).warnings
    assert warning.startswith(f"<model>:{place}: '1.000' is read as 1,")
    assert "write 1000" in warning


def test_a_thousands_point_in_a_fraction_or_a_rate():
    assert "1500 if the point" in errors(CLOSED + "1.500")[0]
    assert "write 1200" in qnet.loads(model(rate="1.200 calls/h")).warnings[0]
    assert not qnet.loads(model(time="1.000s", rate="1.500/s")).warnings


@pytest.mark.parametrize(
    "words",
    ["lakh", "Crore visits", "mille", "Tsd", "万", "万件", "grand", "тыс", "Millionen", "millones", "kmsg"],
)
def test_a_multiplier_taken_for_the_jobs_is_warned_of(words):
    result = qnet.solve(model(rate=f"5 {words}/day"))
    assert result.system.throughput == close(5 / 86400)
    (warning,) = result.to_dict()["warnings"]
    assert warning.startswith("<model>:3:11: ")
    assert f"'{words.split()[0]}'" in warning


def test_a_param_may_be_named_like_a_multiplier():
    assert not qnet.loads(model(rate="1e3 * $grand/s", more="params: {grand: 2}")).warnings
