"""A model's expectations, held against its Result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from qnet.model.blocks import Accuracy, Block, Value, finite
from qnet.model.expectation import Expectation
from qnet.model.figures import Ask
from qnet.model.result import Result
from qnet.model.units import SECONDS, Units, number
from qnet.solving.lacking import is_optional

# A simulated figure fails only beyond this many 95% half-widths, about four standard errors.
NOISE_ALLOWANCE = 2.0


class Verdict(NamedTuple):
    """One expectation at one block: ``all.utilization`` has a verdict for each node."""

    expectation: Expectation
    metric: str
    actual: Value
    accuracy: Accuracy
    holds: bool
    half_width: float = 0.0
    why_none: str = ""
    needs_simulation: bool = False
    """Whether the figure is missing only for want of a formula."""
    is_unchecked: bool = False
    """Whether the figure is approximate and has no range."""
    period: str | None = None
    """In a timeline, the name of the period that it is about."""

    @property
    def margin(self) -> float | None:
        """How far inside the limit the figure is; negative outside. None for a faulty limit."""
        if self.expectation.fault:
            return None
        return self.expectation.slack(self.actual) if isinstance(self.actual, int | float) else None

    @property
    def straddles(self) -> bool:
        """Whether the figure's range leaves it too close to call."""
        if self.expectation.fault:
            return False
        wanted = self.expectation.wanted
        if self.half_width == math.inf and isinstance(self.actual, float) and not isinstance(wanted, str):
            # What a run misses of a heavy tail only adds to the figure.
            return self.actual <= wanted + self.expectation.tolerance
        margin, allowance = self.margin, NOISE_ALLOWANCE if self.accuracy == "simulated" else 1.0
        return (
            bool(self.half_width)
            and margin is not None
            and -allowance * self.half_width < margin < self.half_width
        )

    @property
    def is_sure(self) -> bool:
        return not (self.straddles or self.is_unchecked or self.needs_simulation)

    @property
    def _has_range(self) -> bool:
        return self.accuracy == "simulated" or bool(self.half_width)

    def to_dict(self) -> dict[str, Any]:
        return {
            "expectation": self.expectation.text,
            "line": self.expectation.place.line,
            "metric": self.metric,
            **({} if self.period is None else {"period": self.period}),
            "operator": self.expectation.operator,
            "wanted": self.expectation.wanted,
            "actual": self.actual,
            "margin": self.margin,
            "accuracy": self.accuracy,
            "passed": self.holds,
            **({"reason": self.expectation.fault} if self.expectation.fault else {}),
            **({"ci": finite(self.half_width), "straddles": self.straddles} if self._has_range else {}),
        }

    def describe(self, units: Units) -> str:
        """The actual and the wanted value in the user's unit, and the margin."""
        return ("" if self.period is None else f"in period {self.period}, ") + self._described(units)

    def _described(self, units: Units) -> str:
        wanted, actual = self.expectation.wanted, self.actual
        limit = self.expectation.limit
        if fault := self.expectation.fault:
            found = self.why_none if actual is None else f"is {units.show(actual, 'probability')}"
            return f"{self.metric} {found}, but {fault}"
        if actual is None:
            return f"{self.metric} {self.why_none}; wanted {limit}"
        if isinstance(actual, str) or isinstance(wanted, str):
            return f"{self.metric} is {actual}; wanted {limit}"
        # Enough digits that a figure just past its limit does not read as the limit itself.
        digits = next(
            (d for d in range(3, 12) if self._shown(actual, units, d) != self._shown(wanted, units, d)), 3
        )
        if self._is_barely_met(actual, wanted):
            digits = 3
        text = self._shown(actual, units, max(digits, 4) if self.expectation.operator == "==" else digits)
        if 0 < self.half_width < math.inf:
            text += f" ± {self._shown(self.half_width, units, 2)}"
        label = (
            ""
            if self.accuracy == "exact"
            else f" ({self.accuracy}{', unchecked' if self.is_unchecked else ''})"
        )
        return f"{self.metric} is {text}{label}; wanted {limit}{self._margin_text(actual, wanted, units)}"

    def _is_barely_met(self, actual: float, wanted: float) -> bool:
        return self.holds and self.expectation.operator != "==" and abs(actual - wanted) <= 1e-4 * abs(wanted)

    def _shown(self, value: float, units: Units, digits: int = 3) -> str:
        unit, dimension = self.expectation.unit, self.expectation.metric.dimension
        if dimension == "probability" and unit != "%":
            return number(value, digits)
        return units.show(value, dimension, digits, unit if unit in SECONDS else units.time or "")

    def _margin_text(self, actual: float, wanted: float, units: Units) -> str:
        if self.straddles:
            return "; too close to call, as the range straddles the limit"
        if self.holds and self.expectation.operator == "==":
            return ""
        if self._is_barely_met(actual, wanted):
            return ", right at the limit"
        gap = self._shown(abs(actual - wanted), units)
        gap = "1 point" if gap == "1%" else gap.replace("%", " points")
        if self.holds:
            return f", {gap} to spare"
        if abs(actual - wanted) <= 1e-12 * abs(wanted):
            return ", exactly at the limit"
        share = (
            f" ({number(100 * abs(actual / wanted - 1), 2)}%)"
            if abs(actual) < 100 * abs(wanted) and "point" not in gap
            else ""
        )
        return f", {gap}{share} too {'high' if actual > wanted else 'low'}"


def judge(expectations: Sequence[Expectation], result: Result) -> list[Verdict]:
    """In a timeline, a verdict for each period that has the figure."""
    return [verdict for expectation in expectations for verdict in _verdicts(expectation, result)]


def _verdicts(expectation: Expectation, result: Result) -> list[Verdict]:
    by_period = [
        _verdict(expectation, name, block, True)._replace(period=period.name)
        for period in result.periods
        for name, block in period._blocks(expectation.metric)
        if not _is_void(block, expectation.metric.ask)
    ]
    # A figure that no period has must not pass in silence.
    return by_period or [
        _verdict(expectation, name, block, result.stable)
        for name, block in result._blocks(expectation.metric)
    ]


def _is_void(block: Block, ask: Ask) -> bool:
    """Whether a period lacks a figure because nobody came, or nobody served. Jobs that never end leave a note."""
    return block._read(ask).value is None and not block.notes and not block._on_request.gaps()


def _verdict(expectation: Expectation, name: str, block: Block, stable: bool) -> Verdict:
    ask = expectation.metric.ask
    actual, accuracy, half_width = reading = block._read(ask)
    if actual is None:
        has_no_formula = (
            stable
            and accuracy != "simulated"
            and bool(getattr(block, "jobs", None))
            and is_optional(block, ask)
        )
        why = "is unbounded or undefined"
        if not stable:
            why = "is unbounded, as the model is unstable"
        elif has_no_formula:
            why = "has no formula here, so it needs --method simulate"
        is_open = has_no_formula and not expectation.fault
        return Verdict(expectation, name, None, accuracy, False, why_none=why, needs_simulation=is_open)
    verdict = Verdict(
        expectation,
        name,
        actual,
        accuracy,
        expectation.holds(actual),
        half_width or 0.0,
        is_unchecked=reading.is_unchecked,
    )
    return verdict._replace(holds=True) if accuracy == "simulated" and verdict.straddles else verdict
