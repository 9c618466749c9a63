import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, linalg

from qnet.analysis.on_request import StationLaws
from qnet.analysis.stations.methods import solver
from qnet.model.distribution import Distribution, balanced_hyperexponential, constant, exponential, gamma
from qnet.model.figures import Ask
from qnet.model.network import Station
from qnet.model.traffic import Queue
from tests.helpers import close, station

LOADS = [1e-9, 1e-3, 0.5, 0.99, 1 - 1e-9]
M, E3, H2 = exponential(1), gamma(1, 1 / 3), balanced_hyperexponential(1, 4)


def figures(name, load, gap, service, **keys):
    """Every figure of one method, so that two methods can be held together."""
    rate = load * keys.get("servers", 1)
    solution = solver(name)(Queue(Station("q", **keys), rate, gap.with_mean(1 / rate), service))
    found = {
        key: getattr(solution, key)
        for key in (
            "jobs",
            "queue_length",
            "throughput",
            "wait_probability",
            "loss_probability",
            "empty_probability",
        )
    }
    asks = [Ask(figure, (p,)) for figure in ("response_time_p", "waiting_time_p") for p in (50, 99)]
    asks += [Ask("probability", (2,)), Ask("at_least", (4,)), Ask("service_level", (0.7,))]
    return {
        key: value
        for key, value in (found | {ask.key: StationLaws(solution).value(ask) for ask in asks}).items()
        if value is not None
    }


def agree(first, second, rel):
    shared = first.keys() & second.keys()
    assert len(shared) >= 6
    assert {key: first[key] for key in shared} == pytest.approx(
        {key: second[key] for key in shared}, rel=rel, abs=1e-12
    )


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize(
    ("method", "servers", "rel"),
    [("birth_death.BirthDeathStation", 1, 1e-6), ("birth_death.BirthDeathStation", 4, 1e-6), ("general_service.MG1", 1, 1e-4),
     ("general_arrivals.GMm", 1, 1e-5), ("general_arrivals.GMm", 4, 1e-5), ("phases.PhaseStation", 4, 1e-5)],
)  # fmt: skip
def test_every_method_holds_mmm_as_a_special_case(method, servers, rel, load):
    agree(
        figures(method, load, M, M, servers=servers), figures("markov.MMm", load, M, M, servers=servers), rel
    )


@pytest.mark.parametrize("load", [0.05, 0.8, 0.999])
@pytest.mark.parametrize(
    ("first", "second", "gap", "service", "keys", "rel"),
    [
        ("general_service.MG1", "phases.PhaseStation", M, E3, {}, 1e-5),
        ("general_service.MG1", "phases.PhaseStation", M, H2, {}, 1e-5),
        ("general_service.MG1", "general_service.MDmStation", M, constant(1), {}, 2e-5),
        ("general_arrivals.GMm", "phases.PhaseStation", E3, M, {"servers": 5}, 1e-7),
        ("general_arrivals.GMm", "phases.PhaseStation", H2, M, {"servers": 3}, 1e-7),
        ("general_service.MG1K", "phases.FinitePhaseStation", M, H2, {"capacity": 7}, 1e-8),
        ("general_arrivals.GMmK", "phases.FinitePhaseStation", E3, M, {"servers": 2, "capacity": 6}, 1e-7),
        (
            "birth_death.BirthDeathStation",
            "phases.FinitePhaseStation",
            M,
            M,
            {"servers": 3, "patience": 2.0, "balking": (1, 0.9)},
            1e-7,
        ),
        (
            "birth_death.BirthDeathStation",
            "phases.FinitePhaseStation",
            M,
            M,
            {"servers": 2, "population": 5, "capacity": 4},
            1e-7,
        ),
        ("estimated.Lindley", "phases.PhaseStation", E3, H2, {}, 2e-3),
        ("estimated.Lindley", "general_arrivals.GMm", Distribution("lognormal", 1, 2), M, {}, 2e-3),
        ("estimated.Lindley", "general_service.MDmStation", M, constant(1), {"servers": 3}, 2e-3),
    ],
)
def test_independent_methods_agree(first, second, gap, service, keys, rel, load):
    one, other = figures(first, load, gap, service, **keys), figures(second, load, gap, service, **keys)
    if "Lindley" in first:
        one.pop("empty_probability")
    agree(one, other, rel)


@pytest.mark.parametrize("servers", [1, 7, 10**6])
@pytest.mark.parametrize("load", [1e-9, 0.5, 0.999])
def test_a_large_buffer_is_as_good_as_none(servers, load):
    limited = figures("birth_death.BirthDeathStation", load, M, M, servers=servers, capacity=servers + 10**6)
    agree(limited, figures("markov.MMm", load, M, M, servers=servers), 1e-7)


