"""The whole state of one replication, as arrays of named records that the compiled loop reads and writes.

docs/simulator.md tells how they work together.
"""

from __future__ import annotations

from collections import namedtuple
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.calls import BALANCES
from qnet.model.fields import DISCIPLINES, STATION_FIELDS

Record: TypeAlias = Any

NOBODY = -1
# A number of visits or events that is never reached.
ENDLESS = 2**62
# A node's role. Three kinds of source emit jobs: at renewal times (STREAM), after a think time (USERS), or after an
# idle time (CUSTOMERS). TRANSIT holds jobs until the departures of this instant are over, and TIMERS their alarms.
# PATIENCE holds the deadlines of waiting jobs, FAILURES the servers' clocks, and a BATCHER one replica's next batch.
# The CALENDAR turns the periods of a timeline.
STATION, STREAM, USERS, CUSTOMERS, TRANSIT, TIMERS, PATIENCE, FAILURES, BATCHER, CALENDAR = range(10)
# A node's ``order`` is the position of its discipline. RR needs no special case in the loop.
FCFS, LCFS, SIRO, SPT, PRIO, PS, LCFS_PR, PRIO_PR = map(
    DISCIPLINES.index, ("FCFS", "LCFS", "SIRO", "SPT", "PRIO", "PS", "LCFS-PR", "PRIO-PR")
)
RANDOM, ROUND_ROBIN, LEAST_JOBS, TWO_CHOICES = map(
    BALANCES.index, ("random", "round-robin", "least-jobs", "two-choices")
)
# A job's ``phase``. It rests in the first eight, and passes through the last three within an instant.
# A job that waits for room is BLOCKED if it keeps a server meanwhile, and AT_DOOR if it is at no node yet.
PAUSING, IN_TRANSIT, AT_DOOR, WAITING, SERVING, BATCHED, CALLING, BLOCKED, LEAVING, ARRIVING, ENDING = range(
    11
)
# A job's ``fate``: ALIVE, or why it goes no further.
ALIVE, REFUSED, GAVE_UP, FAILED, CANCELLED = range(5)
# Which field of a job a heap keeps up to date with the job's position, so that it can be taken out early.
UNTRACKED, AS_PLACE, AS_TIMER, AS_DEADLINE = range(4)
# A probe's ``kind``, in the order of ``layout.PROBED``.
PROBABILITY, AT_LEAST, SERVICE_LEVEL, ARRIVALS, INTERARRIVAL_WITHIN = range(5)
# Why the loop hands control back before its goal. STUCK is a loop that takes no time, and STALLED no event at all.
# FINISHED is the end of the runs that were asked of a timeline.
RUNNING, NEEDS_ROOM, TRACE_FULL, STUCK, RUNAWAY, STALLED, FINISHED = range(7)

# Events this close, relative to the clock, are simultaneous. Departures then come before arrivals and timeouts.
INSTANT = 1e-14
# How many doublings of time a histogram spans.
OCTAVES = 48
# The free entries must be this many times the widest heap, so that any step of the loop can grow its heaps.
HEAP_MARGIN = 8
# The fields of a station that the loop finds in its record under their own names, as infinity where not stated.
SCALAR_FIELDS = [
    name
    for name, field in STATION_FIELDS.items()
    if field.is_scalar and name not in ("replicas", "shrinkage")
]


def _record(floats: str, whole: str = "", streams: str = "", small: str = "") -> np.dtype[Any]:
    """An aligned record type, from the space-separated names of its fields of each kind."""
    kinds = {"f8": floats, "i8": whole, "u8": streams, "i4": small}
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()], True)


