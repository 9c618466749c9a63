"""What to fix first: the few changes that would cut the mean response time most."""

from __future__ import annotations

import contextlib
import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from qnet.analysis.analyse import analyse
from qnet.analysis.assumptions import Assumptions
from qnet.analysis.open_nodes import OpenNodes
from qnet.analysis.stations.methods import solve_station
from qnet.formulas.laws import OutOfReach
from qnet.model.blocks import Accuracy
from qnet.model.distribution import exponential
from qnet.model.errors import NoMethodError
from qnet.model.model import Model
from qnet.model.network import Network, Station
from qnet.model.result import Result
from qnet.model.traffic import Queue

Kind = Literal["add a server", "10% faster"]

_FASTER = 1.1
_MOST_CHANGES = 4
_NOTICEABLE = 0.002
# A closed network is solved again for each change while its nodes times its states are no more than this.
_MOST_SOLVED = 3000
_MOST_SKETCHED = 1000


class Improvement(NamedTuple):
    """One suggested change at a node, with the mean response time that it would give."""

    node: str
    change: Kind
    response_time: float
    accuracy: Accuracy


class Advice(NamedTuple):
    """The section of a Result that says what to fix first."""

    improvements: Sequence[Improvement]
    """Best first."""
    next_limit: tuple[str, float] | None

    def to_dict(self) -> dict[str, Any]:
        second = self.next_limit and {"node": self.next_limit[0], "max_throughput": self.next_limit[1]}
        return {"advice": [one._asdict() for one in self.improvements], "next_bottleneck": second}


def advised(model: Model, result: Result) -> Result:
    """The result of a network, with its Advice."""
    network, now = model._system, result.system.response_time
    if not isinstance(network, Network):
        return result
    changes = []
    if now:
        effect = (
            _closed_effect(model, network, result)
            if any(work.is_closed for work in network.workloads)
            else _open_effect(network, result)
        )
        for name, kind in _candidates(network, result):
            with contextlib.suppress(OutOfReach, NoMethodError):
                changes.append(Improvement(name, kind, *effect(name, kind)))
        changes = [one for one in changes if 0 < one.response_time < now * (1 - _NOTICEABLE)]
        changes = sorted(changes, key=lambda one: one.response_time)[:_MOST_CHANGES]
    return result._with(Advice(changes, result._next_limit))


def _candidates(network: Network, result: Result) -> Iterator[tuple[str, Kind]]:
    """The changes worth trying: only at the few nodes where jobs wait longest, to bound the cost."""
    nodes = result.nodes

    def longest(weight: Callable[[str], float]) -> list[str]:
        return [name for name in heapq.nlargest(3, nodes, key=weight) if weight(name) > 0]

    for name in longest(lambda name: nodes[name].queue_length or 0):
        station = network.stations[name]
        if not station.service_rates and station.servers < station.capacity:
            yield name, "add a server"
    for name in longest(
        lambda name: (
            (nodes[name].jobs or 0)
            + (nodes[name].queue_length or 0) * (1 + (nodes[name].utilization or 0) * 3)
        )
    ):
        if not _is_slotted(network, name):
            yield name, "10% faster"


def _is_slotted(network: Network, name: str) -> bool:
    """Whether the node is served or fed in whole slots, which cannot be made a tenth shorter."""
    times = [work.service[name] for work in network.workloads if name in work.service]
    times += [stream.gap for work in network.workloads for stream in work.streams if stream.node == name]
    return any(time.family == "geometric" for time in times)


def _changed(station: Station, kind: Kind) -> Station:
    if kind == "add a server":
        return station._replace(servers=station.servers + 1)
    return station._replace(service_rates=tuple(rate * _FASTER for rate in station.service_rates))


def _with_change(network: Network, name: str, kind: Kind) -> Network:
    works = [
        work._replace(
            service={**work.service, name: work.service[name].with_mean(work.service[name].mean / _FASTER)}
        )
        if kind == "10% faster" and name in work.service
        else work
        for work in network.workloads
    ]
    return Network({**network.stations, name: _changed(network.stations[name], kind)}, tuple(works))


