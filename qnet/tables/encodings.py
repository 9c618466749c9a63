"""Bytes to text, however the text was saved."""

from __future__ import annotations

import codecs
import contextlib
import re

from qnet.model.errors import Place, refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")


def decode(data: bytes, name: str) -> str:
    """Decode a file's bytes.

    UTF-8, -16 or -32 with or without a mark, else Windows-1252; every line ends in a newline alone.
    """
    for encoding in _encodings(data):
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            if "\x00" not in text and not _BINARY.search(text, 0, 2**20):
                return normalised(text)
    raise refusal(
        Place(name, 1, 1), "this is not a text file in UTF-8, UTF-16 or Windows-1252; save it as UTF-8 text"
    )


def normalised(text: str) -> str:
    """The text without byte-order marks, carriage returns or the end-of-file mark of DOS."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252")