# The replication's one record of global state.
#   now                    simulated time
#   visits, events         the visits that have ended after being admitted, and the events, so far
#   halt                   RUNNING, or why the loop has to return
#   still, most_still      events since time last moved, and how many of them mean STUCK
#   tickets                the last ticket given to a job
#   free, spare, reserve   the first unused job record, how many there are, and how many one step may need
#   first_due, last_due    the ends of the agenda: the jobs that have something to do at this instant
#   transit to failures    the indices of those four nodes
#   leaves                 where the nodes' own slots begin in the event list
#   used, room, widest     the entries given to heaps, all the entries, and the most that one heap has
#   period                 the period that arrivals are tallied in: from 1, or 0 outside a timeline's periods
#   is_timeline            whether there is a timeline
#   operations to probes   how many of each there are in a period
#   timed                  how many operations are at stations; they come first, and have histograms
#   traced, trace_room     the rows of the trace in use, and all its rows
#   bin_shift, bins_each   the low bits of a float that a histogram ignores, and its number of bins
#   has_atoms              whether any time can recur; if not, the table of atoms is empty
CLOCK = _record(
    "now",
    "visits events halt still most_still tickets free spare reserve first_due last_due transit timers "
    "patience failures leaves "
    "used room widest period is_timeline operations works probes timed traced trace_room bin_shift bins_each has_atoms",
)

# One replica of a station, or a source. In any record, ``first_x`` and ``end_x`` bound a slice of another array.
#   patience               the mean of an exponential one, unless the node has a crew
#   slot                   1 at a discrete-time station, else 0
#   due, gives_up          the time of its next event, and whether that is a job giving up
#   count, held            its jobs, and the servers held by those whose own service is over. At a source, the users
#                          that it has, and those that are to leave as their requests end
#   is_elastic, speed      whether the rate of service varies with the number present, and that rate per job
#   virtual, lag           the work that a job in service all along would have received, and the time that
#                          sharing would have cost it; both as of the time ``synced``
#   index, role, order     its position among the nodes, its role and its discipline
#   operation              a source's operation, which holds its times and its first route
#   is_sink                whether every arrival is counted and dropped
#   is_discouraged         whether an arrival that finds n jobs joins with probability 1/(n + 1)
#   joining, speed slices  choices that hold joining probabilities and relative rates, by number present
#   stream                 the random numbers for balking, giving up, random order and the balancer
#   rank, ranked           under least-jobs, its place among the replicas, the emptiest first, and the index of
#                          the replica whose place is this one's own number
#   station                the index of the station's first replica, which alone uses the fields below
#   replicas, second       how many there are, and the index of the second; the rest follow it
#   balance, turn          how an arrival picks one, and the next in a round robin
#   present, changed       the number of jobs at all of them, and the time up to which it is tallied
#   area, empty            the integral of that number over time, and the time for which it was zero
#   probe slice            its probes
NODE = _record(
    " ".join(SCALAR_FIELDS) + " patience slot due count speed virtual lag synced present changed area empty",
    streams="stream",
    small="held index role order operation is_sink is_discouraged is_elastic gives_up station replicas second "
    "rank ranked balance turn "
    "first_joining end_joining first_speed end_speed first_probe end_probe",
)

