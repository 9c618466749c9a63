"""Keeping a command's outputs off its inputs.

Inside ``guarding()`` every file that is read is recorded, and so is every output that the command announces.
Whichever of the two comes second is refused, so no command needs a list of the files that it will come to read.
Outside it, as in a call of the library, nothing is recorded.
"""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple, TypeAlias

from qnet.model.errors import Place, Problem, QnetError
from qnet.tables.destinations import descriptor_link

# The device and inode, which all links to a file share, or else the real path of a file yet to be made.
_Identity: TypeAlias = tuple[int, int] | str


class OverwriteError(QnetError):
    """An output would replace another file of the command.

    It is no ModelError, so that code which reports a bad model and goes on to the next does not catch it.
    """

    def __init__(self, output: str, victim: str) -> None:
        super().__init__(output, victim)
        self.output, self.victim = output, victim

    def __str__(self) -> str:
        return str(
            Problem(Place(self.output), f"writing here would replace {self.victim}; choose another name")
        )


class _Files(NamedTuple):
    inputs: dict[_Identity, str]
    outputs: dict[_Identity, str]


_files: ContextVar[_Files | None] = ContextVar("files", default=None)


@contextlib.contextmanager
def guarding(is_on: bool = True) -> Iterator[None]:
    """Guard the files of one command, or suspend the guard to read a file that the command is meant to renew."""
    token = _files.set(_Files({}, {}) if is_on else None)
    try:
        yield
    finally:
        _files.reset(token)


def note_input(file: str | int, name: str) -> None:
    """Record a path or an open descriptor as an input, and refuse any announced output that is the same file."""
    if (files := _files.get()) and (identity := _identity(file)):
        files.inputs.setdefault(identity, f"{name}, an input of this command")
        keep_outputs_off(file, files.inputs[identity])


def keep_outputs_off(file: str | int, description: str) -> None:
    """Refuse any announced output that is this file, which need not exist yet."""
    if (files := _files.get()) and (identity := _identity(file)) in files.outputs:
        raise OverwriteError(files.outputs[identity], description)


def announce_output(path: str) -> None:
    """Record a file that will be written, and refuse it if it is an input or another output."""
    refuse_if_input(path)
    if (files := _files.get()) and (identity := _identity(path)):
        other = files.outputs.get(identity)
        # Two outputs to one open descriptor follow each other, and neither is lost.
        if other is not None and not (descriptor_link(path) and descriptor_link(other)):
            raise OverwriteError(path, f"{other}, another output of this command")
        files.outputs[identity] = path


def refuse_if_input(path: str) -> None:
    if (files := _files.get()) and (identity := _identity(path)) in files.inputs:
        raise OverwriteError(path, files.inputs[identity])


def _identity(file: str | int) -> _Identity | None:
    """What all names of a file have in common. None for a device, pipe or folder, which is never replaced."""
    try:
        # Writing to missing/../name reaches name, although the system finds nothing at that path.
        if isinstance(file, str) and not os.path.exists(file):
            file = os.path.realpath(file)
        status = os.stat(file)
    except ValueError:
        return None
    except OSError:
        status = None
    if status is not None and not stat.S_ISREG(status.st_mode):
        return None
    if status is not None and status.st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(file)) if isinstance(file, str) else None
