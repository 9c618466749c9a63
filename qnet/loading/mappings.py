"""A model given as Python data, to the tree that its YAML would give."""

from __future__ import annotations

import itertools
import numbers
import os
from collections.abc import Mapping
from typing import Any

from qnet.loading.tree import Path, Unplaced, locate
from qnet.model import limits
from qnet.model.errors import refusal


def tree_of(model: Mapping[Any, Any], source: str) -> Unplaced:
    """Convert a Python mapping to a YAML tree. Scalars become text, as they are in a file."""
    root, seen = Unplaced(), itertools.count()

    def converted(value: Any, path: Path) -> Any:
        if len(path) > limits.NESTING or next(seen) > limits.VALUES:
            most = f"{limits.NESTING} levels or {limits.VALUES:,} values"
            raise refusal(source, f"this is beyond the limit of {most}; see that nothing contains itself")
        if value is None:
            return None
        if isinstance(value, str | numbers.Number | os.PathLike):
            return str(value).replace("\x00", "\\x00")
        if isinstance(value, Mapping):
            return {str(key): converted(item, (*path, str(key))) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [converted(item, (*path, index)) for index, item in enumerate(value)]
        if hasattr(value, "tolist"):
            return converted(value.tolist(), path)
        message = f"a model cannot hold a {type(value).__name__}; pass text, numbers, lists and dicts"
        raise refusal(locate(root, source, path), message)

    root.update(converted(model, ()))
    return root
