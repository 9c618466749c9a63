"""Which method solves each group of closed classes."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Sequence

from qnet.analysis.closed.groups import Group
from qnet.analysis.closed.product_form import solve_product_form
from qnet.analysis.open_nodes import OpenNodes, Solved, Uncovered
from qnet.analysis.stations.methods import STATE_DEPENDENT
from qnet.formulas.laws import OutOfReach
from qnet.model.graphs import components


def solve_closed(
    open_nodes: OpenNodes, unsettled: Collection[str]
) -> Iterator[tuple[Group, dict[str, Solved]]]:
    for group in groups_of(open_nodes, unsettled):
        yield group, _solved(group)


def groups_of(open_nodes: OpenNodes, unsettled: Collection[str] = ()) -> Iterator[Group]:
    network = open_nodes.assumptions.network
    rings: dict[str, list[str]] = {}
    for work in network.workloads:
        if work.is_closed and work.start not in unsettled:
            for name in work.service:
                rings.setdefault(name, []).append(work.start)
                rings.setdefault(work.start, []).append(name)
    order = {name: position for position, name in enumerate(network.stations)}
    for names in components(rings):
        yield Group(open_nodes, sorted(names, key=order.__getitem__))


def _solved(group: Group) -> dict[str, Solved]:
    assumptions = group.assumptions
    why_approximate = (
        next(filter(None, map(assumptions.why_approximate, group.names)), "") if assumptions.flaws else ""
    )
    flawed = [name for name in group.names if not assumptions.is_separable(name)]
    if not flawed:
        with contextlib.suppress(OutOfReach):
            return solve_product_form(group, why_approximate)
    for name in flawed:
        _refuse_uncovered(group, name)
    from qnet.analysis.closed.pacing import with_pacing

    return with_pacing(group, _approximated(group, flawed, why_approximate), why_approximate)


def _approximated(group: Group, flawed: Sequence[str], why_approximate: str) -> dict[str, Solved]:
    if flawed and len(group.works) == 1 and not any(group.open.values()):
        from qnet.analysis.closed.marie import solve_by_marie

        with contextlib.suppress(OutOfReach):
            return solve_by_marie(group, flawed, why_approximate)
    for name, station in group.stations.items():
        if not station.is_plain:
            raise Uncovered(
                name, "its losses or service_rates are beyond the methods for this closed network"
            )
    from qnet.analysis.closed.linearized import solve_linearized

    try:
        return solve_linearized(
            group, why_approximate or "its closed network has too many states to be solved exactly"
        )
    except OutOfReach:
        raise Uncovered(
            (flawed or group.names)[0], "the approximation for closed classes does not settle"
        ) from None


def _refuse_uncovered(group: Group, name: str) -> None:
    station = group.stations[name]
    services = {work.service[name] for work in group.assumptions.works[name]}
    is_markov = group.assumptions.is_markov(name)
    needs_sizes = station.discipline == "SPT" or (station.discipline in ("RR", "LCFS-PR") and not is_markov)
    if (
        needs_sizes
        or not station.features <= STATE_DEPENDENT
        or any(service.family == "geometric" for service in services)
    ):
        raise Uncovered(name, "it is part of a closed network")
