"""The search for the greatest throughput, on curves whose tops are known."""

import math

import pytest

from qnet.model.traffic import Strain
from qnet.solving.peak import PeakSearch
from tests.helpers import close, solved


def peak(curve, tolerance=1e-10, most=math.inf, slows_down=False, is_endless=False):
    return PeakSearch(curve, tolerance, most, slows_down, is_endless).run()


def queue(load, half_width=0.0):
    """A node of capacity 10, which is at this load today."""
    return lambda x: Strain(
        load * x, "db", 10 * load * x if load * x < 1 else None, half_width, not half_width
    )


def line(x):
    """One line of rate 1, offered x."""
    return Strain(0.0, None, x / (1 + x), is_exact=True)


@pytest.mark.parametrize("load", [0.001, 0.4, 0.99, 1, 250])
def test_an_overload_is_found_from_either_side(load):
    found = peak(queue(load))
    assert (found.throughput, found.node, found.is_exact) == (close(10), "db", True)


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_a_rough_search_owns_up_to_its_tolerance_and_its_noise(noise):
    found = peak(queue(0.4, noise), tolerance=0.01)
    assert abs(found.throughput - 10) <= found.half_width - noise < 0.3
    assert (found.is_exact, found.attained) == (not noise, 0 if noise else found.throughput)


def test_a_node_that_no_load_relieves_passes_nothing():
    assert peak(lambda x: Strain(1.5, "db", None))[:3] == (0, 0, "db")


def test_a_search_that_cannot_be_carried_through_gives_no_figure():
    assert peak(lambda x: None) is None
    assert peak(lambda x: line(x) if x < 3 else None) is None


def test_a_plateau_is_approached_and_so_is_not_exact():
    found = peak(line, tolerance=0.002)
    assert found.attained < found.throughput
    assert abs(found.throughput - 1) <= found.half_width < 0.002
    assert (found.node, found.is_exact) == (None, False)


def test_a_load_that_can_grow_only_so_far_ends_there():
    assert peak(line, most=3)[:4] == (0.75, 0, None, True)


@pytest.mark.parametrize("is_endless", [False, True])
def test_a_throughput_that_keeps_growing_has_no_bound(is_endless):
    assert peak(lambda x: Strain(0.2, "db", x), is_endless=is_endless).throughput is None


def test_an_endless_flow_still_ends_at_an_overload():
    assert peak(queue(0.001), is_endless=True).throughput == close(10)


@pytest.mark.parametrize("top", [0.07, 1, 23])
def test_a_summit_is_found_above_or_below_the_present_load(top):
    found = peak(lambda x: Strain(0.0, None, x / (top**2 + x**2), is_exact=True), slows_down=True)
    assert (found.throughput, found.node, found.is_exact) == (close(1 / (2 * top)), None, True)


def test_a_higher_summit_is_found_beyond_a_valley():
    def humps(x):
        return Strain(
            0.0, None, max(math.exp(-(math.log(x / 2) ** 2)), 3 * math.exp(-(math.log(x * 16) ** 2)))
        )

    assert peak(humps, slows_down=True).throughput == close(3, 1e-6)


def test_a_bump_within_the_noise_is_no_summit():
    def bumpy(x):
        return Strain(x / 8, "db", None if x >= 8 else 5.15 if x < 2 else 5.0, 0.1)

    assert peak(bumpy, tolerance=0.01)[::2] == (5, "db", 0)


def test_a_jump_at_the_overload_is_split():
    found = peak(lambda x: Strain(x / 8, "db", 5.0 if x < 8 else 6.0), tolerance=0.01)
    assert found[:3] == (5.5, close(0.6), "db")


LOSSY = "nodes: {web: {service_rate: 8}, db: {kendall: M/M/1/1, service_rate: 12}}\narrivals: {web: 2}\nrouting: {web: db}"


def test_headroom_is_the_greatest_throughput_over_the_present_one():
    # The line completes 12λ/(12 + λ): λ is 2 now, and 8 at most.
    assert solved(LOSSY)._headroom == close(4.8 / (24 / 14), 1e-7)


def test_all_that_an_approximation_adds_to_the_exact_throughput_is_in_doubt(monkeypatch):
    def strain(network, *rest):
        rate = network.workloads[0].streams[0].rate
        return Strain(rate / 8, "web", rate if rate < 8 else None, is_exact=rate <= 2)

    monkeypatch.setattr("qnet.solving.saturation.strain", strain)
    system = solved(LOSSY).system
    assert (system.max_throughput, system.ci["max_throughput"]) == close((8, 6), 1e-7)


def test_a_rough_summit_s_range_reaches_the_true_top():
    found = peak(lambda x: Strain(0.0, None, x / (23**2 + x**2)), tolerance=0.01, slows_down=True)
    assert 0 < 1 / 46 - found.throughput <= found.half_width < 0.02 / 46


def test_a_delay_adds_nothing_to_what_a_flooded_node_completes():
    text = "nodes: {wire: {type: delay, service_time: 1}, q: {service_rate: 3, capacity: 2}}\narrivals: {wire: 1}\nrouting: {wire: q}"
    assert solved(text).system.max_throughput == close(3)
