"""Stations with limits that are beyond the exact methods, and the threads that matrix work uses."""

import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from qnet.formulas.blas import one_thread
from tests.helpers import ROOT, close, solved, station

PERCENTILES = ("q.response_time_p50", "q.response_time_p99")


def test_the_wait_behind_a_full_buffer_is_narrow():
    text = """
nodes:
  limiter: {kendall: M/D/1/30, service_time: 1}
  work: {type: delay, service_time: {mean: 1, scv: 0}}
arrivals: {limiter: 3}
routing: {limiter: work}
"""
    result = solved(text, "system.response_time_p99", method="approximate")
    # No job takes over 31, and nearly all that get in find 29 there.
    assert result.metrics["system.response_time_p99"] == close(31, 0.03)


def test_many_servers_with_patience_are_erlang_a():
    node = "servers: 300, patience: 1, service_time: "
    general = station(
        node + "{distribution: lognormal, mean: 1, scv: 2}", 310, *PERCENTILES, method="approximate"
    )
    markov = station(node + "1", 310, method="approximate")
    assert general.nodes["q"].accuracy == "approximate"
    assert general.nodes["q"].loss_probability == close(markov.nodes["q"].loss_probability)
    # Simulated with seed 1 and 2 million visits.
    assert [general.metrics[name] for name in PERCENTILES] == close([0.589, 6.54], 0.05)


def test_response_percentiles_under_patience_leave_out_the_service_of_those_who_give_up():
    node = "servers: 2, patience: 1, service_time: {distribution: lognormal, mean: 1, scv: 0.5}"
    result = station(node, 3, *PERCENTILES, method="approximate")
    # Simulated with seed 1 and 2 million visits.
    assert [result.metrics[name] for name in PERCENTILES] == close([0.811, 3.75], 0.05)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_the_callers_threads_are_restored():
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        with pytest.raises(ZeroDivisionError), one_thread():
            with one_thread():
                pass
            assert not before or 1 in blas_threads()
            raise ZeroDivisionError
        station("kendall: E2/E2/3, service_time: 1", 2, method="approximate").to_dict()
        assert blas_threads() == before


def test_a_small_solve_leaves_threads_alone_and_the_command_line_loads_numpy_late():
    code = """
import sys, qnet, qnet.cli
assert "numpy" not in sys.modules
model = qnet.loads("nodes: {q: {kendall: M/M/3, service_time: 1}}\\narrivals: {q: 2}")
qnet.solve(model, method="approximate").to_dict()
assert "threadpoolctl" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


@pytest.mark.parametrize(
    ("capacity", "scv", "rate", "simulated"), [(300, 3, 290, 0.0445), (330, 0.3, 295, 0.0304)]
)
def test_bursts_overflow_many_servers_as_simulated(capacity, scv, rate, simulated):
    # Simulated with seed 1 and 4 million visits.
    node = f"servers: 300, capacity: {capacity}, service_time: {{mean: 1, scv: {scv}}}"
    assert station(node, f"{{rate: {rate}, scv: 4}}").nodes["q"].loss_probability == close(simulated, 0.1)
