"""Burstiness carried by class, and the spacing that constant times keep."""

import pytest

from tests.helpers import close, solved


def approximate(text):
    return solved(text, method="approximate")


def test_classes_that_are_alike_wait_as_one_class_does():
    nodes = """
nodes:
  a: {service_time: {mean: 0.5, scv: 4}}
  b: {service_time: {mean: 1.1, scv: 0.25}, servers: 2}
"""
    routing = "routing: {a: b, b: {a: 0.3, exit: 0.7}}"
    one = approximate(f"{nodes}arrivals: {{a: 1}}\n{routing}")
    two = approximate(
        f"{nodes}classes:\n  x: {{arrivals: {{a: 0.3}}, {routing}}}\n  y: {{arrivals: {{a: 0.7}}, {routing}}}"
    )
    for name in "xy":
        assert two.classes[name].system.response_time == close(one.system.response_time, 1e-6)


CLOCK_AND_BURSTS = """
nodes:
  link: {service_time: {mean: LINK, scv: 0}}
  a: {kendall: G/M/1, service_time: 0.7}
  b: {kendall: G/M/1, service_time: 0.7}
classes:
  clock: {arrivals: {link: {interarrival_time: {mean: 1, scv: 0}}}, routing: {link: a}}
  bursts: {arrivals: {link: {interarrival_time: {distribution: hyperexponential, mean: 1, scv: 9}}}, routing: {link: b}}
"""


def test_classes_keep_their_own_burstiness_through_an_idle_node():
    result = approximate(CLOCK_AND_BURSTS.replace("LINK", "0.001"))
    for name, gap in {"a": "scv: 0", "b": "distribution: hyperexponential, scv: 9"}.items():
        alone = approximate(
            f"nodes: {{q: {{service_time: 0.7}}}}\narrivals: {{q: {{interarrival_time: {{mean: 1, {gap}}}}}}}"
        )
        assert alone.system.accuracy == "exact"
        assert result.nodes[name].waiting_time == close(alone.nodes["q"].waiting_time, 0.03)


def test_a_bursty_class_waits_longer_than_an_even_one_at_the_same_node():
    classes = approximate(CLOCK_AND_BURSTS.replace("LINK", "0.35")).classes
    assert classes["bursts"].nodes["link"].waiting_time > 1.3 * classes["clock"].nodes["link"].waiting_time


BUNCHED = """
nodes:
  gate: {service_time: 1}
  next: {service_time: {mean: 0.07, scv: 0}}
classes:
  short: {arrivals: {gate: 10}, routing: {gate: next}, service_time: {gate: {mean: 0.01, scv: 0}}}
  long: {arrivals: {gate: 0.2}, routing: {gate: exit}, service_time: {gate: {mean: 2.5, scv: 0}}}
"""
RANKED = """
nodes:
  a: {service_time: 0.4, discipline: PRIO-PR}
  b: {service_time: {mean: 0.75, scv: 0}}
  c: {service_time: {mean: 0.75, scv: 0}}
classes:
  high: {arrivals: {a: 1}, routing: {a: b}, priority: 1}
  low: {arrivals: {a: 1}, routing: {a: c}, priority: 2}
"""


def test_short_jobs_are_bunched_by_long_ones():
    # Simulated with seed 1 and 4 million visits. Poisson arrivals would wait 0.082.
    assert approximate(BUNCHED).nodes["next"].waiting_time == close(1.36, 0.3)


def test_a_preempting_class_leaves_as_it_would_alone_and_bunches_the_lower():
    result = approximate(RANKED)
    # Burke's theorem, and then Pollaczek and Khinchine.
    assert result.nodes["b"].waiting_time == close(0.75**2 / (2 * 0.25), 1e-3)
    # Simulated with seed 1 and 4 million visits.
    assert result.nodes["c"].waiting_time == close(2.03, 0.15)


def line(gap, *nodes):
    """Nodes in a row, each a constant service time with any further fields."""
    rows = "".join(
        f"  n{index}: {{service_time: {{mean: {mean}, scv: 0}}, {more}}}\n"
        for index, (mean, more) in enumerate(nodes)
    )
    routing = ", ".join(f"n{index}: n{index + 1}" for index in range(len(nodes) - 1))
    text = f"nodes:\n{rows}arrivals: {{n0: {{interarrival_time: {{mean: 1, scv: {gap}}}}}}}\nrouting: {{{routing}}}"
    return [node.waiting_time > 0 for node in approximate(text).nodes.values()]


@pytest.mark.parametrize(
    ("gap", "nodes", "waits"),
    [
        (1, [(0.8, ""), (0.2, ""), (0.1, ""), (0.8, "")], [True, False, False, False]),
        (1, [(0.8, ""), (0.2, ""), (0.81, "")], [True, False, True]),
        (0, [(0.2, ""), (0.5, ""), (0.99, "")], [False, False, False]),
        (
            1,
            [(0.8, ""), (7, "type: delay"), (2.4, "servers: 3"), (0.7, "capacity: 1")],
            [True, False, False, False],
        ),
        (1, [(1.6, "servers: 2"), (0.5, ""), (1.6, "servers: 2")], [True, True, False]),
        (1, [(0.8, "discipline: PS"), (0.5, "")], [True, True]),
    ],
)
def test_constant_times_keep_jobs_apart_down_a_line(gap, nodes, waits):
    assert line(gap, *nodes) == waits


@pytest.mark.parametrize(("servers", "waits"), [(1, True), (2, False)])
def test_two_spaced_streams_can_coincide(servers, waits):
    result = approximate(f"""
nodes:
  a: {{service_time: {{mean: 1, scv: 0}}}}
  b: {{service_time: {{mean: 1, scv: 0}}}}
  c: {{service_time: {{mean: 0.6, scv: 0}}, servers: {servers}}}
arrivals: {{a: 0.6, b: 0.6}}
routing: {{a: c, b: c}}
""")
    assert (result.nodes["c"].waiting_time > 0) == waits
