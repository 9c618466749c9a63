"""How bursty each node's arrivals are, on the time scale on which that node's queue feels them.

Burstiness is the excess of a stream's index of dispersion over a Poisson stream's, weighted over time with
exp(−st). For a renewal stream with gap transform g it is 2(g/(1 − g) − λ/s), which tends to scv − 1 as s → 0.
A queue passes on its arrivals' excess over times that are long against its own relaxation, and shows its
service's excess over short ones (Whitt and You, 2022). Fluctuations add up linearly along all routes, so
streams that split and merge again stay correlated, and jobs that come back soon count as longer service.
In a separable network every excess is zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.blas import one_thread
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import Distribution, two_moment

DENSE_MOST = 120
ROUNDS = 4
_MOST_SCV = 200.0

# The theory fixes each time scale only up to a factor. These were fitted by least squares to simulations of 280
# random networks like those of benchmarks/accuracy.py, which measures the error on others.
_GAP_SCALE, _SERVICE_SCALE, _BLUR_SCALE, _RELAXATION_SCALE = 0.69, 0.34, 0.36, 1.19
_FADING, _QUEUEING, _SLACK, _RETURNS, _SERVERS = 1.38, 0.78, 0.63, 1.38, 0.24


class FlowNode(NamedTuple):
    """One node's inputs to the variability equations.

    ``response`` is the growth of its throughput with its arrival rate; ``room`` the places for waiting.
    """

    rate: float
    throughput: float
    service: Distribution
    servers: float
    top_rate: float
    busy_chance: float
    streams: Sequence[tuple[float, Distribution]]
    response: float = 1.0
    room: float = np.inf


class Felt(NamedTuple):
    """The scvs of a lone renewal queue that waits as long as the node does."""

    arrivals: float
    service: float


def excess(gap: Distribution, scales: Array) -> Array:
    if gap.is_exponential:
        return np.zeros(len(scales))
    if gap.family not in ("constant", "erlang", "gamma", "hyperexponential"):
        gap = two_moment(gap.mean, min(gap.scv, _MOST_SCV))
    scales = np.clip(scales, 1e-4 / gap.mean / (1 + gap.scv), 100 / gap.mean)
    return np.asarray(2 / np.expm1(-shape_of(gap).log_transform(scales)) - 2 / (scales * gap.mean))


def _renewal_scv(felt: Array, scale: Array) -> Array:
    """The scv of the gamma or balanced two-branch gap with this excess, at ``scale`` = s/λ."""
    bend = np.minimum(felt * scale / 2, 0.7)
    rough = (1 + felt + bend) / (1 - bend)
    smooth = np.clip(1 + felt, 1e-3, 1 - 1e-3)
    scale = np.clip(scale, 1e-3, 4.0)
    for _ in range(3):
        reached = 2 / np.expm1(np.log1p(scale * smooth) / smooth) - 2 / scale
        scv = 1 + felt * (smooth - 1) / reached
        smooth = np.clip(scv, 1e-3, 1 - 1e-3)
    return np.asarray(np.clip(np.where(felt > 0, rough, scv), 0.0, _MOST_SCV))


def gap_scale(fast: Array) -> Array:
    """The rate s at which a queue that feels single gaps on the rate ``fast`` weighs a stream's excess."""
    return _GAP_SCALE * fast


def blur(servers: float, fast: Array, mean: Array, scv: Array) -> Array:
    """Many servers divide by 1 plus this the power of what is faster than their service times' differences."""
    return np.asarray(_BLUR_SCALE * (1 - 1 / servers) * fast * mean * np.minimum(scv, 1.0) ** 0.5)


def refusing(response: float, own: Array) -> Array:
    """The excess that refusals add, given the service's ``own``.

    A buffer that is often full and often empty smooths its output, to 2/3 (Nazarathy and Weiss, 2008).
    """
    return (1 - response) * ((1 - response) * own - 4 / 3 * response)


def damped(guess: Array, arrivals: Array) -> Array:
    """The next guess at the arrivals' scvs, between the last guess and what it gave."""
    return np.asarray(np.sqrt((guess + 0.1) * (arrivals + 0.1)) - 0.1)


