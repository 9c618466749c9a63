"""The work that one solution may do."""

from __future__ import annotations

from qnet.formulas.effort import effort
from qnet.formulas.laws import OutOfReach

# In operations on one number, of which an ordinary machine does some two billion a second.
_OPERATIONS = 1e10
# What a call of numpy costs beyond its numbers.
_CALL = 1500
MOST_CELLS = 3e7


class Budget:
    """Counts operations, not seconds, so that a model gets the same method on every machine."""

    def __init__(self) -> None:
        self.renew()

    def renew(self) -> None:
        self.left = _OPERATIONS * effort()

    def require(self, calls: float, cells: float) -> None:
        """Raises OutOfReach unless there is enough left for so many passes over arrays of this size."""
        if not (calls * (cells + _CALL) <= self.left and cells <= MOST_CELLS):
            raise OutOfReach

    def multiply(self, products: float) -> None:
        """Spend on a product of matrices, which goes many times faster."""
        self.spend(products / 1e7, 1e6)

    def spend(self, calls: float, cells: float) -> None:
        self.require(calls, cells)
        self.left -= calls * (cells + _CALL)
