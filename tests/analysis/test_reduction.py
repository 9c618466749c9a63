"""Calls, operations and replicas by formula, against closed forms and against the same system written out plainly."""

import math
import pickle

import pytest

from qnet.model.errors import NoMethodError
from qnet.model.sections import Calls
from tests.helpers import close, solved, station


def exact(text, *metrics, **options):
    return solved(text, *metrics, method="exact", **options)


def mean_value_analysis(demands, users, think):
    """The throughput, and the time at each single server."""
    queues = [0.0] * len(demands)
    for count in range(1, users + 1):
        times = [demand * (1 + queue) for demand, queue in zip(demands, queues, strict=True)]
        rate = count / (think + sum(times))
        queues = [rate * time for time in times]
    return rate, times


def test_random_replicas_are_independent_queues_and_their_counts_add_up():
    asked = ("q.probability(2)", "q.at_least(2)", "q.arrivals(0, 1)", "q.interarrival_within(1)")
    result = station("replicas: 3, service_time: 1", 1.5, *asked)
    node = result.nodes["q"]
    assert (node.utilization, node.jobs, node.queue_length) == close((0.5, 3, 1.5))
    assert (node.arrival_rate, node.traffic, node.demand, node.visits) == close((1.5, 1.5, 1, 1))
    assert (node.response_time, node.holding_time, node.empty_probability) == close((2, 1, 1 / 8))
    assert result.system.response_time_p99 == close(2 * math.log(100))
    assert result.system.max_throughput == close(3)
    # Three geometric counts add up to a negative binomial one.
    wanted = (6 / 32, 1 - 1 / 8 - 3 / 16, math.exp(-1.5), 1 - math.exp(-1.5))
    assert tuple(result.metrics.values()) == close(wanted)


def test_each_replica_has_its_own_servers_and_capacity():
    result = station("replicas: 4, servers: 2, capacity: 2, service_time: 1", 4)
    erlang_b = 0.5 / 2.5
    assert (result.system.loss_probability, result.system.throughput) == close((erlang_b, 4 * 0.8))
    assert (result.nodes["q"].utilization, result.nodes["q"].holding_time) == close((0.4, 1))


def test_round_robin_replicas_see_erlang_gaps():
    result = station("replicas: 2, balance: round-robin, service_time: 1", 1, "q.arrivals(0, 1)")
    # The root of s = (1/(2 - s))² below 1.
    root = (3 - math.sqrt(5)) / 2
    assert result.system.response_time == close(1 / (1 - root))
    assert result.system.response_time_p95 == close(math.log(20) / (1 - root))
    assert result.metrics["q.arrivals(0, 1)"] == close(math.exp(-1))
    assert result.nodes["q"].empty_probability is None


def test_two_tiers_of_a_thousand_replicas():
    nodes = "nodes: {a: {replicas: 1000, service_time: 1}, b: {replicas: 2000, service_time: 3}}\nrouting: {a: b}\n"
    assert exact(nodes + "arrivals: {a: 500}").system.response_time == close(2 + 12)
    rate, times = mean_value_analysis([1 / 1000] * 1000 + [3 / 2000] * 2000, 300, 2)
    result = exact(nodes + "population: 300\nthink_time: 2")
    assert (result.system.throughput, result.nodes["a"].response_time) == close((rate, 1000 * times[0]))