class FlowNetwork:
    """The nodes' parameters as arrays, with each node's effect on burstiness."""

    def __init__(self, nodes: Sequence[FlowNode]) -> None:
        def column(name: str) -> Array:
            return np.array([getattr(node, name) for node in nodes], dtype=float)

        self.nodes, self.rate, self.out = nodes, column("rate"), column("throughput")
        self.servers, self.response = column("servers"), column("response")
        self.top = np.minimum(column("top_rate"), 1e6 * self.rate)
        self.load = np.clip(self.out / self.top, 1e-6, 1 - 1e-6)
        self.scv = np.minimum([node.service.scv for node in nodes], _MOST_SCV)
        self.mean = np.array([node.service.mean for node in nodes])
        self.queueing = np.minimum(column("busy_chance") / self.load, 1.0)
        # A finite buffer bounds the relaxation time, even at load 1.
        self.drift = np.hypot(self.top - self.rate, 2 * self.top / (1 + column("room"))) + 1e-6 * self.top

    def scales(self, arrivals: Array, service: Array, back: Array) -> tuple[Array, Array, Array]:
        """The rates on which a queue feels single gaps, feels slow changes of the flow, and itself relaxes."""
        fast = 2 * self.drift / np.maximum(arrivals + 1 + (service - 1) * self.servers**-_SERVERS, 0.1)
        return fast, fast * (1 - back), fast * (self.drift / self.rate) ** _SLACK / (1 - back) ** _RETURNS

    def response_to(self, node: int, arrivals: float) -> float:
        """The gain from arrivals to admissions. A buffer that bursts overflow passes on their coming and going."""
        response, bursty = self.response[node], max(arrivals - 1, 0.0) / (arrivals + 1)
        return float(response + bursty * (self.out[node] / self.rate[node] - response))

    def serves(self, node: int, slow: Array, relaxation: float) -> Array:
        """The share of the departures' variability that is the service's and not the arrivals'."""
        follows = (2 / (1 + np.sqrt(1 + _RELAXATION_SCALE * slow / relaxation))) ** _FADING
        return np.asarray((1 - follows) * self.queueing[node] ** _QUEUEING)

    def own_excess(self, node: int, service: Distribution, fast: Array) -> Array:
        """The excess of the node's departures while it is busy."""
        own = excess(service, _SERVICE_SCALE * fast / self.load[node])
        if self.scv[node] > 1:
            # The burst that follows a long service is no larger than the buffer.
            own = own / (1 + self.scv[node] / 2 / (1 + self.nodes[node].room))
        return own

    def transfer(
        self, node: int, fast: Array, slow: Array, relaxation: float, arrivals: float
    ) -> tuple[Array, Array, Array]:
        """The gain through one node, and the excess variance that its service and its outside streams add."""
        one, response = self.nodes[node], self.response_to(node, arrivals)
        serves, own = self.serves(node, slow, relaxation), self.own_excess(node, one.service, fast)
        outside = sum((rate * excess(gap, gap_scale(fast)) for rate, gap in one.streams), np.zeros(len(fast)))
        return (
            response * np.sqrt((1 - serves) / (1 + blur(one.servers, fast, self.mean[node], self.scv[node]))),
            self.out[node] * (serves * own + (1 - serves) * refusing(response, own)),
            outside,
        )

    def lone_scvs(self, felt: Array, fast: Array, back: Array) -> tuple[Array, Array]:
        """The scvs of the lone queues' gaps and services, for the excess ``felt`` and the share that comes ``back``."""
        return _renewal_scv(felt, gap_scale(fast) / self.rate), 1 + (1 - back) * (self.scv - 1)


@one_thread()
def felt_variability(nodes: Sequence[FlowNode], links: Sequence[tuple[int, int, float]]) -> list[Felt]:
    """The variability that each node's queue feels.

    A link is the index of a node, that of another, and the routing probability.
    """
    network, size, table = FlowNetwork(nodes), len(nodes), np.array(links, dtype=float).reshape(-1, 3)
    sources, targets, shares = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]
    if size > DENSE_MOST:
        return _by_two_moments(network, sources, targets, shares)
    routing = np.zeros((size, size))
    np.add.at(routing, (targets, sources), shares)
    arrivals, service, back, each = np.ones(size), network.scv, np.zeros(size), np.arange(size)
    guess = arrivals
    for _ in range(ROUNDS):
        fast, slow, relaxation = network.scales(guess, service, back)
        # Each array is indexed by the node that feels, and then by the node that causes.
        parts = [network.transfer(node, fast, slow, relaxation[node], guess[node]) for node in range(size)]
        gain, added, outside = np.transpose(parts, (1, 2, 0))
        gain[each, each] = added[each, each] = 0.0
        matrices = np.eye(size) - routing * gain[:, None, :] * (1 - 1e-9)
        reach = np.linalg.solve(matrices.transpose(0, 2, 1), np.eye(size)[:, :, None])[:, :, 0]
        onward = reach @ routing
        back = np.clip(onward[each, each], 0.0, 1 - 1e-6)
        felt = (reach**2 * outside + onward**2 * added).sum(axis=1) / (network.rate * (1 - back))
        arrivals, service = network.lone_scvs(felt, fast, back)
        guess = damped(guess, arrivals)
    return [Felt(*pair) for pair in zip(arrivals.tolist(), service.tolist(), strict=True)]


def _by_two_moments(network: FlowNetwork, sources: Array, targets: Array, shares: Array) -> list[Felt]:
    """The classic linear equations (Whitt, 1983), for a network too large for a time scale for each node."""
    serves = network.load**2 * network.queueing**0.5
    outside = np.array(
        [sum(rate * (min(gap.scv, _MOST_SCV) - 1) for rate, gap in one.streams) for one in network.nodes]
    )
    felt = np.zeros(len(serves))
    for _ in range(200):
        leaving = network.out * ((1 - serves) * network.response**2 * felt + serves * (network.scv - 1))
        before, felt = (
            felt,
            (outside + np.bincount(targets, shares**2 * leaving[sources], len(felt))) / network.rate,
        )
        if np.abs(felt - before).max() < 1e-6:
            break
    return [Felt(*pair) for pair in zip(np.maximum(1 + felt, 0).tolist(), network.scv.tolist(), strict=True)]
