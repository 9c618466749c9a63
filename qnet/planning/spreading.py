"""Spreading many cases over the cores or a cluster."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from qnet.parallel.executors import Executor
from qnet.parallel.progress import ProgressListener

Outcome = TypeVar("Outcome")
Settings = dict[str, str]

_WORTH_SPREADING = 0.2
_CHUNK_SECONDS = 0.1


def _each(function: Callable[[Settings], Outcome], chunk: Sequence[Settings]) -> list[Outcome]:
    return [function(settings) for settings in chunk]


def spread(
    function: Callable[[Settings], Outcome],
    settings: Sequence[Settings],
    executor: Executor,
    listener: ProgressListener,
) -> Iterator[Outcome]:
    """Apply ``function`` to each case, and give the outcomes in order.

    The first two run in this process, and tell how best to distribute the rest.
    """
    seconds = 0.0
    here = 0 if executor.is_remote else 2
    for one in settings[:here]:
        began = time.perf_counter()
        yield function(one)
        seconds = time.perf_counter() - began
    rest = settings[here:]
    size = max(1, min(int(_CHUNK_SECONDS / seconds) if seconds else 50, len(rest) // (4 * executor.workers)))
    if not executor.is_remote and seconds * len(rest) < _WORTH_SPREADING:
        executor = Executor(1)
    chunks = [rest[start : start + size] for start in range(0, len(rest), size)]
    for done, outcomes in enumerate(executor.map(partial(_each, function), chunks, holds_lock=True), 1):
        yield from outcomes
        listener.progress(done, len(chunks))
