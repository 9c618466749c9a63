"""A caller and its attempts: sending them, their replies, timeouts, retries and abandonment.

Nothing here enters or leaves a station. A job that has to is put on the agenda, so the loop never recurses.
"""

from __future__ import annotations

import math

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.kernel.jobs import create, hold, let_go, put_first, put_on_agenda
from qnet.simulation.kernel.sampling import draw
from qnet.simulation.kernel.streams import routing_uniform
from qnet.simulation.records import NOBODY, Record, State

# Pauses that a factor keeps multiplying end here, so that the clock stays finite.
_LONGEST_PAUSE = 1e100


@inlined
def begin_calls(state: State, job: Record) -> bool:
    """Make a job whose own service is over a caller, if it has calls to make."""
    operation = state.operations[job.operation]
    if operation.end_step == operation.first_step or job.fate != records.ALIVE:
        return False
    job.phase, job.step, job.first_child = records.CALLING, operation.first_step - 1, NOBODY
    job.repeats = job.awaited = 0
    return True


@compiled
def proceed(state: State, index: int) -> None:
    """Send a caller's next calls, until it has replies to wait for. With none left, or once it fails, it leaves."""
    job = state.jobs[index]
    end_step = state.operations[job.operation].end_step
    while job.fate == records.ALIVE and job.awaited == 0:
        is_new_step = job.repeats == 0
        job.step += is_new_step
        if job.step == end_step:
            break
        step = state.steps[job.step]
        for at in range(step.first_call, step.end_call):
            call, count = state.calls[at], 1
            if is_new_step:
                count = int(call.times + routing_uniform(state.operations[call.backoff]))
                job.repeats = 0 if step.is_parallel else count
            if not step.is_parallel:
                count = min(job.repeats, 1)
                job.repeats -= count
            for replica in range(count):
                child = _attempt(state, index, NOBODY if call.is_async else index, at)
                state.jobs[child].replica = replica if call.is_to_all else NOBODY
                send(state, child)
            job.awaited += 0 if call.is_async else count
        job.missing = job.awaited if step.need == NOBODY else min(step.need, job.awaited)
        job.excused, job.sent = 0, state.clock[0].now
    if job.awaited == 0:
        job.phase = records.LEAVING


@compiled
def _attempt(state: State, origin: int, parent: int, call: int) -> int:
    """Create an attempt at a call, which stems from the job ``origin``, and link it to the caller that waits."""
    index = create(state, state.calls[call].target)
    job = state.jobs[index]
    job.number, job.is_retried = state.jobs[origin].number, state.jobs[origin].is_retried
    job.call, job.parent, job.attempt, job.backed_off = call, parent, 0, 0.0
    job.timer = job.previous_sibling = job.next_sibling = job.first_child = NOBODY
    job.is_abandoned = False
    if parent != NOBODY:
        caller = state.jobs[parent]
        job.is_wasted, job.next_sibling, caller.first_child = caller.is_wasted, caller.first_child, index
        if job.next_sibling != NOBODY:
            state.jobs[job.next_sibling].previous_sibling = index
    return index


@compiled
def send(state: State, index: int) -> None:
    """Start an attempt on its way, and its timeout."""
    clock, job = state.clock[0], state.jobs[index]
    call = state.calls[job.call]
    call.attempts += 1
    job.phase = records.ARRIVING
    if call.timeout < math.inf:
        hold(state, state.nodes[clock.timers], clock.now + call.timeout, index)
    put_on_agenda(state, index)


@compiled
def ring(state: State, timers: Record) -> None:
    """Handle the earliest timer: a pause before a retry is over, or an attempt times out."""
    index = let_go(state, timers, 0)
    job = state.jobs[index]
    job.timer = NOBODY
    if job.phase == records.PAUSING:
        send(state, index)
    else:
        state.calls[job.call].timeouts += 1
        conclude(state, index, False)
        _abandon(state, index, state.calls[job.call].cancel)


