"""Two priorities at exponential servers with limited room, as a Markov chain on the numbers by priority.

All jobs have one service rate, and whether a job gets in depends only on the number present, so that number is
a birth-death process. The chain says how many of them are of the higher priority.
"""

from __future__ import annotations

import numpy as np

from qnet.formulas.arrays import Array
from qnet.formulas.blas import one_thread


@one_thread()
def higher_counts(births: Array, share: float, servers: int, preempts: bool) -> list[Array]:
    """For each level n from 0 to ``len(births)``, the chances that 0 to n of its jobs are of the higher priority.

    With preemption, the level is the number present. Without, it is the number waiting while all servers are
    busy, since it does not matter who is in service. ``births[n]`` is the rate of admissions at level n, in units
    of one server's rate, and ``share`` the part of them that has the higher priority.

    Levels are eliminated from the top down. Each diagonal is the sum of the rest of its row, as in GTH.
    """
    steps, returns = [], np.zeros((len(births) + 1,) * 2)
    for level in range(len(births), 0, -1):
        higher = np.arange(level + 1)
        busy = min(level, servers) if preempts else servers
        high_done = np.minimum(higher, servers) if preempts else servers * (higher > 0)
        low_done = busy - high_done
        np.fill_diagonal(returns, 0.0)
        staying = np.diag(returns.sum(axis=1) + busy) - returns
        times = np.maximum(np.linalg.inv(staying), 0.0)
        # From the level below, the mean time in each state of this one for each admission.
        steps.append((1 - share) * times[:-1] + share * times[1:])
        returns = births[level - 1] * (steps[-1][:, :-1] * low_done[:-1] + steps[-1][:, 1:] * high_done[1:])
    chances = [np.ones(1)]
    for step in reversed(steps):
        vector = chances[-1] @ step
        chances.append(vector / vector.sum())
    return chances
