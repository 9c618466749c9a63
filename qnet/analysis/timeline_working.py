"""The working that ``--explain`` shows for a timeline."""

from __future__ import annotations

from qnet.analysis.stations.base import n
from qnet.analysis.working import notation
from qnet.formulas.transient.cohorts import MISFIT
from qnet.formulas.transient.percentiles import TOLERANCE
from qnet.formulas.transient.schedule import MERGED, Schedule
from qnet.formulas.transient.stages import Stage
from qnet.model.result import PeriodResult, Result, Step

_STARTS = {
    "empty": "It starts empty.",
    "steady": "It starts in the steady state of the first period's birth-death process.",
    "repeat": "It starts in the state to which the cycle returns, found in {} cycles.",
}


def timeline_working(schedule: Schedule, result: Result) -> tuple[Step, ...]:
    stages = [schedule.stage(index) for index in range(len(result.periods))]
    error = sum(one.error for one in stages) + (MERGED if schedule.start == "repeat" else 0.0)
    method = [
        "The state is the numbers of jobs in service and waiting. A server that is taken away finishes its job.",
        "With Λ above every state's rate of change, P = I + Q/Λ and p(t) = Σ Poisson(k; Λt) × p(0) × P^k.",
        _STARTS[schedule.start].format(schedule.cycles),
        "An arrival finds p(t), and is followed through the later periods' rates to its end.",
    ]
    errors = [
        f"The states and steps that are left out change no state's probability by more than {error:.1e}.",
        f"Integrals over the time of arrival are refined until they are within about {MISFIT:.0e} of the jobs.",
        f"A percentile is found to {TOLERANCE:.0e} of its value.",
    ]
    return (
        notation(result),
        Step("Uniformization", method),
        *(_period_step(stage, period) for stage, period in zip(stages, result.periods, strict=True)),
        Step("The error bound", errors),
    )


def _period_step(stage: Stage, period: PeriodResult) -> Step:
    regime, system = stage.regime, period.system
    lines = [
        f"λ = {n(regime.arrival)}, S = {n(1 / regime.service)}, m = {regime.servers:g}, for {n(regime.length)}"
    ]
    for one in stage.stretches:
        when = f"While servers finish, for {n(one.length)}: " if one.layout.rows > 1 else ""
        settles = ", by when it has reached the steady state" if one.settles_in < one.length else ""
        lines.append(f"{when}Λ = {n(one.rate)}, {one.layout.size} states, {one.steps} steps{settles}")
    lines.append(
        f"L = Σ n × ∫P(n) dt/{n(regime.length)} = {n(system.jobs)}; at the end {n(system.jobs_at_end)}"
    )
    if system.response_time is not None:
        lines.append(f"R = ∫P(a job of this period stays longer than t) dt = {n(system.response_time)}")
    return Step(f"Period {period.name}", lines)
