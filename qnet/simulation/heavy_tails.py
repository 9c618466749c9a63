"""How much a run can have missed of a heavy tail.

A run of n draws seldom holds a time that is rarer than 1 in n. Under a heavy tail those times carry a real part
of the mean, and a far greater part of the waits that they cause. The replications all lack them alike, so their
spread says nothing of it: an interval from the spread alone is too narrow, and too low. The distributions are
known, though, so the part that is missed can be worked out, and every interval is widened by it.

A mean wait at m servers with a Erlangs offered depends on the service time's moment of order 1 + 1/(m − ⌊a⌋),
since m − ⌊a⌋ long services at once are needed to overload the node. At one server that is the second moment.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from qnet.formulas.shapes import Lognormal, Pareto, Piecewise, Weibull, shape_of
from qnet.model.distribution import Distribution
from qnet.model.fields import PREEMPTIVE
from qnet.model.graphs import reachable
from qnet.model.topology import Topology
from qnet.model.traffic import most_present
from qnet.simulation.layout import Layout
from qnet.simulation.replication import Tallies

# Times rarer than this many in the run count as unseen.
_UNSEEN_DRAWS = 2.0
_NEGLIGIBLE = 1e-5
# Where more than this share is missed, the run says nothing of the figure.
_HOPELESS = 0.75


def unseen_share(time: Distribution, order: float, draws: float) -> float:
    """E[T^order; T > t] / E[T^order], for the time t that so many draws seldom exceed."""
    rarity = min(_UNSEEN_DRAWS / max(draws, 1.0), 0.5)
    if time.family == "pareto":
        return float(rarity ** max(1 - order / Pareto(time).alpha, 0.0))
    if time.family == "lognormal":
        return NormalDist().cdf(NormalDist().inv_cdf(rarity) + order * Lognormal(time).sigma)
    if time.family == "piecewise":
        curve = Piecewise(time).curve
        return float(curve.above(order, np.array([-NormalDist().inv_cdf(rarity)]))[0]) / curve.moment(order)
    if time.family == "weibull" and time.scv > 1:
        from scipy.special import gammaincc

        return float(gammaincc(1 + order / Weibull(time).k, -math.log(rarity)))
    if time.family == "hyperexponential":
        moments = [
            (share, share * point**order) for share, point in zip(time.weights, time.points, strict=True)
        ]
        return sum(part for share, part in moments if share < rarity) / sum(part for _, part in moments)
    return 0.0


class Missed(NamedTuple):
    """By how much of itself a figure can be too low; infinite if the run says nothing of it."""

    factor: float = 0.0
    time: Distribution | None = None
    node: str = ""
    """Where the heavy-tailed ``time`` is."""


def _missed(share: float, time: Distribution, node: str) -> Missed:
    return Missed(share / (1 - share) if share < _HOPELESS else math.inf, time, node)


class HeavyTails:
    """``work`` is what a run missed of the load at each node that a heavy tail affects, and ``waits`` of the wait."""

    def __init__(self, topology: Topology, layout: Layout, tallies: Tallies) -> None:
        self.topology = topology
        offered, elapsed = (
            tallies.operations["offered"].sum(axis=0),
            max(float(tallies.elapsed.sum()), 1e-300),
        )
        self._draws = {key: float(offered[index]) for key, index in layout.operation_index.items()}
        self._elapsed = elapsed
        self._own_work = list(self._of_work())
        self.work = self._carried_downstream(self._own_work)
        self.waits = self._carried_downstream([*self._own_work, *self._of_waits()])

    def _traffic(self, name: str) -> dict[Distribution, float]:
        """The Erlangs that each service time brings to a node."""
        traffic: dict[Distribution, float] = {}
        for work, operation in self.topology.operations(name):
            if (time := work.service[operation]).mean:
                traffic[time] = (
                    traffic.get(time, 0.0) + self._draws[work.name, operation] * time.mean / self._elapsed
                )
        return traffic

    def _of_service(self, name: str, order: float) -> Iterator[Missed]:
        traffic = self._traffic(name)
        # Each time's part in the node's moment, roughly: that is exact for orders 1 and 2.
        weights = {
            time: erlangs * (time.mean * (1 + min(time.scv, 1e6))) ** (order - 1)
            for time, erlangs in traffic.items()
        }
        shares = {
            time: unseen_share(time, order, erlangs * self._elapsed / time.mean)
            for time, erlangs in traffic.items()
            if erlangs
        }
        if shares:
            share = sum(weights[time] * part for time, part in shares.items()) / (
                sum(weights.values()) or 1.0
            )
            heaviest = max(shares, key=shares.__getitem__)
            yield _missed(1.0 if shares[heaviest] == 1 else share, heaviest, name)

    def _of_work(self) -> Iterator[Missed]:
        for name in self.topology.works:
            yield from self._of_service(name, 1.0)
        for work in self.topology.network.workloads:
            gaps = [(stream.node, stream.gap) for stream in work.streams]
            for name, gap in [*gaps, (work.start, work.think_time)] if work.think_time else gaps:
                yield _missed(
                    unseen_share(gap, 1.0, self._draws.get((work.name, name), 0.0)), gap, work.node_of(name)
                )

    def _of_waits(self) -> Iterator[Missed]:
        for name in self.topology.works:
            if (spare := self.spare_servers(name)) < math.inf:
                yield from self._of_service(name, 1 + 1 / spare)
                if breakdowns := (station := self.topology.network.stations[name]).breakdowns:
                    order, clocks = (
                        (2.0, station.replicas)
                        if breakdowns.together
                        else (1 + 1 / spare, station.all_servers)
                    )
                    repairs = max(clocks * self._elapsed / breakdowns.cycle, 100.0)
                    yield _missed(unseen_share(breakdowns.repair, order, repairs), breakdowns.repair, name)

    def spare_servers(self, name: str) -> float:
        """How many long services at once make a queue that grows with them; infinite if none do."""
        station = self.topology.station(name)
        is_limited = min(most_present(station), self.topology.most_present(name)) < math.inf
        if (
            is_limited
            or station.is_delay
            or station.patience
            or station.discouraged
            or station.discipline in PREEMPTIVE
        ):
            return math.inf
        # A balancer that does not look at the queues keeps sending jobs to a replica that is held up.
        apart = station.replicas if station.balance in ("random", "round-robin") else 1
        return max(station.all_servers / apart - math.floor(sum(self._traffic(name).values()) / apart), 1)

    def _carried_downstream(self, own: list[Missed]) -> Mapping[str, Missed]:
        """For each node, the worst of its own and those upstream."""
        worst: dict[str, Missed] = {}
        for missed in sorted((one for one in own if one.factor > _NEGLIGIBLE), key=lambda one: -one.factor):
            frontier = [missed.node]
            for name in frontier:
                if name not in worst:
                    worst[name] = missed
                    frontier += self.topology.links[name]
        return worst

    def unseen_loss(self, name: str) -> float:
        """The chance of a loss at a node that is owed to services longer than any in the run.

        Jobs pile up during such a service, and are lost once they are more than the node has room for.
        """
        station = self.topology.network.stations[name]
        rate = (
            sum(self._draws[work.name, one] for work, one in self.topology.operations(name)) / self._elapsed
        )
        if name not in self.work or not rate:
            return 0.0
        is_refusing = station.features <= {"capacity", "quantum"}
        filling = np.array(
            [(station.capacity - station.servers) * station.replicas / rate if is_refusing else 0.0]
        )
        upstream = reachable(self.topology.feeders, [name])
        loss = 0.0
        for factor, time, node in self._own_work:
            if time is not None and factor > _NEGLIGIBLE and node in upstream:
                servers = self.topology.network.stations[node].all_servers
                load = self._traffic(node).get(time, 0.0) / servers
                loss += load * min(factor, float(shape_of(time).excess(filling)[0]) / time.mean)
        return loss


def described(time: Distribution) -> str:
    """The tail, in the words of a model file."""
    if time.family == "pareto":
        return f"a Pareto tail of shape {Pareto(time).alpha:.3g}"
    return f"a {time.family.replace('weibull', 'Weibull')} tail of scv {time.scv:.3g}"
