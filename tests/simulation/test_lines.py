"""Simulated lines and centres against closed forms and brute-force chains, and their deadlocks and overloads."""

from itertools import product

import numpy as np
import pytest

import qnet
from tests.helpers import close, stationary
from tests.simulation.test_simulate import alone, holds, run

PAIR = """
nodes:
  a: {{service_time: 1}}
  b: {{service_time: {time}, capacity: {room}, when_full: block}}
routing: {{a: b}}
{work}
"""
RING = """
nodes:
  a: {{service_time: 1, capacity: {room}, when_full: block}}
  b: {{service_time: 1, capacity: {room}, when_full: block}}
routing: {{a: b, b: {{a: {back}}}}}
{work}
"""


def solve(text):
    return qnet.solve(qnet.loads(text))


def erlang_b(servers, traffic):
    loss = 1.0
    for count in range(1, servers + 1):
        loss = traffic * loss / (count + traffic * loss)
    return loss


def test_a_saturated_pair_is_a_queue_with_one_more_place():
    # With the blocked job, b is M/M/1/4 at a load of 1.25.
    chances = 1.25 ** np.arange(5) / (1.25 ** np.arange(5)).sum()
    result = run(PAIR.format(time=1.25, room=3, work="population: 20"))
    holds(result.system, "throughput", 1 - chances[-1])
    holds(result.nodes["a"], "blocked", chances[-1])
    holds(result.nodes["a"], "utilization", 1 - chances[-1])
    assert (result.system.bottleneck, result.system.loss_probability) == ("b", 0)


def test_an_open_line_has_the_limit_of_the_saturated_one_and_exact_flows():
    result = solve(PAIR.format(time=1, room=2, work="arrivals: {a: 0.5}"))
    holds(result.system, "max_throughput", 3 / 4)
    assert (result.nodes["a"].utilization, result.system.throughput) == (0.5, 0.5)
    assert "blocked" in result.nodes["a"].ci


@pytest.mark.parametrize(("head", "work"), [("", "population: 2"), (", capacity: 1", "arrivals: {a: 0.2}")])
def test_a_closed_or_lossy_line_has_that_limit_too(head, work):
    text = PAIR.format(time=1, room=2, work=work).replace("a: {service_time: 1", "a: {service_time: 1" + head)
    holds(solve(text).system, "max_throughput", 3 / 4)


def test_two_groups_with_overflow_are_one_erlang_group():
    result = run("""
        nodes:
          first: {servers: 10, capacity: 10, service_time: 1, overflow: second}
          second: {servers: 5, capacity: 5, service_time: 1}
        arrivals: 10
    """)
    holds(result.nodes["first"], "loss_probability", erlang_b(10, 10))
    holds(result.system, "loss_probability", erlang_b(15, 10))


def test_the_retrial_queue_loses_nobody():
    # Falin and Templeton: the orbit holds ρ (ρ + λ/ν) / (1 − ρ).
    result = run("""
        nodes:
          line: {service_time: 1, capacity: 1, overflow: redial}
          redial: {type: delay, service_time: {mean: 3, scv: 1}}
        routing: {redial: line}
        arrivals: 0.5
    """)
    holds(result.nodes["redial"], "jobs", 0.5 * (0.5 + 1.5) / 0.5)
    assert (result.system.loss_probability, result.system.ci["loss_probability"]) == (0, 0)


def test_unequal_servers_follow_their_chain():
    # States: 0 empty, 1 only the slow one busy, 2 only the fast one, and from 3 on both, with a queue.
    moves = [(0, 2, 2), (1, 3, 2), (2, 3, 2), (1, 0, 1), (2, 0, 3), (3, 1, 3), (3, 2, 1)]
    moves += [(n, n + 1, 2) for n in range(3, 59)] + [(n + 1, n, 4) for n in range(3, 59)]
    shares = stationary(60, moves)
    node = alone("service_time: 1, teams: {fast: {speed: 3}, slow: {}}, shrinkage: 25%", 2).nodes["q"]
    holds(node, "jobs", shares @ [0, 1, 1, *range(2, 59)])
    holds(node.teams["slow"], "utilization", 1 - shares[0] - shares[2])
    holds(node.teams["fast"], "throughput", 3 * (1 - shares[0] - shares[1]))
    assert (node.staff, node.teams["slow"].staff) == (3, 2)


