"""The files of measured times that a model names."""

from __future__ import annotations

import os
from collections.abc import Callable

from qnet.model import limits
from qnet.model.distribution import Distribution, empirical
from qnet.model.errors import refusal
from qnet.tables.options import ReadOptions
from qnet.tables.text_files import read_text

# More distinct values than this are pooled with their neighbours, which keeps the mean.
MOST_VALUES = 20_000


def _from_disk(path: str) -> str:
    if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
        raise refusal(path, "this is a device or a pipe; name a file")
    return read_text(path, limits.TABLE_BYTES)


class SampleFiles:
    """A cache of the sample files that a model names.

    Each file is read once, so that a model's variants need no disk, here or on a cluster.
    """

    def __init__(self, folder: str = "", read: Callable[[str], str] = _from_disk) -> None:
        self.folder, self._read = folder, read
        self._known: dict[tuple[str, str | None, str | None], tuple[Distribution, bool]] = {}

    def distribution(self, name: str, column: str | None, unit: str | None) -> tuple[Distribution, bool]:
        """The samples, and whether they have a unit, in which case they are in seconds."""
        if (name, column, unit) not in self._known:
            self._known[name, column, unit] = self._loaded(
                os.path.join(self.folder or ".", name), column, unit
            )
        return self._known[name, column, unit]

    def _loaded(self, path: str, column: str | None, unit: str | None) -> tuple[Distribution, bool]:
        import numpy as np

        from qnet.tables.reading import parse_table
        from qnet.tables.samples import DURATION_NAMES, read_samples

        wanted = [column] if column else DURATION_NAMES
        table = parse_table(
            self._read(path).encode(), os.path.normpath(path), wanted, ReadOptions(unit, in_model=True)
        )
        times = read_samples(table, column)
        if times.values.mean() < limits.SMALLEST:
            raise refusal(table.source, "all these times are zero; measure them with a finer clock")
        values, places = np.unique(times.values, return_inverse=True)
        counts = np.bincount(places, times.weights)
        if len(values) > MOST_VALUES:
            # Groups get smaller towards the top, where single values matter most.
            starts = np.unique((len(values) * (1 - np.linspace(1, 0, MOST_VALUES + 1)[:-1] ** 2)).astype(int))
            sums, counts = np.add.reduceat(values * counts, starts), np.add.reduceat(counts, starts)
            values = sums / counts
        return empirical(dict(zip(values.tolist(), counts.tolist(), strict=True))), times.unit is not None
