"""A report is in the units that its model is written in."""

import pytest

import qnet

CLOSED = "nodes: {a: {service_time: 0.5 h}}\npopulation: 1\nthink_time: 1.5 h"


@pytest.mark.parametrize(
    ("text", "throughput", "response"),
    [
        (CLOSED, "0.5/h", "0.5 h"),
        ("time_unit: s\n" + CLOSED, "0.5/h", "0.5 h"),
        ("nodes: {a: {service_rate: 2/h}}\npopulation: 1", "2/h", "0.5 h"),
        ("nodes: {a: {service_time: 0.25 h}}\narrivals: {interarrival_time: 0.5 h}", "2/h", "0.5 h"),
        ("time_unit: h\nnodes: {a: {service_time: 50}}\narrivals: 0.01", "0.01/h", "100 h"),
        ("nodes: {a: {service_time: 0.5 min}}\narrivals: 60/h", "60/h", "1 min"),
        ("nodes: {a: {service_time: 0.5 days}}\narrivals: 7/week", "7/wk", "1 d"),
        ("nodes: {a: {service_time: 2 weeks}}\npopulation: 1", "0.5/wk", "2 wk"),
        ("nodes: {a: {service_time: 0.001 h}}\npopulation: 1", "1,000/h", "3.6 s"),
        ("nodes: {a: {service_time: 900ms}}\npopulation: 1\nthink_time: 1 h", "1/h", "900 ms"),
        ("nodes: {a: {service_time: 0.5 s}}\npopulation: 1", "2/s", "500 ms"),
        (
            "nodes: {a: {service_time: 30s}, b: {service_time: 1 min}}\nrouting: {a: b}\npopulation: 1",
            "0.667/min",
            "90 s",
        ),
    ],
)
def test_the_report(cli, write, text, throughput, response):
    words = cli("solve", write(text)).words
    assert f"Throughput {throughput} Response time {response} mean" in words


def test_the_diagram_but_not_the_json(cli, write, tmp_path):
    cli("solve", write(CLOSED), "--diagram", "m.dot")
    assert all(text in (tmp_path / "m.dot").read_text() for text in ("0.5 h", "think 1.5 h", "0.5/h"))
    result = qnet.solve(CLOSED)
    assert (result.time_unit, result.system.response_time) == ("s", pytest.approx(1800))


def test_a_margin_of_one_point(cli, write):
    text = "nodes: {a: {service_time: 0.5}}\narrivals: 1\nexpect: [a.utilization < 51%, a.utilization < 49%]"
    words = cli("solve", write(text)).words
    assert "1 point to spare" in words and "1 point too high" in words
