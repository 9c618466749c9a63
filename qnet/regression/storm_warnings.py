"""The warnings of a metastable Result, for the commands that show none of its others."""

from __future__ import annotations

import math

from qnet.model.model import Model
from qnet.model.network import Network, Workload
from qnet.model.result import Result
from qnet.model.topology import Topology
from qnet.results.storms import Storms


def storm_warnings(model: Model, result: Result) -> list[str]:
    """One for each node that a backlog can tip, with its remedies. An unstable result has none."""
    network = model._system
    if not (result.metastable and result.stable and isinstance(network, Network)):
        return []
    storms = Storms(Topology(network), {work.name: _offered(work, result) for work in network.workloads})
    return [storms.warning(name, *cause, False) for name, cause in storms.metastable().items()]


def _offered(work: Workload, result: Result) -> float:
    """The rate of a class's requests, with those that fail."""
    if not work.is_closed:
        return math.fsum(work.entry_rates().values())
    scope = result._scopes()[work.name]
    start = scope._node(work.start)
    return (start.arrival_rate or 0.0) / (start.visits or 1.0)
