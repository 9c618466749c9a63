"""One solve: by formula or by simulation, with the metrics that were asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, get_args

from qnet.analysis.analyse import analyse
from qnet.analysis.flows import traffic_equations
from qnet.model.errors import NoMethodError, Problem, refusal
from qnet.model.figures import Metric
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.text import quoted, suggestion
from qnet.parallel.executors import Executor
from qnet.parallel.progress import ProgressListener
from qnet.simulation.plan import Plan

Method = Literal["auto", "exact", "approximate", "simulate"]
METHODS: tuple[str, ...] = get_args(Method)
Simulator = Callable[[Model, Sequence[Metric]], Result]


def run_simulation(
    model: Model,
    metrics: Sequence[Metric] = (),
    plan: Plan | None = None,
    executor: Executor | None = None,
    listener: ProgressListener | None = None,
) -> Result:
    """Simulate, with the traffic equations to help where the network has them."""
    from qnet.simulation.simulate import network_of, simulate

    return simulate(model, metrics, plan, executor, listener, traffic_equations(network_of(model)))


def simulated(model: Model, metrics: Sequence[Metric], workers: int | None = None) -> Result:
    return whole_run(run_simulation(model, metrics, executor=Executor(workers)))


def whole_run(result: Result) -> Result:
    """Where a run that was cut short is of no use, Ctrl-C is passed on."""
    if result._is_interrupted:
        raise KeyboardInterrupt
    return result


def solve_model(
    model: Model,
    metrics: Sequence[Metric] = (),
    at: float | None = None,
    method: str = "auto",
    simulator: Simulator = simulated,
    explain: bool = False,
) -> Result:
    if method not in METHODS:
        raise refusal("method", f"unknown method {quoted(str(method))}; {suggestion(str(method), METHODS)}")
    if method == "simulate" and isinstance(model._system, Network):
        return simulator(model, metrics)
    try:
        result = analyse(model, at, explain)
    except NoMethodError as error:
        if method != "auto" or not isinstance(model._system, Network):
            raise
        result = simulator(model, metrics)
        return replace(
            result, warnings=(f"The figures are simulated because {error.obstacle}.", *result.warnings)
        )
    if method == "exact":
        _refuse_approximate(model, result)
    return result


def _refuse_approximate(model: Model, result: Result) -> None:
    rough = [(name, node) for name, node in result.nodes.items() if node.accuracy != "exact"]
    problems = [
        Problem(
            model._source.place("nodes", name),
            f"{(node.notes or (f'{name} is approximate',))[0].rstrip('.')}; use --method approximate or simulate",
        )
        for name, node in rough[:10]
    ]
    if problems:
        raise NoMethodError(problems)
