"""A node whose arrivals are not known exactly, solved as the lone queue that waits as long."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping

from qnet.analysis.assumptions import Assumptions
from qnet.analysis.flows import ENTRY, Flows, routes_of
from qnet.analysis.stations.base import Solution, n
from qnet.analysis.stations.birth_death import BirthDeathStation
from qnet.analysis.stations.class_solutions import ClassSolution
from qnet.analysis.stations.estimated import Estimated, TwoMoment
from qnet.analysis.stations.methods import STATE_DEPENDENT, solve_station
from qnet.analysis.stations.phases import NetworkPhaseStation
from qnet.formulas import dispersion
from qnet.formulas.dispersion import Felt
from qnet.formulas.erlang import ErlangC
from qnet.formulas.laws import OutOfReach
from qnet.model.distribution import Distribution, exponential, two_moment
from qnet.model.traffic import Queue, most_present

_SAME = 0.005


def felt_by_node(assumptions: Assumptions, flows: Flows, queues: Mapping[str, Queue]) -> dict[str, Felt]:
    index = {name: position for position, name in enumerate(queues)}
    streams: dict[str, list[tuple[float, Distribution]]] = {name: [] for name in queues}
    links = []
    for work in assumptions.network.workloads:
        routing = {} if work.is_closed else routes_of(work, flows.entries[work.name])
        for stream in work.streams:
            # A random part p of a stream has p² of its excess variance.
            entry = routing[ENTRY] if work.routing is None else {stream.node: 1.0}
            for name, share in entry.items():
                if name in index and queues[name].station.population == math.inf:
                    streams[name].append((stream.rate * share**2, stream.gap))
        for name in filter(index.__contains__, routing):
            weight = (
                flows.rates[work.name][name] / queues[name].rate if len(assumptions.works[name]) > 1 else 1.0
            )
            links += [(index[name], index[to], weight * p) for to, p in routing[name].items() if to in index]
    nodes = [_node(queue)._replace(streams=streams[name]) for name, queue in queues.items()]
    felt = dispersion.felt_variability(nodes, links)
    pairs = zip(queues, felt, strict=True)
    return {name: Felt(0.0, 0.0) if _is_paced(assumptions, queues, name) else one for name, one in pairs}


def _is_paced(assumptions: Assumptions, queues: Mapping[str, Queue], name: str) -> bool:
    """Whether constant service upstream spaces the arrivals so that this node's constant service never overlaps."""
    here = queues[name]
    if here.service.scv or name in assumptions.streams or len(assumptions.feeders[name]) != 1:
        return False
    if any(
        work.routing is None and set((work.visits or {}).values()) != {1} for work in assumptions.works[name]
    ):
        return False
    before = queues.get(assumptions.feeders[name][0])
    if before is None or before.service.scv or not (before.is_blind and before.station.servers < math.inf):
        return False
    crews = here.station.servers / before.station.servers
    return (
        not before.station.service_rates
        and crews < math.inf
        and here.service.mean <= math.floor(crews) * before.service.mean
    )


def _node(queue: Queue) -> dispersion.FlowNode:
    station, service = queue.station, queue.service
    if queue.order in ("PS", "LCFS-PR") or (queue.order == "RR" and (station.quantum or 0) < service.mean):
        # Sharing hides the service time's spread from what leaves.
        service = exponential(service.mean)
    node = dispersion.FlowNode(queue.rate, queue.rate, service, station.servers, queue.top_rate, 0.0, ())
    if queue.is_overloaded:
        return node._replace(busy_chance=1.0)
    if station.is_plain:
        chance = 0.0 if station.is_delay else ErlangC(int(station.servers), queue.traffic).wait_probability
        return node._replace(busy_chance=chance)
    markov = queue._replace(station=station._replace(discipline="FCFS"), service=exponential(service.mean))
    now = BirthDeathStation(markov)
    less = BirthDeathStation(markov._replace(rate=0.999 * queue.rate))
    response = (now.throughput - less.throughput) / max(now.arrival_rate - less.arrival_rate, 1e-300)
    room = min(most_present(station) - min(station.servers, most_present(station)) + math.sqrt(now.jobs), 1e9)
    return node._replace(
        rate=now.arrival_rate,
        throughput=now.throughput,
        busy_chance=min(1.0, (now.wait_probability or 0) + now.loss_probability),
        response=min(max(response, 0.0), 1.0),
        room=min(room, 2 * now.jobs + 1) if now.loss_probability > 0.01 else room,
    )


def approximated(queue: Queue, felt: Felt, why_approximate: str, is_hurried: bool) -> Solution:
    """Solve a node approximately, allowing for the variability ``felt`` in its traffic.

    ``queue`` has Poisson arrivals at the node's rate, and its true service time.
    """
    station, service = queue.station, queue.service
    if not station.features <= STATE_DEPENDENT:
        raise OutOfReach
    if service.family == "geometric" or (queue.order == "RR" and not queue.is_blind):
        raise OutOfReach
    lone = queue
    if abs(felt.arrivals - 1) > _SAME:
        lone = lone._replace(gap=two_moment(queue.gap.mean, felt.arrivals))
    if (
        station.is_plain
        and queue.order in ("FCFS", "LCFS", "SIRO")
        and _SAME < abs(felt.service - service.scv) < 1e3
    ):
        lone = lone._replace(service=two_moment(service.mean, felt.service))
    solved = _solved(lone, queue, is_hurried)
    part = ClassSolution.like(solved, queue)
    part.method, part.why_approximate = "decomposition", why_approximate
    part.empty_probability, part.present = solved.empty_probability, solved.counts
    if lone.service != service:
        part.set_wait(solved.wait)
    part.lines = lambda: [
        f"Carried through the network, the variability is that of a lone queue whose arrivals have scv "
        f"{n(lone.gap.scv)} and whose service has scv {n(lone.service.scv)}, solved by {solved.method}:",
        *solved.working(),
    ]
    return part


def _solved(lone: Queue, poisson: Queue, is_hurried: bool) -> Solution:
    station = lone.station
    if not station.is_delay and not (
        lone.gap.is_exponential and (lone.service.is_exponential or lone.is_insensitive)
    ):
        if station.is_plain:
            return TwoMoment(lone) if is_hurried else Estimated(lone)
        if lone.is_blind and not is_hurried:
            with contextlib.suppress(OutOfReach):
                return NetworkPhaseStation(lone)
        if lone.is_blind and not (lone.service.is_exponential or lone.is_insensitive or is_hurried):
            raise OutOfReach
    if (solved := solve_station(poisson)) is None:
        raise OutOfReach
    return solved
