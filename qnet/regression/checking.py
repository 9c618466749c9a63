"""``qnet check``: every model found, held to its expectations and its baseline."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from qnet.loading.document import load_text, variant
from qnet.loading.sample_files import SampleFiles
from qnet.model.errors import FaultError, ModelError, Place, Problem, UnknownNameError, refusal
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.model.sections import Deadlock
from qnet.model.text import printable
from qnet.model.units import Units
from qnet.regression import baselines
from qnet.regression.baselines import Snapshot
from qnet.regression.changes import DEFAULT_TOLERANCE, Difference, compare
from qnet.regression.discovery import data_files_named, looks_like_model, yaml_files
from qnet.regression.exclusions import Exclusions
from qnet.regression.provenance import is_upgrade, stamped
from qnet.solving.deciding import decide
from qnet.solving.solve import Solver, whole_run
from qnet.solving.verdicts import Verdict
from qnet.tables.file_guard import guarding, keep_outputs_off, note_input
from qnet.tables.options import TimelineOptions
from qnet.tables.text_files import read_text, source_name, write_file

BaselineState = Literal[
    "none", "matches", "upgraded", "drifted", "written", "unchanged", "kept", "required", "skipped"
]
# The longest run that is made to settle a close expectation.
_BUDGET = 100_000_000


class Policy(NamedTuple):
    """The options of ``qnet check``: how to solve each model, and how to treat its baseline."""

    update: bool = False
    tolerance: float = DEFAULT_TOLERANCE
    require_baseline: bool = False
    solver: Solver = Solver()
    timeline: TimelineOptions = TimelineOptions()


class Case(NamedTuple):
    """The check of the model itself, or of one scenario. ``overloads`` is empty if it is stable."""

    scenario: str | None
    verdicts: list[Verdict]
    overloads: list[Problem]


@dataclass
class Checked:
    """The outcome of checking one model file."""

    path: str
    units: Units = field(default_factory=Units)
    errors: tuple[Problem, ...] = ()
    warnings: tuple[str, ...] = ()
    cases: list[Case] = field(default_factory=list)
    baseline: BaselineState = "none"
    differences: list[Difference] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def status(self) -> Literal["passed", "failed", "error"]:
        if self.errors:
            return "error"
        broken = any(
            case.overloads or not all(verdict.holds for verdict in case.verdicts) for case in self.cases
        )
        return "failed" if broken or self.baseline in ("drifted", "required") else "passed"


class CheckRun(NamedTuple):
    """The outcome of ``qnet check``: the models checked, the unrelated files skipped, and what was excluded."""

    models: list[Checked]
    skipped: list[str]
    excluded: Sequence[str] = ()

    def counted(self, status: str) -> int:
        return sum(model.status == status for model in self.models)

    @property
    def exit_status(self) -> int:
        return 2 if self.counted("error") else 1 if self.counted("failed") else 0


def check_paths(paths: Sequence[str], policy: Policy, exclude: Sequence[str] = ()) -> CheckRun:
    """Check the models named or found.

    All are loaded before any is solved, so that an output in the place of an input is refused before the long
    work, and before any baseline is written.
    """
    exclusions = Exclusions(exclude)
    run = CheckRun([], [], exclusions.matched)
    loaded = []
    for path, is_named in _candidates(paths, exclusions):
        checked = Checked(source_name(path))
        with _recording(checked):
            if (model := _load(path, is_named, policy.timeline)) is None:
                run.skipped.append(path)
                continue
            loaded.append((model, path, checked))
        run.models.append(checked)
    if not run.models:
        left_out = [f"{len(run.skipped)} unrelated YAML skipped"] if run.skipped else []
        left_out += [f"{len(run.excluded)} excluded"] if run.excluded else []
        note = f" ({', '.join(left_out)})" if left_out else ""
        raise refusal(", ".join(paths), f"no model found{note}; name a model, or a folder with .yaml models")
    while loaded:
        # Taken off the list, so that what a solve caches on a model is freed with it.
        model, path, checked = loaded.pop(0)
        with _recording(checked):
            _check(model, path, policy, checked)
    return run


@contextlib.contextmanager
def _recording(checked: Checked) -> Iterator[None]:
    """Add the time of a step to a model's outcome, and any error, which then does not stop the other models."""
    began = time.perf_counter()
    try:
        yield
    except ModelError as error:
        checked.errors = error.problems
    except FaultError as error:
        checked.errors = (
            Problem(Place(checked.path), f"{error}. This is a fault of qnet's; please report it"),
        )
    finally:
        checked.seconds += time.perf_counter() - began


