"""What was asked of a Result: further metrics, and the model's expectations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qnet.model.blocks import Reading
from qnet.model.figures import Metric
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import PeriodResult, Result
from qnet.model.sections import SimulationRun
from qnet.solving.verdicts import Verdict, judge


class Answers(NamedTuple):
    readings: Mapping[str, Reading]
    """The metrics, under the names as typed."""
    verdicts: Sequence[Verdict]
    is_simulated: bool
    accounts: Sequence[str]
    """How the model's files of samples were read."""

    def to_dict(self) -> dict[str, Any]:
        answers: dict[str, Any] = {
            "metric_accuracy": {name: one.accuracy for name, one in self.readings.items()},
            "expectations": [verdict.to_dict() for verdict in self.verdicts],
        }
        if self.is_simulated or any(one.ci is not None for one in self.readings.values()):
            answers["metric_ci"] = {name: one.ci for name, one in self.readings.items()}
        return answers | ({"read": list(self.accounts)} if self.accounts else {})


class PeriodAnswers(NamedTuple):
    """The metrics of one period."""

    readings: Mapping[str, Reading]

    def to_dict(self) -> dict[str, Any]:
        return {
            "metric_accuracy": {name: one.accuracy for name, one in self.readings.items()},
            "metric_ci": {name: one.ci for name, one in self.readings.items()},
        }


def _readings(result: Result, metrics: Sequence[Metric]) -> dict[str, Reading]:
    return {name: block._read(metric.ask) for metric in metrics for name, block in result._blocks(metric)}


def _with_metrics(period: PeriodResult, metrics: Sequence[Metric]) -> PeriodResult:
    readings = _readings(period, metrics)
    values = {name: one.value for name, one in readings.items()}
    return replace(period, metrics=values, _sections=(*period._sections, PeriodAnswers(readings)))


def answered(model: Model, result: Result, metrics: Sequence[Metric]) -> Result:
    """The result with the values of the metrics, and the state of the model's expectations.

    A model of services also gets its diagnosis.
    """
    if result.periods:
        result = replace(result, periods=tuple(_with_metrics(period, metrics) for period in result.periods))
    elif isinstance(model._system, Network) and model._system.has_services:
        from qnet.results.diagnosis import diagnosed

        result = diagnosed(model._system, result)
    readings = _readings(result, metrics)
    answers = Answers(
        readings,
        judge(model._expectations, result),
        result._section(SimulationRun) is not None,
        model._accounts,
    )
    return replace(result, metrics={name: one.value for name, one in readings.items()})._with(answers)
