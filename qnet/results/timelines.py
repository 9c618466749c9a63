"""The one builder of a timeline's Result, to which uniformization and simulation both hand their figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qnet.model.blocks import Accuracy, ClassResult, NodeResult, Reading, with_readings
from qnet.model.model import Model
from qnet.model.network import Network, Station, Work
from qnet.model.result import PeriodResult, Result
from qnet.model.sections import Course
from qnet.model.timeline import Timeline
from qnet.model.topology import Topology
from qnet.results.culprits import culprit
from qnet.results.last_check import check_ranges
from qnet.results.placeholders import as_line, idle_block
from qnet.results.storms import Storms
from qnet.results.sure_loads import working_part

# Over all work, under None, and for each class.
Scopes = Mapping[Work, ClassResult]


class TimelineFindings(NamedTuple):
    """What an engine has found out about a timeline. A node that no work reaches may be left out."""

    whole: Scopes
    periods: Sequence[Scopes]
    course: Course


def build_timeline_result(model: Model, timeline: Timeline, findings: TimelineFindings) -> Result:
    """Adds idle nodes, each period's staff, and as bottleneck the busiest node. The whole has the greatest staff."""
    periods = tuple(
        PeriodResult(
            name=one.name,
            start=one.start,
            end=one.end,
            _units=model._units,
            **_blocks(one.network, own, True),
        )
        for one, own in zip(timeline.periods, findings.periods, strict=True)
    )
    network = timeline.periods[0].network
    largest = {
        name: max((one.network.stations[name] for one in timeline.periods), key=lambda one: one.staff or 0)
        for name in network.stations
    }
    result = Result(
        name=model.name,
        periods=periods,
        warnings=model.warnings,
        _units=model._units,
        _sections=(findings.course,),
        **_blocks(network._replace(stations=largest), findings.whole, False),
    )
    for one in (result, *periods):
        check_ranges(one)
    return result


def _blocks(network: Network, scopes: Scopes, is_period: bool) -> dict[str, Any]:
    topology, accuracy = Topology(network), scopes[None].system.accuracy
    is_line = network.has_line_figures
    working = working_part(network) if is_period and network.has_services else None
    storms = None
    if working and not any(work.is_closed for work in working.workloads):
        storms = Storms(
            Topology(working), {work.name: sum(work.entry_rates().values()) for work in working.workloads}
        )
    done: dict[Work, ClassResult] = {}
    for work, scope in scopes.items():
        nodes = {}
        for name, station in network.stations.items():
            node = _described(station, scope.nodes.get(name), accuracy, network.has_services)
            nodes[name] = (
                as_line(station, node, is_line, work is None) if is_line or station.patience else node
            )
            if storms and station.servers:
                nodes[name] = with_readings(
                    nodes[name], {"storm_utilization": Reading(storms.load(name, work), "exact")}
                )
        busiest = culprit(topology, {name: node.utilization or 0.0 for name, node in nodes.items()})
        done[work] = ClassResult(replace(scope.system, bottleneck=busiest), nodes)
    whole = done.pop(None)
    return {"system": whole.system, "nodes": whole.nodes, "classes": done}


def _described(station: Station, node: NodeResult | None, accuracy: Accuracy, is_service: bool) -> NodeResult:
    node = node or replace(idle_block(station, accuracy), jobs_at_end=0.0)
    shorts = (full[len(station.name) + 1 :] for full in station.operations)
    bare = station._replace(operations=())
    operations = {
        short: _described(bare, node.operations.get(short), accuracy, is_service) for short in shorts
    }
    return replace(
        node, staff=station.staff, replicas=station.replicas, operations=operations, _is_service=is_service
    )
