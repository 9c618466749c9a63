"""A page as Markdown, with every user's text escaped."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from qnet.model.text import printable
from qnet.reports.page import Bullets, Facts, Heading, Lines, Paragraph, Part, Text, Title, cell

# An underscore inside a word, as in response_time, is no emphasis; @ would call someone in a pull request.
_ACTIVE = re.compile(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|^[-+=](?![0-9])|(?<=:)/(?=/)|(?<=www)\.")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def render_markdown(page: Sequence[Part]) -> str:
    return "\n\n".join("\n".join(_part(part)) for part in page) + "\n"


def _escaped(text: Text) -> str:
    content = cell(text)
    plain = _ACTIVE.sub(r"\\\g<0>", printable(content.text).strip()).translate(_ENTITIES)
    plain = re.sub(r"^([0-9]+)([.)] )", r"\1\\\2", plain)
    toned = f"**{plain}**" if plain and content.tone in ("bad", "strong") else plain
    return "&emsp;" * content.indent + toned


def _part(part: Part) -> Iterator[str]:
    if isinstance(part, Title | Heading):
        yield f"{'#' if isinstance(part, Title) else '##'} {_escaped(part.text)}"
    elif isinstance(part, Paragraph):
        yield _escaped(part.text)
    elif isinstance(part, Facts):
        yield from (f"- **{_escaped(label)}:** {_escaped(value)}" for label, value in part.rows)
    elif isinstance(part, Bullets):
        yield from (f"- {_escaped(item)}" for item in part.items)
    elif isinstance(part, Lines):
        lines = [printable(line) for line in part.lines]
        fence = "`" * max([3, *(len(run) + 1 for line in lines for run in re.findall("`+", line))])
        yield from (fence, *lines, fence)
    else:
        rule = [":--" if column < part.left else "--:" for column in range(len(part.columns))]
        for row in (
            [_escaped(name) for name in part.columns],
            rule,
            *([*map(_escaped, row)] for row in part.rows),
        ):
            yield f"| {' | '.join(row)} |"
