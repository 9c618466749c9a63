"""Getting the compiled loop ready."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.core import event

from qnet.simulation import records
from qnet.simulation.kernel.loop import run


def preload(on_compile: Callable[[], None], has_lines: bool) -> None:
    """Load or compile the loop by running it for no events. Calls ``on_compile`` once if it is not cached."""
    once = cache(on_compile)
    methods: dict[str, Any] = {"on_start": lambda *_: once(), "on_end": lambda *_: None}
    with event.install_listener("numba:compile", type("Notice", (event.Listener,), methods)()):
        state = records.State(*(np.zeros(1, dtype) for dtype in records.RECORDS))
        run(records.for_the_loop(state._replace(crews=state.crews[: int(has_lines)])), 0, 0)
