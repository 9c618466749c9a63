"""Batch arrivals and breakdowns at one server, against chains and closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import sparse

from qnet.model.errors import NoMethodError
from tests.helpers import close, solved, station, stationary

TOP = 260


class Chain:
    """Exponential service at rate 1. A state is twice the number present, plus 1 if the server is down."""

    def __init__(self, rate, sizes, fails, mends):
        self.sizes, self.fails, self.mends = sizes, fails, mends
        moves = []
        for count in range(TOP):
            moves += [(2 * count, 2 * count + 1, fails), (2 * count + 1, 2 * count, mends)]
            moves += [(2 * count, 2 * count - 2, 1.0)] if count else []
            for size, chance in sizes.items():
                moves += [
                    (2 * count + down, 2 * min(count + size, TOP - 1) + down, rate * chance)
                    for down in (0, 1)
                ]
        self.shares = stationary(2 * TOP, moves).reshape(TOP, 2)
        self.counts = self.shares.sum(axis=1)

    def left(self, t, kind):
        """The chance that a job has not yet started, finished its waits, or left, after this much of such time."""
        start = np.zeros((TOP, 2))
        for size, chance in self.sizes.items():
            for ahead in range(size):
                start[ahead:] += chance * self.shares[: TOP - ahead]
        start = start.ravel() / start.sum()
        rates = np.kron(np.eye(TOP), [[-1 - self.fails, self.fails], [self.mends, -self.mends]])
        rates += np.kron(np.eye(TOP, k=-1), [[1, 0], [0, 0]])
        if kind != "response":
            # The job's own service takes no time, but may lead to a repair.
            again = self.fails / (1 + self.fails) if kind == "wait" else 0.0
            start[1] += again * start[0]
            rates[:, 1] += again * rates[:, 0]
            start, rates = start[1:], rates[1:, 1:]
        return sparse.linalg.expm_multiply(sparse.csr_array(rates.T * t), start).sum()


@pytest.mark.parametrize(
    ("node", "arrivals", "chain"),
    [
        ("", "{rate: 0.094, batch: 5}", (0.094, {5: 1}, 0, 1)),
        (", breakdowns: {uptime: 10, repair: 2}", "0.42", (0.42, {1: 1}, 0.1, 0.5)),
        (", breakdowns: {uptime: 2, repair: 1}", "[{rate: 0.05, batch: {1: 50%, 7: 50%}}, {rate: 0.1}]",
         (0.15, {1: 5 / 6, 7: 1 / 6}, 0.5, 1)),
    ],
    ids=["batches", "breakdowns", "both"],
)  # fmt: skip
def test_every_figure_is_that_of_the_chain(node, arrivals, chain):
    asked = ("q.probability(3)", "q.at_least(40)", "q.service_level(2.5)", "q.service_level(0)")
    result, chain = station(f"service_time: 1{node}", arrivals, *asked, method="exact"), Chain(*chain)
    q = pickle.loads(pickle.dumps(result)).nodes["q"]
    assert q.jobs == close(chain.counts @ np.arange(TOP), 1e-8)
    assert q.utilization == close(chain.shares[1:, 0].sum(), 1e-8)
    assert q.queue_length == close(q.jobs - q.utilization)
    assert (q.under_repair or 0) == pytest.approx(chain.shares[:, 1].sum())
    assert q.empty_probability == close(chain.counts[0], 1e-8)
    assert q.wait_probability == close(chain.left(0, "wait"), 1e-8)
    wanted = [
        chain.counts[3],
        chain.counts[40:].sum(),
        1 - chain.left(2.5, "start"),
        1 - chain.left(0, "start"),
    ]
    assert list(result.metrics.values()) == close(wanted, 1e-5)
    assert chain.left(q.waiting_time_p90, "wait") == close(0.1, 1e-4)
    assert chain.left(q.response_time_p99, "response") == close(0.01, 1e-4)
    assert result.system.response_time_p99 == q.response_time_p99
    assert result.system.max_throughput == close(chain.shares[:, 0].sum(), 1e-8)
    assert "ci" not in q.to_dict() and "ci" not in result.system.to_dict()


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.99])
def test_geometric_batches_have_an_exponential_response_time(load):
    sizes = ", ".join(f"{size}: {0.5**size!r}" for size in range(1, 46))
    q = station("service_time: 1", f"{{rate: {load / 2}, batch: {{{sizes}}}}}").nodes["q"]
    assert q.response_time == close(2 / (1 - load))
    assert [q.response_time_p50, q.response_time_p99] == close(np.log([2, 100]) * q.response_time, 1e-4)


def test_constant_times_keep_their_jumps():
    result = station(
        "service_time: {mean: 0.3, scv: 0}",
        "{rate: 0.1, batch: 4}",
        "q.service_level(0.6)",
        "q.service_level(0.599)",
    )
    q, load = result.nodes["q"], 0.12
    assert (q.waiting_time_p50, q.response_time_p50) == close((0.6, 0.9), 1e-14)
    # Within the first batch's service, M/D/1 has P(wait ≤ t) = (1 − ρ)·exp(λt).
    wanted = [
        sum((1 - load) * math.exp(0.1 * (t - 0.3 * k)) / 4 for k in range(count))
        for t, count in ((0.6, 3), (0.599, 2))
    ]
    assert list(result.metrics.values()) == close(wanted, 1e-5)


@pytest.mark.parametrize(
    "service",
    [
        "{mean: 1, scv: 0}",
        "{distribution: uniform, min: 0.5, max: 1.5}",
        "{distribution: lognormal, mean: 1, scv: 1}",
    ],
)
def test_breakdowns_with_any_times_are_a_preempting_class(service):
    """Failures that queue make the server's downtime a busy period, whose first two moments settle the mean wait."""
    load, rate = 0.2, 0.1
    repair = f"{{mean: {2 / (1 - load)}, scv: {(1 + load) / (1 - load)}}}"
    q = station(f"service_time: {service}, breakdowns: {{uptime: {1 / rate}, repair: {repair}}}", 0.4).nodes[
        "q"
    ]
    ranked = (
        solved(
            "nodes: {q: {discipline: PRIO-PR}}\nclasses:\n"
            f"  failures: {{priority: 1, arrivals: {{q: {rate}}}, service_time: {{q: 2}}}}\n"
            f"  jobs: {{priority: 2, arrivals: {{q: 0.4}}, service_time: {{q: {service}}}}}"
        )
        .classes["jobs"]
        .nodes["q"]
    )
    assert (q.response_time, q.wait_probability) == close((ranked.response_time, ranked.wait_probability))
    shares = (np.arange(100) + 0.5) ** 3 / 100**3
    times = np.array([q.response_time_percentile(100 * (1 - share)) for share in shares[1:]])
    assert times @ (3 * shares[1:] ** (2 / 3) / 100) == close(q.response_time, 1e-3)


