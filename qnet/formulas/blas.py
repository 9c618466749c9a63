"""One BLAS thread for dense matrix work.

The matrices here are small and many. Threads gain nothing on them, and on a busy machine they spin while
waiting for each other, which can multiply the time by twenty.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any


@cache
def _libraries() -> Any:
    """The BLAS libraries that are loaded. Finding them takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Limit:
    """The limit is the whole process's, so the first holder sets it and the last restores the caller's setting."""

    def __init__(self) -> None:
        self._lock, self._holders, self._restore = threading.Lock(), 0, ExitStack()

    def acquire(self) -> None:
        with self._lock:
            if not self._holders:
                self._restore.enter_context(_libraries().limit(limits=1))
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._restore.close()


_LIMIT = _Limit()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread within a block, or as a decorator within a function."""
    _LIMIT.acquire()
    try:
        yield
    finally:
        _LIMIT.release()
