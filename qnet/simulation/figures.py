"""The replications' tallies, to the blocks of a Result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from qnet.formulas.arrays import Array
from qnet.model.figures import Ask
from qnet.model.network import Work, Workload
from qnet.model.result import ClassResult, NodeResult, Result, SystemResult
from qnet.model.topology import Topology
from qnet.simulation.estimates import Estimate, ratio, share
from qnet.simulation.layout import Layout
from qnet.simulation.node_figures import NodeFigures
from qnet.simulation.records import WORK_TALLIES
from qnet.simulation.sample import Sample, Sampled, burst

FEW_JOBS = 1000


class Figures:
    def __init__(self, topology: Topology, layout: Layout, sample: Sample) -> None:
        self.topology, self.layout, self.sample, self.tallies = topology, layout, sample, sample.tallies
        self.work_index = {work.name: index for index, work in enumerate(topology.network.workloads)}
        self.thin: list[str] = []
        """The nodes and classes that were seen too rarely for sound figures."""

    def scope(self, works: Sequence[Workload], name: Work, unsettled: set[str]) -> ClassResult:
        table = self.tallies.works[:, [self.work_index[work.name] for work in works]]
        sums = {field: table[field].sum(axis=1) for field in WORK_TALLIES}
        names = dict.fromkeys(node for work in works for node in work.service)
        operations = self.tallies.operations[
            :, [self.layout.operation_index[work.name, node] for work in works for node in work.service]
        ]
        is_settled = unsettled.isdisjoint(names)
        ended = (sums["done"] + sums["lost"]) * is_settled
        if sums["stays"].any() and operations["stays"].any():
            # Jobs still on their way have visits in the nodes' sums that the system's lack.
            ended = ended * operations["stays"].sum() / sums["stays"].sum()
        nodes = {}
        for node in (node for node in names if node not in unsettled):
            figures = NodeFigures(self.sample, self.topology, self.layout, node, name)
            nodes[node] = figures.block(sums["offered"], ended)
            self.thin += [node] * (figures.count < FEW_JOBS)
        system = (
            self._system(works, sums, operations, nodes) if is_settled else SystemResult(accuracy="simulated")
        )
        return ClassResult(system, nodes)

    def _system(
        self,
        works: Sequence[Workload],
        sums: Mapping[str, Array],
        operations: Array,
        nodes: Mapping[str, NodeResult],
    ) -> SystemResult:
        ended, sample = sums["done"] + sums["lost"], self.sample
        trials, loss = ended + sums["refused"], Estimate(0.0)
        if lossy := [node for name, node in nodes.items() if self.topology.station(name).loses_jobs]:
            longest = max(burst(node.utilization) for node in lossy)
            loss = share(trials - sums["done"], trials, float(trials.sum()), longest)
        means = {
            "throughput": sample.rate(sums["done"]),
            "jobs": sample.present(operations["area"].sum(axis=1), float(operations["done"].sum())),
            "response_time": ratio(sums["stays"], ended),
            "loss_probability": loss,
        }
        if ended.sum() < FEW_JOBS:
            self.thin.append("the system" if len(works) == len(self.work_index) else f"class {works[0].name}")
        rows = [2 * self.tallies.operations.shape[1] + self.work_index[work.name] for work in works]
        scale = float(self.tallies.works["bin_scale"][0, 0])
        return SystemResult(
            **Sampled(means, lambda ask: sample.percentile(rows, scale, ask.arguments[0])).fields()
        )


def with_limit_interval(result: Result) -> Result:
    """Gives each ``max_throughput`` an interval, from those of the throughput and of the bottleneck's load."""
    for scope in result._scopes().values():
        system, detail = scope.system, scope.system._detail
        if isinstance(detail, Sampled) and system.bottleneck is not None and system.max_throughput:
            pairs = [(system, Ask("throughput")), (scope.nodes[system.bottleneck], Ask("utilization"))]
            spreads = [
                (block._detail.half_width(ask) or 0) / (block._number(ask) or math.inf)
                for block, ask in pairs
            ]
            detail.means["max_throughput"] = Estimate(1.0, math.hypot(*spreads)).times(system.max_throughput)
    return result
