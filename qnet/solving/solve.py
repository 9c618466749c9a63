"""Which engine answers: formulas, a simulation, or formulas that a simulation checks."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from qnet.analysis.analyse import analyse
from qnet.analysis.flows import traffic_equations
from qnet.formulas.effort import UTMOST, with_effort
from qnet.model.errors import ModelError, NoMethodError, Problem, refusal
from qnet.model.figures import Metric
from qnet.model.model import Model
from qnet.model.network import Network, Work
from qnet.model.result import Result
from qnet.model.sections import Check, Course, SimulationRun
from qnet.model.text import quoted, suggestion
from qnet.model.timeline import Timeline
from qnet.model.topology import Topology
from qnet.model.traffic import Strain
from qnet.parallel.executors import Executor
from qnet.parallel.progress import ProgressListener
from qnet.simulation.plan import Plan
from qnet.solving import saturation
from qnet.solving.lacking import is_worth_a_run

Method = Literal["auto", "exact", "approximate", "simulate"]
METHODS: tuple[str, ...] = get_args(Method)

# The run that checks an approximation, or answers for services or a line, aims at 2%. It makes do with 5% once it is
# long. One station ends there, as does a run that only adds to exact means.
CHECK = Plan(precision=0.02, budget=40_000_000, relaxes_at=8_000_000, most_replications=16)
_SHORT_CHECK = CHECK._replace(budget=8_000_000)
# A model with more nodes, counted for each class, or more jobs present, is too large to check.
_MOST_CHECKED_NODES, _MOST_CHECKED_JOBS = 2000, 100_000
# To see what becomes of a backlog, a timeline is prolonged to at most so many arrivals, and run for so many visits.
_MOST_PROLONGED, _PROLONGED_VISITS = 3_000_000, 1_500_000


@dataclass(frozen=True)
class Solver:
    """Solves models as ``--method`` says, and runs any simulation on ``executor``."""

    method: str = "auto"
    executor: Executor = field(default_factory=Executor)
    listener: ProgressListener = field(default_factory=ProgressListener)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            method = str(self.method)
            raise refusal("method", f"unknown method {quoted(method)}; {suggestion(method, METHODS)}")

    @property
    def may_simulate(self) -> bool:
        return self.method != "approximate"

    def solve(
        self, model: Model, metrics: Sequence[Metric] = (), at: float | None = None, explain: bool = False
    ) -> Result:
        """Every figure. If Ctrl-C cuts short a simulation that no formula stands behind, it gives what was known."""
        if model._timeline is not None:
            return self._with_backlog(model, self._of_timeline(model, metrics, explain))
        result = self._solved(model, metrics, at, explain)
        if self._is_to_complete(
            model, result, [*metrics, *(one.metric for one in model._expectations)], True
        ):
            result = self._completed(model, result, metrics)
        return self._with_saturation(model, result)

    def solve_for(self, model: Model, metrics: Sequence[Metric]) -> Result:
        """For one of many cases, of which only these metrics are wanted."""
        if model._timeline is not None:
            return whole_run(self._of_timeline(model, metrics))
        result = whole_run(self._solved(model, metrics))
        if self._is_to_complete(model, result, metrics, False):
            result = self._completed(model, result, metrics)
        is_limit_wanted = any(metric.ask.figure in saturation.FIGURES for metric in metrics)
        return self._with_saturation(model, result) if is_limit_wanted else result

    def simulate(self, model: Model, metrics: Sequence[Metric], plan: Plan) -> Result:
        """Every figure by simulation, whatever the method."""
        result = self.run(model, metrics, plan)
        return self._with_backlog(model, result) if result.periods else self._with_saturation(model, result)

    def run(self, model: Model, metrics: Sequence[Metric], plan: Plan) -> Result:
        """One simulation, with the traffic equations to help where the network has them."""
        if model._timeline is not None:
            from qnet.simulation.timelines import simulate_timeline

            return simulate_timeline(model, metrics, plan, self.executor, self.listener)
        from qnet.simulation.simulate import network_of, simulate

        return simulate(
            model, metrics, plan, self.executor, self.listener, traffic_equations(network_of(model))
        )

    def _of_timeline(self, model: Model, metrics: Sequence[Metric], explain: bool = False) -> Result:
        if self.method != "simulate":
            try:
                return analyse(model, None, explain)
            except NoMethodError:
                if self.method != "auto":
                    raise
        return self.run(model, metrics, Plan() if self.method == "simulate" else CHECK)

    def _with_backlog(self, model: Model, result: Result) -> Result:
        from qnet.analysis.timelines import course_afterwards
        from qnet.solving.backlogs import with_backlog

        def course_of(timeline: Timeline) -> Course | None:
            longer = replace(model, _timeline=timeline, _expectations=())
            if run is None:
                with contextlib.suppress(NoMethodError):
                    return course_afterwards(longer, result)
            if (
                result._is_interrupted
                or self.method in ("exact", "approximate")
                or timeline.arrivals > _MOST_PROLONGED
            ):
                return None
            return whole_run(self.run(longer, (), Plan(visits=_PROLONGED_VISITS)))._section(Course)

        assert model._timeline is not None
        run = result._section(SimulationRun)
        return with_backlog(model._timeline, result, course_of)

    def _solved(
        self, model: Model, metrics: Sequence[Metric], at: float | None = None, explain: bool = False
    ) -> Result:
        network = model._system
        if not isinstance(network, Network):
            return analyse(model, at, explain)
        if self.method == "simulate":
            return self.run(model, metrics, Plan())
        try:
            with with_effort(UTMOST if self.method == "exact" else 1.0):
                result = analyse(model, at, explain)
        except NoMethodError as error:
            if self.method != "auto":
                raise
            if network.has_services or network.has_lines:
                from qnet.solving.operational_laws import with_operational_laws

                return with_operational_laws(model, network, self.run(model, metrics, CHECK))
            result = self.run(model, metrics, Plan())
            return replace(
                result, warnings=(f"The figures are simulated because {error.obstacle}.", *result.warnings)
            )
        if self.method == "exact":
            _refuse_approximate(model, result)
        if result.system.accuracy == "exact":
            return result
        return self._checked(model, network, result, metrics)

    def _is_to_complete(
        self, model: Model, result: Result, metrics: Sequence[Metric], is_reported: bool
    ) -> bool:
        """Whether this is an exact solution to which a short run should add what it lacks."""
        network = model._system
        return (
            self.method == "auto"
            and isinstance(network, Network)
            and result.system.accuracy == "exact"
            and is_worth_a_run(network, result, metrics, is_reported)
            and not is_too_large(network, result)
        )

    def _completed(self, model: Model, exact: Result, metrics: Sequence[Metric]) -> Result:
        from qnet.solving.ranges import completed

        try:
            return completed(exact, whole_run(self.run(model, metrics, _SHORT_CHECK)))
        except ModelError:
            return exact

    def _checked(self, model: Model, network: Network, formulas: Result, metrics: Sequence[Metric]) -> Result:
        from qnet.solving.ranges import checked, unchecked

        if not self.may_simulate:
            return unchecked(formulas, "--method approximate runs no simulation")
        if is_too_large(network, formulas):
            return unchecked(
                formulas, "the model is too large for a short simulation; qnet simulate takes its time"
            )
        try:
            simulated = self.run(model, metrics, CHECK if len(network.stations) > 1 else _SHORT_CHECK)
        except ModelError as error:
            return unchecked(formulas, f"the model cannot be simulated: {error.problems[0].cause}")
        return checked(network, formulas, whole_run(simulated))

    def _with_saturation(self, model: Model, result: Result) -> Result:
        if not isinstance(model._system, Network) or result._is_interrupted:
            return result
        may_simulate = self.method in ("auto", "simulate") or result.system.accuracy == "simulated"
        return saturation.with_saturation(model._system, result, self._strain if may_simulate else None)

    def _strain(self, network: Network, scope: Work) -> Strain | None:
        from qnet.simulation.simulate import prepare
        from qnet.simulation.strain import strain

        if not self.executor.is_remote:
            prepare(self.listener, network)
        return strain(network, scope, self.executor)


def is_too_large(network: Network, result: Result) -> bool:
    """Whether a simulation that nobody asked for would take too long."""
    jobs = sum(node.jobs or 0.0 for node in result.nodes.values()) + sum(
        work.population or 0 for work in network.workloads
    )
    return (
        sum(len(work.service) for work in network.workloads) > _MOST_CHECKED_NODES
        or jobs > _MOST_CHECKED_JOBS
    )


def is_stability_sure(model: Model, result: Result) -> bool:
    """False if no simulation has confirmed a verdict on stability that rests on approximate flows."""
    check = result._section(Check)
    if check is None or check.outcome != "unchecked" or not isinstance(model._system, Network):
        return True
    if any(node.overloaded and node.accuracy == "exact" for node in result.nodes.values()):
        return True
    topology = Topology(model._system)
    doubtful = (model._system.stations[name] for name in topology.after_loss | topology.may_starve)
    return not any(station.can_overload for station in doubtful)


def whole_run(result: Result) -> Result:
    """Where a run that was cut short is of no use, Ctrl-C is passed on."""
    if result._is_interrupted:
        raise KeyboardInterrupt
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