CLASSES = """
nodes: {q: {discipline: %s}}
classes:
  bulk: {priority: 1, arrivals: {q: {rate: 0.05, batch: 4}}, service_time: {q: {mean: 2, scv: 0}}}
  single: {priority: 2, arrivals: {q: 0.2}, service_time: {q: 1}}
"""
OPERATIONS = """
nodes: {q: {discipline: %s, operations: {bulk: {service_time: {mean: 2, scv: 0}}, single: {service_time: 1}}}}
arrivals: {q.bulk: {rate: 0.05, batch: 4}, q.single: 0.2}
"""


@pytest.mark.parametrize("order", ["FCFS", "LCFS"])
def test_a_batch_holds_up_others_as_one_long_job_and_its_own_jobs_besides(order):
    backlog = (0.05 * 8**2 + 0.2 * 2) / (2 * (1 - 0.6))
    classes, operations = solved(CLASSES % order).classes, solved(OPERATIONS % order).nodes["q"].operations
    for bulk, single in ([one.nodes["q"] for one in classes.values()], operations.values()):
        assert (bulk.waiting_time, single.waiting_time) == close((backlog + 3, backlog))
        assert (bulk.wait_probability, single.wait_probability) == close((0.9, 0.6))
        assert (bulk.waiting_time_p90 is None) == (order == "LCFS")


DOWN = "service_time: 1, breakdowns: {uptime: 10, repair: 2}"
BATCHES, FIXED = "{rate: 0.05, batch: 4}", "service_time: 1, patience: {mean: 1, scv: 0}"


def pair(first, second, arrivals=0.2, routing="a: b"):
    return f"nodes: {{a: {{{first}}}, b: {{{second}}}}}\narrivals: {{a: {arrivals}}}\nrouting: {{{routing}}}"


def alone(node, arrivals=0.2):
    return f"nodes: {{a: {{{node}}}}}\narrivals: {{a: {arrivals}}}"


