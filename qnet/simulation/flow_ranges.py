"""The ranges of the flows at nodes with no steady state, where those rest on the run that found the overload."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from qnet.formulas.arrays import Array
from qnet.model.blocks import NodeResult
from qnet.model.network import Work
from qnet.model.result import Result
from qnet.simulation.estimates import USUAL_BURST, ratio
from qnet.simulation.experiment import Experiment
from qnet.simulation.replication import pooled

_FLOWS = ("visits", "arrival_rate", "demand", "traffic", "utilization")


# The half-width of a flow as a share of it, by class, or None for all work, and node.
FlowErrors = Mapping[tuple[Work, str], float]


def errors_of_flows(experiment: Experiment, names: Iterable[str]) -> FlowErrors:
    """Those of the rates at which the run offered jobs to these nodes."""
    tallies, errors = pooled(experiment.replications), {}
    for name in names:
        for work in {None, *(one.name for one in experiment.topology.works[name])}:
            offered = tallies.operations["offered"][:, experiment.layout.columns(name, work)].sum(axis=1)
            errors[work, name] = _error(offered, tallies.elapsed)
    return errors


def _error(offered: Array, elapsed: Array) -> float:
    rate, count = ratio(offered, elapsed), float(offered.sum())
    if not rate.value:
        return 0.0
    # However regular the arrivals, the ends of each replication cut their pattern short.
    error = max(rate.half_width / rate.value, USUAL_BURST * len(offered) / count)
    # If the first replications showed the overload before the others had run, their spread says nothing.
    return error if elapsed.all() else max(error, 2 * math.sqrt(USUAL_BURST / count))


def with_flow_ranges(result: Result, errors: FlowErrors, unsettled: Collection[str]) -> Result:
    """Each flow at the unsettled nodes that has no range gets its error."""
    if not errors:
        return result

    def ranged(work: Work, nodes: Mapping[str, NodeResult]) -> dict[str, NodeResult]:
        return {
            name: _ranged(node, error) if name in unsettled and (error := errors.get((work, name))) else node
            for name, node in nodes.items()
        }

    classes = {
        work: replace(scope, nodes=ranged(work, scope.nodes)) for work, scope in result.classes.items()
    }
    return replace(result, nodes=ranged(None, result.nodes), classes=classes)


def _ranged(node: NodeResult, error: float) -> NodeResult:
    widths = {key: error * value for key in _FLOWS if (value := getattr(node, key))}
    return replace(node, _half_widths={**widths, **node._half_widths})
