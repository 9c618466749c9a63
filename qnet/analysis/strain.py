"""The flows through a network under a trial load, by formula."""

from __future__ import annotations

import math

from qnet.analysis.open_nodes import Uncovered
from qnet.analysis.solved_network import SolvedNetwork
from qnet.model.distribution import exponential
from qnet.model.network import Network, Work
from qnet.model.topology import Topology
from qnet.model.traffic import Strain


def strain(network: Network, scope: Work, is_rough: bool) -> Strain | None:
    """Of one class, or of all work for None. None where no formula applies.

    With ``is_rough`` every time is taken as exponential, which is quick and keeps the flows close.
    """
    try:
        solved = _solved(_exponential(network) if is_rough else network)
    except Uncovered:
        contested = [] if network.has_services or network.has_lines else Topology(network).contested
        # The approximations give up where the users leave the open work no room.
        return Strain(1.0, contested[0], None) if contested else None
    works = solved.works(scope)
    visited = {name for work in works for name in work.service}
    loads = {name: load for name, load in solved.loads.items() if name in visited}
    node = max(loads, key=loads.__getitem__, default=None)
    ends = [end for work in works if (end := solved.ends[work.name])]
    return Strain(
        0.0 if node is None else loads[node],
        node,
        math.fsum(end.finished for end in ends) if len(ends) == len(works) else None,
        is_exact=not is_rough
        and not any(solved.solved[name].whole.why_approximate for name in visited & solved.solved.keys()),
    )


def _solved(network: Network) -> SolvedNetwork:
    if not network.has_services:
        return SolvedNetwork(network)
    from qnet.analysis.reduction.reduced_network import ReducedNetwork

    return ReducedNetwork(network)


def _exponential(network: Network) -> Network:
    works = (
        work._replace(
            service={name: exponential(time.mean) for name, time in work.service.items()},
            streams=tuple(stream._replace(gap=exponential(stream.gap.mean)) for stream in work.streams),
            think_time=work.think_time and exponential(work.think_time.mean),
        )
        for work in network.workloads
    )
    return network._replace(workloads=tuple(works))
