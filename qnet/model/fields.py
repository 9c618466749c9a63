"""The one table of a model's fields.

The schema, the names that ``--set`` and ``--vary`` take, the inputs that ``diff`` compares and the simulator's
record of a node all come from these rows. A new field of a node needs a row in ``NODE_FIELDS`` and no more: it
is then a feature of the nodes that state it, and no formula applies to those until one says that it covers it.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

from qnet.model.calls import BALANCES
from qnet.model.distribution import Family
from qnet.model.units import Dimension

Discipline = Literal["FCFS", "LCFS", "LCFS-PR", "PS", "SIRO", "RR", "SPT", "PRIO", "PRIO-PR"]
DISCIPLINES: tuple[Discipline, ...] = get_args(Discipline)
WhenFull = Literal["lose", "block"]
BY_PRIORITY = ("PRIO", "PRIO-PR")
# The disciplines under which any later arrival can interrupt or slow a job in service.
PREEMPTIVE = ("PS", "LCFS-PR", "RR")
# The disciplines under which a job can keep its server while it waits for a reply.
MAY_CALL = ("FCFS", "LCFS", "SIRO", "PRIO")
FLAGS = {"true": True, "false": False, "yes": True, "no": False}
_SYNONYMS = {"FCFS": "FIFO", "LCFS": "LIFO", "LCFS-PR": "LIFO-PR", "SIRO": "RANDOM", "SPT": "SJF"}
DISCIPLINE_SPELLINGS = {
    spelling: name for name in DISCIPLINES for spelling in (name, _SYNONYMS.get(name, name))
}
# These arise from Kendall's Geo, from samples or values, from percentiles, and from classes that share a node.
_UNNAMED = ("geometric", "empirical", "piecewise", "mixture")
FAMILIES = tuple(name for name in get_args(Family) if name not in _UNNAMED)
# The keys that each give a time's spread.
SPREAD_KEYS = ("scv", "cv", "stddev", "variance")

# A duration is a time or a distribution, and a word is one of a few. Those from rates on have their own syntax.
Kind = Literal[
    "count",
    "number",
    "probability",
    "time",
    "variance",
    "duration",
    "rate",
    "word",
    "flag",
    "text",
    "texts",
    "conditions",
    "rates",
    "chances",
    "branches",
    "values",
    "arrivals",
    "routing",
    "operations",
    "steps",
    "calls",
    "row",
    "batching",
    "breakdowns",
    "teams",
    "sizes",
    "periods",
    "settings",
]
_DIMENSIONS: dict[Kind, Dimension] = {
    "count": "number",
    "number": "number",
    "probability": "probability",
    "time": "time",
    "duration": "time",
    "rate": "rate",
    "rates": "rate",
    "chances": "probability",
    "arrivals": "rate",
    "routing": "probability",
    "row": "probability",
    "sizes": "number",
}


class Field(NamedTuple):
    """One key of a model file."""

    name: str
    kind: Kind
    meaning: str
    choices: tuple[str, ...] = ()
    """The words that it takes."""
    examples: tuple[str, ...] = ()
    by_node: bool = False
    """Whether it is a mapping, with a value of this kind for each node."""
    in_station: bool = True
    """Of a node's field, whether the Station keeps its value. The others are shorthand, or describe the work."""

    @property
    def dimension(self) -> Dimension:
        return _DIMENSIONS.get(self.kind, "name")

    @property
    def is_scalar(self) -> bool:
        """Whether its value is one number."""
        return self.kind in ("count", "number", "probability", "time", "variance", "rate")


def _table(*fields: Field) -> dict[str, Field]:
    return {field.name: field for field in fields}


