"""Copies of tables of records, made whole: numpy would copy field by field, which is many times as slow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qnet.formulas.arrays import Array


def joined(tables: Sequence[Array]) -> Array:
    """Tables of the same record, end to end and flat."""
    record = tables[0].dtype
    whole = np.dtype((np.void, record.itemsize))
    return np.concatenate([table.reshape(-1).view(whole) for table in tables]).view(record)


def stacked(tables: Sequence[Array]) -> Array:
    """Tables of one record and shape, along a new first axis."""
    return joined(tables).reshape(len(tables), *tables[0].shape)


def copied(table: Array) -> Array:
    return joined([table]).reshape(table.shape)