UNCOVERED = {
    "after batches": pair("service_time: 1", "service_time: 1", BATCHES),
    "after breakdowns": pair(DOWN, "service_time: 1"),
    "after patience": pair(FIXED, "service_time: 1"),
    "batches through a delay": pair("type: delay, service_time: 1", "service_time: 1", BATCHES),
    "not Poisson": pair("service_time: {mean: 1, scv: 0}", DOWN),
    "feedback": pair("service_time: 1", DOWN, routing="a: b, b: {a: 0.1}"),
    "overloaded after a loss": pair(FIXED, "service_time: 100"),
    "beside an approximation": f"nodes: {{a: {{{DOWN}}}, b: {{servers: 2, service_time: {{mean: 1, scv: 0.3}}}}}}\n"
    "arrivals: {a: 0.2, b: 0.2}",
    "clocked batches": alone("service_time: 1", "{rate: 0.05, scv: 0, batch: 4}"),
    "two servers": alone("service_time: 1, servers: 2", BATCHES),
    "a buffer": alone("service_time: 1, capacity: 9", BATCHES),
    "replicas": alone("service_time: 1, replicas: 2", BATCHES),
    "sharing": alone("service_time: 1, discipline: PS", BATCHES),
    "impatient batches": alone(FIXED, BATCHES),
    "wear": alone("service_time: 1, breakdowns: {uptime: {mean: 10, scv: 0}, repair: 2}"),
    "replicas in turn": alone(f"{DOWN}, replicas: 2, balance: round-robin"),
    "last come": alone(f"{FIXED}, discipline: LCFS"),
    "patience with a buffer": alone(f"{FIXED}, capacity: 3"),
    "priorities": CLASSES % "PRIO",
    "users": f"nodes: {{a: {{{DOWN}}}}}\npopulation: 3\nthink_time: 5",
}


@pytest.mark.parametrize("name", UNCOVERED)
def test_what_no_theorem_covers_is_never_approximated(name):
    with pytest.raises(NoMethodError, match="use --method simulate"):
        solved(UNCOVERED[name])


@pytest.mark.parametrize("node", [DOWN, FIXED], ids=["breakdowns", "patience"])
def test_a_poisson_flow_is_as_good_as_outside_arrivals(node):
    wanted = solved(alone(node)).nodes["a"].response_time
    behind = solved(pair("service_time: 1, servers: 2", node), method="exact")
    assert behind.nodes["b"].response_time == close(wanted)
    assert behind.system.response_time_p99 is None
    assert solved(alone(f"{node}, replicas: 3", 0.6), method="exact").nodes["a"].response_time == close(
        wanted
    )


def test_a_delay_behind_batches_has_exact_means_and_no_guess_at_its_counts():
    asked = ("b.probability(1)", "b.arrivals(1, 2)", "a.arrivals(1, 2)")
    result = solved(pair("service_time: 1", "type: delay, service_time: 3", BATCHES), *asked, method="exact")
    assert result.system.response_time == close(2.5 / 0.8 + 3)
    assert result.system.response_time_p99 == close(result.nodes["a"].response_time_p99 + 3)
    assert list(result.metrics.values()) == [None] * 3


@pytest.mark.parametrize(
    ("node", "arrivals", "most"),
    [(DOWN, 0.9, 10 / 12), ("service_time: 1, servers: 2", "{rate: 0.5, batch: 4}", 2)],
)
def test_an_overload_is_found_by_formula(node, arrivals, most):
    result = station(node, arrivals, method="exact")
    assert not result.stable and result.nodes["q"].overloaded
    assert result.system.max_throughput == close(most, 1e-8)


def test_a_repair_of_infinite_variance_leaves_the_mean_wait_unbounded():
    repair = "{distribution: pareto, mean: 2, shape: 1.5}"
    q = station(f"service_time: 1, breakdowns: {{uptime: 10, repair: {repair}}}", 0.4).nodes["q"]
    assert q.waiting_time is None and q.waiting_time_p99 > 0
    assert "A service or repair time at q has an infinite variance" in q.notes[0]


def test_the_working_shows_the_models_numbers(cli, write):
    assert "C = S/A = 1.2, so ρ = λC = 0.504" in cli("solve", write(alone(DOWN, 0.42)), "--explain").words
    assert (
        "= 1/(2 × (1 − 0.2)) = 0.625"
        in cli("solve", write(alone("service_time: 1", BATCHES)), "--explain").words
    )
    assert "exp(0.2·H(x) − 1x)" in cli("solve", write(alone(FIXED)), "--explain").words
