"""The working that ``--explain`` shows for a reduced network: what was reduced, and then one replica of each node."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from qnet.analysis.reduction.reduced_network import ReducedNetwork
from qnet.analysis.reduction.rewriting import Part
from qnet.analysis.stations.base import n
from qnet.analysis.working import added, node_step, notation, system_step
from qnet.model.blocks import NodeResult
from qnet.model.result import Result, Step
from qnet.model.text import listed


def reduction_working(reduced: ReducedNetwork, result: Result) -> tuple[Step, ...]:
    rewriting = reduced.rewriting
    parts = [part for parts in rewriting.parts.values() for part in parts]
    visits = [
        f"V({part.key}) = {n(rewriting.visits(part))}; λ = {n(rewriting.visits(part) * reduced.rates[part.work.name])}"
        for part in parts
    ]
    callers = [
        _caller_line(reduced, part)
        for part in parts
        if part.operation in reduced.times[part.work.name] and part.work.steps(part.operation)
    ]
    own_jobs = [
        node.traffic if name in rewriting.original.callees else node.jobs
        for name, node in result.nodes.items()
    ]
    return (
        notation(result),
        Step("Reduction to a plain network", list(_reductions(reduced))),
        Step("Forced-flow law, over routes and calls: λ = V × the system's rate", visits),
        *(group.working() for group in reduced.groups),
        *(
            _replica_step(reduced, name, node)
            for name, node in result.nodes.items()
            if rewriting.parts[name]
            and name not in rewriting.original.callees
            and (name in reduced.solved or name in reduced.open.queues)
        ),
        *([Step("Callers: R = S + each call's times × its job's time", callers)] if callers else []),
        system_step(result, own_jobs),
    )


def _reductions(reduced: ReducedNetwork) -> Iterator[str]:
    rewriting = reduced.rewriting
    for name, station in rewriting.original.network.stations.items():
        if name in rewriting.original.callees:
            yield (
                f"{name} is a delay, so it holds nobody up while it waits for replies: its jobs are routed "
                f"through {listed(rewriting.original.callees[name])} in turn."
            )
        if station.operations:
            yield (
                f"The operations of {name} are classes at one station, with their flows added up and their service "
                "times mixed."
            )
        if station.replicas == 1:
            continue
        count, share = station.replicas, f"1/{station.replicas} of its jobs"
        if rewriting.copies(name) == 1:
            yield f"The {count} replicas of {name} are as good as one delay."
        elif name in reduced.unsettled:
            yield f"Each replica of {name} is offered {share}."
        elif rewriting.takes_turns(name):
            yield f"Each replica of {name} gets {share} in turn, so a gap there is the sum of {count} gaps."
        else:
            yield f"Each replica of {name} gets {share} at random, and is a station of its own."


def _replica_step(reduced: ReducedNetwork, name: str, node: NodeResult) -> Step:
    copies, whole = reduced.rewriting.copies(name), None
    if reduced.parts(None, name):
        whole = reduced.solved[name].whole
    queue = reduced.solved[name].whole.queue if name in reduced.solved else reduced.open.queues[name]
    one = replace(
        node, arrival_rate=queue.rate, traffic=queue.traffic, demand=node.demand and node.demand / copies
    )
    title, lines = node_step(queue, whole, one)
    lines = [
        *lines,
        *(
            f"R({name}.{short}) = {n(block.response_time)}"
            for short, block in node.operations.items()
            if block.jobs
        ),
    ]
    if copies == 1:
        return Step(title, lines)
    total = [f"All replicas: L = {copies} × {n(whole.jobs)} = {n(node.jobs)}"] if whole else []
    return Step(f"One replica of {title}", [*lines, *total])


def _caller_line(reduced: ReducedNetwork, part: Part) -> str:
    paths, times = reduced.rewriting.paths[part.work.name], reduced.times[part.work.name]
    terms = [
        f"{n(call.times)} × {n(paths.time_of(call, times) / call.times)}"
        for call in paths.calls(part.operation)
    ]
    own = n(part.work.service[part.operation].mean)
    return f"R({part.key}) = {added([own, *terms])} = {n(times[part.operation])}"
