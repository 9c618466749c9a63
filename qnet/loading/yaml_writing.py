"""A tree to YAML text, for showing a model inside a message."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from qnet.loading.tree import Null
from qnet.model.text import printable

_PLAIN = re.compile(r"[\w$(.][\w$()./%*+<>= -]*(?<! )")
_WIDTH = 100


def flow(value: Any) -> str:
    """The value on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow, value)) + "]"
    if value is None:
        return "null"
    if isinstance(value, Null) or (_PLAIN.fullmatch(value) and value not in Null.SPELLINGS):
        return str(value)
    return printable(json.dumps(value, ensure_ascii=False))


def block(entries: dict[str, Any], depth: int = 0) -> Iterator[str]:
    """The lines of a mapping, laid out as in the docs: a line for each node, row or expectation."""
    indent = "  " * depth
    for key, value in entries.items():
        head = f"{indent}{flow(key)}:"
        line = f"{head} {flow(value)}"
        is_inline = not value or (depth > 0 and len(line) <= _WIDTH)
        if isinstance(value, dict) and not is_inline:
            yield head
            yield from block(value, depth + 1)
        elif isinstance(value, list) and not is_inline:
            yield head
            yield from (f"{indent}  - {flow(item)}" for item in value)
        else:
            yield line
