"""What one change at a node does to the whole system's mean response time.

Under exact means the changed model is solved by formula. Otherwise both models are simulated with common random
numbers, so that even a small effect stands out from the noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

from qnet.analysis.analyse import analyse
from qnet.analysis.assumptions import Assumptions
from qnet.analysis.open_nodes import OpenNodes, Uncovered
from qnet.analysis.stations.methods import solve_station
from qnet.formulas.laws import OutOfReach
from qnet.model.blocks import Reading
from qnet.model.distribution import exponential
from qnet.model.errors import ModelError
from qnet.model.figures import Ask
from qnet.model.model import Model
from qnet.model.network import Network, Station
from qnet.model.result import Result
from qnet.model.sections import Check, SimulationRun
from qnet.model.traffic import Queue
from qnet.simulation.plan import Plan
from qnet.solving.solve import Solver, is_too_large, whole_run

Kind = Literal["add a server", "10% faster"]

_FASTER = 1.1
# A network is solved again for each change while its nodes times its closed states are no more than this.
_MOST_SOLVED = 3000
_MOST_APPROXIMATED = 200
_MOST_SKETCHED = 1000
# The quick mean-value analysis is off by less than this share of the effect, and this share of the time.
_OF_THE_EFFECT, _OF_THE_TIME = 0.5, 0.02
# Each trial is as long as the run behind the result, within these bounds.
_LEAST_VISITS, _MOST_VISITS = 400_000, 1_000_000
_MEAN = Ask("response_time")


class Effect(NamedTuple):
    response_time: Reading
    overloaded: Sequence[str] = ()


def effects(
    solver: Solver, model: Model, network: Network, result: Result
) -> Callable[[str, Kind], Effect | None]:
    """What tries a change. That gives None if it cannot be tried, or if its effect is lost in the noise."""
    run = result._section(SimulationRun) or result._section(Check)
    trial = (
        _Simulated(solver, model, network, result, run.visits)
        if run and run.visits
        else _ByFormula(model, network, result)
    )

    def tried(name: str, kind: Kind) -> Effect | None:
        try:
            return trial.effect(name, kind)
        except (OutOfReach, Uncovered, ModelError):
            return None

    return tried


def _overloaded(result: Result) -> list[str]:
    return [name for name, node in result.nodes.items() if node.overloaded]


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


class _Simulated:
    def __init__(self, solver: Solver, model: Model, network: Network, result: Result, visits: int) -> None:
        self.solver, self.model, self.network, self.result = solver, model, network, result
        self.plan = Plan(visits=min(max(visits // 2, _LEAST_VISITS), _MOST_VISITS), most_replications=16)

    def _run(self, network: Network) -> Result:
        return whole_run(self.solver.run(replace(self.model, _system=network), (), self.plan))

    @cached_property
    def _before(self) -> Result:
        return self._run(self.network)

    def effect(self, name: str, kind: Kind) -> Effect | None:
        from qnet.simulation.pairing import response_ratio

        if is_too_large(self.network, self.result):
            return None
        after = self._run(_with_change(self.network, name, kind))
        own, now = after.system._read(_MEAN), self.result.system._read(_MEAN)
        if not after.stable:
            return Effect(own, _overloaded(after))
        ratio, noise = response_ratio(self._before, after)
        if ratio is None or now.number is None or ratio + noise >= 1:
            return None
        # A small effect is best known against the model's own figure, and a large one from its own run.
        paired = Reading(
            ratio * now.number, "simulated", math.hypot(noise * now.number, ratio * (now.half_width or 0.0))
        )
        return Effect(paired if ratio > 0.8 or (paired.half_width or 0) < (own.half_width or 0) else own)


class _ByFormula:
    def __init__(self, model: Model, network: Network, result: Result) -> None:
        self.model, self.network, self.result = model, network, result
        self.is_exact, self.now = result.system.accuracy == "exact", result.system.response_time or 0.0
        self.users = [work.population for work in network.workloads if work.population]

    @cached_property
    def _assumptions(self) -> Assumptions:
        return Assumptions(self.network)

    def effect(self, name: str, kind: Kind) -> Effect | None:
        node, nodes = self.result.nodes[name], len(self.network.stations)
        if (
            not self.network.stations[name].is_plain
            and max(node.jobs or 0, node.traffic or 0) > 1e4
            and not self.users
        ):
            return None
        if self.is_exact and not self.users and self._is_local(name, kind):
            return self._local(name, kind)
        changed, states = _with_change(self.network, name, kind), math.prod(count + 1 for count in self.users)
        is_small = states * nodes <= _MOST_SOLVED or (
            len(self.network.workloads) == 1 and nodes <= 20 and states < 5000
        )
        if self.users and not (is_small and self.is_exact):
            return self._sketched(changed)
        return (
            self._solved(changed)
            if nodes <= (_MOST_SOLVED if self.is_exact else _MOST_APPROXIMATED)
            else None
        )

    def _solved(self, changed: Network) -> Effect:
        after = analyse(replace(self.model, _system=changed))
        reading = after.system._read(_MEAN)
        if self.is_exact and reading.accuracy != "exact":
            # No simulation is run for a model with exact means, and a heavy tail can double an approximate wait.
            rough = (node for node in after.nodes.values() if node.accuracy != "exact" and node.response_time)
            waits = (
                (node.residence_time or 0) * (node.waiting_time or 0) / (node.response_time or 1)
                for node in rough
            )
            reading = reading._replace(half_width=2 * math.fsum(waits))
        return Effect(reading, _overloaded(after))

    def _is_local(self, name: str, kind: Kind) -> bool:
        """Whether the node is as good as M/M/m in a separable network, before and after, so no other is affected."""
        assumptions = self._assumptions
        if name in assumptions.flaws or (assumptions.flaws and assumptions.why_approximate(name)):
            return False
        station = self.network.stations[name]
        is_markov = assumptions.is_markov(name) and station.discipline != "SPT"
        return is_markov or kind == "10% faster" or station.discipline == "PS"

    def _local(self, name: str, kind: Kind) -> Effect | None:
        node, station = self.result.nodes[name], self.network.stations[name]._replace(discipline="FCFS")
        if not (node.arrival_rate and node.traffic and node.response_time):
            return None
        mean = node.traffic / node.arrival_rate / (_FASTER if kind == "10% faster" else 1.0)
        gap = exponential(1 / node.arrival_rate)
        if (
            after := solve_station(Queue(_changed(station, kind), node.arrival_rate, gap, exponential(mean)))
        ) is None:
            return None
        return Effect(
            Reading(self.now + (node.residence_time or 0.0) * (after.stay / node.response_time - 1), "exact")
        )

    @cached_property
    def _sketch(self) -> float:
        return _sketched_response(self.network, self.result)

    def _sketched(self, changed: Network) -> Effect:
        value = self.now * _sketched_response(changed, self.result) / self._sketch
        error = _OF_THE_EFFECT * abs(self.now - value) + _OF_THE_TIME * value
        return Effect(Reading(value, "approximate", error if self.is_exact else None))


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
