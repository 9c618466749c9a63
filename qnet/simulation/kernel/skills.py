"""A crew's queues, of which each team serves some: which job a team takes next."""

from __future__ import annotations

import math

from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.kernel.heaps import take
from qnet.simulation.kernel.streams import uniform
from qnet.simulation.records import NOBODY, Record, State

# The key of a job that a breakdown has put at the head of its queue.
INTERRUPTED = -math.inf


@inlined
def size_for(state: State, crew: Record, queue: int, team: int) -> int:
    """How many jobs a queue holds for a team."""
    serves = state.queues[queue].teams >> (team - crew.first_team) & 1
    return int(state.heaps[state.queues[queue].heap].size * serves)


@compiled
def waiting_for(state: State, crew: Record, team: int) -> int:
    count = 0
    for queue in range(crew.first_queue, crew.end_queue):
        count += size_for(state, crew, queue, team)
    return count


@compiled
def first_heap(state: State, crew: Record, team: int) -> int:
    """The heap that holds the first job, in the discipline's order, that a team serves; or NOBODY."""
    best, key, order = NOBODY, 0.0, 0
    for queue in range(crew.first_queue, crew.end_queue):
        if size_for(state, crew, queue, team):
            head = state.entries[state.heaps[state.queues[queue].heap].first]
            if best == NOBODY or head.key < key or (head.key == key and head.order < order):
                best, key, order = state.queues[queue].heap, head.key, head.order
    return best


@compiled
def take_next(state: State, node: Record, team: int) -> int:
    """Take the next job that a team serves out of its queue, and return it; or NOBODY."""
    crew = state.crews[node.index]
    heap, position = first_heap(state, crew, team), 0
    if heap == NOBODY:
        return NOBODY
    if node.order == records.SIRO and state.entries[state.heaps[heap].first].key != INTERRUPTED:
        queue, position = crew.first_queue, int(uniform(node) * waiting_for(state, crew, team))
        while position >= size_for(state, crew, queue, team):
            position -= size_for(state, crew, queue, team)
            queue += 1
        heap = state.queues[queue].heap
    return take(state, state.heaps[heap], position)
