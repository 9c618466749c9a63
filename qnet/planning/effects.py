"""What one change at a node does to the whole system's mean response time, or to its throughput or loss.

Under exact means the changed model is solved by formula. Otherwise both models are simulated with common random
numbers, so that even a small effect stands out from the noise.
"""

from __future__ import annotations

import contextlib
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
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.sections import Check, SimulationRun
from qnet.model.traffic import Queue
from qnet.planning.short_runs import visits_for
from qnet.planning.tweaks import FASTER, Tweak
from qnet.simulation.plan import Plan
from qnet.solving.solve import Solver, is_too_large, whole_run

# A network is solved again for each change while its nodes times its closed states are no more than this.
_MOST_SOLVED = 3000
_MOST_APPROXIMATED = 200
_MOST_SKETCHED = 1000
# The quick mean-value analysis is off by less than this share of the effect, and this share of the time.
_OF_THE_EFFECT, _OF_THE_TIME = 0.5, 0.02
# Each trial is as long as the run behind the result, within these bounds.
_LEAST_VISITS, _MOST_VISITS = 400_000, 1_000_000
# A service network is simulated unasked, so its trials together take about as long as one short run.
_OF_A_SERVICE = 600_000
# A line has had a search for its greatest throughput as well, so its trials are shorter still.
_OF_A_LINE = 400_000
_MEAN = Ask("response_time")

Goal = Literal["response_time", "throughput", "loss_probability"]


class Effect(NamedTuple):
    response_time: Reading
    overloaded: Sequence[str] = ()
    outcome: Reading | None = None
    """The figure that is the goal, unless that is the response time."""


def effects(
    solver: Solver, model: Model, network: Network, result: Result, goal: Goal = "response_time"
) -> Callable[[Tweak], Effect | None]:
    """What tries a change. That gives None if it cannot be tried, or if its effect is lost in the noise."""
    run = result._section(SimulationRun) or result._section(Check)
    ways: list[_Simulated | _ByFormula] = (
        [] if run and run.visits else [_ByFormula(model, network, result, goal)]
    )
    # A change may take a service or a line out of the formulas' reach. Its percentiles may have taken a run already.
    is_rich = network.has_services or network.has_lines
    if not ways or (is_rich and result.system.percentile_accuracy == "simulated"):
        ways.append(_Simulated(solver, model, network, result, run.visits if run else 0, goal))

    def tried(tweak: Tweak) -> Effect | None:
        for way in ways:
            with contextlib.suppress(OutOfReach, Uncovered, ModelError):
                return way.effect(tweak)
        return None

    return tried


def _overloaded(result: Result) -> list[str]:
    return [name for name, node in result.nodes.items() if node.overloaded]


def _is_worse(before: Result, after: Result) -> bool:
    """Whether a service network or a line has gained a retry storm, or answers sooner only by failing more."""
    old, new = (one.system._read(Ask("loss_probability")) for one in (before, after))
    noise = math.hypot(old.half_width or 0.0, new.half_width or 0.0)
    loses_more = (new.number or 0.0) > (old.number or 0.0) + noise + 1e-9
    return loses_more or (after.metastable and not before.metastable)


