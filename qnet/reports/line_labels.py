"""What a diagram says of blocking, overflow, batches, breakdowns, teams, patience and shrinkage.

Every line is escaped for a label.
"""

from __future__ import annotations

import html
import math
from collections.abc import Iterator, Sequence

from qnet.model.blocks import NodeResult, TeamResult
from qnet.model.distribution import Distribution
from qnet.model.network import Station, Stream
from qnet.model.servers import Batching, Team
from qnet.model.text import counted
from qnet.model.units import Units, number, percent
from qnet.reports.figure_cells import figure_cell
from qnet.reports.graph_style import ALERT, INK, OVERFLOW, text
from qnet.reports.timeline_labels import span

# By kind of edge: how its arrow is drawn, and what the legend says of it.
LINE_STYLES = {
    "block": ({"color": INK, "arrowhead": "teenormal"}, "barred: blocks when full"),
    "overflow": ({"color": OVERFLOW, "style": "dashed", "arrowhead": "onormal"}, "green: overflow"),
    "ring": ({"color": ALERT, "arrowhead": "teenormal", "penwidth": "3"}, "red: the deadlock's ring"),
}
_MOST_TEAMS, _MOST_SIZES = 6, 3


def node_lines(
    station: Station, node: NodeResult, units: Units, can_be_blocked: bool, periods: Sequence[Station] = ()
) -> list[str]:
    """The figures first, and below them the inputs in smaller type.

    With a timeline, ``periods`` has the station as it is in each.
    """
    periods = periods or [station]
    figures = {
        "blocked": ("{} blocked", can_be_blocked),
        "under_repair": ("{} under repair", station.breakdowns),
        "asa": ("ASA {}", station.patience or station.teams or station.shrinkage is not None),
        "batch_size": ("mean batch {}", station.batch),
    }
    lines = [
        words.format(_shown(node, key, units))
        for key, (words, applies) in figures.items()
        if applies and getattr(node, key) is not None
    ]
    small = [_team(periods, team, node.teams.get(team.name), units) for team in station.teams[:_MOST_TEAMS]]
    if len(station.teams) > _MOST_TEAMS:
        small.append(f"and {counted(len(station.teams) - _MOST_TEAMS, 'more team')}")
    return lines + [
        f'<font point-size="10">{line}</font>' for line in (*small, *_inputs(station, periods, units))
    ]


def _shown(block: NodeResult | TeamResult, key: str, units: Units) -> str:
    return html.escape(figure_cell(block, key, units).text)


def _team(periods: Sequence[Station], team: Team, figures: TeamResult | None, units: Units) -> str:
    station, sizes = (
        periods[0],
        (own.servers for one in periods for own in one.teams if own.name == team.name),
    )
    words = [span(sizes, "number", units) + ("" if team.speed == 1 else f" at speed {number(team.speed)}")]
    if team.serves:
        skills = (one[len(station.name) + 1 :] if one in station.operations else one for one in team.serves)
        words.append(f"for {text(', '.join(skills))}")
    if figures and figures.utilization is not None:
        words.append(f"· {_shown(figures, 'utilization', units)} busy")
    return f"<i>{text(team.name)}</i>: {' '.join(words)}"


def _inputs(station: Station, periods: Sequence[Station], units: Units) -> Iterator[str]:
    if station.batch:
        yield from _batching(station.batch, units)
    if failures := station.breakdowns:
        yield f"up for {_time(failures.uptime, units)}"
        yield f"{'all ' if failures.together else ''}down for {_time(failures.repair, units)}"
    if station.patience_shape:
        yield f"patience {_time(station.patience_shape, units)}"
    elif station.patience:
        yield f"patience {span((one.patience for one in periods if one.patience), 'time', units)}"
    if station.shrinkage is not None and station.staff is not None:
        staff = span((one.staff or 0 for one in periods), "number", units)
        yield f"staff {staff} at {span((one.shrinkage or 0.0 for one in periods), 'probability', units)} shrinkage"


def _batching(batch: Batching, units: Units) -> Iterator[str]:
    per_job = f", {units.show(batch.per_job, 'time')} a job" if batch.per_job else ""
    yield f"batches of up to {batch.most:,}{per_job}"
    if batch.least > 1:
        timeout = f" or {units.show(batch.timeout, 'time')}" if batch.timeout < math.inf else ""
        yield f"waits for {counted(batch.least, 'job')}{timeout}"


def _time(time: Distribution, units: Units) -> str:
    """The mean, with the shape unless that is exponential."""
    mean = units.show(time.mean, "time")
    if time.is_exponential:
        return mean
    spread = f", cv {number(math.sqrt(time.scv), 2)}" if 0 < time.scv < math.inf else ""
    return f"{mean} ({time.family}{spread})"


def batch_words(streams: Sequence[Stream]) -> list[str]:
    """How the jobs of the streams into one node come, unless all come one by one."""
    if not any(stream.batch_sizes for stream in streams):
        return []
    return [f"in batches of {'; '.join(dict.fromkeys(map(_sizes, streams)))}"]


def _sizes(stream: Stream) -> str:
    sizes = stream.batch_sizes
    if len(sizes) <= 1:
        return f"{stream.mean_batch:,.0f}"
    if len(sizes) > _MOST_SIZES:
        return f"{sizes[0][0]:,} to {sizes[-1][0]:,} (mean {number(stream.mean_batch)})"
    return " or ".join(f"{size:,} ({percent(chance)})" for size, chance in sizes)
