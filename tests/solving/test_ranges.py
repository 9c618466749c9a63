"""Every figure that is not exact has a range that holds the truth, or says that it is unchecked."""

import csv
import io
import math
import subprocess
import sys

import pytest

import qnet
from qnet.model.units import Units
from tests.helpers import SHOP, close, solved

# Two constant servers in a line. Only the slower one's queue counts, wherever it stands (Friedman), so the time
# through both is M/D/1's at the slower, 0.9 + 0.81/0.2, and the other's service.
SLOW_FIRST = "nodes: {a: {kendall: M/D/1, service_time: 0.9}, b: {kendall: G/D/1, service_time: 0.6}}\narrivals: {a: 1}\nrouting: {a: b}"
CLOCK_THROUGH_JITTER = """
nodes:
  a: {type: delay, service_time: {distribution: uniform, min: 19.9, max: 20.1}}
  b: {kendall: G/D/1, service_time: 0.7}
arrivals: {a: {interarrival_time: {mean: 1, scv: 0}}}
routing: {a: b}
"""


@pytest.mark.parametrize(("text", "truth"), [(SLOW_FIRST, 5.55), (CLOCK_THROUGH_JITTER, 20.7)])
def test_the_range_holds_the_truth(text, truth):
    system = solved(text, method="auto").system
    assert abs(system.response_time - truth) <= system.ci["response_time"] <= 0.06 * truth


def test_a_formula_that_agrees_stays_and_exact_figures_get_no_range():
    result, alone = solved(SLOW_FIRST, method="auto"), solved(SLOW_FIRST)
    assert (result.system.accuracy, result.system.response_time) == (
        "approximate",
        alone.system.response_time,
    )
    document = result.to_dict()
    assert document["check"]["outcome"] == "agreed"
    assert "ci" not in document["nodes"]["a"]
    assert {"jobs", "response_time", "response_time_p99"} <= document["nodes"]["b"]["ci"].keys()
    assert not {"throughput", "utilization", "loss_probability"} & document["nodes"]["b"]["ci"].keys()


def test_a_formula_that_is_off_gives_way_and_the_report_says_so(monkeypatch):
    monkeypatch.setattr(
        "qnet.analysis.stations.base.Solution.wait",
        property(lambda self: 5.0 if self.why_approximate else self.queue_length / self.admitted),
    )
    result = solved(SLOW_FIRST, method="auto")
    assert [block.accuracy for block in (*result.nodes.values(), result.system)] == [
        "exact",
        "simulated",
        "simulated",
    ]
    assert (result.nodes["a"].response_time, result.nodes["b"].utilization) == close((4.95, 0.6))
    assert result.nodes["b"].waiting_time == 0
    assert "The approximation gave" in result.warnings[0]


def test_approximate_is_unchecked_and_says_so(cli, write):
    ran = cli("solve", write(SLOW_FIRST), "--method", "approximate", "--format", "json").json
    assert (ran["check"]["outcome"], "ci" in ran["system"]) == ("unchecked", False)
    assert "unchecked" in ran["warnings"][0]
    assert "approximate and unchecked" in cli("solve", "model.yaml", "--method", "approximate").words


def test_a_model_too_large_to_check_gets_no_range(monkeypatch):
    monkeypatch.setattr("qnet.solving.solve._MOST_CHECKED_NODES", 1)
    result = solved(SLOW_FIRST, method="auto")
    assert (result.system.ci, "too large" in result.warnings[0]) == ({}, True)


def test_a_loss_too_rare_to_check_is_named_and_bounded():
    result = solved(SLOW_FIRST.replace("G/D/1", "G/M/1/90"), method="auto")
    assert any("too rare to check" in warning for warning in result.warnings)
    assert result.nodes["b"].loss_probability < 1e-9 < result.nodes["b"].ci["loss_probability"] < 1e-3


def test_exact_means_need_no_simulator_and_their_percentiles_have_ranges(tmp_path):
    (tmp_path / "shop.yaml").write_text(SHOP.replace("M/M/1,", "M/D/1-PS,"))
    script = "import sys, qnet.cli; qnet.cli.run(['solve', 'shop.yaml', '-o', 'out.json']); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    system, truth = qnet.solve(SHOP).system, qnet.simulate(SHOP, precision=0.005).system
    assert set(system.ci) == {f"response_time_p{p}" for p in (50, 90, 95, 99)}
    for key, width in system.ci.items():
        assert abs(getattr(system, key) - getattr(truth, key)) < width < 0.1 * getattr(system, key)


def test_every_format_has_the_range(cli, write):
    path, asked = write(SLOW_FIRST), ("--metric", "b.response_time_p99.9")
    ran = cli("solve", path, *asked, "--format", "json").json
    assert ran["metric_ci"]["b.response_time_p99.9"] is not None
    *_, system = csv.DictReader(io.StringIO(cli("solve", path, *asked, "--format", "csv").out))
    assert float(system["response_time_ci"]) == ran["system"]["ci"]["response_time"]
    assert "b.response_time_p99.9_ci" in system
    for form in ("text", "markdown", "html"):
        assert "~5.55 ± 0." in cli("solve", path, "--format", form).words


