"""The values that a parameter is given on a command line or in a table: one, a list or a range."""

from __future__ import annotations

import math
import re

from qnet.loading.document import read_options
from qnet.loading.expressions import INFINITY_WORDS
from qnet.loading.reader import Reader
from qnet.loading.tree import Path
from qnet.model.errors import ModelError, Place, refusal
from qnet.model.model import Model
from qnet.model.text import quoted
from qnet.planning.parameters import Parameter, Value

STEPS = 11
_MOST_WHOLE_STEPS = 200
_BARE = re.compile(r"[\d._]+(?:[eE][-+]?\d+)?")
# A value whose unit cannot be lent to a bare number: one with a prefix, as 2k/s, or in parts, as 1h30m.
_SCALED = re.compile(
    r"[\d._]+(?:\s*[kKMG](?i:\b|req|ops|iops|hz|rpm|[rqtpc]ps)|:|\s*(?![eE]\d|per\b)[a-zA-Z]+\s*\d+\s*[a-zA-Z]+$)"
)


def read_value(reader: Reader, text: str, path: Path, parameter: Parameter) -> Value:
    if parameter.dimension == "name":
        return text
    if parameter.path[0] == "nodes" and parameter.path[-1] == "timeout" and text.lower() in INFINITY_WORDS:
        return "inf"
    if parameter.is_whole and parameter.path[-1] == "batch" and text.startswith("{"):
        return text
    if parameter.is_whole:
        count = reader.count(text, path, least=parameter.least, or_infinite=True)
        return "inf" if count == math.inf else count
    if parameter.dimension == "probability":
        return (
            reader.probability(text, path)
            if parameter.path[0] != "params"
            else reader.value(text, path, "probability")
        )
    if parameter.dimension == "number" and parameter.path[0] == "params":
        return reader.value(text, path, "number")
    return reader.positive(text, path, parameter.dimension, or_zero=True)


def first_item(text: str) -> str:
    return _ends(_items(text)[0])[-1]


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def _ends(item: str) -> list[str]:
    """Split a range into its ends. ``50..300/s`` is short for ``50/s..300/s``."""
    ends = [end.strip() for end in re.split(r"\.{2,3}", item, maxsplit=1)]
    if len(ends) == 2 and _BARE.fullmatch(ends[0]) and not _SCALED.match(ends[1]):
        unit = re.fullmatch(r"[\d._]+(?:[eE][-+]?\d+)?(\s*(?:[^\W\d]|[/%])[\w\s/]*)", ends[1])
        ends[0] += unit[1] if unit and not re.fullmatch(r"/\d+|[eE]\d+", unit[1]) else ""
    return ends


def _is_half_written(first: str, last: str) -> bool:
    """Whether a range is like ``1..10k/s``, which may start at one or at a thousand."""
    return bool(_BARE.fullmatch(first) and first.strip("0.") and _SCALED.match(last))


def read_span(
    model: Model, parameter: Parameter, item: str, option: str, warnings: list[str] | None = None
) -> list[Value]:
    """One value, or the two ends of a range."""
    texts = [item] if parameter.dimension == "name" else _ends(item)
    place = Place(f"{option} {parameter.name}={item}")
    if not all(texts):
        raise refusal(place, "a value is missing; write a list as in 1,2,4 or a range as in 50/s..300/s")
    if len(texts) == 2 and parameter.dimension in ("time", "rate") and _is_half_written(*texts):
        message = f"the unit of {quoted(texts[0])} is unclear; write both ends in full, as in 500/s..2k/s"
        raise refusal(place, message)
    try:
        values = read_options(
            model,
            option,
            texts,
            lambda reader, text, path: read_value(reader, text, path, parameter),
            warnings=warnings,
        )
    except ModelError as error:
        raise refusal(place, error.problems[0].message) from None
    if len(values) == 2 and "inf" in values:
        raise refusal(place, "a range needs two finite ends; list inf after it, as in 1..20,inf")
    return values


def read_values(
    model: Model,
    parameter: Parameter,
    text: str,
    steps: int | None,
    is_logarithmic: bool,
    warnings: list[str],
) -> list[Value]:
    values: list[Value] = []
    for item in _items(text):
        ends = read_span(model, parameter, item, "--vary", warnings)
        if len(ends) == 2 and is_logarithmic and min(map(float, ends)) <= 0:
            raise refusal(
                f"--vary {parameter.name}={item}",
                f"logarithmic steps cannot reach 0; start {quoted(item)} above it",
            )
        values += (
            ends
            if len(ends) == 1
            else _spaced(float(ends[0]), float(ends[1]), steps, is_logarithmic, parameter)
        )
    return list(dict.fromkeys(values))


def _spaced(
    first: float, last: float, steps: int | None, is_logarithmic: bool, parameter: Parameter
) -> list[float]:
    if steps is None:
        each = int(abs(last - first)) + 1
        steps = each if parameter.is_whole and each <= _MOST_WHOLE_STEPS and not is_logarithmic else STEPS
    shares = [index / max(steps - 1, 1) for index in range(steps)]
    values = [
        first * (last / first) ** share if is_logarithmic else first + (last - first) * share
        for share in shares
    ]
    return [round(value) if parameter.is_whole else float(f"{value:.14g}") for value in values]
