"""The whole state of one replication, as arrays of named records that the compiled loop reads and writes."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.fields import DISCIPLINES, STATION_FIELDS

Record: TypeAlias = Any

NOBODY = -1
# A node's role. All but a station only hand out jobs: at renewal times, when a user has thought, when a
# customer has been idle, or once the other departures of this instant are over.
STATION, STREAM, USERS, CUSTOMERS, TRANSIT = range(5)
# A node's ``order`` is the position of its discipline. FCFS and RR need no special case in the loop.
LCFS, SIRO, SPT, PRIO, PS, LCFS_PR, PRIO_PR = map(
    DISCIPLINES.index, ("LCFS", "SIRO", "SPT", "PRIO", "PS", "LCFS-PR", "PRIO-PR")
)
EXPONENTIAL, CONSTANT, GAMMA, BRANCHES, LOGNORMAL, WEIBULL, PARETO, UNIFORM, GEOMETRIC, SAMPLES = range(10)
PROBABILITY, AT_LEAST, SERVICE_LEVEL, ARRIVALS, INTERARRIVAL_WITHIN = range(5)
# Why the loop hands control back before its goal.
RUNNING, NEEDS_ROOM, TRACE_FULL, STUCK, RUNAWAY = range(5)

OCTAVES = 48
# The fields of a station that the loop finds in its record under their own names, as infinity where not stated.
SCALAR_FIELDS = [name for name, field in STATION_FIELDS.items() if field.is_scalar]


def _record(floats: str, whole: str = "") -> np.dtype[Any]:
    return np.dtype(
        [(name, "f8") for name in floats.split()] + [(name, "i8") for name in whole.split()], True
    )


# ``still`` counts events since time last moved, and ``free`` heads the list of unused job records.
CLOCK = _record("now", "visits events halt still most_still tickets free transit traced bin_shift bins_each")

# ``virtual`` is the work that a job in service all along would have received, and ``lag`` the time that
# sharing would have cost it. ``first_x`` and ``end_x`` bound a stretch of another array.
NODE = _record(
    " ".join(SCALAR_FIELDS) + " slot due speed virtual lag synced present changed area empty",
    "index role order operation is_sink is_discouraged is_elastic gives_up "
    "first_joining end_joining first_speed end_speed first_probe end_probe",
)

# One class at one node. ``size`` and ``shape`` are the parameters of its time there.
OPERATION = _record(
    "size shape visits rank bin_scale present changed area empty offered refused done gave_up waited waits stays",
    "node work family first_branch end_branch first_route end_route customers",
)
OPERATION_TALLIES = ("area", "empty", "offered", "refused", "done", "gave_up", "waited", "waits", "stays")

# One class. With ``rounds`` its path follows from visits, and otherwise from routes.
WORK = _record("rounds bin_scale offered refused done lost stays", "first_operation end_operation users")
WORK_TALLIES = ("offered", "refused", "done", "lost", "stays")

# ``need`` is this visit's service time, and ``stayed`` the time of all earlier visits.
JOB = _record(
    "arrived started paused need left waited stayed round", "operation work number ticket is_in next_free"
)

# Each node has two heaps, the jobs in service and those waiting: binary heaps in stretches of the entries.
HEAP = _record("", "first size room")
ENTRY = _record("key", "order job")
# A tournament tree over the nodes, whose root holds the next event.
EVENT = _record("time", "node")
CHOICE = _record("up_to value", "target")
# A bin notices a value that comes again and again, as a constant service time does.
BIN = _record("count atom ties")
PROBE = _record("count time hits trials last seen", "kind operation")
VISIT = _record("arrival start departure", "job operation")


class State(NamedTuple):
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
