"""What separates the cells of a text table, and quotes that were never meant to open a cell."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence

from qnet.model.errors import refusal
from qnet.tables.options import ReadOptions
from qnet.tables.table import is_value

NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
_OTHER_BYTES = bytes(set(range(256)) - set(b'"\n'))
_COMMA_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:,\d+)*(?:\.\d+)?(?:e[-+]?\d+)?\s*[^\W\d]*", re.I)
_POINT_NUMBER = re.compile(r"[-+]?[\d.]+(?:e[-+]?\d+)?")
_COMMA_STAMP = re.compile(r"[^,]*\d:\d\d,\d+")
# Commas that can be neither a decimal mark nor between thousands, as in 1.5,2.5 or 1,2,3.
_NUMBER_LIST = re.compile(r"[^,]*\.[^,]*,[^,]*\..*|[^,]*(?:,(?!\d{3}\b)[^,]*){2,}")
# One value that may hold a space: a date and time, or 1 234,5.
_SPACED_VALUE = re.compile(r"\d:\d\d|\d \d{3}\b[.,]")


def stated_delimiter(options: ReadOptions) -> str | None:
    if (stated := options.delimiter) is None:
        return None
    mark = ({name: mark for mark, name in NAMES.items()} | {"pipe": "|", "\\t": "\t"}).get(
        stated.lower(), stated
    )
    if len(mark) != 1 or mark in '"\r\n\x00':
        message = "this is no delimiter; write one character, or comma, semicolon, tab, bar or space"
        raise refusal(options.spelled("delimiter", stated), message)
    return mark


def find_delimiter(lines: Sequence[str], ignores_header: bool) -> str:
    """Detect the delimiter: the one that splits most lines alike, and the header with them.

    Without a header, a comma that may be a decimal comma gives way to the others. A single column gets a tab.
    """
    lines = [
        re.sub(r'"[^"]*"', lambda cell: "0" if is_value(cell[0][1:-1]) else "text", line).strip(" ")
        for line in lines
    ]
    body = lines[len(lines) // 2 :]
    usual = [mark for mark in "\t;|," if sum(mark in line for line in body) > len(body) / 2]
    if (
        len(usual) > 1
        and not ignores_header
        and (headed := [mark for mark in usual if _splits_a_header(lines, body, mark, usual)])
    ):
        return headed[0]
    if usual and usual[0] != ",":
        return usual[0]
    words = [line for line in lines if not re.match(r"[-+]?\d", line)]
    has_comma_header = bool(words) and "," in words[-1]
    if not has_comma_header and _are_comma_numbers(lines, len(lines) - len(words)):
        return "\t"
    has_comma_stamps = not has_comma_header and any(_COMMA_STAMP.fullmatch(line) for line in body)
    if "," in usual and not has_comma_stamps:
        return ","
    if body and all(sum(bool(_POINT_NUMBER.fullmatch(cell)) for cell in line.split()) > 1 for line in body):
        return "\t" if any(_SPACED_VALUE.search(line) for line in body) else " "
    return "," if len(lines) == 1 and "," in lines[0] else "\t"


def _are_comma_numbers(lines: Sequence[str], figures: int) -> bool:
    """Whether the lines, of which ``figures`` begin with one, are single numbers such as 1,5 and not rows of them."""
    numbers = [line for line in lines if _COMMA_NUMBER.fullmatch(line)]
    counters = [line.partition(",")[0] for line in numbers]
    is_counted = len(counters) > 4 and counters in (
        [str(k + start) for k in range(len(counters))] for start in (0, 1)
    )
    return (
        len(numbers) >= 0.9 * figures > 0 and not is_counted and not any(map(_NUMBER_LIST.fullmatch, numbers))
    )


def _splits_a_header(lines: Sequence[str], body: Sequence[str], mark: str, rivals: Sequence[str]) -> bool:
    """Whether the last line of words above the figures has as many cells as the rows below it."""
    count = Counter(line.count(mark) for line in body).most_common(1)[0][0]
    header = ""
    for line in lines[: max(len(lines) // 2, 1)]:
        if not any(map(is_value, re.split(f"[{''.join(rivals)}]", line))):
            header = line
    return header.count(mark) == count


def without_stray_quotes(text: str, delimiter: str) -> tuple[str, list[int]]:
    """Remove each quote that would swallow the rows after it, and give the lines of those.

    A cell may hold line breaks. Its quote is stray if it is never closed, or if the next line is a row like its own.
    """
    if '"' not in text or b'"' not in text.encode(errors="replace").translate(None, _OTHER_BYTES).replace(
        b'""', b""
    ):
        return text, []
    lines = text.split("\n")
    odd = [index for index, line in enumerate(lines) if line.count('"') % 2]
    strays, closed_at = [], -1
    for index, closing in zip(odd, [*odd[1:], None], strict=False):
        if index <= closed_at or lines[index].startswith("# ") or not _is_left_open(lines[index], delimiter):
            continue
        mended = _opened_cell(delimiter).sub(r"\1", lines[index], count=1)
        pattern = _figures(mended, delimiter)
        if closing is None or (any(pattern) and pattern == _figures(lines[index + 1], delimiter)):
            lines[index] = mended
            strays.append(index + 1)
        else:
            closed_at = closing
    return ("\n".join(lines) if strays else text), strays


def _opened_cell(delimiter: str) -> re.Pattern[str]:
    """The quote that opens a line's last cell and has no partner."""
    return re.compile(rf'((?:^|{re.escape(delimiter)}) ?)"(?=(?:[^"]|"")*+$)')


def _is_left_open(line: str, delimiter: str) -> bool:
    return next(csv.reader([f"{line}\n"], delimiter=delimiter, skipinitialspace=True))[-1].endswith("\n")


def _figures(line: str, delimiter: str) -> list[bool]:
    return [is_value(cell.strip('"')) for cell in next(csv.reader([line], delimiter=delimiter), [])]
