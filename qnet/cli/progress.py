"""A progress bar on a terminal, for work that turns out to take a while."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from qnet.cli import console
from qnet.parallel.progress import ProgressListener

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 0.7


class _Bar(ProgressListener):
    def __init__(self, label: str) -> None:
        self.label, self.began = label, time.monotonic()
        self.shown: Progress | None = None

    def compiling(self) -> None:
        console.warn("qnet: compiling the simulator, which takes some seconds the first time only")
        self.began = time.monotonic()

    def progress(self, done: float, total: float) -> None:
        if self.shown is None:
            if (
                time.monotonic() - self.began < _QUIET_SECONDS
                or sys.stderr is None
                or not sys.stderr.isatty()
            ):
                return
            from rich.console import Console
            from rich.progress import Progress

            self.shown = Progress(
                console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
            )
            self.shown.add_task(self.label)
            self.shown.start()
        is_due = time.monotonic() - self.began > 0.1
        self.shown.update(self.shown.task_ids[0], completed=done, total=total, refresh=is_due)
        if is_due:
            self.began = time.monotonic()


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[ProgressListener]:
    bar = _Bar(label)
    try:
        yield bar
    finally:
        if bar.shown is not None:
            bar.shown.stop()
