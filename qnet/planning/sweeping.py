"""``qnet sweep``: the same metrics for each of many cases."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from qnet.analysis.analyse import analyse
from qnet.loading.document import read_metrics
from qnet.model.blocks import ACCURACIES
from qnet.model.chain import Chain
from qnet.model.errors import ModelError
from qnet.model.figures import Metric
from qnet.model.model import Model, Source
from qnet.model.result import Result
from qnet.parallel.executors import Executor
from qnet.parallel.progress import ProgressListener
from qnet.planning.cases import Cases
from qnet.planning.parameters import Parameter
from qnet.solving.solve import simulated, solve_model

Row = dict[str, Any]
Outcome = TypeVar("Outcome")
Settings = dict[str, str]

_WORTH_SPREADING = 0.2
_CHUNK_SECONDS = 0.1


class Sweep(NamedTuple):
    """The results of a sweep, with a row for each case.

    ``columns`` are the metrics by the names in the rows, where ``all`` has become one for each node.
    """

    model: Model
    cases: Cases
    columns: dict[str, Metric]
    rows: list[Row]
    approximate: list[set[str]]
    """For each row, the figures that are."""

    def axes(self) -> tuple[str, list[Parameter]]:
        """What runs along a curve, and the parameters that tell one curve from another."""
        cases = self.cases
        return cases.names[0], list(cases.parameters[cases.tabled or 1 :])

    def curves(self) -> dict[tuple[Any, ...], list[Row]]:
        curves, others = dict[tuple[Any, ...], list[Row]](), self.axes()[1]
        for row in self.rows:
            curves.setdefault(tuple(row[parameter.name] for parameter in others), []).append(row)
        return curves

    def saturation(self) -> dict[tuple[Any, ...], float]:
        """For each curve that becomes unstable, the value of the first parameter at which it does."""
        found, parameter = {}, self.cases.parameters[0]
        for key, rows in list(self.curves().items())[:30] if not self.cases.is_table else ():
            edges = [pair for pair in pairwise(rows) if {row["stable"] for row in pair} == {True, False}]
            if edges and not any(isinstance(row[parameter.name], str) for row in rows):
                stable, unstable = (
                    row[parameter.name] for row in sorted(edges[0], key=lambda row: not row["stable"])
                )
                for _ in range(20 if all(row.get("accuracy") != "simulated" for row in rows) else 0):
                    middle = (stable + unstable) // 2 if parameter.is_whole else (stable + unstable) / 2
                    is_stable = self._is_stable((middle, *key))
                    stable, unstable = (middle, unstable) if is_stable else (stable, middle)
                found[key] = unstable
        return found

    def _is_stable(self, row: Sequence[Any]) -> bool:
        try:
            return analyse(self.model._source.rebuilt(self.cases.settings(row))).stable
        except ModelError:
            return True

    def to_dict(self) -> dict[str, Any]:
        head = {"format": 1, "name": self.model.name, "time_unit": self.model.time_unit}
        return {**head, "rows": self.rows, "warnings": [*self.model.warnings, *self.cases.notes]}


def default_metrics(model: Model) -> list[Metric]:
    """The system's headline figures, and those that the model has expectations of."""
    texts = ["system.throughput", "system.response_time"]
    if isinstance(model._system, Chain):
        texts = [f"{state}.probability" for state in list(model._system.transitions)[:6]]
    return [*read_metrics(model, texts), *(one.metric for one in model._expectations)]


def solve_on_one_core(model: Model, metrics: Sequence[Metric], method: str) -> Result:
    """Solve one case without parallelism, since the cases already share the cores."""
    return solve_model(model, metrics, None, method, partial(simulated, workers=1))


def _each(function: Callable[[Settings], Outcome], chunk: Sequence[Settings]) -> list[Outcome]:
    return [function(settings) for settings in chunk]


def spread(
    function: Callable[[Settings], Outcome], cases: Cases, executor: Executor, listener: ProgressListener
) -> Iterator[Outcome]:
    """Apply ``function`` to each case, and give the outcomes in order.

    The first two run in this process, and tell how best to distribute the rest.
    """
    settings, seconds = [cases.settings(row) for row in cases.rows], 0.0
    here = 0 if executor.is_remote else 2
    for one in settings[:here]:
        began = time.perf_counter()
        yield function(one)
        seconds = time.perf_counter() - began
    rest = settings[here:]
    size = max(1, min(int(_CHUNK_SECONDS / seconds) if seconds else 50, len(rest) // (4 * executor.workers)))
    if not executor.is_remote and seconds * len(rest) < _WORTH_SPREADING:
        executor = Executor(1)
    chunks = [rest[start : start + size] for start in range(0, len(rest), size)]
    for done, outcomes in enumerate(executor.map(partial(_each, function), chunks, holds_lock=True), 1):
        yield from outcomes
        listener.progress(done, len(chunks))


class _Point(NamedTuple):
    """The figures of one case of a sweep.

    ``origins`` has the position of the metric behind each figure.
    """

    row: Row
    origins: dict[str, int]
    approximate: set[str]


def _point(source: Source, metrics: Sequence[Metric], method: str, settings: Settings) -> _Point | ModelError:
    try:
        result = solve_on_one_core(source.rebuilt(settings, "--vary"), metrics, method)
    except ModelError as error:
        return error
    row, origins, widths, labels = {}, {}, {}, {}
    for position, metric in enumerate(metrics):
        for name, block in result._blocks(metric):
            row[name], origins[name] = block._read(metric.ask).value, position
            if row[name] is not None:
                labels[name] = block._read(metric.ask).accuracy
            if block.accuracy == "simulated":
                widths[f"{name}_ci"] = block._read(metric.ask).half_width
    weakest = max(labels.values(), key=ACCURACIES.index, default="exact")
    rough = {name for name, label in labels.items() if label == "approximate"}
    return _Point({**row, "stable": result.stable, "accuracy": weakest, **widths}, origins, rough)


def sweep(
    model: Model,
    cases: Cases,
    metrics: Sequence[Metric],
    method: str,
    executor: Executor,
    listener: ProgressListener,
) -> Sweep:
    """Solve the model for every case.

    A case that is not a valid model gets an ``error``; if none is valid, that is raised.
    """
    metrics = metrics or default_metrics(model)
    outcomes = list(spread(partial(_point, model._source, metrics, method), cases, executor, listener))
    solved = [outcome for outcome in outcomes if not isinstance(outcome, ModelError)]
    if isinstance(outcomes[0], ModelError) and not solved:
        raise outcomes[0]
    columns = {
        name: metrics[position]
        for point in solved
        for name, position in point.origins.items()
        if name not in cases.names
    }
    rows = []
    for values, outcome in zip(cases.rows, outcomes, strict=True):
        given = dict(zip(cases.names, values, strict=True))
        found = (
            {"stable": None, "error": outcome.problems[0].message}
            if isinstance(outcome, ModelError)
            else outcome.row
        )
        if any(parameter.vanishes and given[parameter.name] == 0 for parameter in cases.parameters):
            # What is left of the vanishing load that stands for none.
            found = {
                name: 0.0 if isinstance(value, float) and value < 1e-12 else value
                for name, value in found.items()
            }
        rows.append({**given, **dict.fromkeys(columns), **found, **given})
    rough = [set() if isinstance(outcome, ModelError) else outcome.approximate for outcome in outcomes]
    return Sweep(model, cases, columns, rows, rough)
