"""Overloaded and idle nodes, and where a system or a class saturates, by the operational laws."""

import re
from dataclasses import replace

import pytest

import qnet
from qnet.model.errors import FaultError
from qnet.results.last_check import check_laws, check_ranges
from tests.helpers import close, solved

# A job makes 2 visits to web and 1 to db, and 1/2 to log. At 4 jobs per unit, web is offered 8 × 0.7 = 5.6 Erlangs.
OVERLOADED = """\
nodes:
  web: {servers: 2, service_time: 0.7}
  db: {service_time: 0.1}
  log: {service_time: 0.2}
arrivals: {web: 4}
routing: {web: {db: 0.5, log: 0.25}, db: web}
"""
FLOWS = ("visits", "arrival_rate", "demand", "traffic", "utilization")


def figures(block, keys):
    return [getattr(block, key) for key in keys]


def test_an_overloaded_node_shows_the_work_that_it_is_offered():
    result = solved(OVERLOADED)
    web, log = result.nodes["web"], result.nodes["log"]
    assert figures(web, FLOWS) == close([2, 8, 1.4, 5.6, 2.8])
    assert (web.overloaded, web.throughput, web.jobs) == (True, close(2 / 0.7), None)
    assert (log.overloaded, log.visits, log.demand, log.jobs) == (False, close(0.5), close(0.1), None)
    assert (result.stable, result.system.bottleneck) == (False, "web")
    assert result.system.max_throughput == close(2 / 1.4)


def test_the_remedy_gives_the_least_change_that_mends_an_overload(cli, write):
    # 5.6 Erlangs need 6 servers. Two keep up below a time of 2/8, or below 2/1.4 jobs per unit.
    ran = cli("solve", write(OVERLOADED))
    text = " ".join((ran.out + ran.err).split())
    assert re.search(r"\b6 servers", text)
    assert {"0.25", "1.429"} <= set(re.findall(r"\d+\.\d+", text))


TWO_CLASSES = """\
nodes:
  cpu: {discipline: PS, service_time: 0.1}
  disk: {discipline: PS, service_time: 0.1}
classes:
  x: {arrivals: {cpu: 2}, routing: {cpu: disk}, service_time: {disk: 0.15}}
  y: {arrivals: {cpu: %s}, routing: {}}
"""


def test_a_class_saturates_on_what_the_others_leave():
    # x loads the cpu by 0.2 and the disk by 0.3, but y leaves it only 0.4 of the cpu. x leaves y 0.8.
    result = solved(TWO_CLASSES % 6)
    x, y = (result.classes[name].system for name in "xy")
    assert (x.bottleneck, x.max_throughput) == ("cpu", close(0.4 / 0.1))
    assert (y.bottleneck, y.max_throughput) == ("cpu", close(0.8 / 0.1))
    assert result.system.max_throughput == close(8 / 0.8)
    x = solved(TWO_CLASSES % 1).classes["x"].system
    assert (x.bottleneck, x.max_throughput) == ("disk", close(1 / 0.15))


def test_classes_share_an_overload():
    result = solved(TWO_CLASSES % 9)
    x, y = result.classes["x"], result.classes["y"]
    assert figures(x.nodes["cpu"], FLOWS) == close([1, 2, 0.1, 0.2, 0.2])
    assert figures(y.nodes["cpu"], FLOWS) == close([1, 9, 0.1, 0.9, 0.9])
    assert (x.system.max_throughput, y.system.max_throughput) == close((1, 8))


def test_closed_work_gives_way_to_an_open_class():
    text = "nodes: {q: {discipline: PS, service_time: 0.1}}\nclasses:\n  x: {arrivals: {q: 2}}\n  y: {population: 2, think_time: 1}"
    assert solved(text).classes["x"].system.max_throughput == close(10)


def test_a_node_that_a_class_never_visits_is_empty_of_it():
    result = solved(TWO_CLASSES % 6, "y.disk.probability(0)", "y.disk.at_least(1)")
    disk = result.classes["y"].nodes["disk"]
    assert figures(disk, (*FLOWS, "jobs", "empty_probability", "response_time")) == [0] * 6 + [1, None]
    assert list(result.metrics.values()) == [1, 0]


def test_the_next_bottleneck_is_the_second_greatest_demand(cli, write):
    text = "nodes: {a: {demand: 0.1}, b: {demand: 0.5}, c: {demand: 0.25}}\narrivals: 1"
    document = cli("solve", write(text), "--format", "json").json
    assert document["system"]["max_throughput"] == close(2)
    assert document["next_bottleneck"] == {"node": "c", "max_throughput": close(4)}


@pytest.mark.parametrize("figure", ["jobs", "throughput", "arrival_rate", "response_time", "residence_time"])
def test_the_last_check_notices_a_figure_that_is_off_by_a_thousandth(figure):
    model = qnet.loads("nodes: {q: {service_time: 1}}\narrivals: {q: 0.5}")
    result = qnet.solve(model)
    node = result.nodes["q"]
    spoilt = replace(node, **{figure: 1.001 * getattr(node, figure)})
    with pytest.raises(FaultError):
        check_laws(model._system, replace(result, nodes={"q": spoilt}))


@pytest.mark.parametrize(
    "fault", [{"jobs": float("nan")}, {"jobs": -0.01}, {"utilization": 1.01}, {"wait_probability": 1.01}]
)
def test_the_last_check_notices_a_figure_out_of_range(fault):
    result = solved("nodes: {q: {service_time: 1}}\narrivals: 0.5")
    with pytest.raises(FaultError):
        check_ranges(replace(result, nodes={"q": replace(result.nodes["q"], **fault)}))


def test_one_class_is_not_given_all_that_an_overloaded_node_completes():
    # y alone would overload the cpu, which completes 10 per unit between the two classes.
    result = solved(TWO_CLASSES % 12)
    assert result.nodes["cpu"].throughput == close(10)
    assert result.classes["y"].nodes["cpu"].throughput in (None, close(10 * 12 / 14))


def test_the_report_says_how_far_the_load_can_grow(cli, write):
    # At a load of 0.64 it can grow by a factor of 1.5625, which is 56% more.
    words = cli("solve", write("nodes: {q: {service_time: 0.02}}\narrivals: 32")).words
    assert re.search(r"\b56(\.\d+)?%|\b1\.56\d* ?(×|x|times)|× ?1\.56", words)
