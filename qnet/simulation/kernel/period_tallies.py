"""What happens within each period of a timeline.

A visit's times are added up as it ends. So a period takes the sums so far and the times of the jobs that are still
present, and the next begins with minus the latter.
"""

from __future__ import annotations

from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled
from qnet.simulation.kernel.servers import note_server
from qnet.simulation.kernel.serving import catch_up
from qnet.simulation.kernel.tallies import note_spent, probe_counts, probe_outcome
from qnet.simulation.records import NOBODY, State


@compiled
def close_period(state: State) -> None:
    """Move the running sums to the period that ends now. Outside the periods they are dropped."""
    clock, calendar = state.clock[0], state.calendar[0]
    period, rows = clock.period, clock.timed + clock.works
    for index in range(calendar.nodes):
        node = state.nodes[index]
        catch_up(node, clock.now)
        probe_counts(state, node, clock.now - node.changed)
        empty = node.empty + (clock.now - node.changed) * (node.present == 0)
        state.settings[period * calendar.nodes + index].empty += empty
        node.empty, node.changed = 0.0, clock.now
    for index in range(calendar.servers):
        note_server(state, state.servers[index])
    for index in range(calendar.teams):
        live, own = state.teams[index], state.teams[period * calendar.teams + index]
        own.busy, own.blocked, own.down = (
            own.busy + live.busy,
            own.blocked + live.blocked,
            own.down + live.down,
        )
        own.done, own.waits = own.done + live.done, own.waits + live.waits
        live.busy = live.blocked = live.down = live.done = live.waits = 0.0
    _note_present(state, 1.0)
    for index in range(rows):
        live, own = state.spent[index], state.spent[period * rows + index]
        own.area, own.waiting, own.busy = (
            own.area + live.area,
            own.waiting + live.waiting,
            own.busy + live.busy,
        )
        own.blocked, own.at_end = own.blocked + live.blocked, own.at_end + live.at_end
        own.done, own.useful = own.done + live.done, own.useful + live.useful
        live.area = live.waiting = live.busy = live.blocked = live.at_end = live.done = live.useful = 0.0
    _note_present(state, -1.0)


@compiled
def _note_present(state: State, sign: float) -> None:
    """Add the times so far of the jobs that are present, and count them; or take those times off."""
    clock, now = state.clock[0], state.clock[0].now
    for index in range(state.calendar[0].jobs):
        job = state.jobs[index]
        if job.phase == records.ENDING or job.first_mate != NOBODY:
            continue
        if job.call == NOBODY:
            state.spent[clock.timed + job.work].area += sign * (now - job.born)
            state.spent[clock.timed + job.work].at_end += sign > 0
        if job.phase < records.WAITING:
            continue
        node, waited = state.nodes[job.node], job.waited
        if job.phase == records.BATCHED:
            carrier = state.jobs[job.carrier]
            waited += carrier.waited + (now - carrier.paused) * (carrier.phase == records.WAITING)
        elif job.phase == records.WAITING:
            waited += now - job.paused
        elif job.phase == records.SERVING and node.order == records.PS:
            waited += node.lag - job.paused
        blocked = now - job.blocked if job.phase == records.BLOCKED else 0.0
        note_spent(
            state.spent[job.operation], job.share, sign * (now - job.arrived), sign * waited, sign * blocked
        )
        state.spent[job.operation].at_end += sign > 0


@compiled
def note_backlog(state: State, mark: int) -> None:
    """Add up the jobs that wait at each station. Under PS they are those beyond the servers."""
    calendar = state.calendar[0]
    for index in range(calendar.nodes):
        node, crew = state.nodes[index], state.crews[index]
        if node.role == records.STATION and node.count:
            waiting = max(node.count - node.servers, 0.0) if node.order == records.PS else 0.0
            waiting += state.heaps[2 * index + 1].size
            for queue in range(crew.first_queue, crew.end_queue):
                waiting += state.heaps[state.queues[queue].heap].size
            state.backlogs[mark * calendar.stations + node.station].jobs += waiting


@compiled
def unfinished(state: State, is_final: bool) -> int:
    """How many requests and visits of the tallied periods go on. With ``is_final`` they are tallied as unfinished."""
    clock, count = state.clock[0], 0
    rows = clock.timed + clock.works
    for index in range(state.calendar[0].jobs):
        job = state.jobs[index]
        if job.phase == records.ENDING or job.first_mate != NOBODY:
            continue
        if job.call == NOBODY and job.period:
            count += 1
            state.spent[job.period * rows + clock.timed + job.work].unfinished += is_final
        if job.phase >= records.WAITING and job.visit_period:
            count += 1
            if is_final:
                state.spent[job.visit_period * rows + job.operation].unfinished += 1
                station = state.nodes[state.operations[job.operation].node]
                probe_outcome(state, station, job.operation, job.started - job.arrived, job.visit_period)
    return count
