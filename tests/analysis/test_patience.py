"""Any patience at M/M/m, and the mean wait of the jobs that are served."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from qnet.model.distribution import exponential
from tests.analysis.test_stations import M, agree, figures
from tests.helpers import close, solved, station, stationary


@pytest.mark.parametrize(
    ("servers", "load", "patience"),
    [(1, 1e-6, 1), (1, 0.8, 1e-4), (4, 0.9, 2), (4, 1, 1e4), (3, 500, 0.5), (5000, 0.98, 1), (5000, 1.3, 3)],
)
def test_exponential_patience_is_erlang_a(servers, load, patience):
    keys = {"servers": servers, "patience": patience}
    agree(
        figures("any_patience.MMmG", load, M, M, **keys, patience_shape=exponential(patience)),
        figures("birth_death.BirthDeathStation", load, M, M, **keys),
        1e-6,
    )


@pytest.mark.parametrize(("servers", "rate"), [(1, 0.83), (10, 12), (2000, 1990), (2, 200)])
def test_fixed_patience_has_barrers_closed_form(servers, rate):
    result = station(
        f"servers: {servers}, service_time: 1, patience: {{mean: 1, scv: 0}}", rate, method="exact"
    )
    q, drain = result.nodes["q"], servers - rate
    erlang_b = stats.poisson.pmf(servers - 1, rate) / stats.poisson.cdf(servers - 1, rate)
    served, lost = -math.expm1(-drain) / drain, math.exp(-drain) / servers
    total, waited = 1 / (erlang_b * rate) + served + lost, (served - math.exp(-drain)) / drain
    assert q.loss_probability == close(lost / total, 1e-8)
    assert q.asa == close(waited / (total - lost), 1e-8)
    assert q.waiting_time == close((waited + lost) / total, 1e-8)
    assert q.waiting_time_percentile(100 - 50 * q.loss_probability) == 1
    assert result.system.max_throughput == servers


PATIENCES = {
    "{distribution: uniform, min: 0.5, max: 2}": stats.uniform(0.5, 1.5),
    "{distribution: pareto, mean: 3, shape: 1.2}": stats.pareto(1.2, scale=0.5),
    "{distribution: gamma, mean: 1, scv: 2}": stats.gamma(0.5, scale=2),
    "{distribution: triangular, min: 0.2, mode: 0.7, max: 3}": stats.triang(0.5 / 2.8, 0.2, 2.8),
    "{values: {0.5: 25%, 2: 75%}}": stats.rv_discrete(values=([0.5, 2], [0.25, 0.75])),
}


@pytest.mark.parametrize("patience", PATIENCES)
def test_other_patience_against_the_offered_wait_on_a_grid(patience):
    asked = [f"q.probability({count})" for count in range(60)]
    result = station(
        f"servers: 2, service_time: 1, patience: {patience}", 3, "q.service_level(1)", "q.at_least(6)", *asked
    )
    q, (level, at_least, *counts) = result.nodes["q"], result.metrics.values()
    step = 2.0**-11
    times = np.arange(step / 2, 40, step)
    patient = PATIENCES[patience].sf(times)
    waits = (np.cumsum(patient) - patient / 2) * step
    masses = 3 * 0.75 * np.exp(3 * waits - 2 * times) * step
    free, masses = 1 / (1 + masses.sum()), masses / (1 + masses.sum())
    served = masses * patient
    assert (q.loss_probability, q.waiting_time) == close((masses @ (1 - patient), masses @ waits), 1e-4)
    assert q.asa == close(served @ times / (free + served.sum()), 1e-4)
    assert level == close(free + served[times < 1].sum(), 1e-4)
    t = q.response_time_p99
    serving = served[times < t] @ np.exp(times[times < t] - t) + free * math.exp(-t)
    assert serving + PATIENCES[patience].sf(t) * masses[times > t].sum() == close(0.01, 1e-3)
    assert (sum(counts), np.arange(60) @ counts, sum(counts[6:])) == close((1, q.jobs, at_least))


def served_wait(start, moves):
    """E[W | served] for a job that follows ``moves`` until it is "served" or "gone"."""
    states = [state for state in start if state != "served"]
    for state in states:
        states += [to for to in dict(moves(state)) if to not in ("served", "gone", *states)]
    rates, ends = np.zeros((len(states),) * 2), np.zeros(len(states))
    for row, state in enumerate(states):
        for target, rate in moves(state):
            rates[row, row] += rate
            ends[row] += rate * (target == "served")
            if target in states:
                rates[row, states.index(target)] -= rate
    begins, chances = np.array([start.get(state, 0) for state in states]), np.linalg.solve(rates, ends)
    return begins @ np.linalg.solve(rates, chances) / (start["served"] + begins @ chances)


@pytest.mark.parametrize("order", ["FCFS", "LCFS"])
def test_asa_with_a_buffer_and_balking(order):
    joins = [1, 1, 0.9, 0.7, 0.6, 0.5, 0]
    moves = [(k, k + 1, 3 * joins[k]) for k in range(6)] + [
        (k, k - 1, min(k, 2) + max(k - 2, 0) / 2) for k in range(1, 7)
    ]
    found = stationary(7, moves) * joins

    def follow(state):
        ahead, behind = state
        yield "gone", 0.5
        yield (ahead - 1, behind) if ahead else "served", 2 + ahead / 2
        if behind:
            yield (ahead, behind - 1), behind / 2
        if chance := joins[3 + ahead + behind]:
            yield (ahead, behind + 1) if order == "FCFS" else (ahead + 1, behind), 3 * chance

    start = {(k, 0) if order == "FCFS" else (0, k): found[2 + k] for k in range(4)}
    node = f"servers: 2, service_time: 1, patience: 2, capacity: 6, balking: {joins[:6]}, discipline: {order}"
    assert station(node, 3).nodes["q"].asa == close(
        served_wait({"served": found[:2].sum(), **start}, follow), 1e-8
    )


def test_asa_with_erlang_service():
    """With room for one to wait, it is served if the stages that it finds end before its patience."""
    states = ["idle", *itertools.product((1, 2), (1, 2))]
    moves = [("idle", (1, 2), 1), ((1, 1), "idle", 2), ((2, 1), (1, 2), 2)]
    moves += [((count, 2), (count, 1), 2) for count in (1, 2)]
    moves += [move for left in (1, 2) for move in (((1, left), (2, left), 1), ((2, left), (1, left), 0.5))]
    idle, one, two, *_ = stationary(5, [(states.index(a), states.index(b), rate) for a, b, rate in moves])
    wanted = (one * 0.8 / 2.5 + two * 0.64 * 2 / 2.5) / (idle + one * 0.8 + two * 0.64)
    assert station("kendall: M/E2/1/2, service_time: 1, patience: 2", 1).nodes["q"].asa == close(wanted)


@pytest.mark.parametrize(("servers", "rate", "patience"), [(1, 0.5, 1), (100, 110, 2), (10, 1e5, 10)])
def test_erlang_as_asa_is_an_integral_over_the_offered_wait(servers, rate, patience):
    peak = patience * max(math.log(rate / servers), 0)

    def exponent(x):
        return -rate * patience * math.exp(-x / patience) - servers * x

    def served(power):
        return integrate.quad(
            lambda x: x**power * math.exp(exponent(x) - exponent(peak) - x / patience),
            0,
            peak + 60,
            points=[peak],
        )[0]

    free = (
        sum(math.perm(servers - 1, k) / rate**k for k in range(servers))
        / rate
        * math.exp(exponent(0) - exponent(peak))
    )
    q = station(f"servers: {servers}, service_time: 1, patience: {patience}", rate).nodes["q"]
    assert q.asa == close(served(1) / (free + served(0)), 1e-7)


@pytest.mark.parametrize("patience", ["2", "{mean: 2, scv: 0}"])
def test_classes_operations_and_replicas_have_their_nodes_asa(patience):
    node = f"servers: 2, patience: {patience}"
    wanted = close(station(f"{node}, service_time: 1", 3).nodes["q"].asa)
    classes = solved(
        f"nodes: {{q: {{{node}, service_time: 1}}}}\nclasses: {{a: {{arrivals: {{q: 1}}}}, b: {{arrivals: {{q: 2}}}}}}"
    )
    assert classes.nodes["q"].asa == wanted and classes.classes["a"].nodes["q"].asa == wanted
    operations = "operations: {a: {service_time: 1}, b: {service_time: 1}}"
    q = solved(f"nodes: {{q: {{{node}, replicas: 2, {operations}}}}}\narrivals: {{q.a: 2, q.b: 4}}").nodes[
        "q"
    ]
    assert q.asa == wanted and q.operations["a"].asa == wanted
