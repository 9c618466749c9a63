"""How long an exact method may work before it gives way to an approximation."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# For a caller who will take nothing but exact figures.
UTMOST = 30.0

_FACTOR = ContextVar("effort", default=1.0)


def effort() -> float:
    """The factor on the exact methods' budgets of work."""
    return _FACTOR.get()


@contextmanager
def with_effort(factor: float) -> Iterator[None]:
    token = _FACTOR.set(factor)
    try:
        yield
    finally:
        _FACTOR.reset(token)
