"""Which of a log's columns says what."""

from __future__ import annotations

from collections.abc import Mapping

from qnet.model.errors import refusal
from qnet.model.text import listed
from qnet.tables.exports import known_columns
from qnet.tables.log_lines import ACCESS_LOG
from qnet.tables.table import LOG_LINES, DataTable, first_cells, is_value, plain

TIMES = ("arrival", "start", "departure")
USUAL_NAMES = {
    "arrival": ("arrival", "arrival_time", "arrived", "arrived_at", "arrive"),
    "departure": (
        *("departure", "departure_time", "departed", "departed_at"),
        *("end", "end_time", "finish", "finished", "finished_at"),
    ),
    "start": ("start", "start_time", "started", "started_at", "service_start"),
    "node": ("node", "station", "queue"),
    "job": ("job", "job_id", "request_id", "trace_id"),
}
# The headers of process mining's logs, where a job is a case.
_CASE_NAMES = ("case_id", "case:concept:name")
_ACTIVITY_NAMES = ("activity", "concept:name")
_MOMENT_NAMES = ("time", "timestamp", "time:timestamp", "datetime", "ts", "@timestamp")
_DURATION_NAMES = ("duration", "elapsed", "latency", "response_time", "request_time")


def wanted_names(stated: Mapping[str, str | None]) -> list[str]:
    return [*filter(None, stated.values()), *(name for usual in USUAL_NAMES.values() for name in usual)]


def find_columns(table: DataTable, stated: Mapping[str, str | None]) -> dict[str, int]:
    """The column of each role: as the user names it, as a known tool writes it, or under a usual header.

    In a log of events, the user's arrival, start and departure are values, and no columns.
    """
    has_events = stated.get("event") is not None
    columns = {
        role: table.named(name)
        for role, name in stated.items()
        if name is not None and not (has_events and role in TIMES)
    }
    named = set(columns)

    def offer(role: str, column: int | None) -> None:
        if role not in columns and column is not None and column not in columns.values():
            columns[role] = column

    known = known_columns(table, chooses_rows=True)
    for role, column in known.items():
        if not (role in ("arrival", "departure") and {"arrival", "departure", "duration"} - {role} <= named):
            offer(role, column)
    for role, usual in USUAL_NAMES.items():
        if not (has_events and role in TIMES) and role not in columns:
            offer(role, table.find(usual))
    if (case := table.find_once(_CASE_NAMES)) is not None and (
        activity := table.find_once(_ACTIVITY_NAMES)
    ) is not None:
        offer("job", case)
        offer("node", activity)
    if has_events:
        offer("time", table.find_once(_MOMENT_NAMES))
    elif "time" in columns:
        raise refusal(
            "--time", "this goes with --event, for a log with a row for each event; else use --arrival"
        )
    elif len(ends := columns.keys() & {"arrival", "departure"}) == 1 or (
        not ends and table.delimiter == LOG_LINES
    ):
        offer("duration", table.find_once(_DURATION_NAMES))
    if not has_events and "duration" in columns and not columns.keys() & {"arrival", "departure"}:
        _offer_a_moment(table, columns)
    _check(table, columns, has_events)
    return columns


def _offer_a_moment(table: DataTable, columns: dict[str, int]) -> None:
    """Beside a duration, a lone timestamp is the arrival, unless it says when a log's line was written."""
    column = columns.pop("start", table.find_once(_MOMENT_NAMES))
    if column is not None:
        columns["departure" if _is_stamped_when_done(table, columns["duration"]) else "arrival"] = column


def _is_stamped_when_done(table: DataTable, duration: int) -> bool:
    """Apache and Envoy stamp a request as it comes, and write whole durations. nginx, IIS and programs do not."""
    if ACCESS_LOG in table.traits:
        return not all(cell.isdecimal() for cell in first_cells(table.columns[duration]))
    return table.delimiter == LOG_LINES or table.label(duration) == "time-taken"


def _check(table: DataTable, columns: Mapping[str, int], has_events: bool) -> None:
    missing = [
        role for role in (("time",) if has_events else ("arrival", "departure")) if role not in columns
    ]
    if not missing or (len(missing) == 1 and "duration" in columns and not has_events):
        return
    among = f" among {listed([table.shown(column) for column in range(len(table.columns))], most=12)}"
    flags = " ".join(table.options.spelled(role, _likely(table, role)) for role in missing)
    remedy = f"name {'it' if len(missing) == 1 else 'them'} with {flags}"
    if not has_events:
        remedy += (
            ". --duration can stand for one of the two, and --event reads a log with a row for each event"
        )
    fault = f"there is no {listed(missing, 'or')} column{among if table.names else ', and no header'}"
    raise refusal(table.place(), f"{fault}; {remedy}")


def _likely(table: DataTable, role: str) -> str:
    """A header to suggest for a role."""
    hints = {"arrival": ("arriv", "start", "begin"), "departure": ("depart", "complet", "finish", "end")}.get(
        role, ()
    )
    timed = [name for name, cells in zip(table.names, table.columns, strict=False) if is_value(cells[0])]
    return next((name for hint in hints for name in timed if hint in plain(name)), "COLUMN")
