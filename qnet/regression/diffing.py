"""``qnet diff``: two models or baselines, side by side."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from qnet.loading.document import load_text
from qnet.loading.sample_files import SampleFiles
from qnet.model.errors import refusal
from qnet.model.model import Model
from qnet.model.units import Units
from qnet.regression import baselines
from qnet.regression.changes import Difference, compare
from qnet.regression.checking import solve_scenarios, take_baseline
from qnet.regression.git_revisions import Revision
from qnet.solving.solve import Solver
from qnet.tables.options import TimelineOptions
from qnet.tables.text_files import read_text, source_name


class Side(NamedTuple):
    """One of the two models or baselines being compared."""

    name: str
    content: Model | baselines.Snapshot


class Diff(NamedTuple):
    """The outcome of ``qnet diff``: the names of the two sides, and their differences."""

    old: str
    new: str
    units: Units
    differences: list[Difference]


def read_side(path: str, revision: Revision | None, timeline: TimelineOptions | None = None) -> Side:
    name = source_name(path) if revision is None else f"{revision.name}:{path}"
    text = (read_text if revision is None else revision.read_text)(path, baselines.MOST_BYTES)
    if path.endswith(baselines.ENDING) or re.match(r'\s*\{\s*"format"', text):
        if timeline and timeline.path is not None:
            raise refusal(
                name, "a baseline cannot be given another timeline; name a model, or leave out --timeline"
            )
        return Side(name, baselines.parse_baseline(text, name))
    folder = os.path.dirname(path)
    files = SampleFiles(folder) if revision is None else SampleFiles(folder, revision.read_bytes)
    return Side(name, load_text(text, name, files, timeline))


def diff(old: Side, new: Side, tolerance: float, solver: Solver) -> Diff:
    (before, old_units), (after, new_units) = _solved(old, solver), _solved(new, solver)
    units = new_units._replace(rate=new_units.rate or old_units.rate)
    return Diff(old.name, new.name, units, compare(before, after, tolerance))


def _solved(side: Side, solver: Solver) -> tuple[baselines.Snapshot, Units]:
    if isinstance(side.content, Model):
        return take_baseline(solve_scenarios(side.content, solver), solver), side.content._units
    return side.content, Units(side.content.get("time_unit"))
