"""Where independent pieces of work run: on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from qnet.model.errors import refusal

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CONNECT_SECONDS = 3
_NO_WORKER_SECONDS = 15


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
            import multiprocessing

            with multiprocessing.get_context("fork").Pool(
                workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)
            ) as pool:
                yield from pool.imap(function, items)
        else:
            from concurrent.futures import ThreadPoolExecutor

            threads = ThreadPoolExecutor(workers)
            try:
                yield from threads.map(function, items)
            finally:
                threads.shutdown(cancel_futures=True)


class Cluster(Executor):
    """Work that a stopped worker held is done again by another."""

    is_remote = True

    def __init__(self, client: Any, address: str) -> None:
        super().__init__(max(1, sum(client.nthreads().values())))
        self.client, self.address = client, address

    def map(
        self, function: Callable[[Item], Outcome], items: Sequence[Item], holds_lock: bool = False
    ) -> Iterator[Outcome]:
        import pickle

        # As bytes, so that Dask neither takes the items apart nor has to import qnet on the scheduler.
        futures = [self.client.submit(_apply, pickle.dumps((function, item)), pure=False) for item in items]
        try:
            for future in futures:
                yield pickle.loads(self._awaited(future))
        finally:
            with contextlib.suppress(Exception):
                self.client.cancel(futures)

    def _awaited(self, future: Any) -> bytes:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        idle = 0
        try:
            while idle < _NO_WORKER_SECONDS:
                try:
                    return bytes(future.result(timeout=1))
                except TimeoutError:
                    idle = 0 if self.client.nthreads() else idle + 1
        except (OSError, CancelledError, KilledWorker, ImportError) as error:
            raise refusal(
                f"--cluster {self.address}",
                (
                    f"the cluster failed ({type(error).__name__}); see that it runs, with "
                    "this version of qnet on every worker"
                ),
            ) from None
        raise refusal(
            f"--cluster {self.address}",
            f"the cluster has no workers; start some with: dask worker {self.address}",
        )


def _apply(task: bytes) -> bytes:
    import pickle

    function, item = pickle.loads(task)
    return pickle.dumps(function(item))


@contextlib.contextmanager
def executor(workers: int | None = None, cluster: str | None = None) -> Iterator[Executor]:
    if cluster is None:
        yield Executor(workers)
        return
    place = f"--cluster {cluster}"
    try:
        from distributed import Client
    except ImportError:
        raise refusal(place, "this needs Dask; install it with: pip install 'dask[distributed]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(cluster or ":", timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise refusal(
            place, "no Dask scheduler answers here; check the address, as in tcp://host:8786"
        ) from None
    try:
        yield Cluster(client, cluster)
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
