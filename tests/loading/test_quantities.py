import pytest

import qnet
from tests.helpers import close, errors


def model(time="1s", rate="0.001/h", params="rows: 1024, base: 2ms"):
    return f"params: {{{params}}}\nnodes:\n  q:\n    service_time: {time}\narrivals:\n  q: {rate}\n"


def node(**parts):
    return qnet.solve(qnet.loads(model(**parts))).nodes["q"]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("12ms", 0.012), ("12 ms", 0.012), ("12\xa0ms", 0.012), ("12\u202fms", 0.012), ("1.5s", 1.5),
        ("3 min", 180), ("2 hours", 7200), ("1 Day", 86400), ("5µs", 5e-6), ("5μs", 5e-6), ("5 us", 5e-6),
        ("7ns", 7e-9), ("1e-3s", 1e-3), ("1_000 ms", 1), ("010s", 10), ("0,5 s", 0.5), ("0,125s", 0.125),
        ("2ms + 0.1ms * log2($rows)", 0.003), ("max($base, 5ms)", 0.005), ("min(1s,2s)", 1),
        ("1 / 250/s", 0.004), ("(1 + 2) ** 2 ms", None), ("2 ** 3 * 1ms", 0.008), ("sqrt(4s * 9s)", 6),
        ("ceil(100/s * 70ms) * 1s", 7), ("floor(2.9) s", 2), ("$base * 150%", 0.003), ("-2 ** 2 * -1s", 4),
    ],
)  # fmt: skip
def test_times(text, seconds):
    if seconds is None:
        assert "exponent" in errors(model(time=text))[0]
    else:
        assert node(time=text).demand == close(seconds)


@pytest.mark.parametrize(
    ("text", "per_second"),
    [
        ("120/s", 120), ("120 req/s", 120), ("30 calls/hour", 1 / 120), ("7200 per hour", 2), ("120 rps", 120),
        ("100/30min", 1 / 18), ("100 calls per 30 min", 1 / 18), ("3/19/s", 3 / 19), ("$rows/min", 1024 / 60),
        ("6 page views / min", 0.1), ("1/$base", 500), ("2/s + 60/min", 3),
    ],
)  # fmt: skip
def test_rates(text, per_second):
    assert node(time="1ns", rate=text).arrival_rate == close(per_second)


@pytest.mark.parametrize(
    ("text", "clue"),
    [
        ("12 mss", "did you mean 'ms'"), ("12m", "minutes or milliseconds"), ("1:30", "clock"), ("yes", "not a number"),
        (".nan", "not a number"), (".inf", "infinite"), ("1e999s", "too large"), ("0s", "zero"), ("-1s", "negative"),
        ("1,000 s", "1.000 or 1000"), ("120/s", "service_rate"), ("12", "time_unit"), ("1s + 2", "mixes"),
        ("1s/0", "divides by zero"), ("$rws", "did you mean 'rows'"), ("9**9**9**9 * 1s", "too large"),
        ("__import__('os')", "unknown function"), ("(" * 60 + "1s" + ")" * 60, "limit"), ("1s+" * 900, "limit"),
        ("5%", "percentage"), ("(1s", "too soon"), ("base", "$base"),
    ],
)  # fmt: skip
def test_bad_times(text, clue):
    (error,) = errors(model(time=text))
    assert error.startswith("4:19: ")
    assert clue in error


@pytest.mark.parametrize(
    ("text", "clue"),
    [
        ("100 Gb/s", "packet size"),
        ("10 Mbps", "packet size"),
        ("2 million/s", "write it out"),
        ("5ms", "interarrival_time"),
    ],
)
def test_bad_rates(text, clue):
    assert clue in errors(model(rate=text))[0]


def test_params_use_one_another_in_any_order_and_at_any_depth():
    chain = ", ".join(f"p{i}: $p{i + 1} + 1ms" for i in range(3000))
    assert node(time="$p0", params=f"{chain}, p3000: 0ms").demand == close(3)


def test_a_cycle_is_named_once():
    (error,) = errors(model(time="$a", params="a: $b, b: $a * 2"))
    assert "cycle" in error


def test_bare_values_are_in_the_time_unit():
    result = qnet.solve(qnet.loads("time_unit: ms\n" + model(time="4", rate="125/s")))
    assert (result.time_unit, result.system.response_time, result.system.throughput) == (
        "ms",
        close(8),
        close(0.125),
    )


def test_a_model_with_no_units_is_unitless():
    assert qnet.loads(model(time="1/3", rate="2", params="")).time_unit is None
