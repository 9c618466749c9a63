"""A timeline to a checked Result, by formula."""

from __future__ import annotations

from qnet.model.errors import NoMethodError, Problem
from qnet.model.model import Model
from qnet.model.result import Result


def analyse_timeline(model: Model, explain: bool = False) -> Result:
    """Raises NoMethodError where no formula covers the timeline."""
    obstacle = "no formula covers this timeline"
    raise NoMethodError(
        [Problem(model._source.place("timeline"), f"{obstacle}; use --method simulate")], obstacle
    )
