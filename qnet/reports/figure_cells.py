"""A block's figures and its queue, in the words that tables and diagrams share."""

from __future__ import annotations

from qnet.model.blocks import Block, NodeResult, Reading, SystemResult
from qnet.model.figures import ALL_NODE_KEYS, NODE_FIGURES, SYSTEM_FIGURES, SYSTEM_KEYS
from qnet.model.units import Dimension, Units
from qnet.reports.page import Cell, reading_text


def figure_cell(block: Block, key: str, units: Units) -> Cell:
    """One figure for people, with its range."""
    is_system = isinstance(block, SystemResult)
    ask = (SYSTEM_KEYS if is_system else ALL_NODE_KEYS)[key]
    dimension = (SYSTEM_FIGURES if is_system else NODE_FIGURES)[ask.figure].dimension
    return reading_cell(block._read(ask), dimension, units)


def reading_cell(reading: Reading, dimension: Dimension, units: Units) -> Cell:
    if reading.number is None:
        return Cell("-", "dim")
    return Cell(reading_text(reading, dimension, units), order=reading.number)


def queue_name(node: NodeResult) -> str:
    is_delay = node.kendall.endswith("/D/inf") or (node._is_service and node.type == "delay")
    name = "delay" if is_delay else node.kendall
    return name if node.replicas == 1 else f"{node.replicas:,} × {name}"
