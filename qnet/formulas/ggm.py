"""G/G/m where no exact method reaches: the nearest queues that can be solved, interpolated."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from qnet.formulas.erlang import ErlangC
from qnet.formulas.laws import NO_WAIT, Counts, Exponential, Law, Stretched
from qnet.formulas.lindley import LatticeWait
from qnet.formulas.phase_type import crew_size, fitted_phases, phase_type
from qnet.formulas.qbd import OpenPhaseQueue
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import Distribution, constant, gamma

_MOST_SERVERS = 32
_MOST_PHASES = 140
_MOST_STAGES = 12


class WaitEstimate(NamedTuple):
    """The mean wait and the chance of one. ``law`` has the shape of the nearest solved queue's wait."""

    wait: float
    chance: float
    law: Callable[[], Law]
    counts: Callable[[], Counts | None] = lambda: None

    def rescaled(self, wait: float, chance: float) -> WaitEstimate:
        if min(self.wait, self.chance, wait, chance) < 1e-250:
            return WaitEstimate(wait, chance, lambda: NO_WAIT, self.counts)
        share = min(chance, 1.0) / self.chance
        return WaitEstimate(
            wait,
            min(chance, 1.0),
            lambda: Stretched(self.law(), wait / self.wait / share, share),
            self.counts,
        )


def estimate(gap: Distribution, service: Distribution, servers: int) -> WaitEstimate:
    if gap.scv + service.scv < 1e-12:
        return WaitEstimate(0.0, 0.0, lambda: NO_WAIT)
    if service.scv < 1e-9 and servers <= 2000:
        lattice = LatticeWait(shape_of(gap), shape_of(constant(service.mean)), servers, points=60)
        return WaitEstimate(lattice.mean, lattice.chance, lambda: lattice)
    if servers > _MOST_SERVERS:
        return _scaled_down(gap, service, servers)
    gap_phases, phases = fitted_phases(gap), fitted_phases(service)
    if phases > 2 and (
        phases > _MOST_STAGES or min(gap_phases, 4) * crew_size(phases, servers) > _MOST_PHASES
    ):
        return _between_services(gap, service, servers)
    stages = int(max(2, min(_MOST_STAGES, _MOST_PHASES // crew_size(phases, servers))))
    if gap_phases > stages and gap.scv < 1:
        return _beyond_arrivals(gap, service, servers, stages)
    queue = OpenPhaseQueue(phase_type(gap), phase_type(service), servers)
    return WaitEstimate(
        queue.queue_length * gap.mean, queue.wait_probability, lambda: queue.laws()[0], queue.counts
    )


def _scaled_down(gap: Distribution, service: Distribution, servers: int) -> WaitEstimate:
    """Fewer servers with the same (1 − ρ)√m differ from M/M/m by about the same factor (Halfin and Whitt)."""
    load = service.mean / gap.mean / servers
    small_load = max(1 - (1 - load) * math.sqrt(servers / _MOST_SERVERS), 0.3)
    small = estimate(gap.with_mean(service.mean / (small_load * _MOST_SERVERS)), service, _MOST_SERVERS)
    large, reference = ErlangC(servers, load * servers), ErlangC(_MOST_SERVERS, small_load * _MOST_SERVERS)
    factor = large.wait_probability / reference.wait_probability
    drains = reference.slack * _MOST_SERVERS / (large.slack * servers)
    return small.rescaled(small.wait * factor * drains, small.chance * factor)._replace(counts=lambda: None)


def _between_services(gap: Distribution, service: Distribution, servers: int) -> WaitEstimate:
    """A service time too even for the phases allowed: between a constant one and the most even Erlang."""
    if service.scv >= 0.5:
        return estimate(gap, gamma(service.mean, service.scv + 1e-6), servers)
    fits = (
        k
        for k in range(_MOST_STAGES, 2, -1)
        if min(fitted_phases(gap), 4) * crew_size(k, servers) <= _MOST_PHASES
    )
    scv = 1 / next(fits, 2)
    even, rough = (
        estimate(gap, constant(service.mean), servers),
        estimate(gap, gamma(service.mean, scv), servers),
    )
    share = service.scv / scv
    # With even arrivals too, the wait grows faster than the spread does.
    share **= 1 + max(0.0, 1 - 4 * gap.scv) * (1 - service.mean / gap.mean / servers) * 4
    return rough.rescaled(
        even.wait + share * (rough.wait - even.wait), even.chance + share * (rough.chance - even.chance)
    )


def _beyond_arrivals(gap: Distribution, service: Distribution, servers: int, stages: int) -> WaitEstimate:
    """Arrivals too even for the phases allowed: go on from two Erlangs, keeping the wait ∝ the sum of the scvs."""
    scvs = (1 / stages, 1 / (stages // 2))
    near, far = (estimate(gamma(gap.mean, scv), service, servers) for scv in scvs)
    if min(near.wait, far.wait) < 1e-250:
        return near
    reach = (scvs[0] - gap.scv) / (scvs[1] - scvs[0])
    near_unit, far_unit = near.wait / (scvs[0] + service.scv), far.wait / (scvs[1] + service.scv)
    wait = near_unit * (near_unit / far_unit) ** reach * (gap.scv + service.scv)
    return near.rescaled(wait, near.chance * (near.chance / far.chance) ** reach)


def two_moment_estimate(gap: Distribution, service: Distribution, servers: int) -> WaitEstimate:
    """M/M/m's wait times the mean of the two scvs (Allen and Cunneen): quick enough for thousands of nodes."""
    erlang = ErlangC(servers, service.mean / gap.mean)
    wait, chance = erlang.queue_length * gap.mean * (gap.scv + service.scv) / 2, erlang.wait_probability
    return WaitEstimate(
        wait, chance, lambda: Exponential(chance / wait, chance) if wait > 1e-250 else NO_WAIT
    )
