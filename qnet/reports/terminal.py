"""A page as text for a terminal or a pipe, at most 80 columns wide."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from qnet.model.text import printable
from qnet.reports.page import Bullets, Cell, Facts, Heading, Lines, Paragraph, Part, Table, Text, Title, cell

WIDTH = 80
_GAP = "  "
_NARROWEST_NAME = 12
_PERCENTILE = re.compile(r"p\d\d")
_COLOURS = {"good": "32", "warn": "33", "bad": "1;31", "dim": "2", "strong": "1"}


def render_text(page: Sequence[Part], colour: bool = False) -> str:
    layout = _Layout(colour)
    lines: list[str] = []
    for before, part in zip([None, *page], page, strict=False):
        if before is not None and not isinstance(before, Heading):
            lines.append("")
        lines.extend(line.rstrip() for line in layout.part(part))
    return "\n".join(lines) + "\n"


def toned(text: str, tone: str, colour: bool) -> str:
    return f"\x1b[{_COLOURS[tone]}m{text}\x1b[0m" if colour and tone in _COLOURS and text else text


def _width(text: str) -> int:
    if text.isascii() or max(text) < "\u0300":
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _wrapped(text: str, room: int) -> list[str]:
    """Break at spaces, but never between a number and its unit or range; cut a word only if no line holds it."""
    words: list[str] = []
    for word in printable(text).split(" "):
        is_unit = word.rstrip(".,;:)") in ("ns", "µs", "ms", "s", "min", "h", "d")
        follows_figure = words and any(map(str.isdigit, words[-1]))
        if (words and _PERCENTILE.fullmatch(words[-1]) and word.lstrip("~")[:1].isdigit()) or (
            follows_figure
            and ((is_unit and words[-1][-1].isdigit()) or word == "±" or words[-1].endswith(" ±"))
        ):
            words[-1] += " " + word
        else:
            words.append(word)
    lines: list[str] = []
    for word in words:
        if lines and _width(lines[-1]) + 1 + _width(word) <= room:
            lines[-1] += " " + word
            continue
        while _width(word) > room:
            cut = next(end for end in range(room, 0, -1) if _width(word[:end]) <= room)
            lines.append(word[:cut])
            word = word[cut:]
        lines.append(word)
    return lines


class _Layout:
    def __init__(self, colour: bool) -> None:
        self.colour = colour

    def flow(self, text: Text, first: str = "", rest: str | None = None) -> Iterator[str]:
        rest = " " * _width(first) if rest is None else rest
        content = cell(text)
        for index, line in enumerate(_wrapped(content.text, WIDTH - max(len(rest), _width(first)))):
            yield (rest if index else first) + toned(line, content.tone, self.colour)

    def part(self, part: Part) -> Iterator[str]:
        if isinstance(part, Title | Heading):
            yield from self.flow(Cell(part.text, "strong"))
        elif isinstance(part, Paragraph):
            yield from self.flow(part.text)
        elif isinstance(part, Facts):
            widest = min(max(_width(label) for label, _ in part.rows), WIDTH // 2)
            for label, value in part.rows:
                *above, last = _wrapped(label, widest)
                yield from (_GAP + line for line in above)
                yield from self.flow(value, _GAP + last + " " * (widest - _width(last)) + _GAP)
        elif isinstance(part, Bullets):
            for item in part.items:
                yield from self.flow(item, "  - ")
        elif isinstance(part, Lines) and part.is_code:
            yield from (_GAP + printable(line) for line in part.lines)
        elif isinstance(part, Lines):
            for line in part.lines:
                indent = _GAP + line[: len(line) - len(line.lstrip(" "))]
                yield from self.flow(line.lstrip(" "), indent, indent + "    ")
        else:
            yield from self.table(part)

    def table(self, table: Table) -> Iterator[str]:
        """Columns that do not fit go on in a second table; a name too long for its column gets its own line."""
        rows = [
            [Cell(name, "dim") for name in table.columns],
            *([cell(text) for text in row] for row in table.rows),
        ]
        rows = [[one._replace(text=_GAP * one.indent + printable(one.text)) for one in row] for row in rows]
        widths = [max(_width(row[column].text) for row in rows) for column in range(len(table.columns))]
        others = sum(widths[1:]) + len(_GAP) * len(widths)
        widths[0] = min(
            widths[0], max(WIDTH - others, _NARROWEST_NAME if others <= WIDTH - _NARROWEST_NAME else 24)
        )
        keys = table.keys if sum(widths[: table.keys]) < WIDTH // 2 else 1
        groups = [list(range(keys))]
        for column in range(keys, len(widths)):
            if (
                len(groups[-1]) > keys
                and sum(widths[shown] + len(_GAP) for shown in (*groups[-1], column)) > WIDTH
            ):
                groups.append(list(range(keys)))
            groups[-1].append(column)
        for index, group in enumerate(groups):
            if index > 0:
                yield ""
            for row in rows:
                if _width(row[0].text) > widths[0]:
                    yield from self.flow(row[0], _GAP)
                    row = [Cell(""), *row[1:]]
                yield "".join(
                    _GAP + self.padded(row[column], widths[column], column < table.left) for column in group
                )

    def padded(self, content: Cell, width: int, is_left: bool) -> str:
        padding, text = " " * (width - _width(content.text)), toned(content.text, content.tone, self.colour)
        return text + padding if is_left else padding + text
