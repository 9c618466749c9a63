"""Job records, and the ways to put a job off: the agenda of this instant, and a node that holds it until a time."""

from __future__ import annotations

import math

from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.kernel.heaps import book, push, take
from qnet.simulation.records import INSTANT, LINES, NOBODY, Record, State


@inlined
def create(state: State, operation: int) -> int:
    """Take an unused record for a job that is about to arrive. Halts the loop if few are left."""
    clock = state.clock[0]
    index = int(clock.free)
    job = state.jobs[index]
    clock.free, clock.spare = job.next, clock.spare - 1
    if clock.spare < clock.reserve:
        clock.halt = records.NEEDS_ROOM
    job.operation, job.work, job.number = operation, state.operations[operation].work, clock.events
    job.phase, job.fate, job.born, job.period = records.ARRIVING, records.ALIVE, clock.now, clock.period
    job.stayed, job.round = 0.0, -1.0
    job.is_in = job.is_wasted = job.is_retried = 0
    job.call = job.replica = NOBODY
    if len(state) == LINES:
        job.deadline = job.first_mate = job.bound = NOBODY
        job.is_steered = job.renews = job.has_overflowed = False
    return index


@inlined
def discard(state: State, index: int) -> None:
    clock = state.clock[0]
    state.jobs[index].next, clock.free, clock.spare = clock.free, index, clock.spare + 1


@compiled
def put_on_agenda(state: State, index: int) -> None:
    """Have the loop take a job up before the next event, after those that are already due."""
    clock, job = state.clock[0], state.jobs[index]
    if job.is_due:
        return
    job.is_due, job.next = True, NOBODY
    if clock.first_due == NOBODY:
        clock.first_due = index
    else:
        state.jobs[clock.last_due].next = index
    clock.last_due = index


@compiled
def put_first(state: State, index: int) -> None:
    """As ``put_on_agenda``, but before those that are already due."""
    clock, job = state.clock[0], state.jobs[index]
    if job.is_due:
        return
    if clock.first_due == NOBODY:
        clock.last_due = index
    job.is_due, job.next, clock.first_due = True, clock.first_due, index


@inlined
def take_from_agenda(state: State) -> int:
    clock = state.clock[0]
    index = int(clock.first_due)
    state.jobs[index].is_due, clock.first_due = False, state.jobs[index].next
    return index


@compiled
def book_holder(state: State, node: Record) -> None:
    """Schedule the next event of any node but a station, a shade late so that simultaneous departures come first.

    Then come the jobs in transit, which may yet reply at this instant, then timeouts, and last any new jobs.
    Jobs give up and servers fail before any of those, and so count among the departures.
    """
    heap = state.heaps[2 * node.index]
    node.due = state.entries[heap.first].key if heap.size else math.inf
    is_last = node.role < records.TRANSIT and state.clock[0].timers != NOBODY
    late = 2.0 + (node.role == records.TIMERS) + 2 * is_last
    if len(state) == LINES and node.role >= records.PATIENCE:
        late = 0.4 if node.role == records.PATIENCE else 0.7
    book(state, node.index, node.due * (1 + late * INSTANT))


@compiled
def hold(state: State, node: Record, until: float, index: int) -> None:
    """Have any node but a station keep a job until a time. NOBODY is one yet to be created."""
    heap = state.heaps[2 * node.index]
    is_next = heap.size == 0 or until < node.due
    push(state, heap, until, state.clock[0].events, index)
    if is_next:
        book_holder(state, node)


@compiled
def let_go(state: State, node: Record, position: int) -> int:
    """Undo ``hold`` for the job at a position of the node's heap, and return that job."""
    index = take(state, state.heaps[2 * node.index], position)
    if position == 0:
        book_holder(state, node)
    return index
