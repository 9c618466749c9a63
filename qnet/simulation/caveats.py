"""What a reader should know of a simulation: its warnings, and its working."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qnet.model.result import Step
from qnet.model.text import counted, listed
from qnet.model.units import percent
from qnet.simulation.experiment import Experiment, jobs_present
from qnet.simulation.figures import FEW_JOBS, Figures
from qnet.simulation.heavy_tails import HeavyTails, described
from qnet.simulation.plan import RELAXED

# A tail is named once it widens a wait by this much.
_NOTICEABLE = 0.02


class Caveat(NamedTuple):
    text: str
    is_of_the_model: bool = False
    """As opposed to one that is about the length of this run, and tells the user to change it."""


def caveats(experiment: Experiment, figures: Figures, reached: float) -> Iterator[Caveat]:
    """``reached`` is the half-width of the mean response time, over that time."""
    yield from map(Caveat, _of_the_run(experiment, figures, reached))
    yield from (Caveat(text, True) for text in _of_the_model(experiment, figures))


def _of_the_run(experiment: Experiment, figures: Figures, reached: float) -> Iterator[str]:
    plan = experiment.plan
    known = f"is known to ±{percent(reached, 2)}" if reached < math.inf else "is not known"
    if experiment.is_interrupted:
        yield f"The run was interrupted after {experiment.visits:,} visits; the response time {known}."
    elif experiment.is_exhausted:
        yield (
            f"The run used up its events after only {experiment.visits:,} visits, as when a quantum is tiny or nearly "
            f"all arrivals are lost; the response time {known}. Raise --budget."
        )
    elif plan.relaxes_at is not None:
        if reached > plan.precision * RELAXED:
            yield f"After this short simulation the response time {known}; qnet simulate runs for longer."
    elif not plan.visits and reached > plan.precision and experiment.visits < plan.budget:
        yield f"A heavy tail puts the precision of {percent(plan.precision)} out of reach; the response time {known}."
    elif not plan.visits and reached > plan.precision:
        yield (
            f"The precision of {percent(plan.precision)} was not met within the budget of {plan.budget:,} visits; "
            f"the response time {known}. Raise --budget, or ask for less."
        )
    if not experiment.is_settled:
        yield "The warm-up ended before the queues were seen to settle, so the figures may be biased; run for longer."
    if figures.thin:
        yield (
            f"Fewer than {FEW_JOBS:,} jobs were seen at {listed(list(dict.fromkeys(figures.thin)))}, too "
            "few for sound figures; run for longer."
        )


def _of_the_model(experiment: Experiment, figures: Figures) -> Iterator[str]:
    loads = {
        name: experiment.overloads.loads.of(figures.tallies, name) for name in experiment.overloads.uncertain
    }
    if close := [name for name, (load, width) in loads.items() if (load or 0.0) + width >= 1]:
        yield too_close(close)
    if buried := figures.sample.buried:
        yield (
            f"Jobs at {listed(buried)} were passed over by others until the run ended. They may never be served, and "
            "then the mean times grow with the run's length. Lower the load there, or serve in order of arrival."
        )
    yield from _of_tails(figures.sample.tails)
    if (outages := figures.sample.outages).total().jobs > _NOTICEABLE * jobs_present(figures.tallies):
        name = max(outages.own, key=outages.own.__getitem__)
        repairs = counted(round(outages.repairs[name]), "repair")
        yield (
            f"Breakdowns at {name} are too rare for this run, which saw {repairs}. "
            "The ranges are widened for that; qnet simulate with more --visits narrows them."
        )
    works = experiment.topology.network.workloads
    if any(
        work.visits is not None and (len(work.visits) > 1 or set(work.visits.values()) != {1})
        for work in works
    ):
        yield (
            "Visits give no path, so each job went round the nodes in file order until it had made its visits, "
            "each count rounded up or down at random."
        )


def too_close(names: Sequence[str]) -> str:
    return f"The load at {listed(names)} is too close to 100% for this run to tell whether it is stable."


def _of_tails(tails: HeavyTails) -> Iterator[str]:
    named = [missed for missed in dict.fromkeys(tails.waits.values()) if missed.factor >= _NOTICEABLE]
    for factor, time, node in named[:5]:
        assert time is not None
        tail = f"A time at {node} has {described(time)}"
        if factor < math.inf:
            yield (
                f"{tail}. A run seldom sees its longest values, so the means that depend on it tend to come out "
                f"low; their ranges are widened for that, by up to {percent(factor, 2)}."
            )
        else:
            yield (
                f"{tail}{', and so an infinite variance' if time.scv == math.inf else ''}. No run can estimate the "
                "means that depend on it, which may be unbounded and have no range; rely on the percentiles."
            )


def working(experiment: Experiment) -> Step:
    count = len(experiment.replications)
    return Step(
        "Simulation",
        [
            (
                f"{count} independent replications from seed {experiment.plan.seed} "
                f"completed {experiment.visits:,} visits."
            ),
            f"The first {experiment.warm_up:,} were a warm-up, and are left out.",
            (
                "Each mean is a ratio of two sums over all replications; its interval "
                "comes from their spread, by Student's t."
            ),
            "A percentile's interval is that of the share of times up to it, carried back through the histogram.",
        ],
    )
