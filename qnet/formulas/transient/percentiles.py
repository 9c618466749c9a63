"""A percentile of a tail that is costly to read."""

from __future__ import annotations

import math
from collections.abc import Callable

# Of the time, and of the share beyond it.
TOLERANCE = 1e-6


def percentile(
    tail: Callable[[float], float], beyond: float, scale: float, known: dict[float, float]
) -> float:
    """The time at which a falling tail is ``beyond``. ``known`` has its values so far, from 0 on, and gains more.

    The logarithm of a tail is nearly straight, so a parabola through the nearest values closes in within a few steps.
    """
    level = math.log(beyond)
    for step in range(200):
        low = max(time for time, share in known.items() if share > beyond)
        high = min(
            (time for time, share in known.items() if share <= beyond and time > low), default=math.inf
        )
        logs = {math.log(share) - level: time for time, share in known.items() if share > 0}
        nearest = sorted(logs, key=abs)[:3]
        guess = sum(
            logs[one] * math.prod(other / (other - one) for other in nearest if other != one)
            for one in nearest
        )
        if len(known) == 1:
            guess = scale * nearest[0]
        is_near = (
            abs(guess - logs[nearest[0]]) <= 10 * TOLERANCE * guess and abs(nearest[0]) < 100 * TOLERANCE
        )
        if is_near and low <= guess <= high:
            return guess
        if high - low <= TOLERANCE * low:
            break
        if not low < guess < min(high, 10 * low + 40 * scale) or (step > 6 and step % 2):
            guess = (low + high) / 2 if high < math.inf else 2 * low + scale
        known[guess] = tail(guess)
    return low
