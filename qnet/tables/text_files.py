"""Reading files, and replacing them atomically."""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from typing import BinaryIO

from qnet.model import limits
from qnet.model.errors import refusal
from qnet.model.text import nearest, quoted
from qnet.tables.encodings import decode

STDIN = "<stdin>"


def source_name(path: str) -> str:
    return STDIN if path == "-" else path


def read_text(path: str, most_bytes: int = limits.FILE_BYTES) -> str:
    """The text of a file, or of standard input for ``-``."""
    return decode(read_bytes(path, most_bytes), source_name(path))


def read_bytes(path: str, most_bytes: int) -> bytes:
    """The content of a file, or of standard input for ``-``. Every input is read through this."""
    name = source_name(path)
    try:
        if path == "-":
            data = sys.stdin.buffer.read(most_bytes + 1) if sys.stdin else b""
        else:
            with open(path, "rb") as file:
                size = os.fstat(file.fileno()).st_size
                data = file.read(min(size or most_bytes, most_bytes) + 1)
    except FileNotFoundError:
        raise refusal(name, f"no such file; {_missing_advice(path)}") from None
    except IsADirectoryError:
        raise refusal(name, "this is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        raise refusal(name, f"cannot be read: {cause(error)}; check the path and its permissions") from None
    if len(data) > most_bytes:
        raise refusal(name, f"larger than the limit of {most_bytes // 2**20:,} MiB; split or shorten it")
    return data


def cause(error: Exception) -> str:
    """The operating system's words for a failure."""
    return str(getattr(error, "strerror", None) or error).lower()


def _missing_advice(path: str) -> str:
    folder, name = os.path.split(path)
    with contextlib.suppress(OSError):
        if close := nearest(name, os.listdir(folder or "."), cutoff=0.8):
            return f"did you mean {quoted(os.path.join(folder, close))}?"
    return "check the path"


@contextlib.contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file to write to, which takes the place of ``path`` only once it is whole and on disk."""
    temporary = None
    try:
        mode = os.stat(path).st_mode if os.path.exists(path) else None
        if mode is not None and not stat.S_ISREG(mode):
            # A device or a pipe, such as /dev/stdout, cannot be replaced.
            with open(path, "wb") as device:
                yield device
            return
        if mode is not None and not os.access(path, os.W_OK):
            raise PermissionError("the file is read-only")
        target = os.path.realpath(path)
        temporary = os.path.join(os.path.dirname(target), f".qnet-{os.urandom(6).hex()}.tmp")
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            os.chmod(temporary, stat.S_IMODE(mode))
        os.replace(temporary, target)
    except FileNotFoundError:
        raise refusal(path, "cannot be written: its folder does not exist; create it first") from None
    except OSError as error:
        raise refusal(path, f"cannot be written: {cause(error)}; choose another path") from None
    finally:
        if temporary is not None:
            with contextlib.suppress(OSError):
                os.unlink(temporary)


def write_file(path: str, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content)
