"""A user's model file with some new values, held to the model that it is meant to state."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qnet.loading.document import document_of, load_text
from qnet.loading.restating import NewValue, Restater
from qnet.loading.sample_files import SampleFiles
from qnet.loading.settings import resolve
from qnet.loading.text_edits import as_typed, edited
from qnet.model.errors import ModelError, Place, refusal
from qnet.model.model import Model
from qnet.model.text import listed
from qnet.model.units import as_setting
from qnet.tables.encodings import decode

# What writing six digits can do to a spread that follows from percentiles.
_TOLERANCE = 1e-3


class WrittenModel(NamedTuple):
    text: str
    encoding: str
    notes: Sequence[str]


def model_with_values(
    data: bytes, model: Model, values: Sequence[NewValue], folder: str | None, varied: Collection[str] = ()
) -> WrittenModel:
    """The file ``data``, from which ``model`` was loaded, with these values in it.

    ``folder`` is where the new file will be, if that is known. ``varied`` are the params that a table sets.
    The model's scenario and settings are not written, and the new file is checked under them.
    """
    document = document_of(model)
    spec, source = document.overridden().spec, document.source
    paths = {resolve(spec, new.name, Place("--fit")) for new in values}
    others = tuple(one for one in document.settings if resolve(spec, one.name, one.place) not in paths)
    scenario = (spec.scenarios or {}).get(document.scenario or "")
    fixed = {*varied, *(one[0] for one in (*others, *values)), *((scenario and scenario.set) or ())}
    restater = Restater(document, model._units, {name.removeprefix("$") for name in fixed})
    root, files = restater.tree(values), document.files
    text, encoding = as_typed(data, decode(data, source))
    names = listed([new.name for new in values])
    try:
        text = edited(text, root, source)
        found = replace(document_of(load_text(text, source, files)), scenario=document.scenario)
        written = replace(found, settings=others).build()
    except ModelError as error:
        cause = f"the model would not load with the new {names}, as {error.problems[0].cause}"
        raise refusal(source, f"{cause}; leave out --model, and enter the values by hand") from None
    wanted = document.rebuilt(
        {new.name: as_setting(new.value, new.dimension, model.time_unit) for new in values}
    )
    if not _is_alike(written._system, wanted._system):
        cause = f"{names} cannot be written here without changing something else"
        raise refusal(source, f"{cause}; leave out --model, and enter the values by hand")
    if folder is not None and os.path.realpath(folder) != os.path.realpath(files.folder):
        text = edited(text, _moved(root, files, folder), source)
    notes = list(dict.fromkeys(restater.notes))
    if others:
        unwritten = listed([f"--set {one.name}={one.value}" for one in others])
        notes.append(f"The written model has only the fitted values, and not {unwritten}.")
    return WrittenModel(text, encoding, notes)


def _is_alike(one: Any, other: Any) -> bool:
    """Whether two systems are the same, up to the rounding of their numbers."""
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=_TOLERANCE)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_is_alike(one[key], other[key]) for key in one)
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(_is_alike, one, other))
    return bool(one == other)


def _moved(value: Any, files: SampleFiles, folder: str) -> Any:
    """The tree with the paths of its samples leading from another folder to the same files."""
    if isinstance(value, list):
        return [_moved(one, files, folder) for one in value]
    if not isinstance(value, dict):
        return value
    moved = {key: _moved(one, files, folder) for key, one in value.items()}
    if isinstance(name := value.get("samples"), str) and not os.path.isabs(name):
        target = os.path.realpath(os.path.join(files.folder, name))
        if os.path.isfile(target):
            moved["samples"] = os.path.relpath(target, os.path.realpath(folder)).replace(os.sep, "/")
    return moved
