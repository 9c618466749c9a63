"""The ranges of the flows at nodes with no steady state, where those rest on the run that found the overload."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from qnet.model.blocks import NodeResult
from qnet.model.result import Result
from qnet.simulation.estimates import ratio
from qnet.simulation.experiment import Experiment
from qnet.simulation.replication import pooled

_FLOWS = ("visits", "arrival_rate", "demand", "traffic", "utilization")


def errors_of_flows(experiment: Experiment, names: Iterable[str]) -> dict[str, float]:
    """The half-width of the rate at which the run offered jobs to each of these nodes, as a share of that rate."""
    tallies, errors = pooled(experiment.replications), {}
    for name in names:
        offered = tallies.operations["offered"][:, experiment.layout.columns(name, None)].sum(axis=1)
        rate = ratio(offered, tallies.elapsed)
        errors[name] = rate.half_width / rate.value if rate.value else 0.0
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
