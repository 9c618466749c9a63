"""One random model solved as the command line does, shown in three formats, and held to a run from another seed."""

import json
import math
import random
import tempfile
from collections import Counter
from dataclasses import dataclass, field

import qnet
from qnet.loading.document import read_at, read_metrics
from qnet.model.sections import Deadlock
from qnet.parallel.executors import Executor
from qnet.planning.advice import advised
from qnet.reports.advice_page import advice_parts
from qnet.reports.data import render_json
from qnet.reports.diagram import diagram_source
from qnet.reports.result_page import result_page
from qnet.reports.terminal import render_text
from qnet.simulation.plan import Plan
from qnet.solving.agreement import pairs
from qnet.solving.answers import answered
from qnet.solving.solve import Solver
from qnet.solving.verdicts import judge
from tests.random_chains import chain_figures
from tests.random_kinds import KINDS, drawn
from tests.random_models import FIGURES, SOLVER, limit_held

SHORT_VISITS, LONG_VISITS = 150_000, 4_000_000
# A figure is far outside beyond so many times the two half-widths together.
FAR = 3
_CHAIN_TIME = 3


@dataclass(frozen=True)
class HastySolver(Solver):
    """The default method with short simulations, and with no search by simulation for the greatest throughput."""

    cuts: list = field(default_factory=list)
    """What it has shortened or left out."""

    def run(self, model, metrics, plan):
        self.cuts.append("run")
        visits = plan.visits and min(plan.visits, SHORT_VISITS)
        return super().run(model, metrics, plan._replace(visits=visits, budget=SHORT_VISITS, relaxes_at=None))

    def _strain(self, network, scope):
        self.cuts.append("search")


@dataclass
class Trial:
    """``is_full`` says that nothing of the default solve was cut short. ``wrong`` are faults."""

    outcome: str = "failed"
    is_full: bool = True
    counts: Counter = field(default_factory=Counter)
    wrong: list = field(default_factory=list)
    outside: list = field(default_factory=list)


def _no_constant(name):
    raise ValueError(f"{name} in JSON")


def _shown(model, result, metrics):
    json.loads(render_json(result.to_dict()), parse_constant=_no_constant)
    json.dumps(result.to_dict(), allow_nan=False)
    verdicts = judge(model._expectations, result)
    text = render_text(result_page(result, metrics, verdicts, advice_parts(result), True, False, model))
    assert not {"nan", "-inf"} & set(text.lower().split()), text
    assert diagram_source(model, result).rstrip().endswith("}")


def _hold_figures(solved, run, metrics, trial, prefix=""):
    for one in pairs(solved, run, metrics):
        own, rounding = one.predicted_half_width, 1e-6 * one.predicted + 1e-9
        text = f"{prefix}{one.metric} {one.accuracy} {one.predicted:.6g}±{own or 0:.2g}"
        text += f", simulated {one.found:.6g}±{one.half_width:.2g}"
        if one.accuracy != "exact" and own is None:
            trial.wrong += [f"{text}: no range"] * solved.stable
            continue
        if math.inf in (own, one.half_width):
            trial.counts["unbounded ranges"] += 1
            continue
        sort = "exact" if one.accuracy == "exact" else "ranged"
        # Each interval holds the truth 95 times in 100, so the root of their squares holds the difference as often.
        is_within = one.gap <= math.hypot(own or 0, one.half_width) + rounding
        trial.counts.update({sort: 1, f"{sort} within": int(is_within)})
        trial.outside += [text] * (not is_within)
        trial.wrong += [text] * (one.gap > FAR * ((own or 0) + one.half_width) + rounding)


def _hold_to_a_run(model, solved, run, metrics, trial):
    if solved.stable and run._section(Deadlock) and any("can deadlock" in one for one in solved.warnings):
        trial.outcome = "warned of a deadlock that only the other run met"
        return
    if solved.stable != run.stable and any(
        "too close to 100%" in one for one in (*solved.warnings, *run.warnings)
    ):
        trial.outcome = (
            "judged otherwise by the two runs, of which one says that its load is too close to tell"
        )
        return
    if solved.stable != run.stable:
        trial.wrong.append(f"stable is {solved.stable}")
        return
    _hold_figures(solved, run, metrics, trial)
    for ours, theirs in zip(solved.periods, run.periods, strict=True):
        _hold_figures(ours, theirs, metrics, trial, f"period {ours.name}: ")


def _hold_a_chain(plain, solved, trial):
    for (state, figure), wanted in chain_figures(plain, _CHAIN_TIME).items():
        found = getattr(solved.states[state], figure)
        is_within = found is not None and math.isclose(found, wanted, rel_tol=1e-6, abs_tol=1e-10)
        trial.counts.update({"exact": 1, "exact within": int(is_within)})
        trial.wrong += [f"{state}.{figure} is {found}, not {wanted}"] * (not is_within)


def _metrics(seed, model, plain):
    """Half of the networks are asked for further figures."""
    if "chain" in plain or random.Random(f"metrics {seed}").random() < 0.5:
        return ()
    subjects = dict.fromkeys(["n0", list(plain["nodes"])[-1]])
    figures = FIGURES[:3] if "timeline" in plain else FIGURES
    return read_metrics(model, [f"{subject}.{figure}" for subject in subjects for figure in figures])


def tried(seed, is_full=False, visits=SHORT_VISITS):
    """Solves the seed's model, in full or hastily, and holds it to a run of so many visits."""
    one, trial = drawn(seed), Trial()
    with tempfile.TemporaryDirectory() as folder:
        model = one.load(folder)
    metrics, hasty = _metrics(seed, model, one.plain), HastySolver(executor=Executor(1))
    solver, at = (
        SOLVER if is_full else hasty,
        read_at(model, str(_CHAIN_TIME) if one.kind == "chain" else None),
    )
    try:
        solved = answered(model, solver.solve(model, metrics, at, explain=True), metrics)
    except qnet.ModelError as error:
        return Trial("refused", not hasty.cuts, outside=[error.problems[0].cause])
    solved = solved if hasty.cuts else advised(solver, model, solved)
    _shown(model, solved, metrics)
    trial.is_full = not hasty.cuts
    trial.outcome = (
        "stable" if solved.stable else "deadlocked" if "deadlock" in solved.to_dict() else "overloaded"
    )
    if one.kind == "chain":
        _hold_a_chain(one.plain, solved, trial)
        return trial
    try:
        run = SOLVER.run(model, metrics, Plan(seed=seed + 2, visits=visits))
    except qnet.ModelError as error:
        trial.wrong.append(f"it was solved, but a run is refused: {error}")
        return trial
    for result in (solved, run):
        KINDS[one.kind].laws(one.plain, result)
    _hold_to_a_run(model, solved, run, metrics, trial)
    if is_full and one.kind in ("network", "station") and not trial.wrong:
        limit = limit_held(model, solved.system, min(visits // 4, 400_000))
        trial.counts["limits"], trial.wrong = limit.limits, limit.wrong
    return trial