@pytest.mark.parametrize("capacity", [1, 120, 10**6])
@pytest.mark.parametrize("load", ["1e-9", "0.6", "0.999999999", "1", "1.000001", "50"])
def test_mm1k_against_its_closed_form(capacity, load):
    q = station(f"kendall: M/M/1/{capacity}, service_time: 1", load).nodes["q"]
    with mpmath.workdps(80):
        rho = mpmath.mpf(load) + mpmath.mpf("1e-25")
        loss = (1 - rho) * rho**capacity / (1 - rho ** (capacity + 1))
        jobs = rho / (1 - rho) - (capacity + 1) * rho ** (capacity + 1) / (1 - rho ** (capacity + 1))
    assert (q.loss_probability, q.jobs) == pytest.approx((float(loss), float(jobs)), rel=1e-8, abs=1e-300)
    assert q.waiting_time_p99 <= q.response_time_p99


def test_every_feature_at_once_against_a_brute_force_chain():
    rates, joins, size = [1, 1.7, 2.1], [1, 0.9, 0.6], 7
    generator = np.zeros((size, size))
    for n in range(size - 1):
        generator[n, n + 1] = (9 - n) * 0.4 * joins[min(n, 2)]
        generator[n + 1, n] = rates[min(n, 2)] + max(0, n - 1) / 3
    shares = linalg.null_space((generator - np.diag(generator.sum(axis=1))).T)[:, 0]
    shares /= shares.sum()
    q = station(f"kendall: M/M/2/6/9, service_rates: {rates}, balking: {joins}, patience: 3", 0.4).nodes["q"]
    offered, done = (
        shares @ (0.4 * (9 - np.arange(size))),
        shares[1:] @ [rates[min(n, 2)] for n in range(size - 1)],
    )
    assert (q.arrival_rate, q.throughput, q.loss_probability, q.utilization) == close(
        (offered, done, 1 - done / offered, 1 - shares[0])
    )
    assert q.response_time == close(shares @ np.arange(size) / (shares[:-1] @ np.diag(generator, 1)))


@pytest.mark.parametrize(
    "keys",
    [
        {"discipline": "LCFS"}, {"discipline": "SIRO", "servers": 2}, {"discipline": "PS", "servers": 2}, {"discipline": "LCFS-PR"},
        {"discipline": "LCFS", "capacity": 6, "patience": 2.0}, {"service_rates": (1, 1.5, 1.2), "balking": (1, 0.8)},
        {"patience": 1.5, "servers": 3}, {"patience": 400.0, "discouraged": True}, {"servers": 3, "balking": (1, 1, 1, 1, 0.9)},
    ],
    ids=str,
)  # fmt: skip
def test_a_law_has_the_mean_that_littles_law_gives(keys):
    rate = 0.6 * keys.get("servers", 1)
    solution = solver("birth_death.BirthDeathStation")(
        Queue(Station("q", **keys), rate, exponential(1 / rate), M)
    )
    for law, jobs in (
        (solution.response_law(), solution.jobs),
        (solution.waiting_law(), solution.queue_length),
    ):
        if law is not None:
            assert integrate.quad(law.tail, 0, 400, points=[1, 10, 50])[0] == close(
                jobs / solution.admitted, 1e-6
            )


def test_md1_percentile_against_erlangs_formula():
    t = station("kendall: M/D/1, service_time: 1", 0.5).nodes["q"].response_time_p99 - 1
    within = 0.5 * sum(
        (0.5 * (k - t)) ** k / math.factorial(k) * math.exp(0.5 * (t - k)) for k in range(int(t) + 1)
    )
    assert within == close(0.99, 1e-8)


def test_other_disciplines_never_get_fcfs_percentiles():
    result = station("kendall: M/D/1-LCFS, service_time: 1", 0.5)
    assert (result.nodes["q"].response_time, result.nodes["q"].response_time_p95) == (1.5, None)
    assert "qnet simulate" in result.to_dict()["warnings"][0]


def test_shortest_first_against_direct_integration():
    wanted = integrate.quad(
        lambda x: 0.8 * math.exp(-x) / (1 - 0.8 * (1 - math.exp(-x) * (1 + x))) ** 2, 0, 60
    )[0]
    assert station("kendall: M/M/1-SPT, service_time: 1", 0.8).nodes["q"].waiting_time == close(wanted, 1e-7)


def test_an_infinite_variance_is_said():
    result = station("service_time: {distribution: pareto, mean: 1, shape: 1.5}", 0.5)
    q = result.nodes["q"]
    assert (result.stable, q.waiting_time, result.system.response_time, q.utilization) == (
        True,
        None,
        None,
        0.5,
    )
    assert "infinite variance" in q.notes[0]
    assert q.waiting_time_p90 > 1


