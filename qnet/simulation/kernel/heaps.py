"""The loop's priority queues: each node's binary heaps of jobs, and the event list over the nodes."""

from __future__ import annotations

from qnet.formulas.arrays import Array
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.records import NEEDS_ROOM, Record


@inlined
def _precedes(key: float, order: int, entry: Record) -> bool:
    return bool((key < entry.key) | ((key == entry.key) & (order < entry.order)))


@inlined
def _put(entry: Record, key: float, order: int, job: int) -> None:
    entry.key, entry.order, entry.job = key, order, job


@compiled
def _settle(entries: Array, heap: Record, hole: int, key: float, order: int, job: int) -> None:
    """Move a hole of the heap up or down until the entry fits into it."""
    first = heap.first
    while hole > 0:
        parent = entries[first + ((hole - 1) >> 1)]
        if not _precedes(key, order, parent):
            break
        _put(entries[first + hole], parent.key, parent.order, parent.job)
        hole = (hole - 1) >> 1
    while 2 * hole + 1 < heap.size:
        child = 2 * hole + 1
        right = entries[first + child + 1]
        child += (child + 1 < heap.size) & _precedes(right.key, right.order, entries[first + child])
        best = entries[first + child]
        if _precedes(key, order, best):
            break
        _put(entries[first + hole], best.key, best.order, best.job)
        hole = child
    _put(entries[first + hole], key, order, job)


@inlined
def push(clock: Record, entries: Array, heap: Record, key: float, order: int, job: int) -> None:
    """Add a job to a heap, sorted by ``key`` and then ``order``. Halts the loop if the heap is nearly full."""
    heap.size += 1
    if heap.size == 1:
        _put(entries[heap.first], key, order, job)
    else:
        _settle(entries, heap, heap.size - 1, key, order, job)
    if heap.size + 3 > heap.room:
        clock.halt = NEEDS_ROOM


@inlined
def take(entries: Array, heap: Record, position: int) -> int:
    """Remove and return the job at a position of the heap, where 0 is the one with the least key."""
    job: int = entries[heap.first + position].job
    heap.size -= 1
    if position < heap.size:
        last = entries[heap.first + heap.size]
        _settle(entries, heap, position, last.key, last.order, last.job)
    return job


@inlined
def book(event_list: Array, node: int, time: float) -> None:
    """Set the time of a node's next event, and update the tournament tree from its leaf to the root."""
    slot = (len(event_list) >> 1) + node
    while slot > 1:
        event_list[slot].time, event_list[slot].node = time, node
        rival = event_list[slot ^ 1]
        # Arithmetic in place of a branch, which would be mispredicted half the time.
        node += (rival.time < time) * (rival.node - node)
        time = min(time, rival.time)
        slot >>= 1
    event_list[1].time, event_list[1].node = time, node
