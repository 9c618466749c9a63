"""What a report on a timeline dwells on: its load, the node that matters most, and the worst period."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qnet.model.blocks import Reading
from qnet.model.figures import Ask
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import PeriodResult, Result
from qnet.model.sections import Backlog
from qnet.model.units import Dimension
from qnet.solving.verdicts import Verdict

# Where a period loses this share of its jobs, that hurts more than any wait.
_LOSSY = 0.01


class Load(NamedTuple):
    """The outside arrivals, or the users, in each period."""

    name: str
    dimension: Dimension
    readings: Sequence[Reading]


def networks_of(model: Model | None) -> list[Network]:
    """Each period's network; none for a measured result."""
    return [period.network for period in model._timeline.periods] if model and model._timeline else []


def loads(result: Result, networks: Sequence[Network]) -> list[Load]:
    """As the model states them. A log, or a finite population, leaves only what was seen to arrive or to finish."""
    works = networks[0].workloads if networks else ()
    found = []
    if not networks or any(one.population < math.inf for one in networks[0].stations.values()):
        if len(result.nodes) == 1:
            nodes = (node for period in result.periods for node in period.nodes.values())
            found.append(Load("Arrivals", "rate", [node._read(Ask("arrival_rate")) for node in nodes]))
        else:
            found.append(
                Load("Throughput", "rate", [one.system._read(Ask("throughput")) for one in result.periods])
            )
    elif any(work.streams for work in works):
        rates = (sum(one.rate for work in network.workloads for one in work.streams) for network in networks)
        found.append(Load("Arrivals", "rate", [Reading(rate, "exact") for rate in rates]))
    if any(work.is_closed for work in works):
        users = (sum(work.population or 0 for work in network.workloads) for network in networks)
        found.append(Load("Users", "number", [Reading(count, "exact") for count in users]))
    return found


def server_counts(networks: Sequence[Network], node: str) -> list[float]:
    return [network.stations[node].all_servers for network in networks]


def changing_nodes(networks: Sequence[Network]) -> list[str]:
    """Those whose number of servers differs between periods."""
    names = networks[0].stations if networks else ()
    return [name for name in names if len(set(server_counts(networks, name))) > 1]


def leading_node(result: Result) -> str:
    """Where most of the peak backlog waits, or else the node that is busiest in any period."""
    if (backlog := result._section(Backlog)) and backlog.peak and backlog.node is not None:
        return backlog.node

    def strain(name: str) -> tuple[float, float]:
        nodes = [period.nodes[name] for period in result.periods if name in period.nodes]
        return (
            max((node.utilization or 0.0 for node in nodes), default=0.0),
            max((node.queue_length or 0.0 for node in nodes), default=0.0),
        )

    return max(result.nodes, key=strain)


def never_clears(result: Result) -> bool:
    backlog = result._section(Backlog)
    return backlog is not None and backlog.outcome == "never"


def misses(verdicts: Sequence[Verdict]) -> list[Verdict]:
    """Those that fail, and are not too close to call."""
    return [one for one in verdicts if not (one.holds or one.straddles)]


def shortfall(verdict: Verdict) -> float:
    """How far a figure is outside its limit, as a share of that limit. It is negative inside."""
    wanted, margin = verdict.expectation.wanted, verdict.margin
    if margin is None or isinstance(wanted, str):
        return 0.0 if verdict.holds else math.inf
    return -margin / (abs(wanted) or 1.0)


def badness(result: Result, verdicts: Sequence[Verdict]) -> list[tuple[float, ...]]:
    """For each period, a key that is greatest for the worst: by its misses, and then by what its jobs go through."""
    shortfalls: dict[str | None, list[float]] = {}
    for verdict in misses(verdicts):
        shortfalls.setdefault(verdict.period, []).append(shortfall(verdict))
    is_lossy = any((period.system.loss_probability or 0.0) >= _LOSSY for period in result.periods)

    def key(period: PeriodResult) -> tuple[float, ...]:
        own, loss = shortfalls.get(period.name, []), period.system.loss_probability or 0.0
        time = period.system.response_time
        if len(result.nodes) == 1:
            time = sum(node.waiting_time or 0.0 for node in period.nodes.values())
        felt = (loss, time or 0.0) if is_lossy else (time or 0.0, loss)
        return (len(own), sum(own), period._is_stranded, *felt, period.system.jobs or 0.0)

    return [key(period) for period in result.periods]
