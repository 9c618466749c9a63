"""What an editor or git left in a model's text, and is the real cause of its other errors."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from qnet.model import limits
from qnet.model.errors import ModelError, Place, Problem
from qnet.model.text import CURLY_FAULT, CURLY_QUOTES

_MARKER = re.compile(r"^(?:[ \t]*(<{7,}|>{7,})(?: .*)?|\|{7}(?: .*)?|={7} *)$", re.M)
_DOUBLE, _SINGLE = '“”„‟«»"', "‘’‚‛'"
# Quotes around a whole key or value: an apostrophe or a quotation inside a sentence is the user's text.
_QUOTED = re.compile(
    rf"(?:^|[:\[{{,-])[ \t]*+([{_DOUBLE}][^{_DOUBLE}\n]*+[{_DOUBLE}]|[{_SINGLE}][^{_SINGLE}\n]*+[{_SINGLE}])"
    r"(?=[ \t]*+(?:[:,\]}#]|$))"
)


def real_causes(
    text: str, source: str, problems: Sequence[Problem], load: Callable[[str], object]
) -> Sequence[Problem]:
    """The problems to report for a text that failed with ``problems``. ``load`` tries a mended text."""
    if conflicts := _conflicts(text, source):
        return conflicts
    if not any(quote in text for quote in CURLY_QUOTES):
        return problems
    straight, places = _straightened(text, source)
    if not places:
        return problems
    remaining: Sequence[Problem] = ()
    try:
        load(straight)
    except ModelError as error:
        remaining = error.problems
    if {one.place for one in problems} <= {one.place for one in remaining}:
        return problems
    return sorted([*(Problem(place, CURLY_FAULT) for place in places[: limits.PROBLEMS]), *remaining])


def _conflicts(text: str, source: str) -> list[Problem]:
    """One problem for each merge conflict, or for each marker that is left of one."""
    spans: list[list[int]] = []
    line, position, is_open = 1, 0, False
    for marker in _MARKER.finditer(text):
        line, position = line + text.count("\n", position, marker.start()), marker.start()
        sign = (marker[1] or "=")[0]
        if sign == "<" or not is_open:
            spans.append([line, line])
        spans[-1][1], is_open = line, sign != ">"
    return [
        Problem(
            Place(source, first, 1),
            f"an unresolved git merge conflict runs from here to line {last}; "
            "keep one version, and delete the <<<<<<<, ======= and >>>>>>> lines"
            if last > first
            else "this marker is left from a git merge conflict; check the lines around it, and delete it",
        )
        for first, last in spans[: limits.PROBLEMS]
    ]


def _straightened(text: str, source: str) -> tuple[str, list[Place]]:
    """The text with straight quotes in the same columns, and the first curly one of each line that changed."""
    lines, places = text.split("\n"), []
    for index, line in enumerate(lines):
        if line.isascii() or line.lstrip().startswith("#"):
            continue
        characters, columns = list(line), []
        for found in _QUOTED.finditer(line):
            for column in (found.start(1), found.end(1) - 1):
                if line[column] in CURLY_QUOTES:
                    characters[column] = '"' if line[column] in _DOUBLE else "'"
                    columns.append(column)
        if columns:
            lines[index] = "".join(characters)
            places.append(Place(source, index + 1, columns[0] + 1))
    return "\n".join(lines), places
