"""PH/PH/m queues as quasi-birth-death processes: a level is the number present, a phase the rest of the state."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from qnet.formulas.absorption import MatrixExponential, Uniformized
from qnet.formulas.arrays import Array, tail_sums
from qnet.formulas.blas import one_thread
from qnet.formulas.laws import Counts, Law, OutOfReach
from qnet.formulas.phase_type import PhaseType, crew, crew_size

MOST_PHASES = 700
_MOST_WORK = 1.5e10
_LEVEL_OVERHEAD = 3e5


def is_affordable(
    arrival_phases: float, service_phases: float, servers: float, levels: float, budget: float = 1.0
) -> bool:
    size = arrival_phases * crew_size(service_phases, servers)
    if size > MOST_PHASES:
        return False
    return (
        max(levels - servers, 0) + servers / 4 + 20
    ) * size**3 + levels * _LEVEL_OVERHEAD <= budget * _MOST_WORK


def solving_time(arrival_phases: float, service_phases: float, servers: float, levels: float | None) -> float:
    """About how many seconds it takes to solve so many levels or, for None, unlimited room with its percentiles.

    It is a count of operations, so the choice of a method is the same on every machine.
    """
    crew_phases = crew_size(service_phases, servers)
    if (size := arrival_phases * crew_phases) > MOST_PHASES:
        return math.inf

    def level(share: float) -> float:
        """One level, where sizes grow as the busy servers to the power of the service's phases less one."""
        growth = (service_phases - 1) * share
        return 7e-5 + 4e-8 * size**2 / (1 + 2 * growth) + 1.3e-10 * size**3 / (1 + 3 * growth)

    filling = servers * (level(1) + 8e-5 + 6e-6 * crew_phases)
    if levels is None:
        return filling + 4e-9 * size**3 + 3.2e-8 * servers * size * crew_phases + 7e-9 * crew_phases**3
    return filling + max(levels - servers + 1, 0) * level(0)


class Level(NamedTuple):
    """How a level differs from the plain queue's: factors on arrivals, joining and service, and the rate of
    giving up."""

    offered: float = 1.0
    joining: float = 1.0
    speed: float = 1.0
    leaving: float = 0.0


def _with_diagonal(moves: Array, leaving: Array) -> Array:
    """The generator whose rows lose just ``leaving``. Summing the rest of a row spares a subtraction, as in GTH."""
    np.fill_diagonal(moves, 0.0)
    np.fill_diagonal(moves, -moves.sum(axis=1) - leaving)
    return moves


def _kron(first: Array, second: Array) -> Array:
    rows, columns = first.shape[0] * second.shape[0], first.shape[1] * second.shape[1]
    return np.asarray((first[:, None, :, None] * second[None, :, None, :]).reshape(rows, columns))


