"""What a log adds to a Result, beside the figures that a model has too."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple


class SeenService(NamedTuple):
    """One node's service times and counts in a log. ``servers`` is the most that were seen busy at once."""

    servers: int | None
    service_time: float | None
    service_time_p50: float | None
    service_time_p90: float | None
    service_time_p95: float | None
    service_time_p99: float | None
    arrivals: int
    completions: int
    in_progress: int

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


class SeenPeriod(NamedTuple):
    """One node in one period: the servers that its utilization is taken over, and the visits that arrived."""

    servers: float | None
    arrivals: int

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


class LawCheck(NamedTuple):
    """Little's law and flow balance at one node."""

    jobs: float
    jobs_by_littles_law: float
    arrivals: int
    departures: int
    passed: bool


class SeenLog(NamedTuple):
    """A summary of a whole log. ``jobs`` and ``routing`` are None where it does not tell jobs apart."""

    period: float
    visits: int
    jobs: int | None
    in_progress: int
    routing: Mapping[str, Mapping[str, float]] | None
    checks: Mapping[str, LawCheck]
    account: str
    """How the file was read."""

    def to_dict(self) -> dict[str, Any]:
        log = {name: getattr(self, name) for name in ("period", "visits", "jobs", "in_progress")}
        checks = {name: check._asdict() for name, check in self.checks.items()}
        return {"log": log, "routing": self.routing, "checks": checks, "read": [self.account]}
