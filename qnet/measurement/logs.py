"""A log of visits: when each began, started service and ended, and where and for which job."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnet.model.errors import Place, refusal
from qnet.model.network import RESERVED
from qnet.model.text import listed, quoted
from qnet.model.units import SECONDS
from qnet.tables.cells import Floats, Spelling, time_unit
from qnet.tables.reading import read_table
from qnet.tables.samples import filled
from qnet.tables.table import DataTable
from qnet.tables.timestamps import read_timestamps

Codes = np.ndarray[tuple[int], np.dtype[Any]]

COLUMN_NAMES = {
    "arrival": ("arrival", "arrival_time", "arrived", "arrived_at", "arrive"),
    "departure": (
        "departure",
        "departure_time",
        "departed",
        "departed_at",
        "end",
        "end_time",
        "finish",
        "finished",
        "finished_at",
    ),
    "start": ("start", "start_time", "started", "started_at", "service_start"),
    "node": ("node", "station", "queue"),
    "job": ("job", "job_id", "request_id", "trace_id"),
}
ONLY_NODE = "queue"
MOST_NODES = 10_000


class Log(NamedTuple):
    """Times are in ``unit``; one that has not happened is NaN. ``nodes`` and ``jobs`` are numbers for the rows."""

    source: str
    unit: str | None
    arrival: Floats
    start: Floats | None
    departure: Floats
    names: Sequence[str]
    nodes: Codes
    jobs: Codes | None
    notes: Sequence[str]

    def in_unit(self, unit: str | None) -> Log:
        """Bare times are taken to be in it already."""
        factor = SECONDS[self.unit] / SECONDS[unit] if self.unit and unit else 1.0
        start = None if self.start is None else self.start * factor
        return self._replace(
            unit=unit or self.unit,
            arrival=self.arrival * factor,
            start=start,
            departure=self.departure * factor,
        )


def read_log(path: str, names: Mapping[str, str | None], spelling: Spelling, skips: bool) -> Log:
    """``names`` are those that the user has given to the columns."""
    table = read_table(
        path, [*filter(None, names.values()), *(name for usual in COLUMN_NAMES.values() for name in usual)]
    )
    columns = {key: table.named(name) for key, name in names.items() if name is not None}
    for key, usual in COLUMN_NAMES.items():
        if (
            key not in columns
            and (column := table.find(usual)) is not None
            and column not in columns.values()
        ):
            columns[key] = column
    if missing := [key for key in ("arrival", "departure") if key not in columns]:
        among = (
            f" among {listed([quoted(name) for name in table.names], most=12)}"
            if table.names
            else ", and no header"
        )
        flags = " ".join(f"--{key} COLUMN" for key in missing)
        raise refusal(
            Place(table.source, table.header_line),
            f"there is no {listed(missing, 'or')} column{among}; name it with {flags}",
        )
    own_unit = _own_unit(table) if spelling.unit is None else None
    keys = [key for key in ("arrival", "departure", "start") if key in columns]
    times = read_timestamps(
        table, [columns[key] for key in keys], spelling._replace(unit="s") if own_unit else spelling
    )
    filled(table, columns["arrival"], times[0])
    arrival, departure, *starts = (one.values for one in times)
    start = starts[0] if starts and not np.isnan(starts[0]).all() else None
    _check_order(table, arrival, start, departure)
    node_names, nodes = (
        _coded(table, columns["node"]) if "node" in columns else ([ONLY_NODE], np.zeros(len(arrival), int))
    )
    jobs = _coded(table, columns["job"])[1] if "job" in columns else None
    table.finish(skips, "--skip-bad-rows")
    kept = ~np.isin(table.lines, list(table.faults)) if table.faults else slice(None)
    if not np.isfinite(departure[kept]).any() or not np.nanmax(departure[kept]) > arrival[kept].min():
        raise refusal(table.source, "no visit in this log has ended after any time; give a longer log")
    if len(node_names) > MOST_NODES:
        raise refusal(
            table.source,
            f"{len(node_names):,} different nodes, over the limit of {MOST_NODES:,}; check the column with --node",
        )
    return Log(
        table.source,
        own_unit or (times[0].unit and "s"),
        arrival[kept],
        None if start is None else start[kept],
        departure[kept],
        [f"{name} (node)" if name in RESERVED else re.sub("^'(?=[-+=@])", "", name) for name in node_names],
        nodes[kept],
        None if jobs is None else jobs[kept],
        table.notes,
    )


def _own_unit(table: DataTable) -> str | None:
    """As ``qnet simulate --log`` writes it."""
    if (column := table.find(["time_unit"])) is None:
        return None
    units = {
        time_unit(word, Place(table.source, table.header_line))
        for word in set(table.columns[column])
        if word.strip()
    }
    if len(units) > 1:
        raise refusal(
            Place(table.source, table.header_line), "time_unit differs between rows; convert them to one unit"
        )
    return next(iter(units), None)


def _check_order(table: DataTable, arrival: Floats, start: Floats | None, departure: Floats) -> None:
    faults = [
        (departure < arrival, "the departure is before the arrival"),
        (np.abs(np.fmax(departure, -arrival)) > 1e30, "a time is too large"),
    ]
    if start is not None:
        faults += [
            (start < arrival, "the start is before the arrival"),
            (departure < start, "the departure is before the start"),
        ]
    for is_wrong, message in faults:
        for row in np.flatnonzero(is_wrong).tolist():
            table.complain(row, message)


def _coded(table: DataTable, column: int) -> tuple[list[str], Codes]:
    """The different values, and the number of each row's among them."""
    cells = table.columns[column]
    firsts: dict[str, int] = {}
    rows = np.fromiter(map(firsts.setdefault, map(str.strip, cells), range(len(cells))), int, len(cells))
    for blank in ("", "NULL", "\\N"):
        for row in np.flatnonzero(rows == firsts[blank]).tolist() if blank in firsts else ():
            table.complain(row, f"{table.label(column)} has no value")
    return list(firsts), (np.cumsum(rows == np.arange(len(rows))) - 1)[rows]
