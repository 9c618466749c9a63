"""Closed networks whose times are nearly constant.

The general methods take arrivals to be more or less random. Users who keep their distance are not, so the waits
of a paced cycle replace theirs: wholly where there is little noise, and less as it grows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from qnet.analysis.closed.groups import Group, think_time
from qnet.analysis.closed.shielding import spared_shares
from qnet.analysis.open_nodes import Solved
from qnet.analysis.stations.base import Solution, n
from qnet.analysis.stations.class_solutions import ClassSolution, summed
from qnet.formulas.arrays import Array
from qnet.formulas.laws import NO_WAIT, Counts, Shifted
from qnet.formulas.paced_cycle import Cycle, PacedCycle
from qnet.formulas.roots import find_root
from qnet.formulas.tilting import tilted
from qnet.model.network import EXIT, Work, Workload
from qnet.model.traffic import Queue, merged

# The roughness up to which the paced cycle alone counts, and from which it does not.
_CALM, _ROUGH = 0.6, 0.95
_MOST_NODES = 400
_MOST_COUNTS = 20_000


def with_pacing(group: Group, nodes: dict[str, Solved], why_approximate: str) -> dict[str, Solved]:
    """A general method's solution, moved towards that of a paced cycle as far as the group is one."""
    if not _can_be_paced(group):
        return nodes
    names = _in_order(group)
    visits = _table(group, names, lambda work, name: group.visits[work.name][name])
    services = _table(group, names, lambda work, name: work.service[name].mean)
    cycle = _cycle(group, names, visits, services)
    pace = float((cycle.demands / cycle.servers).max())
    if not 1e-30 * (cycle.think_time + cycle.demands.sum()) < pace or not 1e-100 < pace < 1e100:
        return nodes
    paced, spared = PacedCycle(cycle).solve(), np.array(spared_shares(group, names))
    weight = min(max((_ROUGH - paced.roughness) / (_ROUGH - _CALM), 0.0), 1.0)
    if not (weight or spared.any()):
        return nodes
    general = _table(group, names, lambda work, name: nodes[name].shares[work.name].wait)
    mix = _mix(group)
    factors = _shielded(cycle, (visits * general) @ mix, spared)
    mean_visits = np.maximum(visits @ mix, 1e-100)
    waits = weight * (paced.waits / mean_visits)[:, None] + (1 - weight) * general * factors[:, None]
    rates = _fit(group, cycle.servers, visits, services, waits)
    group.throughputs = dict(zip((work.name for work in group.works), rates.tolist(), strict=True))
    group.method = _described(group.method, weight, bool(spared.any()))
    columns = {work.name: column for column, work in enumerate(group.works)}
    solved = {}
    for row, name in enumerate(names):
        shares: dict[Work, ClassSolution] = {}
        for work, queue in group.mix(name).items():
            old, kept = nodes[name].shares[work], (1 - weight) * (1 - spared[row])
            chance = weight * paced.chances[row] + kept * old.busy_chance
            variance = weight * paced.variances[row] / mean_visits[row] ** 2
            variance += kept * max(old.wait_square() - old.wait**2, 0.0)
            wait = 0.0 if group.never_waits(name) else float(waits[row, columns[work]])
            method = "paced cycle" if weight > 0.5 else old.method
            shares[work] = _part(
                ClassSolution(queue, method, why_approximate), wait, float(chance), float(variance)
            )
        solved[name] = _node(group.mix(name), shares, nodes[name].whole, weight, sum(group.populations))
    return {name: solved[name] for name in group.names}


def _table(group: Group, names: list[str], value: Callable[[Workload, str], float]) -> Array:
    """A value by node and class, or 0 where the class does not come."""
    return np.array(
        [[value(work, name) if name in work.service else 0.0 for work in group.works] for name in names]
    )


def _described(general: str, weight: float, is_shielded: bool) -> str:
    paced = (
        "Nearly constant times keep the users apart: a queue with a slack of g between jobs, under noise of "
        "variance V, adds a wait of about V/g."
    )
    if weight == 1:
        return paced
    shielded = " A nearly constant server spares the next ones their waits." if is_shielded else ""
    return general + shielded + (f" {paced} That estimate has a weight of {n(weight)}." if weight else "")


def _shielded(cycle: Cycle, waits: Array, spared: Array) -> Array:
    """The factors on each node's ``waits`` in a cycle, once the ``spared`` shares are gone.

    Users then come round sooner, so what is left grows as 1/(1 − load), softened by the share of them that wait.
    """
    if not spared @ waits > 0:
        return 1 - spared
    least = cycle.think_time + float(cycle.demands.sum())
    before = least + float(waits.sum())
    loads = np.minimum(cycle.population / before * cycle.demands / cycle.servers, 1.0)
    soft = waits / before + 1e-12

    def factors(time: float) -> Array:
        return np.asarray(
            (1 - spared) * (1 - loads + soft) / (np.maximum(1 - loads * before / time, 0.0) + soft)
        )

    return factors(find_root(lambda time: least + float(waits @ factors(time)) - time, least, before))


def _can_be_paced(group: Group) -> bool:
    """Whether all work is closed, and waits only in plain queues that serve in order."""
    queues = [name for name in group.names if not group.never_waits(name)]
    return (
        bool(queues)
        and len(group.names) <= _MOST_NODES
        and not any(group.open.values())
        and all(station.is_plain for station in group.stations.values())
        and not all(map(group.assumptions.is_separable, queues))
        and all(
            group.stations[name].discipline in ("FCFS", "LCFS", "SIRO", "PRIO")
            and not group.assumptions.has_ranks(name)
            for name in queues
        )
    )


