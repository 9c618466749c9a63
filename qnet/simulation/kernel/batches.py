"""Batch service: when a batch starts, and the job that carries its members through service."""

from __future__ import annotations

import math

from qnet.simulation import records
from qnet.simulation.kernel.calls import begin_calls
from qnet.simulation.kernel.compiling import compiled
from qnet.simulation.kernel.heaps import book
from qnet.simulation.kernel.jobs import create, discard, put_on_agenda
from qnet.simulation.kernel.servers import change, end_wait, start
from qnet.simulation.kernel.serving import catch_up, rebook_seldom
from qnet.simulation.kernel.skills import INTERRUPTED, first_heap, size_for, take_next, waiting_for
from qnet.simulation.records import INSTANT, NOBODY, Record, State


@compiled
def call_batcher(state: State, crew: Record, time: float) -> None:
    """Have batches formed last in the instant of this time, when all its arrivals are there."""
    state.nodes[crew.batcher].due = time
    book(state, crew.batcher, time * (1 + 6 * INSTANT))


@compiled
def start_batches(state: State, node: Record) -> None:
    """Give each free server an interrupted batch, or a new one if enough jobs have waited for long enough."""
    now, crew, due = state.clock[0].now, state.crews[node.index], math.inf
    catch_up(node, now)
    for team in range(crew.first_team, crew.end_team):
        while state.teams[team].first_idle != NOBODY:
            heap = first_heap(state, crew, team)
            if heap == NOBODY:
                break
            if state.entries[state.heaps[heap].first].key == INTERRUPTED:
                start(state, node, take_next(state, node, team), team)
                continue
            count = waiting_for(state, crew, team)
            ready = now if count >= crew.least else _timed_out(state, node, team)
            if ready > now * (1 + INSTANT):
                due = min(due, ready)
                break
            start(state, node, _gathered(state, node, team, min(count, int(crew.most))), team)
    call_batcher(state, crew, due)
    rebook_seldom(state, node)


@compiled
def _timed_out(state: State, node: Record, team: int) -> float:
    """When the oldest job that a team serves will have waited for the batch's timeout."""
    crew, oldest = state.crews[node.index], math.inf
    for queue in range(crew.first_queue, crew.end_queue):
        heap, size = state.heaps[state.queues[queue].heap], size_for(state, crew, queue, team)
        is_head_oldest = node.order == records.FCFS or crew.timeout == math.inf
        for position in range(min(size, 1) if is_head_oldest else size):
            oldest = min(oldest, state.jobs[state.entries[heap.first + position].job].arrived)
    return float(oldest + crew.timeout)


@compiled
def _gathered(state: State, node: Record, team: int, size: int) -> int:
    """Take the next jobs out of the queue, and return a new job that carries them."""
    now, last = state.clock[0].now, take_next(state, node, team)
    index = create(state, state.jobs[last].operation)
    carrier = state.jobs[index]
    carrier.first_mate, carrier.node, carrier.ticket = last, node.index, state.jobs[last].ticket
    carrier.left = state.jobs[last].need + size * state.crews[node.index].per_job
    carrier.started, carrier.paused, carrier.waited = now, now, 0.0
    for count in range(size):
        mate = state.jobs[last]
        end_wait(state, mate)
        mate.phase, mate.started, mate.carrier, mate.share = records.BATCHED, now, index, 1 / size
        last = take_next(state, node, team) if count + 1 < size else NOBODY
        mate.next_mate = last
    return index


@compiled
def unpack(state: State, index: int) -> None:
    """End a batch's service. Each member keeps the server, and goes on by itself."""
    carrier, count = state.jobs[index], 0
    member = int(carrier.first_mate)
    while member != NOBODY:
        mate = state.jobs[member]
        mate.phase, mate.holds, mate.server = records.LEAVING, True, carrier.server
        mate.waited += carrier.waited
        begin_calls(state, mate)
        put_on_agenda(state, member)
        member, count = int(mate.next_mate), count + 1
    change(state, carrier.server, count, False)
    carrier.phase = records.ENDING
    discard(state, index)


@compiled
def drop_member(state: State, index: int) -> None:
    """Take a cancelled job out of its batch, which takes no less time for that."""
    job = state.jobs[index]
    carrier = state.jobs[job.carrier]
    job.waited += carrier.waited + (state.clock[0].now - carrier.paused) * (carrier.phase == records.WAITING)
    before = int(carrier.first_mate)
    if before == index:
        carrier.first_mate = job.next_mate
        return
    while state.jobs[before].next_mate != index:
        before = int(state.jobs[before].next_mate)
    state.jobs[before].next_mate = job.next_mate
