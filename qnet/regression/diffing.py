"""``qnet diff``: two models or baselines, side by side."""

from __future__ import annotations

import os
import re
from functools import partial
from typing import NamedTuple

from qnet.loading.document import load_text
from qnet.loading.sample_files import SampleFiles
from qnet.model.units import Units
from qnet.regression import baselines
from qnet.regression.changes import Difference, compare
from qnet.regression.checking import solve_scenarios, take_baseline
from qnet.regression.git_revisions import read_at
from qnet.solving.solve import Solver
from qnet.tables.text_files import read_text, source_name


class Side(NamedTuple):
    """One of the two models or baselines being compared."""

    name: str
    snapshot: baselines.Snapshot
    units: Units


class Diff(NamedTuple):
    """The outcome of ``qnet diff``: the names of the two sides, and their differences."""

    old: str
    new: str
    units: Units
    differences: list[Difference]


def read_side(path: str, revision: str | None, solver: Solver) -> Side:
    name = source_name(path) if revision is None else f"{revision}:{path}"
    text = read_text(path, baselines.MOST_BYTES) if revision is None else read_at(revision, path)
    if path.endswith(baselines.ENDING) or re.match(r'\s*\{\s*"format"', text):
        saved = baselines.parse_baseline(text, name)
        return Side(name, saved, Units(saved.get("time_unit")))
    folder = os.path.dirname(path)
    files = SampleFiles(folder) if revision is None else SampleFiles(folder, partial(read_at, revision))
    model = load_text(text, name, files)
    return Side(name, take_baseline(solve_scenarios(model, solver), solver), model._units)


def diff(old: Side, new: Side, tolerance: float) -> Diff:
    units = Units(new.units.time, new.units.rate or old.units.rate)
    return Diff(old.name, new.name, units, compare(old.snapshot, new.snapshot, tolerance))
