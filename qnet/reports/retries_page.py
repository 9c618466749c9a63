"""The part of a report on failed calls, wasted work and the load that retries add."""

from __future__ import annotations

from qnet.model.result import Result
from qnet.model.sections import CallFigures, Calls
from qnet.model.units import Dimension
from qnet.reports.figure_cells import figure_cell
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text
from qnet.results.diagnosis import Diagnosis

_MOST_ROWS = 30
# By figure: its column, and what that means.
_COLUMNS = {
    "goodput": ("Goodput", "Goodput counts the visits that finish while they are still wanted."),
    "failure_probability": ("Failed", ""),
    "wasted_work": ("Wasted", "Wasted is the share of busy time that goes on the others."),
    "amplification": ("Retry factor", "The retry factor is what retries multiply the arrivals by."),
    "storm_utilization": ("Storm", "Storm is the load from own work if every call made all its attempts."),
}


def retry_parts(result: Result, all_nodes: bool) -> list[Part]:
    """Nothing for a model in which no call can fail, be abandoned or be retried."""
    if (diagnosis := result._section(Diagnosis)) is None:
        return []
    most = None if all_nodes else _MOST_ROWS
    parts = [*_node_parts(result, diagnosis, most), *_call_parts(result, diagnosis, most)]
    heading = "Retries and wasted work" if diagnosis.subjects["amplification"] else "Wasted work"
    return [Heading(heading), *parts] if parts else []


def _node_parts(result: Result, diagnosis: Diagnosis, most: int | None) -> list[Part]:
    nodes = result.nodes
    known = {
        key: {name for name in diagnosis.subjects[key] if getattr(nodes[name], key) is not None}
        for key in _COLUMNS
    }
    keys = [key for key in _COLUMNS if known[key]]
    names = [name for name in nodes if any(name in known[key] for key in keys)]
    worst = sorted(
        names, key=lambda name: (name not in diagnosis.metastable, -(nodes[name].wasted_work or 0))
    )
    kept = set(worst[:most])

    def shown(name: str, key: str) -> Cell:
        if name not in known[key]:
            return Cell("-", "dim")
        is_alarming = key == "storm_utilization" and name in diagnosis.metastable
        return figure_cell(nodes[name], key, result._units)._replace(tone="bad" if is_alarming else "plain")

    rows: list[list[Text]] = [[name, *(shown(name, key) for key in keys)] for name in names if name in kept]
    if not rows:
        return []
    notes = [*filter(None, (_COLUMNS[key][1] for key in keys)), *_left_out(len(names) - len(rows), "nodes")]
    return [
        Table(["Node", *(_COLUMNS[key][0] for key in keys)], rows),
        Paragraph(Cell(" ".join(notes), "dim")),
    ]


def _call_parts(result: Result, diagnosis: Diagnosis, most: int | None) -> list[Part]:
    section = result._section(Calls)
    calls = [
        one
        for one in (section.calls if section else ())
        if one.attempt_rate and (one.work, one.caller, one.step, one.position) in diagnosis.fallible
    ]
    if not calls:
        return []
    calls.sort(key=lambda one: (-one.failure_probability, -one.timeout_probability))

    def shown(one: CallFigures, key: str, dimension: Dimension) -> Cell:
        value = getattr(one, key)
        return Cell(result._units.ranged(value, (one.ci or {}).get(key), dimension), order=value)

    def name(one: CallFigures) -> str:
        is_repeated = sum(other[:2] == one[:2] and other.target == one.target for other in calls) > 1
        whose = "" if one.work is None else f"{one.work}: "
        return f"{whose}{one.caller} → {one.target}" + (f" (step {one.step + 1})" if is_repeated else "")

    rows: list[list[Text]] = [
        [
            name(one),
            shown(one, "attempt_rate", "rate"),
            shown(one, "timeout_probability", "probability"),
            shown(one, "failure_probability", "probability"),
        ]
        for one in calls[:most]
    ]
    notes = ["A call fails when its last attempt does."]
    notes += _left_out(len(calls) - len(rows), "calls")
    return [
        Table(["Call", "Attempts", "Attempts timed out", "Calls failed"], rows),
        Paragraph(Cell(" ".join(notes), "dim")),
    ]


def _left_out(count: int, what: str) -> list[str]:
    return [f"For the other {what}, use --all-nodes."] if count else []
