"""The values that a model gives the fields of a line or a centre, from which a search starts."""

from __future__ import annotations

import math

from qnet.loading.tree import Path
from qnet.model.network import Network, Station


def is_team_size(path: Path) -> bool:
    return len(path) == 5 and path[0] == "nodes" and (path[2], path[4]) == ("teams", "servers")


def makes_a_line(path: Path) -> bool:
    """Whether a value here gives a model one of the features of a line, though the file has none."""
    if path[0] == "nodes":
        return path[2] in ("batch", "breakdowns", "overflow")
    return path[-1] == "batch" and "arrivals" in path


def line_value(network: Network, path: Path) -> float | None:
    """The value at this path. None for any other field, and where it is of no use as a start, as with no timeout."""
    if path[0] != "nodes":
        return _mean_batch(network, path) if makes_a_line(path) else None
    station, keys = network.stations[str(path[1])], path[2:]
    if keys[0] == "teams" and len(keys) == 3:
        team = next(one for one in station.teams if one.name == keys[1])
        return team.servers if keys[2] == "servers" else team.speed
    if keys[0] == "overflow" and len(keys) == 2:
        rows = (work.overflow or {} for work in network.workloads)
        own = (row[name] for row in rows for name in (station.name, *station.operations) if name in row)
        return next(filter(None, (row.get(str(keys[1])) for row in own)), None)
    value = _of_station(station, tuple(key for key in keys if key != "mean"))
    return value if value and value < math.inf else None


def _of_station(station: Station, keys: Path) -> float | None:
    values: dict[Path, float | None] = {("shrinkage",): station.shrinkage, ("patience",): station.patience}
    if batch := station.batch:
        own = {"max": batch.most, "min": batch.least, "timeout": batch.timeout, "per_job": batch.per_job}
        values |= {("batch", key): value for key, value in own.items()}
    if breakdowns := station.breakdowns:
        values["breakdowns", "uptime"] = breakdowns.uptime.mean
        values["breakdowns", "repair"] = breakdowns.repair.mean
    return values.get(keys)


def _mean_batch(network: Network, path: Path) -> float:
    works = (work for work in network.workloads if path[0] != "classes" or work.name == path[1])
    streams = (one for work in works for one in work.streams if path[-2] in (one.node, "arrivals"))
    return next((round(one.mean_batch) for one in streams), 1)
