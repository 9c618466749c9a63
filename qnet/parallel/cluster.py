"""Running pieces of work on a Dask cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qnet import __version__
from qnet.model.errors import refusal
from qnet.parallel.cluster_versions import check_versions
from qnet.parallel.executors import Executor, Item, Outcome

_CONNECT_SECONDS = 3
_NO_WORKER_SECONDS = 15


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

        # As bytes, so that Dask does not take the items apart.
        futures = [
            self.client.submit(_apply, pickle.dumps((function, item)), __version__, pure=False)
            for item in items
        ]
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
        except Exception as error:
            # A worker that joined after the first check may be the cause.
            check_versions(self.client, self.address)
            if not isinstance(error, OSError | CancelledError | KilledWorker | ImportError):
                raise
            raise refusal(
                f"--cluster {self.address}",
                f"the cluster failed ({type(error).__name__}); see that it runs, with "
                "this version of qnet on the scheduler and every worker",
            ) from None
        raise refusal(
            f"--cluster {self.address}",
            f"the cluster has no workers; start some with: dask worker {self.address}",
        )


def _apply(task: bytes, version: str) -> bytes:
    """Do one piece of work on a worker, unless its qnet is another, whose figures could differ."""
    import pickle

    if version != __version__:
        raise ImportError(f"this worker has qnet {__version__}, not {version}")
    function, item = pickle.loads(task)
    return pickle.dumps(function(item))


@contextlib.contextmanager
def connected(cluster: str) -> Iterator[Cluster]:
    place = f"--cluster {cluster}"
    try:
        from distributed import Client
    except ImportError:
        raise refusal(place, "this needs Dask; install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(cluster or ":", timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise refusal(
            place, "no Dask scheduler answers here; check the address, as in tcp://host:8786"
        ) from None
    try:
        check_versions(client, cluster)
        yield Cluster(client, cluster)
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
