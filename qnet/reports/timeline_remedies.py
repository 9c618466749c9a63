"""What to do about a timeline that misses its expectations or never clears, as far as that takes no more solving."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator, Sequence

from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.reports.figure_cells import figure_cell
from qnet.reports.page import Bullets, Heading, Lines, Paragraph, Part
from qnet.reports.period_columns import subject_of
from qnet.reports.timeline_focus import leading_node, misses, networks_of, never_clears
from qnet.solving.verdicts import Verdict

_MOST_SIZED = 3


def storm_remedies(result: Result) -> Sequence[str]:
    """The warnings that say how to end a retry storm, if the timeline has started one."""
    return result._storm_warnings if never_clears(result) else ()


def remedy_parts(result: Result, verdicts: Sequence[Verdict], model: Model) -> list[Part]:
    networks = networks_of(model)
    remedies = [*storm_remedies(result), *(_overloads(result, networks[-1]) if never_clears(result) else ())]
    parts: list[Part] = [Bullets(remedies)] if remedies else []
    if counts := _counts_to_size(result, verdicts, networks):
        path = model._source.place().source
        words = ["qnet", "size", path if os.path.isfile(path) else "MODEL"]
        parts += [
            Paragraph("To find the fewest servers for each period, run this with the same options:"),
            Lines([shlex.join([*words, *(word for one in counts for word in ("--min", one))])], is_code=True),
        ]
    return [Heading("What would mend it"), *parts] if parts else []


def _overloads(result: Result, last: Network) -> Iterator[str]:
    """The nodes at which the last period brings more work than can be done. In a storm, retries bring it."""
    for name, station in last.stations.items():
        node = result.periods[-1].nodes[name]
        if not station.all_servers and node.queue_length:
            yield f"{name} has no servers in the last period, whose values go on. Add a period in which it has some."
        elif (
            not (result.metastable or station.service_rates or station.batch or station.teams)
            and station.can_overload
            and node.traffic
            and node.traffic >= station.all_servers
        ):
            yield (
                f"The last period brings {name} work for {figure_cell(node, 'traffic', result._units).text} "
                f"servers, and it has {station.all_servers:,.0f}. Give it more than that, or less load."
            )


def _counts_to_size(result: Result, verdicts: Sequence[Verdict], networks: Sequence[Network]) -> list[str]:
    """The servers, teams or replicas of the nodes that miss, and of the leading node where another block does."""
    stations, leading = networks[0].stations, leading_node(result)
    blocks = (
        subject_of(one.expectation.metric, one.metric).block
        for one in misses(verdicts)
        if not one.expectation.fault
    )
    names = dict.fromkeys(
        name if name in stations and not stations[name].is_delay else leading for name in blocks
    )
    counts = []
    for station in (stations[name] for name in list(names)[:_MOST_SIZED]):
        if any(network.stations[station.name].replicas > 1 for network in networks):
            counts.append(f"{station.name}.replicas")
        elif not (station.is_delay or station.service_rates):
            owners = [f"{station.name}.{team.name}" for team in station.teams] or [station.name]
            counts += [f"{owner}.servers" for owner in owners]
    return counts