NODE_FIELDS = _table(
    Field(
        "type",
        "word",
        "wait (the default): a queue and its servers. delay: everyone is served at once.",
        choices=("wait", "delay"),
        in_station=False,
    ),
    Field(
        "kendall",
        "word",
        "A/B/m/K/N/Z: arrivals, service, servers, capacity, population, discipline. Default M/M/1.",
        examples=("M/M/1", "M/M/4", "M/G/1-PS", "M/M/c/c"),
        in_station=False,
    ),
    Field(
        "service_time",
        "duration",
        "The time per visit at one server: a time or a distribution.",
        in_station=False,
    ),
    Field(
        "service_rate",
        "rate",
        "The visits that one busy server completes per unit of time.",
        in_station=False,
    ),
    Field("servers", "count", "The number of servers (m)."),
    Field("capacity", "count", "The most jobs present, those in service too (K). Others are lost."),
    Field("population", "count", "The number of customers (N); the arrival rate is each idle one's."),
    Field(
        "discipline", "word", "The order of service (Z). Default FCFS.", examples=tuple(DISCIPLINE_SPELLINGS)
    ),
    Field("visits", "number", "Visits per job, in place of routing. Default 1.", in_station=False),
    Field("demand", "duration", "Visits × service time, in place of the service time.", in_station=False),
    Field("service_rates", "rates", "The station's rate with 1, 2, 3… jobs present; the last repeats."),
    Field(
        "balking",
        "chances",
        "The chance that an arrival joins with 0, 1, 2… present (the last repeats), or discouraged: 1/(n+1).",
        choices=("discouraged",),
    ),
    Field(
        "patience",
        "duration",
        "The time after which a waiting job gives up: exponential, unless a distribution.",
    ),
    Field(
        "when_full",
        "word",
        "lose (the default), or block: a job that is done upstream keeps its server there until there is room.",
        choices=get_args(WhenFull),
    ),
    Field(
        "overflow",
        "row",
        "Where jobs go that are refused, balk or give up: a node, a list or probabilities. The rest is lost.",
        in_station=False,
    ),
    Field("batch", "batching", "A server takes several jobs at once, and needs one service time for them."),
    Field("breakdowns", "breakdowns", "Servers fail by the clock, and are repaired."),
    Field("teams", "teams", "In place of servers: groups of them by name, each with its speed and skills."),
    Field("shrinkage", "probability", "The share of paid time that a server is away. It changes only staff."),
    Field("quantum", "time", "The round-robin slice; without it RR is PS."),
    Field("replicas", "count", "Equal copies of the node, each with its own queue, servers and capacity."),
    Field("balance", "word", "How a job's replica is chosen. Default random.", choices=BALANCES),
    Field(
        "operations",
        "operations",
        "The kinds of visit that share this node's queue and servers, each reached as NODE.OPERATION.",
        in_station=False,
    ),
    Field(
        "calls",
        "steps",
        "The calls that a job makes in order after its own service, while it keeps its server.",
        in_station=False,
    ),
    Field(
        "priority",
        "count",
        "At a PRIO or PRIO-PR node, the priority of a visit in place of its class's. 1 goes first.",
        in_station=False,
    ),
    Field("description", "text", "Free text.", in_station=False),
)

# An operation takes those that it leaves out from its node.
OPERATION_FIELDS = {
    name: NODE_FIELDS[name] for name in ("service_time", "service_rate", "calls", "priority", "description")
}

BATCH_FIELDS = _table(
    Field("max", "count", "The most jobs in a batch."),
    Field("min", "count", "A free server starts once so many jobs wait. Default 1."),
    Field("timeout", "time", "It also starts once the oldest job has waited this long."),
    Field("per_job", "time", "The time that each job adds to the batch's service time. Default 0."),
)

BREAKDOWN_FIELDS = _table(
    Field(
        "uptime",
        "duration",
        "The time from a repair to the next failure: exponential, unless a distribution.",
    ),
    Field("repair", "duration", "The time that a repair takes: exponential, unless a distribution."),
    Field(
        "together", "flag", "Whether all the servers of a replica stop at once, as in a garbage collection."
    ),
)

TEAM_FIELDS = _table(
    Field("servers", "count", "The number of servers in the team. Default 1."),
    Field("speed", "number", "How fast they work: at 0.8, a service time is divided by 0.8. Default 1."),
    Field("serves", "texts", "The operations or classes that they serve. Default: all."),
)

CALL_FIELDS = _table(
    Field("node", "text", "The node or operation to call."),
    Field(
        "times",
        "number",
        "How often, default 1; a fraction is rounded at random. In parallel, all sends one to each replica.",
    ),
    Field("timeout", "time", "The time after which the caller abandons an attempt."),
    Field("retries", "count", "Further attempts after a timeout or a failure. Default 0."),
    Field("backoff", "duration", "The pause before the first retry: constant, unless a distribution."),
    Field("backoff_factor", "number", "What multiplies the pause at each further retry. Default 1."),
    Field("cancel", "flag", "Whether an abandoned attempt is removed, with the calls that it waits for."),
    Field("optional", "flag", "Whether the caller goes on when the call fails."),
    Field("async", "flag", "Whether the caller goes on without waiting for the reply."),
)

# What a step has in place of the fields of one call.
PARALLEL_FIELDS = _table(
    Field("parallel", "calls", "Calls that all go at once."),
    Field("need", "count", "How many replies end a parallel step. Default: all."),
)

WORK_FIELDS = _table(
    Field("arrivals", "arrivals", "Open work: the arrival rate at each node, or one rate with visits."),
    Field("population", "count", "Closed work: the number of users."),
    Field("think_time", "duration", "The time between a user's requests."),
    Field("start", "text", "The node where a user's request begins. Default: the first node."),
    Field(
        "routing",
        "routing",
        "Where jobs go from each node: a node, a list to split evenly, or probabilities. The rest exits.",
    ),
)

# What a class has besides the fields of any work.
CLASS_FIELDS = _table(
    Field("service_time", "duration", "This class's service time, by node or operation.", by_node=True),
    Field("visits", "number", "Visits per job of this class, by node.", by_node=True),
    Field("demand", "duration", "This class's visits × service time, by node.", by_node=True),
    Field("priority", "count", "At PRIO and PRIO-PR nodes 1 goes first, and a class with none last."),
    Field("description", "text", "Free text."),
)

