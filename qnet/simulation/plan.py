"""What a user may ask of a simulation."""

from __future__ import annotations

from typing import NamedTuple

from qnet.model.errors import refusal

SEED = 1
PRECISION = 0.01
BUDGET = 200_000_000
LEAST_VISITS = 100
RELAXED = 2.5


class Plan(NamedTuple):
    """The seed and stopping rule of a simulation.

    ``visits`` fixes the length of the run; otherwise it ends at ``precision``, or at ``budget`` visits.
    """

    seed: int = SEED
    precision: float = PRECISION
    visits: int | None = None
    budget: int = BUDGET
    relaxes_at: int | None = None
    """From so many visits on, an interval of ``RELAXED`` times the precision will do."""
    most_replications: int = 32

    def checked(self) -> Plan:
        if not 0 < self.precision < 1:
            raise refusal("precision", "this is out of range; give a share between 0 and 100%, such as 1%")
        if min(self.budget, self.budget if self.visits is None else self.visits) < LEAST_VISITS:
            raise refusal("visits", f"a run needs at least {LEAST_VISITS}; raise the visits or the budget")
        return self
