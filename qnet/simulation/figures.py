"""The replications' tallies, to the blocks of a Result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qnet.formulas.arrays import Array
from qnet.model.blocks import ClassResult, NodeResult, SystemResult
from qnet.model.figures import Ask
from qnet.model.network import Work, Workload
from qnet.model.topology import Topology
from qnet.results.time_bounds import TimeRange, system_span
from qnet.simulation.estimates import Estimate, ratio, share
from qnet.simulation.heavy_tails import Missed
from qnet.simulation.histograms import Histograms
from qnet.simulation.layout import Layout
from qnet.simulation.node_figures import NodeFigures
from qnet.simulation.readings import SampleReadings
from qnet.simulation.records import WORK_TALLIES
from qnet.simulation.sample import Sample

FEW_JOBS = 1000


class Figures:
    """Builds the blocks of a Result from the tallies of a finished run."""

    def __init__(self, topology: Topology, layout: Layout, sample: Sample) -> None:
        self.topology, self.layout, self.sample, self.tallies = topology, layout, sample, sample.tallies
        self.work_index = {work.name: index for index, work in enumerate(topology.network.workloads)}
        self.thin: list[str] = []
        """The nodes and classes that were seen too rarely for sound figures."""

    def scope(self, works: Sequence[Workload], name: Work, unsettled: set[str]) -> ClassResult:
        table = self.tallies.works[:, [self.work_index[work.name] for work in works]]
        sums = {field: table[field].sum(axis=1) for field in WORK_TALLIES}
        names = dict.fromkeys(node for work in works for node in work.nodes)
        operations = self.tallies.operations[
            :, [self.layout.operation_index[work.name, node] for work in works for node in work.service]
        ]
        is_settled = unsettled.isdisjoint(names)
        ended = (sums["done"] + sums["lost"]) * is_settled
        own = operations["direct" if self.sample.has_calls else "stays"]
        if sums["stays"].any() and own.any() and not any(map(self.topology.network.circles, works)):
            # Jobs still on their way have visits in the nodes' sums that the system's lack.
            ended = ended * own.sum() / sums["stays"].sum()
        nodes, seen = {}, {}
        for node in (node for node in names if node not in unsettled):
            seen[node] = figures = NodeFigures(self.sample, self.topology, self.layout, node, name)
            nodes[node] = figures.block(sums["offered"], ended)
            if figures.count < FEW_JOBS:
                self.thin.append(node)
        system = (
            self._system(works, sums, operations, nodes, seen)
            if is_settled
            else SystemResult(accuracy="simulated")
        )
        return ClassResult(system, nodes)

    def _system(
        self,
        works: Sequence[Workload],
        sums: Mapping[str, Array],
        operations: Array,
        nodes: Mapping[str, NodeResult],
        seen: Mapping[str, NodeFigures],
    ) -> SystemResult:
        ended, sample = sums["done"] + sums["lost"], self.sample
        outage = sample.outages.total(set(nodes))
        trials, loss = ended + sums["refused"], Estimate(0.0)
        lossy = [name for name in nodes if self.topology.station(name).loses_jobs]
        if any(
            sample.demands[work.name].can_lose
            if work.name in sample.demands
            else not set(lossy).isdisjoint(work.nodes)
            for work in works
        ):
            longest = max(
                sample.clumping, *(seen[name].burst for name in (nodes if sample.has_calls else lossy))
            )
            loss = share(trials - sums["done"], trials, float(trials.sum()), longest)
            loss = loss.widened(
                sum(sample.tails.unseen_loss(name) * (nodes[name].visits or 0) for name in lossy)
            ).at_least(outage.share)
        present = sum(node.jobs or 0.0 for node in nodes.values())
        missed = sum(node.jobs / present * seen[name].missed for name, node in nodes.items() if node.jobs)
        if sample.has_calls:
            missed = max(one.missed for one in seen.values())
        missed_work = max(sample.tails.work.get(name, Missed()).factor for name in nodes)
        # A request counts once, however many calls it has out, and also while it waits for room at its first node.
        is_whole = sample.has_calls or any(map(self.topology.network.circles, works))
        time = sums["stays"] if is_whole else operations["area"].sum(axis=1)
        means = {
            "throughput": sample.rate(sums["done"]).widened_by(missed_work),
            "jobs": sample.present(
                time, float(ended.sum() if is_whole else operations["done"].sum())
            ).widened_by(missed),
            "response_time": ratio(sums["stays"], ended).widened_by(missed),
            "loss_probability": sample.with_cut(loss, float(trials.sum())),
        }
        behind = sum(one.left_behind for one in seen.values())
        means["jobs"] = means["jobs"].at_least(max(outage.jobs, behind / sample.elapsed))
        means["response_time"] = means["response_time"].at_least(behind / max(float(ended.sum()), 1.0))
        if outage.share:
            rate = max(float(ended.sum()), 1.0) / sample.elapsed
            means["response_time"] = means["response_time"].at_least(outage.jobs / rate)
            if loss.half_width or any(work.is_closed for work in works):
                means["throughput"] = means["throughput"].at_least(outage.down * rate)
        if ended.sum() < FEW_JOBS:
            self.thin.append("the system" if len(works) == len(self.work_index) else f"class {works[0].name}")
        rows = [2 * len(self.layout.operation_index) + self.work_index[work.name] for work in works]
        scale = float(self.tallies.works["bin_scale"][0, 0])
        unseen = max(one.unseen * min(nodes[name].visits or 0.0, 1.0) for name, one in seen.items())
        percentiles = _EndToEnd(sample.histograms, rows, scale, unseen, system_span(self.topology, works))
        means["response_time"] = percentiles.with_cut(
            means["response_time"], sample.cut_share(float(ended.sum()))
        )
        return SystemResult(**percentiles.block_fields(means))


class _EndToEnd(SampleReadings):
    """The percentiles of the time in the system."""

    def __init__(
        self, histograms: Histograms, rows: Sequence[int], scale: float, unseen: float, span: TimeRange
    ) -> None:
        super().__init__()
        self.histograms, self.rows, self.scale, self.unseen, self.span = histograms, rows, scale, unseen, span

    def with_cut(self, mean: Estimate, share: float) -> Estimate:
        """However regular the times, the ends of the runs cut their pattern short, by this ``share`` of the jobs."""
        if mean.value is None or mean.half_width > 1e-10 * mean.value:
            return mean
        least, most = (self.estimate(Ask("response_time_p", (one,))).value or 0.0 for one in (1.0, 99.0))
        return mean.at_least(share * (most - least))

    def estimate(self, ask: Ask) -> Estimate:
        return self.histograms.percentile(self.rows, self.scale, ask.arguments[0], self.unseen).within(
            *self.span
        )
