"""The statistics that the loop collects, in a fixed amount of memory."""

from __future__ import annotations

import math

import numpy as np

from qnet.formulas.arrays import Array
from qnet.simulation import records
from qnet.simulation.kernel.compiling import compiled, inlined
from qnet.simulation.records import LINES, NOBODY, Record, State

_ONE_AS_BITS = 0x3FF << 52
SAME = 1e-7
_ROUNDING = 1e-12


@inlined
def note_time(state: State, histogram: int, scaled: float) -> None:
    """Count a scaled time in a histogram, and track any value that repeats within its bin.

    Bin 0 holds zero and bin 1 what is below 1. The rest are logarithmic, by the leading bits of the float.
    """
    clock = state.clock[0]
    above_one = (np.float64(scaled).view(np.int64) - _ONE_AS_BITS) >> clock.bin_shift
    index = min(max(above_one + 2, 1), clock.bins_each - 1) * (scaled > 0)
    index += histogram * clock.bins_each
    state.bins[index].count += 1
    if clock.has_atoms:
        atom = state.atoms[index]
        if abs(scaled - atom.value) < SAME * scaled:
            atom.ties += 1
        elif atom.ties == 0:
            atom.value = scaled


@inlined
def _recount(gauge: Record, until: float, step: float) -> None:
    """Extend a node's or operation's ``area`` and ``empty`` to ``until``, then add ``step`` to ``present``."""
    span = max(until - gauge.changed, 0.0)
    gauge.area += span * gauge.present
    gauge.empty += span * (gauge.present == 0)
    gauge.changed += span
    gauge.present += step


@inlined
def note_count(state: State, node: Record, operation: Record, until: float, step: float) -> None:
    """Change the number present at a node and its operation by ``step``, tallying the time up to ``until``."""
    if node.end_probe > node.first_probe:
        probe_counts(state, node, max(until - node.changed, 0.0))
    _recount(node, until, step)
    _recount(operation, until, step)


@inlined
def _in_period(state: State, probe: int, period: int) -> Record:
    return state.probes[period * state.clock[0].probes + probe]


@compiled
def probe_counts(state: State, node: Record, span: float) -> None:
    """Add ``span`` of time to the node's probes of P(N = n) and P(N ≥ n)."""
    for index in range(node.first_probe, node.end_probe):
        probe = state.probes[index]
        if probe.kind <= records.AT_LEAST:
            present = node.present if probe.end_member == probe.first_member else 0.0
            for member in range(probe.first_member, probe.end_member):
                present += state.operations[state.choices[member].target].present
            sums = _in_period(state, index, state.clock[0].period)
            sums.trials += span
            sums.hits += span * (
                present >= probe.count if probe.kind == records.AT_LEAST else present == probe.count
            )


@compiled
def _watches(choices: Array, probe: Record, operation: int) -> bool:
    is_member = probe.end_member == probe.first_member
    for member in range(probe.first_member, probe.end_member):
        is_member |= choices[member].target == operation
    return bool(is_member)


@compiled
def probe_arrival(state: State, node: Record, operation: int, now: float) -> None:
    """Record an arrival in the node's probes of interarrival times and of arrivals per window."""
    for index in range(node.first_probe, node.end_probe):
        probe = state.probes[index]
        if not _watches(state.choices, probe, operation):
            continue
        sums = _in_period(state, index, state.clock[0].period)
        if probe.kind == records.INTERARRIVAL_WITHIN:
            sums.trials += 1
            sums.hits += now - probe.last <= probe.time * (1 + SAME)
            probe.last = now
        elif probe.kind == records.ARRIVALS:
            # Windows follow one another from ``last``. All but the first of those now over were empty.
            over = max(np.floor((now - probe.last) / probe.time), 0.0)
            if over > 0:
                sums.trials += over
                sums.hits += (probe.seen == probe.count) + (over - 1) * (probe.count == 0)
                probe.last += over * probe.time
                probe.seen = 0
            probe.seen += 1


@compiled
def probe_outcome(state: State, node: Record, operation: int, until_start: float, period: int) -> None:
    """Record a time to the start of service, infinite if never served, in the service-level probes."""
    for index in range(node.first_probe, node.end_probe):
        probe = state.probes[index]
        if probe.kind == records.SERVICE_LEVEL and _watches(state.choices, probe, operation):
            sums = _in_period(state, index, period)
            sums.trials += 1
            sums.hits += until_start <= probe.time * (1 + SAME)


