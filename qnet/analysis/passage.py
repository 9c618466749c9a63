"""A class's time from end to end: exact on overtake-free paths, and approximate elsewhere."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from qnet.analysis.assumptions import Assumptions
from qnet.analysis.correlation import Way
from qnet.analysis.flows import ENTRY, Flows, routes_of
from qnet.analysis.stations.base import Solution
from qnet.analysis.stations.class_solutions import fitted_wait, mixed
from qnet.analysis.stations.markov import MMm
from qnet.formulas import mg1
from qnet.formulas.arrays import Array
from qnet.formulas.laws import NO_WAIT, Law, OutOfReach, Shifted
from qnet.formulas.passage import Composed, Stages, Steps, Transform, by_moments, through
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import exponential
from qnet.model.graphs import reachable
from qnet.model.network import EXIT, Routing, Workload

_MOST_PATHS = 64
_MOST_COMPOSED = 150
_MOST_CHECKED = 2_000_000


def passage_law(
    assumptions: Assumptions,
    work: Workload,
    flows: Flows,
    shares: Mapping[str, Solution],
    wholes: Mapping[str, Solution],
    may_approximate: bool = True,
) -> tuple[Law | None, bool]:
    """The distribution of one class's end-to-end time, and whether it is exact.

    ``shares`` are the class's solutions at the nodes, and ``wholes`` those for all classes together.
    """
    if work.is_closed and any(map(assumptions.buries, shares)):
        # The mean counts the users who are never served, and the percentiles are of the others.
        return None, False
    routing, moves = routes_of(work, flows.entries[work.name]), flows.lossless_moves.get(work.name)
    if len(shares) < len(work.service):
        moves = None
        routing = {
            name: {to if to in shares else EXIT: p for to, p in row.items()}
            for name, row in routing.items()
            if name in shares or name == ENTRY
        }
    if (
        len(shares) == 1
        and list(routing[ENTRY]) == list(shares)
        and list(routing[next(iter(shares))]) == [EXIT]
    ):
        (only,) = shares.values()
        return only.response_law(), not only.has_rough_laws
    try:
        return _OvertakeFree(assumptions, work, routing, shares, wholes).law(), True
    except OutOfReach:
        if not may_approximate:
            return None, False
    is_whole_network = moves is not None and len(assumptions.network.workloads) == 1 and not work.is_closed
    loops = assumptions.loops if is_whole_network else None
    return _approximate(Way(work, routing, shares, wholes, moves, loops)), False


class _OvertakeFree:
    """The exact end-to-end time along overtake-free paths.

    Times at successive nodes are independent where no job, nor its influence, can overtake another on the way
    (Walrand and Varaiya, 1980). Raises OutOfReach anywhere else.
    """

    def __init__(
        self,
        assumptions: Assumptions,
        work: Workload,
        routing: Routing,
        shares: Mapping[str, Solution],
        wholes: Mapping[str, Solution],
    ) -> None:
        self.assumptions, self.routing, self.shares, self.wholes = assumptions, routing, shares, wholes
        self.queues = {name for name, one in wholes.items() if not one.queue.station.is_delay}
        if any(one.why_approximate or one.has_rough_laws for one in shares.values()):
            raise OutOfReach
        if any(name in assumptions.lossy for name in shares) and any(
            set(routing[name]) != {EXIT} for name in shares
        ):
            raise OutOfReach
        if not assumptions.in_loop.isdisjoint(self.queues):
            raise OutOfReach
        # A job that comes from another node has no batch of its own ahead of it, so its time depends on its path.
        if any(assumptions.has_batches(name) and assumptions.feeders[name] for name in self.queues):
            raise OutOfReach
        self._checked = 0

    def law(self) -> Law | None:
        paths = list(self._paths())
        weights = [
            chance * (self.shares[path[0]].admitted / self.shares[path[0]].arrival_rate if path else 1)
            for chance, path in paths
        ]
        law = mixed([weight / sum(weights) for weight in weights], [self._along(path) for _, path in paths])
        if law is None:
            raise OutOfReach
        return law

    def _paths(self) -> Iterator[tuple[float, list[str]]]:
        unfinished, count = [(1.0, ENTRY, list[str]())], 0
        while unfinished:
            chance, here, path = unfinished.pop()
            row = self.routing[here]
            for target, share in row.items():
                count += len(row) > 1
                if count > 2 * _MOST_PATHS or len(path) > len(self.shares):
                    raise OutOfReach
                if target == EXIT:
                    yield chance * share, path
                else:
                    longer = path if len(row) == 1 else path.copy()
                    longer.append(target)
                    unfinished.append((chance * share, target, longer))

    def _along(self, path: list[str]) -> Law | None:
        constant = {
            name for name in path if name not in self.queues and self.wholes[name].queue.service.scv == 0
        }
        random = [name for name in path if name not in constant]
        queues = [name for name in random if name in self.queues]
        stages: Counter[tuple[float, float]] = Counter()
        others = []
        if len(queues) > 1:
            self._check(path[path.index(queues[0]) : path.index(queues[-1]) + 1], constant)
        for name in random:
            whole, service = self.wholes[name], self.shares[name].queue.service
            if isinstance(whole, MMm):
                stages[(whole.drain_rate, 1.0) if whole.servers == 1 else (service.rate, 1.0)] += 1
                if whole.servers > 1:
                    stages[whole.drain_rate, whole.erlang.wait_probability] += 1
            elif name not in self.queues and service.is_exponential:
                stages[service.rate, 1.0] += 1
            else:
                others.append(name)
        others.sort(key=lambda name: name not in self.queues)
        law = Stages(stages) if stages else self.shares[others.pop(0)].response_law() if others else NO_WAIT
        if len(random) == 1:
            law = self.shares[random[0]].response_law()
        if len(others) > 1 or any(name in self.queues for name in others):
            raise OutOfReach
        for name in others:
            law = law and mg1.wait_then_service(law, shape_of(self.shares[name].queue.service))
        return law and Shifted(law, math.fsum(self.shares[name].stay for name in path if name in constant))

    def _check(self, stretch: list[str], constant: set[str]) -> None:
        """Check that a path is overtake-free from its first queue to its last.

        That takes M/M/m at the ends, M/M/1 or a constant delay between, and no bypass.
        """
        for name in stretch:
            whole = self.wholes[name]
            is_end = name in (stretch[0], stretch[-1])
            is_single = whole.queue.station.servers == self.assumptions.copies(name) == 1
            if name not in constant and not (isinstance(whole, MMm) and (is_end or is_single)):
                raise OutOfReach
        links = self.assumptions.links
        asides = [to for name, onward in pairwise(stretch) for to in links[name] if to != onward]
        reached = reachable(links, asides)
        self._checked += len(reached)
        if not reached.isdisjoint(stretch) or self._checked > _MOST_CHECKED:
            raise OutOfReach


def _approximate(way: Way) -> Law | None:
    mean, square = way.moments()
    if not 0 < mean < math.inf:
        return None
    excess = way.excess_variance()
    is_narrow = square < 1.05 * mean**2 and way.total_visits > 20
    if len(way.shares) <= _MOST_COMPOSED and not is_narrow:
        try:
            laws = {name: _stay_laws(one) for name, one in way.shares.items()}
            law = Composed(lambda transform: _composed(way, laws, transform), mean, square, excess)
            law.quantile(0.5)
        except OutOfReach:
            pass
        else:
            return law
    return by_moments(mean, max(square + excess, mean**2 + 0.02 * (square - mean**2)))


def _stay_laws(solution: Solution) -> list[tuple[Law, float]]:
    """Times that add up to a visit, with their means: the node's own law, or else a fitted wait and the service."""
    with contextlib.suppress(OutOfReach):
        law = solution.response_law()
        if isinstance(law, mg1.WaitThenService):
            # The lattice adds the two up anyway, for much less than their sum's own tables cost.
            law.wait.quantile(0.9999)
            return [(law.wait, solution.wait), (law.service, law.service.mean)]
        if law:
            law.quantile(0.9999)
            return [(law, solution.stay)]
    served = max(solution.stay - solution.wait, 1e-9 * solution.stay)
    service = solution.queue.service
    service = exponential(served) if service.family == "geometric" else service.with_mean(served)
    return [(fitted_wait(solution) or NO_WAIT, solution.wait), (shape_of(service), served)]


def _composed(way: Way, laws: Mapping[str, list[tuple[Law, float]]], transform: Transform) -> Array:
    stays = {name: np.prod([transform(*part) for part in parts], axis=0) for name, parts in laws.items()}
    one = next(iter(stays.values())) ** 0
    if way.counts is not None:
        whole = one
        for name, count in way.counts.items():
            whole = whole * stays[name] ** math.floor(count) * (1 + count % 1 * (stays[name] - 1))
        return np.asarray(whole)
    steps: Steps = {ENTRY: {None if to == EXIT else to: one * p for to, p in way.routing[ENTRY].items()}}
    for name, stay in stays.items():
        admitted, done = way.kept[name]
        steps[name] = {None if to == EXIT else to: stay * (done * p) for to, p in way.routing[name].items()}
        if done < 1:
            steps[name][None] = steps[name].get(None, 0.0) + 1 - admitted + stay * (admitted - done)
    return (through(steps, ENTRY) - (1 - way.admitted)) / way.admitted
