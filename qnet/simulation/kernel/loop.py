"""The event loop, and a job's way from its source through the stations to its end."""

from __future__ import annotations

import math

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.calls import conclude, end_step, proceed, ring
from qnet.simulation.kernel.choosing import pick_replica, rerank
from qnet.simulation.kernel.compiling import compiled, entry_point, inlined
from qnet.simulation.kernel.heaps import take
from qnet.simulation.kernel.jobs import create, discard, hold, let_go, put_on_agenda, take_from_agenda
from qnet.simulation.kernel.pointers import bare
from qnet.simulation.kernel.sampling import choose, draw
from qnet.simulation.kernel.serving import (
    admit,
    catch_up,
    finish,
    joins,
    rebook,
    rebook_seldom,
    release,
    take_out,
)
from qnet.simulation.kernel.streams import routing_uniform
from qnet.simulation.kernel.tallies import note_count, note_end, note_visit, probe_arrival, probe_outcome
from qnet.simulation.records import INSTANT, NOBODY, Record, State


@entry_point
def run(arrays: State, visits: int, events: int) -> None:
    """Go on until the replication's total of ``visits`` or ``events``, or its ``until``, is reached, or it halts.

    Each turn takes up a job from the agenda, or else from the earliest event, and moves it on until it rests or ends.
    If another event is due at the same instant, a job that is about to arrive waits in the transit node, so that
    all departures come before any arrival.
    """
    state = bare(arrays)
    clock = state.clock[0]
    while clock.visits < visits and clock.events < events and clock.halt == records.RUNNING:
        is_emitted = False
        if clock.first_due != NOBODY:
            index = take_from_agenda(state)
        else:
            node = state.nodes[state.event_list[1].node]
            if node.due > clock.until:
                clock.now = clock.until
                return
            is_emitted = node.role != records.STATION
            index = _happen(state, node)
            if index == NOBODY:
                continue
        job = state.jobs[index]
        if job.fate == records.CANCELLED:
            _withdraw(state, index)
        if job.phase == records.CALLING:
            proceed(state, index)
        if job.phase == records.LEAVING:
            _leave(state, job)
            if clock.first_due != NOBODY and job.phase == records.ARRIVING:
                # It must not overtake the async calls that it has just sent.
                put_on_agenda(state, index)
                continue
        if job.phase == records.ARRIVING:
            if not is_emitted and state.event_list[1].time <= clock.now * (1 + INSTANT):
                job.phase = records.IN_TRANSIT
                hold(state, state.nodes[clock.transit], clock.now, index)
            else:
                _arrive(state, index)
                if job.phase == records.ENDING and clock.first_due != NOBODY:
                    # Attempts that were sent at once all arrive before the refusal of one can cancel the others.
                    put_on_agenda(state, index)
                    continue
        if job.phase == records.ENDING:
            _end(state, index)


@inlined
def _happen(state: State, node: Record) -> int:
    """Advance the clock to a node's event and handle it. Returns the job that has to move on, or NOBODY.

    Halts as STUCK if time has stood still for too long.
    """
    clock = state.clock[0]
    clock.events += 1
    clock.still = 0 if node.due > clock.now else clock.still + 1
    clock.now = max(clock.now, node.due)
    if clock.still > clock.most_still:
        clock.halt = records.STUCK
    if node.role == records.TIMERS:
        ring(state, node)
        return NOBODY
    if node.role != records.STATION:
        return _emit(state, node)
    index = finish(state, node)
    if index != NOBODY:
        job = state.jobs[index]
        operation = state.operations[job.operation]
        if operation.end_step > operation.first_step and job.fate == records.ALIVE:
            job.phase, job.step, job.first_child = records.CALLING, operation.first_step - 1, NOBODY
            job.repeats = job.awaited = 0
            rebook_seldom(state, node)
    return index


@compiled
def _wake(state: State, source: int) -> None:
    """Start an interarrival, think or idle time, after which the source emits a job."""
    node = state.nodes[source]
    hold(state, node, state.clock[0].now + draw(state.choices, state.operations[node.operation]), NOBODY)