class PhaseQueue:
    """The blocks of the generator, and the levels' probabilities from the top level's block downwards."""

    def __init__(
        self, gap: PhaseType, service: PhaseType, servers: int, level: Callable[[int], Level]
    ) -> None:
        self.gap, self.service, self.servers, self.level = gap, service, servers, level
        self._renewal, self._identity = np.outer(gap.exits, gap.start), np.eye(len(gap.start))
        self.crew = cache(lambda busy: crew(service, busy))
        self.up, self.local, self.down = cache(self._up), cache(self._local), cache(self._down)
        self.vectors: list[Array] = []

    def _up(self, busy: int, level: Level) -> Array:
        onward = self.crew(busy + 1).up if busy < self.servers else np.eye(len(self.crew(busy).within))
        return _kron(level.offered * level.joining * self._renewal, onward)

    def _local(self, busy: int, level: Level) -> Array:
        within = self.crew(busy).within if busy else np.zeros((1, 1))
        arriving = level.offered * (self.gap.moves + (1 - level.joining) * self._renewal)
        return np.asarray(_kron(arriving, np.eye(len(within))) + _kron(self._identity, level.speed * within))

    def _down(self, busy: int, level: Level, has_queue: bool) -> Array:
        servers = self.crew(busy)
        rates = servers.down @ servers.up if has_queue else servers.down
        return _kron(self._identity, level.speed * rates + level.leaving * np.eye(*rates.shape))

    @one_thread()
    def solve(self, top: int, returns: Array | float = 0.0) -> None:
        """``returns`` are the rates at which excursions above ``top`` come back. The vectors are not yet normalized."""
        try:
            self._solve(top, returns)
        except np.linalg.LinAlgError:
            # The rates are so far apart that the slowest are lost to rounding.
            raise OutOfReach from None

    def _solve(self, top: int, returns: Array | float) -> None:
        steps: list[Array] = []
        is_settled = False
        for count in range(top, 0, -1):
            busy, level = min(count, self.servers), self.level(count)
            # Far from the ends of a stretch of like levels, each step is the same as the last.
            is_alike = self.servers < count < top and self.level(count - 1) == level == self.level(count + 1)
            if is_settled and is_alike:
                steps.append(steps[-1])
                continue
            down = self.down(busy, level, count > self.servers)
            generator = _with_diagonal(self.local(busy, level) + returns, down.sum(axis=1))
            up = self.up(min(count - 1, self.servers), self.level(count - 1))
            steps.append(np.maximum(np.linalg.solve(-generator.T, up.T).T, 0.0))
            returns = steps[-1] @ down
            is_settled = is_alike and count % 16 == 0 and np.allclose(steps[-1], steps[-2], 1e-15, 0.0)
        generator = _with_diagonal(self.local(0, self.level(0)) + returns, np.zeros(1))
        generator[:, 0] = np.abs(generator).max() or 1.0
        vectors, logs = [np.abs(np.linalg.solve(generator.T, np.eye(len(generator))[0]))], [0.0]
        for step in reversed(steps):
            vector = vectors[-1] @ step
            total = max(float(vector.sum()), 1e-300)
            vectors.append(vector / total)
            logs.append(logs[-1] + math.log(total))
        peak = max(logs)
        self.vectors = [vector * math.exp(log - peak) for vector, log in zip(vectors, logs, strict=True)]

    def at_arrivals(self, vector: Array) -> Array:
        """The rate of arrivals that find each phase of the servers."""
        return np.asarray(self.gap.exits @ vector.reshape(len(self.gap.start), -1))


class OpenPhaseQueue(PhaseQueue):
    """Unlimited room: from level m on, π_(n+1) = π_n R."""

    @one_thread()
    def __init__(self, gap: PhaseType, service: PhaseType, servers: int) -> None:
        super().__init__(gap, service, servers, lambda _: Level())
        up, down = self.up(servers, Level()), self.down(servers, Level(), True)
        local = _with_diagonal(self.local(servers, Level()).copy(), (up + down).sum(axis=1))
        returns = up @ _first_passage(up, local, down)
        self._sojourns = np.linalg.inv(-_with_diagonal(local + returns, down.sum(axis=1)))
        self.ratio = up @ self._sojourns
        self.solve(servers, returns)
        self._series = np.linalg.inv(np.eye(len(up)) - self.ratio)
        total = sum(float(vector.sum()) for vector in self.vectors[:-1]) + float(
            (self.vectors[-1] @ self._series).sum()
        )
        self.vectors = [vector / total for vector in self.vectors]
        self._busy = self.vectors[-1] @ self._series
        self.queue_length = max(0.0, float((self._busy @ self.ratio @ self._series).sum()))
        self._rate = sum(float(self.at_arrivals(vector).sum()) for vector in (*self.vectors[:-1], self._busy))
        self.wait_probability = float(self.at_arrivals(self._busy).sum()) / self._rate

    def counts(self) -> Counts:
        @one_thread()
        def beyond(vector: Array, count: int) -> float:
            if count > self.servers:
                vector = vector @ np.linalg.matrix_power(self.ratio, count - self.servers)
            return float(vector.sum())

        return Counts(
            lambda count: beyond(self.vectors[min(count, self.servers)], count),
            lambda count: (
                beyond(self._busy, count) + sum(float(vector.sum()) for vector in self.vectors[count:-1])
            ),
        )

    @one_thread()
    def laws(self) -> tuple[Law, Law]:
        """The FCFS wait and response time. With R̂ the ratio as arrivals see it, and S₀, S₁ the busy servers'
        rates without and with a departure, P(W > t) = x (I − R̂)⁻¹ exp((S₀ + R̂ S₁) t) 1 (Sengupta, 1989)."""
        servers = self.crew(self.servers)
        size, departures = len(servers.within), servers.down @ servers.up
        seen = (
            _kron(self.gap.start[None, :], np.eye(size))
            @ self._sojourns
            @ _kron(self.gap.exits[:, None], np.eye(size))
        )
        matrix = _with_diagonal(servers.within.copy(), departures.sum(axis=1)) + seen @ departures
        start, phases = self.at_arrivals(self._busy) / self._rate, len(self.service.start)
        scale = max(self.queue_length / self._rate / max(self.wait_probability, 1e-300), 1 / -matrix.min())
        both = np.block(
            [
                [matrix, np.outer(-matrix.sum(axis=1), self.service.start)],
                [np.zeros((phases, size)), self.service.moves],
            ]
        )
        begins = np.append(start, (1 - self.wait_probability) * self.service.start)
        mean = self.queue_length / self._rate - float(
            np.linalg.solve(self.service.moves.T, self.service.start).sum()
        )
        return MatrixExponential(start, matrix, np.ones(size), scale), MatrixExponential(
            begins, both, np.ones(len(both)), mean
        )


