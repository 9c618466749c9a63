"""Mappings with known keys, and the shapes of their values, as pydantic's validator takes them.

The schemas go to ``pydantic_core`` directly. Importing pydantic's own classes and deriving the same schemas from
them would take a quarter of a small solve.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple, Self

from pydantic_core import CoreSchema, SchemaValidator, core_schema

# Marks the steps that pydantic adds to an error's path for the branch of a union.
TAG = "\x00"
_VALIDATORS: dict[type, SchemaValidator] = {}


class StreamMap(dict[str, Any]):
    """``arrivals: {rate: 2/s}``: one stream, where a mapping would otherwise be by node."""


class Key(NamedTuple):
    schema: CoreSchema
    description: str


class Spec(SimpleNamespace):
    """A mapping whose keys are its class's ``Key`` attributes. One that is not stated is None."""

    KEYS: ClassVar[dict[str, Key]] = {}
    _UNSTATED: ClassVar[dict[str, None]] = {}

    def __init_subclass__(cls) -> None:
        cls.KEYS = cls.KEYS | {name: key for name, key in vars(cls).items() if isinstance(key, Key)}
        cls._UNSTATED = dict.fromkeys(cls.KEYS)

    def __init__(self, stated: Mapping[str, Any] | None = None) -> None:
        vars(self).update(self._UNSTATED)
        vars(self).update(stated or {})

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return iter(vars(self).items())

    def replaced(self, changes: Mapping[str, Any]) -> Self:
        return type(self)({**vars(self), **changes})

    @classmethod
    def schema(cls) -> CoreSchema:
        keys = {
            name: core_schema.typed_dict_field(core_schema.nullable_schema(key.schema), required=False)
            for name, key in cls.KEYS.items()
        }
        mapping = core_schema.typed_dict_schema(keys, extra_behavior="forbid")
        return core_schema.no_info_after_validator_function(cls, mapping, metadata={"spec": cls})

    @classmethod
    def validated(cls, stated: Any) -> Self:
        """Raises pydantic's ValidationError, with every entry that does not fit."""
        if cls not in _VALIDATORS:
            _VALIDATORS[cls] = SchemaValidator(cls.schema())
        spec: Self = _VALIDATORS[cls].validate_python(stated)
        return spec


def as_tree(value: Any) -> Any:
    """A spec, or any value in one, as a tree of the keys that it states."""
    if isinstance(value, Spec | dict):
        entries = vars(value) if isinstance(value, Spec) else value
        return {key: as_tree(one) for key, one in entries.items() if one is not None}
    return [as_tree(one) for one in value] if isinstance(value, list) else value


def text(*types: str, **more: Any) -> CoreSchema:
    """A scalar, which stays the text that was typed. ``types`` and ``more`` describe it in the JSON Schema."""
    described = {**dict(sorted(more.items())), "type": list(types) if len(types) > 1 else types[0]}
    return core_schema.str_schema(metadata={"json": described})


def list_of(item: CoreSchema) -> CoreSchema:
    return core_schema.list_schema(item)


def by_name(value: CoreSchema) -> CoreSchema:
    return core_schema.dict_schema(core_schema.str_schema(), value)


def either(**shapes: CoreSchema) -> CoreSchema:
    """A union told apart by the YAML shape, so that an error speaks of one branch only."""
    return core_schema.tagged_union_schema({TAG + shape: one for shape, one in shapes.items()}, _shape)


def _shape(value: Any) -> str:
    if isinstance(value, StreamMap):
        return TAG + "stream"
    return TAG + ("map" if isinstance(value, dict) else "list" if isinstance(value, list) else "text")
