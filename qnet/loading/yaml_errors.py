"""The YAML parser's complaints, reworded with their usual cause and remedy."""

from __future__ import annotations

import re

from qnet.model import limits
from qnet.model.errors import Place, Problem

_FORBIDDEN = re.compile("[^\t\n\r\x20-\x7e\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")

_REMEDIES = (
    ("mapping values are not allowed", "check the indent, and quote any text that holds ': '"),
    ("expected ',' or '}'", "close the '{', and put a comma between entries"),
    ("expected ',' or ']'", "close the '[', and put a comma between items"),
    ("expected ':'", "write 'key: value', with a space after the colon"),
    ("expected key", "line this up with the keys above it"),
    ("expected <block end>", "line this up with the keys above it"),
    ("expected '-'", "line this up with the list's other items"),
    ("end of stream", "close the quote or bracket"),
    ("cannot start any token", "quote text that begins with this character"),
    ("nesting depth", f"the limit is {limits.NESTING} levels, so flatten it"),
    ("invalid Unicode character", "type the character itself, or write one escape for it, as in \\U0001F600"),
    ("escape", "use single quotes around text that holds a backslash"),
)


def syntax_problem(error: Exception, text: str, source: str) -> Problem:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        found = _FORBIDDEN.search(text)
        start = found.start() if found else 0
        place = Place(source, text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start))
        return Problem(place, f"YAML does not allow the character {text[start : start + 1]!a}; remove it")
    lines = text.split("\n")
    line = lines[mark.line] if mark.line < len(lines) else ""
    indent = line[: len(line) - len(line.lstrip())]
    for character, name in (("\t", "a tab"), ("\xa0", "a no-break space")):
        if character in indent:
            place = Place(source, mark.line + 1, indent.index(character) + 1)
            return Problem(place, f"this line is indented with {name}; YAML takes only spaces")
    if line.startswith("```"):
        return Problem(Place(source, mark.line + 1, 1), "this is a Markdown fence, not YAML; remove the line")
    for number, pasted in enumerate(lines[: mark.line + 1], 1):
        if pasted.lstrip().startswith(("//", "/*")):
            place = Place(source, number, pasted.index("/") + 1)
            return Problem(place, "this is no comment in YAML or JSON; remove it, or in YAML begin it with #")
        if ":\xa0" in pasted:
            place = Place(source, number, pasted.index(":\xa0") + 2)
            return Problem(place, "a no-break space follows this colon; YAML needs a plain space")
    if found := re.search(r"kendall: *(\w+\^?\[\w\]/[^\s,}]+|\w+/\w+\^?\[\w\][^\s,}]*)", line):
        message = f'between braces, YAML takes a [ for the start of a list; write "{found[1]}" in quotes'
        return Problem(Place(source, mark.line + 1, found.start(1) + 1), message)
    problem = str(getattr(error, "problem", ""))
    remedy = next((remedy for sign, remedy in _REMEDIES if sign in problem), "check the punctuation here")
    opened = getattr(error, "context_mark", None)
    if opened is not None and opened.line != mark.line and remedy.startswith(("close", "write")):
        mark = opened
    return Problem(Place(source, mark.line + 1, mark.column + 1), f"not valid YAML: {problem}; {remedy}")
