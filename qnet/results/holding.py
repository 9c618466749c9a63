"""The least load that a pool can have: its threads' own work, and its callees' with no wait at all."""

from __future__ import annotations

import math

from qnet.model.calls import Call, CallStep
from qnet.model.topology import Topology
from qnet.results.demands import Demands


def least_loads(topology: Topology) -> dict[str, float]:
    """For each pool that can be overloaded, a load that the open work is sure to reach."""
    stations = topology.network.stations
    loads = {
        name: 0.0 for name in topology.pools if stations[name].can_overload and not stations[name].balking
    }
    if any(one.population < math.inf or one.teams or one.batch or one.further for one in stations.values()):
        return {}
    for work in topology.network.workloads if loads else ():
        demands, rate = Demands(topology, work), sum(work.entry_rates().values())
        times = _least_times(demands) if work.calls and rate else {}
        for name, time in times.items():
            if (node := work.node_of(name)) in loads and name not in demands.may_fall_short:
                loads[node] += rate * demands.visits[name] * time / stations[node].all_servers
    return loads


def _least_times(demands: Demands) -> dict[str, float]:
    """A lower bound on the mean time that a visit keeps its server, by operation, from the callees up."""
    work, network, times = demands.work, demands.network, dict[str, float]()

    def of_call(call: Call) -> float:
        if call.is_async or demands.can_fail(call):
            return 0.0
        return sum(count * times[name] for name, count in demands.routed({call.target: 1.0}).items() if count)

    def of_step(step: CallStep) -> float:
        if not step.is_parallel:
            return step.calls[0].times * of_call(step.calls[0])
        if any(demands.can_be_abandoned(step, call) for call in step.calls):
            return 0.0
        return max(min(network.times(work, call), 1.0) * of_call(call) for call in step.calls)

    for name in demands.callees_first:
        is_varied = bool(network.stations[work.node_of(name)].service_rates)
        is_whole = name not in demands.losing and name not in demands.cancelled and not is_varied
        times[name] = work.service[name].mean if is_whole else 0.0
        times[name] += sum(map(of_step, work.steps(name))) if name not in demands.cut_short else 0.0
    return times