def _first_passage(up: Array, local: Array, down: Array) -> Array:
    """G, the phase on first reaching the level below: down + local·G + up·G² = 0.

    Cyclic reduction, with G's known eigenvalue 1 shifted to 0 so that it stays fast and accurate near load 1.
    """
    shift = np.full_like(up, 1 / len(up))
    first_down = down - down @ shift
    rising, staying, falling = up, local + up @ shift, first_down
    boundary = staying
    for _ in range(60):
        solved = np.linalg.solve(staying, np.hstack([falling, rising]))
        above, below = np.hsplit(rising @ solved, 2), np.hsplit(falling @ solved, 2)
        boundary, staying = boundary - above[0], staying - above[0] - below[1]
        rising, falling = -above[1], -below[0]
        if np.abs(above[0]).max() <= 1e-17 * np.abs(boundary).max():
            return np.asarray(np.maximum(shift - np.linalg.solve(boundary, first_down), 0.0))
    raise OutOfReach


def queued_law_time(queue: PhaseQueue, found: Array, theta: float, rate: float) -> float:
    """About how many seconds the 99th percentile of ``queued_law`` takes, for departures at ``rate``."""
    service, queued = queue.service, found.sum(axis=1)
    slowest = float(np.linalg.solve(-service.moves, np.ones(len(service.start))).max())
    ahead = 1 + int(np.count_nonzero(tail_sums(queued) > 1e-3))
    longest = min((ahead + 3 * math.sqrt(ahead)) / rate, 6 / theta if theta else math.inf) + 5 * slowest
    events = (theta * len(found) - queue.servers * service.moves.min()) * longest
    return float(events + 9 * math.sqrt(events)) * _step_work(found) * 1e-9


def _step_work(found: Array) -> float:
    return float(20_000 + found.size * (10 + found.shape[1] / 6))


@one_thread()
def queued_served_wait(queue: PhaseQueue, found: Array, theta: float) -> float:
    """E[W; served] under FCFS, for ``found`` as in ``queued_law``.

    From the back of the queue to its head, ``spent`` is a job's mean time at each place and phase, and ``aged`` the
    same weighted by how long it has waited.
    """
    servers = queue.crew(queue.servers)
    departures = servers.down @ servers.up
    within = _with_diagonal(servers.within.copy(), departures.sum(axis=1))
    identity, spent, aged = np.eye(len(within)), np.zeros(len(within)), np.zeros(len(within))
    for ahead in reversed(range(len(found))):
        leaving = (ahead + 1) * theta
        stays = np.linalg.inv(leaving * identity - within)
        spent = (found[ahead] + spent @ departures + leaving * spent) @ stays
        aged = (spent + aged @ departures + leaving * aged) @ stays
    return max(float((aged @ departures).sum()), 0.0)


def queued_law(
    queue: PhaseQueue, found: Array, theta: float, with_service: bool, scale: float
) -> Uniformized:
    """FCFS times in a finite queue: ``found[k]`` are the servers' phases for an admitted job behind k others."""
    servers, service = queue.crew(queue.servers), queue.service
    departures = servers.down @ servers.up
    within = _with_diagonal(servers.within.copy(), departures.sum(axis=1))
    ahead = theta * np.arange(len(found))[:, None]
    rate = max(-within.min() + theta * len(found), -service.moves.min())

    def step(alive: Array) -> Array:
        waiting, serving = alive[: found.size].reshape(found.shape), alive[found.size :]
        advancing = waiting @ departures + ahead * waiting
        change = waiting @ within - (ahead + theta) * waiting
        change[:-1] += advancing[1:]
        starting = with_service * advancing[0].sum() * service.start + serving @ service.moves
        return np.asarray(alive + np.append(change, starting) / rate)

    start = np.append(found, with_service * (1 - found.sum()) * service.start)
    return Uniformized(start, step, rate, _step_work(found) / 2, scale)
