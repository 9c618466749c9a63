"""A limit that a figure should keep."""

from __future__ import annotations

from typing import NamedTuple

from qnet.model.errors import Place
from qnet.model.figures import Metric


class Expectation(NamedTuple):
    """``metric operator wanted``. ``tolerance`` is absolute; ``unit`` is the one that the user wrote."""

    text: str
    place: Place
    metric: Metric
    operator: str
    wanted: float | str
    tolerance: float = 0.0
    unit: str = ""
    fault: str = ""
    """Why the limit cannot be meant as written, with the remedy. Such a limit never holds."""
    doubts: tuple[str, ...] = ()
    """Of a limit given beside the model, the warnings about how it was typed."""

    @property
    def limit(self) -> str:
        """What follows the metric, as the user wrote it."""
        return self.text.strip().removeprefix(self.metric.text).strip()

    def slack(self, actual: float | str) -> float:
        """How far ``actual`` is inside the limit; negative outside it."""
        if isinstance(actual, str) or isinstance(self.wanted, str):
            return 0.0 if actual == self.wanted else -1.0
        if self.operator == "==":
            return self.tolerance - abs(actual - self.wanted)
        return self.wanted - actual if self.operator in ("<", "<=") else actual - self.wanted

    def holds(self, actual: float | str) -> bool:
        """A figure that differs from the limit only by rounding counts as equal to it."""
        if self.fault:
            return False
        rounding = 0.0 if isinstance(self.wanted, str) else 1e-12 * abs(self.wanted)
        slack = self.slack(actual)
        return slack > rounding if self.operator in ("<", ">") else slack >= -rounding
