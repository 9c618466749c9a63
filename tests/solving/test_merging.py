"""Which figures stay when an approximation meets a simulation. Both are made up here, so each limit is sharp."""

from dataclasses import replace

import pytest

import qnet
from qnet.model.blocks import NodeResult, OnRequest, Reading, SystemResult
from qnet.model.figures import Ask
from qnet.model.result import Result
from qnet.model.sections import SimulationRun
from qnet.solving.ranges import checked
from tests.helpers import close

NETWORK = qnet.loads("nodes: {q: {service_time: 1, capacity: 9}}\narrivals: 0.5")._system
MEANS = {"throughput": 1.0, "response_time": 10.0, "waiting_time": 4.0, "loss_probability": 0.1, "jobs": 10.0}


class Percentiles(OnRequest):
    """Percentile p is p, but for those that are given."""

    def __init__(self, accuracy, given):
        self.accuracy, self.given = accuracy, given

    def reading(self, ask):
        (p,) = ask.arguments
        return Reading(self.given.get(p, p), self.accuracy, 0.0 if self.accuracy == "simulated" else None)


def made(accuracy, total=10.0, total_width=0.0, width=0.0, percentiles=None, bottleneck="q", **figures):
    is_run = accuracy == "simulated"
    node = NodeResult(
        kendall="G/G/1",
        method=accuracy,
        accuracy=accuracy,
        arrival_rate=1.0,
        _half_widths=dict.fromkeys(MEANS, width) if is_run else {},
        _on_request=Percentiles(accuracy, percentiles or {}),
        **MEANS | figures,
    )
    widths = {"response_time": total_width} if is_run else {}
    system = SystemResult(accuracy=accuracy, response_time=total, bottleneck=bottleneck, _half_widths=widths)
    return Result(name="m", system=system, nodes={"q": node}, stable=not node.overloaded)


def merged(formula, simulated=None, settled=True, accuracy="approximate"):
    run = SimulationRun(1000, 100, 16, 1, None, None, None, False, settled, caveats=("A caveat.",))
    simulation = replace(made("simulated", **simulated or {}), _sections=(run,))
    return checked(NETWORK, made(accuracy, **formula), simulation)


def outcome(*arguments, **options):
    return merged(*arguments, **options).to_dict()["check"]["outcome"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("width", [0, 0.01])
@pytest.mark.parametrize(
    ("figure", "share"),
    [("throughput", 0.02), ("response_time", 0.05), ("waiting_time", 0.15), ("loss_probability", 0.25)],
)
def test_a_formula_may_lie_so_far_beyond_the_interval(figure, share, width, sign):
    allowed = sign * (share * MEANS[figure] + width)
    found = [outcome({figure: MEANS[figure] + part * allowed}, {"width": width}) for part in (0.98, 1.02)]
    assert found == ["agreed", "replaced"]


@pytest.mark.parametrize(("width", "allowed"), [(0.2, 0.3), (2, 1)])
def test_the_system_is_held_to_three_percent_or_half_of_a_wider_interval(width, allowed):
    found = [outcome({"total": 10 + part * allowed}, {"total_width": width}) for part in (0.98, 1.02)]
    assert found == ["agreed", "replaced"]


def test_a_wait_that_is_slight_beside_the_response_time_may_be_far_off():
    found = [outcome({"waiting_time": wait}, {"waiting_time": 0.01}) for wait in (0.2, 0.22)]
    assert found == ["agreed", "replaced"]


@pytest.mark.parametrize(
    ("formula", "found"),
    [
        ({"response_time": 19}, "agreed"),
        ({"response_time": 21}, "replaced"),
        ({"response_time": 9}, "replaced"),
        ({"throughput": 1.1}, "replaced"),
    ],
)
def test_queues_that_have_not_filled_say_little_against_a_longer_time(formula, found):
    assert outcome(formula, settled=False) == found
    assert any("too short" in warning for warning in merged(formula, settled=False).warnings)


def test_a_kept_figure_s_range_takes_in_the_widened_interval():
    result = merged({"response_time": 9.7}, {"width": 0.05})
    node = result.nodes["q"]
    assert (node.accuracy, node.response_time, node.ci["response_time"]) == ("approximate", 9.7, close(0.36))
    assert (result.warnings, "simulation" in result.to_dict()) == (("A caveat.",), False)


def test_the_means_give_way_together():
    result = merged(
        {"response_time": 12, "jobs": 10.01, "percentiles": {50: 51}}, {"width": 0.05, "bottleneck": "r"}
    )
    node = result.nodes["q"]
    assert (node.accuracy, node.method, node.jobs, node.response_time_p50) == (
        "simulated",
        "simulated",
        10,
        50,
    )
    assert (node.ci["jobs"], result.system.bottleneck) == (close(0.06), "r")
    assert "q.response_time as 12, and a simulation as 10" in result.warnings[0]
    assert result.to_dict()["simulation"]["visits"] == 1000


def test_an_exact_figure_stays_whatever_the_run_shows():
    node = merged({"response_time": 30}, accuracy="exact").nodes["q"]
    assert (node.accuracy, node.response_time, node.ci) == ("exact", 30, {})


@pytest.mark.parametrize(("p99", "median", "label"), [(103.5, 51, "approximate"), (104.5, 50, "simulated")])
def test_percentiles_give_way_together_and_leave_the_means(p99, median, label):
    node = merged({"percentiles": {50: 51, 99: p99}}).nodes["q"]
    assert (node.response_time_p50, node.percentile_accuracy, node.accuracy) == (median, label, "approximate")


def test_the_run_decides_on_an_overload_unless_that_is_exact():
    full = {"overloaded": True}
    assert (merged(full).stable, merged({}, full).stable, outcome(full)) == (True, False, "replaced")
    assert (merged(full, accuracy="exact").stable, outcome(full, accuracy="exact")) == (False, "unchecked")


def test_a_rare_loss_is_bounded_by_the_top_of_its_widened_interval():
    result = merged({"loss_probability": 0.01}, {"loss_probability": 0.01, "width": 0.05})
    assert "below 7%" in result.warnings[0]


@pytest.mark.parametrize(("chance", "kept"), [(0.549, 0.549), (0.551, 0.5)])
def test_a_chance_gives_way_alone_beyond_a_tenth(chance, kept):
    node = merged({"percentiles": {3: chance}}, {"percentiles": {3: 0.5}}).nodes["q"]
    assert (node._read(Ask("at_least", (3,))).value, node.accuracy) == (kept, "approximate")


@pytest.mark.parametrize(("time", "headroom"), [(10, 2), (20, 3)])
def test_the_headroom_comes_from_the_same_side_as_the_limit(time, headroom):
    def limited(result, limit):
        return replace(result, system=replace(result.system, max_throughput=limit), _headroom=limit)

    run = SimulationRun(1000, 100, 16, 1, None, None, None, False, True)
    result = checked(NETWORK, limited(made("approximate", time), 2), limited(made("simulated"), 3)._with(run))
    assert (result.system.max_throughput, result._headroom) == (headroom, headroom)
