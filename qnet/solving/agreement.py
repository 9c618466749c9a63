"""Two results of one system, figure by figure: formulas against a simulation, or a model against a log."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from qnet.model.blocks import Accuracy, Block, finite
from qnet.model.errors import NoMethodError
from qnet.model.figures import NODE_FIGURES, SYSTEM_FIGURES, SYSTEM_KEYS, Ask, Metric
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.model.units import Dimension
from qnet.solving.solve import Solver


class Pair(NamedTuple):
    """``predicted`` comes from a model, and ``found`` from a run or a log."""

    metric: str
    figure: str
    dimension: Dimension
    predicted: float
    accuracy: Accuracy
    found: float
    half_width: float
    predicted_half_width: float | None
    is_asked: bool = False

    @property
    def gap(self) -> float:
        return abs(self.predicted - self.found)

    @property
    def is_outside(self) -> bool:
        return self.gap > self.half_width + 1e-9 * abs(self.found)

    def to_dict(self) -> dict[str, Any]:
        return {
            "analytic": self.predicted,
            "accuracy": self.accuracy,
            "simulated": self.found,
            "ci": finite(self.half_width),
            "outside": self.is_outside,
        }


def pairs(predicted: Result, found: Result, metrics: Sequence[Metric] = ()) -> Iterator[Pair]:
    """Every figure that both results have."""
    theirs = predicted._scopes()
    for work, scope in found._scopes().items():
        if work not in theirs:
            continue
        prefix = "" if work is None else f"{work}."
        for key, ask in SYSTEM_KEYS.items():
            dimension = SYSTEM_FIGURES[ask.figure].dimension
            yield from _pair(f"{prefix}system.{key}", ask, dimension, theirs[work].system, scope.system)
        others = theirs[work]._nodes_and_operations()
        for name, node in scope._nodes_and_operations().items():
            for key, ask in node._keys.items() if name in others and node.arrival_rate != 0 else ():
                dimension = NODE_FIGURES[ask.figure].dimension
                yield from _pair(f"{prefix}{name}.{key}", ask, dimension, others[name], node)
    for metric in metrics:
        blocks = dict(predicted._blocks(metric))
        for name, block in found._blocks(metric):
            if name in blocks:
                yield from (
                    one._replace(is_asked=True)
                    for one in _pair(name, metric.ask, metric.dimension, blocks[name], block)
                )


def _pair(name: str, ask: Ask, dimension: Dimension, predicted: Block, found: Block) -> Iterator[Pair]:
    theirs, ours = predicted._read(ask), found._read(ask)
    if theirs.number is not None and ours.number is not None:
        yield Pair(
            name,
            ask.key,
            dimension,
            theirs.number,
            theirs.accuracy,
            ours.number,
            ours.half_width or 0.0,
            theirs.half_width,
        )


class Comparison(NamedTuple):
    """The section of a simulated Result that sets the formulas' figures beside its own."""

    pairs: Sequence[Pair]
    obstacle: str = ""
    """Why the formulas have no figures."""

    def to_dict(self) -> dict[str, Any]:
        return {"comparison": {one.metric: one.to_dict() for one in self.pairs}}


def against_formulas(model: Model, simulated: Result, metrics: Sequence[Metric]) -> Comparison:
    try:
        return Comparison(
            list(
                {
                    one.metric: one for one in pairs(Solver("approximate").solve(model), simulated, metrics)
                }.values()
            )
        )
    except NoMethodError as error:
        return Comparison([], error.obstacle)
