"""The arguments of the public functions: each is taken in any form that has one meaning, or refused with a remedy."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from qnet.loading.document import load_file, load_text, load_tree
from qnet.loading.mappings import tree_of
from qnet.model.errors import ModelError, refusal
from qnet.model.model import Model
from qnet.model.text import quoted, suggestion
from qnet.model.units import parse_count, parse_share
from qnet.tables.options import (
    DATE_ORDERS,
    LISTED_KEYS,
    SAMPLE_KEYS,
    TIMELINE_KEYS,
    CaseFile,
    ReadOptions,
    TimelineOptions,
)

Parsed = TypeVar("Parsed")

_SOURCE = "<model>"


def _wrong(name: str, value: object, wanted: str) -> ModelError:
    shown = repr(value) if isinstance(value, str | numbers.Number | None) else f"a {type(value).__name__}"
    return refusal(name, f"this cannot be {shown}; pass {wanted}")


def from_text(text: object, timeline: TimelineOptions | None = None) -> Model:
    if isinstance(text, Mapping):
        return load_tree(tree_of(text, _SOURCE), _SOURCE, timeline=timeline)
    if isinstance(text, os.PathLike) or (isinstance(text, str) and _is_file_name(text)):
        raise refusal("text", "this is the name of a file; pass it to qnet.load, or pass the text in it")
    if not isinstance(text, str):
        raise _wrong("text", text, "a model as YAML text or as a dict")
    return load_text(text, _SOURCE, timeline=timeline)


def from_file(given: object, timeline: TimelineOptions | None = None) -> Model:
    if isinstance(given, Mapping) or (isinstance(given, str) and _is_yaml(given)):
        raise refusal("path", "this is a model, not the name of a file; pass it to qnet.loads")
    return load_file(path("path", given), timeline)


def _is_file_name(text: str) -> bool:
    return text.endswith((".yaml", ".yml", ".json")) and not _is_yaml(text)


def _is_yaml(text: str) -> bool:
    return ("\n" in text or ": " in text or text.lstrip().startswith("{")) and not os.path.exists(text)


def model(given: object) -> Model:
    """A loaded model, or whatever ``load`` or ``loads`` takes."""
    if isinstance(given, Model):
        return given
    if isinstance(given, Mapping) or (isinstance(given, str) and _is_yaml(given)):
        return from_text(given)
    if isinstance(given, str | os.PathLike):
        return from_file(given)
    raise _wrong("model", given, "what qnet.load gives, or the name of a model file")


def path(name: str, value: object) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise _wrong(name, value, "the name of a file")
    return os.fsdecode(value)


def text(name: str, value: object) -> str | None:
    if value is not None and not isinstance(value, str):
        raise _wrong(name, value, "text")
    return value


def texts(name: str, value: object) -> list[str]:
    """One text, or many."""
    if value is None:
        return []
    many: list[Any] = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    for one in many:
        if not isinstance(one, str):
            raise _wrong(name, one, "text, or a list of texts")
    return many


def settings(name: str, value: object) -> dict[str, str]:
    return {key: str(one) for key, one in _mapping(name, value, '{"db.servers": 2}').items()}


def ranges(name: str, value: object) -> dict[str, str]:
    """Each name's values, as ``--vary`` takes them."""
    return {
        key: ",".join(map(str, one)) if isinstance(one, Iterable) and not isinstance(one, str) else str(one)
        for key, one in _mapping(name, value, '{"load": "50/s..300/s"}').items()
    }


def _mapping(name: str, value: Any, example: str) -> dict[str, object]:
    if value and not hasattr(value, "items"):
        raise _wrong(name, value, f"a dict, as in {example}")
    return {str(key): one for key, one in value.items()} if value else {}


def case_file(table: object, labels: object, options: object) -> CaseFile | None:
    if table is None:
        return None
    mapped, reading = _table_options(options, SAMPLE_KEYS)
    return CaseFile(path("table", table), texts("labels", labels), mapped, reading)


def timeline(table: object, every: object, labels: object, options: object) -> TimelineOptions:
    mapped, reading = _table_options(options, TIMELINE_KEYS)
    return TimelineOptions(
        None if table is None else path("timeline", table),
        None if every is None else str(every),
        tuple(texts("labels", labels)),
        tuple(mapped.items()),
        reading,
    )


def _table_options(options: object, keys: tuple[str, ...]) -> tuple[dict[str, str], ReadOptions]:
    stated: dict[str, Any] = _mapping("table_options", options, '{"sheet": "March"}')
    mapped = settings("map", stated.pop("map", None))
    skips = bool(stated.pop("skip_bad_rows", False))
    for key, value in stated.items():
        if key not in keys:
            remedy = suggestion(key, (*keys, "map", "skip_bad_rows"))
            raise refusal("table_options", f"unknown option {quoted(key)}; {remedy}")
        stated[key] = tuple(texts(key, value)) if key in LISTED_KEYS else text(key, value)
    if stated.get("date_order") not in (None, *DATE_ORDERS):
        raise _wrong("date_order", stated["date_order"], "dmy, mdy or ymd")
    return mapped, ReadOptions(skip_bad_rows=skips, **stated)


def share(name: str, value: object) -> float:
    return _parsed(name, value, parse_share)


def count(name: str, value: object) -> int:
    """A whole number, given as one or as in ``"1M"``. Whoever uses it checks its range."""
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return int(value)
    return _parsed(name, value, parse_count)


def optional_count(name: str, value: object) -> int | None:
    return None if value is None else count(name, value)


def seed(value: Any) -> int:
    try:
        return int(value)
    except (TypeError, ValueError, OverflowError):
        raise _wrong("seed", value, "a whole number") from None


def _parsed(name: str, value: object, parse: Callable[[str], Parsed]) -> Parsed:
    try:
        return parse(str(value))
    except ValueError as error:
        raise refusal(name, str(error)) from None
