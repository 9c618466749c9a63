"""A model to a checked Result, by formula."""

from __future__ import annotations

from dataclasses import replace

from qnet.analysis.blocks import scope_blocks
from qnet.analysis.on_request import KeptNetwork
from qnet.analysis.open_nodes import Uncovered
from qnet.analysis.solved_network import SolvedNetwork
from qnet.formulas.effort import effort
from qnet.model.chain import Chain
from qnet.model.errors import NoMethodError, Problem
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.results.builder import Findings, build_result
from qnet.results.last_check import check_laws, check_ranges


def analyse(model: Model, at: float | None = None, explain: bool = False) -> Result:
    """Solve a model by formula.

    Raises NoMethodError where no formula covers the model. With ``explain`` the result has its working.
    """
    system = model._system
    if model._timeline is not None:
        from qnet.analysis.timelines import analyse_timeline

        return analyse_timeline(model, explain)
    if isinstance(system, Chain):
        from qnet.analysis.chains import solve_chain

        result = solve_chain(model, system, at, explain)
        check_ranges(result)
        return result
    try:
        if system.has_services:
            from qnet.analysis.reduction.result import reduced_result

            return reduced_result(model, system, explain)
        result = _network_result(model, SolvedNetwork(system), explain)
    except Uncovered as error:
        node = f"{error.node} ({system.stations[error.node].kendall})"
        obstacle = (
            f"no formula covers {node}, as {error.reason}" if error.reason else f"no formula covers {node}"
        )
        problem = Problem(model._source.place("nodes", error.node), f"{obstacle}; use --method simulate")
        raise NoMethodError([problem], obstacle) from None
    check_ranges(result)
    check_laws(system, result)
    return result


def _network_result(model: Model, solved: SolvedNetwork, explain: bool) -> Result:
    kept = KeptNetwork(solved.network, effort(), solved)
    names = dict.fromkeys([None, *(work.name for work in solved.network.workloads)])
    scopes = {name: scope_blocks(kept, name) for name in names}
    result = build_result(
        model, solved.assumptions, Findings(scopes, solved.rates, solved.overloaded, solved.open.mixes)
    )
    result = replace(
        result,
        warnings=(*result.warnings, *solved.assumptions.overclaims()),
        _bounds={work: bound for group in solved.groups for work, bound in group.bounds().items()},
    )
    if not explain:
        return result
    from qnet.analysis.working import network_working

    return replace(result, _working=network_working(solved, result))
