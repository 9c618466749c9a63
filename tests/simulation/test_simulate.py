import json
import math
import os
import signal
import subprocess
import sys

import pytest

import qnet
from qnet.parallel.executors import Executor
from qnet.parallel.progress import ProgressListener
from qnet.simulation.plan import Plan
from qnet.simulation.simulate import simulate
from tests.helpers import SHOP, close


def run(text, *metrics, visits=400_000, **options):
    return qnet.simulate(qnet.loads(text), metrics=metrics, visits=visits, **options)


def alone(node, arrivals, *metrics, **options):
    return run(f"nodes: {{q: {{{node}}}}}\narrivals: {{q: {arrivals}}}", *metrics, **options)


def holds(block, key, truth):
    """Within two half-widths, which must themselves be informative."""
    assert abs(getattr(block, key) - truth) <= 2 * block.ci[key] + 1e-9 * truth
    assert block.ci[key] < 0.1 * truth


def test_mm1_agrees_with_its_closed_forms():
    result = alone("service_time: 1", 0.5, "q.probability(2)", "q.service_level(1)", "q.arrivals(1, 2)")
    truths = {
        "jobs": 1,
        "waiting_time": 1,
        "utilization": 0.5,
        "wait_probability": 0.5,
        "empty_probability": 0.5,
    }
    for key, truth in (
        truths | {"response_time_p95": 2 * math.log(20), "waiting_time_p90": 2 * math.log(5)}
    ).items():
        holds(result.nodes["q"], key, truth)
    holds(result.system, "response_time_p99", 2 * math.log(100))
    assert list(result.metrics.values()) == close([0.125, 1 - 0.5 * math.exp(-0.5), math.exp(-1)], 0.02)
    assert result.to_dict()["simulation"]["visits"] == 400_000


@pytest.mark.parametrize(
    "service",
    ["{mean: 1, scv: 0}", "{mean: 1, scv: 0.4}", "{distribution: hyperexponential, mean: 1, scv: 3}", "{distribution: lognormal, mean: 1, scv: 1.5}",
     "{distribution: weibull, mean: 1, scv: 2}", "{distribution: pareto, mean: 1, scv: 0.04}", "{distribution: uniform, mean: 1, scv: 0.3}"],
)  # fmt: skip
def test_every_distribution_meets_pollaczek_khinchine(service):
    scv = float(service.rstrip("}").split()[-1])
    holds(alone(f"service_time: {service}", 0.5).nodes["q"], "waiting_time", (1 + scv) / 2)


def test_a_tiny_quantum_shares_and_a_huge_one_queues():
    node = "kendall: M/D/1-RR, service_time: 1, quantum: "
    assert alone(node + "0.02", 0.5, visits=100_000).system.response_time == close(2, 0.04)
    holds(alone(node + "1", 0.5).system, "response_time", 1.5)


def test_a_constant_time_is_not_blurred_by_the_histogram():
    node = alone("kendall: M/D/1, service_time: 0.37", 0.5).nodes["q"]
    assert (node.response_time_p50, node.waiting_time_p50) == (close(0.37), 0)


def test_a_departure_makes_room_for_an_arrival_at_the_same_instant():
    assert alone("kendall: D/D/3/3, service_time: 0.3", 10).system.loss_probability == 0


def test_slots_follow_the_convention():
    node = alone("kendall: Geo/Geo/1, service_rate: 0.5", 0.3).nodes["q"]
    for key, truth in {"jobs": 0.75, "response_time": 2.5, "waiting_time": 1.5, "utilization": 0.6}.items():
        holds(node, key, truth)


def test_visits_go_round_the_nodes():
    result = run(
        "nodes: {a: {type: delay, service_time: 1, visits: 2.25}, b: {type: delay, service_time: 10}}\narrivals: 1"
    )
    assert (result.system.response_time_p50, result.system.response_time_p90) == close((12, 13))
    assert any("round the nodes in file order" in warning for warning in result.warnings)


def test_the_seed_alone_decides_the_figures():
    first, second, other = (
        run(SHOP, workers=workers, seed=seed).to_dict() for workers, seed in ((1, 7), (3, 7), (1, 8))
    )
    assert first == second != other


