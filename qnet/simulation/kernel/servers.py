"""One server of a crew: whether it is free, what it serves, and how its time is tallied."""

from __future__ import annotations

from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled
from qnet.simulation.kernel.heaps import push, take
from qnet.simulation.kernel.jobs import let_go
from qnet.simulation.records import NOBODY, Record, State


@compiled
def note_server(state: State, server: Record) -> None:
    """Tally a server's time up to the present. Call it before the server's state changes."""
    team, span = state.teams[server.team], state.clock[0].now - server.since
    server.since = state.clock[0].now
    if server.is_away:
        return
    if server.holders > 0 and server.blocked == server.holders:
        team.blocked += span
    elif server.is_down:
        team.down += span
    elif server.holders > 0:
        team.busy += span


@compiled
def change(state: State, at: int, holders: int, is_down: bool) -> None:
    """Set a server's state, and keep its team's list of those that are free and up. A spare one goes away."""
    server = state.servers[at]
    team, was_idle = state.teams[server.team], server.holders == 0 and not (server.is_down or server.is_away)
    note_server(state, server)
    server.holders, server.is_down = holders, is_down
    if holders == 0 and team.surplus > 0 and not server.is_away:
        server.is_away, team.surplus = True, team.surplus - 1
    if holders == 0 and not (is_down or server.is_away):
        if was_idle:
            return
        server.previous_idle, server.next_idle, team.first_idle = NOBODY, team.first_idle, at
        if server.next_idle != NOBODY:
            state.servers[server.next_idle].previous_idle = at
    elif was_idle:
        if server.next_idle != NOBODY:
            state.servers[server.next_idle].previous_idle = server.previous_idle
        if server.previous_idle != NOBODY:
            state.servers[server.previous_idle].next_idle = server.next_idle
        else:
            team.first_idle = server.next_idle


@compiled
def end_wait(state: State, job: Record) -> None:
    """Add the time just queued to a job's wait, and drop its deadline."""
    clock = state.clock[0]
    job.waited += clock.now - job.paused
    if job.deadline != NOBODY:
        let_go(state, state.nodes[clock.patience], job.deadline)
        job.deadline = NOBODY


@compiled
def start(state: State, node: Record, index: int, team: int) -> None:
    """Put a job in service on a free server of a team, at its speed, until it is done or for one quantum."""
    job, speed = state.jobs[index], state.teams[team].speed
    job.server = state.teams[team].first_idle
    change(state, job.server, 1, False)
    state.servers[job.server].job = index
    end_wait(state, job)
    job.phase, job.started = records.SERVING, min(job.started, state.clock[0].now)
    work = job.left if job.left <= node.quantum * speed * (1 + 1e-9) else node.quantum * speed
    job.left -= work
    push(state, state.heaps[2 * node.index], node.virtual + work / speed, job.ticket, index)


@compiled
def stop(state: State, node: Record, position: int) -> int:
    """Take the job at a position out of service, with its unserved work. It still holds its server."""
    serving = state.heaps[2 * node.index]
    unserved = max(state.entries[serving.first + position].key - node.virtual, 0.0)
    index = take(state, serving, position)
    job = state.jobs[index]
    server = state.servers[job.server]
    job.left, server.job = job.left + unserved * state.teams[server.team].speed, NOBODY
    return index


@compiled
def vacate(state: State, job: Record) -> None:
    """Have a job let go of its server."""
    server = state.servers[job.server]
    change(state, job.server, server.holders - 1, server.is_down)


@compiled
def at_work(state: State, crew: Record) -> int:
    """How many of a crew's servers are neither down nor away."""
    count = 0
    for at in range(crew.first_server, crew.end_server):
        count += not (state.servers[at].is_down or state.servers[at].is_away)
    return count
