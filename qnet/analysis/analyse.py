"""A model to a checked Result, by formula."""

from __future__ import annotations

from qnet.analysis.networks import solve_network
from qnet.analysis.open_nodes import Uncovered
from qnet.model.chain import Chain
from qnet.model.errors import NoMethodError, Problem
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.results.last_check import check_laws, check_ranges


def analyse(model: Model, at: float | None = None) -> Result:
    """Raises NoMethodError where no formula covers the model."""
    system = model._system
    if isinstance(system, Chain):
        from qnet.analysis.chains import solve_chain

        result = solve_chain(model, system, at)
        check_ranges(result)
        return result
    try:
        result = solve_network(model, system)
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
