"""Approximate figures held to a short simulation, which gives each its range or takes its place.

Where the two agree, the formulas' figures stay, since they are smooth in the inputs, each with a range that takes
in the simulation's interval. The means stay or go together, so that they keep Little's law among themselves.
An exact figure always stays.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from qnet.model.blocks import ClassResult, NodeResult, OnRequest, Reading, TimedBlock
from qnet.model.figures import NODE_FIGURES, PERCENTILES, SYSTEM_FIGURES, Ask
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.sections import Check, SimulationRun
from qnet.model.text import listed
from qnet.model.topology import Topology
from qnet.model.units import percent
from qnet.solving.lacking import is_optional

Kept = TypeVar("Kept", bound=TimedBlock)

# How far beyond the simulation's interval a formula may lie, as a share of the simulated figure.
_TOLERANCES = {"throughput": 0.02, "response_time": 0.05, "waiting_time": 0.15, "loss_probability": 0.25}
_OF_PERCENTILES, _OF_PROBABILITIES = 0.05, 0.1
# The system's mean response time is held closer: to this share, or to half of a wider interval.
_OF_THE_SYSTEM = 0.03
# A wait that is off by less than this share of the response time does not count.
_SLIGHT_WAIT = 0.02
# A run that ends as soon as it looks precise, and is chosen when it lies far from the formula, is off more often
# than its intervals say. They are widened by this factor.
_MARGIN = 1.2


class _Gap(NamedTuple):
    metric: str
    figure: str
    formula: float
    simulated: float


def _is_off(formula: Reading, simulated: Reading, tolerance: float, slight: float = 0.0) -> bool:
    if formula.accuracy == "exact" or formula.number is None or simulated.number is None:
        return False
    allowed = max(tolerance * simulated.number, slight) + (simulated.half_width or 0.0)
    return abs(formula.number - simulated.number) > allowed + 1e-9 * formula.number


def _chosen(formula: Reading, simulated: Reading, keeps_formula: bool) -> Reading:
    simulated = simulated._replace(half_width=simulated.half_width and simulated.half_width * _MARGIN)
    if formula.number is None:
        return formula if simulated.number is None else simulated
    if formula.accuracy == "exact" or simulated.number is None:
        return formula
    if not keeps_formula:
        return simulated
    gap = abs(formula.number - simulated.number)
    return formula._replace(
        half_width=(gap if gap > 1e-9 * formula.number else 0.0) + (simulated.half_width or 0.0)
    )


class _Checked(OnRequest):
    """The figures on request of a checked block. One time's percentiles stay or go together, to keep in order."""

    def __init__(self, formulas: OnRequest, simulated: OnRequest, keeps_means: bool) -> None:
        self.formulas, self.simulated, self.keeps_means = formulas, simulated, keeps_means
        self._keeps: dict[str, bool] = {}

    def _both(self, ask: Ask) -> tuple[Reading, Reading]:
        return (
            self.formulas.reading(ask) or Reading(None, "approximate"),
            self.simulated.reading(ask) or Reading(None, "simulated"),
        )

    def reading(self, ask: Ask) -> Reading:
        formula, simulated = self._both(ask)
        if not NODE_FIGURES[ask.figure].is_percentile:
            return _chosen(
                formula, simulated, self.keeps_means and not _is_off(formula, simulated, _OF_PROBABILITIES)
            )
        if ask.figure not in self._keeps:
            usual = (self._both(Ask(ask.figure, (percentile,))) for percentile in PERCENTILES)
            self._keeps[ask.figure] = self.keeps_means and not any(
                _is_off(*pair, _OF_PERCENTILES) for pair in usual
            )
        return _chosen(formula, simulated, self._keeps[ask.figure])


def _pairs(formulas: Result, simulated: Result) -> Iterator[tuple[str, TimedBlock, TimedBlock]]:
    theirs = simulated._scopes()
    for work, scope in formulas._scopes().items():
        prefix = "" if work is None else f"{work}."
        yield f"{prefix}system", scope.system, theirs[work].system
        for name, node in scope.nodes.items():
            yield prefix + name, node, theirs[work].nodes[name]


def _gaps(formulas: Result, simulated: Result, is_settled: bool) -> Iterator[_Gap]:
    """The leading means in which the two disagree, the system's first."""
    for name, ours, theirs in _pairs(formulas, simulated):
        for figure, tolerance in _TOLERANCES.items():
            if figure not in ours._keys:
                continue
            formula, found = ours._read(Ask(figure)), theirs._read(Ask(figure))
            slight = _SLIGHT_WAIT * (theirs.response_time or 0.0) if figure == "waiting_time" else 0.0
            if ours is formulas.system and figure == "response_time":
                tolerance, slight, found = (
                    _OF_THE_SYSTEM,
                    (found.half_width or 0.0) / 2,
                    found._replace(half_width=0.0),
                )
            if _is_off(formula, found, tolerance, slight):
                gap = _Gap(f"{name}.{figure}", figure, formula.number or 0.0, found.number or 0.0)
                # Queues that had not yet filled are too short, which says nothing against a longer wait.
                if (
                    is_settled
                    or gap.formula < gap.simulated
                    or not figure.endswith("_time")
                    or gap.formula > 2 * gap.simulated
                ):
                    yield gap