def test_batch_service_follows_its_chain():
    # State 0 is idle, and n + 1 busy with n waiting.
    moves = [(n, n + 1, 2) for n in range(79)] + [(n, max(n - 4, 1) if n > 1 else 0, 1) for n in range(1, 80)]
    shares = stationary(80, moves)
    node = alone("service_time: 1, batch: {max: 4}", 2).nodes["q"]
    holds(node, "queue_length", shares[1:] @ np.arange(79))
    holds(node, "utilization", 1 - shares[0])
    holds(node, "batch_size", 2 / (1 - shares[0]))


@pytest.mark.parametrize("discipline", ["FCFS", "PS", "SIRO"])
def test_servers_that_fail_apart_follow_their_chain(discipline):
    states = {state: index for index, state in enumerate(product(range(70), range(3)))}
    moves = [
        (index, states[to], rate)
        for (n, up), index in states.items()
        for to, rate in {
            (n + 1, up): 1,
            (n - 1, up): min(n, up),
            (n, up - 1): up / 9,
            (n, up + 1): 2 - up,
        }.items()
        if to in states
    ]
    keys = f"servers: 2, service_time: 1, breakdowns: {{uptime: 9, repair: 1}}, discipline: {discipline}"
    node = alone(keys, 1).nodes["q"]
    holds(node, "jobs", stationary(len(states), moves) @ [n for n, _ in states])
    holds(node, "under_repair", 0.1)
    holds(node, "utilization", 0.5)


def test_asa_is_the_wait_of_the_jobs_that_are_served():
    # In M/M/1 with a fixed patience of 2, the offered wait has the density λ p0 exp(-(1 − λ) x) up to 2.
    waits = np.linspace(0, 2, 200_001)
    density = 0.8 * np.exp(-0.2 * waits)
    truth = np.trapezoid(waits * density, waits) / (1 + np.trapezoid(density, waits))
    holds(alone("service_time: 1, patience: {mean: 2, scv: 0}", 0.8).nodes["q"], "asa", truth)


def test_breakdowns_that_a_run_never_sees_are_in_its_range():
    result = alone("service_time: 1, breakdowns: {uptime: 1e8, repair: 1e5}", 0.5)
    # White and Christie: with availability a and load ρ = λ / (μ a), jobs = (ρ + λ a (1 − a) R) / (1 − ρ).
    up, node = 1e8 / (1e8 + 1e5), result.nodes["q"]
    assert abs(node.jobs - (0.5 / up + 0.5 * up * (1 - up) * 1e5) / (1 - 0.5 / up)) < node.ci["jobs"]
    assert any("Breakdowns at q are too rare" in warning for warning in result.warnings)


def test_a_deadlock_is_timed_as_its_chain_says():
    # Each place is empty (0), in service (1) or blocked (2). A move that blocks both ends the chain.
    states = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (1, 2)]
    moves = {
        (0, 0): {(1, 0): 1},
        (1, 0): {(0, 1): 1},
        (0, 1): {(1, 1): 1, (0, 0): 0.5, (1, 0): 0.5},
        (1, 1): {(2, 1): 1, (1, 0): 0.5, (1, 2): 0.5},
        (2, 1): {(0, 1): 0.5, None: 0.5},
        (1, 2): {None: 1},
    }
    rates = [
        [sum(moves[one].values()) * (one == to) - moves[one].get(to, 0) for to in states] for one in states
    ]
    result = solve(RING.format(room=1, back=0.5, work="arrivals: {a: 1}"))
    found = result.to_dict()["deadlock"]
    assert (result.stable, found["nodes"], result.system.throughput) == (False, ["a", "b"], None)
    assert abs(found["mean_time"] - np.linalg.solve(rates, np.ones(6))[0]) < 2 * found["ci"]["mean_time"] < 3
    assert "when_full: lose" in result.to_dict()["warnings"][0]


