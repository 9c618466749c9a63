"""What a run misses of a heavy tail, against integrals and hand calculation."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import qnet
from qnet.model.distribution import exponential, hyperexponential
from qnet.model.topology import Topology
from qnet.simulation.heavy_tails import HeavyTails, unseen_share
from tests.helpers import close

PARETO = "service_time: {distribution: pareto, mean: 1, shape: %s}"


def time_of(words):
    model = qnet.loads(f"nodes: {{q: {{service_time: {{mean: 1, distribution: {words}}}}}}}\narrivals: 0.1")
    return model._system.workloads[0].service["q"]


def tails(text, rate=0.5):
    """As after 2,000,000 visits to each node, so that a time rarer than one in a million is unseen."""
    network = qnet.loads(text)._system
    keys = [(work.name, name) for work in network.workloads for name in work.service]
    layout = SimpleNamespace(operation_index={key: index for index, key in enumerate(keys)})
    tallies = SimpleNamespace(
        operations={"offered": np.full((2, len(keys)), 1e6)}, elapsed=np.full(2, 1e6 / rate)
    )
    return HeavyTails(Topology(network), layout, tallies)


def one(node, shape=3, rate=0.5):
    return tails(f"nodes: {{q: {{{node}, {PARETO % shape}}}}}\narrivals: {rate}", rate)


@pytest.mark.parametrize("order", [1, 1.5, 2])
@pytest.mark.parametrize(
    ("words", "law"),
    [
        ("pareto, shape: 3", stats.pareto(3)),
        ("lognormal, scv: 4", stats.lognorm(math.sqrt(math.log(5)))),
        ("weibull, scv: 5", stats.weibull_min(0.5)),
    ],
)
def test_the_unseen_share_of_a_moment_is_its_integral_over_the_tail(words, law, order):
    def beyond(chance):
        # Over u = −log P(T > t), by Simpson's rule.
        u = np.linspace(-math.log(chance), 80, 20_001)
        return integrate.simpson(law.isf(np.exp(-u)) ** order * np.exp(-u), x=u)

    assert unseen_share(time_of(words), order, 2000) == close(beyond(1e-3) / beyond(1), 1e-3)


def test_a_rare_branch_is_missed_whole_and_a_light_tail_not_at_all():
    time = hyperexponential([0.999, 0.001], [1, 100])
    assert [unseen_share(time, order, 1000) for order in (1, 2)] == close([0.1 / 1.099, 10 / 10.999])
    assert unseen_share(time, 2, 4000) == 0
    assert unseen_share(exponential(1), 2, 10) == unseen_share(time_of("weibull, scv: 0.5"), 2, 10) == 0


@pytest.mark.parametrize(("servers", "rate", "share"), [(1, 0.5, 1e-2), (2, 0.5, 1e-3), (2, 1.5, 1e-2)])
def test_spare_servers_make_a_wait_depend_on_a_lower_moment(servers, rate, share):
    # Under shape 3 the rarest millionth holds 1e-4 of the mean, 1e-3 of the moment 1.5, and 1e-2 of the second.
    found = one(f"servers: {servers}", rate=rate)
    assert (found.work["q"].factor, found.waits["q"].factor) == close((1 / 9999, share / (1 - share)))


@pytest.mark.parametrize("node", ["capacity: 9", "type: delay", "patience: 3", "discipline: PS"])
def test_where_no_queue_grows_behind_a_long_job_only_its_work_is_missed(node):
    assert one(node).waits["q"].factor == close(1 / 9999)


@pytest.mark.parametrize(("shape", "is_known"), [(1.9, False), (2.04, False), (2.05, True)])
def test_a_run_that_misses_three_quarters_says_nothing(shape, is_known):
    assert (one("servers: 1", shape).waits["q"].factor < math.inf) == is_known


def test_the_worst_tail_is_carried_downstream_only():
    nodes = f"a: {{service_time: 1}}, b: {{{PARETO % 3}}}, c: {{{PARETO % 4}}}, d: {{{PARETO % 2.5}}}"
    found = tails(f"nodes: {{{nodes}}}\narrivals: {{a: 0.5}}\nrouting: {{a: b, b: c, c: d}}")
    assert {name: missed.node for name, missed in found.waits.items()} == {"b": "b", "c": "b", "d": "d"}


def test_gaps_between_arrivals_have_tails_too():
    gap = "{interarrival_time: {distribution: pareto, mean: 2, shape: 3}}"
    assert tails(f"nodes: {{q: {{service_time: 1}}}}\narrivals: {{q: {gap}}}").work["q"].factor == close(
        1 / 9999
    )


@pytest.mark.parametrize(("places", "share"), [(2, 1 / 9999), (500, (2 / 3) ** 3 / 2 / 1000**2)])
def test_an_unseen_service_loses_jobs_once_it_has_filled_the_room(places, share):
    # 500 places fill in 1000, and E[(T − t)+] = least³/2t². Two servers share half an Erlang.
    assert one(f"servers: 2, capacity: {2 + places}").unseen_loss("q") == close(share / 4, 1e-6)


def test_classes_count_by_their_part_in_the_second_moment():
    # The Pareto's is 4/3, and the exponential's 1/2.
    light = "{arrivals: 0.5, service_time: {q: {distribution: exponential, mean: 0.5}}}"
    found = tails(f"nodes: {{q: {{{PARETO % 3}}}}}\nclasses: {{x: {{arrivals: 0.5}}, y: {light}}}")
    share = 1e-2 * (4 / 3) / (4 / 3 + 1 / 2)
    assert found.waits["q"].factor == close(share / (1 - share))


def test_a_tail_downstream_loses_no_jobs_here():
    nodes = f"q: {{capacity: 2, {PARETO % 3}}}, after: {{{PARETO % 2.5}}}"
    found = tails(f"nodes: {{{nodes}}}\narrivals: {{q: 0.5}}\nrouting: {{q: after}}")
    assert found.unseen_loss("q") == close(0.5 / 9999)


def test_think_times_have_tails_too():
    text = (
        "nodes: {q: {service_time: 1}}\npopulation: 2\nthink_time: {distribution: pareto, mean: 2, shape: 3}"
    )
    assert tails(text).work["q"].factor == close(1 / 9999)
