"""The loop's priority queues: each node's binary heaps of jobs, and the event list over the nodes."""

from __future__ import annotations

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.records import LINES, Record, State


@inlined
def _precedes(key: float, order: int, entry: Record) -> bool:
    return bool((key < entry.key) | ((key == entry.key) & (order < entry.order)))


@inlined
def _put(state: State, heap: Record, position: int, key: float, order: int, job: int) -> None:
    """Write an entry, and tell its job where it is if the heap is tracked."""
    entry = state.entries[heap.first + position]
    entry.key, entry.order, entry.job = key, order, job
    if heap.tracks == records.AS_PLACE:
        state.jobs[job].place = position
    elif heap.tracks == records.AS_TIMER:
        state.jobs[job].timer = position
    elif len(state) == LINES and heap.tracks == records.AS_DEADLINE:
        state.jobs[job].deadline = position


@compiled
def _settle(state: State, heap: Record, hole: int, key: float, order: int, job: int) -> None:
    """Move a hole of the heap up or down until the entry fits into it."""
    entries, first, size = state.entries, heap.first, heap.size
    while hole > 0:
        parent = entries[first + ((hole - 1) >> 1)]
        if not _precedes(key, order, parent):
            break
        _put(state, heap, hole, parent.key, parent.order, parent.job)
        hole = (hole - 1) >> 1
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        right = entries[first + child + 1]
        child += (child + 1 < size) & _precedes(right.key, right.order, entries[first + child])
        best = entries[first + child]
        if _precedes(key, order, best):
            break
        _put(state, heap, hole, best.key, best.order, best.job)
        hole = child
    _put(state, heap, hole, key, order, job)


@compiled
def _grow(clock: Record, entries: Array, heap: Record) -> None:
    """Move a full heap to the free entries, with twice the room. Halts the loop if few of those are left."""
    for position in range(heap.size):
        old, new = entries[heap.first + position], entries[clock.used + position]
        new.key, new.order, new.job = old.key, old.order, old.job
    heap.first, heap.room = clock.used, 2 * heap.room
    clock.used += heap.room
    clock.widest = max(clock.widest, heap.room)
    if clock.used + records.HEAP_MARGIN * (clock.widest + clock.reserve) > clock.room:
        clock.halt = records.NEEDS_ROOM


@inlined
def push(state: State, heap: Record, key: float, order: int, job: int) -> None:
    """Add a job to a heap, sorted by ``key`` and then ``order``."""
    if heap.size == heap.room:
        _grow(state.clock[0], state.entries, heap)
    heap.size += 1
    if heap.size == 1:
        _put(state, heap, 0, key, order, job)
    else:
        _settle(state, heap, heap.size - 1, key, order, job)


@inlined
def take(state: State, heap: Record, position: int) -> int:
    """Remove and return the job at a position of the heap, where 0 is the one with the least key."""
    job: int = state.entries[heap.first + position].job
    heap.size -= 1
    if position < heap.size:
        last = state.entries[heap.first + heap.size]
        _settle(state, heap, position, last.key, last.order, last.job)
    return job


@inlined
def book(state: State, node: int, time: float) -> None:
    """Set the time of a node's next event, and update the tournament tree from its leaf to the root."""
    event_list, slot = state.event_list, state.clock[0].leaves + node
    while slot > 1:
        event_list[slot].time, event_list[slot].node = time, node
        rival = event_list[slot ^ 1]
        # Arithmetic in place of a branch, which would be mispredicted half the time.
        node += (rival.time < time) * (rival.node - node)
        time = min(time, rival.time)
        slot >>= 1
    event_list[1].time, event_list[1].node = time, node


@inlined
def bring_forward(state: State, node: int, time: float) -> None:
    """As ``book``, for a time that is no later than the node's last: it rises only as far as it is the earliest."""
    event_list, slot = state.event_list, state.clock[0].leaves + node
    while slot > 0 and time < event_list[slot].time:
        event_list[slot].time, event_list[slot].node = time, node
        slot >>= 1
