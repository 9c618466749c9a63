"""Which of a station's replicas takes an arrival."""

from __future__ import annotations

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.kernel.streams import uniform
from qnet.simulation.records import NOBODY, Record


@inlined
def _replica(station: Record, number: int) -> int:
    return int(station.second + number - 1 if number else station.index)


@compiled
def pick_replica(nodes: Array, station: Record, stated: int) -> int:
    """The node that takes an arrival: the stated replica, or else the balancer's choice."""
    count, number = station.replicas, stated
    if NOBODY < stated < count:
        pass
    elif station.balance == records.ROUND_ROBIN:
        number, station.turn = station.turn, (station.turn + 1) % count
    elif station.balance == records.LEAST_JOBS:
        emptiest = _ranked_below(nodes, station, nodes[station.ranked].count + 1)
        return int(nodes[_replica(station, int(uniform(station) * emptiest))].ranked)
    else:
        number = int(uniform(station) * count)
        if station.balance == records.TWO_CHOICES:
            other = (number + 1 + int(uniform(station) * (count - 1))) % count
            if nodes[_replica(station, other)].count < nodes[_replica(station, number)].count:
                number = other
    return _replica(station, number)


@compiled
def _ranked_below(nodes: Array, station: Record, count: float) -> int:
    """How many replicas have fewer jobs than this, by binary search of their ranking."""
    low, high = 0, int(station.replicas)
    while low < high:
        middle = (low + high) >> 1
        if nodes[nodes[_replica(station, middle)].ranked].count < count:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def rerank(nodes: Array, node: Record, step: int) -> None:
    """Keep the replicas ranked by their jobs, just before this one's count changes by ``step``, 1 or -1.

    It swaps places with the last of its equals on the way up, and with the first on the way down.
    """
    station = nodes[node.station]
    rank = _ranked_below(nodes, station, node.count + (step > 0)) - (step > 0)
    other = nodes[nodes[_replica(station, rank)].ranked]
    nodes[_replica(station, node.rank)].ranked, nodes[_replica(station, rank)].ranked = (
        other.index,
        node.index,
    )
    other.rank, node.rank = node.rank, rank
