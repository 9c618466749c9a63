"""A block's figures and its queue, in the words that tables and diagrams share."""

from __future__ import annotations

from qnet.model.blocks import NodeResult, SystemResult, TimedBlock
from qnet.model.figures import ALL_NODE_KEYS, NODE_FIGURES, SYSTEM_FIGURES, SYSTEM_KEYS
from qnet.model.units import Units
from qnet.reports.page import Cell, reading_text


def figure_cell(block: TimedBlock, key: str, units: Units) -> Cell:
    """One figure for people, with its range."""
    is_system = isinstance(block, SystemResult)
    ask = (SYSTEM_KEYS if is_system else ALL_NODE_KEYS)[key]
    reading = block._read(ask)
    if reading.number is None:
        return Cell("-", "dim")
    dimension = (SYSTEM_FIGURES if is_system else NODE_FIGURES)[ask.figure].dimension
    return Cell(reading_text(reading, dimension, units), order=reading.number)


def queue_name(node: NodeResult) -> str:
    is_delay = node.kendall.endswith("/D/inf") or (node._is_service and node.type == "delay")
    name = "delay" if is_delay else node.kendall
    return name if node.replicas == 1 else f"{node.replicas:,} × {name}"
