"""What a trial of a line or a centre settles from the model alone, before anything is solved."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.model.expectation import Expectation
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.topology import Topology
from qnet.planning.parameters import Parameter
from qnet.results.deadlocks import open_rings


def sized_ring(model: Model, parameters: Sequence[Parameter]) -> Sequence[str]:
    """A ring that can deadlock, and whose buffers are being sized.

    Larger ones only put its deadlock off, so a simulation would find the least that outlast its own run.
    """
    buffers = {one.path[1] for one in parameters if one.path[0] == "nodes" and one.path[2] == "capacity"}
    is_any = any(one.counts_places for one in parameters)
    if not (isinstance(model._system, Network) and (buffers or is_any)):
        return ()
    rings = open_rings(Topology(model._system))
    return next((ring for ring in rings if is_any or not buffers.isdisjoint(ring)), ())


def in_force(model: Model, targets: Sequence[Expectation]) -> list[Expectation]:
    """The targets without those on the time or the waits of a team that has nobody."""
    if model._timeline is not None:
        return list(targets)
    stations = model._system.stations.values() if isinstance(model._system, Network) else ()
    empty = {f"{one.name}.{team.name}" for one in stations for team in one.teams if not team.servers}
    return [
        one
        for one in targets
        if one.metric.subject not in empty or one.metric.ask.figure in ("staff", "throughput")
    ]
