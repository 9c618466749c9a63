"""What a report on calls, operations or replicas needs to know beyond the figures, whichever engine gave those."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from qnet.model.network import Network, Work
from qnet.model.result import Result
from qnet.model.sections import Calls
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED
from qnet.results.pools import Pool, pool_findings
from qnet.results.storms import Storms
from qnet.results.time_breakdown import time_breakdown
from qnet.results.visit_times import VisitTimes


class Diagnosis(NamedTuple):
    """The section of a Result on its pools, and on where calls can fail or work be wasted or repeated."""

    pools: Mapping[str, Pool]
    metastable: Sequence[str]
    """The nodes that one backlog can tip."""
    subjects: Mapping[str, Collection[str]]
    """For each figure of failures, waste and retries, the nodes at which it can tell anything."""
    fallible: Collection[tuple[Work, str, int, int]]
    """The calls that can time out or fail, by class, caller, step and position."""

    def to_dict(self) -> dict[str, Any]:
        return {"pools": {name: pool._asdict() for name, pool in self.pools.items()}}


def diagnosed(network: Network, result: Result) -> Result:
    """The result with its diagnosis and, where it has a mean response time, the breakdown of that."""
    topology = Topology(network)
    storms, pools = Storms(topology, {}), dict[str, Pool]()
    if result.system.response_time is not None and (result._section(Calls) or not network.has_calls):
        classes = [VisitTimes(demands, result) for demands in storms.demands.values()]
        pools = pool_findings(topology, result.nodes, classes)
        if breakdown := time_breakdown(result.system, classes):
            result = result._with(breakdown)
    if not network.has_calls:
        return result
    metastable = [
        name
        for name, node in result.nodes.items()
        if (node.storm_utilization or 0.0) >= SATURATED
        and network.stations[name].can_overload
        and storms.cause(name)
    ]
    failing, wasting, retried = set[str](), set[str](), set[str]()
    fallible = set[tuple[Work, str, int, int]]()
    for demands in storms.demands.values():
        work = demands.work
        failing.update(map(work.node_of, demands.failing | demands.cancelled))
        wasting.update(map(work.node_of, demands.failing | demands.wasting))
        retried.update(map(work.node_of, demands.retried))
        fallible.update(
            (work.name, caller, number, position)
            for caller in work.calls or ()
            for number, step in enumerate(work.steps(caller))
            for position, call in enumerate(step.calls)
            if demands.can_fail(call)
        )
    queues = {name for name, station in network.stations.items() if not station.is_delay}
    subjects = {
        "goodput": wasting,
        "failure_probability": failing,
        "wasted_work": wasting & queues,
        "amplification": retried,
        "storm_utilization": retried & queues,
    }
    return result._with(Diagnosis(pools, metastable, subjects, fallible))
