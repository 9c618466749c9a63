"""How long a close verdict is simulated for, with runs whose figures are given."""

import math

import pytest

import qnet
from qnet.model.blocks import SystemResult
from qnet.model.errors import refusal
from qnet.model.result import Result
from qnet.model.sections import Check
from qnet.solving.deciding import decide

M = 1_000_000


def found(time, width, accuracy="simulated", visits=0, stable=True):
    widths = {"response_time": width, "max_throughput": 1.0}
    system = SystemResult(
        accuracy=accuracy, response_time=time, jobs=5.0, max_throughput=2.0, _half_widths=widths
    )
    return Result(name="m", system=system, stable=stable)._with(Check("agreed", visits))


class Runs:
    """A solver that gives these results in turn, and the last from then on."""

    may_simulate = True

    def __init__(self, *results):
        self.results, self.lengths = results, []

    def run(self, model, metrics, plan):
        self.lengths.append(plan.visits)
        assert len(self.lengths) < 20
        result = self.results[min(len(self.lengths), len(self.results)) - 1]
        if isinstance(result, Exception):
            raise result
        return result


def decided(first, runs, *limits, budget=100 * M, **options):
    expect = list(limits or ["system.response_time < 10"])
    model = qnet.loads({"nodes": {"q": {"service_time": 1}}, "arrivals": 0.5, "expect": expect})
    return decide(runs, model, first, model._expectations, budget, **options)


@pytest.mark.parametrize(
    ("first", "visits"),
    [
        (
            found(9.5, 1.0, visits=M),
            6 * M,
        ),  # Half the width takes four times the run, and half again is added.
        (found(9.5, 0.6, visits=M), 3 * M),
        (found(9.5, 8.0, visits=M), 20 * M),
        (found(10.0, 1.0, visits=M), 20 * M),
        (found(9.5, 1.0, visits=1000), 2 * M),
        (found(9.5, 8.0, "approximate", visits=M), 3 * M),
    ],
)
def test_the_next_run_is_as_long_as_the_margin_needs(first, visits):
    runs = Runs(found(11.0, 0.1))
    (verdict,), spent = decided(first, runs)
    assert (runs.lengths, spent, verdict.actual, verdict.holds) == ([visits], visits, 11, False)


def test_the_bound_on_a_figure_never_seen_falls_in_step_with_the_run():
    assert decided(found(0.0, 40.0, visits=M), Runs(found(0.0, 1.0))).visits == 6 * M


def test_runs_end_at_the_budget_and_all_are_counted():
    runs = Runs(found(10.0, 1.0))
    (verdict,), spent = decided(found(10.0, 1.0), runs, budget=50 * M)
    assert (runs.lengths, spent, verdict.straddles) == ([2 * M, 40 * M, 50 * M], 92 * M, True)


@pytest.mark.parametrize(
    ("first", "limit"),
    [
        (found(8.9, 1.0), "system.response_time < 10"),
        (found(11.1, 1.0, "approximate"), "system.response_time < 10"),
        (found(9.5, math.inf), "system.response_time < 10"),
        (found(9.5, 1.0, stable=False), "system.response_time < 10"),
        (found(9.5, 1.0), "system.max_throughput > 1.9"),
    ],
)
def test_nothing_is_run_that_could_change_nothing(first, limit):
    assert decided(first, Runs(first), limit).visits == 0


@pytest.mark.parametrize(
    ("other", "stops", "visits"),
    [("jobs < 4", True, 0), ("jobs < 4", False, 2 * M), ("jobs < 6", True, 2 * M)],
)
def test_a_search_stops_at_a_sure_miss(other, stops, visits):
    limits = ("system.response_time < 10", f"system.{other}")
    assert decided(found(9.5, 1.0), Runs(found(9.0, 0.1)), *limits, stops_at_a_miss=stops).visits == visits


def test_a_clear_verdict_is_not_reopened():
    limits = ("system.response_time < 10", "system.response_time < 20")
    verdicts, _ = decided(found(9.5, 1.0), Runs(found(9.0, 0.1)), *limits)
    assert [one.actual for one in verdicts] == [9, 9.5]


@pytest.mark.parametrize(
    ("later", "actual"),
    [(found(None, None), 9.5), (refusal("m", "no run"), 9.5), (found(None, None, stable=False), None)],
)
def test_a_run_without_the_figure_counts_only_if_it_overloads(later, actual):
    assert decided(found(9.5, 1.0), Runs(later)).verdicts[0].actual == actual


def test_the_verdict_that_is_nearest_to_clear_sets_the_run():
    limits = ("system.response_time < 9.6", "system.response_time < 10")
    assert decided(found(9.5, 1.0, visits=M), Runs(found(9.0, 0.1)), *limits).visits == 6 * M
