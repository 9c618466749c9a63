import math

import numpy as np
import pytest

from qnet.formulas import mg1
from qnet.formulas.absorption import MatrixExponential
from qnet.formulas.laws import Exponential, Mixture
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import exponential


@pytest.mark.parametrize("service", [1e-3, 0.3, 5.0, 1e4])
def test_a_wait_and_a_service_add_up_to_two_exponential_stages(service):
    law = mg1.wait_then_service(Exponential(1.0, 0.6), shape_of(exponential(service)))
    times = (1 + service) * np.array([0.0, 0.4, 1.0, 2.5, 6.0])
    both = (np.exp(-times) - service * np.exp(-times / service)) / (1 - service)
    wanted = pytest.approx(0.4 * np.exp(-times / service) + 0.6 * both, abs=1e-4 if service > 100 else 1e-6)
    assert law.tails(times) == wanted
    assert np.array([law.tail(time) for time in times]) == wanted


def test_a_matrix_exponential_is_read_at_times_in_any_order():
    erlang = MatrixExponential(np.array([1.0, 0.0]), np.array([[-2.0, 2.0], [0.0, -2.0]]), np.ones(2), 1.0)
    times = np.array([3.0, 0.0, 0.01, 0.02, 3.01, 40.0, 0.7])
    wanted = pytest.approx(np.exp(-2 * times) * (1 + 2 * times), rel=1e-10, abs=0)
    assert erlang.tails(times) == wanted
    assert np.array([erlang.tail(time) for time in times]) == wanted


@pytest.mark.parametrize("bounds", [(0.0, 1e-3), (0.5, 3.0), (20.0, 30.0)])
def test_a_quantile_does_not_depend_on_where_its_search_begins(bounds):
    class Misled(Exponential):
        def rough_bounds(self, q):
            return bounds

    law = Mixture([1.0], [Misled(1.0, 0.5)])
    assert (law.quantile(0.4), law.quantile(0.9)) == (0, pytest.approx(math.log(5)))


@pytest.mark.parametrize("count", [5, 3000])
def test_a_matrix_exponential_s_curve_at_few_times_or_many(count):
    # Two stages in a row, at the rates 40 and 1.
    law = MatrixExponential(np.array([1.0, 0.0]), np.array([[-40.0, 40.0], [0.0, -1.0]]), np.ones(2), 1.0)
    for horizon in (0.5, 8.0, 2.0, 30.0):
        times = np.linspace(0, horizon, count)
        assert law.tails(times) == pytest.approx((40 * np.exp(-times) - np.exp(-40 * times)) / 39, rel=1e-9)