@pytest.mark.parametrize("capacity", ["", "/3"])
def test_slotted_time_against_its_transition_matrix(capacity):
    size, arrives, leaves = 4 if capacity else 200, 0.3, 0.5
    step = np.zeros((size, size))
    for n in range(size):
        for come, p in ((1, arrives), (0, 1 - arrives)):
            present = min(n + come, size - 1)
            step[n, max(present - 1, 0)] += p * leaves
            step[n, present] += p * (1 - leaves)
    shares = np.linalg.matrix_power(step, 2**14)[0]
    q = station(f"kendall: Geo/Geo/1{capacity}, service_rate: {leaves}", arrives).nodes["q"]
    assert (q.jobs, q.throughput) == close((shares @ np.arange(size), arrives * (1 - shares[-1])))
    assert q.response_time == close(q.waiting_time + 1 / leaves - 1)
    found = shares[:-1] / shares[:-1].sum()
    beyond = [
        sum(p * math.comb(k + 1, j) / 2 ** (k + 1) for n, p in enumerate(found) for j in range(n + 1))
        for k in range(30)
    ]
    assert q.response_time_p95 == next(k for k, tail in enumerate(beyond) if tail <= 0.05)


def test_the_arrival_process():
    def asked(arrivals, *names):
        return list(
            station("service_time: 0.01", arrivals, *(f"q.{name}" for name in names)).metrics.values()
        )

    assert asked(
        "{rate: 1, scv: 0}", "arrivals(2, 2.25)", "arrivals(3, 2.25)", "interarrival_within(0.9)"
    ) == close([0.75, 0.25, 0])
    # Erlang-2 arrivals are every second event of a Poisson stream, counted from an odd or an even one.
    events = [math.exp(-3) * 3**k / math.factorial(k) for k in range(6)]
    assert asked("{rate: 1, scv: 0.5}", "arrivals(2, 1.5)") == close(
        [events[4] + (events[3] + events[5]) / 2]
    )
    assert asked(
        "{interarrival_time: {min: 0, max: 2}}", "arrivals(0, 1)", "interarrival_within(1)"
    ) == close([0.25, 0.5], 1e-7)


@pytest.mark.parametrize(
    ("node", "arrivals", "method", "accuracy"),
    [
        ("kendall: M/D/9/9, service_time: 1", 5, "Erlang B", "exact"),
        ("kendall: M/M/3, service_time: 1, patience: 2", 5, "Erlang A", "exact"),
        ("kendall: M/E2/1-SPT, service_time: 1", 0.5, "M/G/1", "exact"),
        ("kendall: M/D/1/5, service_time: 1", 2, "M/G/1/K", "exact"),
        ("kendall: M/D/40, service_time: 1", 39, "M/D/m", "exact"),
        ("kendall: D/M/3, service_time: 1", 2, "G/M/m", "exact"),
        ("kendall: D/M/3/5, service_time: 1", 2, "G/M/m/K", "exact"),
        ("kendall: D/D/2, service_time: 1", 1.5, "no waiting", "exact"),
        ("kendall: E2/E3/2, service_time: 1", 1.5, "PH/PH/m", "exact"),
        ("kendall: E2/E3/2/6, service_time: 1", 1.5, "PH/PH/m/K", "exact"),
        ("kendall: Geo/Geo/1, service_time: 2", 0.3, "Geo/Geo/1", "exact"),
        ("kendall: D/E2/1, service_time: 1", 0.8, "Lindley's equation", "approximate"),
        ("kendall: M/G/50, service_time: {mean: 1, scv: 3}", 45, "G/G/m approximation", "approximate"),
        ("kendall: M/D/2/6, service_time: 1", 1.5, "phase-type fit", "approximate"),
    ],
)
def test_each_method_is_labelled_and_explains_itself(cli, write, node, arrivals, method, accuracy):
    q = station(node, arrivals).nodes["q"]
    assert (q.method, q.accuracy) == (method, accuracy)
    assert (
        f"by {method}"
        in cli("solve", write(f"nodes: {{q: {{{node}}}}}\narrivals: {arrivals}"), "--explain").words
    )


@pytest.mark.parametrize(
    ("kendall", "chance"),
    [
        # Preempted if anyone comes during its service.
        ("M/M/1-LCFS-PR", 2 / (2 + 5)),
        ("M/D/1-LCFS-PR", 1 - math.exp(-0.4)),
        # Slowed also if it finds anyone there.
        ("M/M/1-PS", 0.4 + 0.6 * 2 / (2 + 5)),
        ("M/D/1-PS", 0.4 + 0.6 * (1 - math.exp(-0.4))),
    ],
)
def test_the_chance_of_being_interrupted(kendall, chance):
    assert station(f"kendall: {kendall}, service_rate: 5", 2).nodes["q"].wait_probability == close(chance)
