"""A reduced network's figures, as the Result of the model that it stands for."""

from __future__ import annotations

import math
from dataclasses import replace

from qnet.analysis.blocks import solution_notes
from qnet.analysis.open_nodes import Uncovered
from qnet.analysis.reduction.on_request import AtNode, EndToEnd, KeptReduction, are_independent
from qnet.analysis.solved_network import Ends
from qnet.formulas.effort import effort
from qnet.model.blocks import ClassResult, NodeResult, SystemResult, finite
from qnet.model.model import Model
from qnet.model.network import Network, Work
from qnet.model.result import Result
from qnet.model.sections import CallFigures, Calls
from qnet.model.traffic import Traffic
from qnet.results.builder import Findings, build_result
from qnet.results.last_check import check_ranges


def reduced_result(model: Model, network: Network, explain: bool) -> Result:
    """Every mean of a network with calls, operations or replicas. Raises Uncovered unless all are exact."""
    kept = KeptReduction(network, effort())
    reduced, rewriting = kept.reduced, kept.reduced.rewriting
    names = dict.fromkeys([None, *(work.name for work in network.workloads)])
    blocks = {name: _Blocks(kept, name) for name in names}
    entries = {work.name: work.entry_rates() for work in network.workloads}
    flows = {
        work: {name: reduced.rates[work] * count for name, count in paths.visits.items()}
        for work, paths in rewriting.paths.items()
    }
    findings = Findings(
        {name: one.scope_blocks() for name, one in blocks.items()},
        reduced.rates,
        reduced.overloaded,
        Traffic.of(network, entries, flows).mixes,
    )
    result = build_result(model, rewriting.original, findings)
    if name := next((name for name, node in result.nodes.items() if node.accuracy != "exact"), None):
        raise Uncovered(name, "its load depends on how many jobs are lost before it")
    result = replace(
        result,
        warnings=(*result.warnings, *rewriting.overclaims()),
        _bounds={work: bound for group in reduced.groups for work, bound in group.bounds().items()},
    )
    if network.has_calls and result.stable:
        result = result._with(_calls(kept, blocks))
    check_ranges(result)
    if not explain:
        return result
    from qnet.analysis.reduction.working import reduction_working

    return replace(result, _working=reduction_working(reduced, result))


class _Blocks:
    """Builds the blocks of one class, or of all work for a ``scope`` of None."""

    def __init__(self, kept: KeptReduction, scope: Work) -> None:
        self.kept, self.scope, self.reduced = kept, scope, kept.reduced
        self.works = self.reduced.works(scope)
        self.rate = math.fsum(self.reduced.rates[work.name] for work in self.works)
        ends = [end for work in self.works if (end := self.reduced.ends[work.name])]
        is_steady = self.reduced.is_steady(scope)
        self.ends = Ends(*map(math.fsum, zip(*ends, strict=True))) if is_steady else Ends(0.0, 0.0, 0.0)

    def scope_blocks(self) -> ClassResult:
        names = (name for name in self.kept.network.stations if self.reduced.parts(self.scope, name))
        return ClassResult(self.system(), {name: self.node(name) for name in names})

    def node(self, name: str, operation: str | None = None) -> NodeResult:
        reduced, station = self.reduced, self.kept.network.stations[name]
        one, copies = reduced.visited(self.scope, name, operation), reduced.rewriting.copies(name)
        parts, arrival_rate, jobs = (
            reduced.parts(self.scope, name, operation),
            one.arrival_rate * copies,
            one.jobs * copies,
        )
        traffic = math.fsum(
            reduced.rates[part.work.name]
            * reduced.rewriting.visits(part)
            * part.work.service[part.operation].mean
            for part in parts
        )
        empty = one.empty_probability if are_independent(reduced, name) else None
        # The busy share gives the servers in use, where it can: the queue's length may be unbounded.
        is_counted = station.is_delay or station.service_rates
        held = one.jobs - one.queue_length if is_counted else one.utilization * station.servers
        return NodeResult(
            kendall=station.kendall,
            staff=station.staff,
            method=one.method,
            type="delay" if station.is_delay else "wait",
            visits=arrival_rate / self.rate,
            arrival_rate=arrival_rate,
            throughput=one.throughput * copies,
            demand=traffic / self.rate,
            traffic=traffic,
            utilization=None if station.is_delay else one.utilization,
            jobs=finite(jobs),
            queue_length=finite(one.queue_length * copies),
            response_time=finite(one.stay),
            waiting_time=finite(one.wait),
            residence_time=finite(jobs / self.ends.admitted) if self.ends.admitted else None,
            wait_probability=one.wait_probability,
            loss_probability=one.loss_probability,
            empty_probability=None if empty is None else empty**copies,
            under_repair=one.under_repair if station.breakdowns else None,
            asa=one.served_wait() if station.patience else None,
            holding_time=finite(held / one.throughput),
            failure_probability=0.0,
            goodput=one.throughput * copies,
            wasted_work=0.0,
            amplification=1.0,
            operations={
                full[len(name) + 1 :]: self.node(name, full)
                for full in station.operations
                if operation is None and reduced.parts(self.scope, name, full)
            },
            notes=tuple(solution_notes(one)),
            _on_request=AtNode(self.kept, self.scope, name, operation),
        )

    def system(self) -> SystemResult:
        if not self.ends.admitted:
            return SystemResult()
        jobs = math.fsum(count for work in self.works for count in self.direct_jobs(work.name).values())
        return SystemResult(
            throughput=self.ends.finished,
            jobs=finite(jobs),
            response_time=finite(jobs / self.ends.admitted),
            loss_probability=min(1.0, self.ends.lost / self.rate),
            _on_request=EndToEnd(self.kept, self.scope),
        )

    def direct_jobs(self, work: Work) -> dict[str, float]:
        """The mean number of a class's requests that are at each operation themselves, and not by a call."""
        reduced, paths = self.reduced, self.reduced.rewriting.paths[work]
        jobs = {}
        for operation, count in paths.direct.items():
            one = reduced.visited(work, paths.work.node_of(operation), operation)
            jobs[operation] = reduced.rates[work] * count * one.admitted / one.arrival_rate * one.stay
        return jobs


def _calls(kept: KeptReduction, blocks: dict[Work, _Blocks]) -> Calls:
    reduced, figures, direct = kept.reduced, [], dict[tuple[Work, str], float]()
    for work, paths in reduced.rewriting.paths.items():
        for caller in paths.work.calls or ():
            rate = reduced.rates[work] * paths.visits[caller]
            for index, call in enumerate(paths.calls(caller)):
                time = paths.time_of(call, reduced.times[work])
                figures.append(
                    CallFigures(work, caller, index, 0, call.target, rate * call.times, 0.0, 0.0, time, 0.0)
                )
        jobs = blocks[work].direct_jobs(work)
        direct |= {
            (work, name): jobs.get(name, 0.0) / blocks[work].ends.admitted for name in paths.work.service
        }
    return Calls(figures, direct)
