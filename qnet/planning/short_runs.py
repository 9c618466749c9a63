"""A solver whose simulations are short, for the many trials of a search that no formula can guide."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qnet.model.figures import Metric
from qnet.model.model import Model
from qnet.model.network import Network, Station
from qnet.model.result import Result
from qnet.model.sections import Deadlock, SimulationRun
from qnet.planning.rough_loads import RoughLoads
from qnet.simulation.plan import Plan
from qnet.solving.solve import Solver

# A run has at least so many visits for each job or user that it holds at once, and for each visit of one request.
_PER_JOB, _PER_VISIT = 400, 2000
# No noise of a short run explains a load above this.
_CLEAR_OVERLOAD = 1.05


@dataclass(frozen=True)
class ShortRuns(Solver):
    """Every run ends at about ``visits``, and has the same seed, so that neighbouring trials share their noise."""

    visits: int = 0

    def run(self, model: Model, metrics: Sequence[Metric], plan: Plan) -> Result:
        assert isinstance(model._system, Network)
        budget = min(plan.budget, self.visits if model._timeline else visits_for(model._system, self.visits))
        return super().run(model, metrics, plan._replace(budget=budget, relaxes_at=None))


def visits_for(network: Network, visits: int) -> int:
    """So many visits, or more for a network that is slow to fill or has wide fan-out."""
    rough = RoughLoads(network)
    held = (min(busy, _places(network.stations[name])) for name, busy in rough.jobs.items())
    jobs = math.fsum(held) + sum(work.population or 0 for work in network.workloads)
    return int(max(visits, _PER_JOB * jobs, min(_PER_VISIT * rough.attempts, 5 * visits)))


def _places(station: Station) -> float:
    return station.all_servers * (station.batch.most if station.batch else 1)


def is_beyond_doubt(result: Result) -> bool:
    """Whether a longer run would say the same of stability."""
    loads = (node.utilization or 0.0 for node in result.nodes.values() if node.overloaded)
    if result._section(Deadlock):
        return True
    return result._section(SimulationRun) is None or max(loads, default=0.0) > _CLEAR_OVERLOAD


def may_flatter(result: Result) -> bool:
    """Whether a run was cut off before it had warmed up, or before a metastable model had the time to tip."""
    run = result._section(SimulationRun)
    return run is not None and (not run.settled or (result.metastable and not run.precision_met))
