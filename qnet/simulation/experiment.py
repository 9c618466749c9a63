"""The course of a simulation: warm up until the replications settle, then measure until the precision is met."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.topology import Topology
from qnet.parallel.executors import Executor
from qnet.parallel.progress import ProgressListener
from qnet.simulation import records
from qnet.simulation.deadlocks import Deadlocked, DeadlockTest
from qnet.simulation.estimates import STUDENT, ratio
from qnet.simulation.heavy_tails import HeavyTails
from qnet.simulation.layout import Layout, Watch
from qnet.simulation.outages import Outages
from qnet.simulation.overloads import OverloadTests
from qnet.simulation.plan import RELAXED, Plan
from qnet.simulation.replication import Replication, Tallies, histograms_of, pooled

MOST_JOBS = 1_000_000

_LEAST_VISITS = 1_000_000
_EVENTS_PER_VISIT = 8
_LEAST_EVENTS = 100_000_000
# Of one replication, so that no bin of a histogram can overflow.
_MOST_EVENTS = 2**31
_SLICE = 500_000
# A run has only so many events where so many jobs are lost for each that is served: a short run, and any other.
_EVENTS_IN_VAIN, _IN_VAIN_IF_SHORT, _IN_VAIN = 16_000_000, 100, 10_000
_BIN_BYTES, _BYTES_A_BIN = 120e6, 24


class Halted(Exception):
    """A replication cannot go on."""

    def __init__(self, replication: Replication) -> None:
        super().__init__()
        self.replication = replication


def _advanced(task: tuple[Replication, int, int]) -> Replication:
    return task[0].advance(*task[1:])


def _is_in_vain(run: Replication, plan: Plan) -> bool:
    """Whether hardly any job is served, so that the run would take very long to have its visits."""
    sums, most = run.state.operations, _IN_VAIN if plan.relaxes_at is None else _IN_VAIN_IF_SHORT
    return bool(sums["refused"].sum() + sums["gave_up"].sum() > most * sums["done"].sum() + _IN_VAIN)


class Experiment:
    """Runs a network's replications through warm-up and measurement, as a Plan asks.

    ``sinks`` are nodes left out, ``uncertain`` nodes are tested for overload, and ``jobs`` is about how many
    are present at once, which sets the number of replications and the first warm-up round.
    """

    def __init__(
        self,
        topology: Topology,
        sinks: Collection[str],
        uncertain: Collection[str],
        watches: Iterable[Watch],
        plan: Plan,
        jobs: float,
        executor: Executor,
        listener: ProgressListener,
    ) -> None:
        self.topology, self.sinks, self.plan, self.executor, self.listener = (
            topology,
            sinks,
            plan,
            executor,
            listener,
        )
        self.layout = layout = Layout(topology.network, sinks, watches)
        blank, self.most = layout.state(), plan.visits or plan.budget
        self._first_round = int(100 + 10 * len(layout.operation_index) + 4 * jobs)
        is_small = jobs < 20_000 and len(layout.operation_index) < 200
        count = next(
            (
                count
                for count in (32, 16)
                if is_small
                and count <= plan.most_replications
                and self.most >= count * max(30_000, 20 * self._first_round)
            ),
            8,
        )
        histograms = count * histograms_of(blank) * records.OCTAVES * _BYTES_A_BIN
        self.fineness = int(np.clip(math.floor(math.log2(_BIN_BYTES / histograms)), 0, 6))
        self.replications = [
            Replication(blank, layout.tokens, plan.seed, number, self.fineness) for number in range(count)
        ]
        self._most_events = min(
            max(_EVENTS_PER_VISIT * plan.budget, _LEAST_EVENTS, 100 * (plan.visits or 0)) // count,
            _MOST_EVENTS,
        )
        self.overloads = OverloadTests(topology, layout, sinks, uncertain)
        self.deadlocks = DeadlockTest(topology, layout)
        self.warm_up, self.is_settled, self.is_interrupted = 0, False, False

    @property
    def visits(self) -> int:
        return sum(one.visits for one in self.replications)

    @property
    def is_exhausted(self) -> bool:
        """Whether any replication has used up its allowance of events."""
        return any(one.events >= self._most_events for one in self.replications)

    def run(self) -> None:
        """Warm up, then measure. Raises Overloaded, Deadlocked or Halted; Ctrl-C only sets ``is_interrupted``."""
        try:
            self._warm_up()
            self._measure()
        except KeyboardInterrupt:
            self.is_interrupted = True
            return
        if stuck := next((one for one in self.replications if one.is_stuck()), None):
            raise Halted(stuck)
        self.overloads.test_loads(pooled(self.replications), margin=0.0)

    def _advance(self, total: int, expected: float) -> None:
        """Bring the replications to ``total`` visits between them, in slices short enough to interrupt."""
        count = len(self.replications)
        goals = [(total + count - 1 - number) // count for number in range(count)]
        stride = _SLICE * (40 if self.executor.is_remote else 1)
        while behind := [
            number
            for number, one in enumerate(self.replications)
            if one.visits < goals[number] and one.events < self._most_events and not one.halt
        ]:
            tasks = [
                (
                    self.replications[number],
                    goals[number],
                    min(self.replications[number].events + stride, self._most_events),
                )
                for number in behind
            ]
            for number, advanced in zip(behind, self.executor.map(_advanced, tasks), strict=True):
                self.replications[number] = advanced
                self.listener.progress(self.visits, max(expected, total))
                if self.deadlocks.outcome(advanced).nodes:
                    raise Deadlocked([self.deadlocks.outcome(one) for one in self.replications])
                self.overloads.test_tipping(advanced)
            if any(_is_in_vain(one, self.plan) for one in self.replications):
                self._most_events = min(self._most_events, _EVENTS_IN_VAIN // count)
        for one in self.replications:
            if one.halt:
                raise Halted(one)

    def _warm_up(self) -> None:
        """Run and discard rounds of doubling length, until one shows no drift and the replications agree."""
        total = min(self._first_round * len(self.replications), self.most // 20)
        before, growths = None, np.zeros(len(self.layout.node_index))
        while total and not self.is_settled and not self.is_exhausted and total <= self.most // 5:
            self._advance(total, self.plan.visits or max(4 * total, _LEAST_VISITS))
            tallies = pooled(self.replications)
            self.overloads.test_loads(tallies, margin=2.0)
            present = tallies.nodes["area"][:, : len(growths)] / np.maximum(tallies.elapsed, 1e-300)[:, None]
            if before is not None:
                self.is_settled = _is_steady(before, present)
                growths = (growths + 1) * (present.mean(axis=0) > 1.75 * before.mean(axis=0))
                self.overloads.test_growth(growths, present.mean(axis=0), tallies)
            if not self.is_exhausted:
                for one in self.replications:
                    one.clear()
                self.warm_up = total
            before, total = present, 2 * total

    def _measure(self) -> None:
        """Extend the run until it reaches the plan's precision, its visits or its budget."""
        length = max(_LEAST_VISITS, 8 * self.warm_up, 5000 * len(self.layout.operation_index))
        plan = self.plan
        while True:
            is_strict = plan.relaxes_at is not None and self.visits < plan.relaxes_at
            total = plan.visits or min(self.warm_up + length, (is_strict and plan.relaxes_at) or self.most)
            self._advance(total, total)
            tallies = pooled(self.replications)
            self.overloads.test_loads(tallies, margin=2.0)
            self.overloads.test_backlogs(tallies)
            wanted = plan.precision * (RELAXED if total >= (plan.relaxes_at or math.inf) else 1.0)
            if total == self.most or self.is_exhausted:
                return
            # What is missed of a heavy tail shrinks so slowly that a run waits for it only where it is small.
            missed = self._missed(tallies)
            reached = max(self.reached() + (missed if missed < wanted / 2 else 0.0), self._unseen(tallies))
            if reached <= wanted:
                return
            # Aiming well past the estimate keeps a luckily narrow interval from ending the run.
            length = int((total - self.warm_up) * min(max(1.3 * (reached / wanted) ** 2, 1.5), 10))

    def _missed(self, tallies: Tallies) -> float:
        """By how much of itself the mean response time can be too low for a heavy tail."""
        tails, operations = HeavyTails(self.topology, self.layout, tallies), tallies.operations
        waits, stays = (operations[field].sum(axis=0).tolist() for field in ("waits", "stays"))
        missed = 0.0
        names = list(self.layout.node_index)
        for index in self.layout.operation_index.values() if tails.waits else ():
            name = names[operations["node"][0, index]]
            if name in self.topology.callees:
                stays[index] = waits[index]
            if name in tails.waits and waits[index]:
                missed += waits[index] * tails.waits[name].factor
            if name in tails.work and stays[index]:
                missed += (stays[index] - waits[index]) * tails.work[name].factor
        return missed / (sum(stays) or 1.0)

    def _unseen(self, tallies: Tallies) -> float:
        """By how much of itself it can be off for too few repairs; 0 if the whole budget would not bring some."""
        outages, longer = Outages(self.topology, self.layout, tallies), self.most / max(self.visits, 1)
        breakdowns = (self.topology.network.stations[name].breakdowns for name in outages.own)
        if not any(one and longer * tallies.elapsed.sum() > 10 * one.cycle for one in breakdowns):
            return 0.0
        return outages.total().jobs / jobs_present(tallies)

    def reached(self) -> float:
        """The half-width of the mean response time over that mean, from the replications' spread alone."""
        tallies = pooled(self.replications)
        works = tallies.works
        found = ratio(works["stays"].sum(axis=1), (works["done"] + works["lost"]).sum(axis=1))
        return math.inf if found.value is None else found.half_width / (found.value or 1.0)


def jobs_present(tallies: Tallies) -> float:
    """The mean number of jobs in the system, kept above 0."""
    return max(float(tallies.works["stays"].sum() / max(tallies.elapsed.sum(), 1e-300)), 1e-300)


def _is_steady(before: Array, now: Array) -> bool:
    """Whether the mean numbers present, by replication and node, have settled between two rounds."""
    before, now = (np.column_stack([one, one.sum(axis=1)]) for one in (before, now))
    changes, count = now - before, len(now)
    noise = STUDENT[count] * changes.std(axis=0, ddof=1) / math.sqrt(count)
    level = now.mean(axis=0)
    allowed = noise * (1 + math.log10(len(level))) + 0.01 * level + 1e-4 * level[-1]
    allowed[-1] = noise[-1] + 0.005 * level[-1]
    # A round in which a long queue has varied much between the replications is short against its memory.
    is_short = (
        (now.std(axis=0) > 0.35 * level) & (level > min(1.0, 0.2 * level[-1])) & (level > 0.02 * level[-1])
    )
    return bool((np.abs(changes.mean(axis=0)) <= allowed).all() and not is_short.any())
