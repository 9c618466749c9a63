"""One run from an empty system, visit by visit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.model import Model
from qnet.simulation import records
from qnet.simulation.layout import Layout
from qnet.simulation.replication import Replication
from qnet.simulation.simulate import halt_error, network_of

_BUFFER = 50_000
_MOST_EVENTS_PER_VISIT = 1000

# The job's number, its node and class, and when it arrived, first started (None if never) and left.
Visit = tuple[int, str, str | None, float, float | None, float]


def trace_visits(model: Model, visits: int, seed: int, write: Callable[[Iterable[Visit]], None]) -> None:
    """Simulate one run from empty, and pass its visits to ``write`` in batches, in the order they end."""
    network = network_of(model)
    layout = Layout(network)
    operations = [(work.name, work.node_of(name)) for work in network.workloads for name in work.service]
    replication = Replication(layout.state(), layout.tokens, seed, 0, 0)
    replication.state = replication.state._replace(trace=np.zeros(_BUFFER, records.VISIT))
    replication.state.clock["trace_room"] = _BUFFER

    def hand_over(rows: Array) -> None:
        write(
            (
                job,
                operations[operation][1],
                operations[operation][0],
                arrival,
                start if start < math.inf else None,
                departure,
            )
            for arrival, start, departure, job, operation in rows.tolist()
        )

    while replication.visits < visits and replication.events < _MOST_EVENTS_PER_VISIT * visits:
        halt = replication.advance(visits, replication.events + 1_000_000, hand_over).halt
        if halt == records.STALLED:
            return  # The log ends at the deadlock, which the report then explains.
        if halt:
            raise halt_error(model, replication)
