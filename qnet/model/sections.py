"""The sections of a Result that say how an engine came by it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from qnet.model.blocks import finite


class SimulationRun(NamedTuple):
    """The precisions are half-widths of the mean response time, over that time; None where they do not apply."""

    visits: int
    warm_up_visits: int
    replications: int
    seed: int
    precision: float | None
    precision_reached: float | None
    precision_met: bool | None
    interrupted: bool
    settled: bool
    """Whether the warm-up was seen to be long enough."""
    responses: tuple[float, ...] = ()
    """Each replication's mean response time."""
    caveats: tuple[str, ...] = ()
    """Those of the run's warnings that a longer run would give too."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "simulation": {
                name: value for name, value in self._asdict().items() if name not in self._field_defaults
            }
        }


class Check(NamedTuple):
    """How a simulation was used to check approximate figures."""

    outcome: Literal["agreed", "replaced", "unchecked"]
    """The formulas' figures stand, with ranges; the simulation's took their place; or there are no ranges."""
    visits: int = 0

    def to_dict(self) -> dict[str, Any]:
        return {"check": self._asdict()}


class ChainFacts(NamedTuple):
    """What is known of a Markov chain as a whole."""

    is_continuous: bool
    at: float | None
    """The time, or number of steps, of each state's ``probability_at``."""
    absorption_time: float | None
    """From the initial distribution until a closed class is reached; it may be infinite."""

    @property
    def time(self) -> str:
        return "continuous" if self.is_continuous else "discrete"

    def to_dict(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"time": self.time}
        if self.at is not None:
            facts["at"] = self.at
        if self.absorption_time is not None:
            facts["absorption_time"] = finite(self.absorption_time)
        return facts


class CallFigures(NamedTuple):
    """What became of one call of one class. Times are per visit of the caller.

    ``step`` and ``position`` count from 0: the step among the caller's, and the call within the step.
    """

    work: str | None
    caller: str
    step: int
    position: int
    target: str
    attempt_rate: float
    timeout_probability: float
    """That an attempt times out."""
    failure_probability: float
    """That the call fails, once all its attempts are spent."""
    time: float
    """How long the caller waits for it. A parallel step's time goes to the call that ends it."""
    backoff: float
    """The part of that time which is pauses before retries."""
    ci: Mapping[str, float] | None = None
    """The half-widths of the ranges of these figures, by name; None where they are exact."""


class Calls(NamedTuple):
    """The section of a Result on its calls, in the order of each class's ``every_call``."""

    calls: Sequence[CallFigures]
    direct_times: Mapping[tuple[str | None, str], float]
    """By class and operation, the mean time that a request from outside spends there itself, with its calls."""

    def to_dict(self) -> dict[str, Any]:
        rows = [one._asdict() for one in self.calls]
        return {"calls": [{"class": row.pop("work"), **row} for row in rows]}


class Deadlock(NamedTuple):
    """Nodes that come to wait for one another for ever, and the mean time until they do, from an empty start."""

    nodes: tuple[str, ...]
    mean_time: float
    half_width: float

    def to_dict(self) -> dict[str, Any]:
        found = {"nodes": list(self.nodes), "mean_time": self.mean_time, "ci": {"mean_time": self.half_width}}
        return {"deadlock": found}


class Course(NamedTuple):
    """The mean backlog at moments of a timeline, from its beginning to its end: the jobs that wait for a server."""

    times: Sequence[float]
    backlog: Sequence[float]
    half_widths: Sequence[float]
    """All 0 where it is exact."""
    by_node: Mapping[str, Sequence[float]]

    def to_dict(self) -> dict[str, Any]:
        course = {"times": list(self.times), "backlog": list(self.backlog)}
        return {"course": course | ({"ci": list(self.half_widths)} if any(self.half_widths) else {})}


class Backlog(NamedTuple):
    """The peak of a timeline's course, and what becomes of it. Times count from the timeline's beginning."""

    peak: float
    half_width: float
    peak_time: float
    node: str | None
    """Where most of it waits."""
    outcome: Literal["clears", "settles", "never", "later", "recurs"]
    """It falls back; it levels off near its peak; it stays or grows for good; it was still falling when last seen;
    or, in a timeline that repeats, it never falls by much.
    """
    clears_at: float | None = None
    """When all but a twentieth of the way down to ``level`` is done. It may be after the timeline's end."""
    level: float | None = None
    """The backlog that is left once it has cleared or settled."""
    clears_half_width: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        found = {name: value for name, value in self._asdict().items() if "half_width" not in name}
        widths = {"peak": self.half_width, "clears_at": self.clears_half_width}
        return {"backlog": found | ({"ci": widths} if any(widths.values()) else {})}
