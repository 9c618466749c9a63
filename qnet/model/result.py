"""The one Result that formulas, simulation and measurement all produce."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeVar

from qnet.model.blocks import (
    Block,
    ClassResult,
    NodeResult,
    Section,
    StateResult,
    SystemResult,
    TimedBlock,
    Value,
)
from qnet.model.figures import Metric
from qnet.model.sections import SimulationRun
from qnet.model.units import Units

JSON_FORMAT = 1

Found = TypeVar("Found", bound=Section)


class Step(NamedTuple):
    """One part of the working that ``--explain`` shows."""

    title: str
    lines: Sequence[str]


class Bounds(NamedTuple):
    """What a closed class cannot beat whatever its service times, and the number of users at which they meet."""

    population: int
    throughput: float
    response_time: float
    saturation_population: float | None


class View(Protocol):
    """How a notebook shows a Result."""

    def html(self, result: Result) -> str: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What is known of a model. A network has ``system`` and ``nodes``; a chain has ``states``."""

    name: str
    stable: bool = True
    metastable: bool = False
    """Whether retries can tip it into an overload for good. The figures are then those of the healthy state."""
    system: SystemResult = field(default_factory=SystemResult)
    nodes: Mapping[str, NodeResult] = field(default_factory=dict)
    classes: Mapping[str, ClassResult] = field(default_factory=dict)
    states: Mapping[str, StateResult] = field(default_factory=dict)
    irreducible: bool | None = None
    metrics: Mapping[str, Value] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    periods: tuple[PeriodResult, ...] = ()
    """With a timeline, the figures of each period. The others then cover the whole timeline."""
    _units: Units = field(default=Units(), repr=False)
    _headroom: float | None = field(default=None, repr=False)
    """The factor by which all outside arrivals can grow until the bottleneck saturates."""
    _remedies: tuple[str, ...] = field(default=(), repr=False)
    """What would mend each overload."""
    _storm_warnings: tuple[str, ...] = field(default=(), repr=False)
    """Those of the warnings that say what a retry storm can tip, for the commands that show no others."""
    _next_limit: tuple[str, float] | None = field(default=None, repr=False)
    """The node that saturates after the bottleneck, and the throughput at which it does."""
    _view: View | None = field(default=None, repr=False)
    _bounds: Mapping[str | None, Bounds] = field(default_factory=dict, repr=False)
    _sections: tuple[Section, ...] = field(default=(), repr=False)
    _working: tuple[Step, ...] = field(default=(), repr=False)

    @property
    def time_unit(self) -> str | None:
        return self._units.time

    @property
    def _is_interrupted(self) -> bool:
        """Whether Ctrl-C cut its simulation short."""
        run = self._section(SimulationRun)
        return run is not None and run.interrupted

    @property
    def _is_stranded(self) -> bool:
        """Of a timeline or a period, whether some of the jobs that arrive in it never end."""
        return self.system.response_time is None and bool(self.system.notes)

    def _repr_html_(self) -> str | None:
        """What a notebook shows."""
        return self._view.html(self) if self._view else None

    def _section(self, kind: type[Found]) -> Found | None:
        return next((section for section in self._sections if isinstance(section, kind)), None)

    def _with(self, section: Section) -> Result:
        """A copy with this section, in place of any other of its kind."""
        others = [other for other in self._sections if type(other) is not type(section)]
        return replace(self, _sections=(*others, section))

    def _blocks(self, metric: Metric) -> Iterator[tuple[str, Block]]:
        """The blocks that a metric names, each with the metric's name there: one, or many for ``all``."""
        if self.states:
            yield metric.text, self.states[metric.subject]
            return
        scope = self._scopes()[metric.workload]
        if metric.subject == "system":
            yield metric.text, scope.system
        elif metric.subject == "all":
            prefix = "" if metric.workload is None else f"{metric.workload}."
            figure = metric.text[len(prefix) + len("all") :]
            for name, node in scope.nodes.items():
                if node.type == "wait" and (node.arrival_rate != 0 or node.jobs):
                    yield prefix + name + figure, node
        elif metric.subject in scope.nodes:
            yield metric.text, scope.nodes[metric.subject]
        else:
            yield metric.text, scope._teams().get(metric.subject) or scope._node(metric.subject)

    def _scopes(self) -> dict[str | None, ClassResult]:
        """The figures over all work, under None, and then each class's."""
        scopes: dict[str | None, ClassResult] = {None: ClassResult(self.system, self.nodes)}
        scopes.update(self.classes.items())
        return scopes

    def _all_blocks(self) -> list[TimedBlock]:
        return [block for scope in self._scopes().values() for block in (*scope.nodes.values(), scope.system)]

    def _gaps(self) -> list[str]:
        """Why figures are missing, over all blocks."""
        return list(dict.fromkeys(gap for block in self._all_blocks() for gap in block._on_request.gaps()))

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--format json`` prints."""
        document: dict[str, Any] = {"format": JSON_FORMAT, "name": self.name, "time_unit": self.time_unit}
        document["stable"] = self.stable
        if self.states:
            document["irreducible"] = self.irreducible
            document["accuracy"] = next(iter(self.states.values())).accuracy
            document["states"] = {name: state.to_dict() for name, state in self.states.items()}
        else:
            document["metastable"] = self.metastable
            document.update(ClassResult(self.system, self.nodes).to_dict())
            document["classes"] = {name: work.to_dict() for name, work in self.classes.items()}
            if self.periods:
                document["periods"] = [period.to_dict() for period in self.periods]
            for name, bounds in self._bounds.items():
                (document if name is None else document["classes"][name])["bounds"] = bounds._asdict()
        for section in self._sections:
            document.update(section.to_dict())
        warnings = [*self._remedies, *self.warnings, *self._gaps()]
        return {**document, "metrics": dict(self.metrics), "warnings": warnings}


@dataclass(frozen=True, kw_only=True, eq=False)
class PeriodResult(Result):
    """The figures of one period of a timeline. ``start`` and ``end`` count from the timeline's beginning."""

    start: float
    end: float

    def to_dict(self) -> dict[str, Any]:
        document = {"name": self.name, "start": self.start, "end": self.end}
        document |= ClassResult(self.system, self.nodes).to_dict()
        document["classes"] = {name: work.to_dict() for name, work in self.classes.items()}
        for section in self._sections:
            document.update(section.to_dict())
        return {**document, "metrics": dict(self.metrics)}
