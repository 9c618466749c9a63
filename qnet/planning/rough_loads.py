"""The loads of a network by the operational laws, as if no job ever waited, failed or was retried."""

from __future__ import annotations

import math

from qnet.model.calls import Call, CallStep
from qnet.model.graphs import reachable
from qnet.model.network import Network, Station
from qnet.model.topology import Topology
from qnet.results.demands import Demands


class RoughLoads:
    """Good enough to start a search from, or to choose the length of a run. Never a figure of a report."""

    def __init__(self, network: Network) -> None:
        topology = Topology(network)
        self.jobs = dict.fromkeys(network.stations, 0.0)
        """The mean number of jobs that hold a server at each node."""
        busy = dict.fromkeys(network.stations, 0.0)
        self.attempts = 0.0
        """The visits that one request of each class can cause, in all."""
        for work in network.workloads:
            demands = Demands(topology, work)
            held = _holding_times(demands)
            rate = math.fsum(work.entry_rates().values())
            if work.population is not None:
                own = demands.routed(demands.entries) if work.routing else demands.visits
                cycle = math.fsum(count * held[name] for name, count in own.items())
                rate = work.population / (cycle + (work.think_time.mean if work.think_time else 0.0) or 1.0)
            for name, count in demands.visits.items():
                station = network.stations[work.node_of(name)]
                batch, time = station.batch, held[name]
                self.jobs[station.name] += rate * count * time
                busy[station.name] += rate * count * (batch.time_per_job(time, batch.most) if batch else time)
            self.attempts += math.fsum(demands.storm_visits.values())
        self.loads = {name: own / _strength(network.stations[name]) for name, own in busy.items()}
        """With full batches, and with speeds and repairs counted."""


def _strength(station: Station) -> float:
    """How many plain servers the node's are worth."""
    servers = math.fsum(team.servers * team.speed for team in station.teams) or station.servers
    return servers * station.replicas * (station.breakdowns.availability if station.breakdowns else 1.0)


def _holding_times(demands: Demands) -> dict[str, float]:
    """Each operation's own time with that of its calls, the callees' being worked out first."""
    work = demands.work
    held = {name: time.mean for name, time in work.service.items()}

    def reply(call: Call) -> float:
        path = demands.routed({call.target: 1.0}) if demands.routes[call.target] else {call.target: 1.0}
        time = math.fsum(path[name] * held[name] for name in reachable(demands.routes, [call.target]))
        return 0.0 if call.is_async else min(time, call.timeout)

    def duration(step: CallStep) -> float:
        return max(map(reply, step.calls)) if step.is_parallel else step.calls[0].times * reply(step.calls[0])

    for name in demands.callees_first:
        held[name] += math.fsum(map(duration, work.steps(name)))
    return held