def test_a_ring_deadlocks_only_with_the_users_to_fill_it():
    assert (
        "keep at most 3 jobs"
        in solve(RING.format(room=2, back=1, work="population: 4")).to_dict()["warnings"][0]
    )
    result = run(RING.format(room=2, back=1, work="population: 3"))
    holds(result.system, "throughput", 3 / 4)
    assert not any("deadlock" in warning for warning in result.warnings)


def test_a_ring_that_has_not_deadlocked_yet_is_a_warning():
    result = run(RING.format(room=30, back=0.2, work="arrivals: {a: 0.3}"))
    assert result.stable
    assert any("a and b can deadlock" in warning for warning in result.warnings)


def test_a_deadlock_is_found_while_other_nodes_work_on():
    text = RING.format(room=1, back=0.5, work="arrivals: {feed: 0.2, other: 0.5}")
    text = text.replace(
        "routing: {", "  feed: {service_time: 1}\n  other: {service_time: 1}\nrouting: {feed: a, "
    )
    assert run(text).to_dict()["deadlock"]["nodes"] == ["a", "b"]


def test_batches_that_wait_for_each_others_users_deadlock():
    result = run("""
        nodes:
          a: {service_time: 1, batch: {max: 2, min: 2}}
          b: {service_time: 1, batch: {max: 3, min: 3}}
        population: 3
    """)
    assert "Give the batch a timeout" in result.to_dict()["warnings"][0]


@pytest.mark.parametrize(
    ("text", "node", "load", "remedy"),
    [
        (PAIR.format(time=1, room=2, work="arrivals: {a: 0.9}"), "a", 1.2, "it is blocked by b"),
        (PAIR.format(time=2, room=2, work="arrivals: {a: 0.6}"), "b", 1.2, "blocking aside"),
        (
            "nodes: {a: {service_time: 1, batch: {max: 4, per_job: 0.1}}}\narrivals: 4",
            "a",
            1.4,
            "batches of up to 7",
        ),
        (
            "nodes: {a: {service_time: 1, breakdowns: {uptime: 8, repair: 2}}}\narrivals: 0.9",
            *("a", 1.125, "repairs that take less than 0.8889"),
        ),
        (
            "nodes: {a: {service_time: 1, capacity: 1, overflow: b}, b: {type: delay, service_time: 9}}\n"
            "arrivals: 1.1\nrouting: {b: a}",
            *("a", 1.1, "at least 2 servers"),
        ),
        (
            "nodes: {a: {service_time: 1, operations: {x: {}, y: {}}, teams: {j: {servers: 9, serves: x}, s: {}}}}\n"
            "arrivals: {a.x: 1, a.y: 1.3}",
            *("a", 1.3, "only s can serve"),
        ),
    ],
    ids=["blocked", "blocking", "batches", "repairs", "redials", "skills"],
)
def test_an_overload_has_its_load_and_its_remedy(text, node, load, remedy):
    result = run(text)
    block = result.nodes[node]
    assert (result.stable, block.overloaded) == (False, True)
    assert block.utilization == pytest.approx(load, abs=2 * block.ci.get("utilization", 1e-9))
    assert remedy in result.to_dict()["warnings"][0]


def test_a_server_that_is_always_busy_with_small_batches_has_headroom():
    result = solve(
        "nodes: {a: {service_time: {mean: 1, scv: 0}, batch: {max: 32, per_job: 0.01}}}\narrivals: 10"
    )
    assert result.stable and result.nodes["a"].utilization > 0.999
    assert result.system.max_throughput == close(32 / 1.32)


def test_calls_that_time_out_at_the_door_are_no_load_on_their_callee():
    result = solve("""
        nodes:
          client: {type: delay, calls: {node: db, timeout: 3}}
          db: {service_time: 1, capacity: 2, when_full: block}
        arrivals: 2
    """)
    assert result.stable
    assert result.nodes["db"].arrival_rate == pytest.approx(result.nodes["db"].utilization, rel=0.02)


