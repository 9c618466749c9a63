"""A model tried at values of some parameters, and held to its targets."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qnet.loading.document import variant
from qnet.model.errors import ModelError
from qnet.model.expectation import Expectation
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.model.sections import SimulationRun
from qnet.model.text import listed
from qnet.planning.parameters import Parameter
from qnet.planning.sweeping import solve_on_one_core
from qnet.solving.verdicts import Verdict, judge

Point = tuple[float, ...]


class Trial(NamedTuple):
    """The model solved at one set of parameter values, and judged against the targets.

    Results and verdicts are by scenario, None being the model itself. Values that make no model have an
    error.
    """

    point: Point
    results: Mapping[str | None, Result]
    verdicts: Mapping[tuple[str | None, int, str], Verdict]
    error: ModelError | None = None

    @property
    def failing(self) -> set[object]:
        if self.error is not None:
            return {"valid"}
        unstable = {scenario for scenario, result in self.results.items() if not result.stable}
        return {*unstable, *(key for key, verdict in self.verdicts.items() if not verdict.holds)}

    @property
    def faults(self) -> list[str]:
        """Where the model is not valid, or not stable."""
        faults = [] if self.error is None else [self.error.problems[0].cause]
        for scenario, result in self.results.items():
            if names := [name for name, node in result.nodes.items() if node.overloaded]:
                faults.append(
                    f"{f'scenario {scenario}: ' if scenario else ''}{listed(names)} "
                    f"{'is' if len(names) == 1 else 'are'} overloaded"
                )
        return faults

    @property
    def is_sound(self) -> bool:
        return self.error is None and all(result.stable for result in self.results.values())

    @property
    def is_met(self) -> bool:
        return not self.failing

    @property
    def shortfall(self) -> float:
        """How far the targets are missed, for comparing two trials."""
        if self.error is not None:
            return math.inf
        missed = sum(_miss(verdict) for verdict in self.verdicts.values() if not verdict.holds)
        for result in self.results.values():
            missed += sum(
                1e4 * (1 + (node.utilization or 1)) for node in result.nodes.values() if node.overloaded
            )
        return missed


def _miss(verdict: Verdict) -> float:
    wanted, margin = verdict.expectation.wanted, verdict.margin
    return 1e3 if margin is None or isinstance(wanted, str) else math.log1p(abs(margin) / (abs(wanted) or 1))


class Trials:
    """Solves and judges the model at the parameter values that a search asks for.

    ``targets`` replace each scenario's own expectations, if there are any.
    """

    def __init__(
        self,
        model: Model,
        parameters: Sequence[Parameter],
        targets: Sequence[Expectation],
        scenarios: Sequence[str],
        method: str,
    ) -> None:
        self.parameters, self.targets, self.method = parameters, targets, method
        self.models = {scenario: variant(model, scenario, {}) for scenario in (None, *scenarios)}
        self.known: dict[Point, Trial] = {}
        self.is_simulated = False

    def __call__(self, *point: float) -> Trial:
        if point not in self.known:
            try:
                self.known[point] = self._tried(point)
            except ModelError as error:
                self.known[point] = Trial(point, {}, {}, error)
        return self.known[point]

    def _tried(self, point: Point) -> Trial:
        settings = {
            parameter.name: parameter.text(value)
            for parameter, value in zip(self.parameters, point, strict=True)
        }
        results, verdicts = {}, {}
        for scenario, base in self.models.items():
            model = base._source.rebuilt(settings, "--min")
            targets = self.targets or model._expectations
            results[scenario] = result = solve_on_one_core(
                model, [one.metric for one in targets], self.method
            )
            self.is_simulated |= result._section(SimulationRun) is not None
            for position, target in enumerate(targets):
                for verdict in judge([target], result):
                    # A purchase should not lean on the allowance for noise that keeps a build green.
                    holds = verdict.actual is not None and target.holds(verdict.actual)
                    verdicts[scenario, position, verdict.metric] = verdict._replace(holds=holds)
        return Trial(point, results, verdicts)
