"""Whether a pool of threads is too small, is full because of its callee, or is neither."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from qnet.model.blocks import NodeResult, TeamResult
from qnet.model.figures import Ask
from qnet.model.topology import Topology
from qnet.results.culprits import culprit
from qnet.results.visit_times import VisitTimes

FULL = 0.8
_HALF_FULL = 0.5
# A pool is short of threads once the wait for one is this share of its response time, or it loses this share.
_LONG_WAIT, _MANY_LOST = 0.1, 0.01
# The share of the holding time from which a callee is to blame: any that is as busy as the pool, and a full one.
_MOST_OF_IT, _MUCH_OF_IT = 0.5, 0.2


class Pool(NamedTuple):
    """The finding on a node whose threads wait for replies. The shares are of the time that a thread is held."""

    finding: Literal["too_small", "held_by_callee", "blocked", "enough", "unsure", "waits_beside_idle"]
    """It is ``unsure`` where the wait for a thread seems long, but its range reaches down to 0.

    It ``waits_beside_idle`` where the threads are far from full, and jobs also wait for a repair, a batch or a skill.
    """
    threads: int
    """Of each replica."""
    callee: str | None = None
    """The node that is to blame, or else the busiest that the pool waits for."""
    callee_share: float | None = None
    """The share that goes on that callee."""
    queueing_share: float | None = None
    """The share that goes on waiting for a server, anywhere below the pool."""


def pool_findings(
    topology: Topology, nodes: Mapping[str, NodeResult], classes: Sequence[VisitTimes]
) -> dict[str, Pool]:
    """The finding on each pool that has work."""
    return {
        name: _finding(topology, nodes, classes, name) for name in topology.pools if nodes[name].response_time
    }


def _finding(
    topology: Topology, nodes: Mapping[str, NodeResult], classes: Sequence[VisitTimes], name: str
) -> Pool:
    node, threads = nodes[name], int(topology.network.stations[name].servers)
    wait, load = node._read(Ask("waiting_time")), node.utilization or 0.0
    waits_long = (wait.number or 0.0) >= _LONG_WAIT * (node.response_time or 0.0)
    is_sure = load >= FULL or (wait.half_width or 0.0) < (wait.number or 0.0)
    is_short = (waits_long and is_sure) or (node.loss_probability or 0.0) >= _MANY_LOST
    otherwise = Pool("unsure" if waits_long else "enough", threads)
    if not is_short and load < FULL:
        return otherwise
    if (stuck := _blocked_share(classes, name)) >= _MUCH_OF_IT:
        stations = topology.network.stations
        full = [
            *classes[0].held_up.get(name, ()),
            *(one for one in topology.callees[name] if stations[one].blocks),
        ]
        return Pool("blocked", threads, max(full, key=lambda one: _fullest(nodes[one])), stuck)
    below = topology.below(name)
    loads = {one: busy for one in nodes if one in below and (busy := nodes[one].utilization)}
    shares, queueing = _held(classes, name)
    # A busy callee on which the threads spend little time is not what holds them.
    weighty = {
        one: busy
        for one, busy in loads.items()
        if shares.get(one, 0.0) >= (_MUCH_OF_IT if busy >= FULL else _MOST_OF_IT)
    }
    if (blamed := culprit(topology, {name: load, **weighty})) in weighty:
        return Pool("held_by_callee", threads, blamed, shares[blamed], queueing)
    if not is_short:
        return otherwise
    if topology.network.stations[name].may_wait_beside_idle and _fullest(node) < _HALF_FULL:
        return Pool("waits_beside_idle", threads)
    busiest = max(loads, key=loads.__getitem__, default=None)
    return Pool("too_small", threads, busiest, shares.get(busiest, 0.0) if busiest else None, queueing)


def _fullest(node: NodeResult) -> float:
    """The share of its time in working order that the node, or its busiest team, is taken."""
    blocks: list[NodeResult | TeamResult] = [node, *node.teams.values()]
    return max(
        ((one.utilization or 0.0) + (one.blocked or 0.0)) / (1 - (one.under_repair or 0.0) or 1.0)
        for one in blocks
    )


def _blocked_share(classes: Sequence[VisitTimes], pool: str) -> float:
    """The share of a pool's holding time in which its threads wait for room at another node."""
    visits = [
        (one.blocks[name].jobs or 0.0, split.here)
        for one in classes
        for name, split in one.splits.items()
        if one.work.node_of(name) == pool
    ]
    held = math.fsum(jobs * (1 - here.waiting) for jobs, here in visits)
    return math.fsum(jobs * here.blocked for jobs, here in visits) / held if held else 0.0


def _held(classes: Sequence[VisitTimes], pool: str) -> tuple[dict[str, float], float]:
    """The shares of a pool's holding time that go on each node below it, and on all their queues."""
    times, held, queueing = defaultdict[str, float](float), 0.0, 0.0
    for one in classes:
        own = {name: one.blocks[name].jobs or 0.0 for name in one.splits if one.work.node_of(name) == pool}
        held += math.fsum(jobs * (1 - one.splits[name].here.waiting) for name, jobs in own.items())
        for name, time in one.spread(own).items():
            if name not in own:
                times[one.work.node_of(name)] += time
                queueing += time * one.splits[name].here.waiting
    held = held or math.inf
    return {name: min(time / held, 1.0) for name, time in times.items()}, min(queueing / held, 1.0)
