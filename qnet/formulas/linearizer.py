"""Approximate mean-value analysis of closed and mixed networks, after Chandy and Neuse's Linearizer (1982).

An arrival sees the network with one job fewer of its class. It waits for the work of those ahead of it, and
for the rest of a service if all servers are busy. Arrays are indexed by node, then by the class that
arrives, then by the class that it meets. A node whose classes have very unequal service times is then solved
alone, by ``unequal_services``, and the rest of the network again around it.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.laws import OutOfReach
from qnet.formulas.unequal_services import Visitors, split, unequal_waits

SHARED, IN_ORDER, PRIORITY, PREEMPTIVE = range(4)
_MOST_STEPS = 1500
_MOST_CORRECTED = 20_000
_MOST_CELLS = 2e7
_MOST_ROUNDS = 6
_MOST_UNEQUAL = 40
_CHAIN_BUDGET = 6e8


class ClosedNetwork(NamedTuple):
    """The input of the mean-value analysis, as arrays.

    An open class has a population of 0 and a rate; a delay has infinitely many servers.
    """

    visits: Array
    services: Array
    scvs: Array
    servers: Array
    kinds: Array
    ranks: Array
    populations: Array
    think_times: Array
    rates: Array


class Means(NamedTuple):
    """The output of the mean-value analysis: throughputs, mean waits and probabilities of waiting.

    Where a node was solved alone, ``shapes`` holds E[W²]/W², and ``trusts`` how far that solution counts.
    """

    throughputs: Array
    waits: Array
    chances: Array
    shapes: Array | None = None
    trusts: Array | None = None


def linearize(problem: ClosedNetwork) -> Means:
    nodes, classes = problem.visits.shape
    if nodes * classes**2 > _MOST_CELLS:
        raise OutOfReach
    solver, populations = _Solver(problem), problem.populations
    bends = np.zeros((2, nodes, classes, classes))
    means = solver.solve(populations, bends, np.zeros((nodes, classes)))
    for _ in range(3 if nodes * classes**3 <= _MOST_CORRECTED * 10 else 0):
        fresh = np.zeros_like(bends)
        for work in np.flatnonzero(populations):
            fewer = populations - (np.arange(classes) == work)
            less = solver.solve(fewer, bends, means.waits)
            fresh[:, :, work] = solver.per_job(less, fewer) - solver.per_job(means, populations)
        bends = fresh
        means = solver.solve(populations, bends, means.waits)
    return solver.within_capacity(_with_unequal_nodes(solver, means, bends))


def _visitors(problem: ClosedNetwork, means: Means, node: int) -> tuple[Array, Visitors]:
    """The columns of the classes that load a node, and those classes as the node sees them."""
    rates, services = problem.visits[node] * means.throughputs, problem.services[node]
    here = np.flatnonzero(rates * services > 1e-100)
    residences = problem.visits * (means.waits + problem.services)
    elsewhere = problem.think_times + np.delete(residences, node, axis=0).sum(axis=0)
    return here, Visitors(
        services[here],
        problem.scvs[node, here],
        problem.populations[here],
        np.maximum(elsewhere[here] / problem.visits[node, here], 1e-4 * services[here]),
        np.where(problem.kinds[node] >= PRIORITY, problem.ranks[here], 0.0),
        rates[here],
        means.waits[node, here],
    )


def _with_unequal_nodes(solver: _Solver, means: Means, bends: Array) -> Means:
    """Solve the nodes of very unequal service times alone, and the network around them, in turn."""
    problem, splits = solver.problem, {}
    for node in np.flatnonzero((problem.kinds != SHARED) & np.isfinite(problem.servers)).tolist():
        here, visitors = _visitors(problem, means, node)
        if len(here) > 1 and (found := split(visitors))[1] > 0:
            splits[node] = here, *found
    if not 0 < len(splits) <= _MOST_UNEQUAL:
        return means
    waits, chances, shapes, trusts = np.zeros((4, *means.waits.shape))
    for round_ in range(_MOST_ROUNDS):
        for node, (columns, is_slow, weight) in splits.items():
            here, visitors = _visitors(problem, means, node)
            if not np.array_equal(here, columns):
                continue
            servers, preempts = int(problem.servers[node]), problem.kinds[node] == PREEMPTIVE
            with contextlib.suppress(OutOfReach):
                alone = unequal_waits(visitors, is_slow, servers, preempts, _CHAIN_BUDGET / len(splits))
                waits[node, here] += (alone.means - waits[node, here]) * (1.0 if round_ < 2 else 0.6)
                chances[node, here], shapes[node, here] = alone.chances, alone.shapes
                trusts[node, here] = weight * alone.trust * solver.can_wait[node, here]
        solver.given, solver.trusts = waits, trusts
        before, means = means, solver.solve(problem.populations, bends, means.waits)
        if (np.abs(means.waits - before.waits) <= 0.02 * (means.waits + problem.services)).all():
            break
    chances = means.chances + trusts * (chances - means.chances)
    return means._replace(chances=chances, shapes=shapes, trusts=trusts)


class _Solver:
    """Iterates the approximate mean-value equations of one network."""

    def __init__(self, problem: ClosedNetwork) -> None:
        self.problem, self.is_open = problem, problem.populations == 0
        kinds, ranks = problem.kinds[:, None, None], problem.ranks
        self.above = (kinds >= PRIORITY) & (ranks[None, :] < ranks[:, None])
        self.ahead = (kinds < PRIORITY) | (ranks[None, :] <= ranks[:, None])
        self.holds_up = (kinds != PREEMPTIVE) | self.ahead
        # What each job that an arrival meets costs it: that job's service, or under sharing its own.
        self.costs = np.where(kinds == SHARED, problem.services[:, :, None], problem.services[:, None, :])
        self.spreads = np.where(kinds == SHARED, 0.0, (np.minimum(problem.scvs, 1e3)[:, None, :] - 1) / 2)
        self.servers = np.minimum(problem.servers, 1e30)[:, None]
        self.rivals, self.superiors = self._most_met(self.holds_up), self._most_met(self.above)
        self.can_wait = self.rivals >= self.servers
        # Waits that are known from elsewhere, and how far each replaces the mean-value equation's.
        self.given, self.trusts = np.zeros((2, *problem.visits.shape))

    def _most_met(self, counted: Array) -> Array:
        """The most jobs of the ``counted`` classes that an arrival can find."""
        populations = np.where(self.is_open, 1e40, self.problem.populations)
        others = populations - np.eye(len(populations))
        return np.asarray((others * counted * (self.problem.visits > 0)[:, None, :]).sum(axis=2))

    def per_job(self, means: Means, populations: Array) -> Array:
        """The numbers waiting and in service, for each job of a closed class."""
        rates = self.problem.visits * means.throughputs
        return np.asarray(
            np.array([rates * means.waits, rates * self.problem.services]) / np.maximum(populations, 1)
        )

    def _throughputs(self, populations: Array, waits: Array) -> Array:
        problem = self.problem
        cycles = problem.think_times + (problem.visits * (waits + problem.services)).sum(axis=0)
        return np.where(self.is_open, problem.rates, populations / cycles)

    def solve(self, populations: Array, bends: Array, waits: Array, tolerance: float = 1e-8) -> Means:
        others = np.where(self.is_open, 1.0, np.maximum(populations - np.diag(1.0 - self.is_open), 0.0))
        means = Means(self._throughputs(populations, waits), waits, waits)
        for step in range(_MOST_STEPS):
            waiting, serving = (
                np.maximum(self.per_job(means, populations)[:, :, None, :] + bends, 0.0) * others
            )
            fresh, chances = self._waits(waiting, serving, populations.sum())
            fresh += self.trusts * (self.given - fresh)
            change = (np.abs(fresh - means.waits) / (fresh + self.problem.services + 1e-300)).max()
            waits = means.waits + (fresh - means.waits) * (
                0.2 if step > 100 else 0.5 if step > 40 or self.above.any() else 1.0
            )
            means = Means(self._throughputs(populations, waits), waits, chances)
            if change < tolerance:
                return means
        if change > 0.02:
            raise OutOfReach
        return means

    def _waits(self, waiting: Array, serving: Array, population: float) -> tuple[Array, Array]:
        problem, servers, is_open = self.problem, self.servers, self.is_open

        def all_busy(busy: Array, most: Array) -> Array:
            # Sakasegawa's form of Erlang C, which is exact for one server. With just as many jobs as servers each
            # of them has to be there, and fewer cannot fill the node.
            power = np.sqrt(2 * servers + 2) - 1
            power = power + (servers - power) * (servers / np.maximum(most, servers)) ** 3
            return np.asarray(np.minimum(busy / servers, 1.0) ** power * (most >= servers))

        holding = serving * self.holds_up
        busy, higher = holding.sum(axis=2), (serving * self.above).sum(axis=2)
        # The more of the population is here, the less an arrival falls at a random moment of a service.
        randomness = np.clip(
            1 - (waiting + serving)[:, :, ~is_open].sum(axis=2) / max(population, 1), 0.0, 1.0
        )
        residual = (holding * self.costs * (1 + self.spreads * randomness[:, :, None])).sum(axis=2)
        chances = all_busy(busy, self.rivals)
        fixed = chances * residual / np.maximum(busy, 1e-300)
        fixed += (problem.kinds == PREEMPTIVE)[:, None] * problem.services * all_busy(higher, self.superiors)
        speed = servers * np.maximum(1 - higher / servers, 1e-6)
        effects = self.costs * self.ahead / speed[:, :, None]
        waits = fixed / speed + (effects * waiting).sum(axis=2)
        if is_open.any():
            # Open queues feed on themselves, which iteration would resolve slowly near saturation.
            among = effects[:, is_open][:, :, is_open]
            known = waits[:, is_open] - (among * waiting[:, is_open][:, :, is_open]).sum(axis=2)
            feedback = among * (problem.visits * problem.rates)[:, None, is_open]
            feedback *= np.minimum(
                1.0, (1 - 1e-9) / np.maximum(np.abs(np.linalg.eigvals(feedback)).max(axis=1), 1e-300)
            )[:, None, None]
            solved = np.linalg.solve(np.eye(int(is_open.sum())) - feedback, known[:, :, None])
            waits[:, is_open] = np.maximum(solved[:, :, 0], 0.0)
        return waits * (problem.visits > 0) * self.can_wait, chances

    def within_capacity(self, means: Means) -> Means:
        """Where the approximation overfills a node, its closed classes wait there until they fit."""
        problem = self.problem
        loads = problem.visits * problem.services * means.throughputs / self.servers
        over = loads[:, ~self.is_open].sum(axis=1) / (1 - loads[:, self.is_open].sum(axis=1))
        outranked = (self.above * loads[:, None, :]).sum(axis=2) + loads
        if (
            outranked[:, self.is_open] * (problem.visits[:, self.is_open] > 0) > 0.999
        ).any() and self.above.any():
            raise OutOfReach
        waits = means.waits.copy()
        for work in np.flatnonzero(~self.is_open):
            node = int(np.argmax(over * (problem.visits[:, work] > 0)))
            cycle = problem.populations[work] / means.throughputs[work]
            waits[node, work] += max(over[node] - 1, 0.0) * cycle / problem.visits[node, work]
        return means._replace(throughputs=self._throughputs(problem.populations, waits), waits=waits)


def sketch(problem: ClosedNetwork) -> Means:
    """Schweitzer's simpler method, loosely converged: enough to compare two networks."""
    nodes, classes = problem.visits.shape
    solver = _Solver(problem)
    return solver.solve(
        problem.populations, np.zeros((2, nodes, classes, classes)), np.zeros((nodes, classes)), 1e-4
    )
