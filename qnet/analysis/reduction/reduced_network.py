"""The plain network solved by exact formulas alone, and each node's solution divided among its operations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

from qnet.analysis.flows import Flows
from qnet.analysis.open_nodes import OpenNodes, Solved, Uncovered
from qnet.analysis.reduction.rewriting import Part, Rewriting
from qnet.analysis.solved_network import SolvedNetwork
from qnet.analysis.stations.base import Solution
from qnet.analysis.stations.class_solutions import ClassSolution, summed
from qnet.analysis.stations.classes import divided
from qnet.formulas.laws import Law, OutOfReach
from qnet.model.distribution import exponential
from qnet.model.network import Network, Work
from qnet.model.traffic import Mix, Queue, merged

if TYPE_CHECKING:
    from qnet.analysis.closed.groups import Group


def _at_rate(queue: Queue, rate: float) -> Queue:
    return queue._replace(rate=rate, gap=exponential(1 / rate))


def _together(solutions: Sequence[Solution]) -> Solution:
    if len(solutions) == 1:
        return solutions[0]
    return summed(merged({str(index): one.queue for index, one in enumerate(solutions)}), solutions)


class _ExactNodes(OpenNodes):
    """Solves one replica of each node that only open work visits. Raises Uncovered in place of approximating."""

    may_approximate = False

    def __init__(self, rewriting: Rewriting) -> None:
        self.rewriting = rewriting
        self.parts: dict[Work, Solution] = {}
        """The solutions so far, by each part's key."""
        super().__init__(rewriting)

    def _set(self, flows: Flows) -> None:
        super()._set(flows)
        self.mixes = {
            name: {work: _at_rate(one, one.rate / self.rewriting.copies(name)) for work, one in mix.items()}
            for name, mix in self.mixes.items()
        }
        self.queues = {name: merged(mix) for name, mix in self.mixes.items()}

    def _whole(self, name: str, queue: Queue) -> Solution:
        if obstacle := self.rewriting.obstacle(name):
            raise Uncovered(name, obstacle)
        return super()._whole(name, queue)

    def by_part(self, name: str, mix: Mix) -> Mix:
        """Each class's load on a node, divided among its operations there."""
        queues: dict[Work, Queue] = {}
        for work, queue in mix.items():
            own = {part.key: part for part in self.rewriting.parts[name] if part.work.name == work}
            total = math.fsum(map(self.rewriting.visits, own.values()))
            for key, part in own.items():
                rate = queue.rate * (self.rewriting.visits(part) / total)
                queues[key] = _at_rate(queue, rate)._replace(service=part.service)
        return queues

    def kinds(self, name: str) -> Mix:
        """To one station, its operations are so many more classes."""
        return self.by_part(name, self.mixes[name])

    def solve(self, name: str) -> Solved:
        mix = self.mixes[name]
        whole, parts = super().solve(name)
        for solution in (whole, *parts.values()):
            if solution.why_approximate:
                raise Uncovered(name, solution.why_approximate)
        self.parts.update(parts)
        if len(mix) == 1:
            return Solved(whole, dict.fromkeys(mix, whole))
        every = self.rewriting.parts[name]
        shares = {work: _together([parts[one.key] for one in every if one.work.name == work]) for work in mix}
        return Solved(whole, shares)


class ReducedNetwork(SolvedNetwork):
    """A network with calls, operations or replicas, solved exactly. Raises Uncovered if any mean is out of reach.

    ``solved`` is of one replica, and leaves out the time that a visit waits for replies. ``visited`` includes that.
    """

    def __init__(self, network: Network) -> None:
        self.rewriting = Rewriting(network)
        self._nodes = _ExactNodes(self.rewriting)
        self._solve(self._nodes)
        original = self.rewriting.original
        if name := next((name for name in self.overloaded if name in original.after_loss), None):
            raise Uncovered(name, "its load depends on how many jobs are lost before it")
        # A caller has no steady state if its callee has none.
        self.unsettled = original.unsettled(self.overloaded)

    def _contested_load(self, name: str) -> None:
        """Users can starve open work only where the network is not separable, which is refused in any case."""

    def _closed_groups(self) -> Iterator[tuple[Group, dict[str, Solved]]]:
        from qnet.analysis.closed.product_form import solve_product_form
        from qnet.analysis.closed.solving import groups_of

        for group in groups_of(self.open, self.unsettled):
            for name in group.names:
                if obstacle := self.rewriting.obstacle(name) or self.rewriting.why_approximate(name):
                    raise Uncovered(name, obstacle)
            try:
                nodes = solve_product_form(group, "")
            except OutOfReach:
                raise Uncovered(
                    group.names[0], "its closed network has too many states to be solved exactly"
                ) from None
            for name, solved in nodes.items():
                for work, share in solved.shares.items():
                    self._nodes.parts.update(divided(share, self._nodes.by_part(name, {work: share.queue})))
            yield group, nodes

    def parts(self, scope: Work, name: str, operation: str | None = None) -> list[Part]:
        """Those at a node with a steady state: of one class or of all, at one operation or at all."""
        if name in self.unsettled or name not in self.solved:
            return []
        every = self.rewriting.parts[name]
        return [one for one in every if scope in (None, one.work.name) and operation in (None, one.operation)]

    @cached_property
    def times(self) -> dict[Work, dict[str, float]]:
        """For each class, the mean time of a visit to each operation, with its calls."""
        own: dict[Work, dict[str, float]] = {work: {} for work in self.rewriting.paths}
        for part in (part for name in self.solved for part in self.parts(None, name)):
            has_time = part.work.service[part.operation].mean > 0
            own[part.work.name][part.operation] = self._nodes.parts[part.key].stay if has_time else 0.0
        return {work: paths.with_calls(own[work]) for work, paths in self.rewriting.paths.items()}

    def visited(self, scope: Work, name: str, operation: str | None = None) -> Solution:
        """One replica of a node, or its part in an operation, as the visits of one class or of all see it."""
        parts = self.parts(scope, name, operation)
        if not any(part.work.steps(part.operation) for part in parts):
            if len(parts) == len(self.parts(None, name)):
                return self.solved[name].whole
            if len(parts) == len(self.parts(scope, name)):
                return self.solution(scope, name)
        return _together([self._with_calls(part) for part in parts])

    def _with_calls(self, part: Part) -> Solution:
        own, work = self._nodes.parts[part.key], part.work
        if not work.steps(part.operation):
            return own
        caller = ClassSolution(own.queue, "delay with its calls")
        caller.jobs, caller.wait_probability = own.admitted * self.times[work.name][part.operation], 0.0
        caller.waiting, caller.response = own.waiting_law, partial(self._request_law, part)
        return caller

    def _request_law(self, part: Part) -> Law | None:
        is_whole = self.rewriting.paths[part.work.name].is_whole_request(part.operation)
        return self.end_to_end(part.work.name) if is_whole else None

    def end_to_end(self, scope: Work) -> Law | None:
        """The law of the time in the system, where it is exact."""
        works = self.works(scope)
        if not all(self.rewriting.paths[work.name].is_markov and self.is_steady(work.name) for work in works):
            return None
        law, is_exact = self.passage(works)
        return law if is_exact else None

    def is_steady(self, scope: Work) -> bool:
        return all(self.unsettled.isdisjoint(work.service) for work in self.works(scope))
