"""All that the replications have seen, and the estimates that every block needs of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.network import Network, Workload
from qnet.model.topology import Topology
from qnet.results.demands import Demands
from qnet.simulation import records
from qnet.simulation.estimates import Estimate, ratio
from qnet.simulation.heavy_tails import HeavyTails
from qnet.simulation.histograms import Histograms
from qnet.simulation.layout import Layout
from qnet.simulation.outages import Outages
from qnet.simulation.replication import Replication, Tallies, pooled

_CAN_STARVE = (records.LCFS, records.SPT, records.PRIO, records.LCFS_PR, records.PRIO_PR)
# Jobs lie buried where those that never left hold this share of the time, and are so many on average.
_BURIED_SHARE, _BURIED_JOBS = 0.2, 0.1


class Sample:
    """The tallies and histograms of all replications, from the end of the warm-up on."""

    def __init__(
        self, replications: Sequence[Replication], fineness: int, topology: Topology, layout: Layout
    ) -> None:
        self.tallies = pooled(replications)
        self.tails = HeavyTails(topology, layout, self.tallies)
        self.outages = Outages(topology, layout, self.tallies)
        self.has_calls, self.has_services = topology.network.has_calls, topology.network.has_services
        self.demands = {
            work.name: Demands(topology, work)
            for work in topology.network.workloads
            if work.calls or work.overflow
        }
        self.clumping = _clumping(topology.network)
        self.elapsed = max(float(self.tallies.elapsed.sum()), 1e-300)
        in_step = max(_in_step(topology.network), self._admitted_in_step(topology, layout))
        self._cut = len(replications) / 2 * in_step
        self.histograms = Histograms(replications, fineness)
        self.buried = _buried(self.tallies, layout)
        self._count_the_starved()

    def _admitted_in_step(self, topology: Topology, layout: Layout) -> float:
        """The jobs in a constant service that begins by the clock or as another ends, where others are lost.

        Each that leaves makes room for the next, so they stay in one train however long the run.
        """
        operations, jobs = self.tallies.operations, 0.0
        served = (operations["stays"] - operations["waits"]).sum(axis=0) / self.elapsed
        for node in topology.works if topology.lossy else ():
            is_full = (
                served[layout.columns(node, None)].sum() > 0.99 * topology.network.stations[node].all_servers
            )
            for work, name in topology.operations(node):
                if not work.service[name].scv and (is_full or not all(one.gap.scv for one in work.streams)):
                    jobs += float(served[layout.operation_index[work.name, name]])
        return jobs

    def _count_the_starved(self) -> None:
        """Add the time of starved jobs, which is in no finished visit, to the waits and stays.

        This applies where others can always go first, and the unfinished time is more than the ends of a run
        explain. By Little's law it counts as waiting.
        """
        nodes, operations, works = self.tallies.nodes, self.tallies.operations, self.tallies.works
        unfinished = operations["area"] - operations["stays"]
        is_much = (unfinished.sum(axis=0) > 0.02 * operations["area"].sum(axis=0)) & (unfinished > 0).all(
            axis=0
        )
        for index in np.flatnonzero(is_much):
            if nodes["order"][0, operations["node"][0, index]] in _CAN_STARVE:
                operations["stays"][:, index] += unfinished[:, index]
                operations["waits"][:, index] += unfinished[:, index]
                # A caller's unfinished time holds that of its calls, and nobody waits for the others.
                if not self.has_calls or operations["direct"][:, index].any():
                    works["stays"][:, operations["work"][0, index]] += unfinished[:, index]
                    operations["direct"][:, index] += unfinished[:, index] * self.has_calls

    def any_of(self, kinds: Iterable[tuple[Workload, str]], among: Callable[[Demands], set[str]]) -> bool:
        """Whether any of these operations is in a set that the calls of its class give."""
        return any(name in among(self.demands[work.name]) for work, name in kinds if work.calls)

    def cut_share(self, jobs: float) -> float:
        """About what share of so many jobs the ends of the runs add or miss, however regular their pattern."""
        return self._cut / max(jobs, 1.0)

    def with_cut(self, chance: Estimate, jobs: float) -> Estimate:
        """A share of so many jobs, with that error at least, unless it is of none or of all."""
        return chance.at_least(self.cut_share(jobs)) if 0 < (chance.value or 0.0) < 1 else chance

    def rate(self, counts: Array) -> Estimate:
        return ratio(counts, self.tallies.elapsed).at_least(self._cut / self.elapsed)

    def present(self, times: Array, visits: float) -> Estimate:
        """The mean number of something, from the total time of its ``visits``, each of which the clock rounds."""
        found = ratio(times, self.tallies.elapsed)
        rounding = math.sqrt(visits) * float(self.tallies.now.max()) * 1e-15 / self.elapsed
        return found.at_least(rounding + (found.value or 0) * self.cut_share(visits))


def _buried(tallies: Tallies, layout: Layout) -> list[str]:
    """The nodes at which others can always go first, and much of some jobs' time is of those who never left."""
    operations, names = tallies.operations, list(layout.node_index)
    area = operations["area"].sum(axis=0)
    least = np.maximum(_BURIED_SHARE * area, _BURIED_JOBS * tallies.elapsed.sum())
    nodes = np.unique(operations["node"][0, area - operations["stays"].sum(axis=0) > least])
    return [
        names[node]
        for node in nodes
        if node != records.NOBODY and tallies.nodes["order"][0, node] in _CAN_STARVE
    ]


def _in_step(network: Network) -> float:
    """How many jobs can keep to the same instants for ever: a batch that comes by the clock, or users who do."""
    counts = [1.0]
    for work in network.workloads:
        counts += [size for one in work.streams if not one.gap.scv for size, _ in one.batch_sizes]
        if work.population and not any(
            time and time.scv for time in (*work.service.values(), work.think_time)
        ):
            counts.append(
                min(work.population, max(network.stations[name].all_servers for name in work.nodes))
            )
    return max(counts)


def _clumping(network: Network) -> float:
    """About how many jobs one long service or one burst of arrivals can bring together."""
    times = {time for work in network.workloads for time in work.service.values()}
    times |= {stream.gap for work in network.workloads for stream in work.streams}
    batches = [size for work in network.workloads for one in work.streams for size, _ in one.batch_sizes]
    batches += [one.batch.least for one in network.stations.values() if one.batch]
    return min(1 + 2 * max(time.scv for time in times), 100.0) * max(batches, default=1)


def burst(utilization: float | None) -> float:
    """About how many arrivals in a row meet the same spell of congestion."""
    return 1 / max(1 - (utilization or 0.0), 0.01)
