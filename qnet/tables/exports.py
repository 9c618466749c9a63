"""The tables that well-known tools write, whose columns and units need no guess."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from qnet.tables.selection import filter_rows
from qnet.tables.table import DataTable

_K6_REQUESTS = "http_req_duration"
# k6's other built-in metrics count things or bytes.
_K6_TIMES = ("_duration", "_blocked", "_connecting", "_handshaking", "_sending", "_waiting", "_receiving")


class Export(NamedTuple):
    """A tool's table: the header of each column that it always has, and of those that it may have, by role."""

    tool: str
    columns: Mapping[str, str]
    optional: Mapping[str, str]
    unit: str | None = None
    """The unit of its durations."""


_EXPORTS = (
    Export("JMeter", {"arrival": "timeStamp", "duration": "elapsed"}, {}, "ms"),
    Export("k6", {"metric": "metric_name", "departure": "timestamp", "duration": "metric_value"}, {}, "ms"),
    Export(
        "k6", {"metric": "metric", "departure": "data.time", "duration": "data.value"}, {"type": "type"}, "ms"
    ),
    Export(
        "simmer",
        {"job": "name", "arrival": "start_time", "departure": "end_time", "duration": "activity_time"},
        {"node": "resource", "run": "replication", "finished": "finished"},
    ),
)


def _note_transactions(table: DataTable) -> None:
    """JMeter writes a row for a transaction as well as for each request in it."""
    messages, labels = table.find_once(["responseMessage"]), table.find_once(["label"])
    if messages is None or labels is None:
        return
    are_sums = [cell.startswith("Number of samples in transaction") for cell in table.columns[messages]]
    if any(are_sums) and not all(are_sums):
        row = are_sums.index(True)
        option = table.options.spelled("where", f"label!={table.columns[labels][row]}")
        table.note(row, f"this transaction counts beside the requests in it; leave it out with {option}.")


def known_columns(table: DataTable, chooses_rows: bool) -> dict[str, int]:
    """The columns of a known tool's table by role, or nothing for any other table.

    k6 writes all its metrics to one table. With ``chooses_rows``, its request times are taken unless the user has
    chosen a metric.
    """
    export = next((one for one in _EXPORTS if set(one.columns.values()) <= set(table.names)), None)
    if export is None:
        return {}
    roles = {
        role: table.names.index(name)
        for role, name in {**export.columns, **export.optional}.items()
        if name in table.names
    }
    table.traits.append(f"from {export.tool}")
    if (kind := roles.pop("type", None)) is not None and "Point" in table.columns[kind]:
        table.keep([cell == "Point" for cell in table.columns[kind]])
    if export.tool == "simmer" and {"-1"} < set(starts := table.columns[roles["arrival"]]):
        # With ongoing = TRUE, simmer lists each source's next job, which has not arrived.
        table.filtered += starts.count("-1")
        table.filters.append("the job has arrived")
        table.keep([cell != "-1" for cell in starts])
    if export.tool == "JMeter":
        _note_transactions(table)
    is_time = True
    if (metric := roles.pop("metric", None)) is not None:
        if chooses_rows and metric not in table.roles and _K6_REQUESTS in table.columns[metric]:
            filter_rows(table, [f"{table.names[metric]}={_K6_REQUESTS}"])
        is_time = all(name.endswith(_K6_TIMES) for name in set(table.columns[metric]))
    if export.unit is not None and is_time:
        table.units[roles["duration"]] = export.unit
    return roles
