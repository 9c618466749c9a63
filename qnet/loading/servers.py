"""A node's ``teams``, ``batch`` and ``breakdowns``, and the other keys that they rule out."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qnet.loading.distributions import ShapeHint, is_never, is_zero, read_duration
from qnet.loading.reader import Reader
from qnet.loading.schema import BatchSpec, BreakdownSpec, NodeSpec, TeamSpec
from qnet.loading.tree import Path
from qnet.model import limits
from qnet.model.fields import MAY_CALL
from qnet.model.network import Station
from qnet.model.servers import Batching, Breakdowns, Team
from qnet.model.text import listed, quoted
from qnet.model.traffic import most_present


def read_teams(reader: Reader, spec: NodeSpec, node: str) -> tuple[Team, ...]:
    """The names in ``serves`` are checked later, with the classes."""
    path = ("nodes", node, "teams")
    if not spec.teams:
        raise reader.missing(path, "teams is empty; name some, as in {seniors: {servers: 5}}, or remove it")
    if len(spec.teams) > limits.TEAMS:
        raise reader.complain(path, f"the limit is {limits.TEAMS} teams; merge those that are alike", True)
    teams = tuple(_team(reader, own, name, node, spec) for name, own in spec.teams.items())
    if not (reader.in_period or any(team.servers for team in teams)):
        raise reader.complain(path, "every team has 0 servers; give one some", at_key=True)
    if sum(team.servers for team in teams) > limits.COUNT:
        raise reader.complain(path, f"the teams are over the limit; keep to {limits.COUNT:,} servers", True)
    return teams


def _team(reader: Reader, own: TeamSpec, name: str, node: str, spec: NodeSpec) -> Team:
    path, operations = ("nodes", node, "teams", name), spec.operations or ()
    if not name.strip():
        raise reader.complain(path, "this team has no name; give it one", at_key=True)
    if name in operations:
        message = f"a team and an operation are both {quoted(f'{node}.{name}')}; rename one"
        raise reader.complain(path, message, at_key=True)
    servers = 1 if own.servers is None else int(reader.count(own.servers, (*path, "servers"), least=0))
    speed = 1.0 if own.speed is None else reader.positive(own.speed, (*path, "speed"), "number")
    if own.serves == []:
        raise reader.complain((*path, "serves"), "this team serves nothing; name some work, or remove serves")
    serves = [own.serves] if isinstance(own.serves, str) else own.serves or ()
    if "all" in serves and "all" not in operations:
        serves = ()
    return Team(name, servers, speed, tuple(f"{node}.{one}" if one in operations else one for one in serves))


def read_batching(reader: Reader, spec: BatchSpec, path: Path, is_max_set: bool) -> Batching:
    """A max that comes from ``--set`` takes the min down with it."""
    if spec.max is None:
        raise reader.missing(path, "a batch needs its greatest size; add max, as in {max: 32}")
    most = int(reader.count(spec.max, (*path, "max"), most=limits.BATCH))
    least = 1 if spec.min is None else int(reader.count(spec.min, (*path, "min")))
    if least > most and not is_max_set:
        message = f"a min of {least:,} is above the max of {most:,}; lower it, or give both one param"
        raise reader.complain((*path, "min"), message)
    timeout = math.inf
    if spec.timeout is not None and not is_never(reader, spec.timeout, (*path, "timeout")):
        timeout = reader.positive(spec.timeout, (*path, "timeout"), "time", or_zero=True)
    per_job = reader.positive(spec.per_job or "0", (*path, "per_job"), "time", or_zero=True)
    if spec.min is None and timeout < math.inf and most > 1:
        message = f"this timeout has no effect, as a free server starts on one job; add min: {most} to wait for more"
        reader.warn((*path, "timeout"), message)
    return Batching(most, min(least, most), timeout, per_job)


def read_breakdowns(reader: Reader, spec: BreakdownSpec, path: Path) -> Breakdowns | None:
    """None where the uptime never ends or a repair takes no time, which is how a setting turns them off."""
    if spec.uptime is None or spec.repair is None:
        raise reader.missing(path, "breakdowns need both times; write {uptime: 100h, repair: 2h}")
    uptime, repair = (
        None
        if is_off(reader, stated, (*path, key))
        else read_duration(reader, stated, (*path, key), ShapeHint(None))
        for key, stated, is_off in (("uptime", spec.uptime, is_never), ("repair", spec.repair, is_zero))
    )
    together = spec.together is not None and reader.flag(spec.together, (*path, "together"))
    return Breakdowns(uptime, repair, together) if uptime and repair else None


def contradictions(station: Station) -> Iterator[tuple[str, str]]:
    """Each key that has no meaning beside the node's others, with the cause and the remedy."""
    stated = [key for key in ("teams", "batch", "breakdowns") if getattr(station, key)]
    for key in stated:
        if station.is_delay:
            yield key, f"a delay node has a server for everyone, so it cannot have {key}; give it servers"
        elif station.service_rates:
            yield key, f"service_rates are the whole node's, so it cannot have {key}; give it a service_time"
    if station.discipline == "PS" and station.teams:
        yield "teams", "under PS all jobs share all servers, so there are no teams; use FCFS, or remove them"
    if station.discipline == "PS" and station.patience_shape and not station.is_delay:
        yield "patience", "under PS no job waits in line, so patience is exponential there; write a bare time"
    if batch := station.batch:
        if station.discipline not in MAY_CALL:
            yield (
                "batch",
                f"a batch is taken and served whole, unlike under {station.discipline}; use {listed(MAY_CALL, 'or')}",
            )
        room = most_present(station)
        if batch.least > room and batch.timeout == math.inf:
            cause = f"the node holds only {room:,} jobs, so a batch of {batch.least:,} never starts"
            yield "batch", f"{cause}; lower min, or add a timeout"
