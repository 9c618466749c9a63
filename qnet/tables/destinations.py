"""Where an output's path leads: to an open descriptor, a device, or a file whose folders may have to be made."""

from __future__ import annotations

import errno
import os
import re
from typing import BinaryIO

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/\d+(?:/task/\d+)?)/fd/\d{1,9}")
_MOST_LINKS = 40


def descriptor_link(path: str) -> str | None:
    """The entry of ``/dev/fd`` or ``/proc/PID/fd`` that a path such as ``/dev/stdout`` leads to, if any.

    Links are followed one at a time, since ``realpath`` would go on to the file that the descriptor has open.
    """
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        path = os.path.join(os.path.realpath(folder), name)
        if _DESCRIPTOR.fullmatch(path):
            return path
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def open_stream(path: str) -> BinaryIO | None:
    """Open a descriptor, device or pipe, to be written where it stands. None for an ordinary file."""
    if link := descriptor_link(path):
        folder, number = os.path.split(link)
        if folder in map(os.path.realpath, ("/dev/fd", "/proc/self/fd", "/proc/thread-self/fd")):
            # Opening it anew would lose the position that it shares with the shell.
            return open(int(number), "wb", closefd=False)
        return open(link, "ab")
    return open(path, "wb") if _is_special(path) else None


def _is_special(path: str) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


def is_taken(path: str) -> bool:
    """Whether something has this name, other than a descriptor, device or pipe, which writing does not replace."""
    is_stream = descriptor_link(path) or (_is_special(path) and not os.path.isdir(path))
    return os.path.lexists(path) and not is_stream


def missing_folders(target: str) -> list[str]:
    """The folders above an absolute path that do not exist, the deepest first."""
    folders = []
    while (parent := os.path.dirname(target)) != target and not os.path.lexists(parent):
        folders.append(target := parent)
    return folders


def check_writable(path: str) -> None:
    """Raise the OSError that writing to ``path`` would end in, as far as can be told without making anything."""
    target = os.path.realpath(path)
    if os.path.isdir(target) or not os.path.basename(path):
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    if link := descriptor_link(path):
        if not os.path.exists(link):
            raise OSError(errno.EBADF, "this descriptor is not open")
    elif not _is_special(path):
        folder = os.path.dirname([target, *missing_folders(target)][-1])
        if not os.path.isdir(folder):
            raise NotADirectoryError(errno.ENOTDIR, "a file stands where its folder should be")
        if os.path.exists(target) and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        if not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, "its folder is read-only")
