"""The part of a report on a line: where its servers' time goes, and what blocking and repairs cost."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

from qnet.model.blocks import ACCURACIES, NodeResult, Reading
from qnet.model.figures import Ask
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.text import listed
from qnet.reports.figure_cells import figure_cell, reading_cell
from qnet.reports.page import Bullets, Cell, Heading, Part, Table, Text, reading_text
from qnet.results.line_limits import line_limits

_STATES = {"utilization": "Working", "blocked": "Blocked", "under_repair": "Under repair"}


def line_parts(network: Network, result: Result, shown: Sequence[str]) -> list[Part]:
    """Nothing unless a server can be blocked or break down. ``shown`` are the nodes that the report lists."""
    line = _Line(network, result)
    if not (line.held_up or line.failing):
        return []
    names = [name for name in shown if line.has_states(name)]
    sentences = [*line.bottleneck(), *line.costs()]
    parts: list[Part] = [line.table(names)] if names else []
    parts += [Bullets(sentences)] if sentences else []
    return [Heading("Where the servers' time goes" if names else "The line's limit"), *parts] if parts else []


def _idle(node: NodeResult) -> Reading:
    """What the other three states leave. Their errors tend to go together, so their ranges are added."""
    others = [node._read(Ask(key)) for key in _STATES]
    share = 1 - sum(one.number or 0.0 for one in others)
    accuracy = max((one.accuracy for one in others), key=ACCURACIES.index)
    return Reading(share if share > 1e-9 else 0.0, accuracy, sum(one.half_width or 0.0 for one in others))


class _Line:
    def __init__(self, network: Network, result: Result) -> None:
        self.network, self.result, self.units = network, result, result._units
        self.held_up = network.held_up()
        self.failing = {name for name, station in network.stations.items() if station.breakdowns}

    def has_states(self, name: str) -> bool:
        node = self.result.nodes[name]
        return node.utilization is not None and node.jobs is not None and not node.overloaded

    def shown(self, name: str, key: str) -> str:
        return figure_cell(self.result.nodes[name], key, self.units).text

    def table(self, names: Sequence[str]) -> Table:
        subjects = {"utilization": names, "blocked": self.held_up, "under_repair": self.failing}
        keys = [key for key in _STATES if any(name in subjects[key] for name in names)]
        rows: list[list[Text]] = []
        for name in names:
            node = self.result.nodes[name]
            cells = (
                figure_cell(node, key, self.units) if name in subjects[key] else Cell("-", "dim")
                for key in keys
            )
            rows.append([name, *cells, reading_cell(_idle(node), "probability", self.units)])
        return Table(["Node", *(_STATES[key] for key in keys), "Idle"], rows)

    @cached_property
    def seeming_bottleneck(self) -> str | None:
        """The node whose servers hold jobs for longer than the bottleneck's do, because they are blocked."""
        nodes, name = self.result.nodes, self.result.system.bottleneck

        def held(one: str) -> float:
            return (nodes[one].utilization or 0.0) + (nodes[one].blocked or 0.0)

        blocked = (one for one in self.held_up if name and nodes[one].blocked and held(one) > held(name))
        return max(blocked, key=held, default=None)

    def bottleneck(self) -> Iterator[str]:
        """The node that limits the line, and any other that blocking makes look fuller."""
        if (name := self.result.system.bottleneck) is None:
            return
        text = f"The bottleneck is {name}."
        if self.result.system.max_throughput is not None:
            limit = figure_cell(self.result.system, "max_throughput", self.units).text
            text = f"The bottleneck is {name}, and the greatest throughput is {limit}."
        if fullest := self.seeming_bottleneck:
            text += (
                f" {fullest} looks fuller, but for {self.shown(fullest, 'blocked')} of its time it only waits "
                f"for room at {listed(self.held_up[fullest], 'or')}."
            )
        yield text

    def costs(self) -> Iterator[str]:
        greatest = self.result.system._read(Ask("max_throughput"))
        if greatest.number is None or (limits := line_limits(self.network)) is None:
            yield from self.cost_in_time("blocked", "Blocking costs")
            yield from self.cost_in_time("under_repair", "Repairs cost")
            return

        def rate(value: float) -> str:
            return self.units.show(value, "rate")

        if self.held_up:
            cost = greatest._replace(value=limits.unblocked - greatest.number)
            ample = f"with ample buffers it would be {rate(limits.unblocked)}"
            if (cost.number or 0.0) > (cost.half_width or 0.0) + 1e-9 * limits.unblocked:
                yield f"Blocking lowers that by {reading_text(cost, 'rate', self.units, 2)}: {ample}."
            else:
                yield f"Blocking is not seen to lower that: {ample}."
                yield from self.cost_in_time("blocked", "Blocking still costs")
        if self.failing and limits.unbroken > limits.unblocked * (1 + 1e-9):
            cost_text = self.units.show(limits.unbroken - limits.unblocked, "rate", 2)
            if self.held_up:
                yield f"Repairs cost a further {cost_text}: with neither it would be {rate(limits.unbroken)}."
            else:
                yield f"Repairs lower that by {cost_text}: without them it would be {rate(limits.unbroken)}."
        elif self.failing:
            given = "With ample buffers, repairs would" if self.held_up else "Repairs"
            yield f"{given} cost no throughput, as the slowest node never breaks down."

    def cost_in_time(self, key: str, opening: str) -> Iterator[str]:
        """The node whose servers lose the most time to blocking, or to repairs."""
        shares = {name: share for name, node in self.result.nodes.items() if (share := getattr(node, key))}
        name = max(shares, key=shares.__getitem__, default=None)
        if name is not None and (key, name) != ("blocked", self.seeming_bottleneck):
            text = f"{opening} {name} {self.shown(name, key)} of its servers' time"
            if key == "blocked" and name in self.held_up:
                text += f", which they spend waiting for room at {listed(self.held_up[name], 'or')}"
            yield f"{text}."
