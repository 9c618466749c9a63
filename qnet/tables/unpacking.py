"""Compressed files to their content, within the size limit."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from importlib import import_module
from types import ModuleType

from qnet.model import limits
from qnet.model.errors import ModelError, refusal
from qnet.model.text import listed, quoted

ZIP = b"PK\x03\x04"
_STREAMS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as .xlsx or CSV, with no password",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or pack it with gzip",
    b"PAR1": "a Parquet file; export it as CSV",
    b"SQLite format": "a database; export the table as CSV",
    b"%PDF-": "a PDF; export the table as CSV",
}
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def unpacked(data: bytes, source: str) -> bytes:
    """The content of a gzip, bzip2 or xz file, or of a zip of one file. Anything else is left as it is."""
    for signature, module in _STREAMS.items():
        if re.match(signature, data):
            data = _stream(data, import_module(module), source)
            break
    if data.startswith(ZIP) and not is_workbook(data, source):
        members = zip_members(data, source)
        names = [name for name in members if not name.endswith("/") and not name.startswith("__MACOSX/")]
        if "content.xml" in names:
            raise refusal(source, "this is an OpenDocument file; save it as .xlsx or CSV")
        if len(names) != 1:
            held = listed([quoted(name) for name in names]) or "nothing"
            raise refusal(source, f"this archive holds {held}; unpack it, and name one file")
        data = members[names[0]]
    for signature, kind in _UNREAD.items():
        if data.startswith(signature):
            raise refusal(source, f"this is {kind}")
    return data


def is_workbook(data: bytes, source: str) -> bool:
    if not data.startswith(ZIP):
        return False
    try:
        return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    except _ZIP_FAULTS:
        raise _damaged(source) from None


def zip_members(data: bytes, source: str) -> dict[str, bytes]:
    """Unpack a zip archive. A member that is longer than it claims fails its checksum."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > limits.TABLE_BYTES:
                raise _too_large(source)
            if any(
                member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members
            ):
                raise refusal(source, "this archive is packed by an unusual method; unpack it")
            return {member.filename: archive.open(member).read(member.file_size + 1) for member in members}
    except ModelError:
        raise
    except _ZIP_FAULTS:
        raise _damaged(source) from None


def _stream(data: bytes, module: ModuleType, source: str) -> bytes:
    try:
        with module.open(io.BytesIO(data)) as file:
            content: bytes = file.read(limits.TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)):
        raise _damaged(source) from None
    if len(content) > limits.TABLE_BYTES:
        raise _too_large(source)
    return content


def _damaged(source: str) -> ModelError:
    return refusal(source, "this packed file is cut off, damaged or locked; copy or export it again")


def _too_large(source: str) -> ModelError:
    return refusal(
        source,
        f"this unpacks to more than the limit of {limits.TABLE_BYTES // 2**20:,} MiB; split or shorten it",
    )
