"""The moments of a job's time over all its visits, and what their correlation adds to its variance."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qnet.analysis.flows import ENTRY
from qnet.analysis.stations.base import Solution
from qnet.formulas.arrays import Array
from qnet.formulas.balance import Balance
from qnet.formulas.passage import summed_autocorrelation
from qnet.model.graphs import components
from qnet.model.network import EXIT, Routing, Workload

_DENSE_MOST = 400


class Way:
    """One class's route through the network, for the variance of its end-to-end time.

    ``shares`` are the class's solutions at the nodes, and ``wholes`` those for all classes together.
    """

    def __init__(
        self, work: Workload, routing: Routing, shares: Mapping[str, Solution], wholes: Mapping[str, Solution]
    ) -> None:
        self.work, self.routing, self.shares, self.wholes = work, routing, shares, wholes
        self.kept = {
            name: (min(1.0, one.admitted / one.arrival_rate), 1 - one.loss_probability)
            for name, one in shares.items()
        }
        """The shares of a node's arrivals that it admits, and that it completes."""
        self.admitted = math.fsum(p * self.kept.get(to, (1.0,))[0] for to, p in routing[ENTRY].items())
        is_counted = work.visits is not None and all(done == 1 for _, done in self.kept.values())
        self.counts = {name: (work.visits or {})[name] for name in shares} if is_counted else None
        """The visits of a path that goes round the nodes, unless losses cut it short."""
        self.index = {name: position for position, name in enumerate(shares)}
        self.rows = [
            {self.index[to]: p * self.kept[name][1] for to, p in routing[name].items() if to != EXIT}
            for name in shares
        ]
        leaks = [1 - done + done * routing[name].get(EXIT, 0.0) for name, (_, done) in self.kept.items()]
        self._balance = Balance(self.rows, leaks)
        self._admits = np.array([admits for admits, _ in self.kept.values()])
        offered = self._balance.solve([routing[ENTRY].get(name, 0.0) for name in shares])
        self.visits = np.array(offered) * self._admits / self.admitted
        self.total_visits = float(self.visits.sum())
        self.stays = np.array([one.stay for one in shares.values()])

    def moments(self) -> tuple[float, float]:
        """E[T] and E[T²], were all visits independent."""
        mean = float(self.visits @ self.stays) if np.isfinite(self.stays).all() else math.inf
        if mean == math.inf:
            return mean, mean
        variances = np.array([_variance(one) for one in self.shares.values()])
        if self.counts is not None:
            parts = np.array(list(self.counts.values())) % 1
            return mean, mean**2 + float(self.visits @ variances + (parts * (1 - parts)) @ self.stays**2)
        ahead = np.array(self._balance.accumulate((self.stays * self._admits).tolist()))
        after = np.maximum(ahead / np.maximum(self._admits, 1e-300) - self.stays, 0.0)
        return mean, max(float(self.visits @ (variances + self.stays * (self.stays + 2 * after))), mean**2)

    def excess_variance(self) -> float:
        """A job that comes back soon finds much the same queue; users who queue here are missing there."""
        returns, away = self._returns()
        wholes = list(self.wholes.values())
        loads = [min(one.utilization, 1.0) for one in wholes]
        relaxation = np.array([_relaxation(one) for one in wholes]) / (1 - returns)
        keeps = relaxation / np.maximum(relaxation + away, 1e-300)
        states = self.visits * np.array([self._state_variance(one) for one in self.shares.values()])
        excess = 2 * states * summed_autocorrelation(returns.tolist(), keeps.tolist(), loads)
        return float(excess.sum()) - (self._crowding(states + excess) if self.work.is_closed else 0.0)

    def _state_variance(self, share: Solution) -> float:
        """The part of a wait's variance that is owed to the queue that a job finds."""
        variance = max(share.wait_square() - share.wait**2, 0.0)
        if share.queue.order != "FCFS":
            variance = min(variance, share.wait**2 * (2 / share.busy_chance - 1))
        return max(variance - self.work.is_closed * share.wait / share.queue.top_rate, 0.0)

    def _crowding(self, states: Array) -> float:
        """The numbers at the nodes add up to the population, so they are negatively correlated."""
        present = math.fsum(one.jobs for one in self.shares.values())
        free = np.array([one.jobs * (1 + one.queue_length) for one in self.wholes.values()])
        weights = free / (free.sum() + max((self.work.population or 0) - present, 0.0))
        pulls = np.sqrt(states * np.minimum(self.visits, 1.0) * weights / np.maximum(1 - weights, 1e-12))
        return min(float(pulls.sum() ** 2 - pulls @ pulls), float(states.sum()))

    def _returns(self) -> tuple[Array, Array]:
        """The chance of coming back to each node, and the mean time away if so."""
        if self.counts is not None:
            visits, residence = np.maximum(self.visits, 1.0), self.visits * self.stays
            return (visits - 1) / (visits + 1), (residence.sum() - residence) / visits
        returns, away = np.zeros(len(self.rows)), np.zeros(len(self.rows))
        links = {name: [to for to in self.routing[name] if to != EXIT] for name in self.shares}
        for group in components(links):
            members = [self.index[name] for name in group]
            if not 1 < len(members) <= _DENSE_MOST:
                for node in members:
                    # In a huge tangle only the shortest loops are quick enough to matter.
                    pairs = [
                        (p * self.rows[to].get(node, 0.0), to)
                        for to, p in self.rows[node].items()
                        if to != node
                    ]
                    returns[node] = self.rows[node].get(node, 0.0) + sum(p for p, _ in pairs)
                    away[node] = sum(p * self.stays[to] for p, to in pairs) / (returns[node] or 1)
                continue
            moves = np.array([[self.rows[node].get(to, 0.0) for to in members] for node in members])
            visits = np.linalg.inv(np.eye(len(members)) - moves * (1 - 1e-12))
            own, stays = np.maximum(visits.diagonal(), 1 + 1e-12), self.stays[members]
            returns[members] = 1 - 1 / own
            away[members] = np.maximum((visits * visits.T) @ stays - own**2 * stays, 0.0) / (own * (own - 1))
        return np.minimum(returns, 1 - 1e-12), away


def _variance(share: Solution) -> float:
    service = share.queue.service
    return max(share.wait_square() - share.wait**2, 0.0) + (share.stay - share.wait) ** 2 * min(
        service.scv, 1e3
    )


def _relaxation(whole: Solution) -> float:
    """About how long the queue remembers its state: the variance of its length over its rate of change."""
    if whole.queue.station.is_delay or whole.wait == math.inf:
        return 0.0
    ahead = whole.wait / whole.busy_chance * whole.queue.top_rate
    return 2 * ahead**2 / (whole.queue.top_rate * (1 + min(whole.queue.service.scv, 1e3)))
