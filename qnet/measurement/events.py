"""A log with a row for each event, to one with a row for each visit."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence

import numpy as np

from qnet.measurement.log_columns import TIMES
from qnet.model.errors import refusal
from qnet.model.text import counted, listed, nearest, quoted, suggestion
from qnet.tables.cells import Codes, Floats
from qnet.tables.table import DataTable, plain

_ARRIVAL, _START, _DEPARTURE = range(3)
_USUAL_VALUES = {
    "arrival": ("arrival", "arrive", "arrived", "enqueue", "enqueued", "queued", "schedule", "scheduled"),
    "start": ("start", "started", "begin", "service_start"),
    "departure": (
        "departure",
        "depart",
        "departed",
        "complete",
        "completed",
        "end",
        "finish",
        "finished",
        "done",
    ),
}
# These end a visit too, whether or not its service had begun.
_CUT_SHORT = (
    "abort",
    "aborted",
    "ateabort",
    "abandon",
    "abandoned",
    "withdraw",
    "cancel",
    "cancelled",
    "canceled",
)


def keep_events(table: DataTable, column: int, stated: Mapping[str, str | None]) -> list[int]:
    """Leave out the rows of other events, and give the kind of each row that is left."""
    values = list(dict.fromkeys(cell.strip() for cell in table.columns[column]))
    kinds: dict[str, int] = {}
    for kind, role in sorted(enumerate(TIMES), key=lambda pair: stated.get(pair[1]) is None):
        name = stated.get(role)
        words = {plain(word) for word in (_USUAL_VALUES[role] if name is None else [name])}
        found = [value for value in values if plain(value) in words and value not in kinds]
        if name is not None and not found:
            raise refusal(
                table.place(),
                f"{table.shown(column)} has no value {quoted(name)}; {suggestion(name, values)}",
            )
        kinds |= dict.fromkeys(found, kind)
    if _DEPARTURE not in kinds.values() or len(set(kinds.values())) < 2:
        among = listed([quoted(value) for value in values], most=12)
        message = f"name the events that begin and end a visit, among {among}"
        raise refusal(table.place(), f"{message}, with --arrival or --start, and --departure")
    kinds |= {value: _DEPARTURE for value in values if value not in kinds and plain(value) in _CUT_SHORT}
    table.roles[column] = "events"
    meanings = [f"{TIMES[kind]}: {value}" for value, kind in sorted(kinds.items(), key=lambda pair: pair[1])]
    table.forms[column] = f"({', '.join(meanings)})"
    is_kept = [cell.strip() in kinds for cell in table.columns[column]]
    for value in [value for value in values if value not in kinds][:100]:
        if close := nearest(value, kinds):
            table.notes.append(
                f"The event {quoted(value)} is left out; if it means {quoted(close)}, mend its rows."
            )
    if not all(is_kept):
        table.filters.append(
            f"{table.label(column)} is not {listed([quoted(one) for one in values if one not in kinds], 'or')}"
        )
        table.filtered += is_kept.count(False)
        table.keep(is_kept)
    return [kinds[cell.strip()] for cell in table.columns[column]]


def pair_events(
    table: DataTable, columns: Mapping[str, int], kinds: Sequence[int], times: Floats
) -> tuple[Codes, Floats]:
    """The first row of each visit, and its arrival, start and departure in three rows.

    Events of one job at one node belong together, in their order. With no arrivals, a visit arrives as it starts.
    """
    first = min(kinds)
    usable = np.flatnonzero(~np.isnan(times) & ~np.isin(table.lines, list(table.faults)))
    order = usable[np.lexsort((np.array(kinds)[usable], times[usable]))].tolist()
    keys = _keys(table, columns, kinds)
    waiting, serving = defaultdict[object, deque[int]](deque), defaultdict[object, deque[int]](deque)
    rows: list[int] = []
    visits: list[list[float]] = []
    unmatched, is_crowded = [], False
    for row in order:
        kind, key, time = kinds[row], keys[row], float(times[row])
        if kind == first:
            is_crowded = is_crowded or bool(waiting[key] or serving[key])
            (waiting if kind == _ARRIVAL else serving)[key].append(len(rows))
            rows.append(row)
            visits.append([time, time if kind == _START else math.nan, math.nan])
        elif queue := (kind == _DEPARTURE and serving[key]) or waiting[key]:
            visit = queue.popleft()
            visits[visit][kind] = time
            if kind == _START:
                serving[key].append(visit)
        else:
            unmatched.append(row)
    if unmatched:
        table.note(
            unmatched[0],
            f"this event follows no {TIMES[first]}, and is left out ({counted(len(unmatched), 'such event')} in all).",
        )
    if is_crowded and "job" not in columns:
        table.notes.append(
            "Events are paired first in, first out, which keeps the means but not the percentiles; "
            "name the job with --job."
        )
    return np.array(rows, int), np.array(visits, float).reshape(-1, 3).T


def _keys(table: DataTable, columns: Mapping[str, int], kinds: Sequence[int]) -> list[tuple[str, ...]]:
    """What the events of one visit share. Without a job, any column counts whose values begin and end alike."""
    shared = [columns[role] for role in ("run", "job", "node") if role in columns]
    first = min(kinds)
    for column, cells in enumerate(table.columns) if "job" not in columns else ():
        begun = Counter(cell for cell, kind in zip(cells, kinds, strict=True) if kind == first)
        if (
            column not in columns.values()
            and all(
                Counter(cell for cell, kind in zip(cells, kinds, strict=True) if kind == later) <= begun
                for later in range(first + 1, 3)
            )
            and not table.roles.get(column)
        ):
            shared.append(column)
            table.roles[column] = "pairs"
    return list(
        zip(*([cell.strip() for cell in table.columns[column]] for column in shared), strict=True)
    ) or [()] * len(kinds)
