"""The ranges of the flows at nodes with no steady state, where those rest on the run that found the overload."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from qnet.model.blocks import NodeResult
from qnet.model.result import Result
from qnet.simulation.estimates import ratio
from qnet.simulation.experiment import Experiment
from qnet.simulation.replication import pooled

_FLOWS = ("visits", "arrival_rate", "demand", "traffic", "utilization")
# About how many arrivals in a row come or stay away together.
_BURST = 10


def errors_of_flows(experiment: Experiment, names: Iterable[str]) -> dict[str, float]:
    """The half-width of the rate at which the run offered jobs to each of these nodes, as a share of that rate."""
    tallies, errors = pooled(experiment.replications), {}
    for name in names:
        offered = tallies.operations["offered"][:, experiment.layout.columns(name, None)].sum(axis=1)
        rate, count = ratio(offered, tallies.elapsed), float(offered.sum())
        if not rate.value:
            continue
        # However regular the arrivals, the ends of each replication cut their pattern short.
        errors[name] = max(rate.half_width / rate.value, _BURST * len(offered) / count)
        if not tallies.elapsed.all():
            # The first replications showed the overload before the others had run, so their spread says nothing.
            errors[name] = max(errors[name], 2 * math.sqrt(_BURST / count))
    return errors


def with_flow_ranges(result: Result, errors: Mapping[str, float]) -> Result:
    """Each flow that has no range, at a node in ``errors``, gets that share of itself."""
    if not errors:
        return result

    def ranged(nodes: Mapping[str, NodeResult]) -> dict[str, NodeResult]:
        return {
            name: _ranged(node, errors[name]) if errors.get(name) else node for name, node in nodes.items()
        }

    classes = {name: replace(scope, nodes=ranged(scope.nodes)) for name, scope in result.classes.items()}
    return replace(result, nodes=ranged(result.nodes), classes=classes)


def _ranged(node: NodeResult, error: float) -> NodeResult:
    widths = {key: error * value for key in _FLOWS if (value := getattr(node, key))}
    return replace(node, _half_widths={**widths, **node._half_widths})
