"""The working that ``--explain`` shows for a network: each law with this model's numbers in it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from qnet.analysis.solved_network import SolvedNetwork
from qnet.analysis.stations.base import Solution, n
from qnet.model.blocks import NodeResult
from qnet.model.network import Network, Workload
from qnet.model.result import Result, Step
from qnet.model.traffic import Queue

_MOST_TERMS = 12
SYMBOLS = (
    "λ arrival rate, X throughput, V visits, S mean service time, m servers, a traffic in Erlangs, "
    "ρ load, L jobs, Lq jobs waiting, R response time, W waiting time."
)


def added(terms: list[str]) -> str:
    return " + ".join(terms if len(terms) <= _MOST_TERMS else [*terms[:_MOST_TERMS], "…"])


def network_working(solved: SolvedNetwork, result: Result) -> tuple[Step, ...]:
    wholes = {name: one.whole for name, one in solved.solved.items()}
    queues = solved.open.queues | {name: whole.queue for name, whole in wholes.items()}
    return (
        notation(result),
        *_flow_steps(solved.network, result),
        *(group.working() for group in solved.groups),
        *(
            node_step(queues[name], wholes.get(name), node)
            for name, node in result.nodes.items()
            if name in queues
        ),
        system_step(result, [node.jobs for node in result.nodes.values()]),
    )


def notation(result: Result) -> Step:
    unit = f"Times are in {result.time_unit} and rates per {result.time_unit}. " if result.time_unit else ""
    return Step("Notation", [unit + SYMBOLS])


def _flow_steps(network: Network, result: Result) -> list[Step]:
    steps = []
    for workload in network.workloads:
        nodes = result.nodes if workload.name is None else result.classes[workload.name].nodes
        whose = "" if workload.name is None else f" of {workload.name}"
        if workload.routing is None:
            steps.append(
                Step(f"Forced-flow law{whose}: λ = V × the system's rate", _forced_flow(workload, nodes))
            )
        else:
            title = f"Traffic equations{whose}: streams that merge add up, and a split takes its share"
            steps.append(Step(title, _traffic(network, workload, nodes)))
    return steps


def _forced_flow(workload: Workload, nodes: Mapping[str, NodeResult]) -> list[str]:
    lines = []
    for name in workload.service:
        rate, visits = nodes[name].arrival_rate or 0.0, nodes[name].visits
        lines.append(f"λ({name}) = {n(visits)} × {n(rate / (visits or 1))} = {n(rate)}")
    return lines


def _traffic(network: Network, workload: Workload, nodes: Mapping[str, NodeResult]) -> list[str]:
    terms: dict[str, list[str]] = {name: [] for name in workload.service}
    if workload.is_closed:
        terms[workload.start].append("X")
    for stream in workload.streams:
        is_finite = network.stations[stream.node].population < math.inf
        terms[stream.node].append(f"{n(stream.rate)} × idle customers" if is_finite else n(stream.rate))
    for name, row in (workload.routing or {}).items():
        for target, share in row.items():
            if target in terms:
                terms[target].append(f"{n(share)} × {'X' if nodes[name].loss_probability else 'λ'}({name})")
    return [
        f"λ({name}) = {added(parts)} = {n(nodes[name].arrival_rate)}; V = {n(nodes[name].visits)}"
        for name, parts in terms.items()
    ]


def node_step(queue: Queue, solution: Solution | None, node: NodeResult) -> Step:
    station, service = queue.station, n(queue.service.mean)
    lines = [
        f"a = λS = {n(node.arrival_rate)} × {service} = {n(node.traffic)}; demand = VS = {n(node.demand)}"
    ]
    if station.is_plain and not station.is_delay:
        lines.append(
            f"Utilization law: ρ = a/m = {n(node.traffic)}/{station.servers} = {n(node.utilization)}"
        )
    if solution is None:
        lines.append(
            "The load is not below 1, so the queue grows without end."
            if node.overloaded
            else "An overloaded node feeds it."
        )
    else:
        admitted = n(solution.admitted)
        lines += solution.working()
        lines.append(
            f"Little's law: R = L/λ = {n(solution.jobs)}/{admitted} = {n(solution.jobs / solution.admitted)}"
        )
        lines.append(
            f"W = Lq/λ = {n(solution.queue_length)}/{admitted} = {n(solution.queue_length / solution.admitted)}"
        )
        if station.patience and node.asa is not None:
            lines.append(f"The jobs that are served wait E[W; served]/P(served) = {n(node.asa)} on average")
        if node.response_time_p95 is not None:
            lines.append(f"P(R > t) = 0.05 at t = {n(node.response_time_p95)}, the 95th percentile")
    return Step(
        f"{station.name}: {station.kendall}, by {node.method}"
        if solution
        else f"{station.name}: {station.kendall}",
        lines,
    )


def system_step(result: Result, jobs: Iterable[float | None]) -> Step:
    """``jobs`` are the numbers at the nodes that add up to the system's."""
    system, lines = result.system, []
    if system.jobs is not None and system.response_time:
        lines.append(f"L = {added([n(count) for count in jobs])} = {n(system.jobs)}")
        admitted = n(system.jobs / system.response_time)
        lines.append(f"Little's law: R = L/λ = {n(system.jobs)}/{admitted} = {n(system.response_time)}")
        lines.append(f"Throughput law: X = the flows that reach the exit = {n(system.throughput)}")
    if system.max_throughput is not None and result._headroom:
        now, share = n(system.max_throughput / result._headroom), n(1 / result._headroom)
        lines.append(
            f"Bottleneck {system.bottleneck}: greatest X = X/ρ = {now}/{share} = {n(system.max_throughput)}"
        )
    return Step("The system", lines)