def _open_effect(network: Network, result: Result) -> Callable[[str, Kind], tuple[float, Accuracy]]:
    """Estimate the effect of a change in an open network.

    A node's wait changes by the same factor as it would with exponential times, and the others' stay.
    """
    assumptions = Assumptions(network) if result.system.accuracy == "exact" else None

    def effect(name: str, kind: Kind) -> tuple[float, Accuracy]:
        node, station = result.nodes[name], network.stations[name]
        is_slow = not station.is_plain and max(node.jobs or 0, node.traffic or 0) > 1e4
        if is_slow or not (node.arrival_rate and node.traffic and node.response_time):
            raise OutOfReach
        rate = node.arrival_rate
        if station.population < math.inf:
            rate = sum(
                stream.rate for work in network.workloads for stream in work.streams if stream.node == name
            )
        mean, speed = node.traffic / node.arrival_rate, _FASTER if kind == "10% faster" else 1.0
        markov = Queue(station._replace(discipline="FCFS"), rate, exponential(1 / rate), exponential(mean))
        before = None if markov.is_overloaded else solve_station(markov)
        after = before and solve_station(
            before.queue._replace(
                station=_changed(before.queue.station, kind), service=exponential(mean / speed)
            )
        )
        if before is None or after is None:
            raise OutOfReach
        wait = node.waiting_time or 0.0
        served = (
            (node.response_time - wait) * (after.stay - after.wait) / max(before.stay - before.wait, 1e-300)
        )
        stay = served + (wait * after.wait / before.wait if before.wait else 0.0)
        total = (result.system.response_time or 0.0) + (node.residence_time or 0.0) * (
            stay / node.response_time - 1
        )
        return total, "exact" if assumptions is not None and _is_local(
            assumptions, name, kind
        ) else "approximate"

    return effect


def _is_local(assumptions: Assumptions, name: str, kind: Kind) -> bool:
    """Whether the exponential stand-in is the node itself, and the change reaches no other."""
    station = assumptions.network.stations[name]
    is_markov = assumptions.is_markov(name) and station.discipline != "SPT"
    is_poisson = all(stream.gap.is_exponential for stream in assumptions.streams.get(name, ()))
    if name not in assumptions.flaws:
        is_kept = is_markov or kind == "10% faster" or station.discipline == "PS"
        return is_kept and (not assumptions.flaws or not assumptions.why_approximate(name))
    return is_markov and is_poisson and len(assumptions.network.stations) == 1


def _closed_effect(
    model: Model, network: Network, result: Result
) -> Callable[[str, Kind], tuple[float, Accuracy]]:
    states = math.prod((work.population or 0) + 1 for work in network.workloads)
    is_small = states * len(network.stations) <= _MOST_SOLVED or (
        len(network.workloads) == 1 and len(network.stations) <= 20 and states < 5000
    )
    sketched: list[float] = []

    def effect(name: str, kind: Kind) -> tuple[float, Accuracy]:
        changed = _with_change(network, name, kind)
        if is_small and result.system.accuracy == "exact":
            system = analyse(replace(model, _system=changed)).system
            return system.response_time or 0.0, system.accuracy
        sketched[:] = sketched or [_sketched_response(network, result)]
        return (result.system.response_time or 0.0) * _sketched_response(changed, result) / sketched[
            0
        ], "approximate"

    return effect


def _sketched_response(network: Network, result: Result) -> float:
    """Estimate the response time by a quick mean-value analysis, leaving purely open nodes as they are."""
    from qnet.analysis.closed.linearized import problem_of
    from qnet.analysis.closed.solving import groups_of
    from qnet.formulas.linearizer import sketch

    if len(network.stations) * len(network.workloads) ** 2 > _MOST_SKETCHED or not all(
        one.is_plain for one in network.stations.values()
    ):
        raise OutOfReach
    jobs = {name: node.jobs or 0.0 for name, node in result.nodes.items()}
    rate = sum(stream.rate for work in network.workloads for stream in work.streams)
    for group in groups_of(OpenNodes(Assumptions(network))):
        problem, _ = problem_of(group)
        means = sketch(problem)
        jobs.update(
            zip(
                group.names,
                ((problem.visits * (means.waits + problem.services)) @ means.throughputs).tolist(),
                strict=True,
            )
        )
        rate += float(means.throughputs[: len(group.works)].sum())
    return sum(jobs.values()) / rate