@inlined
def _emit(state: State, source: Record) -> int:
    """Return the job that a source creates, or that the transit node held. A stream draws its next gap."""
    clock = state.clock[0]
    if source.role == records.STREAM:
        index = take(state, state.heaps[2 * source.index], 0)
        _wake(state, source.index)
    else:
        index = let_go(state, source, 0)
    if source.role == records.TRANSIT:
        state.jobs[index].phase = records.ARRIVING
        return index
    index = create(state, source.operation)
    job = state.jobs[index]
    state.works[clock.period * clock.works + job.work].offered += 1
    if not _moves_on(state, job):
        job.phase = records.ENDING
    return index


@compiled
def _withdraw(state: State, index: int) -> None:
    """Take a cancelled job out of wherever it is, with the attempts that it waits for. It then leaves, or ends."""
    job = state.jobs[index]
    if job.phase == records.WAITING or job.phase == records.SERVING:
        take_out(state, state.nodes[job.node], job.phase == records.WAITING, job.place)
    elif job.phase != records.CALLING:
        job.phase = records.ENDING
    elif job.first_child != NOBODY:
        end_step(state, index, job.first_child, True)


@inlined
def _leave(state: State, job: Record) -> None:
    """End a job's visit: free its server, tally it, and point it at its next operation if it has one.

    At a node with a finite population, its customer's next idle time begins.
    """
    node, operation = state.nodes[job.node], state.operations[job.operation]
    if job.holds:
        catch_up(node, state.clock[0].now)
        release(state, node, job)
    _recount(state, node, -1)
    note_visit(state, state.nodes[operation.node], job)
    rebook(state, node)
    if operation.customers != NOBODY:
        _wake(state, operation.customers)
    job.phase = records.ARRIVING if job.fate == records.ALIVE and _moves_on(state, job) else records.ENDING


@inlined
def _recount(state: State, node: Record, step: int) -> None:
    if node.balance == records.LEAST_JOBS:
        rerank(state.nodes, node, step)
    node.count += step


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
def _arrive(state: State, index: int) -> None:
    """Offer a job to the station of its operation, and tally that. If it is refused, it ends.

    A job that gets into a replica is counted as present, gets a ticket and a service time, and is served or
    queued; the replica's next event is then rescheduled.
    """
    clock, job = state.clock[0], state.jobs[index]
    operation = state.operations[job.operation]
    station, sums = (
        state.nodes[operation.node],
        state.operations[clock.period * clock.operations + job.operation],
    )
    sums.offered += 1
    sums.retried += job.is_retried
    if station.end_probe > station.first_probe:
        probe_arrival(state, station, job.operation, clock.now)
    job.node = operation.node
    if station.replicas > 1:
        job.node = pick_replica(state.nodes, station, NOBODY if job.is_in else job.replica)
    node = state.nodes[job.node]
    if node.is_sink or not joins(state.choices, node):
        sums.refused += 1
        probe_outcome(state, station, job.operation, math.inf)
        job.phase, job.fate = records.ENDING, records.REFUSED
        if operation.customers != NOBODY:
            _wake(state, operation.customers)
        return
    catch_up(node, clock.now)
    note_count(state, station, operation, clock.now, 1.0)
    _recount(state, node, 1)
    clock.tickets += 1
    job.ticket, job.is_in, job.visit_period = clock.tickets, True, clock.period
    job.arrived = job.paused = clock.now
    job.started, job.waited = math.inf, 0.0
    job.need = job.left = draw(state.choices, operation)
    admit(state, node, index)
    rebook(state, node)


@inlined
def _end(state: State, index: int) -> None:
    """Take a job out of the system. An attempt answers or fails its call; a user starts to think."""
    job = state.jobs[index]
    if job.call == NOBODY:
        note_end(state, job)
        if state.works[job.work].users != NOBODY:
            _wake(state, state.works[job.work].users)
    elif not job.is_abandoned:
        conclude(state, index, job.fate == records.ALIVE)
    discard(state, index)
