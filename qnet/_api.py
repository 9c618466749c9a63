"""The public functions. Import them from ``qnet``."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qnet.loading.document import load_file, load_text, read_at, read_metrics, variant
from qnet.model.blocks import ClassResult, NodeResult, StateResult, SystemResult  # noqa: F401
from qnet.model.errors import ModelError, QnetError  # noqa: F401
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.parallel.progress import ProgressListener
from qnet.planning.sizing import Sizing
from qnet.simulation.plan import BUDGET, PRECISION, SEED, Plan
from qnet.solving.answers import answered
from qnet.solving.solve import Method, run_simulation, solve_model, whole_run

Settings = Mapping[str, str | float]


def load(path: str | os.PathLike[str], *, set: Settings | None = None, scenario: str | None = None) -> Model:
    """Read a model file. ``set`` and ``scenario`` act as ``--set`` and ``--scenario`` do."""
    return variant(load_file(os.fspath(path)), scenario, _texts(set))


def loads(text: str, *, set: Settings | None = None, scenario: str | None = None) -> Model:
    """Read a model from its YAML text."""
    return variant(load_text(text, "<model>"), scenario, _texts(set))


def solve(
    model: Model, *, metrics: Sequence[str] = (), at: str | float | None = None, method: Method = "auto"
) -> Result:
    """Solve a model. ``metrics``, such as ``"db.at_least(10)"``, come back in ``result.metrics``."""
    asked = read_metrics(model, _many(metrics))
    result = solve_model(model, asked, read_at(model, None if at is None else str(at)), method)
    return _shown(model, answered(model, result, asked))


def simulate(
    model: Model,
    *,
    metrics: Sequence[str] = (),
    seed: int = SEED,
    precision: float = PRECISION,
    visits: int | None = None,
    budget: int = BUDGET,
    workers: int | None = None,
    cluster: str | None = None,
) -> Result:
    """Simulate a model. Each block's ``ci`` holds the half-widths of its 95% confidence intervals."""
    from qnet.parallel.executors import executor

    asked, plan = read_metrics(model, _many(metrics)), Plan(seed, precision, visits, budget).checked()
    with executor(workers, cluster) as runner:
        return _shown(model, answered(model, whole_run(run_simulation(model, asked, plan, runner)), asked))


def sweep(
    model: Model,
    vary: Mapping[str, str | Iterable[str | float]] | None = None,
    *,
    metrics: Sequence[str] = (),
    steps: int | None = None,
    log: bool = False,
    table: str | os.PathLike[str] | None = None,
    labels: Sequence[str] = (),
    method: Method = "auto",
    workers: int | None = 1,
    cluster: str | None = None,
) -> list[dict[str, Any]]:
    """A row for each case, as ``pandas.DataFrame`` takes them. ``vary`` maps a name to a range such as
    ``"50/s..300/s"``, or to a list of values."""
    from qnet.parallel.executors import executor
    from qnet.planning import sweeping
    from qnet.planning.cases import read_cases

    texts = {
        name: one if isinstance(one, str) else ",".join(map(str, one)) for name, one in (vary or {}).items()
    }
    cases = read_cases(model, texts, None if table is None else os.fspath(table), _many(labels), steps, log)
    with executor(workers, cluster) as runner:
        return sweeping.sweep(
            model, cases, read_metrics(model, _many(metrics)), method, runner, ProgressListener()
        ).rows


def size(
    model: Model,
    *,
    min: Sequence[str] = (),
    max: Sequence[str] = (),
    targets: Sequence[str] = (),
    costs: Settings | None = None,
    all_scenarios: bool = False,
    table: str | os.PathLike[str] | None = None,
    labels: Sequence[str] = (),
    method: Method = "auto",
    workers: int | None = 1,
    cluster: str | None = None,
) -> Sizing:
    """The least values of the names in ``min``, or the greatest of ``max``, that meet the targets."""
    from qnet.parallel.executors import executor
    from qnet.planning import sizing
    from qnet.planning.cases import read_cases

    question = sizing.read_question(
        model, _many(min), _many(max), _texts(costs), _many(targets), all_scenarios, method
    )
    cases = read_cases(model, {}, None if table is None else os.fspath(table), _many(labels))
    with executor(workers, cluster) as runner:
        return sizing.size(model, question, cases, runner, ProgressListener())


class _NotebookView(NamedTuple):
    model: Model

    def html(self, result: Result) -> str:
        from qnet.reports.html_page import notebook_html

        return notebook_html(self.model, result)


def _shown(model: Model, result: Result) -> Result:
    """The result, able to show itself in a notebook."""
    return replace(result, _view=_NotebookView(model))


def _texts(settings: Settings | None) -> dict[str, str]:
    return {name: str(value) for name, value in (settings or {}).items()}


def _many(texts: Sequence[str]) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts
