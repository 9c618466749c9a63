"""Running pieces of work in forked processes, any of which may die."""

from __future__ import annotations

import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, Generic

from qnet.model.errors import refusal
from qnet.parallel.executors import Item, Outcome

_ATTEMPTS = 3


def map_in_processes(
    function: Callable[[Item], Outcome], items: Sequence[Item], workers: int
) -> Iterator[Outcome]:
    """The outcomes in order. A piece whose process dies, as when memory runs out, is given to a new one."""
    pool = _Pool(function, items, workers)
    try:
        for index in range(len(items)):
            yield pool.outcome(index)
    finally:
        pool.stop()


class _Pool(Generic[Item, Outcome]):
    """Each process has a pipe of its own, so that one that dies holds no lock that the others need."""

    def __init__(self, function: Callable[[Item], Outcome], items: Sequence[Item], workers: int) -> None:
        self.function, self.items, self.workers = function, items, workers
        self.waiting = list(reversed(range(len(items))))
        self.attempts = [0] * len(items)
        self.processes: dict[Any, Any] = {}
        """By this end of their pipes, as is ``busy``, which has the piece that each is working on."""
        self.busy: dict[Any, int] = {}
        self.done: dict[int, tuple[Outcome, Exception | None]] = {}

    def outcome(self, index: int) -> Outcome:
        while index not in self.done:
            self._hand_out()
            for pipe in wait(list(self.busy)):
                self._collect(pipe)
        self._hand_out()
        outcome, error = self.done.pop(index)
        if error is not None:
            raise error
        return outcome

    def _hand_out(self) -> None:
        while self.waiting and len(self.busy) < self.workers:
            pipe = next((one for one in self.processes if one not in self.busy), None) or self._start()
            self.busy[pipe] = index = self.waiting.pop()
            self.attempts[index] += 1
            # If the process has died, reading its pipe will show that.
            with contextlib.suppress(OSError):
                pipe.send(index)

    def _start(self) -> Connection:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        process = context.Process(target=self._serve, args=(theirs, [ours, *self.processes]), daemon=True)
        process.start()
        theirs.close()
        self.processes[ours] = process
        return ours

    def _serve(self, pipe: Connection, inherited: Sequence[Connection]) -> None:
        """In the child: work on each piece that is named, until the parent closes the pipe or dies."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for other in inherited:
            other.close()
        with contextlib.suppress(EOFError, OSError):
            while True:
                item = self.items[pipe.recv()]
                try:
                    pipe.send((self.function(item), None))
                except Exception as error:
                    pipe.send((None, error))

    def _collect(self, pipe: Any) -> None:
        index = self.busy.pop(pipe)
        try:
            self.done[index] = pipe.recv()
        except (EOFError, OSError):
            self._end(pipe)
            if self.attempts[index] >= _ATTEMPTS:
                raise refusal(
                    "--workers",
                    f"{_ATTEMPTS} worker processes in a row died on the same cases, most likely for lack of "
                    "memory; use fewer workers, or a smaller model",
                ) from None
            self.waiting.append(index)

    def _end(self, pipe: Any) -> None:
        process = self.processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    def stop(self) -> None:
        for pipe in list(self.processes):
            self._end(pipe)
