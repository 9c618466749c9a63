"""The figures that a timeline's table and plot show, each with its value in every period."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qnet.model.blocks import Reading
from qnet.model.figures import NODE_FIGURES, Ask, Metric
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.units import Dimension
from qnet.reports.timeline_focus import (
    changing_nodes,
    server_counts,
)
from qnet.solving.verdicts import Verdict

_MOST_CHANGING = 3
# Of the nodes that a metric such as all.utilization names.
_MOST_OF_ALL = 3
_NOTHING = Reading(None, "exact")


class Subject(NamedTuple):
    """A figure of a block, which is the same however a metric spells it."""

    work: str | None
    block: str
    ask: Ask


class Column(NamedTuple):
    name: str
    dimension: Dimension
    readings: Sequence[Reading]
    subject: Subject | None = None


def server_columns(networks: Sequence[Network], node: str) -> Iterator[Column]:
    others = [name for name in changing_nodes(networks) if name != node][:_MOST_CHANGING]
    for name in (*others, node) if networks else ():
        if min(counts := server_counts(networks, name)) < math.inf:
            title = "Servers" if name == node else f"{name} servers"
            yield Column(title, "number", [Reading(count, "exact") for count in counts])


def figure_columns(result: Result, node: str, networks: Sequence[Network]) -> Iterator[Column]:
    """Those that say nothing in any period are left out."""
    is_alone = len(result.nodes) == 1
    has_staff = any(network.stations[node].shrinkage is not None for network in networks)
    is_centre = is_alone and (has_staff or result.nodes[node]._is_impatient)
    whole = node if is_alone else "system"
    figures = [
        *([("Staff", node, "staff")] if has_staff else []),
        ("Busy", node, "utilization"),
        ("At end", node, "jobs_at_end"),
        ("Wait", node, "waiting_time"),
        *([] if is_centre else [("Response", whole, "response_time")]),
        ("Lost", whole, "loss_probability"),
    ]
    for name, subject, figure in figures:
        blocks = (one.system if subject == "system" else one.nodes.get(subject) for one in result.periods)
        readings = [_NOTHING if block is None else block._read(Ask(figure)) for block in blocks]
        if any(reading.value for reading in readings):
            yield Column(name, NODE_FIGURES[figure].dimension, readings, Subject(None, subject, Ask(figure)))


def subject_of(metric: Metric, name: str) -> Subject:
    """``name`` is the metric's at one block: its own text, unless it is of ``all``."""
    block = metric.subject
    if block == "all":
        before = 0 if metric.workload is None else len(metric.workload) + 1
        block = name[before : len(name) - len(metric.text[before + len("all") :])]
    return Subject(metric.workload, block, metric.ask)


def metric_columns(
    result: Result, metrics: Sequence[Metric], verdicts: Sequence[Verdict], all_nodes: bool
) -> Iterator[Column]:
    """Of an expectation on ``all``, only the nodes that miss it; or, if none does, the one that comes closest."""
    slacks: dict[Metric, dict[str, tuple[bool, float]]] = {}
    for verdict in verdicts:
        own = slacks.setdefault(verdict.expectation.metric, {})
        slack = (verdict.holds and not verdict.straddles, verdict.margin or 0.0)
        own[verdict.metric] = min(slack, own.get(verdict.metric, slack))
    for metric in dict.fromkeys([*slacks, *metrics]):
        names = list(dict.fromkeys(name for one in result.periods for name, _ in one._blocks(metric)))
        if metric not in metrics:
            tightest = sorted(slacks[metric], key=slacks[metric].__getitem__)
            names = [name for name in tightest if not slacks[metric][name][0]] or tightest[:1]
            names = names if all_nodes else names[:_MOST_OF_ALL]
        for name in names:
            subject = subject_of(metric, name)
            # ``all`` passes over a node in a period in which it is idle.
            own_metric = metric._replace(subject=subject.block)
            readings = [next(one._blocks(own_metric))[1]._read(metric.ask) for one in result.periods]
            yield Column(_title(result, subject, name), metric.dimension, readings, subject)


def _title(result: Result, subject: Subject, name: str) -> str:
    """A metric's name, shortened where it is of the system or of the only node."""
    is_whole = subject.block == "system" or [subject.block] == list(result.nodes)
    if subject.work is not None or not is_whole:
        return name
    figure, arguments = subject.ask
    if figure == "service_level":
        return f"Within {result._units.show(arguments[0], 'time')}"
    if figure.endswith("_p"):
        return f"{'Wait ' if figure == 'waiting_time_p' else ''}p{arguments[0]:.12g}"
    return name.removeprefix(f"{subject.block}.")
