"""What becomes of waiting jobs within one period.

Later arrivals do not affect a job. Those ahead of it are a station of their own with no arrivals, and it starts when
that station has an idle server. So a job's state is one of the station's, beyond the free ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.transient.budget import Budget
from qnet.formulas.transient.panels import Panel, enough_points
from qnet.formulas.transient.states import Layout, Regime, Steps, departures
from qnet.formulas.transient.uniformization import least_events, most_events, poisson_table

# The share of a period's jobs that may be left when they are no longer followed.
UNFOLLOWED = 1e-11
# After so many mean service times that share is left in service.
SERVICE_TIMES = -math.log(UNFOLLOWED)


class Span(NamedTuple):
    """For each group of jobs a row: how many wait, are in service, and have started, at the points of a panel."""

    panel: Panel
    waiting: Array
    serving: Array
    started: Array

    def at_end(self) -> tuple[Array, Array]:
        """How many are in service, and have started."""
        row = self.panel.basis(np.array([self.panel.end]))[0]
        return self.serving @ row, self.started @ row


def service_span(start: float, end: float, rate: float, serving: Array, started: Array) -> Span:
    """A time in which none of the jobs waits any more."""
    panel = Panel(start, end, 16 if rate * (end - start) < 3 else 32)
    left = np.outer(serving, np.exp(-rate * (panel.points - start)))
    return Span(panel, np.zeros_like(left), left, np.repeat(started[:, None], panel.count, axis=1))


def waiting_steps(regime: Regime, layout: Layout) -> Steps:
    down, drop = (rates[layout.free :] for rates in departures(regime, layout))
    return Steps(np.zeros(len(down)), down, drop, layout.width, regime.service, regime.impatience)


class Survival:
    """The chance of still waiting after each step, from every state at once: P^k·1.

    ``weights`` has the share of the jobs in each state. They are followed for the time ``length``: until ``limit``, or
    until so few wait that they are ``done``.
    """

    def __init__(self, regime: Regime, layout: Layout, weights: Array, limit: float, budget: Budget) -> None:
        self.regime, self.budget = regime, budget
        self.steps = steps = waiting_steps(regime, layout)
        most = most_events(steps.rate * limit) if limit < math.inf else math.inf
        chances = [np.ones(steps.size)]
        while len(chances) <= most and chances[-1] @ weights > UNFOLLOWED / 10:
            budget.spend(8 * (steps.calls + 2), steps.size)
            budget.require(0, len(chances) * (steps.size + 200))
            for _ in range(8):
                chances.append(steps.backward(chances[-1]))
            chances[-1][chances[-1] < 1e-100] = 0.0
        self.chances = np.array(chances)
        self.length, self.is_done = limit, False
        if len(chances) <= most:
            means = most_events(most_events(len(chances))) * np.linspace(0.02, 1, 50)
            table = poisson_table(means, 0, most_events(means[-1]))[:, : len(chances)]
            enough = means[np.argmax(table @ (self.chances @ weights) < UNFOLLOWED)] / steps.rate
            self.length, self.is_done = min(enough, limit), enough <= limit

    def span(self, start: float, groups: Sequence[Array], serving: Array, started: Array) -> Span:
        """The course of groups of jobs, each a column over the first states, with so many already in service."""
        rate, regime = self.steps.rate, self.regime
        count, known = most_events(rate * self.length), len(self.chances)
        panel = Panel(start, start + self.length, enough_points(rate * self.length))
        self.budget.spend(known / 10, sum(group.size for group in groups))
        self.budget.spend(10 + len(serving) / 4, count * panel.count)
        waiting = np.zeros((max(count + 1, known), len(serving)))
        waiting[:known] = np.hstack([self.chances[:, : len(group)] @ group for group in groups])
        # Whoever stops waiting in a step, and does not give up, starts.
        starts = np.vstack(
            [started, waiting[: count - 1] * (1 - regime.impatience / rate) - waiting[1:count]]
        )
        table = poisson_table(rate * (panel.points - start), 0, count).T
        in_service, stays = starts.copy(), 1 - regime.service / rate
        in_service[0] = serving
        for shift in (2**power for power in range(count.bit_length())):
            in_service[shift:] += stays**shift * in_service[:-shift]
        return Span(
            panel, waiting[:count].T @ table, in_service.T @ table, np.cumsum(starts, axis=0).T @ table
        )


def still_waiting(regime: Regime, layout: Layout, groups: Array, times: Array, budget: Budget) -> Array:
    """The states of the jobs of each column after a time of its own, or after one for all."""
    steps = waiting_steps(regime, layout)
    means = steps.rate * times
    count = most_events(means.max())
    budget.spend(count * (steps.calls + 1), groups.size)
    table, first = poisson_table(means, 0, count).T, least_events(means.min())
    total = np.zeros_like(groups)
    for step, weights in enumerate(table):
        if step >= first:
            total += weights * groups
        groups = steps.forward(groups)
        if step % 16 == 15:
            groups[np.abs(groups) < 1e-100] = 0.0
    return total
