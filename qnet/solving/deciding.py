"""Verdicts that rest on no guess: where a range straddles a limit, the model is simulated until it does not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qnet.model.errors import ModelError
from qnet.model.expectation import Expectation
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.sections import Check, SimulationRun
from qnet.simulation.plan import Plan
from qnet.solving import saturation
from qnet.solving.solve import Solver, is_too_large, whole_run
from qnet.solving.verdicts import Verdict, judge

_FIRST_RUN = 2_000_000


class Decision(NamedTuple):
    """A verdict that still ``straddles`` is too close to call. ``visits`` were simulated to reach them."""

    verdicts: list[Verdict]
    visits: int = 0


def decide(
    solver: Solver,
    model: Model,
    result: Result,
    expectations: Sequence[Expectation],
    budget: int,
    stops_at_a_miss: bool = False,
) -> Decision:
    """Runs get longer, up to ``budget`` visits, until every verdict is clear, or with ``stops_at_a_miss`` one fails."""
    verdicts, network = judge(expectations, result), model._system
    if not (
        solver.may_simulate
        and isinstance(network, Network)
        and result.stable
        and any(map(_is_open, verdicts))
    ):
        return Decision(verdicts)
    run = result._section(SimulationRun) or result._section(Check)
    visits, spent = run.visits if run else 0, 0
    while visits < budget and not is_too_large(network, result):
        wanted = [
            _visits_needed(one, visits) for one in verdicts if _is_open(one) and one.half_width < math.inf
        ]
        # With no interval at all, as under an infinite variance, no run can tell.
        if not wanted or (stops_at_a_miss and any(one.is_sure and not one.holds for one in verdicts)):
            break
        visits = int(min(max(min(wanted), 3 * visits, _FIRST_RUN), max(20 * visits, _FIRST_RUN), budget))
        try:
            longer = whole_run(solver.run(model, [one.metric for one in expectations], Plan(visits=visits)))
        except ModelError:
            break
        spent += visits
        fresh = {(one.expectation, one.metric, one.period): one for one in judge(expectations, longer)}
        verdicts = [
            _later(one, fresh.get((one.expectation, one.metric, one.period)), longer.stable)
            for one in verdicts
        ]
    return Decision(verdicts, spent)


def _is_open(verdict: Verdict) -> bool:
    """Whether a longer run could settle it."""
    return (
        verdict.straddles or verdict.needs_simulation
    ) and verdict.expectation.metric.ask.figure not in saturation.FIGURES


def _later(verdict: Verdict, fresh: Verdict | None, is_stable: bool) -> Verdict:
    """A run may see too few jobs for a far percentile; the earlier verdict then stands."""
    return fresh if _is_open(verdict) and fresh and (fresh.actual is not None or not is_stable) else verdict


def _visits_needed(verdict: Verdict, visits: int) -> float:
    """An interval narrows with the square root of the run."""
    if verdict.accuracy != "simulated" or verdict.margin is None:
        return 0.0
    if not verdict.margin:
        return math.inf
    # The bound on a chance that was never seen falls in step with the run.
    return 1.5 * visits * (verdict.half_width / abs(verdict.margin)) ** (2 if verdict.actual else 1)