# One kind of visit by one class (``work``) to one ``node``. A source or a backoff has one too, for its times.
#   family to mean         the distribution of its time there; the branch slice holds any table of values
#   visits, route slice    its visits per job, or the choices of the next operation
#   step slice             the steps of its calls
#   rank, queue            its priority, the lowest served first, and which of a crew's queues it joins
#   overflow, size slices  the choices of where its lost jobs go, and of how many jobs a source emits at once
#   customers              the source of the node's finite population, or NOBODY
#   bin_scale              the factor from a time to histogram units
#   stream, routing_stream the random numbers for its times, and for where its jobs go next
#   present to empty       as in NODE
# The rest are tallies of the visits that arrive in one period. Each period of a timeline has a further row,
# with its tallies and its values.
#   offered, refused       counts of arrivals, and of those that did not get in
#   retried                the arrivals that a retry has caused, here or higher up
#   done, gave_up, failed  counts of visits that were completed, ran out of patience, and failed or were cancelled
#   started, waited        counts of those that got a server, and that had to wait
#   waits, stays, direct   their total wait and time at the node, and the part of that which is of jobs from outside
#   useful, wasted         the completed visits that were still wanted, and the busy time of all the others
#   unserved, unserved_waits   the visits that gave up or were cancelled before any service, and their total wait
#   batches, busy, blocked the servers' turns, working time and blocked time; a job has its share of a batch's
OPERATION_COUNTS = (
    *("offered", "refused", "retried", "done", "gave_up", "failed", "started", "waited"),
    *("waits", "stays", "direct", "useful", "wasted"),
    *("unserved", "unserved_waits", "batches", "busy", "blocked"),
)
OPERATION_TALLIES = ("area", "empty", *OPERATION_COUNTS)
OPERATION = _record(
    "size shape mean visits rank bin_scale present changed " + " ".join(OPERATION_TALLIES),
    streams="stream routing_stream",
    small="node work family first_branch end_branch first_route end_route first_step end_step customers "
    "queue first_overflow end_overflow first_size end_size",
)

# A step of an operation's calls. ``need`` is how many replies end a parallel one, or NOBODY for all.
STEP = _record("", small="first_call end_call is_parallel need")

# One call of a step, as ``model.calls.Call`` has it. ``backoff`` is an operation, for its times and its streams.
#   attempts, timeouts     counts of attempts that were sent, and of those that timed out
#   ended, failed          counts of calls that were answered or ran out of attempts, and of the latter
#   time, paused           how long callers waited for it to end their step, and the part that was backoff
CALL_TALLIES = ("attempts", "timeouts", "ended", "failed", "time", "paused")
CALL = _record(
    "times timeout backoff_factor " + " ".join(CALL_TALLIES),
    small="target backoff retries is_to_all cancel optional is_async",
)

# One class. Its path follows from visits if ``rounds``, its largest visit count, is above 0; else from routes.
#   operation slice        its operations at stations
#   users                  the source of a closed class's requests, or NOBODY
#   circles                whether a user's next request follows at once, and so can block the last
#   bin_scale              the factor from a time to histogram units
# The rest are tallies of the jobs from outside that arrive in one period. Each further period has a row of them.
#   offered, refused       counts of jobs created, and of those that got into no node
#   done, lost, stays      counts of jobs that finished and that were lost after getting in, and their total time
WORK_TALLIES = ("offered", "refused", "done", "lost", "stays")
WORK = _record("rounds bin_scale " + " ".join(WORK_TALLIES), "first_operation end_operation users circles")

# One job of class ``work``: from outside, or one attempt at a ``call``. It is now at ``operation``, on ``node``.
#   phase, fate            where it is in its visit, and whether it can go on
#   born, period           when it came to the system, and in which period
#   stayed, round          the time of its visits so far, and its rounds in a class with ``rounds``
#   number, is_in          its identity in a trace, and whether it has got into any node
#   next, is_due           the next job on the agenda or among the unused, and whether it is on the agenda
# Of this visit:
#   arrived, visit_period  when it began, and in which period
#   started, waited        when its service first began (infinity until then), and its wait so far
#   paused                 when it last joined the queue; in service, the node's ``lag`` when it started
#   need, left             its service time, and the part not yet scheduled on a server
#   ticket, place          its order of joining, which breaks ties, and its position in a tracked heap
#   holds                  whether it keeps a server though its own service is over
# As a caller:
#   step, repeats, sent    the present step, how often its call is still to be made, and when the wait began
#   awaited                the calls that are out
#   missing, excused       the replies that are still needed, and the optional calls that have failed
#   first_child            the first of the attempts that it waits for
# As an attempt:
#   parent, the siblings   its caller, or NOBODY if none waits, and its neighbours among the caller's attempts
#   attempt, backed_off    how many came before it, and the total of their pauses
#   replica, timer         the replica that it must go to, and its position among the timers; either may be NOBODY
#   is_abandoned           whether its reply no longer counts
#   is_wasted, is_retried  whether it, or an attempt that it stems from, is abandoned, or is a retry
# In a line:
#   server, queue          with a crew, the server that it has and the heap that it waits in
#   patience, deadline     how long it will wait in all, and its position among the deadlines, or NOBODY
#   carrier, the mates     a batch is one more job, which carries a list of the real ones through service
#   share                  its part of its server: 1 over the size of its batch
#   is_steered, onward     whether its next operation has been chosen, and which that is
#   renews                 whether that operation begins its user's next request
#   bound                  the replica at which it waits for room or has some reserved, or NOBODY
#   blocked                for how long it was blocked; while it is, since when
#   has_overflowed         whether it has ever been turned away to another node
JOB = _record(
    "born stayed round arrived started waited paused need left sent backed_off patience share blocked",
    "number ticket",
    small="work operation node phase fate period visit_period is_in next is_due place holds call "
    "is_wasted is_retried step repeats awaited missing excused first_child parent previous_sibling next_sibling "
    "attempt replica timer is_abandoned "
    "server queue deadline carrier first_mate next_mate is_steered onward renews bound has_overflowed",
)