def test_intervals_cover_the_truth():
    model = qnet.loads("nodes: {q: {service_time: 1}}\narrivals: {q: 0.35}\nrouting: {q: {q: 0.5}}")
    systems = [qnet.simulate(model, visits=40_000, seed=seed, workers=1).system for seed in range(200)]
    assert 180 <= sum(abs(one.response_time - 2 / 0.3) <= one.ci["response_time"] for one in systems) < 200


def test_precision_is_met_or_said_not_to_be():
    met = alone("service_time: 1", 0.8, visits=None, precision=0.02)
    assert met.system.ci["response_time"] <= 0.02 * met.system.response_time
    missed = alone("service_time: 1", 0.95, visits=None, budget=200_000)
    assert missed.to_dict()["simulation"]["precision_met"] is False
    assert any("was not met within the budget of 200,000" in warning for warning in missed.warnings)


def test_a_loss_never_seen_gets_an_upper_bound(cli, write):
    path = write("nodes: {q: {kendall: M/M/1/60, service_time: 1}}\narrivals: 0.5")
    assert (
        0
        < cli("simulate", path, "--visits", "1e5", "--format", "json").json["system"]["ci"][
            "loss_probability"
        ]
        < 1e-3
    )
    assert "Lost < 0.0" in cli("simulate", path, "--visits", "100k").words


def test_an_overload_is_unstable_and_leaves_the_nodes_upstream_their_figures():
    result = run(
        "nodes: {a: {service_time: 0.5}, b: {service_time: 1.2}, c: {service_time: 0.1}}\narrivals: {a: 1}\nrouting: {a: b, b: c}"
    )
    assert (
        result.stable,
        result.nodes["b"].utilization,
        result.nodes["c"].jobs,
        result.system.response_time,
    ) == (False, close(1.2), None, None)
    holds(result.nodes["a"], "jobs", 1)


@pytest.mark.parametrize(("service", "stable"), [(1.5, True), (2.6, False)])
def test_behind_a_loss_the_run_decides_what_is_stable(service, stable):
    text = f"nodes: {{a: {{kendall: M/M/1/1, service_time: 1}}, b: {{service_time: {service}}}}}\narrivals: {{a: 1}}\nrouting: {{a: b}}"
    result = run(text, visits=None, precision=0.05)
    assert (result.stable, result.nodes["b"].utilization) == (stable, close(service / 2, 0.03))


def test_a_starved_class_is_unstable_at_any_load():
    classes = "{hog: {population: 2, priority: 1}, meek: {arrivals: 0.1, priority: 2}}"
    result = run(f"nodes: {{q: {{discipline: PRIO-PR, service_time: 1}}}}\nclasses: {classes}", visits=None)
    assert not result.stable
    assert "keeps its jobs from being served" in result.to_dict()["warnings"][0]


def test_jobs_that_never_finish_still_count_as_waiting():
    system = run("nodes: {q: {discipline: LCFS, service_time: 1}}\npopulation: 5").system
    assert system.response_time == close(5, 0.02)


def test_a_zero_time_loop_is_named():
    with pytest.raises(qnet.ModelError, match=r"zero-time loop.*think_time"):
        run("nodes: {q: {kendall: M/M/1/1, service_time: 1}}\npopulation: 3")


def test_a_runaway_queue_is_named(monkeypatch):
    monkeypatch.setattr("qnet.simulation.replication.MOST_WAITING", 500)
    with pytest.raises(qnet.ModelError, match="the queue at q ran away"):
        alone("service_time: {distribution: pareto, mean: 1, shape: 1.1}", 0.9)


