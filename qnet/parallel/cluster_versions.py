"""Whether a Dask cluster's scheduler and workers have this version of qnet."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from typing import Any

from qnet import __version__
from qnet.model.errors import ModelError, Place, Problem
from qnet.model.text import listed

# Sent as text: a function of qnet's could not be unpickled without qnet, nor its bytecode by another Python.
_QUESTION = "__import__('qnet').__version__"


def check_versions(client: Any, address: str) -> None:
    """Refuse a cluster on which qnet is missing or differs, naming each machine.

    The scheduler counts too, since it unpickles each task's function.
    """
    faults = []
    if fault := _fault(_scheduler_answer(client)):
        faults.append(f"the scheduler has {fault}")
    workers = defaultdict(list)
    # As with the scheduler, a question that cannot be put proves nothing.
    with contextlib.suppress(Exception):
        for worker, answer in sorted(client.run(eval, _QUESTION, on_error="return").items()):
            if fault := _fault(answer):
                workers[fault].append(worker)
    for fault, names in workers.items():
        who = f"the worker {names[0]} has" if len(names) == 1 else f"the workers {listed(names)} have"
        faults.append(f"{who} {fault}")
    if faults:
        remedy = f"install qnet {__version__}, which runs here, and restart Dask there"
        raise ModelError(Problem(Place(f"--cluster {address}"), f"{fault}; {remedy}") for fault in faults)


def _scheduler_answer(client: Any) -> object:
    try:
        return client.run_on_scheduler(eval, _QUESTION)
    except Exception as error:
        return error


def _fault(answer: object) -> str | None:
    """What a machine has in place of this qnet. None if it has this one, or stopped or declined to answer."""
    if isinstance(answer, ImportError | AttributeError):
        return "no qnet"
    return f"qnet {answer}" if isinstance(answer, str) and answer != __version__ else None
