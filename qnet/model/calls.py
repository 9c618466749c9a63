"""The calls that a job makes while it keeps its server."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, get_args

from qnet.model.distribution import Distribution

Balance = Literal["random", "round-robin", "least-jobs", "two-choices"]
BALANCES: tuple[Balance, ...] = get_args(Balance)


class Call(NamedTuple):
    """A request to the operation ``target``. It starts a new job of the caller's class, whose exit is the reply."""

    target: str
    times: float = 1.0
    """How often it is made. A fraction is rounded up or down at random."""
    is_to_all: bool = False
    """Whether one goes to each replica, in place of ``times``."""
    timeout: float = math.inf
    retries: int = 0
    backoff: Distribution | None = None
    backoff_factor: float = 1.0
    cancel: bool = False
    optional: bool = False
    is_async: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether the caller makes one attempt, and waits for it however long it takes."""
        return self.timeout == math.inf and not self.retries and not self.is_async


class CallStep(NamedTuple):
    """One call, made ``times`` one after another, or calls that all go at once."""

    calls: tuple[Call, ...]
    is_parallel: bool = False
    need: int | None = None
    """How many replies end a parallel step. None stands for all."""
