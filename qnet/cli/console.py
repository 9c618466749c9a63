"""Standard output and error, whatever they are: a colour terminal, an ASCII console, a pipe or a full disk."""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from qnet.model.errors import refusal
from qnet.model.text import printable
from qnet.reports.picture_warnings import MissingGlyphsWarning

WRONG_INPUT, FAULT, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141

_PLAIN = {
    "µ": "u", "→": "->", "×": "x", "·": "*", "−": "-", "±": "+-", "…": "...", "²": "^2", "≤": "<=", "≥": ">=",
    "∞": "inf", "λ": "lambda", "ρ": "rho", "σ": "sigma", "π": "pi", "Σ": "sum", "θ": "theta", "∫": "integral",
}  # fmt: skip


class PipeClosed(Exception):
    """The reader has gone, as after ``| head``."""


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    characters = error.object[error.start : error.end]
    return "".join(_PLAIN.get(one) or one.encode("unicode_escape").decode() for one in characters), error.end


def prepare() -> None:
    """Have the console spell out what its encoding lacks."""
    codecs.register_error("qnet", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qnet")


def wants_colour(path: str | None = None) -> bool:
    if path not in (None, "-") or os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return False
    # The old Windows console prints escape codes as they are; its successors set one of these.
    understands = os.name != "nt" or any(
        name in os.environ for name in ("WT_SESSION", "TERM", "TERM_PROGRAM")
    )
    return sys.stdout is not None and sys.stdout.isatty() and understands


def emit(text: str, path: str | None = None) -> None:
    """Write a command's output, to a file if one is named."""
    if path not in (None, "-"):
        from qnet.tables.text_files import write_file

        write_file(str(path), text)
        return
    if sys.stdout is None:
        raise PipeClosed
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        # Python would try the same flush again on its way out.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise PipeClosed from None
        raise refusal("standard output", f"cannot be written: {error.strerror}; send it elsewhere") from None


@contextlib.contextmanager
def showing_warnings() -> Iterator[None]:
    """Print qnet's own Python warnings as plain messages, whatever filters the environment sets."""

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if isinstance(message, MissingGlyphsWarning):
            warn(printable(f"qnet: warning: {message}"))
        else:
            as_usual(message, *details, **more)

    with warnings.catch_warnings(action="always", category=MissingGlyphsWarning):
        as_usual, warnings.showwarning = warnings.showwarning, show
        yield


def warn(text: str) -> None:
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(text, file=sys.stderr, flush=True)
