"""When a trial is met, and when that is sure; and the values that an answer shows beside itself."""

import math

import pytest

import qnet
from qnet.model.blocks import SystemResult
from qnet.model.errors import NoMethodError, refusal
from qnet.model.result import Result
from qnet.planning.trials import Trial
from qnet.solving.verdicts import judge
from tests.helpers import close

MM1 = "params: {load: 0.5}\nnodes: {q: {service_time: 1}}\narrivals: {q: $load}\n"
LIMITS = qnet.loads(MM1 + "expect: [system.response_time < 10, system.jobs < 10]")._expectations


def trial(time, width, jobs=5.0, stable=True, **more):
    widths = {"jobs": 0.1} | ({} if width is None else {"response_time": width})
    system = SystemResult(accuracy="approximate", response_time=time, jobs=jobs, _half_widths=widths)
    result = Result(name="m", system=system, stable=stable)
    verdicts = {(None, index, one.metric): one for index, one in enumerate(judge(LIMITS, result))}
    return Trial((1,), {None: result}, verdicts, **more)


@pytest.mark.parametrize(
    ("one", "is_sure", "seems_met"),
    [
        (trial(8, 1), True, True),
        (trial(12, 1), True, False),
        (trial(9.5, 1), False, True),
        (trial(10.5, 1), False, False),
        (trial(1, None), False, True),
        (trial(9.5, 1, jobs=20), True, False),
        (trial(8, 1, is_stability_sure=False), False, True),
        (trial(8, 1, stable=False), True, False),
        (trial(12, 1, stable=False, is_stability_sure=False), False, False),
        (Trial((1,), {}, {}, refusal("m", "not a model")), True, False),
        (Trial((1,), {}, {}, NoMethodError(refusal("m", "no formula").problems)), False, False),
    ],
)
def test_what_is_sure(one, is_sure, seems_met):
    assert (one.is_sure, one.seems_met) == (is_sure, seems_met)


def test_a_close_miss_falls_short_by_the_far_end_of_its_range():
    assert trial(10.5, 1).shortfall == close(math.log(1.15))
    assert trial(12, 1, jobs=20).shortfall == close(math.log(1.2 * 2))


def test_a_greatest_amount_is_shown_with_one_percent_more():
    plan = qnet.size(MM1, max="load", targets="q.response_time <= 5").to_dict()
    (neighbour,) = plan["neighbours"]
    assert (plan["values"], plan["confirmed"]) == ({"load": close(0.8, 1e-3)}, True)
    assert (neighbour["values"], neighbour["targets"][0]["actual"]) == ({"load": 0.808}, close(1 / 0.192))


def test_a_mix_is_shown_with_one_fewer_of_each_that_can_be_fewer():
    text = "nodes: {a: {service_time: 2.5}, b: {service_time: 0.5}}\narrivals: {a: 1}\nrouting: {a: b}"
    plan = qnet.size(text, min=["a.servers", "b.servers"], targets="all.utilization < 70%").to_dict()
    assert (plan["values"], plan["warnings"]) == ({"a.servers": 4, "b.servers": 1}, [])
    assert [one["values"] for one in plan["neighbours"]] == [{"a.servers": 3, "b.servers": 1}]


def test_targets_that_always_hold_set_no_limit_unless_a_span_does(cli, write):
    ask = ("size", write(MM1), "--target", "q.response_time < 2", "--max")
    assert "no limit" in cli(*ask, "q.servers").words
    assert cli(*ask, "q.servers=1..7", "--format", "json").json["values"] == {"q.servers": 7}


@pytest.fixture
def sized(monkeypatch):
    """The least of 1 to 4 servers for a time below 10, given each count's time and range by formula and by a run."""

    def size(formulas, runs):
        def solve_for(solver, model, metrics):
            time, width = (runs if solver.may_simulate else formulas)[model._system.stations["q"].servers - 1]
            widths = {} if width is None else {"response_time": width}
            system = SystemResult(accuracy="approximate", response_time=time, _half_widths=widths)
            return Result(name="m", system=system)

        monkeypatch.setattr("qnet.solving.solve.Solver.solve_for", solve_for)
        monkeypatch.setattr("qnet.planning.trials._OF_COUNTS", 0)
        return qnet.size(MM1, min="q.servers=1..4", targets="system.response_time < 10").to_dict()

    return size


UNCHECKED = [(20, None), (12, None), (9, None), (8, None)]


def test_a_sure_answer_is_searched_again_if_its_neighbour_is_in_doubt(sized):
    plan = sized([(20, 1), (10.5, 1), (5, 1), (4, 1)], [(20, 1), (9, 0.1), (5, 1), (4, 1)])
    assert (plan["values"], plan["confirmed"]) == ({"q.servers": 2}, True)


@pytest.mark.parametrize(("time", "servers"), [(9.8, 3), (10.2, None)])
def test_where_nothing_is_sure_the_formulas_answer_stands_unless_the_run_is_against_it(sized, time, servers):
    plan = sized(UNCHECKED, [(20, 1), (12, 1), (time, 1), (9.7, 1)])
    assert (plan["values"], plan["confirmed"]) == ({"q.servers": servers}, False)


def test_an_exact_target_is_unconfirmed_while_stability_rests_on_an_approximation():
    # One Erlang loses 1/2 on one line and 1/5 on two.
    text = "nodes: {gate: {kendall: M/M/c/c, servers: 1, service_time: 1}, db: {service_time: 0.5}}\narrivals: {gate: 1}\nrouting: {gate: db}"
    plan = qnet.size(text, min="gate.servers", targets="gate.loss_probability < 30%", method="approximate")
    assert (plan.values, plan.to_dict()["confirmed"]) == ({"gate.servers": 2}, False)


def test_an_amount_in_a_mix_is_shown_with_one_percent_less():
    text = "nodes: {a: {service_time: 0.1}, b: {service_rate: 3}}\narrivals: {a: 1}\nrouting: {a: b}"
    plan = qnet.size(text, min=["a.servers", "b.service_rate"], targets="all.utilization <= 50%").to_dict()
    assert [one["values"] for one in plan["neighbours"]] == [{"a.servers": 1, "b.service_rate": 1.98}]