@pytest.mark.parametrize(
    ("value", "half_width", "dimension", "text"),
    [
        (0.082, 0.0027, "time", "82 ms ± 2.7"),
        (0.082, 0.0031, "time", "82 ms ± 4"),
        (1.234, 0.0001, "time", "1.23 s ± 0.01"),
        (0.723, 0.004, "probability", "72.3% ± 0.4"),
        (2e-6, 5e-7, "probability", "2e-6 ± 5e-7"),
        (0.0, 4e-4, "probability", "< 0.04%"),
        (3.0, math.inf, "number", "3 ± ?"),
    ],
)
def test_a_range_is_in_the_figure_s_unit_and_never_rounded_down(value, half_width, dimension, text):
    assert Units("s").ranged(value, half_width, dimension) == text


def test_a_job_that_skips_a_node_overtakes():
    text = "nodes: {a: {service_time: 1}, b: {service_time: 2}, c: {service_time: 1}}\nclasses:\n  x: {arrivals: 0.1}\n  y: {arrivals: 0.3, visits: {b: %s}}"
    assert solved(text % 1).classes["x"].system.percentile_accuracy == "exact"
    assert solved(text % 0.1).classes["x"].system.percentile_accuracy == "approximate"


@pytest.mark.parametrize("method", ["approximate", "auto", "simulate"])
def test_no_percentile_passes_what_is_possible(method):
    # At most 7 constant services ahead and its own, then a delay of 0.5 to 1.
    text = "nodes: {a: {kendall: M/D/1/8, service_time: 1}, b: {type: delay, service_time: {distribution: uniform, min: 0.5, max: 1}}}\narrivals: {a: 3}\nrouting: {a: b}"
    system = solved(text, method=method).system
    assert 8 < system.response_time_p99 <= system.response_time_percentile(99.99) <= 9
    line = (
        "nodes: {a: {kendall: M/D/1, service_time: 1}, b: {kendall: G/D/1, service_time: 1}}\npopulation: 2"
    )
    assert 2 <= solved(line, method=method).system.response_time_p50 <= 2.01


@pytest.mark.parametrize(
    ("time", "scv", "named"),
    [
        ("pareto, shape: 2.2", 1 / 0.44, "Pareto tail of shape 2.2"),
        ("lognormal, scv: 20", 20, "lognormal tail of scv 20"),
    ],
)
def test_intervals_cover_the_truth_under_a_heavy_tail(time, scv, named):
    model = qnet.loads(f"nodes: {{a: {{service_time: {{mean: 1, distribution: {time}}}}}}}\narrivals: 0.6")
    truth, runs = (
        1 + 0.6 * (1 + scv) / 0.8,
        [qnet.simulate(model, seed=seed, visits=100_000) for seed in range(30)],
    )
    assert sum(abs(run.system.response_time - truth) <= run.system.ci["response_time"] for run in runs) >= 28
    assert any(named in warning for warning in runs[0].warnings)


def test_an_unbounded_mean_gets_a_warning_in_place_of_an_interval():
    run = qnet.simulate(
        "nodes: {a: {service_time: {mean: 1, distribution: pareto, shape: 1.8}}}\narrivals: 0.3",
        visits=100_000,
    )
    assert "response_time" not in run.system.ci
    assert "response_time_p50" in run.system.ci
    assert any("shape 1.8" in warning and "unbounded" in warning for warning in run.warnings)


def test_the_exact_method_works_longer_before_it_gives_way():
    text = "nodes: {q: {kendall: E4/E4/8, service_time: 7}}\narrivals: 1"
    quick, exact = solved(text).system, solved(text, method="exact").system
    assert (quick.accuracy, exact.accuracy) == ("approximate", "exact")
    run = qnet.simulate(text, precision=0.002).system
    assert abs(exact.response_time - run.response_time) < 2 * run.ci["response_time"]


@pytest.mark.parametrize(
    ("shared", "after", "simulated"),
    [("{mean: 0.3, scv: 2}", 0.1, 3.376), ("{mean: 0.5, scv: 0}", 0.05, 3.358)],
)
def test_the_tail_through_a_shared_processor_is_near_and_in_range(shared, after, simulated):
    # Simulated with seed 1 and 4 million visits.
    nodes = f"nodes: {{a: {{discipline: PS, service_time: {shared}}}, b: {{service_time: {after}}}}}"
    system = solved(f"{nodes}\narrivals: {{a: 1}}\nrouting: {{a: b}}", method="auto").system
    assert system.response_time_p99 == close(simulated, 0.1)
    assert abs(system.response_time_p99 - simulated) < system.ci["response_time_p99"]
