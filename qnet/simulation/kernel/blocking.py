"""Blocking: jobs that wait at a full node's door, and the places that are reserved for them.

A job that is let in has its place reserved at once, so that nothing can take it within the same instant.
"""

from __future__ import annotations

from qnet.simulation import records
from qnet.simulation.kernel.choosing import pick_replica
from qnet.simulation.kernel.compiling import compiled
from qnet.simulation.kernel.heaps import push, take
from qnet.simulation.kernel.jobs import put_on_agenda
from qnet.simulation.kernel.routes import moves_on
from qnet.simulation.kernel.servers import note_server
from qnet.simulation.kernel.serving import rebook_seldom
from qnet.simulation.records import NOBODY, Record, State


@compiled
def is_blocked(state: State, index: int) -> bool:
    """Choose where a job that is about to leave goes on to. If there is no room, it stays and keeps its server."""
    job = state.jobs[index]
    if job.fate != records.ALIVE or job.is_steered:
        return False
    here, work = job.operation, state.works[job.work]
    if not moves_on(state, job) and work.circles and job.call == NOBODY and not state.nodes[work.users].held:
        job.operation, job.round, job.renews = state.nodes[work.users].operation, -1.0, True
        moves_on(state, job)
    job.is_steered, job.onward, job.operation = True, job.operation, here
    if job.onward == NOBODY or state.doors[state.operations[job.onward].node].heap == NOBODY:
        return False
    replica = _pick(state, job.onward, NOBODY)
    if replica == job.node:
        # A job that comes straight back keeps its own place, but a new request has to take its turn.
        if not job.renews:
            job.bound = replica
            state.doors[replica].reserved += 1
        return False
    if _reserves(state, index, replica):
        return False
    job.phase, job.blocked = records.BLOCKED, state.clock[0].now
    _count_blocked(state, job, 1)
    rebook_seldom(state, state.nodes[job.node])
    return True


@compiled
def waits_at_door(state: State, index: int) -> bool:
    """Whether a new job has to wait for room: an awaited call does, as does a user who never thinks."""
    job = state.jobs[index]
    if job.is_in or job.has_overflowed or job.bound != NOBODY:
        return False
    may_wait = state.works[job.work].circles != 0 if job.call == NOBODY else job.parent != NOBODY
    if not may_wait or state.doors[state.operations[job.operation].node].heap == NOBODY:
        return False
    if _reserves(state, index, _pick(state, job.operation, job.replica)):
        return False
    job.phase, job.blocked = records.AT_DOOR, state.clock[0].now
    return True


@compiled
def _pick(state: State, operation: int, stated: int) -> int:
    station = state.nodes[state.operations[operation].node]
    return pick_replica(state.nodes, station, stated) if station.replicas > 1 else int(station.index)


@compiled
def _reserves(state: State, index: int, replica: int) -> bool:
    """Reserve a place for a job if there is one, or else put it last at the door."""
    clock, node, door = state.clock[0], state.nodes[replica], state.doors[replica]
    state.jobs[index].bound = replica
    if node.count + door.reserved < node.capacity:
        door.reserved += 1
        return True
    clock.tickets += 1
    push(state, state.heaps[door.heap], 0.0, clock.tickets, index)
    return False


@compiled
def _count_blocked(state: State, job: Record, step: int) -> None:
    if state.crews[job.node].is_staffed:
        note_server(state, state.servers[job.server])
        state.servers[job.server].blocked += step


@compiled
def take_from_door(state: State, replica: int, position: int) -> int:
    """End a job's wait for room. It is then to leave its node, or to arrive if it is at none."""
    index = take(state, state.heaps[state.doors[replica].heap], position)
    job = state.jobs[index]
    if job.phase == records.BLOCKED:
        job.phase, job.blocked = records.LEAVING, state.clock[0].now - job.blocked
        _count_blocked(state, job, -1)
    else:
        job.phase = records.ARRIVING
    return index


@compiled
def let_in(state: State, replica: int) -> None:
    """Give any room at a replica to the jobs at its door, first come first moved."""
    node, door = state.nodes[replica], state.doors[replica]
    while door.heap != NOBODY and state.heaps[door.heap].size and node.count + door.reserved < node.capacity:
        door.reserved += 1
        put_on_agenda(state, take_from_door(state, replica, 0))


@compiled
def renew(state: State, index: int) -> None:
    """Make a request that has ended its user's next, with any place that was reserved for that."""
    clock, job = state.clock[0], state.jobs[index]
    clock.events += 1
    job.operation, job.number, job.born, job.period = job.onward, clock.events, clock.now, clock.period
    job.stayed, job.is_in, job.renews, job.has_overflowed = 0.0, False, False, False
    job.phase = records.ENDING if job.onward == NOBODY else records.ARRIVING
    state.works[clock.period * clock.works + job.work].offered += 1
    put_on_agenda(state, index)