def test_replicas_in_a_mixed_network_are_the_stations_written_out():
    def model(nodes, entry, rows):
        classes = "".join(
            f"  {name}: {{{load}, routing: {{front: {entry}, {rows}}}}}\n"
            for name, load in [
                ("few", "population: 3, think_time: 2, start: front"),
                ("many", "population: 5, think_time: 9, start: front"),
                ("open", "arrivals: {front: 0.4}"),
            ]
        )
        return exact(f"nodes:\n  front: {{service_time: 0.2}}\n{nodes}classes:\n{classes}")

    short = model("  x: {replicas: 3, servers: 2, service_time: 3}\n", "x", "x: {front: 0.1}")
    long = model(
        "".join(f"  {name}: {{servers: 2, service_time: 3}}\n" for name in "xyz"),
        "[x, y, z]",
        ", ".join(f"{name}: {{front: 0.1}}" for name in "xyz"),
    )
    for name, work in long.classes.items():
        ours, theirs = short.classes[name], work.nodes["x"]
        assert ours.system.response_time == close(work.system.response_time)
        assert ours.nodes["x"].jobs == close(3 * theirs.jobs)
        assert ours.nodes["x"].response_time_p95 == close(theirs.response_time_p95, 1e-6)
    assert short.nodes["x"].empty_probability is None


def test_a_path_through_replicas_has_percentiles_only_if_nobody_overtakes():
    nodes = "nodes: {a: {service_time: 1}, b: {service_time: 1, replicas: 2}, c: {service_time: 1}}\n"
    time = exact(nodes + "arrivals: {a: 0.5}\nrouting: {a: b}").system.response_time_p90
    assert 3 * math.exp(-0.5 * time) - 2 * math.exp(-0.75 * time) == close(0.1)
    result = exact(nodes + "arrivals: {a: 0.5}\nrouting: {a: b, b: c}")
    assert result.system.response_time_p90 is None
    assert any("percentiles of the system" in warning for warning in result.to_dict()["warnings"])


def test_operations_at_a_shared_processor_are_slowed_alike():
    result = exact("""
        nodes:
          cpu: {discipline: PS, operations: {first: {service_time: 1}, last: {service_time: {mean: 2, scv: 0}}}}
          disk: {service_time: 1}
        arrivals: {cpu.first: 0.25}
        routing: {cpu.first: disk, disk: cpu.last}""")
    first, last = result.nodes["cpu"].operations.values()
    assert (first.response_time, last.response_time) == close((4, 8))
    assert (first.utilization, last.utilization, last.demand) == close((0.25, 0.5, 2))
    assert result.system.response_time == close(12 + 4 / 3)


@pytest.mark.parametrize(
    ("discipline", "waits"), [("FCFS", (1.5, 1.5)), ("PRIO", (0.75 / 0.75, 0.75 / 0.75 / 0.5))]
)
def test_operations_at_one_server_wait_as_in_m_g_1(discipline, waits):
    rank = ", priority: 1" if discipline == "PRIO" else ""
    result = exact(f"""
        nodes:
          q:
            discipline: {discipline}
            operations: {{a: {{service_time: 1{rank}}}, b: {{service_time: 2}}}}
        arrivals: {{q.a: 0.25, q.b: 0.125}}""")
    a, b = result.nodes["q"].operations.values()
    assert (a.waiting_time, b.waiting_time) == close(waits)
    assert b.response_time == close(waits[1] + 2)


CALLS = """
nodes:
  client: {type: delay, calls: [middle, {node: db, times: 1.5}]}
  middle: {type: delay, service_time: 2, calls: [{node: cache, times: 2}]}
  cache: {service_time: 1}
  db: {service_time: 1}
routing: {cache: {db: 0.25}}
"""


def test_calls_from_delays_are_a_jackson_network():
    result = exact(CALLS + "arrivals: {client: 0.25}")
    # Both servers have two visits a request, and so a load of a half and a response time of 2.
    middle, whole = 2 + 2 * (2 + 0.25 * 2), 2 + 4 * 2
    nodes = result.nodes
    assert (nodes["middle"].response_time, nodes["middle"].holding_time) == close((middle, middle))
    assert (nodes["middle"].demand, nodes["middle"].traffic, nodes["client"].demand) == close((2, 0.5, 0))
    assert (nodes["client"].jobs, result.system.jobs, result.system.response_time) == close((2.5, 2.5, whole))
    calls = result._section(Calls)
    assert [(one.target, one.attempt_rate, one.time) for one in calls.calls] == [
        ("middle", close(0.25), close(middle)),
        ("db", close(0.375), close(3)),
        ("cache", close(0.5), close(5)),
    ]
    assert {name: time for (_, name), time in calls.direct_times.items() if time} == {"client": close(whole)}


