"""Independent runs in one log, which are laid end to end and not over each other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qnet.measurement.log_names import read_runs
from qnet.model.text import counted
from qnet.tables.cells import Codes, Floats
from qnet.tables.table import DataTable

_REPLICATION_NAMES = ("replication", "replicate", "rep")
_RUN_NAMES = (
    "run",
    "run_id",
    "run_number",
    "trial",
    "seed",
    "simulation",
    "sim",
    "experiment",
    "scenario",
    "iteration",
    "day",
)


class Runs(NamedTuple):
    """Where each run begins once they are laid end to end, and where it began and ended as it was written."""

    places: Floats
    begins: Floats
    ends: Floats

    def of(self, arrivals: Floats) -> Codes:
        """The run that each of these arrivals belongs to."""
        return np.searchsorted(self.places, arrivals, side="right") - 1


def find_runs(
    table: DataTable, columns: Mapping[str, int], rows: Codes, times: Floats, is_named: bool
) -> Codes | None:
    """Each visit's run, if there are several. One that the user has not named is a warning where the runs overlap."""
    column = columns.get("run", table.find_once((*_REPLICATION_NAMES, *_RUN_NAMES)))
    if column is None or table.roles.get(column, "run") not in ("run", "", "pairs"):
        return None
    runs = np.unique(read_runs(table, column)[rows], return_inverse=True)[1]
    if not runs.any() or is_named:
        return runs if runs.any() else None
    begins, ends = _spans(runs, times)
    # Runs of one experiment each cover most of the same stretch of time.
    if (ends - begins).sum() < 1.5 * (ends.max() - begins.min()) or np.median(ends - begins) < (
        ends.max() - begins.min()
    ) / 3:
        table.roles.pop(column, None)
        return None
    option, count = table.options.spelled("run", table.argument(column)), counted(len(begins), "run")
    if "run" not in columns and column != table.find_once(_REPLICATION_NAMES):
        table.note(
            None,
            f"{table.shown(column)} may mark {count} that are laid over each other here; if so, add {option}.",
        )
        return None
    table.roles[column] = "run"
    table.note(
        None, f"{table.shown(column)} marks {count} over the same time, which are pooled as by {option}."
    )
    return runs


def _spans(runs: Codes, times: Floats) -> tuple[Floats, Floats]:
    begins, ends = np.full(runs.max() + 1, np.inf), np.full(runs.max() + 1, -np.inf)
    np.minimum.at(begins, runs, times[0])
    np.maximum.at(ends, runs, np.nanmax(times, axis=0))
    return begins, ends


def lay_end_to_end(runs: Codes, times: Floats) -> tuple[Floats, Runs]:
    """Shift each run to begin where the one before it ends, and give the end of each visit's run."""
    begins, ends = _spans(runs, times)
    finishes = np.cumsum(ends - begins)
    times -= begins[runs]
    places = np.append(0.0, finishes[:-1])
    times += places[runs]
    return finishes[runs], Runs(places, begins, ends)
