"""Why more threads cannot meet a target: the callee that the pool waits for."""

from __future__ import annotations

from qnet.model.blocks import NodeResult
from qnet.model.graphs import reachable
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.text import listed
from qnet.model.topology import Topology
from qnet.model.units import percent
from qnet.planning.trials import Trial, Trials
from qnet.solving.verdicts import Verdict

# The figures of a pool, or of its callers, that depend on its callees.
_OF_TIME = ("response_time", "response_time_p", "residence_time", "holding_time", "jobs")
_OF_FLOW = ("throughput", "goodput", "max_throughput", "loss_probability", "failure_probability")
_SELDOM = 0.01


def callee_limit(trials: Trials, trial: Trial, scenario: str | None, verdict: Verdict | None) -> str:
    """A clause that names the callee behind a missed target, or with no verdict behind an overload. It may be empty."""
    network, result = trials.model_at(trial.point, scenario)._system, trial.results[scenario]
    if not isinstance(network, Network):
        return ""
    topology, sized = Topology(network), {name for one in trials.leverages if one for name in one.sized}
    pools = [name for name in topology.pools if name in sized]
    below = reachable(topology.callees, pools) - sized
    callees = [name for name in network.stations if name in below]
    if not callees:
        return ""
    if verdict is None:
        name = _overloading(trials, network, result, callees)
    else:
        name = (
            _slowing(topology, result, verdict, pools, callees)
            if _had_enough(trials, scenario, pools)
            else None
        )
    if name is None:
        return ""
    callers = [pool for pool in pools if name in topology.below(pool)]
    load = result.nodes[name].utilization if result.stable else None
    busy = f", {percent(load)} busy," if load else ""
    return f"more threads at {listed(callers)} cannot help, as the callee {name}{busy} is the limit"


def _had_enough(trials: Trials, scenario: str | None, pools: list[str]) -> bool:
    """Whether the search, which may be confined, went on to where hardly a job waits for a thread."""
    results = (one.results[scenario] for one in trials.known.values() if one.is_sound)
    return any(all((one.nodes[name].wait_probability or 0.0) < _SELDOM for name in pools) for one in results)


def _overloading(trials: Trials, network: Network, result: Result, callees: list[str]) -> str | None:
    """A pool that cannot keep up looks the same whatever holds it back, until it is left to fill."""
    if overloaded := [name for name in callees if result.nodes[name].overloaded]:
        return max(overloaded, key=lambda name: result.nodes[name].utilization or 0.0)
    if not trials.solver.may_simulate:
        return None
    from qnet.simulation.strain import strain

    found = strain(network, None, trials.solver.executor)
    return found.culprit if found and found.culprit in callees else None


def _slowing(
    topology: Topology, result: Result, verdict: Verdict, pools: list[str], callees: list[str]
) -> str | None:
    metric = verdict.expectation.metric
    if metric.subject not in ("system", "all"):
        stations = topology.network.stations.values()
        node = next(one.name for one in stations if metric.subject in (one.name, *one.operations))
        if reachable(topology.callees, [node]).isdisjoint(pools):
            return None
    nodes = result._scopes()[metric.workload].nodes
    if metric.ask.figure in _OF_FLOW:
        name = max((*callees, *pools), key=lambda one: result.nodes[one].utilization or 0.0)
    elif metric.ask.figure in _OF_TIME:
        names = nodes if metric.subject == "system" else (*callees, *pools)
        name = max(names, key=lambda one: _own_jobs(nodes[one]))
    else:
        return None
    return name if name in callees else None


def _own_jobs(node: NodeResult) -> float:
    """By Little's law, the time that goes on waiting here and on the node's own work, its calls aside."""
    return (node.queue_length or 0.0) + (node.traffic or 0.0)
