"""The whole state of one replication, as arrays of named records that the compiled loop reads and writes."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.fields import DISCIPLINES, STATION_FIELDS

Record: TypeAlias = Any

NOBODY = -1
# A node's role. All but a station are sources, which only emit jobs: at renewal times (STREAM), after a think
# time (USERS), after an idle time (CUSTOMERS), or once the other departures of this instant are over (TRANSIT).
STATION, STREAM, USERS, CUSTOMERS, TRANSIT = range(5)
# A node's ``order`` is the position of its discipline. FCFS and RR need no special case in the loop.
LCFS, SIRO, SPT, PRIO, PS, LCFS_PR, PRIO_PR = map(
    DISCIPLINES.index, ("LCFS", "SIRO", "SPT", "PRIO", "PS", "LCFS-PR", "PRIO-PR")
)
# An operation's ``family`` of distribution. BRANCHES is the hyperexponential, and SAMPLES the empirical.
EXPONENTIAL, CONSTANT, GAMMA, BRANCHES, LOGNORMAL, WEIBULL, PARETO, UNIFORM, GEOMETRIC, SAMPLES = range(10)
# A probe's ``kind``, in the order of ``layout.PROBED``.
PROBABILITY, AT_LEAST, SERVICE_LEVEL, ARRIVALS, INTERARRIVAL_WITHIN = range(5)
# Why the loop hands control back before its goal.
RUNNING, NEEDS_ROOM, TRACE_FULL, STUCK, RUNAWAY = range(5)

# How many doublings of time a histogram spans.
OCTAVES = 48
# The fields of a station that the loop finds in its record under their own names, as infinity where not stated.
SCALAR_FIELDS = [name for name, field in STATION_FIELDS.items() if field.is_scalar]


def _record(floats: str, whole: str = "", streams: str = "") -> np.dtype[Any]:
    """An aligned record type, from the space-separated names of its floats, integers and random streams."""
    kinds = {"f8": floats, "i8": whole, "u8": streams}
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()], True)


# The replication's one record of global state.
#   now, visits, events    simulated time, and the completed visits and events so far
#   halt                   RUNNING, or why the loop has to return
#   still, most_still      events since time last moved, and how many of them mean STUCK
#   tickets                the last ticket given to a job
#   free                   the head of the list of unused job records
#   transit, traced        the index of the transit node, and the rows of the trace in use
#   bin_shift, bins_each   the low bits of a float that a histogram ignores, and its number of bins
CLOCK = _record("now", "visits events halt still most_still tickets free transit traced bin_shift bins_each")

# A station or a source. In any record, ``first_x`` and ``end_x`` bound a slice of another array.
#   slot                   1 at a discrete-time station, else 0
#   due, gives_up          the time of its next event, and whether that is a job giving up
#   is_elastic, speed      whether the rate of service varies with the number present, and that rate per job
#   virtual, lag           the work that a job in service all along would have received, and the time that
#                          sharing would have cost it; both as of the time ``synced``
#   present, changed       the number of jobs here, and the time up to which it is tallied
#   area, empty            the integral of that number over time, and the time for which it was zero
#   index, role, order     its position among the nodes, its role and its discipline
#   operation              a source's operation, which holds its times and its first route
#   is_sink                whether every arrival is counted and dropped
#   is_discouraged         whether an arrival that finds n jobs joins with probability 1/(n + 1)
#   joining, speed slices  choices that hold joining probabilities and relative rates, by number present
#   probe slice            its probes
#   stream                 the random numbers for balking, giving up and random order
NODE = _record(
    " ".join(SCALAR_FIELDS) + " slot due speed virtual lag synced present changed area empty",
    "index role order operation is_sink is_discouraged is_elastic gives_up "
    "first_joining end_joining first_speed end_speed first_probe end_probe",
    "stream",
)

# One class (``work``) at one ``node``. ``present``, ``changed``, ``area`` and ``empty`` are as in NODE.
#   family, size, shape    the distribution of its time there; the branch slice holds any table of values
#   visits, route slice    its visits per job, or the choices of the next operation
#   rank                   its priority, the lowest served first
#   bin_scale              the factor from a time to histogram units
#   offered, refused       counts of arrivals, and of those that did not get in
#   done, gave_up, waited  counts of visits that were completed, were abandoned, and had to wait
#   waits, stays           the total waiting time and total time at the node, of visits that have ended
#   customers              the source of the node's finite population, or NOBODY
#   stream, routing_stream the random numbers for its times, and for where its jobs go next
OPERATION = _record(
    "size shape visits rank bin_scale present changed area empty offered refused done gave_up waited waits stays",
    "node work family first_branch end_branch first_route end_route customers",
    "stream routing_stream",
)
OPERATION_TALLIES = ("area", "empty", "offered", "refused", "done", "gave_up", "waited", "waits", "stays")

# One class. Its path follows from visits if ``rounds``, its largest visit count, is above 0; else from routes.
#   offered, refused       counts of jobs created, and of those that got into no node
#   done, lost             counts of jobs that finished, and of those lost after getting in
#   stays, bin_scale       their total time in the system, and the factor from a time to histogram units
#   operation slice        its operations at stations
#   users                  the source of a closed class's requests, or NOBODY
WORK = _record("rounds bin_scale offered refused done lost stays", "first_operation end_operation users")
WORK_TALLIES = ("offered", "refused", "done", "lost", "stays")

# One job, of class ``work``, now at ``operation``.
#   arrived, started       when this visit began, and when its service first did (infinity until then)
#   paused                 when it last joined the queue; in service, the node's ``lag`` when it started
#   need, left             this visit's service time, and the part not yet scheduled on a server
#   waited, stayed         this visit's wait so far, and the time of all earlier visits
#   round                  how many rounds it has completed, in a class with ``rounds``
#   number, ticket         its identity in a trace, and its order of joining, which breaks ties
#   is_in, next_free       whether it has got into any node; for an unused record, the next such
JOB = _record(
    "arrived started paused need left waited stayed round", "operation work number ticket is_in next_free"
)

# Node i has two binary heaps: 2i for the jobs in service or held by a source, and 2i + 1 for those waiting.
# Each is a slice of the entries that begins at ``first``, with ``size`` in use out of ``room``.
HEAP = _record("", "first size room")
# A job in a heap, which sorts by ``key`` and then by ``order``.
ENTRY = _record("key", "order job")
# A slot of the event list: a tournament tree over the nodes, whose root, slot 1, holds the next event.
EVENT = _record("time", "node")
# A row of a lookup table: a cumulative probability, with a number or the ``target`` operation of a route.
CHOICE = _record("up_to value", "target")
# A histogram bin. ``atom`` is a value that may recur, as a constant service time does; ``ties`` counts repeats.
# Operation i has histograms 2i (waits) and 2i + 1 (stays). One for each class's response time follows them all.
BIN = _record("count atom ties")
# Estimates one requested probability as ``hits`` over ``trials``, for one operation or, with NOBODY, a whole node.
# ``count`` and ``time`` are the figure's arguments. ``last`` is the previous arrival or the start of the current
# window, and ``seen`` the arrivals in that window.
PROBE = _record("count time hits trials last seen", "kind operation")
# A row of the trace. ``job`` is the job's ``number``, and ``start`` is infinite if it was never served.
VISIT = _record("arrival start departure", "job operation")


class State(NamedTuple):
    """All that the loop reads and writes: one array for each record type, in the order of ``RECORDS``."""

    clock: Array
    nodes: Array
    operations: Array
    works: Array
    jobs: Array
    heaps: Array
    entries: Array
    event_list: Array
    choices: Array
    bins: Array
    probes: Array
    trace: Array


RECORDS = (CLOCK, NODE, OPERATION, WORK, JOB, HEAP, ENTRY, EVENT, CHOICE, BIN, PROBE, VISIT)
