"""The JSON Schema of a model file, for editors. It takes every spelling that qnet does, and offers the usual ones."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from qnet.loading.distributions import FAMILY_SYNONYMS
from qnet.loading.percentile_keys import PERCENTILE_KEY
from qnet.loading.schema import ModelSpec
from qnet.loading.specs import Spec
from qnet.loading.validation import MAY_BE_EMPTY
from qnet.model.fields import DISCIPLINE_SPELLINGS, FAMILIES
from qnet.model.unit_words import TIME_WORDS
from qnet.model.units import SECONDS

Schema = dict[str, Any]

_NULL = {"type": "null"}
# The keys whose entries may have a name and nothing more.
_NAMED = ("nodes", "classes", "scenarios", "operations", "teams", "routing", "transitions")
# The keys at which YAML's null may be the name of a node or a state, or stand for none. A timeline's start is a word.
_MAY_NAME = ("start", "node", "calls", "overflow", "initial")


def json_schema() -> Schema:
    definitions: dict[str, Schema] = {}
    schema = _mapping(ModelSpec, definitions)
    top = schema["properties"]
    distribution = definitions["DistributionSpec"]
    distribution["patternProperties"][PERCENTILE_KEY] = distribution["properties"]["p50"]
    distribution["properties"]["distribution"] |= _words(FAMILIES, FAMILY_SYNONYMS)
    discipline = definitions["NodeSpec"]["properties"]["discipline"]
    discipline |= _words(discipline.pop("examples"), DISCIPLINE_SPELLINGS)
    top["time_unit"] |= _words(top["time_unit"].pop("examples"), [*SECONDS, *TIME_WORDS])
    top["version"] = {"description": top["version"]["description"], "enum": [1, "1"]}
    for holder in (schema, *definitions.values()):
        holder["properties"] = {key: _loosened(key, one) for key, one in holder["properties"].items()}
    head: Schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "qnet model"}
    head["$defs"] = dict(sorted(definitions.items()))
    return head | schema | {"anyOf": [{"required": ["nodes"]}, {"required": ["chain"]}]}


def _mapping(kind: type[Spec], definitions: dict[str, Schema]) -> Schema:
    """A spec's keys, and any that begin with ``x-``. The specs within it are added to ``definitions``."""
    keys = {
        name: _described(key.schema, definitions) | {"description": key.description}
        for name, key in kind.KEYS.items()
    }
    return {
        "additionalProperties": False,
        "description": kind.__doc__,
        "properties": keys,
        "type": "object",
        "patternProperties": {"^x-": {}},
    }


def _described(core: Mapping[str, Any], definitions: dict[str, Schema]) -> Schema:
    """One of the validator's schemas as JSON Schema. A word may be in any case."""
    metadata = core.get("metadata", {})
    if kind := metadata.get("spec"):
        if kind.__name__ not in definitions:
            definitions[kind.__name__] = _mapping(kind, definitions)
        return {"$ref": f"#/$defs/{kind.__name__}"}
    if core["type"] == "str":
        scalar = dict(metadata["json"])
        words = _words(scalar.pop("enum")) if "enum" in scalar else {}
        return scalar | words
    if core["type"] == "list":
        return {"items": _described(core["items_schema"], definitions), "type": "array"}
    if core["type"] == "dict":
        is_free = core["values_schema"]["type"] == "any"
        return {
            "additionalProperties": is_free or _described(core["values_schema"], definitions),
            "type": "object",
        }
    if core["type"] == "tagged-union":
        return {"anyOf": [_described(one, definitions) for one in core["choices"].values()]}
    return _described(core["schema"], definitions)


def _words(offered: Iterable[str | bool], others: Iterable[str] = ()) -> Schema:
    """A pattern has no flag for any case, so each letter is spelled both ways."""
    offered = list(offered)
    words = [word for word in dict.fromkeys([*offered, *others]) if isinstance(word, str)]
    spelled = ("".join(map(_letter, word)) for word in words)
    return {"anyOf": [{"enum": offered}, {"type": "string", "pattern": rf"^\s*({'|'.join(spelled)})\s*$"}]}


def _letter(letter: str) -> str:
    if letter == "-":
        return r"\s*[-–—−]\s*"
    return f"[{letter.upper()}{letter.lower()}]" if letter.isascii() and letter.isalpha() else letter


def _loosened(key: str, stated: Schema) -> Schema:
    """Allow the short forms and empty values that are filled in before the shape is checked."""
    if key in _NAMED:
        stated = stated | {"additionalProperties": {"anyOf": [stated["additionalProperties"], _NULL]}}
    others = [stated["items"]] if key == "expect" else []
    others += [_NULL] if key in MAY_BE_EMPTY or (key in _MAY_NAME and stated.get("type") != "string") else []
    if not others:
        return stated
    return {"description": stated.pop("description"), "anyOf": [stated, *others]}