class _Simulated:
    def __init__(
        self, solver: Solver, model: Model, network: Network, result: Result, visits: int, goal: Goal
    ) -> None:
        self.solver, self.model, self.network, self.result = solver, model, network, result
        self.goal = goal
        visits = min(max(visits // 2, _LEAST_VISITS), _MOST_VISITS)
        if network.has_services or network.has_lines:
            most = _OF_A_SERVICE if network.has_services else _OF_A_LINE
            visits = min(visits_for(network, min(visits, most)), _MOST_VISITS)
        self.plan = Plan(visits=visits, most_replications=16)

    def _run(self, network: Network) -> Result:
        return whole_run(self.solver.run(replace(self.model, _system=network), (), self.plan))

    @cached_property
    def _before(self) -> Result:
        return self._run(self.network)

    def effect(self, tweak: Tweak) -> Effect | None:
        from qnet.simulation.pairing import response_ratio

        if is_too_large(self.network, self.result):
            return None
        after = self._run(tweak.network(self.network))
        own, now = after.system._read(_MEAN), self.result.system._read(_MEAN)
        if not after.stable:
            # A model that is metastable already may tip by chance, whatever the change.
            return None if self.result.metastable else Effect(own, _overloaded(after))
        if self.goal != "response_time":
            return self._on_the_flow(after)
        is_rich = self.network.has_services or self.network.has_lines
        if is_rich and (not self._before.stable or _is_worse(self._before, after)):
            return None
        ratio, noise = response_ratio(self._before, after)
        if ratio is None or now.number is None or ratio + noise >= 1:
            return None
        # A small effect is best known against the model's own figure, and a large one from its own run.
        paired = Reading(
            ratio * now.number, "simulated", math.hypot(noise * now.number, ratio * (now.half_width or 0.0))
        )
        return Effect(paired if ratio > 0.8 or (paired.half_width or 0) < (own.half_width or 0) else own)

    def _on_the_flow(self, after: Result) -> Effect | None:
        """Flows are known so much sooner than waits that the run is held against the model's own figure."""
        old, new = (one.system._read(Ask(self.goal)) for one in (self.result, after))
        if old.number is None or new.number is None or (after.metastable and not self.result.metastable):
            return None
        is_clear = abs(new.number - old.number) > math.hypot(old.half_width or 0.0, new.half_width or 0.0)
        return Effect(after.system._read(_MEAN), outcome=new) if is_clear else None


class _ByFormula:
    def __init__(self, model: Model, network: Network, result: Result, goal: Goal) -> None:
        self.model, self.network, self.result, self.goal = model, network, result, goal
        self.is_exact, self.now = result.system.accuracy == "exact", result.system.response_time or 0.0
        self.users = [work.population for work in network.workloads if work.population]

    @cached_property
    def _assumptions(self) -> Assumptions:
        return Assumptions(self.network)

    def effect(self, tweak: Tweak) -> Effect | None:
        if self.network.has_services or self.network.has_lines:
            return self._whole(tweak)
        name = tweak.node
        node, nodes = self.result.nodes[name], len(self.network.stations)
        if (
            not self.network.stations[name].is_plain
            and max(node.jobs or 0, node.traffic or 0) > 1e4
            and not self.users
        ):
            return None
        if self.goal != "response_time":
            return self._whole(tweak)
        if self.is_exact and not self.users and self._is_local(tweak):
            return self._local(tweak)
        changed = tweak.network(self.network)
        if self.users and not (self._is_small and self.is_exact):
            return self._sketched(changed)
        return (
            self._solved(changed)
            if nodes <= (_MOST_SOLVED if self.is_exact else _MOST_APPROXIMATED)
            else None
        )

    @property
    def _is_small(self) -> bool:
        nodes, states = len(self.network.stations), math.prod(count + 1 for count in self.users)
        return states * nodes <= _MOST_SOLVED or (
            len(self.network.workloads) == 1 and nodes <= 20 and states < 5000
        )

    def _whole(self, tweak: Tweak) -> Effect | None:
        """For a service network or a line, which has exact formulas or none, and for a goal that is a flow."""
        if not self._is_small:
            raise OutOfReach
        after = analyse(replace(self.model, _system=tweak.network(self.network)))
        if after.stable and _is_worse(self.result, after):
            return None
        outcome = None if self.goal == "response_time" else after.system._read(Ask(self.goal))
        return Effect(after.system._read(_MEAN), _overloaded(after), outcome)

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

    def _is_local(self, tweak: Tweak) -> bool:
        """Whether the node is as good as M/M/m in a separable network, before and after, so no other is affected."""
        name, assumptions = tweak.node, self._assumptions
        if name in assumptions.flaws or (assumptions.flaws and assumptions.why_approximate(name)):
            return False
        station = self.network.stations[name]
        is_markov = assumptions.is_markov(name) and station.discipline != "SPT"
        return is_markov or tweak.change == "10% faster" or station.discipline == "PS"

    def _local(self, tweak: Tweak) -> Effect | None:
        name = tweak.node
        node, station = self.result.nodes[name], self.network.stations[name]._replace(discipline="FCFS")
        if not (node.arrival_rate and node.traffic and node.response_time):
            return None
        mean = node.traffic / node.arrival_rate / (FASTER if tweak.change == "10% faster" else 1.0)
        gap = exponential(1 / node.arrival_rate)
        if (
            after := solve_station(Queue(tweak.station(station), node.arrival_rate, gap, exponential(mean)))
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
