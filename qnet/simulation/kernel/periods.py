"""A new period's values, put into the running state."""

from __future__ import annotations

from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled
from qnet.simulation.kernel.crews import dispatch
from qnet.simulation.kernel.families import EXPONENTIAL
from qnet.simulation.kernel.heaps import push, take
from qnet.simulation.kernel.jobs import book_holder
from qnet.simulation.kernel.sampling import draw
from qnet.simulation.kernel.servers import at_work, change, note_server
from qnet.simulation.kernel.serving import catch_up, fill, rebook_seldom
from qnet.simulation.kernel.streams import uniform
from qnet.simulation.records import NOBODY, Record, State


@compiled
def take_on(state: State, period: int) -> None:
    """Change every value to a period's. What is left of a time is scaled as its mean is."""
    clock, calendar = state.clock[0], state.calendar[0]
    for index in range(calendar.nodes):
        catch_up(state.nodes[index], clock.now)
        _rescale(state, state.nodes[index], period)
    for index in range(calendar.jobs):
        job = state.jobs[index]
        if records.WAITING <= job.phase <= records.BATCHED:
            job.need *= _ratio(state, job.operation, period)
            job.left *= _ratio(state, job.operation, period)
    _copy_values(state, period)
    for index in range(calendar.nodes):
        node, values = state.nodes[index], state.settings[period * calendar.nodes + index]
        if node.role == records.STATION:
            _set_station(state, node, values, period)
        elif node.role < records.TRANSIT:
            _set_users(state, node, values.users)
    calendar.values = period


@compiled
def _ratio(state: State, operation: int, period: int) -> float:
    """A time's new mean over its old one."""
    old, new = state.operations[operation], state.operations[period * state.clock[0].operations + operation]
    return float(new.mean / old.mean) if old.mean > 0 else 1.0


@compiled
def _rescale(state: State, node: Record, period: int) -> None:
    """Scale the times still to go in a node's first heap, and the sizes by which SPT orders its queue."""
    now, heap = state.clock[0].now, state.heaps[2 * node.index]
    if node.role == records.TRANSIT or node.role == records.TIMERS or heap.size == 0:
        return
    zero = node.virtual if node.role == records.STATION else now
    for position in range(heap.size):
        entry, ratio = state.entries[heap.first + position], 1.0
        if node.role == records.STATION:
            job = state.jobs[entry.job]
            ratio = _ratio(state, job.operation, period)
            if state.crews[node.index].is_staffed:
                team = state.servers[job.server].team
                ratio *= state.teams[team].speed / state.teams[period * state.calendar[0].teams + team].speed
        elif node.role == records.PATIENCE:
            ratio = _ratio(state, state.crews[state.jobs[entry.job].node].patience, period)
        elif node.role == records.FAILURES:
            server = state.servers[entry.job]
            crew = state.crews[server.node]
            ratio = _ratio(state, crew.repair if server.is_down else crew.uptime, period)
        else:
            ratio = _ratio(state, node.operation, period)
        if ratio != 1:
            entry.key = zero + max(entry.key - zero, 0.0) * ratio
    _reorder(state, heap)
    if node.role != records.STATION:
        book_holder(state, node)


@compiled
def _reorder(state: State, heap: Record) -> None:
    """Make a heap of entries whose keys have changed."""
    size, heap.size = heap.size, 0
    for position in range(size):
        entry = state.entries[heap.first + position]
        push(state, heap, entry.key, entry.order, entry.job)


@compiled
def _copy_values(state: State, period: int) -> None:
    clock, calendar = state.clock[0], state.calendar[0]
    for index in range(clock.operations):
        live, own = state.operations[index], state.operations[period * clock.operations + index]
        live.family, live.size, live.shape, live.mean = own.family, own.size, own.shape, own.mean
        live.first_branch, live.end_branch, live.visits = own.first_branch, own.end_branch, own.visits
        live.first_route, live.end_route = own.first_route, own.end_route
        live.first_overflow, live.end_overflow = own.first_overflow, own.end_overflow
    for index in range(clock.works):
        live, own = state.works[index], state.works[period * clock.works + index]
        live.rounds, live.circles = own.rounds, own.circles
    for index in range(calendar.calls):
        live, own = state.calls[index], state.calls[period * calendar.calls + index]
        live.times, live.timeout = own.times, own.timeout


@compiled
def _set_station(state: State, node: Record, values: Record, period: int) -> None:
    crew = state.crews[node.index]
    node.servers, node.capacity, node.patience = values.servers, values.capacity, values.patience
    node.quantum, node.first_speed, node.end_speed = values.quantum, values.first_speed, values.end_speed
    crew.timeout, crew.per_job = values.timeout, values.per_job
    if node.index == node.station and node.replicas != values.replicas:
        node.replicas, node.turn = values.replicas, node.turn % values.replicas
        rank_replicas(state, node)
    for team in range(crew.first_team, crew.end_team):
        _set_team(state, state.teams[team], state.teams[period * state.calendar[0].teams + team])
    if node.order == records.SPT and not crew.is_staffed:
        waiting = state.heaps[2 * node.index + 1]
        for position in range(waiting.size):
            entry = state.entries[waiting.first + position]
            entry.key = state.jobs[entry.job].need
        _reorder(state, waiting)
    if crew.is_staffed:
        dispatch(state, node)
    elif crew.end_server > crew.first_server:
        node.servers = at_work(state, crew)
    else:
        fill(state, node)
    rebook_seldom(state, node)


@compiled
def _set_team(state: State, team: Record, values: Record) -> None:
    """Bring servers back, or send away those that are free and then the next to be freed."""
    team.surplus += team.size - values.size
    team.size, team.speed = values.size, values.speed
    for at in range(team.first_server, team.end_server):
        server = state.servers[at]
        if team.surplus < 0 and server.is_away:
            note_server(state, server)
            # It comes back as if a job had just let go of it.
            server.is_away, server.holders, team.surplus = False, 1, team.surplus + 1
            change(state, at, 0, server.is_down)
        elif team.surplus > 0 and server.holders == 0:
            change(state, at, 0, server.is_down)


@compiled
def rank_replicas(state: State, station: Record) -> None:
    """Rank the replicas that take new jobs afresh, by insertion. The others drop out of the balancing."""
    index = station.index
    for number in range(state.settings[station.index].replicas):
        node = state.nodes[index]
        node.balance, rank = station.balance if number < station.replicas else records.RANDOM, number
        while 0 < rank < station.replicas:
            ahead = state.nodes[state.nodes[station.second + rank - 2 if rank > 1 else station.index].ranked]
            if ahead.count <= node.count:
                break
            state.nodes[station.second + rank - 1].ranked, ahead.rank = ahead.index, rank
            rank -= 1
        state.nodes[station.second + rank - 1 if rank else station.index].ranked, node.rank = index, rank
        index = station.second + number


@compiled
def _set_users(state: State, source: Record, users: float) -> None:
    """Add users, who begin by thinking, or take away those who think and then those whose requests end.

    A stream has one. Its first gap is cut at random unless it is memoryless, so that streams do not start in step.
    """
    clock, heap, time = state.clock[0], state.heaps[2 * source.index], state.operations[source.operation]
    source.held += int(source.count - users)
    source.count = users
    while source.held < 0:
        source.held += 1
        part = 1.0 if time.family == EXPONENTIAL else uniform(source)
        push(state, heap, clock.now + part * draw(state.choices, time), clock.events, NOBODY)
    while source.held > 0 and heap.size > 0:
        source.held -= 1
        take(state, heap, int(uniform(source) * heap.size))
    book_holder(state, source)
