"""Estimates as the figures of a simulated block."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qnet.model.blocks import OnRequest, Reading, TeamResult
from qnet.model.figures import Ask
from qnet.simulation.estimates import Estimate


class SampleReadings(OnRequest):
    """A subclass estimates the figures that take an argument, from the sample that it holds."""

    def __init__(self) -> None:
        self._known: dict[Ask, Reading] = {}

    def estimate(self, ask: Ask) -> Estimate:
        raise NotImplementedError

    def reading(self, ask: Ask) -> Reading:
        if ask not in self._known:
            found = self.estimate(ask)
            self._known[ask] = Reading(found.value, "simulated", half_width(found))
        return self._known[ask]

    def block_fields(self, means: Mapping[str, Estimate]) -> dict[str, Any]:
        """The arguments that make a block with these means."""
        return {**_fields(means), "_on_request": self}


def team_block(servers: int, staff: float | None, means: Mapping[str, Estimate]) -> TeamResult:
    return TeamResult(servers=servers, staff=staff, _accuracies={"staff": "exact"}, **_fields(means))


def _fields(means: Mapping[str, Estimate]) -> dict[str, Any]:
    widths = {name: width for name, one in means.items() if (width := half_width(one)) is not None}
    return {
        **{name: one.value for name, one in means.items()},
        "accuracy": "simulated",
        "_half_widths": widths,
    }


def half_width(estimate: Estimate) -> float | None:
    if estimate.value is None:
        return None
    # A spread this small is the rounding of a figure that does not vary.
    return estimate.half_width if estimate.half_width > 1e-10 * estimate.value else 0.0
