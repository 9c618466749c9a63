"""Output for programs: strict JSON, and CSV that a spreadsheet will not run."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from qnet.model.blocks import TimedBlock, finite
from qnet.model.figures import ALL_NODE_KEYS, NODE_KEYS, STATE_KEYS, SYSTEM_KEYS
from qnet.model.model import Model
from qnet.model.network import Network, Work
from qnet.model.result import Result
from qnet.model.sections import Deadlock
from qnet.model.text import printable
from qnet.results.time_breakdown import TimeBreakdown
from qnet.results.visit_times import Spent, spent_keys, total_spent
from qnet.solving.answers import Answers, PeriodAnswers

if TYPE_CHECKING:
    from qnet.simulation.trace import Visit

_PRETTY_UP_TO = 2000
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_REQUEST_COLUMNS = [f"request_{part}" for part in Spent._fields]


def render_json(document: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII. It is indented, unless it is too long for a person to read.

    pydantic's encoder is several times as fast as Python's, which has the last word on what that one cannot encode,
    or may have written as NaN or Infinity.
    """
    from pydantic_core import PydanticSerializationError, to_json

    is_short = all(len(document.get(key) or ()) <= _PRETTY_UP_TO for key in ("nodes", "states", "rows"))
    indent = 2 if is_short else None
    with contextlib.suppress(PydanticSerializationError):
        text = to_json(document, indent=indent).decode() + "\n"
        if "NaN" not in text and "Infinity" not in text:
            return text if text.isascii() else _NOT_ASCII.sub(lambda found: json.dumps(found[0])[1:-1], text)
    return (
        json.dumps(document, indent=indent, separators=None if indent else (",", ":"), allow_nan=False) + "\n"
    )


def render_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_field, columns))
    writer.writerows([_field(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _field(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    # A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first.
    return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)


def result_csv(result: Result, model: Model | None = None) -> str:
    """A row for each node, operation and team and one for the system, again for each class; or a row for each state.

    A timeline has those rows for each period, with the ``model``'s servers, and then for the whole with no period.
    """
    if result.states:
        asked = _asked(result)
        rows = [
            {"state": name, **state.to_dict(), "time_unit": result.time_unit, **asked}
            for name, state in result.states.items()
        ]
        columns = ["state", "kind", *STATE_KEYS, *({"probability_at"} & rows[0].keys()), "time_unit"]
        return render_csv([*columns, *asked], rows)
    timeline = model._timeline if model else None
    rows = []
    for index, period in enumerate(result.periods):
        stations = timeline.periods[index].network.stations if timeline else {}
        for row in _scope_rows(period):
            own = {"servers": finite(stations[row["node"]].all_servers)} if row["node"] in stations else {}
            rows.append({**row, **own, "period": period.name, "start": period.start, "end": period.end})
    rows += _scope_rows(result)
    columns = _network_columns(result, rows, has_servers=timeline is not None)
    if deadlock := result._section(Deadlock):
        columns += ["deadlock_time", "deadlock_time_ci"]
        for row in (row for row in rows if row["node"] in deadlock.nodes):
            row.update(deadlock_time=deadlock.mean_time, deadlock_time_ci=finite(deadlock.half_width))
    names = dict.fromkeys(name for one in (result, *result.periods) for name in _asked(one))
    return render_csv([*columns, *names], rows)


def _asked(result: Result) -> dict[str, Any]:
    """What ``--metric`` asked for, with the ranges."""
    answers = result._section(Answers) or result._section(PeriodAnswers)
    readings = answers.readings if answers else {}
    return {
        **result.metrics,
        **{f"{name}_ci": one.ci for name, one in readings.items() if one.ci is not None},
    }


def _scope_rows(result: Result) -> list[dict[str, Any]]:
    """The rows of all work and of each class. The metrics stand on the first of the system's."""
    rows = [
        row | {"time_unit": result.time_unit}
        for work in result._scopes()
        for row in _network_rows(result, work)
    ]
    next(row for row in rows if row["node"] == "system").update(_asked(result))
    return rows


def _network_columns(result: Result, rows: Sequence[Mapping[str, Any]], has_servers: bool) -> list[str]:
    is_service = any(node._is_service for node in result.nodes.values())
    is_line = any(node._is_line for node in result.nodes.values())
    has_teams = any(node.teams for node in result.nodes.values())
    reported = {key for one in (result, *result.periods) for node in one.nodes.values() for key in node._keys}
    keys = {key: ask for key, ask in ALL_NODE_KEYS.items() if key in reported or key in NODE_KEYS}
    return [
        *(["period", "start", "end"] if result.periods else []),
        "node",
        *(["class"] if result.classes else []),
        "kendall",
        *(["replicas", "operation_of"] if is_service else []),
        *(["team_of"] if has_teams else []),
        *(["servers"] if has_teams or has_servers else []),
        *keys,
        *(f"request_{part}" for part in spent_keys(is_line) if is_service and not result.periods),
        *("bottleneck", "max_throughput", "method", "accuracy", "percentile_accuracy", "time_unit"),
        *(f"{key}_ci" for key in keys | SYSTEM_KEYS if any(f"{key}_ci" in row for row in rows)),
    ]


def _network_rows(result: Result, work: Work) -> Iterator[dict[str, Any]]:
    """The rows of one class, or of all work, each with its part of a request's time where that is broken down."""
    scope, section = result._scopes()[work], result._section(TimeBreakdown)
    totals = section.scopes[work].totals if section and work in section.scopes else {}

    def row(name: str, block: TimedBlock, operations: Iterable[str]) -> dict[str, Any]:
        widths = {f"{key}_ci": width for key, width in block.ci.items()} if block._has_ranges else {}
        spent = total_spent(totals[one] for one in operations if one in totals) if totals else ()
        times = dict(zip(_REQUEST_COLUMNS, spent, strict=False))
        return {"node": name, "class": work, **block.to_dict(), **widths, **times}

    for name, node in scope.nodes.items():
        operations = {f"{name}.{short}": block for short, block in node.operations.items()}
        yield row(name, node, operations or [name])
        yield from (row(full, block, [full]) | {"operation_of": name} for full, block in operations.items())
        for short, team in node.teams.items():
            widths = {f"{key}_ci": width for key, width in team.ci.items()}
            yield {"node": f"{name}.{short}", "class": work, "team_of": name, **team.to_dict(), **widths}
    yield row("system", scope.system, totals)


def log_header(model: Model) -> str:
    has_classes = isinstance(model._system, Network) and model._system.has_classes
    extra = (",class" if has_classes else "") + (",time_unit" if model.time_unit else "")
    return f"job,node,arrival,start,departure{extra}\n"


def log_rows(visits: Iterable[Visit], unit: str | None) -> str:
    text, safe = io.StringIO(), cache(_field)
    csv.writer(text, lineterminator="\n").writerows(
        (job, safe(node), arrival, start, departure, *filter(None, (safe(work), unit)))
        for job, node, work, arrival, start, departure in visits
    )
    return text.getvalue()
