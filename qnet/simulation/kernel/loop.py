"""The event loop, and a job's way from its source through the stations to its end."""

from __future__ import annotations

import math

from qnet.simulation import records
from qnet.simulation.kernel.batches import start_batches
from qnet.simulation.kernel.blocking import is_blocked, let_in, renew, take_from_door, waits_at_door
from qnet.simulation.kernel.calendar import turn_page
from qnet.simulation.kernel.calls import begin_calls, conclude, end_step, proceed, ring
from qnet.simulation.kernel.choosing import pick_replica, rerank
from qnet.simulation.kernel.compiling import compiled, entry_point, inlined
from qnet.simulation.kernel.crews import (
    crew_admit,
    crew_finish,
    crew_release,
    crew_take_out,
    fail_or_mend,
    give_up,
)
from qnet.simulation.kernel.heaps import take
from qnet.simulation.kernel.jobs import create, discard, hold, let_go, put_on_agenda, take_from_agenda
from qnet.simulation.kernel.pointers import bare
from qnet.simulation.kernel.routes import moves_on, overflows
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
from qnet.simulation.records import INSTANT, LINES, NOBODY, Record, State


@entry_point
def run(arrays: State, visits: int, events: int) -> None:
    """Go on until the replication's total of ``visits`` or ``events`` is reached, or it halts.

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
            if len(arrays) == LINES and node.due == math.inf:
                clock.halt = records.STALLED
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
            if len(arrays) == LINES and is_blocked(state, index):
                continue
            _leave(state, job)
            if clock.first_due != NOBODY and job.phase == records.ARRIVING:
                # It must not overtake the async calls that it has just sent, or a job that it has let in.
                put_on_agenda(state, index)
                continue
        if job.phase == records.ARRIVING:
            if not is_emitted and state.event_list[1].time <= clock.now * (1 + INSTANT):
                job.phase = records.IN_TRANSIT
                hold(state, state.nodes[clock.transit], clock.now, index)
            elif len(arrays) == LINES and waits_at_door(state, index):
                continue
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
    if len(state) == LINES and node.role >= records.PATIENCE:
        if node.role == records.PATIENCE:
            return give_up(state, node)
        if node.role == records.FAILURES:
            fail_or_mend(state, node)
        elif node.role == records.CALENDAR:
            turn_page(state)
        else:
            start_batches(state, state.nodes[node.operation])
        return NOBODY
    if node.role != records.STATION:
        return _emit(state, node)
    if len(state) == LINES and state.crews[node.index].is_staffed:
        index = crew_finish(state, node)
    else:
        index = finish(state, node)
    if index != NOBODY and begin_calls(state, state.jobs[index]):
        rebook_seldom(state, node)
    return index


@compiled
def _wake(state: State, source: int) -> None:
    """Start an interarrival, think or idle time, after which the source emits a job. A spare user leaves."""
    node = state.nodes[source]
    if len(state) == LINES and node.held > 0:
        node.held -= 1
        return
    hold(state, node, state.clock[0].now + draw(state.choices, state.operations[node.operation]), NOBODY)


@inlined
def _emit(state: State, source: Record) -> int:
    """Return the job that a source creates, or that the transit node held. A stream draws its next gap."""
    if source.role == records.STREAM:
        index = take(state, state.heaps[2 * source.index], 0)
        _wake(state, source.index)
    else:
        index = let_go(state, source, 0)
    if source.role == records.TRANSIT:
        state.jobs[index].phase = records.ARRIVING
        return index
    index = _new_job(state, source)
    if len(state) == LINES:
        _emit_batch(state, source)
    return index


@compiled
def _emit_batch(state: State, source: Record) -> None:
    """Put the further jobs of a batch of arrivals on the agenda. Each counts as an event, which numbers it."""
    operation = state.operations[source.operation]
    if operation.end_size > operation.first_size:
        row = choose(state.choices, operation.first_size, operation.end_size, routing_uniform(operation))
        for _ in range(int(state.choices[row].value) - 1):
            state.clock[0].events += 1
            put_on_agenda(state, _new_job(state, source))


@inlined
def _new_job(state: State, source: Record) -> int:
    clock, index = state.clock[0], create(state, source.operation)
    job = state.jobs[index]
    state.works[clock.period * clock.works + job.work].offered += 1
    if not moves_on(state, job):
        job.phase = records.ENDING
    return index


@compiled
def _withdraw(state: State, index: int) -> None:
    """Take a cancelled job out of wherever it is, with the attempts that it waits for. It then leaves, or ends."""
    job = state.jobs[index]
    if len(state) == LINES:
        if job.phase == records.BLOCKED or job.phase == records.AT_DOOR:
            take_from_door(state, job.bound, job.place)
            job.bound = NOBODY
        elif records.WAITING <= job.phase <= records.BATCHED and state.crews[job.node].is_staffed:
            crew_take_out(state, index)
        if job.phase == records.LEAVING:
            return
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
        if len(state) == LINES and state.crews[job.node].is_staffed:
            crew_release(state, node, job)
        else:
            release(state, node)
    _recount(state, node, -1)
    note_visit(state, state.nodes[operation.node], job)
    rebook(state, node)
    if operation.customers != NOBODY:
        _wake(state, operation.customers)
    if len(state) == LINES:
        let_in(state, job.node)
        job.phase, job.is_steered = records.ENDING, False
        if job.fate == records.ALIVE and job.onward != NOBODY and not job.renews:
            job.phase, job.operation = records.ARRIVING, job.onward
    else:
        job.phase = records.ARRIVING if job.fate == records.ALIVE and moves_on(state, job) else records.ENDING


@inlined
def _recount(state: State, node: Record, step: int) -> None:
    if node.balance == records.LEAST_JOBS:
        rerank(state.nodes, node, step)
    node.count += step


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
    if len(state) == LINES and job.bound != NOBODY:
        job.node, job.bound = job.bound, NOBODY
        state.doors[job.node].reserved -= 1
    elif station.replicas > 1:
        job.node = pick_replica(
            state.nodes, station, NOBODY if job.is_in or job.has_overflowed else job.replica
        )
    node = state.nodes[job.node]
    is_closed = node.is_sink != 0
    if len(state) == LINES:
        is_closed = is_closed or node.count + state.doors[job.node].reserved >= node.capacity
    if is_closed or not joins(state.choices, node):
        sums.refused += 1
        probe_outcome(state, station, job.operation, math.inf, clock.period)
        job.phase, job.fate = records.ENDING, records.REFUSED
        if operation.customers != NOBODY:
            _wake(state, operation.customers)
        if len(state) == LINES:
            let_in(state, job.node)
        return
    catch_up(node, clock.now)
    note_count(state, station, operation, clock.now, 1.0)
    _recount(state, node, 1)
    clock.tickets += 1
    job.ticket, job.is_in, job.visit_period = clock.tickets, True, clock.period
    job.arrived = job.paused = clock.now
    job.started, job.waited = math.inf, 0.0
    job.need = job.left = draw(state.choices, operation)
    if len(state) == LINES:
        job.share, job.blocked = 1.0, 0.0
    if len(state) == LINES and state.crews[job.node].is_staffed:
        crew_admit(state, node, index)
    else:
        admit(state, node, index)
    rebook(state, node)


@inlined
def _end(state: State, index: int) -> None:
    """Take a job out of the system, unless it overflows. An attempt answers or fails its call; a user thinks."""
    job = state.jobs[index]
    if len(state) == LINES:
        if job.fate != records.ALIVE and overflows(state, job):
            put_on_agenda(state, index)
            return
        if job.bound != NOBODY and not job.renews:
            state.doors[job.bound].reserved -= 1
            let_in(state, job.bound)
    if job.call == NOBODY:
        note_end(state, job)
        if len(state) == LINES and job.renews:
            renew(state, index)
            return
        if state.works[job.work].users != NOBODY:
            _wake(state, state.works[job.work].users)
    elif not job.is_abandoned:
        conclude(state, index, job.fate == records.ALIVE)
    discard(state, index)
