"""Timelines by uniformization, against a brute-force chain, closed forms and the steady state."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import poisson

import qnet
from qnet.analysis.analyse import analyse
from qnet.analysis.timelines import TimelineReader, course_afterwards
from qnet.formulas.blas import one_thread
from qnet.formulas.effort import with_effort
from qnet.model.errors import NoMethodError
from qnet.model.figures import Ask, Metric
from qnet.model.sections import Course
from tests.analysis.brute_timeline import Brute, Row
from tests.helpers import station

INF = math.inf


def model_of(rows, start="empty"):
    def fields(row, prefix=""):
        values = {"service_time": row.service, "servers": row.servers}
        values |= {"patience": row.patience} if row.patience < INF else {}
        values |= {"capacity": row.capacity} if row.capacity < INF else {}
        return ", ".join(f"{prefix}{name}: {value}" for name, value in values.items())

    periods = (f"{{for: {row.length}, set: {{arrivals.q: {row.rate}, {fields(row, 'q.')}}}}}" for row in rows)
    largest = max(rows, key=lambda row: row.servers)
    node = fields(largest._replace(servers=largest.servers or 1))
    return qnet.loads(
        f"nodes: {{q: {{{node}}}}}\narrivals: {{q: 1}}\ntimeline:\n  start: {start}\n  periods: [{', '.join(periods)}]"
    )


def read(result, figure, *arguments):
    return result.nodes["q"]._read(Ask(figure, arguments)).value


def near(value, error=2e-8):
    return pytest.approx(value, rel=error, abs=error)


IMPATIENT = [
    Row(1.5, 4, 1, 3, 2, 6),
    Row(0.4, 2, 2, 1, 1, 6),
    Row(0.5, 3, 1, 0, 3, 6),
    Row(1, 1, 0.5, 2, 2, 6),
]
PATIENT = [Row(2, 2, 1, 3, INF, 5), Row(0.7, 0, 0.6, 1, INF, 5), Row(1, 3, 1.5, 2, INF, 5)]
CASES = {
    "everything changes": (IMPATIENT, "empty"),
    "from the steady state": (PATIENT, "steady"),
    "a cycle": ([Row(3, 2, 0.5, 3, 1, 4), Row(1, 3, 1, 0, 2, 4)], "repeat"),
    "no room to wait": ([Row(2, 3, 1, 4, INF, 4), Row(1, 2, 2, 1, INF, 1), Row(1, 2, 1, 2, INF, 2)], "empty"),
    "closing for good": ([Row(2, 3, 1, 2, 2, 5), Row(1, 1, 1, 0, 1, 5)], "empty"),
}


@pytest.mark.parametrize("case", CASES)
@one_thread()
def test_every_figure_is_that_of_the_brute_force_chain(case):
    rows, start = CASES[case]
    result, brute = analyse(model_of(rows, start)), Brute(rows, max(row.capacity for row in rows), start)
    present, totals = brute.busy + brute.queued, np.zeros(3)
    for index, (row, period) in enumerate(zip(rows, result.periods, strict=True)):
        shares, node = brute.shares(index), period.nodes["q"]
        assert node.accuracy == node.percentile_accuracy == "exact"
        assert node.jobs == period.system.jobs == near(shares @ present)
        assert node.jobs_at_end == near(brute.ends[index] @ present)
        assert node.queue_length == near(shares @ brute.queued)
        assert node.throughput == near(shares @ brute.busy / row.service)
        assert node.utilization == (near(min(shares @ brute.busy / row.servers, 1)) if row.servers else None)
        assert read(period, "probability", 2) == near(shares @ (present == 2))
        assert read(period, "at_least", 3) == near(shares @ (present >= 3))
        if not row.rate:
            assert node.response_time is node.loss_probability is read(period, "service_level", 1) is None
            continue
        admitted = shares @ (present < row.capacity)
        served, wait, served_wait, service = brute.means(index)
        assert node.wait_probability == near(
            shares @ ((present < row.capacity) & (brute.busy >= row.servers)) / admitted
        )
        assert node.waiting_time == near(wait / admitted)
        assert node.response_time == period.system.response_time == near((wait + service) / admitted)
        assert node.loss_probability == near(1 - served)
        assert read(period, "asa") == (near(served_wait / served) if served > 1e-12 else None)
        assert read(period, "service_level", 1.2) == near(brute.at_age(index, 1.2)[2])
        assert sum(brute.at_age(index, node.response_time_p90)[:2]) / admitted == near(0.1, 1e-6)
        if node.wait_probability > 0.05:
            assert brute.at_age(index, node.waiting_time_p95)[0] / admitted == near(0.05, 1e-6)
        beyond = sum(brute.at_age(index, result.system.response_time_p50)[:2])
        totals += row.rate * row.length * np.array([admitted, wait, beyond])
    assert result.nodes["q"].waiting_time == near(totals[1] / totals[0])
    assert totals[2] / totals[0] == near(0.5, 1e-6)


@one_thread()
def test_an_unbounded_queue_grows_its_states_through_an_overload():
    rows = [Row(3, 4, 1, 1), Row(2, 0.5, 0.5, 2)]
    result, brute = analyse(model_of(rows)), Brute(rows, 48)
    course = result._section(Course)
    for period, end in zip(result.periods, brute.ends, strict=True):
        assert period.system.jobs_at_end == near(end @ (brute.busy + brute.queued))
        assert course.backlog[course.times.index(period.end)] == near(end @ brute.queued)
    assert result.stable and len(course.times) > 240 and course.backlog[0] == 0


def test_a_prolonged_course_goes_on_from_the_last_state():
    """With no servers, the queue is M/M/∞ with the patience as its service time."""
    rows = [Row(1, 9, 1, 0, 2), Row(3, 9, 1, 0, 2)]
    course = course_afterwards(model_of(rows), analyse(model_of(rows[:1])))
    assert course.times[0] > 1 and course.times[-1] == 4
    assert course.backlog == near([18 * (1 - math.exp(-time / 2)) for time in course.times])


def test_an_outage_leaves_a_poisson_backlog_that_waits_for_its_end():
    """A job that comes at s waits for the rest of the outage, and for the 50·s ahead of it at 20 each."""
    first = analyse(model_of([Row(10, 50, 1, 0), Row(1, 0, 0.05, 1)])).periods[0].nodes["q"]
    assert first.jobs_at_end == near(500)
    assert first.waiting_time == near(5 + 250 / 20)


def test_many_servers_that_are_taken_away_finish_their_jobs():
    """With room for all, the jobs are those of M/M/∞, and each ends at its own rate."""
    result = analyse(model_of([Row(2, 40, 1, 150, 2), Row(3, 0, 2, 0, 2)]))
    assert result.system.jobs_at_end == near(40 * (1 - math.exp(-2)) * math.exp(-1.5))


def test_a_delay_has_the_poisson_number_of_its_closed_form():
    text = (
        "nodes: {q: {kendall: M/M/inf, service_time: 2}}\narrivals: {q: 30}\n"
        "timeline: {periods: [{for: 3}, {for: 1, set: {arrivals.q: 5, q.service_time: 1}}]}"
    )
    first, second = analyse(qnet.loads(text)).periods

    def mean(time):
        return 60 * (1 - math.exp(-time / 2))

    node = first.nodes["q"]
    assert (node.type, node.utilization, node.waiting_time, node.wait_probability) == ("delay", None, 0, 0)
    assert second.system.jobs_at_end == near(5 + (mean(3) - 5) / math.e)
    assert read(first, "at_least", 40) == near(quad(lambda time: poisson.sf(39, mean(time)), 0, 3)[0] / 3)
    # A job that is still there at the change has 1 left to go, not 2.
    assert node.response_time == near(2 - mean(3) / 90)
    assert second.system.response_time_p99 == near(math.log(100), 1e-6)


@settings(max_examples=8)
@given(st.integers(1, 30), st.floats(0.2, 0.85), st.sampled_from(["", ", patience: 3", ", capacity: 35"]))
def test_one_long_period_tends_to_the_steady_state(servers, load, more):
    node, rate = f"servers: {servers}, service_time: 2{more}", load * servers / 2
    text = f"nodes: {{q: {{{node}}}}}\narrivals: {{q: {rate}}}\ntimeline: {{periods: [{{for: 1e10}}]}}"
    long, steady = analyse(qnet.loads(text)), station(node, rate)
    for ask in (*steady.nodes["q"]._keys.values(), Ask("service_level", (0.5,)), Ask("probability", (3,))):
        assert long.nodes["q"]._read(ask).value == near(steady.nodes["q"]._read(ask).value, 2e-6), ask


def test_a_cycle_that_closes_slowly_still_finds_its_steady_state():
    result = analyse(model_of([Row(0.5, 0.7, 1, 1)] * 2, "repeat"))
    assert result.system.jobs == near(0.7 / 0.3, 1e-7)
    assert result.periods[1].system.response_time_p95 == near(math.log(20) / 0.3, 1e-6)


def test_jobs_that_are_finished_late_count_towards_a_steady_state():
    """One server for half of the time serves 1/2 + (1 − 1/e)/2 = 0.816 of what it could."""
    assert analyse(model_of([Row(1, 0.55, 1, 1), Row(1, 0.55, 1, 0)], "repeat")).system.throughput == near(
        0.55
    )
    with pytest.raises(
        qnet.ModelError, match=r":4:10: .* over the cycle jobs arrive at 0.82 and q can serve 0.816;"
    ):
        analyse(model_of([Row(1, 0.82, 1, 1), Row(1, 0.82, 1, 0)], "repeat"))


def test_an_overloaded_first_period_has_no_steady_start():
    with pytest.raises(qnet.ModelError, match=r":4:10: start: steady needs .*; add servers") as caught:
        analyse(model_of([Row(1, 2, 1, 2), Row(1, 1, 1, 2)], "steady"))
    assert not isinstance(caught.value, NoMethodError)


def test_jobs_that_never_end_have_no_times_and_a_note():
    model = model_of([Row(1, 0.1, 0.01, 9), Row(1, 2, 0.01, 0)])
    result = analyse(model)
    early, late = (one.nodes["q"] for one in result.periods)
    assert early.response_time == near(0.01) and not early.notes
    assert late.response_time is late.waiting_time_p50 is result.system.response_time is None
    assert (read(result.periods[1], "service_level", 5), late.wait_probability, late.loss_probability) == (
        0,
        1,
        0,
    )
    assert late.notes[0].startswith("100% of the jobs never end")
    assert result.system.notes[0].startswith("95.2% of the jobs never end")
    assert [TimelineReader().never_ends(model, index) for index in (0, 1)] == [False, True]


@pytest.mark.parametrize(
    ("node", "more", "reason"),
    [
        ("kendall: M/D/1", "", "exponential"),
        ("discipline: LCFS", "", "not FCFS"),
        ("balking: [1, 0.5]", "", "has balking"),
        ("replicas: 2", "", "operations or replicas"),
        ("servers: 2", "routing: {q: {q: 0.1, exit: 0.9}}", "exactly once"),
        ("service_rates: [1, 2]", "", "service rates"),
    ],
)
def test_other_stations_have_no_formula(node, more, reason):
    node += "" if "rates" in node else ", service_time: 1"
    text = f"nodes: {{q: {{{node}}}}}\narrivals: {{q: 0.5}}\n{more}\ntimeline: {{periods: [{{for: 3}}]}}"
    with pytest.raises(NoMethodError, match=reason):
        analyse(qnet.loads(text))


def test_too_much_work_is_left_to_the_simulator():
    with pytest.raises(NoMethodError, match="too long"):
        analyse(model_of([Row(1e6, 2, 1, 1)]))
    with with_effort(1e-4), pytest.raises(NoMethodError, match="too long"):
        analyse(model_of(IMPATIENT))


def test_a_pickled_result_still_gives_figures_on_request():
    result = analyse(model_of(IMPATIENT), explain=True)
    copy = pickle.loads(pickle.dumps(result))
    assert read(copy.periods[1], "service_level", 2) == near(read(result.periods[1], "service_level", 2))
    assert copy.system.response_time_p99 == near(result.system.response_time_p99, 1e-6)
    assert copy._working[-1].title == "The error bound"


@pytest.mark.parametrize("start", ["empty", "steady", "repeat"])
def test_a_reader_agrees_with_a_fresh_solution_after_each_change(start):
    rows, reader = [Row(8, 2, 1, 3, 2), Row(0.5, 3, 1, 2, 2), Row(8, 1, 1, 2, 2)], TimelineReader()
    asks = [Ask("service_level", (1.0,)), Ask("asa"), Ask("utilization"), Ask("response_time")]
    for changed, servers in [(0, 3), (2, 1), (0, 2), (2, 2)]:
        rows[changed] = rows[changed]._replace(servers=servers)
        model = model_of(rows, start)
        for index, period in enumerate(analyse(model).periods):
            for ask in asks:
                wanted = period.nodes["q"]._read(ask).value
                assert reader.value(model, index, Metric("", "q", ask, "time")) == near(wanted)


@pytest.mark.parametrize(("percent", "is_bounded"), [("99.99999", True), ("99.9999999", False)])
def test_a_percentile_beyond_the_methods_resolution_has_a_range(percent, is_bounded):
    timeline = {"start": "steady", "periods": [{"for": 10}]}
    model = qnet.loads({"nodes": {"a": {"service_time": 1}}, "arrivals": 0.5, "timeline": timeline})
    reading = analyse(model).system._read(Ask("response_time_p", (float(percent),)))
    # In M/M/1 the response time is exponential, at the spare rate.
    expected = -math.log(1 - float(percent) / 100) / 0.5
    assert reading.accuracy == "approximate"
    assert abs(reading.value - expected) <= reading.half_width
    assert (reading.half_width < 0.02 * expected) == is_bounded
