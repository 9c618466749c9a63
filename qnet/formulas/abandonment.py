"""The response time where waiting jobs give up at a constant rate, from the distribution of their waits."""

from __future__ import annotations

import numpy as np

from qnet.formulas import mg1
from qnet.formulas.arrays import Array, tail_sums
from qnet.formulas.laws import Law, Mixture
from qnet.formulas.shapes import Shape

_POINTS = 2**11


class _Tabulated(Law):
    """A tail that is straight between ``times``, and 0 after the last."""

    tolerance = 1e-9

    def __init__(self, times: Array, values: Array, scale: float) -> None:
        self.times, self.values, self.scale = times, values, scale

    def tails(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, self.values, right=0.0))


def response_with_patience(wait: Law, gives_up: float, service: Shape) -> Law:
    """The wait W of a job that gives up, as the share ``gives_up`` does, or else its wait and then its service.

    Jobs give up at time t in proportion to P(W > t). The other waits end in a service.
    """
    end = wait.quantile(1 - 1e-5 * wait.tail(0.0)) if gives_up > 1e-9 else 0.0
    if not end:
        return mg1.wait_then_service(wait, service, _POINTS)
    times = end * np.linspace(0, 1, _POINTS) ** 2
    tails = wait.tails(times)
    leaving = np.append(tail_sums(np.diff(times) * (tails[:-1] + tails[1:])), 0.0)
    leaving /= leaving[0]
    served = np.minimum.accumulate(np.clip((tails - gives_up * leaving) / max(1 - gives_up, 1e-12), 0.0, 1.0))
    return Mixture(
        [gives_up, 1 - gives_up],
        [
            _Tabulated(times, leaving, wait.scale),
            mg1.wait_then_service(_Tabulated(times, served, wait.scale), service, _POINTS),
        ],
    )
