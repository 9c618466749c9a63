"""Where independent pieces of work run: on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Executor:
    """Threads for work that releases the interpreter's lock, and processes for the rest."""

    is_remote = False

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or cores()

    def map(
        self, function: Callable[[Item], Outcome], items: Sequence[Item], holds_lock: bool = False
    ) -> Iterator[Outcome]:
        """The outcomes in order. On an interrupt, threads finish the piece in hand and processes are stopped."""
        workers = min(self.workers, len(items))
        # Only a fork starts a process without running the caller's script again, and only Linux forks safely.
        if workers <= 1 or (holds_lock and sys.platform != "linux"):
            yield from map(function, items)
        elif holds_lock:
            from qnet.parallel.processes import map_in_processes

            yield from map_in_processes(function, items, workers)
        else:
            from concurrent.futures import ThreadPoolExecutor

            threads = ThreadPoolExecutor(workers)
            try:
                yield from threads.map(function, items)
            finally:
                threads.shutdown(cancel_futures=True)


@contextlib.contextmanager
def executor(workers: int | None = None, cluster: str | None = None) -> Iterator[Executor]:
    if cluster is None:
        yield Executor(workers)
        return
    from qnet.parallel.cluster import connected

    with connected(cluster) as remote:
        yield remote