def test_overflow_to_a_delay_leaves_the_throughput_without_a_bound_and_a_call_without_a_failure():
    nodes = "ward: {servers: 2, capacity: 2, service_time: 1, overflow: other}, other: {type: delay, service_time: 1}"
    result = solve(f"nodes: {{front: {{type: delay, calls: ward}}, {nodes}}}\narrivals: 1")
    assert (result.system.throughput, result.nodes["front"].failure_probability) == (1, 0)
    result = solve(f"nodes: {{{nodes}}}\narrivals: 1")
    assert (result.system.max_throughput, result.warnings) == (None, ())


@pytest.mark.parametrize(("first", "is_stable"), [("optional", False), ("cancel", True)])
def test_only_the_jobs_that_a_timeout_will_cancel_keep_a_ring_moving(first, is_stable):
    calls = f"[{{node: a, timeout: 2, {first}: true}}, {{node: a, timeout: 2, cancel: true}}]"
    text = RING.format(room=1, back=0.25, work="arrivals: {u: 0.5}")
    assert run(text.replace("routing", f"  u: {{type: delay, calls: {calls}}}\nrouting")).stable == is_stable


def test_calls_that_only_a_reply_would_cancel_deadlock_if_no_reply_can_come():
    # With both places of the ring taken and nothing able to finish, no call gets the reply that cancels the others.
    caller = "{servers: 2, capacity: 2, calls: {parallel: [{node: a, times: 3, cancel: true}], need: 1}}"
    text = RING.format(room=1, back=0.25, work="arrivals: {u: 0.5}")
    assert run(text.replace("routing", f"  u: {caller}\nrouting")).to_dict()["deadlock"]["nodes"] == [
        "a",
        "b",
    ]


def test_a_node_that_pallets_reach_by_overflow_is_blocked_with_or_without_calls():
    text = """
        nodes:
          a: {service_time: 1, capacity: 1, when_full: block%s}
          b: {service_time: 2, capacity: 1, overflow: c}
          c: {service_time: 0.5}%s
        routing: {a: b}
        population: 3
    """
    plain = run(text % ("", "")).nodes["c"]
    calling = run(text % (", calls: d", "\n          d: {type: delay, service_time: 1e-6}")).nodes["c"]
    assert calling.blocked == pytest.approx(plain.blocked, rel=0.05) and plain.blocked > 0.1


def test_redials_pile_up_before_a_node_that_is_full_of_jobs_waiting_for_a_batch():
    # Each pair waits 1 for its timeout, so the node takes under 2 a unit of time, and 40% of 10 come back.
    result = run("""
        nodes:
          a: {service_time: 0.1, capacity: 2, when_full: block, batch: {max: 3, min: 3, timeout: 1}, overflow: {b: 0.4}}
          b: {type: delay, service_time: 1}
        routing: {b: a}
        arrivals: 10
    """)
    assert (result.stable, result.nodes["a"].overloaded) == (False, True)


def test_callers_that_wait_for_room_saturate_at_their_callee():
    result = solve("""
        nodes:
          client: {type: delay, calls: {node: db, times: 2}}
          db: {service_time: 1, capacity: 3, when_full: block}
        arrivals: 0.2
    """)
    holds(result.system, "max_throughput", 0.5)
    assert result.system.bottleneck == "db"


def test_a_node_with_a_handful_of_visits_has_a_range_as_wide_as_its_times():
    text = "nodes: {a: {service_time: 0.1}, b: {type: delay, service_time: {mean: 1, scv: 1}}}\narrivals: {a: 1}\n"
    nodes = [run(text + "routing: {a: {b: 0.001}}", visits=1500, seed=seed).nodes["b"] for seed in range(12)]
    seen = [node for node in nodes if node.response_time is not None]
    assert seen and all(abs(node.response_time - 1) <= node.ci["response_time"] for node in seen)


def test_a_log_ends_at_the_deadlock_which_the_report_explains(cli, write, tmp_path):
    ran = cli("simulate", write(RING.format(room=2, back=1, work="population: 4")), "--log", "log.csv")
    assert (ran.status, "The model deadlocks: a and b" in ran.words) == (1, True)
    assert (tmp_path / "log.csv").read_text().startswith("job,")