STREAM_FIELDS = _table(
    Field("rate", "rate", "Arrivals per unit of time."),
    Field("interarrival_time", "duration", "The gap between arrivals: a time or a distribution."),
    Field("scv", "number", "The gaps' variance over their squared mean: 1 is like Poisson arrivals."),
    Field("cv", "number", "The gaps' standard deviation over their mean."),
    Field("stddev", "time", "The gaps' standard deviation."),
    Field("variance", "variance", "The gaps' variance, as in 4 s^2."),
    Field(
        "batch",
        "sizes",
        "The jobs that arrive at once: a number, or sizes with chances. The rate counts batches.",
    ),
)

# Any percentile is a key, such as p75 or p99.9. The table has the usual ones, for an editor to offer.
PERCENTILE = Field(
    "percentile",
    "time",
    "A percentile. Two of these and the mean give a lognormal, and more a distribution through them all.",
)

DISTRIBUTION_FIELDS = _table(
    Field(
        "distribution",
        "word",
        "The family. Without it, the Kendall letter decides; G is a gamma.",
        choices=FAMILIES,
    ),
    Field("mean", "time", "The mean time."),
    Field("scv", "number", "Variance over the squared mean: 0 is constant, 1 is like an exponential."),
    Field("cv", "number", "Standard deviation over the mean."),
    Field("stddev", "time", "The standard deviation."),
    Field("variance", "variance", "The variance, as in 4 ms^2."),
    Field(
        "shape", "number", "In place of a spread: the shape of a gamma or Weibull, or a Pareto's tail index."
    ),
    Field("min", "time", "The least time: of a uniform or triangular distribution, or beside percentiles."),
    Field("mode", "time", "The likeliest time of a triangular distribution."),
    Field(
        "max", "time", "The greatest time: of a uniform or triangular distribution, or beside percentiles."
    ),
    Field(
        "values",
        "values",
        "The only times that occur: each with its chance, or a list of equally likely ones.",
    ),
    Field("branches", "branches", "The branches of a hyperexponential distribution."),
    Field("samples", "text", "A file of measured times, relative to the model file."),
    Field("column", "text", "The column of the samples file that holds the times."),
    Field("unit", "text", "The unit of the samples that carry none."),
    Field("weight", "text", "The column that says how often each time occurred, or none."),
    Field("where", "conditions", "The rows of the samples file to keep, as in status=200 or method!=HEAD."),
    Field("missing", "texts", "Spellings of no value. Such rows of the samples file are left out."),
    Field("decimal", "word", "The decimal mark of the samples file.", choices=("point", "comma")),
    Field("delimiter", "text", "What separates the cells of the samples file: a character, or tab or space."),
    Field("encoding", "text", "The code page of the samples file, as in cp1251."),
    Field("sheet", "text", "The workbook's sheet that holds the samples, by name or counted from 1."),
    *(PERCENTILE._replace(name=key) for key in ("median", "p50", "p90", "p95", "p99")),
)

BRANCH_FIELDS = _table(
    Field("probability", "probability", "The share of jobs that take this branch."),
    Field("mean", "time", "The mean time in this branch."),
)

PERIOD_FIELDS = _table(
    Field("for", "time", "How long the period lasts."),
    Field("name", "text", "What reports call it. Default: its number."),
    Field("set", "settings", "The values that differ from the model as written, named as for --set."),
)

# How to read a timeline's table.
TIMELINE_TABLE_FIELDS = _table(
    Field("map", "conditions", "What each column sets, by its header, as in {Offered: calls}."),
    Field("label", "texts", "The columns that only name the rows."),
    Field("where", "conditions", "The rows to keep, as in queue=sales."),
    Field("missing", "texts", "Spellings of no value."),
    Field("unit", "text", "The unit of the times that carry none."),
    Field("decimal", "word", "The decimal mark.", choices=("point", "comma")),
    Field("delimiter", "text", "What separates the cells: a character, or tab or space."),
    Field("encoding", "text", "The code page, as in cp1251."),
    Field("sheet", "text", "The workbook's sheet, by name or counted from 1."),
    Field("date", "text", "The column that gives the day of the clock times, or none."),
    Field("date_order", "word", "How to read 03/04/2026.", choices=("dmy", "mdy", "ymd")),
    Field("timezone", "text", "The zone of the clock times, for a day on which the clocks change."),
)

TIMELINE_FIELDS = _table(
    Field(
        "start",
        "word",
        "empty (the default), steady (in the first period's values) or repeat (as the last period ends).",
        choices=("empty", "steady", "repeat"),
    ),
    Field("periods", "periods", "The periods, in order. Queues carry over from each to the next."),
    Field("table", "text", "In place of periods: a file with a row for each, relative to the model file."),
    Field("every", "time", "The length of each period that has none of its own."),
    *TIMELINE_TABLE_FIELDS.values(),
)

STATION_FIELDS = {name: field for name, field in NODE_FIELDS.items() if field.in_station}
# The fields of a distribution or a stream that can be set alone, as in db.service_time.scv.
PART_FIELDS = {
    name: field for name, field in (DISTRIBUTION_FIELDS | STREAM_FIELDS).items() if field.is_scalar
}
