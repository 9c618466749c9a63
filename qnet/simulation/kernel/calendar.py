"""The runs of a timeline, one after another: their restarts, their periods, and following their last jobs."""

from __future__ import annotations

import math

from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled
from qnet.simulation.kernel.families import EXPONENTIAL
from qnet.simulation.kernel.heaps import book
from qnet.simulation.kernel.jobs import hold
from qnet.simulation.kernel.period_tallies import close_period, note_backlog, unfinished
from qnet.simulation.kernel.periods import take_on
from qnet.simulation.kernel.streams import exponential, uniform
from qnet.simulation.records import NOBODY, State

# The last jobs are followed for so many times the events of the run, and so many more. Once that has not sufficed, as
# when nobody serves them, it is far fewer.
_LONGER, _MORE, _LONGER_IN_VAIN, _MORE_IN_VAIN = 30, 20_000, 3, 500
_MOST_STEPS = 100


@compiled
def turn_page(state: State) -> None:
    """Handle the calendar's event, and schedule its next."""
    clock, calendar = state.clock[0], state.calendar[0]
    if calendar.mark == NOBODY:
        _restart(state)
        due = calendar.origin
    elif calendar.lap >= calendar.warm + calendar.laps and _is_over(state):
        calendar.mark, calendar.runs, due = NOBODY, calendar.runs + 1, clock.now
        if calendar.runs >= calendar.goal:
            clock.halt = records.FINISHED
    elif calendar.lap >= calendar.warm + calendar.laps and not calendar.is_cyclic:
        due, calendar.step = clock.now + calendar.step, 1.5 * calendar.step
        calendar.steps += 1
    else:
        _pass_mark(state)
        due = calendar.origin + state.marks[calendar.mark].time
    state.nodes[calendar.node].due = due
    book(state, calendar.node, due)


@compiled
def _pass_mark(state: State) -> None:
    clock, calendar = state.clock[0], state.calendar[0]
    period, is_tallied = (
        state.marks[calendar.mark].period,
        calendar.warm <= calendar.lap < calendar.warm + calendar.laps,
    )
    if is_tallied:
        note_backlog(state, calendar.mark)
    calendar.mark += 1
    if period == NOBODY:
        return
    close_period(state)
    clock.period = period if is_tallied else 0
    if period == 0:
        calendar.mark, calendar.lap, calendar.origin = 0, calendar.lap + 1, calendar.origin + calendar.length
        if is_tallied:
            longer, more = (_LONGER_IN_VAIN, _MORE_IN_VAIN) if calendar.cut_short else (_LONGER, _MORE)
            calendar.last_event = clock.events + longer * (clock.events - calendar.began) + more
    elif period != calendar.values:
        take_on(state, period)


@compiled
def _is_over(state: State) -> bool:
    """Whether every job of the tallied laps has ended, or the run gives up on those that are left."""
    calendar = state.calendar[0]
    if calendar.is_cyclic and state.marks[calendar.mark].period == NOBODY:
        return False
    gives_up = (
        calendar.is_trial or state.clock[0].events > calendar.last_event or calendar.steps > _MOST_STEPS
    )
    left = unfinished(state, gives_up)
    calendar.cut_short += gives_up and left > 0
    return bool(gives_up or left == 0)


@compiled
def _restart(state: State) -> None:
    """Empty the network, set the clock to 0, and take on the first period's values."""
    clock, calendar = state.clock[0], state.calendar[0]
    clock.now, clock.period, clock.free, clock.spare = 0.0, 0, 0, calendar.jobs
    calendar.origin, calendar.lap, calendar.mark, calendar.began = calendar.lead, 0, 0, clock.events
    calendar.step, calendar.steps = calendar.first_step, 0
    for index in range(calendar.jobs):
        state.jobs[index].phase, state.jobs[index].next = (
            records.ENDING,
            index + 1 if index + 1 < calendar.jobs else NOBODY,
        )
    for index in range(calendar.heaps):
        state.heaps[index].size = 0
    for index in range(calendar.nodes):
        node = state.nodes[index]
        node.count = node.virtual = node.lag = node.synced = node.present = node.changed = 0.0
        node.held = state.doors[index].reserved = 0
        # No period has this many replicas, so the first will rank them afresh.
        node.due, node.replicas = math.inf, 0
        book(state, index, math.inf)
    for index in range(clock.operations):
        state.operations[index].present = state.operations[index].changed = 0.0
    for index in range(clock.probes):
        state.probes[index].last = state.probes[index].seen = 0.0
    for index in range(calendar.teams):
        state.teams[index].first_idle, state.teams[index].size, state.teams[index].surplus = NOBODY, 0, 0
    for index in range(calendar.servers):
        server = state.servers[index]
        server.job, server.is_away, server.since = NOBODY, True, 0.0
        server.holders = server.blocked = server.is_down = 0
    take_on(state, 1)
    _wind_clocks(state)


@compiled
def _wind_clocks(state: State) -> None:
    """Give each server that can fail a first uptime, or the part of a cycle that is left of it."""
    for index in range(state.calendar[0].servers):
        crew = state.crews[state.servers[index].node]
        if crew.uptime != NOBODY and (index == crew.first_server or not crew.together):
            uptime = state.operations[crew.uptime]
            time = (uptime.mean + state.operations[crew.repair].mean) * uniform(uptime)
            if uptime.family == EXPONENTIAL:
                time = uptime.mean * exponential(uptime)
            hold(state, state.nodes[state.clock[0].failures], time, index)
