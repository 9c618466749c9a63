"""The time units that a model is written in, which its reports then use."""

from __future__ import annotations

from qnet.loading.tree import Path
from qnet.model.units import LONG_UNITS, SECONDS, Dimension, Units


class WrittenUnits:
    """Collects the unit of each time and rate as it is read. ``stated`` is the model's ``time_unit``."""

    def __init__(self, stated: str | None) -> None:
        self._stated = stated
        self._of_system: set[str] = set()
        self._of_limits: set[str] = set()
        self._first: dict[str, str] = {}
        """The first unit seen in each role that can settle the unit of rates."""

    def note(self, path: Path, dimension: Dimension, unit: str) -> None:
        """Record one value. ``unit`` is empty for a bare one, which is in the stated unit."""
        own = unit or self._stated
        if own is None:
            return
        if path[0] in ("expect", "scenarios") and path[-2] == "expect":
            if dimension == "time":
                self._of_limits.add(own)
        elif dimension == "time":
            if "arrivals" in path or "think_time" in path:
                self._first.setdefault("gap", own)
            self._of_system.add(own)
        elif "arrivals" in path:
            self._first.setdefault("arrivals" if unit else "bare arrivals", own)
        else:
            self._first.setdefault("arrivals" if unit and path[0] == "chain" else "service", own)
            self._of_system.add(own)

    def units(self, time: str | None) -> Units:
        """The units of a model whose figures are in ``time``."""
        is_long = bool(self._of_system) and self._of_system.issubset(LONG_UNITS)
        written = sorted(self._of_system | self._of_limits, key=SECONDS.__getitem__) if is_long else []
        first = self._first
        rate = first.get("arrivals")
        if rate is None and "bare arrivals" not in first and self._stated not in LONG_UNITS:
            longest = max(self._of_system, key=SECONDS.__getitem__) if is_long else None
            if "s" in self._of_system and self._of_system - {"s"} and self._of_system <= {"s", *LONG_UNITS}:
                longest = "min"
            rate = first.get("service") or (first["gap"] if first.get("gap") in LONG_UNITS else longest)
        return Units(time, rate, tuple(written))
