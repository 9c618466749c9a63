"""Where the jobs go that a node turns away."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from qnet.model.blocks import ACCURACIES, NodeResult, Reading
from qnet.model.figures import Ask
from qnet.model.network import EXIT, Network, Work
from qnet.model.result import Result


class Overflow(NamedTuple):
    """``share`` of the jobs that a node turns away go to ``target``, which is ``EXIT`` for those that are lost."""

    node: str
    target: str
    share: float
    rate: Reading


def overflows(network: Network, result: Result, scope: Work = None) -> Iterator[Overflow]:
    """Each entry of each node's overflow row, for one class or for all work."""
    works = (work for work in network.workloads if scope in (None, work.name))
    rows = {work.node_of(name): row for work in works for name, row in (work.overflow or {}).items()}
    nodes = result._scopes()[scope].nodes
    for name, row in rows.items():
        for target in sorted(row, key=lambda target: target == EXIT):
            yield Overflow(name, target, row[target], _turned_away(nodes[name], row[target]))


def _turned_away(node: NodeResult, share: float) -> Reading:
    """A run that sees more arrivals also loses more of them, so the two errors are added in full."""
    offered, lost = node._read(Ask("arrival_rate")), node._read(Ask("loss_probability"))
    accuracy = max(offered.accuracy, lost.accuracy, key=ACCURACIES.index)
    if offered.number is None or lost.number is None:
        return Reading(None, accuracy)
    pairs = ((offered.half_width, lost.number), (lost.half_width, offered.number))
    width = sum(half_width * other for half_width, other in pairs if half_width and other)
    return Reading(share * offered.number * lost.number, accuracy, share * width or None)
