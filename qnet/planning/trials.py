"""A model tried at values of some parameters, and held to its targets."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from qnet.model.errors import ModelError, NoMethodError
from qnet.model.expectation import Expectation
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.sections import Deadlock, SimulationRun
from qnet.model.text import listed
from qnet.planning.leverage import leverage
from qnet.planning.line_rules import in_force, sized_ring
from qnet.planning.line_values import makes_a_line
from qnet.planning.parameters import Parameter
from qnet.planning.short_runs import ShortRuns, is_beyond_doubt, may_flatter
from qnet.solving.deciding import decide
from qnet.solving.solve import Solver, is_stability_sure
from qnet.solving.verdicts import Verdict, judge

Point = tuple[float, ...]

# The longest run for one trial, of whole numbers and of others, and the visits for all trials of one search.
_OF_COUNTS, _OF_AMOUNTS, _OF_A_SEARCH = 40_000_000, 8_000_000, 600_000_000
# A service network or a line may have no formula to go by. Its trials are sketched by a short run, and confirmed by a
# longer one. As every trial is then simulated, the runs that settle a close one get only a share of the visits above.
_SKETCH, _CONFIRMATION, _SECOND_LOOK = 400_000, 2_000_000, 8_000_000
_SERVICE_SHARE, _OF_A_SERVICE_SEARCH = 0.4, 70_000_000
# The shortfall of a deadlock, which is worse than that of an overload.
_DEADLOCK = 1e6


class Trial(NamedTuple):
    """The model solved at one set of parameter values, and judged against the targets.

    Results and verdicts are by scenario, None being the model itself. Values that make no model have an
    error.
    """

    point: Point
    results: Mapping[str | None, Result]
    verdicts: Mapping[tuple[str | None, int, str, str | None], Verdict]
    error: ModelError | None = None
    is_stability_sure: bool = True
    ring: Sequence[str] = ()
    """Nodes that can deadlock with these values, which are then not solved."""

    @property
    def failing(self) -> set[object]:
        if self.error is not None:
            return {"valid"}
        if self.ring:
            return {"ring"}
        unstable = {scenario for scenario, result in self.results.items() if not result.stable}
        return {*unstable, *(key for key, verdict in self.verdicts.items() if not verdict.holds)}

    @property
    def faults(self) -> list[str]:
        """Where the model is not valid, or not stable."""
        faults = [] if self.error is None else [self.error.problems[0].cause]
        faults += [f"{listed(self.ring)} can deadlock"] if self.ring else []
        for scenario, result in self.results.items():
            within = f"scenario {scenario}: " if scenario else ""
            if ring := result._section(Deadlock):
                faults.append(
                    f"{within}{listed(ring.nodes)} {'deadlocks' if len(ring.nodes) == 1 else 'deadlock'}"
                )
            elif names := [name for name, node in result.nodes.items() if node.overloaded]:
                faults.append(f"{within}{listed(names)} {'is' if len(names) == 1 else 'are'} overloaded")
        return faults

    @property
    def is_sound(self) -> bool:
        return self.error is None and not self.ring and all(result.stable for result in self.results.values())

    @property
    def is_met(self) -> bool:
        return not self.failing

    @property
    def is_sure(self) -> bool:
        """Whether no approximation, and no noise, could overturn ``is_met``."""
        if self.error is not None:
            return not isinstance(self.error, NoMethodError)
        if not self.is_sound:
            return self.is_stability_sure
        if any(one.is_sure and not one.holds for one in self.verdicts.values()):
            return True
        return self.is_stability_sure and all(one.is_sure for one in self.verdicts.values())

    @property
    def seems_met(self) -> bool:
        """Whether the figures meet the targets, whatever their ranges."""
        verdicts = self.verdicts.values()
        return self.is_sound and all(
            one.actual is not None and one.expectation.holds(one.actual) for one in verdicts
        )

    @property
    def shortfall(self) -> float:
        """How far the targets are missed, for comparing two trials."""
        if self.error is not None:
            return math.inf
        missed = sum(miss(verdict) for verdict in self.verdicts.values() if not verdict.holds)
        return missed + self._unsoundness

    @property
    def _unsoundness(self) -> float:
        return _DEADLOCK if self.ring else sum(map(_instability, self.results.values()))

    @property
    def distance(self) -> float:
        """Like ``shortfall``, but by the figures alone. Where they meet every target, it is minus the least margin."""
        if self.error is not None:
            return math.inf
        gaps = [_gap(verdict) for verdict in self.verdicts.values()]
        missed = sum(gap for gap in gaps if gap > 0) + self._unsoundness
        return missed or max(gaps, default=0.0)


def _instability(result: Result) -> float:
    """More for a higher overload, and most for a deadlock that comes soon."""
    if ring := result._section(Deadlock):
        return _DEADLOCK - 1e3 * math.log(max(ring.mean_time, 1e-30))
    return sum(1e4 * (1 + (node.utilization or 1)) for node in result.nodes.values() if node.overloaded)


def _gap(verdict: Verdict) -> float:
    wanted, margin = verdict.expectation.wanted, verdict.margin
    if margin is None or isinstance(wanted, str):
        return -math.inf if verdict.holds else 1e3
    return math.copysign(math.log1p(abs(margin) / (abs(wanted) or 1)), -margin)


def _is_clear_miss(verdict: Verdict) -> bool:
    return verdict.is_sure and not verdict.holds and verdict.actual is not None


def at_its_estimate(verdict: Verdict) -> Verdict:
    return verdict._replace(holds=verdict.actual is not None and verdict.expectation.holds(verdict.actual))


def miss(verdict: Verdict) -> float:
    wanted, margin = verdict.expectation.wanted, verdict.margin
    if margin is not None and verdict.straddles:
        margin = min(verdict.half_width, 1e300) - margin
    return 1e3 if margin is None or isinstance(wanted, str) else math.log1p(abs(margin) / (abs(wanted) or 1))


class Trials:
    """Solves and judges the model at the parameter values that a search asks for.

    ``models`` are by scenario, None being the model itself.
    ``targets`` replace each scenario's own expectations, if there are any. Formulas are taken at their word,
    unless the trials are ``confirming``: a target is then met only if all of its figure's range meets it.
    Where a service network or a line has no formula, a short run takes the place of one.
    """

    _IS_TAILORED = True
    """Whether services and lines get searches of their own. If not, a subclass says how every model is solved."""

    def __init__(
        self,
        models: Mapping[str | None, Model],
        parameters: Sequence[Parameter],
        targets: Sequence[Expectation],
        solver: Solver,
        confirming: bool,
    ) -> None:
        self.parameters, self.targets, self.solver, self.confirming = parameters, targets, solver, confirming
        self.models = models
        self.known: dict[Point, Trial] = {}
        self._built: dict[tuple[Point, str | None], Model] = {}
        self.is_simulated = confirming
        self._sketcher = replace(solver, method="approximate") if solver.method == "auto" else solver
        self._sketches: dict[Point, Trial] = {}
        self.is_of_a_timeline = models[None]._timeline is not None
        has_leverage = self._IS_TAILORED and not self.is_of_a_timeline
        self.leverages = [leverage(models[None], one) if has_leverage else None for one in parameters]
        """For each parameter; None in a timeline, and in a model without calls, operations or replicas."""
        self.is_of_services = any(self.leverages)
        self.is_of_lines = self._IS_TAILORED and (
            any(isinstance(one._system, Network) and one._system.has_lines for one in models.values())
            or any(makes_a_line(parameter.path) for parameter in parameters)
        )
        self.is_sketched = self.is_of_services or self.is_of_lines or self.is_of_a_timeline
        """Whether the model is of a kind that formulas seldom cover."""
        self._has_short_runs = self.is_sketched and solver.method == "auto"
        self._visits_left = _OF_A_SERVICE_SEARCH if self._has_short_runs else _OF_A_SEARCH

    def start_confirming(self) -> None:
        """Forget the trials so far, which serve as sketches from now on."""
        self._sketches, self.known = self.known, {}
        self.confirming = self.is_simulated = True

    @property
    def count(self) -> int:
        """How many points the search has simulated or solved, with those that short runs have sketched."""
        return len({*self.known, *(self._sketches if self._has_short_runs else ())})

    @property
    def is_spent(self) -> bool:
        """Whether the runs that confirm have taken twice their allowance."""
        return self._visits_left < -_OF_A_SERVICE_SEARCH

    def of(self, point: Point, parameter: Parameter) -> Trials:
        """Unconfirmed trials of a further parameter, with these held at a point."""
        models = {scenario: self.model_at(point, scenario) for scenario in self.models}
        return Trials(models, [parameter], self.targets, self.solver, False)

    def model_at(self, point: Point, scenario: str | None) -> Model:
        if (point, scenario) not in self._built:
            settings = {
                parameter.name: parameter.text(value)
                for parameter, value in zip(self.parameters, point, strict=True)
            }
            self._built[point, scenario] = self.models[scenario]._source.rebuilt(settings, "--min")
        return self._built[point, scenario]

    def __call__(self, *point: float) -> Trial:
        if point not in self.known:
            try:
                self.known[point] = self._confirmed(point) if self.confirming else self._tried(point, False)
            except ModelError as error:
                self.known[point] = Trial(point, {}, {}, error)
        return self.known[point]

    def sketch(self, point: Point) -> Trial:
        """The trial by formula or by a short run, while the others are being confirmed."""
        if point not in self._sketches:
            try:
                self._sketches[point] = self._tried(point, False)
            except ModelError as error:
                self._sketches[point] = Trial(point, {}, {}, error)
        return self._sketches[point]

    def _confirmed(self, point: Point) -> Trial:
        if self.solver.method != "simulate" and (sketch := self.sketch(point)).is_sure:
            return sketch
        return self._tried(point, True)

    def _decided(self, model: Model, result: Result, targets: Sequence[Expectation]) -> list[Verdict]:
        most = _OF_COUNTS if all(parameter.is_whole for parameter in self.parameters) else _OF_AMOUNTS
        most = int(most * _SERVICE_SHARE) if self._has_short_runs else most
        # Among a line's mixes there are many close calls to share the visits.
        most //= 2 if self._has_short_runs and self.is_of_lines and len(self.parameters) > 1 else 1
        verdicts, visits = decide(
            self.solver, model, result, targets, min(most, self._visits_left), stops_at_a_miss=True
        )
        self._visits_left -= visits
        # A purchase should not lean on the allowance for noise that keeps a build green.
        return [one._replace(holds=one.holds and not one.straddles) for one in verdicts]

    def _solved(self, model: Model, targets: Sequence[Expectation], confirming: bool) -> Result:
        if not self._has_short_runs:
            solver = self.solver if confirming else self._sketcher
            return solver.solve_for(model, [one.metric for one in targets])
        if not confirming:
            return self._briefly(model, targets, _SKETCH)
        result = self._briefly(model, targets, _CONFIRMATION)
        # A miss stands, and a close call gets its longer runs anyway.
        is_met = result.stable and all(one.holds and one.is_sure for one in judge(targets, result))
        return self._briefly(model, targets, _SECOND_LOOK) if is_met and may_flatter(result) else result

    def _briefly(self, model: Model, targets: Sequence[Expectation], visits: int) -> Result:
        solver = ShortRuns(self.solver.method, self.solver.executor, self.solver.listener, visits)
        result = solver.solve_for(model, [one.metric for one in targets])
        if self.confirming and (run := result._section(SimulationRun)):
            self._visits_left -= run.visits
        return result

    def _tried(self, point: Point, confirming: bool) -> Trial:
        results, verdicts, is_sure = {}, {}, True
        for scenario in self.models:
            model = self.model_at(point, scenario)
            if self.is_of_lines and (ring := sized_ring(model, self.parameters)):
                return Trial(point, {}, {}, ring=ring)
            stated = self.targets or model._expectations
            targets = in_force(model, stated)
            results[scenario] = result = self._solved(model, targets, confirming)
            is_sure &= is_stability_sure(model, result)
            for verdict in self._decided(model, result, targets) if confirming else judge(targets, result):
                verdicts[scenario, stated.index(verdict.expectation), verdict.metric, verdict.period] = (
                    verdict
                )
        if self._has_short_runs and not confirming:
            is_run = any(one.accuracy != "exact" and one.actual is not None for one in verdicts.values())
            is_settled = not is_run
            if self.is_of_lines:
                # Many mixes lie close to a limit. Each is taken at its estimate, and only a clear miss stands.
                is_settled |= any(map(_is_clear_miss, verdicts.values()))
                verdicts = {key: at_its_estimate(one) for key, one in verdicts.items()}
            is_sure &= is_settled and all(map(is_beyond_doubt, results.values()))
            self.is_simulated |= is_run or any(one.system.accuracy != "exact" for one in results.values())
        return Trial(point, results, verdicts, is_stability_sure=is_sure)
