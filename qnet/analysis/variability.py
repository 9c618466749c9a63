"""A node whose arrivals are not known exactly, solved as the lone queue that waits as long."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qnet.analysis.assumptions import Assumptions
from qnet.analysis.flows import ENTRY, Flows, routes_of
from qnet.analysis.pacing import paced_nodes
from qnet.analysis.stations.base import Solution, n
from qnet.analysis.stations.birth_death import BirthDeathStation
from qnet.analysis.stations.class_solutions import ClassSolution
from qnet.analysis.stations.estimated import Estimated, NoQueue, TwoMoment
from qnet.analysis.stations.methods import STATE_DEPENDENT, solve_station
from qnet.analysis.stations.phases import NetworkPhaseStation
from qnet.analysis.stations.scaled import ScaledStation
from qnet.formulas import class_dispersion, dispersion
from qnet.formulas.class_dispersion import ClassFlow, LevelFelt, SharedNode
from qnet.formulas.dispersion import Felt
from qnet.formulas.erlang import ErlangC
from qnet.formulas.laws import OutOfReach
from qnet.model.distribution import Distribution, constant, exponential, two_moment
from qnet.model.network import Work
from qnet.model.traffic import Mix, Queue, merged, most_present

_SAME = 0.005


class Variability(NamedTuple):
    """What a node's queue feels.

    Where classes are told apart, ``levels`` has what each priority feels together with those above it.
    """

    felt: Felt
    is_paced: bool = False
    levels: Sequence[LevelFelt] = ()


# A class at a node.
Visit = tuple[Work, str]
Streams = Mapping[Visit, Sequence[tuple[float, Distribution]]]
Links = Sequence[tuple[Visit, Visit, float]]


def variability_by_node(
    assumptions: Assumptions, flows: Flows, mixes: Mapping[str, Mix], queues: Mapping[str, Queue]
) -> dict[str, Variability]:
    """Carry burstiness through the open nodes: by class where classes share a node, if that is affordable."""
    paced = paced_nodes(assumptions, flows, mixes)
    streams, links = _streams_and_links(assumptions, flows, mixes)
    nodes = {name: _node(queue) for name, queue in queues.items()}
    for name in paced:
        if not queues[name].service.scv:
            # It only delays its arrivals, all by the same time.
            nodes[name] = nodes[name]._replace(busy_chance=0.0)
    if any(len(mix) > 1 for mix in mixes.values()):
        shared = [_shared(assumptions, nodes[name], queues[name], mixes[name], streams) for name in queues]
        if class_dispersion.is_affordable(shared):
            place = {visit: position for position, visit in enumerate(streams)}
            levels = class_dispersion.felt_by_class(shared, [(place[a], place[b], p) for a, b, p in links])
            pairs = zip(queues, levels, strict=True)
            return {name: Variability(each[-1].felt, name in paced, each) for name, each in pairs}
    index = {name: position for position, name in enumerate(queues)}
    felt = dispersion.felt_variability(
        [
            node._replace(streams=[stream for work in mixes[name] for stream in streams[work, name]])
            for name, node in nodes.items()
        ],
        [
            (index[name], index[to], p * mixes[name][work].rate / queues[name].rate)
            for (work, name), (_, to), p in links
        ],
    )
    return {name: Variability(one, name in paced) for name, one in zip(queues, felt, strict=True)}


def _streams_and_links(
    assumptions: Assumptions, flows: Flows, mixes: Mapping[str, Mix]
) -> tuple[Streams, Links]:
    """Each class's outside streams at each node, in the order of ``mixes``, and its routing probabilities."""
    streams: dict[Visit, list[tuple[float, Distribution]]] = {
        (work, name): [] for name, mix in mixes.items() for work in mix
    }
    links = []
    for work in (work for work in assumptions.network.workloads if not work.is_closed):
        routing = routes_of(work, flows.entries[work.name])
        for stream in work.streams:
            # A random part p of a stream has p² of its excess variance.
            entry = routing[ENTRY] if work.routing is None else {stream.node: 1.0}
            for name, share in entry.items():
                if (work.name, name) in streams and assumptions.network.stations[name].population == math.inf:
                    streams[work.name, name].append((stream.rate * share**2, stream.gap))
        links += [
            ((work.name, name), (work.name, to), p)
            for name, row in routing.items()
            for to, p in row.items()
            if (work.name, name) in streams and (work.name, to) in streams
        ]
    return streams, links


def _shared(
    assumptions: Assumptions, node: dispersion.FlowNode, queue: Queue, mix: Mix, streams: Streams
) -> SharedNode:
    name = queue.station.name
    is_ranked = assumptions.has_ranks(name)
    priorities = {
        one.name: one.priority if is_ranked else 0 for one in assumptions.works[name] if one.name in mix
    }
    levels = sorted(set(priorities.values()))
    if _is_shared(queue):
        # Sharing hides the spread of each class's service time, but not the differences between classes.
        hidden = {work: one._replace(service=exponential(one.service.mean)) for work, one in mix.items()}
        node = node._replace(service=merged(hidden).service)
    return SharedNode(
        node,
        [
            ClassFlow(one.rate, one.service, levels.index(priorities[work]), streams[work, name])
            for work, one in mix.items()
        ],
        preempts=queue.station.discipline == "PRIO-PR",
        shares=_is_shared(queue),
        reorders=queue.order != "FCFS",
        is_plain=queue.station.is_plain,
    )


def _is_shared(queue: Queue) -> bool:
    """Whether jobs share the servers, which hides the service time's spread from what leaves."""
    is_sliced = queue.order == "RR" and (queue.station.quantum or 0) < queue.service.mean
    return is_sliced or queue.order in ("PS", "LCFS-PR")


def _node(queue: Queue) -> dispersion.FlowNode:
    station, service = queue.station, queue.service
    if _is_shared(queue):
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
    places = 0.0 if station.is_delay else max(most_present(station) - station.servers, 0.0)
    room = min(places + math.sqrt(now.jobs), 1e9)
    return node._replace(
        rate=now.arrival_rate,
        throughput=now.throughput,
        busy_chance=min(1.0, (now.wait_probability or 0) + now.loss_probability),
        response=min(max(response, 0.0), 1.0),
        room=min(room, 2 * now.jobs + 1) if now.loss_probability > 0.01 else room,
    )


def unqueued(queue: Queue, why_approximate: str) -> Solution:
    """Solve a node whose arrivals are kept so far apart that no job waits."""
    solved = NoQueue(queue._replace(gap=constant(queue.gap.mean)))
    part = ClassSolution.like(solved, queue)
    part.method, part.why_approximate = "decomposition", why_approximate
    part.empty_probability, part.present = max(0.0, 1 - solved.jobs), solved.counts
    part.lines = lambda: ["What lies upstream keeps the arrivals apart.", *solved.working()]
    return part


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
            with contextlib.suppress(OutOfReach):
                return ScaledStation(lone)
            if not (lone.service.is_exponential or lone.is_insensitive):
                raise OutOfReach
    if (solved := solve_station(poisson)) is None:
        raise OutOfReach
    return solved