def _load(path: str, is_named: bool, timeline: TimelineOptions) -> Model | None:
    """Load a model, and guard its baseline and data files even if it is broken. None for unrelated YAML."""
    baseline, folder = baselines.baseline_path(path), os.path.dirname(path)
    if path != "-":
        keep_outputs_off(baseline, f"the baseline of {path}")
    text = read_text(path)
    if not (is_named or looks_like_model(text) or os.path.exists(baseline)):
        return None
    try:
        return load_text(text, source_name(path), SampleFiles(folder), timeline)
    except ModelError:
        for data in (os.path.join(folder, name) for name in data_files_named(text)):
            note_input(data, data)
        raise


def _candidates(paths: Sequence[str], exclusions: Exclusions) -> Iterator[tuple[str, bool]]:
    """Each file once, and whether the caller named it."""
    named = {os.path.realpath(path) for path in paths}
    seen = set()
    for given in paths:
        for path in yaml_files(given, exclusions) if os.path.isdir(given) else [given]:
            if (real := os.path.realpath(path)) not in seen:
                seen.add(real)
                yield path, real in named


def solve_scenarios(model: Model, solver: Solver) -> dict[str | None, tuple[Model, Result]]:
    """Solve the model, keyed by None, and its scenarios but those about periods that ``--timeline`` replaced."""
    models = {}
    for scenario in (None, *model.scenarios):
        # Loading has refused any other unknown name.
        with contextlib.suppress(UnknownNameError):
            models[scenario] = variant(model, scenario, {})
    return {scenario: (one, whole_run(solver.solve(one))) for scenario, one in models.items()}


def take_baseline(solved: dict[str | None, tuple[Model, Result]], solver: Solver) -> Snapshot:
    return baselines.baseline_of(
        {
            scenario: stamped(baselines.snapshot(model, result), model, solver.method)
            for scenario, (model, result) in solved.items()
        }
    )


def _check(model: Model, path: str, policy: Policy, checked: Checked) -> None:
    checked.units, checked.warnings = model._units, model.warnings
    solved = solve_scenarios(model, policy.solver)
    for scenario, (one, result) in solved.items():
        checked.warnings += tuple(
            printable(f"{warning} (in scenario {scenario})")
            for warning in one.warnings
            if warning not in model.warnings
        )
        within = "" if scenario is None else f" (in scenario {scenario})"
        checked.warnings += tuple(printable(warning + within) for warning in result._storm_warnings)
        deadlock = result._section(Deadlock)
        node = deadlock.nodes[0] if deadlock else result.system.bottleneck or ""
        key = ("nodes", node) if scenario is None else ("scenarios", scenario)
        reasons = [] if result.stable else result._remedies[:5] or ["a queue grows without end"]
        overloads = [Problem(one._source.place(*key), f"unstable: {reason}") for reason in reasons]
        verdicts = decide(policy.solver, one, result, one._expectations, _BUDGET).verdicts
        # What is too close to call fails no build.
        verdicts = [verdict._replace(holds=verdict.holds or verdict.straddles) for verdict in verdicts]
        checked.cases.append(Case(scenario, verdicts, overloads))
    checked.warnings += tuple(
        printable(f"scenario {scenario} is left out, as it sets a period that --timeline has replaced")
        for scenario in model.scenarios
        if scenario not in solved
    )
    if policy.timeline.path is not None:
        checked.baseline = "skipped"
        return
    target = baselines.baseline_path(path)
    exists = path != "-" and os.path.exists(target)
    if exists or policy.update:
        _refuse_shared_baseline(path)
    if policy.update:
        is_stable = all(result.stable for _, result in solved.values())
        checked.baseline = (
            _update(target, exists, take_baseline(solved, policy.solver)) if is_stable else "kept"
        )
    elif exists:
        saved = _read_baseline(target)
        fresh = take_baseline(solved, policy.solver)
        checked.differences = compare(saved, fresh, policy.tolerance)
        excused = [is_upgrade(one, saved, fresh) for one in checked.differences if one.drifted]
        checked.baseline = "matches" if not excused else "upgraded" if all(excused) else "drifted"
    elif policy.require_baseline:
        checked.baseline = "required"


def _refuse_shared_baseline(path: str) -> None:
    if path == "-":
        raise refusal(
            source_name(path), "a baseline is kept beside its model; save the model to a file first"
        )
    stem, ending = os.path.splitext(path)
    twin = stem + (".yml" if ending == ".yaml" else ".yaml")
    if os.path.isfile(twin) and looks_like_model(read_text(twin)):
        raise refusal(path, f"this model and {twin} would share one baseline; rename one")


def _read_baseline(target: str) -> Snapshot:
    # Not recorded as an input, which --update could not replace. _load has kept the other outputs off it.
    with guarding(False):
        return baselines.parse_baseline(read_text(target, baselines.MOST_BYTES), target)


def _update(target: str, exists: bool, baseline: Snapshot) -> BaselineState:
    try:
        if exists and _read_baseline(target) == baseline:
            return "unchanged"
    except baselines.NewerFormat:
        raise
    except ModelError:
        pass  # Writing it anew is the remedy for a corrupt baseline.
    write_file(target, baselines.baseline_text(baseline))
    return "written"
