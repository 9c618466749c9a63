"""The one ordered table of station methods: the first row that applies, and is within reach, solves the station."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable
from typing import NamedTuple

from qnet.analysis.stations.base import Queue, Solution
from qnet.formulas.laws import OutOfReach


class StationMethod(NamedTuple):
    """``solver`` is a Solution class, as ``module.Class``: imported only when a model needs it.

    It is exact unless that class has a ``why_approximate``.
    """

    solver: str
    applies: Callable[[Queue], bool]


def _poisson(q: Queue) -> bool:
    return q.gap.is_exponential


def _exponential(q: Queue) -> bool:
    return q.service.is_exponential and q.is_blind


def _plain(q: Queue) -> bool:
    return q.station.is_plain and not q.station.is_delay


def _only_limited(q: Queue) -> bool:
    """A finite capacity, and nothing else that looks at the queue."""
    return q.station.capacity < math.inf and q.station._replace(capacity=math.inf).is_plain


def _single(q: Queue) -> bool:
    return q.station.servers == 1


def _slotted(q: Queue) -> bool:
    return (
        q.gap.family == q.service.family == "geometric" and _single(q) and q.order in ("FCFS", "LCFS", "SIRO")
    )


def _continuous(q: Queue) -> bool:
    return "geometric" not in (q.gap.family, q.service.family)


def _phased(q: Queue) -> bool:
    """With a finite population, every idle customer would need a phase."""
    return q.is_blind and _continuous(q) and (_poisson(q) or q.station.population == math.inf)


def _never_overlaps(q: Queue) -> bool:
    """Whether every job is done before the m-th next one can arrive."""
    if not {q.gap.family, q.service.family} <= {"constant", "uniform"} or not (_plain(q) or _only_limited(q)):
        return False
    longest = q.service.mean * (1 + math.sqrt(3 * q.service.scv))
    return longest <= q.station.servers * q.gap.mean * (1 - math.sqrt(3 * q.gap.scv)) * (1 + 1e-13)


def _birth_death(q: Queue) -> bool:
    """With a finite population only the mean of a customer's idle time matters."""
    is_random = _poisson(q) or (q.station.population < math.inf and (q.gap.scv > 0 or q.service.scv > 0))
    return is_random and _continuous(q) and (_exponential(q) or q.is_insensitive)


METHODS = (
    StationMethod(
        "markov.Delay",
        lambda q: q.station.is_delay and q.station.is_plain and q.service.family != "geometric",
    ),
    StationMethod(
        "markov.MMm", lambda q: _plain(q) and _poisson(q) and _exponential(q) and q.order == "FCFS"
    ),
    StationMethod("birth_death.BirthDeathStation", _birth_death),
    StationMethod("slotted.Slotted", lambda q: _slotted(q) and (_plain(q) or _only_limited(q))),
    StationMethod("estimated.NoQueue", _never_overlaps),
    StationMethod(
        "general_service.MG1",
        lambda q: (
            _plain(q) and _poisson(q) and _single(q) and _continuous(q) and (q.is_blind or q.order == "SPT")
        ),
    ),
    StationMethod(
        "general_service.MDmStation",
        lambda q: _plain(q) and _poisson(q) and q.is_blind and q.service.family == "constant",
    ),
    StationMethod("general_arrivals.GMm", lambda q: _plain(q) and _exponential(q)),
    StationMethod("phases.PhaseStation", lambda q: _plain(q) and _phased(q)),
    StationMethod("phases.FinitePhaseStation", lambda q: not _plain(q) and _phased(q)),
    StationMethod(
        "general_service.MG1K", lambda q: _only_limited(q) and _poisson(q) and _single(q) and _phased(q)
    ),
    StationMethod("general_arrivals.GMmK", lambda q: _only_limited(q) and _exponential(q)),
    StationMethod(
        "estimated.Lindley",
        lambda q: (
            _plain(q) and _phased(q) and (_single(q) or q.service.scv == 0) and q.station.servers <= 2000
        ),
    ),
    StationMethod(
        "estimated.Estimated", lambda q: _plain(q) and _continuous(q) and (q.is_blind or q.order != "RR")
    ),
    StationMethod("phases.FittedPhaseStation", lambda q: not _plain(q) and _phased(q)),
)


def solver(name: str) -> Callable[[Queue], Solution]:
    module, _, attribute = name.partition(".")
    found: Callable[[Queue], Solution] = getattr(
        importlib.import_module(f"{__package__}.{module}"), attribute
    )
    return found


def solve_station(queue: Queue) -> Solution | None:
    """None where no method covers the station."""
    for method in METHODS:
        if method.applies(queue):
            try:
                return solver(method.solver)(queue)
            except OutOfReach:
                continue
    return None
