"""Telling a change of the model from a change of qnet's methods.

A snapshot records the release and the ``--method`` that wrote it, and digests of its model and of its own
figures. If the model and the method are the same, and nobody has edited the figures, then whatever moved them
lies in qnet. That holds between any two commits of qnet, whether or not its version changed.
"""

from __future__ import annotations

import hashlib
import json
from typing import Any

from qnet import __version__
from qnet.model.distribution import Distribution
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.regression.baselines import Snapshot
from qnet.regression.changes import Difference
from qnet.regression.rounding import rounded

_FIGURES = ("stable", "system", "nodes", "classes", "states")


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def _shape(time: Distribution) -> list[Any]:
    return [time.family, *(rounded(number) for number in (time.scv, *time.points, *time.weights))]


def _details(model: Model) -> Any:
    """What the snapshot's inputs leave out: whole shapes, each stream of several, and the order of visits."""
    if model._timeline is not None:
        return [_details_of(period.network) for period in model._timeline.periods]
    return _details_of(model._system) if isinstance(model._system, Network) else None


def _details_of(network: Network) -> Any:
    totals = {work.name: sum(work.entry_rates().values()) or 1.0 for work in network.workloads}
    return {
        str(work.name): [
            {name: _shape(time) for name, time in work.service.items()},
            sorted(
                [one.node, rounded(one.rate / totals[work.name]), _shape(one.gap)] for one in work.streams
            ),
            work.think_time and _shape(work.think_time),
            list(work.visits or ()),
            *(_shape(call.backoff) for _, _, call in work.every_call() if call.backoff),
        ]
        for work in network.workloads
    }


def _figures_digest(snapshot: Snapshot) -> str:
    # Only what a snapshot has adds to the list, so that the digests of all others keep their values.
    marks = ["metastable"] if snapshot.get("metastable") else []
    marks += [snapshot[key] for key in ("backlog", "periods") if key in snapshot]
    return _digest([*(snapshot.get(key) for key in _FIGURES), *marks])


def stamped(snapshot: Snapshot, model: Model, method: str) -> Snapshot:
    written = {
        "qnet": __version__,
        "method": method,
        "model": _digest(_details(model)),
        "figures": _figures_digest(snapshot),
    }
    return {**snapshot, "written_by": written}


def is_upgrade(difference: Difference, saved: Snapshot, fresh: Snapshot) -> bool:
    """Whether this difference between two baselines is owed to qnet alone."""
    if difference.scenario is not None:
        saved, fresh = (baseline["scenarios"][difference.scenario] for baseline in (saved, fresh))
    if difference.is_of_the_model:
        return False
    then, now = saved.get("written_by"), fresh["written_by"]
    if not isinstance(then, dict):
        # A baseline with no record is taken at its inputs, unless it shows that the method has changed.
        return bool(now["method"] != "simulate" or saved.get("system", {}).get("accuracy") == "simulated")
    if any(then.get(key) != now[key] for key in ("model", "method")):
        return False
    return bool(then.get("qnet") != now["qnet"] or then.get("figures") == _figures_digest(saved))
