"""The event loop, and a job's way from its source through the stations to its end."""

from __future__ import annotations

import math

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, entry_point, inlined
from qnet.simulation.kernel.heaps import book, push, take
from qnet.simulation.kernel.sampling import choose, draw
from qnet.simulation.kernel.serving import admit, catch_up, joins, rebook, release
from qnet.simulation.kernel.streams import routing_uniform
from qnet.simulation.kernel.tallies import note_count, note_time, note_visit, probe_arrival, probe_outcome
from qnet.simulation.records import NOBODY, Record, State

# Events this close, relative to the clock, are simultaneous. Departures then come before arrivals.
_INSTANT = 1e-14


@entry_point
def run(state: State, visits: int, events: int) -> None:
    """Process events until the replication's total of ``visits`` or ``events`` is reached, or it halts."""
    _loop(state, visits, events)


@compiled
def _loop(state: State, visits: int, events: int) -> None:
    """Take the earliest event, a departure or a source's next job, and route that job on or end it.

    If another event is due at the same instant, a departing job waits in the transit node, so that all
    departures come before any arrival. A job that leaves or is refused by a node with a finite population
    starts its customer's next idle time.
    """
    clock = state.clock[0]
    while clock.visits < visits and clock.events < events and clock.halt == records.RUNNING:
        node = state.nodes[state.event_list[1].node]
        _tick(clock, node.due)
        if node.role == records.STATION:
            index, is_lost = _depart(state, node), bool(node.gives_up)
            rebook(state, node)
        else:
            index, is_lost = _emit(state, node), False
        if index == NOBODY:
            continue
        job = state.jobs[index]
        left = job.operation
        if not is_lost and (node.role == records.TRANSIT or _moves_on(state, job)):
            if node.role == records.STATION and state.event_list[1].time <= clock.now * (1 + _INSTANT):
                _hold(state, state.nodes[clock.transit], clock.now, index)
                index = NOBODY
            elif _arrive(state, index):
                index = NOBODY
            else:
                is_lost = True
                _wake(state, state.operations[job.operation].customers)
        if node.role == records.STATION:
            _wake(state, state.operations[left].customers)
        if index != NOBODY:
            _end(state, index, is_lost)


@inlined
def _tick(clock: Record, due: float) -> None:
    """Advance the clock to ``due`` and count the event. Halts as STUCK if time has stood still for too long."""
    clock.events += 1
    clock.still = 0 if due > clock.now else clock.still + 1
    clock.now = max(clock.now, due)
    if clock.still > clock.most_still:
        clock.halt = records.STUCK


@inlined
def _book_source(entries: Array, event_list: Array, heap: Record, source: Record) -> None:
    """Schedule a source's next event, a shade late so that simultaneous departures come first."""
    source.due = entries[heap.first].key if heap.size else math.inf
    book(event_list, source.index, source.due * (1 + 2 * _INSTANT))


@inlined
def _hold(state: State, source: Record, until: float, index: int) -> None:
    """Put a job, or NOBODY for one yet to be created, in a source's heap until a time, and reschedule it."""
    clock, heap = state.clock[0], state.heaps[2 * source.index]
    push(clock, state.entries, heap, until, clock.events, index)
    _book_source(state.entries, state.event_list, heap, source)


@inlined
def _wake(state: State, source: int) -> None:
    """Start an interarrival, think or idle time, after which the source emits a job. NOBODY is ignored."""
    if source != NOBODY:
        node = state.nodes[source]
        _hold(
            state,
            node,
            state.clock[0].now + draw(state.choices, state.operations[node.operation]),
            NOBODY,
        )


