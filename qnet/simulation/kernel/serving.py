"""Inside a station: who is admitted, who is served, and how fast."""

from __future__ import annotations

import math

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.kernel.heaps import book, bring_forward, push, take
from qnet.simulation.kernel.streams import exponential, uniform
from qnet.simulation.records import LINES, NOBODY, Record, State


@inlined
def joins(choices: Array, node: Record) -> bool:
    """Whether an arrival joins the node: it is refused at capacity, and may otherwise balk at random."""
    if node.count >= node.capacity:
        return False
    if node.is_discouraged:
        return bool(uniform(node) * (node.count + 1) < 1)
    if node.end_joining > node.first_joining:
        chance = choices[min(node.first_joining + int(node.count), node.end_joining - 1)].value
        return bool(uniform(node) < chance)
    return True


@inlined
def catch_up(node: Record, now: float) -> None:
    """Advance the node's ``virtual`` time and ``lag`` to ``now``. Call it before the node's jobs change."""
    if not node.is_elastic:
        node.virtual = now
        return
    span, node.synced = now - node.synced, now
    if node.count == 0:
        node.virtual = node.lag = 0.0
    else:
        node.virtual += span * node.speed
        if node.order == records.PS and node.count > node.servers:
            node.lag += span * (1 - node.servers / node.count)


@inlined
def _start(state: State, node: Record, index: int) -> None:
    """Put a job in service, until it is done or for one quantum.

    Records its first start, adds the time just queued to its wait, takes the stint off its work ``left``, and
    pushes it on the serving heap under the virtual time at which the stint ends.
    """
    clock, job = state.clock[0], state.jobs[index]
    job.phase, job.started = records.SERVING, min(job.started, clock.now)
    job.waited += clock.now - job.paused
    job.paused = node.lag
    stint = job.left if job.left <= node.quantum * (1 + 1e-9) else node.quantum
    job.left -= stint
    push(state, state.heaps[2 * node.index], node.virtual + stint, job.ticket, index)


@inlined
def enqueue(state: State, node: Record, index: int, heap: int) -> None:
    """Push a job on a waiting heap in the discipline's order, and note when this wait began."""
    clock, job = state.clock[0], state.jobs[index]
    job.phase, job.paused = records.WAITING, clock.now
    key, order = 0.0, job.ticket
    if node.order == records.SPT:
        key = job.need
    elif node.order == records.PRIO or node.order == records.PRIO_PR:
        key = state.operations[job.operation].rank
    elif node.order == records.LCFS or node.order == records.LCFS_PR:
        order = -order
    push(state, state.heaps[heap], key, order, index)


@compiled
def victim(state: State, node: Record, rank: float, teams: int) -> int:
    """The position in the serving heap of the job that an arrival of ``rank`` preempts, or NOBODY.

    Under LCFS-PR it is the earliest arrival; under PRIO-PR, the latest of the lowest priority below ``rank``.
    With a crew, ``teams`` has a bit for each team that can serve the arrival; else it is 0.
    """
    heap = state.heaps[2 * node.index]
    position, ticket = NOBODY, 0
    for candidate in range(heap.size):
        job = state.jobs[state.entries[heap.first + candidate].job]
        if len(state) == LINES and teams:
            team = state.servers[job.server].team - state.crews[node.index].first_team
            if not teams >> team & 1:
                continue
        if node.order == records.LCFS_PR:
            is_weaker = position == NOBODY or job.ticket < ticket
        else:
            own = state.operations[job.operation].rank
            is_weaker = own > rank or (own == rank and position != NOBODY and job.ticket > ticket)
            rank = max(rank, own)
        if is_weaker:
            position, ticket = candidate, job.ticket
    return position


@inlined
def admit(state: State, node: Record, index: int) -> None:
    """Serve or queue a job that has joined the node, preempting another if the discipline says so.

    With a free server, or under PS, the job starts at once. Otherwise, under LCFS-PR or PRIO-PR, it may take
    the server of a job in service, which goes back to the queue with its unserved work. Failing that, it
    queues. The caller reschedules the node.
    """
    serving = state.heaps[2 * node.index]
    is_full = serving.size + node.held >= node.servers and node.order != records.PS
    waits = index if is_full else NOBODY
    if waits != NOBODY and (node.order == records.LCFS_PR or node.order == records.PRIO_PR):
        rank = state.operations[state.jobs[index].operation].rank
        position = victim(state, node, rank, 0)
        if position != NOBODY:
            unserved = max(state.entries[serving.first + position].key - node.virtual, 0.0)
            waits = take(state, serving, position)
            state.jobs[waits].left += unserved
    if waits != NOBODY:
        enqueue(state, node, waits, 2 * node.index + 1)
    if waits != index:
        _start(state, node, index)


