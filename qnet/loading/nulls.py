"""An unquoted ``null`` or ``~``, which is no value and no name, unless the model defines something so named."""

from __future__ import annotations

from collections.abc import Container, Iterator
from typing import Any

from qnet.loading.tree import Null, Path
from qnet.model.text import quoted

_KINDS = {"nodes": "node", "classes": "class", "scenarios": "scenario"}


def is_nothing(value: object, names: Container[str] = ()) -> bool:
    """Whether this is a null that refers to none of ``names``."""
    return isinstance(value, Null) and value not in names


def states_named(chain: dict[str, Any], root: dict[str, Any]) -> set[str]:
    """The names that a chain surely uses for states: those in its keys, lists and expectations."""
    rows = chain["transitions"]
    names = {
        *rows,
        *(
            target
            for row in rows.values()
            if isinstance(row, dict | list)
            for target in row
            if isinstance(target, str)
        ),
    }
    if isinstance(chain.get("initial"), dict):
        names.update(chain["initial"])
    mentions = str([root.get("expect"), root.get("scenarios")])
    return names | {row for row in rows.values() if isinstance(row, Null) and f"{row}." in mentions}


def null_names(root: dict[str, Any]) -> Iterator[tuple[Path, str]]:
    """The place of each node, class or scenario that an unquoted null names, and its warning."""
    for holder, kind in _KINDS.items():
        entries = root.get(holder)
        if isinstance(entries, dict) and any(word in entries for word in Null.SPELLINGS):
            for name in (name for name in entries if isinstance(name, Null)):
                remedy = f'name the {kind}, or write "{name}" in quotes if that is its name'
                yield (
                    (holder, name),
                    f"{quoted(name)} means no name in YAML, but is taken as one here; {remedy}",
                )
