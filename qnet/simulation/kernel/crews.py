"""Inside a station whose servers are told apart: one with teams, batches, breakdowns or a shaped patience.

It stands in for the like-named parts of ``serving``. The caller has caught the node up, and reschedules it.
"""

from __future__ import annotations

import math

from qnet.simulation import records
from qnet.simulation.kernel.batches import call_batcher, drop_member, unpack
from qnet.simulation.kernel.compiling import compiled
from qnet.simulation.kernel.heaps import push, take
from qnet.simulation.kernel.jobs import discard, hold, let_go
from qnet.simulation.kernel.sampling import draw
from qnet.simulation.kernel.servers import change, end_wait, start, stop, vacate
from qnet.simulation.kernel.serving import catch_up, enqueue, rebook_seldom, victim
from qnet.simulation.kernel.skills import INTERRUPTED, take_next
from qnet.simulation.records import NOBODY, Record, State


@compiled
def crew_admit(state: State, node: Record, index: int) -> None:
    """Give an arrival a free server of the first team that serves it, or one that it preempts, or queue it."""
    crew, job = state.crews[node.index], state.jobs[index]
    operation = state.operations[job.operation]
    queue = state.queues[crew.first_queue + operation.queue]
    job.queue = queue.heap
    job.patience = (
        math.inf if crew.patience == NOBODY else draw(state.choices, state.operations[crew.patience])
    )
    for team in range(crew.first_team, crew.end_team):
        if state.teams[team].first_idle != NOBODY and queue.teams >> (team - crew.first_team) & 1:
            if crew.batcher == NOBODY:
                start(state, node, index, team)
                return
            call_batcher(state, crew, state.clock[0].now)
    position = NOBODY
    if node.order == records.LCFS_PR or node.order == records.PRIO_PR:
        position = victim(state, node, operation.rank, queue.teams)
    if position == NOBODY:
        _queue(state, node, index)
        return
    ousted = stop(state, node, position)
    team = state.servers[state.jobs[ousted].server].team
    # The server changes jobs, even if it is one too many.
    surplus, state.teams[team].surplus = state.teams[team].surplus, 0
    vacate(state, state.jobs[ousted])
    start(state, node, index, team)
    state.teams[team].surplus = surplus
    _queue(state, node, ousted)
    dispatch(state, node)


@compiled
def _queue(state: State, node: Record, index: int) -> None:
    """Queue a job, with a deadline for the rest of its patience."""
    clock, job = state.clock[0], state.jobs[index]
    enqueue(state, node, index, job.queue)
    if job.patience < math.inf:
        hold(state, state.nodes[clock.patience], clock.now + max(job.patience - job.waited, 0.0), index)


@compiled
def dispatch(state: State, node: Record) -> None:
    """Have each free server, team by team, take the first job that it serves."""
    crew = state.crews[node.index]
    if crew.batcher != NOBODY:
        call_batcher(state, crew, state.clock[0].now)
        return
    for team in range(crew.first_team, crew.end_team):
        while state.teams[team].first_idle != NOBODY:
            index = take_next(state, node, team)
            if index == NOBODY:
                break
            start(state, node, index, team)


@compiled
def crew_finish(state: State, node: Record) -> int:
    """Handle an end of service, and return the job that is to move on. After a batch or a quantum, it is NOBODY."""
    clock = state.clock[0]
    catch_up(node, clock.now)
    index = take(state, state.heaps[2 * node.index], 0)
    job = state.jobs[index]
    state.servers[job.server].job = NOBODY
    if job.left > 0:
        clock.tickets += 1
        job.ticket = clock.tickets
        vacate(state, job)
        _queue(state, node, index)
        dispatch(state, node)
    elif job.first_mate != NOBODY:
        unpack(state, index)
    else:
        job.phase, job.holds = records.LEAVING, True
        return index
    rebook_seldom(state, node)
    return NOBODY


@compiled
def crew_release(state: State, node: Record, job: Record) -> None:
    """Free the server that a leaving job holds, unless others of its batch still do."""
    team = state.teams[state.servers[job.server].team]
    if job.fate == records.ALIVE:
        team.done += 1
        team.waits += job.waited
    vacate(state, job)
    if state.servers[job.server].holders == 0:
        dispatch(state, node)


@compiled
def crew_take_out(state: State, index: int) -> None:
    """Take a job out of its queue, its service or its batch, to leave. A batch that is left empty stops."""
    job = state.jobs[index]
    node = state.nodes[job.node]
    catch_up(node, state.clock[0].now)
    if job.phase != records.BATCHED:
        _take_out(state, node, job)
        return
    drop_member(state, index)
    job.phase, job.holds = records.LEAVING, False
    carrier = state.jobs[job.carrier]
    if carrier.first_mate == NOBODY:
        _take_out(state, node, carrier)
        job.holds, job.server, carrier.phase = carrier.holds, carrier.server, records.ENDING
        discard(state, job.carrier)


@compiled
def _take_out(state: State, node: Record, job: Record) -> None:
    job.holds = job.phase == records.SERVING
    if job.holds:
        stop(state, node, job.place)
    else:
        take(state, state.heaps[job.queue], job.place)
        end_wait(state, job)
    job.phase = records.LEAVING


@compiled
def give_up(state: State, deadlines: Record) -> int:
    """Return the job whose patience has run out, ready to leave."""
    index: int = state.entries[state.heaps[2 * deadlines.index].first].job
    crew_take_out(state, index)
    state.jobs[index].fate = records.GAVE_UP
    return index


@compiled
def fail_or_mend(state: State, failures: Record) -> None:
    """Handle the earliest failure or end of a repair. A job in service goes to the head of its queue."""
    now, first = state.clock[0].now, let_go(state, failures, 0)
    node, fails = state.nodes[state.servers[first].node], not state.servers[first].is_down
    crew = state.crews[node.index]
    catch_up(node, now)
    for at in range(first, crew.end_server if crew.together else first + 1):
        server = state.servers[at]
        change(state, at, server.holders, fails)
        state.teams[server.team].repairs += not fails
        if not crew.is_staffed:
            node.servers += (-1 if fails else 1) * (not server.is_away)
        elif server.job != NOBODY:
            index = stop(state, node, state.jobs[server.job].place)
            job = state.jobs[index]
            vacate(state, job)
            job.phase, job.paused = records.WAITING, now
            job.queue = state.queues[crew.first_queue + state.operations[job.operation].queue].heap
            push(state, state.heaps[job.queue], INTERRUPTED, job.ticket, index)
    if crew.is_staffed:
        dispatch(state, node)
    hold(
        state,
        failures,
        now + draw(state.choices, state.operations[crew.repair if fails else crew.uptime]),
        first,
    )
    rebook_seldom(state, node)