@inlined
def finish(state: State, node: Record) -> int:
    """Handle a station's event, and return the job whose own service ends or that gives up.

    One that gives up is picked at random from those waiting, or under PS from all. One that is served keeps its
    server until it leaves. If only a quantum ends, the job goes to the back of the queue, the next one starts,
    and this returns NOBODY.
    """
    is_queued = node.gives_up and node.order != records.PS
    heap = state.heaps[2 * node.index + is_queued]
    index = take_out(state, node, is_queued, int(uniform(node) * heap.size) if node.gives_up else 0)
    job = state.jobs[index]
    if node.gives_up:
        job.fate = records.GAVE_UP
    elif job.left > 0:
        _requeue(state, node, index)
        return NOBODY
    return index


@inlined
def take_out(state: State, node: Record, is_queued: bool, position: int) -> int:
    """Take the job at a position out of the queue or out of service, to leave. Its wait is brought up to date."""
    now = state.clock[0].now
    catch_up(node, now)
    index = take(state, state.heaps[2 * node.index + is_queued], position)
    job = state.jobs[index]
    job.waited += (now if is_queued else node.lag) - job.paused
    job.phase, job.holds = records.LEAVING, not is_queued
    node.held += job.holds
    return index


@compiled
def _requeue(state: State, node: Record, index: int) -> None:
    clock, job = state.clock[0], state.jobs[index]
    clock.tickets += 1
    job.ticket = clock.tickets
    enqueue(state, node, index, 2 * node.index + 1)
    release(state, node)
    rebook_seldom(state, node)


@inlined
def release(state: State, node: Record) -> None:
    """Free a server that is held, and start the next in the queue. The caller reschedules the node."""
    waiting, position = state.heaps[2 * node.index + 1], 0
    node.held -= 1
    if waiting.size == 0 or state.heaps[2 * node.index].size + node.held >= node.servers:
        position = NOBODY
    elif node.order == records.SIRO:
        position = int(uniform(node) * waiting.size)
    if position != NOBODY:
        _start(state, node, take(state, waiting, position))


@compiled
def fill(state: State, node: Record) -> None:
    """Start waiting jobs on all the servers that a new period has brought."""
    while (
        state.heaps[2 * node.index + 1].size and state.heaps[2 * node.index].size + node.held < node.servers
    ):
        node.held += 1
        release(state, node)


@inlined
def rebook(state: State, node: Record) -> None:
    """Schedule the station's next event: the earliest end of service, or a job giving up before that.

    Sets ``speed``, ``gives_up`` and ``due``, and updates the event list. Patience is memoryless, so it is
    drawn afresh each time.
    """
    now, serving = state.clock[0].now, state.heaps[2 * node.index]
    due = state.entries[serving.first].key if serving.size else math.inf
    if node.is_elastic and serving.size:
        total = min(node.count, node.servers)
        if node.end_speed > node.first_speed:
            total = state.choices[min(node.first_speed + int(node.count), node.end_speed) - 1].value
        node.speed = total / serving.size
        due = now + max(due - node.virtual, 0.0) / node.speed if total else math.inf
    if node.patience < math.inf:
        node.gives_up = False
        waiting = node.count - node.servers
        if len(state) == LINES and node.order != records.PS:
            # A period can leave more servers at work than it has.
            waiting = state.heaps[2 * node.index + 1].size
        if waiting > 0:
            limit = now + exponential(node) * node.patience / waiting
            node.gives_up, due = limit < due, min(limit, due)
    if due > node.due:
        book(state, node.index, due)
    else:
        bring_forward(state, node.index, due)
    node.due = due


@compiled
def rebook_seldom(state: State, node: Record) -> None:
    """``rebook`` for the paths that most events do not take, which share one copy of it."""
    rebook(state, node)