def _in_order(group: Group) -> list[str]:
    """The nodes in the order in which jobs first reach them."""
    names = dict.fromkeys(work.start for work in group.works)
    reached = list(names)
    for name in reached:
        fresh = [to for to in group.assumptions.links[name] if to in group.stations and to not in names]
        names |= dict.fromkeys(fresh)
        reached += fresh
    return list(names | dict.fromkeys(group.names))


def _mix(group: Group) -> Array:
    """Each class's share of all cycles."""
    rates = np.array([group.throughputs[work.name] for work in group.works])
    return np.asarray(rates / rates.sum())


def _cycle(group: Group, names: list[str], visits: Array, services: Array) -> Cycle:
    """All classes as one. Chance in the routing and differences between classes count as noise."""
    mix = _mix(group)

    def pooled(means: Array, variances: Array) -> tuple[Array, Array]:
        mean = means @ mix
        return mean, (variances + (means - mean[..., None]) ** 2) @ mix

    scvs = _table(group, names, lambda work, name: min(work.service[name].scv, 1e3))
    counts = np.array(
        [_visit_variances(work, names, visits[:, column]) for column, work in enumerate(group.works)]
    ).T
    demands, variances = pooled(visits * services, services**2 * (visits * scvs + counts))
    thinks = np.array([think_time(work) for work in group.works])
    spreads = np.array([min(work.think_time.scv, 1e3) if work.think_time else 0.0 for work in group.works])
    think, think_variance = pooled(thinks, thinks**2 * spreads)
    servers = np.array(
        [math.inf if group.never_waits(name) else group.stations[name].servers for name in names]
    )
    return Cycle(demands, variances, servers, float(think), float(think_variance), sum(group.populations))


def _visit_variances(work: Workload, names: list[str], visits: Array) -> Array:
    """The variance of the number of visits to each node in a cycle.

    Under routing it is v(2G − 1) − v², where v is the mean and G the mean for a job that starts at the node.
    """
    if work.visits is not None or work.routing is None:
        return np.asarray(visits % 1 * (1 - visits % 1))
    index = {name: position for position, name in enumerate(names)}
    moves = np.zeros((len(names), len(names)))
    for name in index.keys() & work.service.keys():
        for target, share in work.routing.get(name, {}).items():
            if target != EXIT and target in index:
                moves[index[name], index[target]] = share
    own = np.linalg.pinv(np.eye(len(names)) - moves).diagonal()
    variances = visits * (2 * own - 1 - visits)
    return np.asarray(variances * (variances > 1e-12))


def _fit(group: Group, servers: Array, visits: Array, services: Array, waits: Array) -> Array:
    """The throughputs. Where unlike classes would overfill a node, ``waits`` grow there until they fit."""
    thinks = np.array([think_time(work) for work in group.works])
    cycles = thinks + (visits * (services + waits)).sum(axis=0)
    for node in np.argsort(
        -np.round((visits * services) @ (group.populations / cycles) / servers, 9), kind="stable"
    ):
        load = float((visits[node] * services[node]) @ (group.populations / cycles) / servers[node])
        if load > 1:
            more = (load - 1) * cycles * (visits[node] > 0)
            waits[node] += more / np.maximum(visits[node], 1e-300)
            cycles = cycles + more
    return np.asarray(group.populations / cycles)


def _part(part: ClassSolution, wait: float, chance: float, variance: float) -> ClassSolution:
    """Give a class its wait at a node. One with no spread is a constant."""
    queue = part.queue
    part.utilization = min(1.0, part.utilization)
    wait *= wait > 1e-9 * queue.service.mean
    part.set_wait(wait)
    part.wait_probability = min(max(chance, wait**2 / (wait**2 + variance)), 1.0) if wait else 0.0
    if not wait or variance < 1e-6 * wait**2:
        part.square, part.has_rough_laws = wait**2, True
        part.waiting = lambda: Shifted(NO_WAIT, wait) if wait else NO_WAIT
    elif queue.order == "FCFS":
        part.fit_wait(wait**2 + variance)
    part.lines = lambda: [f"W = {n(part.wait)}; L = λ(W + S) = {n(part.jobs)}"]
    return part


def _node(
    mix: Mapping[Work, Queue], parts: dict[Work, ClassSolution], general: Solution, weight: float, users: int
) -> Solved:
    whole = next(iter(parts.values()))
    if len(parts) > 1:
        whole = summed(merged(mix), list(parts.values()))
        whole.lines = lambda: [f"{work}: {line}" for work, one in parts.items() for line in one.working()]
    # Jobs that are evenly spaced leave a node empty for as short a time as can be.
    whole.empty_probability = max(1 - whole.queue.traffic, 0.0)
    if whole.queue.station.servers > 1:
        whole.empty_probability += (1 - weight) * (
            (general.empty_probability or 0.0) - whole.empty_probability
        )
    whole.present = cache(lambda: _counts(whole, general, users))
    return Solved(whole, dict(parts))


def _counts(whole: Solution, general: Solution, users: int) -> Counts | None:
    """The general method's distribution of the number present, bent to the means of ``whole``."""
    if users > _MOST_COUNTS or (counts := general.counts()) is None:
        return None
    shares = np.array([counts.exactly(count) for count in range(users + 1)])
    return Counts.of(tilted(shares, whole.queue.station.servers, whole.queue.traffic, whole.queue_length))