def _merged(formulas: Kept, simulated: Kept, keeps: bool) -> Kept:
    if isinstance(formulas, NodeResult) and formulas.arrival_rate == 0:
        return formulas
    changes: dict[str, Any] = {}
    accuracies, widths = {}, {}
    for name, ask in formulas._keys.items():
        if ask.arguments:
            continue
        reading = formulas._read(ask)
        if name == "bottleneck" and reading.accuracy != "exact" and not keeps:
            reading = simulated._read(ask)
        elif reading.number is not None or is_optional(formulas, ask):
            found = simulated._read(ask)
            # Where jobs give up, the wait of the others can be off though the mean wait is not.
            is_apart = name == "asa" and is_optional(formulas, ask)
            is_off = is_apart and _is_off(reading, found, _TOLERANCES["waiting_time"])
            reading = _chosen(reading, found, keeps and not is_off)
        changes[name], accuracies[name] = reading.value, reading.accuracy
        if reading.half_width is not None:
            widths[name] = reading.half_width
    if formulas.accuracy != "exact" and not keeps:
        changes |= {"accuracy": "simulated", "notes": formulas.notes if formulas.jobs is None else ()}
        if isinstance(simulated, NodeResult):
            changes["method"] = simulated.method
    if isinstance(formulas, NodeResult) and isinstance(simulated, NodeResult) and formulas.operations:
        changes["operations"] = {
            name: _merged(block, simulated.operations[name], keeps)
            for name, block in formulas.operations.items()
        }
    on_request = _Checked(formulas._on_request, simulated._on_request, keeps)
    return replace(formulas, **changes, _accuracies=accuracies, _half_widths=widths, _on_request=on_request)


def _all_merged(formulas: Result, simulated: Result, keeps: bool) -> Result:
    others = simulated._scopes()
    scopes = {
        work: ClassResult(
            _merged(scope.system, others[work].system, keeps),
            {name: _merged(node, others[work].nodes[name], keeps) for name, node in scope.nodes.items()},
        )
        for work, scope in formulas._scopes().items()
    }
    whole = scopes.pop(None)
    return replace(
        formulas,
        system=whole.system,
        nodes=whole.nodes,
        classes={str(work): scope for work, scope in scopes.items()},
        _working=(*formulas._working, *simulated._working),
    )


def completed(exact: Result, simulated: Result) -> Result:
    """An exact Result, with a simulation's figures where it has none."""
    run = simulated._section(SimulationRun)
    if run is None or not simulated.stable:
        return exact
    warnings = (*exact.warnings, *_of_the_run(simulated, run))
    return replace(_all_merged(exact, simulated, True), warnings=warnings)


def checked(network: Network, formulas: Result, simulated: Result) -> Result:
    """One Result from the formulas' and a simulation's."""
    run = simulated._section(SimulationRun)
    assert run is not None
    ours, theirs = (_overloaded(result) for result in (formulas, simulated))
    if ours != theirs:
        if any(formulas.nodes[name].accuracy == "exact" for name in ours - theirs):
            return unchecked(formulas, "the simulation was too short to show the overload")
        names = listed([name for name in formulas.nodes if name in ours ^ theirs])
        told = (
            f"The approximation and a simulation differ on whether {names} can keep up, "
            f"so the figures are simulated."
        )
        warnings = (told, *formulas.warnings, *run.caveats, *_of_the_run(simulated, run))
        return replace(simulated, warnings=warnings)._with(Check("replaced", run.visits))
    gap = next(_gaps(formulas, simulated, run.settled), None)
    both = _all_merged(formulas, simulated, gap is None)
    limits = simulated if both.system._read(Ask("max_throughput")).accuracy == "simulated" else formulas
    result = replace(
        both,
        warnings=(
            *([] if gap is None else [_replaced(gap, formulas)]),
            *formulas.warnings,
            *_of_rare_losses(network, formulas, simulated),
            *run.caveats,
            *_of_the_run(simulated, run),
        ),
        _headroom=limits._headroom,
        _next_limit=limits._next_limit,
    )
    if gap is not None:
        result = result._with(run)
    return result._with(Check("agreed" if gap is None else "replaced", run.visits))


def unchecked(formulas: Result, because: str) -> Result:
    warning = f"The approximate figures are unchecked and have no range, because {because}."
    return replace(formulas, warnings=(*formulas.warnings, warning))._with(Check("unchecked"))


def _overloaded(result: Result) -> set[str]:
    return {name for name, node in result.nodes.items() if node.overloaded}


def _replaced(gap: _Gap, formulas: Result) -> str:
    dimension = (NODE_FIGURES | SYSTEM_FIGURES)[gap.figure].dimension
    formula, found = (formulas._units.show(value, dimension) for value in (gap.formula, gap.simulated))
    return (
        f"The approximation gave {gap.metric} as {formula}, and a simulation as {found}. So the figures that no "
        "exact formula covers are the simulation's."
    )


def _of_rare_losses(network: Network, formulas: Result, simulated: Result) -> Iterator[str]:
    ask, topology = Ask("loss_probability"), Topology(network)
    rare = {}
    for name in topology.lossy:
        found = simulated.nodes[name]._read(ask)
        if formulas.nodes[name]._read(ask).accuracy != "exact" and (found.number or 0) < (
            found.half_width or 0
        ):
            rare[name] = (found.number or 0) + (found.half_width or 0) * _MARGIN
    if rare:
        yield (
            f"The loss at {listed(list(rare))} is too rare to check: the simulation shows only that it is below "
            f"{percent(min(max(rare.values()), 1.0), 2)}. The approximation can be off by orders of magnitude there."
        )


def _of_the_run(simulated: Result, run: SimulationRun) -> Iterator[str]:
    if not run.settled and simulated.stable:
        yield (
            "The simulation was too short to see the queues settle, so the ranges may be too narrow; "
            "qnet simulate runs for longer."
        )
