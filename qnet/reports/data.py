"""Output for programs: strict JSON, and CSV that a spreadsheet will not run."""

from __future__ import annotations

import csv
import io
import json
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
from qnet.solving.answers import Answers

if TYPE_CHECKING:
    from qnet.simulation.trace import Visit

_PRETTY_UP_TO = 2000
_REQUEST_COLUMNS = [f"request_{part}" for part in Spent._fields]


def render_json(document: Mapping[str, Any]) -> str:
    """Indented, unless it is too long for a person to read: the compact encoder is several times faster."""
    is_short = all(len(document.get(key) or ()) <= _PRETTY_UP_TO for key in ("nodes", "states", "rows"))
    return json.dumps(document, indent=2 if is_short else None, allow_nan=False) + "\n"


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


def result_csv(result: Result) -> str:
    """A row for each node, operation and team and one for the system, again for each class; or a row for each state."""
    unit = {"time_unit": result.time_unit}
    if result.states:
        rows = [{"state": name, **state.to_dict(), **unit} for name, state in result.states.items()]
        columns = ["state", "kind", *STATE_KEYS, *({"probability_at"} & rows[0].keys()), "time_unit"]
    else:
        rows = [row | unit for work in result._scopes() for row in _network_rows(result, work)]
        is_service = any(node._is_service for node in result.nodes.values())
        has_teams = any(node.teams for node in result.nodes.values())
        reported = {key for node in result.nodes.values() for key in node._keys}
        keys = {key: ask for key, ask in ALL_NODE_KEYS.items() if key in reported or key in NODE_KEYS}
        is_line = any(node._is_line for node in result.nodes.values())
        columns = [
            "node",
            *(["class"] if result.classes else []),
            "kendall",
            *(["replicas", "operation_of"] if is_service else []),
            *(["team_of", "servers"] if has_teams else []),
            *keys,
            *(f"request_{part}" for part in spent_keys(is_line) if is_service),
            "bottleneck",
            "max_throughput",
        ]
        columns += ["method", "accuracy", "percentile_accuracy", "time_unit"]
        columns += [f"{key}_ci" for key in keys | SYSTEM_KEYS if any(f"{key}_ci" in row for row in rows)]
        if deadlock := result._section(Deadlock):
            columns += ["deadlock_time", "deadlock_time_ci"]
            for row in (row for row in rows if row["node"] in deadlock.nodes):
                row.update(deadlock_time=deadlock.mean_time, deadlock_time_ci=finite(deadlock.half_width))
    readings = answers.readings if (answers := result._section(Answers)) else {}
    asked = {
        **result.metrics,
        **{f"{name}_ci": one.ci for name, one in readings.items() if one.ci is not None},
    }
    # What --metric asked for stands on the system's row, or on every state's.
    for row in rows if result.states else [next(row for row in rows if row["node"] == "system")]:
        row.update(asked)
    return render_csv([*columns, *asked], rows)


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