@inlined
def _emit(state: State, source: Record) -> int:
    """Handle a source's event, and return the index of the job that it emits.

    Pops the source's heap and reschedules it; a stream also draws its next interarrival time. The transit
    node returns the job that it held. Any other source takes a record from the free list, halting the loop if
    that was the last, resets it and counts it as offered to its class.
    """
    clock, heap = state.clock[0], state.heaps[2 * source.index]
    index = take(state.entries, heap, 0)
    if source.role == records.STREAM:
        _wake(state, source.index)
    else:
        _book_source(state.entries, state.event_list, heap, source)
    if source.role == records.TRANSIT:
        return index
    index = int(clock.free)
    job = state.jobs[index]
    clock.free = job.next_free
    if clock.free == NOBODY:
        clock.halt = records.NEEDS_ROOM
    job.operation, job.work, job.number = (
        source.operation,
        state.operations[source.operation].work,
        clock.events,
    )
    job.stayed, job.round, job.is_in = 0.0, -1.0, False
    state.works[job.work].offered += 1
    return index


@inlined
def _depart(state: State, node: Record) -> int:
    """Handle a station's event: release a job and tally its visit. Returns NOBODY if only a quantum ended."""
    catch_up(node, state.clock[0].now)
    index = release(state, node)
    if index != NOBODY:
        note_visit(state, node, state.jobs[index], not node.gives_up)
    return index


@inlined
def _moves_on(state: State, job: Record) -> bool:
    """Set ``job.operation`` to the job's next operation. Returns False if it has none, and so is finished."""
    operation, work = state.operations[job.operation], state.works[job.work]
    if work.rounds:
        job.operation = _next_in_rounds(state.operations, work, job)
    else:
        route = choose(state.choices, operation.first_route, operation.end_route, routing_uniform(operation))
        job.operation = state.choices[route].target
    return bool(job.operation != NOBODY)


@compiled
def _next_in_rounds(operations: Array, work: Record, job: Record) -> int:
    """The next operation, or NOBODY, of a job whose class gives visit counts in place of routing.

    The job passes over its class's operations in rounds, counted in ``job.round``. With 2.3 visits, a node is
    in the first two rounds, and in the third with probability 0.3.
    """
    operation: int = job.operation
    while True:
        operation += 1
        if operation >= work.end_operation:
            operation = work.first_operation
            job.round += 1
            if job.round >= work.rounds:
                return NOBODY
        chance = operations[operation].visits - job.round
        if chance >= 1 or (chance > 0 and routing_uniform(operations[operation]) < chance):
            return operation


@inlined
def _arrive(state: State, index: int) -> bool:
    """Offer a job to the node of its operation, and return whether it gets in.

    The arrival is tallied, and so is a refusal. A job that gets in is counted as present, gets a ticket and a
    service time, and is served or queued; the node's next event is then rescheduled.
    """
    clock, job = state.clock[0], state.jobs[index]
    operation = state.operations[job.operation]
    node = state.nodes[operation.node]
    operation.offered += 1
    if node.end_probe > node.first_probe:
        probe_arrival(state.probes, node, job.operation, clock.now)
    if node.is_sink or not joins(state.choices, node):
        operation.refused += 1
        probe_outcome(state.probes, node, job.operation, math.inf)
        return False
    catch_up(node, clock.now)
    note_count(state, node, operation, clock.now, 1.0)
    clock.tickets += 1
    job.ticket, job.is_in = clock.tickets, True
    job.arrived = job.paused = clock.now
    job.started, job.waited = math.inf, 0.0
    job.need = job.left = draw(state.choices, operation)
    admit(state, node, index)
    rebook(state, node)
    return True


@inlined
def _end(state: State, index: int, is_lost: bool) -> None:
    """Take a job out of the system.

    Tallies it for its class as refused, lost or done, with its response time unless refused. Frees its
    record, and in a closed class starts the user's next think time.
    """
    clock, job = state.clock[0], state.jobs[index]
    work = state.works[job.work]
    if is_lost and not job.is_in:
        work.refused += 1
    else:
        work.done += not is_lost
        work.lost += is_lost
        work.stays += job.stayed
        note_time(clock, state.bins, 2 * len(state.operations) + job.work, job.stayed * work.bin_scale)
    job.next_free, clock.free = clock.free, index
    _wake(state, work.users)
