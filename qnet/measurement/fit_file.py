"""``qnet fit``: a file of times, or of timestamps, to its fits."""

from __future__ import annotations

import numpy as np

from qnet.formulas.arrays import Array
from qnet.measurement.fitting import ENOUGH_SAMPLES, Fitted, Origin, count_of
from qnet.measurement.runs import find_runs, lay_end_to_end
from qnet.measurement.yaml_text import name_text
from qnet.model.errors import refusal
from qnet.model.units import Units
from qnet.tables.options import SAMPLE_KEYS, ReadOptions
from qnet.tables.reading import read_table
from qnet.tables.samples import (
    DURATION_NAMES,
    TIMESTAMP_NAMES,
    drop_missing,
    filled,
    note_mixed_kinds,
    read_samples,
    sample_column,
)
from qnet.tables.table import DataTable
from qnet.tables.timestamps import read_timestamps

LEAST_SAMPLES = 3


def fit_times(path: str, column: str | None, weight: str | None, options: ReadOptions) -> Fitted:
    table = read_table(path, [column] if column else DURATION_NAMES, options)
    values, unit, weights, is_binned = read_samples(table, column, weight)
    _check(table, values, len(values) if weights is None else count_of(weights, is_binned) or LEAST_SAMPLES)
    if weights is not None and count_of(weights, is_binned) is None:
        table.notes.append("Shares do not say how many samples there were, so nothing can be tested.")
    if np.median(values) > 1e9 and values.std() < 0.01 * values.mean():
        table.notes.append("These look like timestamps; add --timestamps to fit the gaps between them.")
    stated = {"samples": path, "column": column, "weight": weight} | {
        key: getattr(options, key) for key in SAMPLE_KEYS
    }
    keys = [
        f"{key}: {name_text(value) if isinstance(value, str) else '[' + ', '.join(map(name_text, value)) + ']'}"
        for key, value in stated.items()
        if value
    ]
    # A model can neither read a pipe nor skip bad rows.
    as_samples = "" if path == "-" or table.faults else f"{{{', '.join(keys)}}}"
    origin = Origin(table.account(), tuple(table.notes), as_samples)
    return Fitted(table.source, values, Units(unit and "s"), None, origin, weights, is_binned)


def fit_gaps(path: str, column: str | None, run: str | None, options: ReadOptions) -> Fitted:
    table = read_table(path, [column] if column else TIMESTAMP_NAMES, options)
    index = sample_column(table, column, is_timestamp=True)
    table.roles[index] = "arrivals"
    drop_missing(table, index)
    note_mixed_kinds(table, index)
    (times,) = read_timestamps(table, [index])
    filled(table, index, times)
    table.finish()
    rows = np.flatnonzero(~np.isnan(times.values))
    moments, named = times.values[None, rows], {} if run is None else {"run": table.named(run)}
    table.roles |= dict.fromkeys(named.values(), "run")
    if len(rows) and (runs := find_runs(table, named, rows, moments, run is not None)) is not None:
        lay_end_to_end(runs, moments)
        # A run's first arrival now coincides with the last of the run before, and no gap lies between them.
        order = np.lexsort((moments[0], runs))
        moments = moments[:, order[np.diff(runs[order], prepend=0) == 0]]
    timestamps, units = np.sort(moments[0]), Units(times.unit and "s")
    _check(table, gaps := np.diff(timestamps), len(gaps))
    origin = Origin(table.account(units.show(float(gaps.sum()), "time")), tuple(table.notes))
    return Fitted(table.source, gaps, units, timestamps, origin)


def _check(table: DataTable, values: Array, count: int) -> None:
    if count < LEAST_SAMPLES:
        message = (
            f"too few samples to fit, {count}; give at least {LEAST_SAMPLES}, and better {ENOUGH_SAMPLES}"
        )
        raise refusal(table.source, message)
    if not 1e-30 < values.mean() < 1e30:
        message = "these times are all zero, or beyond any unit; check the column and the clock's resolution"
        raise refusal(table.source, message)