# Node i has two binary heaps: 2i for the jobs in service or held by a source, and 2i + 1 for those waiting.
# The heaps of doors and of further queues follow those of the nodes.
# Each is a slice of the entries that begins at ``first``, with ``size`` in use out of ``room``.
HEAP = _record("", small="first size room tracks")
# A job in a heap, which sorts by ``key`` and then by ``order``.
ENTRY = _record("key", "order job")
# A slot of the event list: a tournament tree over the nodes, whose root, slot 1, holds the next event.
EVENT = _record("time", "node")
# A row of a lookup table: a cumulative probability, with a number or the ``target`` operation of a route.
CHOICE = _record("up_to value", "target")
# A histogram bin. It is small, so that the histograms of many nodes stay in the processor's cache.
# In each period, operation i has histograms 2i (waits) and 2i + 1 (stays), and one for each class follows them.
BIN = np.dtype([("count", "u4")])
# For each bin, a value that may recur, as a constant service time does, and how often it has.
ATOM = _record("value ties")
# Estimates one requested probability as ``hits`` over ``trials``, for a slice of operations or a whole node.
# ``count`` and ``time`` are the figure's arguments. ``last`` is the previous arrival or the start of the current
# window, and ``seen`` the arrivals in that window. The member slice holds choices that name the operations.
PROBE = _record("count time hits trials last seen", "kind first_member end_member")
# A row of the trace. ``job`` is the job's ``number``, and ``start`` is infinite if it was never served.
VISIT = _record("arrival start departure", "job operation")

# The servers of node i, where they have to be told apart, and what they need. Without ``is_staffed`` the node serves
# as any other does, and its servers are only there to fail.
#   team, server, queue slices
#   patience, uptime, repair   the operations that hold those times, or NOBODY
#   first_failure          the scale of the time to a server's first failure
#   together               whether the first server's clock stops them all
#   batcher                the node that starts its batches, or NOBODY
#   most to per_job        as ``model.servers.Batching`` has them
CREW = _record(
    "most least timeout per_job first_failure",
    small="is_staffed first_team end_team first_server end_server first_queue end_queue "
    "patience uptime repair together batcher",
)
# Servers of one replica that are alike. ``first_idle`` heads the list of those that are free and up.
#   size, surplus          how many of its servers are wanted now, and how many more are still at work
#   busy, blocked, down    the time that its servers have spent so
#   done, waits, repairs   the jobs that it has finished, their total wait, and the repairs that are over
TEAM_TALLIES = ("busy", "blocked", "down", "done", "waits", "repairs")
TEAM = _record("speed " + " ".join(TEAM_TALLIES), small="first_idle size surplus first_server end_server")
# One server. It is tallied up to ``since``. ``job`` is in service on it, or is NOBODY. ``holders`` jobs keep it, a
# batch in service counting as one, and ``blocked`` of those wait for room. One that a period does without is away.
SERVER = _record("since", small="node team job holders blocked is_down is_away previous_idle next_idle")
# The jobs at one replica of ``station`` that the same teams serve: their heap, and a bit for each of those teams.
QUEUE = _record("", "teams", small="heap station")
# The way into node i. If it blocks, ``heap`` holds the jobs that wait for room; else it is NOBODY. ``reserved`` places
# are promised to jobs that will arrive within this instant.
DOOR = _record("", small="heap reserved")

