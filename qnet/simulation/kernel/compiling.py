"""How the loop's functions are compiled, and where the result is kept."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_HERE = Path(__file__).parent
_INNER = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def compiled(function: Function) -> Function:
    """Compile a function of the loop. It must allocate nothing: numba's costly reference counts are off."""
    return cast(Function, _once(numba.njit(**_INNER)(function)))


def inlined(function: Function) -> Function:
    """As ``compiled``, for a part that every event runs through."""
    return cast(Function, _once(numba.njit(forceinline=True, **_INNER)(function)))


def _once(dispatcher: Any) -> Any:
    """Have numba widen a call's integers and constants, where it would compile the function anew for each kind."""
    if template_for := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda kinds, named: template_for(tuple(map(_widened, kinds)), named)
    return dispatcher


def _widened(kind: Any) -> Any:
    types: Any = numba.types
    kind = types.unliteral(kind)
    return (
        types.int64
        if isinstance(kind, types.Boolean) or (isinstance(kind, types.Integer) and kind.signed)
        else kind
    )


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk where any folder allows."""
    folder, before = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or before
    try:
        options = {"nogil": True, "cache": bool(folder), "error_model": "numpy", "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = before


def _cache_folder() -> str:
    """A writable folder for numba's cache, or "" if there is none.

    Its name hashes all the loop's sources, since numba itself watches only the file of the entry point.
    """
    sources = [
        *sorted(_HERE.glob("*.py")),
        _HERE.parent / "records.py",
        *(_HERE.parents[1] / "model" / name for name in ("calls.py", "fields.py")),
    ]
    name = "kernel-" + hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    for parent, is_public in _parents():
        try:
            parent.mkdir(0o700 if is_public else 0o777, parents=True, exist_ok=True)
            # A cache is code: in a public place, one that someone else has laid out is not to be trusted.
            if is_public and hasattr(os, "getuid") and parent.lstat().st_uid != os.getuid():
                continue
            (parent / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
        except OSError:
            continue
        return str(parent / name)
    return ""


def _parents() -> Iterator[tuple[Path, bool]]:
    """The places to try for the cache, best first, each with whether other users can write there."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen), False
    yield _HERE / "__pycache__", False
    home = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    if os.path.isabs(home):
        yield Path(home, "qnet"), False
    try:
        yield Path(tempfile.gettempdir(), f"qnet-{os.getuid() if hasattr(os, 'getuid') else 0}"), True
    except OSError:
        return