def test_calls_by_users_follow_mean_value_analysis():
    result = exact(CALLS + "population: 4\nthink_time: 3\nstart: client")
    rate, times = mean_value_analysis([2, 2], 4, 3 + 2)
    assert (result.system.throughput, result.nodes["client"].response_time) == close((rate, 2 + sum(times)))


def test_a_call_that_may_be_skipped_keeps_its_percentiles_through_a_pickle():
    text = (
        "nodes: {c: {type: delay, calls: [{node: q, times: 0.25}]}, q: {service_time: 1}}\narrivals: {c: 2}"
    )
    result = pickle.loads(pickle.dumps(exact(text)))
    for block in (result.system, result.nodes["c"]):
        assert (block.response_time_p50, block.response_time_p95) == close((0, 2 * math.log(5)))


def test_an_overloaded_callee_leaves_its_callers_without_a_steady_state():
    result = exact(CALLS + "arrivals: {client: 0.6}")
    assert not result.stable
    assert result.nodes["cache"].utilization == close(1.2)
    assert result.nodes["client"].response_time is result.system.response_time is None


def test_an_overload_is_known_whatever_the_balancer():
    result = station("replicas: 4, balance: least-jobs, service_time: {mean: 1, scv: 3}", 5)
    assert (result.stable, result.nodes["q"].utilization) == (False, close(1.25))


@pytest.mark.parametrize(
    ("first", "second", "more", "obstacle"),
    [
        ("servers: 9, calls: [b]", "", "", "keeps one while it waits"),
        ("type: delay, calls: [{node: b, timeout: 9}]", "", "", "time out or fail"),
        ("type: delay, calls: [b]", "capacity: 9,", "", "time out or fail"),
        ("type: delay, calls: [{node: b, async: true}]", "", "", "does not wait"),
        ("type: delay, calls: [{parallel: [b, b]}]", "", "", "in parallel"),
        ("type: delay, calls: [{node: b, times: 2}]", "kendall: M/D/1,", "", "come back"),
        ("service_time: 1, replicas: 2, balance: two-choices", "", "", "two-choices"),
        ("service_time: 1, replicas: 2, balance: round-robin", "", "routing: {a: b}", "not Poisson"),
        ("service_time: 1", "replicas: 2, balance: round-robin,", "routing: {a: b}", "take turns"),
    ],
)
def test_what_no_theorem_covers_is_refused(first, second, more, obstacle):
    with pytest.raises(NoMethodError) as caught:
        solved(f"nodes: {{a: {{{first}}}, b: {{{second} service_time: 1}}}}\narrivals: {{a: 0.1}}\n{more}")
    assert obstacle in caught.value.obstacle


@pytest.mark.parametrize("node", ["{service_time: 2}}", "{priority: 1}}, discipline: PRIO"])
def test_a_second_pass_that_differs_from_the_first_is_refused(node):
    with pytest.raises(NoMethodError):
        solved(
            f"nodes: {{q: {{service_time: 1, operations: {{a: {{}}, b: {node}}}}}\n"
            "arrivals: {q.a: 0.1}\nrouting: {q.a: q.b}"
        )


def test_a_random_part_of_an_even_stream_is_refused():
    with pytest.raises(NoMethodError, match="random part"):
        station("replicas: 2, service_time: 1", "{rate: 1, scv: 0}")


def test_the_working_says_what_was_reduced(cli, write):
    text = CALLS.replace("db: {service_time: 1}", "db: {service_time: 1, replicas: 2}")
    said = cli("solve", write(text + "arrivals: {client: 0.25}"), "--method", "exact", "--explain").words
    assert "client is a delay, so it holds nobody up" in said
    assert "Each replica of db gets 1/2" in said
