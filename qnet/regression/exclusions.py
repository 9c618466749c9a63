"""The patterns of ``qnet check --exclude``."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from pathlib import PurePath

_BRACES = re.compile(r"\{([^{}]*,[^{}]*)\}")


class Exclusions:
    """Globs as in ``.gitignore``, with ruff's ``a,b`` and ``{a,b}``. ``matched`` collects what they left out.

    A pattern with no slash inside it matches a name at any depth. Any other is a path from the working
    directory or from the folder being searched. A slash at the end matches only folders.
    """

    def __init__(self, patterns: Sequence[str] = ()) -> None:
        self._patterns = [
            one.replace(os.sep, "/") for pattern in patterns for one in _alternatives(pattern) if one
        ]
        self.matched: list[str] = []

    def leaves_out(self, path: str, searched: str) -> bool:
        """Whether ``path``, met in the search of the folder ``searched``, is excluded."""
        is_excluded = any(_matches(pattern, path, searched) for pattern in self._patterns)
        if is_excluded:
            self.matched.append(os.path.normpath(path))
        return is_excluded


def _alternatives(pattern: str) -> Iterator[str]:
    if braces := _BRACES.search(pattern):
        for choice in braces[1].split(","):
            yield from _alternatives(pattern[: braces.start()] + choice + pattern[braces.end() :])
    else:
        # The whole too, since a file's name may hold a comma.
        yield from {pattern, *map(str.strip, pattern.split(","))}


def _matches(pattern: str, path: str, searched: str) -> bool:
    if pattern.endswith("/") and not os.path.isdir(path):
        return False
    glob = pattern.rstrip("/")
    if "/" not in glob:
        # What . or .. happens to be called is no name that the user gave.
        name = os.path.basename(os.path.normpath(path))
        return name not in (os.curdir, os.pardir) and _fits([name], [glob])
    whole = PurePath(os.path.abspath(path))
    globs = PurePath(os.path.normpath(glob)).parts
    if os.path.isabs(glob):
        if _fits(whole.parts, globs) or _fits(PurePath(os.path.realpath(path)).parts, globs):
            return True
        globs = globs[1:]
    return any(
        _fits(PurePath(os.path.relpath(whole, start)).parts, globs)
        for start in (os.getcwd(), os.path.abspath(searched))
        if PurePath(start).drive == whole.drive
    )


def _fits(names: Sequence[str], globs: Sequence[str]) -> bool:
    """Whether each name fits its glob, where ``**`` stands for any number of folders."""
    if not names or not globs:
        return not names and not globs
    if globs[0] == "**":
        return len(globs) == 1 or any(_fits(names[skip:], globs[1:]) for skip in range(len(names)))
    is_match = names[0] == globs[0] or (names[0] != os.pardir and fnmatch(names[0], globs[0]))
    return is_match and _fits(names[1:], globs[1:])