# The course of a timeline's runs. A run begins empty, ``lead`` before its first lap. It has ``warm`` laps that are not
# tallied and ``laps`` that are, and then follows their jobs to their end.
#   origin, lap, mark      when this lap began, its number, and the next of its ``marks``; NOBODY between runs
#   values                 the period whose values are in force
#   runs, goal             how many are over, and how many are wanted
#   began, last_event      the count of events at which this run began, and that at which it stops following jobs
#   step, steps            the time to the next look at those jobs, and how many looks there have been
#   cut_short              how many runs have left some unfinished
#   node to calls          the calendar's own index, and the lengths of those arrays in one period
CALENDAR_PAGE = _record(
    "lead length origin step first_step",
    "warm laps is_cyclic is_trial lap mark marks values runs goal began last_event steps cut_short "
    "node nodes stations heaps jobs servers teams calls",
)
# A moment of a lap at which the backlog is sampled. ``period`` begins there, is 0 at the end, and else is NOBODY.
MARK = _record("time", "period")
# The values of node i in each period, and the time for which it was ``empty`` in that. Row 0 has the most replicas.
SETTING = _record(
    "servers capacity patience quantum timeout per_job users empty", small="replicas first_speed end_speed"
)
# What happens within each period, whenever its jobs arrived: at each operation of a station, and then in each class.
#   area to blocked        the time of its jobs: in all, waiting, on a server and blocked
#   done, useful, at_end   the jobs that were completed, those still wanted, and those present at the period's end
#   unfinished             those that arrived in it, and had not ended when their run did
SPENT = _record("area waiting busy blocked done useful at_end unfinished")
# For each mark and station, the jobs that waited there, summed over the laps.
BACKLOG = _record("jobs")


class State(NamedTuple):
    """All that the loop reads and writes: one array for each record type, in the order of ``RECORDS``.

    The arrays from ``crews`` on are empty unless the network has the features of a line, or a timeline.
    """

    clock: Array
    nodes: Array
    operations: Array
    steps: Array
    calls: Array
    works: Array
    jobs: Array
    heaps: Array
    entries: Array
    event_list: Array
    choices: Array
    bins: Array
    atoms: Array
    probes: Array
    trace: Array
    crews: Array
    teams: Array
    servers: Array
    queues: Array
    doors: Array
    calendar: Array
    marks: Array
    settings: Array
    spent: Array
    backlogs: Array


# The loop is compiled apart for a state without those arrays. It asks ``len(state) == LINES``, which numba settles
# before it compiles, so other networks pay nothing for lines, to compile or to run.
LINES = len(State._fields)
PlainState = namedtuple("PlainState", State._fields[: State._fields.index("crews")])  # type: ignore[misc]


def for_the_loop(state: State) -> State:
    return state if len(state.crews) else cast(State, PlainState(*state[: len(PlainState._fields)]))


RECORDS = (
    CLOCK,
    NODE,
    OPERATION,
    STEP,
    CALL,
    WORK,
    JOB,
    HEAP,
    ENTRY,
    EVENT,
    CHOICE,
    BIN,
    ATOM,
    PROBE,
    VISIT,
    CREW,
    TEAM,
    SERVER,
    QUEUE,
    DOOR,
    CALENDAR_PAGE,
    MARK,
    SETTING,
    SPENT,
    BACKLOG,
)
