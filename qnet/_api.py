"""The public functions. Import them from ``qnet``."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple

from qnet import _arguments as given
from qnet.loading.document import read_at, read_metrics, variant
from qnet.model.blocks import ClassResult, NodeResult, StateResult, SystemResult  # noqa: F401
from qnet.model.errors import ModelError, QnetError  # noqa: F401
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.parallel.executors import Executor, executor
from qnet.parallel.progress import ProgressListener
from qnet.planning.sizing import Sizing
from qnet.simulation.plan import BUDGET, PRECISION, SEED, Plan
from qnet.solving.answers import answered
from qnet.solving.solve import Method, Solver, whole_run

Settings = Mapping[str, str | float]
# A loaded model, or whatever ``load`` or ``loads`` takes.
ModelLike = Model | str | os.PathLike[str] | Mapping[str, Any]


def load(
    path: str | os.PathLike[str],
    *,
    set: Settings | None = None,
    scenario: str | None = None,
    timeline: str | os.PathLike[str] | None = None,
    every: str | float | None = None,
    labels: Sequence[str] = (),
    table_options: Mapping[str, Any] | None = None,
) -> Model:
    """Read a model file. The keywords act as ``--set``, ``--scenario``, ``--timeline`` and ``--every`` do.

    ``labels`` and ``table_options`` say how to read the timeline's table, as they do in ``sweep``.
    """
    model = given.from_file(path, given.timeline(timeline, every, labels, table_options))
    return variant(model, given.text("scenario", scenario), given.settings("set", set))


def loads(
    text: str | Mapping[str, Any],
    *,
    set: Settings | None = None,
    scenario: str | None = None,
    timeline: str | os.PathLike[str] | None = None,
    every: str | float | None = None,
    labels: Sequence[str] = (),
    table_options: Mapping[str, Any] | None = None,
) -> Model:
    """Read a model from its YAML text, or from a mapping of the same shape. The rest is as in ``load``."""
    model = given.from_text(text, given.timeline(timeline, every, labels, table_options))
    return variant(model, given.text("scenario", scenario), given.settings("set", set))


def solve(
    model: ModelLike, *, metrics: Sequence[str] = (), at: str | float | None = None, method: Method = "auto"
) -> Result:
    """Solve a model. ``metrics``, such as ``"db.at_least(10)"``, come back in ``result.metrics``."""
    model = given.model(model)
    asked = read_metrics(model, given.texts("metrics", metrics))
    result = whole_run(Solver(method).solve(model, asked, read_at(model, None if at is None else str(at))))
    return _shown(model, answered(model, result, asked))


def simulate(
    model: ModelLike,
    *,
    metrics: Sequence[str] = (),
    seed: int = SEED,
    precision: float | str = PRECISION,
    visits: int | str | None = None,
    budget: int | str = BUDGET,
    workers: int | None = None,
    cluster: str | None = None,
) -> Result:
    """Simulate a model. Each block's ``ci`` holds the half-widths of its 95% confidence intervals."""

    model = given.model(model)
    asked = read_metrics(model, given.texts("metrics", metrics))
    plan = Plan(
        given.seed(seed),
        given.share("precision", precision),
        given.optional_count("visits", visits),
        given.count("budget", budget),
    ).checked()
    with _executor(workers, cluster) as runner:
        return _shown(
            model, answered(model, whole_run(Solver("simulate", runner).simulate(model, asked, plan)), asked)
        )


def sweep(
    model: ModelLike,
    vary: Mapping[str, str | Iterable[str | float]] | None = None,
    *,
    metrics: Sequence[str] = (),
    steps: int | None = None,
    log: bool = False,
    table: str | os.PathLike[str] | None = None,
    labels: Sequence[str] = (),
    table_options: Mapping[str, Any] | None = None,
    method: Method = "auto",
    workers: int | None = 1,
    cluster: str | None = None,
) -> list[dict[str, Any]]:
    """A row for each case, as ``pandas.DataFrame`` takes them. ``vary`` maps a name to a range such as
    ``"50/s..300/s"``, or to a list of values. ``table_options`` are those of ``--table``, as in
    ``{"sheet": "March", "map": {"Offered": "calls"}}``."""
    from qnet.planning import sweeping
    from qnet.planning.cases import read_cases

    model, texts = given.model(model), given.ranges("vary", vary)
    cases = read_cases(
        model,
        texts,
        given.case_file(table, labels, table_options),
        given.optional_count("steps", steps),
        log,
    )
    with _executor(workers, cluster) as runner:
        return sweeping.sweep(
            model,
            cases,
            read_metrics(model, given.texts("metrics", metrics)),
            method,
            runner,
            ProgressListener(),
        ).rows


def size(
    model: ModelLike,
    *,
    min: Sequence[str] = (),
    max: Sequence[str] = (),
    targets: Sequence[str] = (),
    costs: Settings | None = None,
    all_scenarios: bool = False,
    table: str | os.PathLike[str] | None = None,
    labels: Sequence[str] = (),
    table_options: Mapping[str, Any] | None = None,
    method: Method = "auto",
    workers: int | None = 1,
    cluster: str | None = None,
) -> Sizing:
    """The least values of the names in ``min``, or the greatest of ``max``, that meet the targets."""
    from qnet.planning import sizing
    from qnet.planning.cases import read_cases

    model = given.model(model)
    question = sizing.read_question(
        model,
        given.texts("min", min),
        given.texts("max", max),
        given.settings("costs", costs),
        given.texts("targets", targets),
        all_scenarios,
        method,
    )
    cases = read_cases(model, {}, given.case_file(table, labels, table_options))
    with _executor(workers, cluster) as runner:
        return sizing.size(model, question, cases, runner, ProgressListener())


class _NotebookView(NamedTuple):
    model: Model

    def html(self, result: Result) -> str:
        from qnet.reports.html_page import notebook_html

        return notebook_html(self.model, result)


def _shown(model: Model, result: Result) -> Result:
    """The result, able to show itself in a notebook."""
    return replace(result, _view=_NotebookView(model))


def _executor(workers: int | None, cluster: str | None) -> AbstractContextManager[Executor]:
    return executor(given.optional_count("workers", workers), given.text("cluster", cluster))
