"""Two runs from one seed, compared replication by replication."""

from __future__ import annotations

import numpy as np

from qnet.model.result import Result
from qnet.model.sections import SimulationRun
from qnet.simulation.estimates import UNKNOWN, Estimate, ratio


def response_ratio(before: Result, after: Result) -> Estimate:
    """The second run's mean response time over the first's. The noise that they share cancels."""
    old, new = before._section(SimulationRun), after._section(SimulationRun)
    if old is None or new is None or len(old.responses) != len(new.responses):
        return UNKNOWN
    return ratio(np.array(new.responses), np.array(old.responses))
