"""Which node holds a network back, where a pool can be full only because its callee is."""

from __future__ import annotations

from collections.abc import Mapping

from qnet.model.topology import Topology

# A callee at least this busy, relative to the pool that waits for it, leaves little for more threads to gain.
_AS_BUSY = 0.9


def culprit(topology: Topology, loads: Mapping[str, float]) -> str | None:
    """The node with the greatest load, or else the callee that keeps its servers waiting. None without any load."""
    most = max(loads.values(), default=0.0)
    if most < 1e-250:
        return None
    # Among loads that are equal but for rounding, the first in the file.
    name, seen = next(name for name, load in loads.items() if load >= most * (1 - 1e-12)), set()
    while name in topology.callees:
        seen.add(name)
        below = topology.below(name) - seen
        busiest = max((one for one in loads if one in below), key=loads.__getitem__, default=None)
        if busiest is None or loads[busiest] < _AS_BUSY * min(loads[name], 1.0):
            break
        name = busiest
    return name
