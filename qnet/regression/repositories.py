"""Where a file stands in its repository, found without git, which a CI image may lack or which may refuse."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path


def checkouts_above(path: Path) -> list[Path]:
    """The folders above an absolute path that hold a ``.git``, the nearest first."""
    return [folder for folder in path.parents if os.path.exists(folder / ".git")]


def from_root(path: str, workspace: str | None = None) -> str:
    """A file's path from the root of its repository, with forward slashes.

    ``workspace`` stands for the root in a checkout that has no ``.git``. A file in neither keeps its path.
    """
    folder, name = os.path.split(path)
    for whole in (Path(os.path.realpath(path)), Path(os.path.realpath(folder), name)):
        roots = [root for root in checkouts_above(whole) if not _is_submodule(root)]
        if workspace:
            roots.append(Path(os.path.realpath(workspace)))
        if roots and whole.is_relative_to(roots[0]):
            return whole.relative_to(roots[0]).as_posix()
    return Path(path).as_posix()


def _is_submodule(checkout: Path) -> bool:
    """Whether ``.git`` is a file that points into the ``modules`` of another repository."""
    with contextlib.suppress(OSError):
        return b"/modules/" in (checkout / ".git").read_bytes().partition(b".git")[2]
    return False
