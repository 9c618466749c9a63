"""JSON text to the events that a YAML parser would give, for the JSON that such a parser refuses or misreads.

That is JSON with a surrogate pair, a key of over 1,024 characters or apart from its colon, a tab outside the
braces, a raw control character or line separator in a string, or a list such as ``[1,5]``.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from qnet.model.errors import Place, Problem

_OPENING = re.compile(r'\s*\{\s*"')
_MISREAD = ("\x85", "\u2028", "\u2029", "\\ud", "\\uD")
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[^\s,:\[\]{}"]+|[\[\]{}\n]')
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


def looks_like_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def may_be_misread(text: str) -> bool:
    """Whether a YAML parser could read this JSON wrongly and not complain."""
    return any(sign in text for sign in _MISREAD)


def json_problem(text: str, source: str) -> Problem | None:
    """Why the text is not valid JSON, or None if it is."""
    try:
        json.loads(text, parse_int=str, object_pairs_hook=len)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        message = f"not valid JSON: {cause[0].lower()}{cause[1:]}; check the punctuation here and just before"
        return Problem(Place(source, error.lineno, error.colno), message)
    except RecursionError:
        return Problem(Place(source), "nested too deeply; flatten it")
    return None


def events(text: str) -> Iterator[Any]:
    """The events of valid JSON, with their positions. Its commas only separate, so nothing is in flow style."""
    line = line_start = 0
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token == "\n":
            line, line_start = line + 1, found.end()
            continue
        mark = yaml.Mark("", found.start(), line, found.start() - line_start, None, 0)
        if token in "{[":
            start = yaml.MappingStartEvent if token == "{" else yaml.SequenceStartEvent
            yield start(None, None, True, mark, mark, flow_style=False)
        elif token in "}]":
            yield (yaml.MappingEndEvent if token == "}" else yaml.SequenceEndEvent)(mark, mark)
        elif token[0] == '"':
            value = _LONE_SURROGATE.sub("\ufffd", json.loads(token))
            yield yaml.ScalarEvent(None, None, (False, True), value, mark, mark, style='"')
        else:
            yield yaml.ScalarEvent(None, None, (True, False), token, mark, mark)
