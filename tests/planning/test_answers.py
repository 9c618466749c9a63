"""What ``size`` and ``sweep`` answer, against closed forms and a search of every mix."""

import itertools
import math

import pytest

import qnet
from tests.helpers import close

QUEUE = "nodes: {q: {service_time: 1}}\narrivals: 0.5"


def test_a_value_has_seven_digits_on_the_side_that_meets_the_target():
    # 1/(1 − λ) is 3 at λ = 2/3, which the nearest seven digits would overshoot.
    plan = qnet.size(qnet.loads(QUEUE), max=["arrivals"], targets=["system.response_time <= 3"])
    value = plan.values["arrivals"]
    assert 2 / 3 - 2e-6 < value < 2 / 3
    assert value == round(value, 7)


def test_a_narrow_dip_of_a_metric_is_found():
    # The target holds only within 0.01 of 1.4.
    text = "params: {x: 5}\nnodes: {q: {type: delay, service_time: 1 + ($x - 1.4) ** 2}}\narrivals: 1"
    plan = qnet.size(qnet.loads(text), min=["x"], targets=["system.response_time <= 1.0001"])
    assert (plan.met, plan.values["x"]) == (True, close(1.39, 1e-5))


def stay(servers, time):
    """In M/M/m at an arrival rate of 1, by Erlang's C formula."""
    if time >= servers:
        return math.inf
    top = time**servers / math.factorial(servers) / (1 - time / servers)
    return time + top / (top + sum(time**k / math.factorial(k) for k in range(servers))) * time / (
        servers - time
    )


@pytest.mark.parametrize("costs", [(1, 1, 1), (2, 7, 3), (9, 2, 5), (3, 4, 11)])
@pytest.mark.parametrize("limit", [9.3, 10, 11.5])
def test_no_mix_is_cheaper_than_the_one_found(costs, limit):
    times = {"a": 3.7, "b": 1.6, "c": 3.5}
    stays = [{m: stay(m, time) for m in range(1, 13)} for time in times.values()]
    least = min(
        sum(m * cost for m, cost in zip(mix, costs, strict=True))
        for mix in itertools.product(*stays)
        if sum(one[m] for one, m in zip(stays, mix, strict=True)) <= limit
    )
    model = {"nodes": {name: {"service_time": time} for name, time in times.items()}, "arrivals": 1}
    prices = {f"{name}.servers": cost for name, cost in zip(times, costs, strict=True)}
    plan = qnet.size(model, min=list(prices), costs=prices, targets=[f"system.response_time <= {limit}"])
    assert sum(plan.values[name] * cost for name, cost in prices.items()) == least
