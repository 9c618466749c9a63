"""Priorities at a station with limited room."""

import pytest

from tests.helpers import close, solved, stationary


def model(rates, node, service="1"):
    classes = "".join(
        f"  c{rank}: {{arrivals: {{q: {rate}}}, priority: {rank + 1}}}\n" for rank, rate in enumerate(rates)
    )
    return f"nodes: {{q: {{service_time: {service}, {node}}}}}\nclasses:\n{classes}"


def brute_force(rates, servers, joining, preempts):
    """Each class's mean number present, from the chain on the classes of the jobs in service and waiting."""

    def settled(serving, waiting):
        if preempts:
            serving, waiting = (), (*serving, *waiting)
        waiting, free = sorted(waiting), servers - len(serving)
        return tuple(sorted((*serving, *waiting[:free]))), tuple(waiting[free:])

    states, moves = [((), ())], []
    for source, (serving, waiting) in enumerate(states):
        chance = joining[len(serving) + len(waiting)]
        targets = [(settled(serving, (*waiting, k)), rate * chance) for k, rate in enumerate(rates) if chance]
        targets += [(settled(serving[:i] + serving[i + 1 :], waiting), 1.0) for i in range(len(serving))]
        for target, rate in targets:
            if target not in states:
                states.append(target)
            moves.append((source, states.index(target), rate))
    shares = stationary(len(states), moves)
    return [
        shares @ [(*serving, *waiting).count(k) for serving, waiting in states] for k in range(len(rates))
    ]


@pytest.mark.parametrize("discipline", ["PRIO", "PRIO-PR"])
@pytest.mark.parametrize(
    ("rates", "servers", "limit", "joining"),
    [
        ((0.9, 0.7), 1, "capacity: 7", [1] * 7 + [0]),
        ((0.5, 1.4, 0.8), 2, "capacity: 6", [1] * 6 + [0]),
        ((3.0, 0.1), 2, "balking: [1, 0.9, 0.8, 0.5, 0.4, 0]", [1, 0.9, 0.8, 0.5, 0.4, 0]),
    ],
)
def test_one_exponential_service_time_is_exact(rates, servers, limit, joining, discipline):
    result = solved(
        model(rates, f"servers: {servers}, {limit}, discipline: {discipline}"), method="approximate"
    )
    assert result.nodes["q"].accuracy == "exact"
    found = [one.nodes["q"].jobs for one in result.classes.values()]
    assert found == close(brute_force(rates, servers, joining, discipline == "PRIO-PR"))


@pytest.mark.parametrize(
    ("service", "scv", "accuracy"), [("1", 1, "exact"), ("{mean: 1, scv: 0}", 0, "approximate")]
)
def test_a_room_that_never_fills_gives_cobhams_waits(service, scv, accuracy):
    result = solved(model((0.3, 0.3), "capacity: 200, discipline: PRIO", service), method="approximate")
    residual = 0.6 * (1 + scv) / 2
    assert result.nodes["q"].accuracy == accuracy
    waits = [one.nodes["q"].waiting_time for one in result.classes.values()]
    assert waits == close([residual / 0.7, residual / (0.7 * 0.4)], 1e-6)


def test_a_chain_that_is_too_large_is_estimated():
    result = solved(model((0.8, 0.8), "capacity: 2000, discipline: PRIO"), method="approximate")
    assert result.nodes["q"].accuracy == "approximate"
    # The server is always busy, and half of the jobs that get in go first.
    assert 1 < result.classes["c0"].nodes["q"].waiting_time < 2.1
    assert result.nodes["q"].jobs == close(2000 - 1 / 0.6, 1e-6)