@inlined
def note_visit(state: State, station: Record, job: Record) -> None:
    """Tally a job's visit as it leaves a station, served or not, in the period in which it arrived.

    Lowers the number present and adds the stay to the job's total. Updates the operation's sums and
    histograms, the count of visits, the service-level probes, and the trace if there is one.
    """
    clock, operation = state.clock[0], state.operations[job.operation]
    is_done, has_given_up = job.fate == records.ALIVE, job.fate == records.GAVE_UP
    # Adding up keeps a short service time whole, where a difference of two late moments would round it.
    is_sum = (
        is_done and station.end_speed == station.first_speed and operation.end_step == operation.first_step
    )
    if len(state) == LINES:
        is_sum = is_sum and job.blocked == 0 and not (state.crews[job.node].is_staffed or clock.is_timeline)
    stay = max((job.waited + job.need if is_sum else clock.now - job.arrived) - station.slot * is_done, 0.0)
    note_count(state, station, operation, clock.now - station.slot * is_done, -1.0)
    job.stayed += stay
    job.born += station.slot * is_done
    sums = state.operations[job.visit_period * clock.operations + job.operation]
    sums.done += is_done
    sums.gave_up += has_given_up
    # A server that is handed to a job in the instant of its cancellation was never held.
    has_started = job.started < (clock.now if job.fate == records.CANCELLED else math.inf)
    sums.started += has_started
    sums.waited += job.waited > 0
    sums.waits += job.waited
    sums.stays += stay
    if has_given_up or not has_started:
        sums.unserved += 1
        sums.unserved_waits += job.waited
    if len(state) == LINES:
        sums.batches += job.share * has_started
        sums.busy += job.share * (stay - job.waited - job.blocked + station.slot * is_done)
        sums.blocked += job.share * job.blocked
        if clock.is_timeline:
            spent = state.spent[job.operation]
            note_spent(spent, job.share, stay, job.waited, job.blocked)
            spent.done += is_done
            spent.useful += is_done and not job.is_wasted
    if clock.timers != NOBODY:
        is_useful = is_done and not job.is_wasted
        sums.failed += not (is_done or has_given_up)
        sums.useful += is_useful
        sums.wasted += (stay - job.waited) * (not is_useful)
        sums.direct += stay * (job.call == NOBODY)
    clock.visits += not has_given_up
    first = job.visit_period * (2 * clock.timed + clock.works) + 2 * job.operation
    note_time(state, first, job.waited * operation.bin_scale)
    note_time(state, first + 1, stay * operation.bin_scale)
    if station.end_probe > station.first_probe:
        probe_outcome(state, station, job.operation, job.started - job.arrived, job.visit_period)
    if clock.trace_room:
        _trace(clock, state.trace, job)


@inlined
def note_spent(spent: Record, share: float, stay: float, waited: float, blocked: float) -> None:
    """Add a visit's times, of which ``share`` is its part of its server."""
    spent.area += stay
    spent.waiting += waited
    spent.busy += share * (stay - waited - blocked)
    spent.blocked += share * blocked


@inlined
def note_end(state: State, job: Record) -> None:
    """Tally a job from outside as refused, lost or done, in the period in which it arrived.

    Its response time is its end less its start. Where its visits add up to that but for rounding, their sum has
    the more digits.
    """
    clock = state.clock[0]
    sums = state.works[job.period * clock.works + job.work]
    if job.fate != records.ALIVE and not job.is_in:
        sums.refused += 1
        return
    time = clock.now - job.born
    time = job.stayed if abs(time - job.stayed) <= _ROUNDING * clock.now else time
    sums.done += job.fate == records.ALIVE
    sums.lost += job.fate != records.ALIVE
    sums.stays += time
    if len(state) == LINES and clock.is_timeline:
        state.spent[clock.timed + job.work].area += time
        state.spent[clock.timed + job.work].done += job.fate == records.ALIVE
    histogram = job.period * (2 * clock.timed + clock.works) + 2 * clock.timed + job.work
    note_time(state, histogram, time * sums.bin_scale)


@compiled
def _trace(clock: Record, trace: Array, job: Record) -> None:
    """Append the job's visit to the trace buffer, and halt the loop when that is full."""
    row = trace[clock.traced]
    row.arrival, row.start, row.departure = job.arrived, job.started, clock.now
    row.job, row.operation = job.number, job.operation
    clock.traced += 1
    if clock.traced == clock.trace_room and clock.halt == records.RUNNING:
        clock.halt = records.TRACE_FULL