def test_an_interrupt_keeps_what_is_known():
    class Impatient(ProgressListener):
        def progress(self, done, total):
            if done > 700_000:
                raise KeyboardInterrupt

    result = simulate(qnet.loads(SHOP), (), Plan(precision=1e-4), Executor(2), Impatient())
    assert result.system.response_time == close(0.0496, 0.05)
    assert "interrupted" in result.warnings[0]


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_ctrl_c_ends_the_command_with_a_report(write, tmp_path):
    script = (
        "import os, signal, sys, qnet.cli, qnet.cli.progress as bar\n"
        "bar._Bar.progress = lambda self, done, total: done > 5e5 and not vars(self).get('sent') and "
        "(vars(self).update(sent=True), os.kill(os.getpid(), signal.SIGINT))\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); qnet.cli.main()"
    )
    command = [
        sys.executable,
        "-c",
        script,
        "simulate",
        write(SHOP),
        "--precision",
        "0.001%",
        "--format",
        "json",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, json.loads(done.stdout)["simulation"]["interrupted"]) == (
        128 + signal.SIGINT,
        True,
    )


def test_the_cache_falls_back_from_a_folder_that_cannot_be_written(monkeypatch, tmp_path):
    from qnet.simulation.kernel import compiling

    (tmp_path / "file").touch()
    monkeypatch.setattr(
        compiling, "_parents", lambda: iter([(tmp_path / "file" / "below", False), (tmp_path / "own", True)])
    )
    assert compiling._cache_folder().startswith(str(tmp_path / "own"))


ROUND_ROBIN = "nodes: {q: {kendall: M/D/1-RR, quantum: 0.3, service_time: 1}}\narrivals: 0.5\n"


def test_solve_falls_back_on_simulation_unless_told_not_to(cli, write):
    path = write(ROUND_ROBIN)
    document = cli("solve", path, "--format", "json").json
    assert document["system"]["accuracy"] == "simulated"
    assert 1.5 < document["system"]["response_time"] < 2
    for method in ("exact", "approximate"):
        refused = cli("solve", path, "--method", method)
        assert (refused.status, "model.yaml:1:9: no formula covers q (M/D/1-RR)" in refused.err) == (2, True)


def test_noise_never_fails_a_check(cli, write, monkeypatch):
    monkeypatch.setattr("qnet.regression.checking._BUDGET", 3_000_000)
    path = write(
        "nodes: {q: {service_time: 1}}\narrivals: 0.5\nexpect: [q.jobs < 1, q.jobs > 1, q.jobs == 1]"
    )
    ran = cli("check", "--update", "--method", "simulate", path)
    assert (ran.status, "straddles" in ran.out) == (0, True)
    write(
        "nodes: {q: {service_time: 1}, idle: {service_time: 1, visits: 0}}\narrivals: 0.5\nexpect: [q.jobs < 0.9]",
        "other.yaml",
    )
    assert cli("check", "--method", "simulate", "other.yaml").status == 1
    write("nodes: {q: {service_time: 1, discipline: SIRO}}\narrivals: 0.5")
    assert "q.jobs" not in cli("check", "--method", "simulate", path).out


def test_compare_marks_what_lies_outside(cli, write):
    path = write(
        "nodes: {a: {kendall: D/H2/1, service_time: {mean: 0.3, scv: 8}}, b: {kendall: G/D/1, service_time: 0.6}}\narrivals: {a: 1}\nrouting: {a: b}"
    )
    figures = cli("simulate", path, "--compare", "--visits", "4e5", "--format", "json").json["comparison"]
    assert figures["b.utilization"]["analytic"] == close(0.6)
    assert all(
        one["outside"] == (abs(one["analytic"] - one["simulated"]) > one["ci"] + 1e-8)
        for one in figures.values()
    )
    assert "% *" in cli("simulate", path, "--compare", "--visits", "4e5").out


def test_the_simulator_finds_an_overload_without_the_traffic_equations():
    text = "nodes: {a: {service_rate: 10}, b: {service_rate: 2}, c: {service_rate: 9}}\narrivals: {a: 5}\nrouting: {a: {b: 0.6}, b: c}"
    result = simulate(qnet.loads(text), (), Plan(visits=400_000))
    assert [name for name, node in result.nodes.items() if node.overloaded] == ["b"]
    assert result.nodes["b"].utilization == close(1.5, 0.05)
    assert result.nodes["a"].response_time == close(1 / (10 - 5), 0.05)
    assert (result.stable, result.system.bottleneck, result.nodes["c"].jobs) == (False, "b", None)
