"""The parts of a report on a contact centre: its teams and staff, and where overflow goes."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.blocks import NodeResult, TeamResult
from qnet.model.network import EXIT, Network
from qnet.model.result import Result
from qnet.model.text import listed
from qnet.model.units import number, percent
from qnet.reports.figure_cells import figure_cell, reading_cell
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text
from qnet.results.overflow import overflows

_COLUMNS = {
    "staff": "Staff",
    "utilization": "Occupancy",
    "asa": "ASA",
    "loss_probability": "Lost",
}


def staffing_parts(network: Network, result: Result, shown: Sequence[str]) -> list[Part]:
    """A row for each node that has teams, a shrinkage or jobs that give up, and one for each team."""
    stations = [
        one
        for one in map(network.stations.__getitem__, shown)
        if not one.is_delay and (one.teams or one.shrinkage is not None or one.patience is not None)
    ]
    if not stations:
        return []
    shrinkages = sorted({one.shrinkage for one in stations if one.shrinkage is not None})
    absent = {"staff": not shrinkages, "loss_probability": not any(one.loses_jobs for one in stations)}
    keys = [key for key in _COLUMNS if not absent.get(key)]

    def row(name: Cell, servers: float, block: NodeResult | TeamResult) -> list[Text]:
        cells = (figure_cell(block, key, result._units) if hasattr(block, key) else "" for key in keys)
        return [name, Cell(number(servers), order=servers), *cells]

    rows = []
    for station in stations:
        node = result.nodes[station.name]
        rows.append(row(Cell(station.name), station.all_servers, node))
        rows += [
            row(Cell(f"{station.name}.{short}", indent=1), team.servers * station.replicas, team)
            for short, team in node.teams.items()
        ]
    notes = ["ASA is the mean wait of the jobs that are served."]
    if shrinkages:
        shares = listed([percent(share) for share in shrinkages], "or")
        notes.append(f"Staff allows for a shrinkage of {shares}, and each row is rounded up.")
    return [
        Heading("Teams" if any(one.teams for one in stations) else "Staffing"),
        Table(["Node", "Servers", *(_COLUMNS[key] for key in keys)], rows),
        Paragraph(Cell(" ".join(notes), "dim")),
    ]


def overflow_parts(network: Network, result: Result, shown: Sequence[str]) -> list[Part]:
    names, units = set(shown), result._units
    rows: list[list[Text]] = [
        [
            one.node,
            Cell("(lost)", "dim") if one.target == EXIT else one.target,
            Cell(percent(one.share), order=one.share),
            reading_cell(one.rate, "rate", units),
        ]
        for one in overflows(network, result)
        if one.node in names
    ]
    if not rows:
        return []
    note = (
        "These jobs are refused, balk or give up. They count as lost at their node, but in the system only if "
        "they are lost in the end."
    )
    table = Table(["From", "To", "Share", "Rate"], rows, left=2, keys=2)
    return [Heading("Overflow"), table, Paragraph(Cell(note, "dim"))]