@compiled
def conclude(state: State, index: int, is_answered: bool) -> None:
    """An attempt is over for its caller. Retry it, or count its call as answered or failed.

    The caller's step ends once it has the replies that it needs, has none to wait for, or can no longer get them.
    """
    job = state.jobs[index]
    call, parent = state.calls[job.call], job.parent
    _detach(state, index)
    if not is_answered and job.attempt < call.retries:
        _retry(state, index, parent)
        return
    call.ended += 1
    call.failed += not is_answered
    if parent == NOBODY:
        return
    caller = state.jobs[parent]
    caller.awaited -= 1
    caller.missing -= is_answered
    caller.excused += call.optional and not is_answered
    is_hopeless = caller.missing > caller.awaited + caller.excused
    if is_hopeless and caller.fate == records.ALIVE:
        caller.fate = records.FAILED
    if is_hopeless or caller.missing == 0 or caller.awaited == 0:
        end_step(state, parent, index, False)
        put_on_agenda(state, parent)


@compiled
def _retry(state: State, failed: int, parent: int) -> None:
    """Make the attempt that follows a failed one, at once or after the call's backoff."""
    clock, before = state.clock[0], state.jobs[failed]
    call, index = state.calls[before.call], _attempt(state, failed, parent, before.call)
    job = state.jobs[index]
    pause = draw(state.choices, state.operations[call.backoff])
    for _ in range(before.attempt):
        pause = min(pause * call.backoff_factor, _LONGEST_PAUSE)
    job.attempt, job.replica, job.is_retried = before.attempt + 1, before.replica, True
    job.backed_off = before.backed_off + pause
    if pause > 0:
        job.phase = records.PAUSING
        hold(state, state.nodes[clock.timers], clock.now + pause, index)
    else:
        send(state, index)


@compiled
def end_step(state: State, index: int, decisive: int, cancels_all: bool) -> None:
    """Charge a caller's wait to the attempt that ended it, and abandon the attempts that are still out."""
    caller, last = state.jobs[index], state.jobs[decisive]
    waited = state.clock[0].now - caller.sent
    state.calls[last.call].time += waited
    state.calls[last.call].paused += min(last.backed_off, waited)
    caller.awaited = 0
    # The oldest is abandoned first and so removed last, lest its server go to a sibling that is about to be removed.
    child = int(caller.first_child)
    while child != NOBODY and state.jobs[child].next_sibling != NOBODY:
        child = int(state.jobs[child].next_sibling)
    while child != NOBODY:
        younger = int(state.jobs[child].previous_sibling)
        _detach(state, child)
        _abandon(state, child, cancels_all or state.calls[state.jobs[child].call].cancel)
        child = younger


@compiled
def _detach(state: State, index: int) -> None:
    """Stop an attempt's timer, and take it out of its caller's list."""
    job = state.jobs[index]
    if job.timer != NOBODY:
        let_go(state, state.nodes[state.clock[0].timers], job.timer)
        job.timer = NOBODY
    if job.next_sibling != NOBODY:
        state.jobs[job.next_sibling].previous_sibling = job.previous_sibling
    if job.previous_sibling != NOBODY:
        state.jobs[job.previous_sibling].next_sibling = job.next_sibling
    elif job.parent != NOBODY:
        state.jobs[job.parent].first_child = job.next_sibling
    job.parent = job.previous_sibling = job.next_sibling = NOBODY


@compiled
def _abandon(state: State, index: int, cancels: bool) -> None:
    """Let a detached attempt work on for nobody, or have it removed, as it is if it pauses or waits for room."""
    job = state.jobs[index]
    job.is_abandoned = True
    _write_off(state.jobs, index)
    if cancels or job.phase == records.PAUSING or job.phase == records.AT_DOOR:
        job.fate = records.CANCELLED
        if job.phase != records.IN_TRANSIT:
            # It gives up its place before a retry, or the caller's next call, can ask for it.
            put_first(state, index)


@compiled
def _write_off(jobs: Array, top: int) -> None:
    """Mark a job as wasted, and all the attempts below it, depth first."""
    index = top
    while True:
        jobs[index].is_wasted = True
        if jobs[index].first_child != NOBODY:
            index = jobs[index].first_child
            continue
        while index != top and jobs[index].next_sibling == NOBODY:
            index = jobs[index].parent
        if index == top:
            return
        index = jobs[index].next_sibling
