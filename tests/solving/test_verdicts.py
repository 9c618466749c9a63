"""How noise bears on a verdict, and which method may answer."""

import pytest

import qnet
from tests.helpers import close, solved

QUEUE = "nodes: {q: {service_time: 0.5}}\narrivals: {q: 1}\n"
RUN = ("--visits", "50000", "--workers", "1", "--format", "json")


@pytest.mark.parametrize(
    ("widths", "passed", "straddles"),
    [(1.5, True, False), (0.5, True, True), (-1.9, True, True), (-2.1, False, False)],
)
def test_a_simulated_figure_fails_only_beyond_twice_its_half_width(cli, write, widths, passed, straddles):
    system = cli("simulate", write(QUEUE), *RUN).json["system"]
    limit = system["response_time"] + widths * system["ci"]["response_time"]
    text = f"{QUEUE}expect: [system.response_time < {limit!r}]"
    (verdict,) = cli("simulate", write(text), *RUN).json["expectations"]
    assert (verdict["passed"], verdict["straddles"]) == (passed, straddles)


def test_a_comparison_marks_the_figures_outside_their_intervals(cli, write):
    # A short run of an approximate network has figures on both sides, some of them narrowly.
    text = "nodes: {a: {service_time: {mean: 0.7, scv: 4}}, b: {service_time: {mean: 0.6, scv: 0.5}}}\narrivals: {a: 1}\nrouting: {a: b}"
    comparison = cli("simulate", write(text), *RUN, "--compare").json["comparison"]
    assert comparison["a.utilization"]["analytic"] == close(0.7)
    noisy = [one for one in comparison.values() if one["ci"]]
    assert [one["outside"] for one in noisy] == [
        abs(one["analytic"] - one["simulated"]) > one["ci"] for one in noisy
    ]


def test_the_exact_method_refuses_an_approximation():
    text = "nodes: {a: {kendall: M/D/1, service_time: 0.5}, b: {service_time: 0.5}}\narrivals: {a: 1}\nrouting: {a: b}"
    assert solved(text, method="approximate").nodes["b"].accuracy == "approximate"
    with pytest.raises(qnet.ModelError):
        solved(text, method="exact")
