"""Loads a file's bytes, and takes them out of a gzip or zip archive, within the size limit."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO

from hydrotune.errors import InputError
from hydrotune.records import limits

_CHUNK_BYTES = 1 << 24
_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURE = b"PK\x03\x04"
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
"""A zip archive with one of these files is an Excel or an OpenDocument workbook."""


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes as they are on disk."""
    try:
        if path.stat().st_size > limits.MAX_BYTES:
            raise _too_large_error()
        with path.open("rb") as file:
            return _read_within_limit(file)
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None


def unpack(content: bytes) -> bytes:
    """Return the bytes without any compression. Refuse a file that is empty."""
    try:
        if content.startswith(_GZIP_SIGNATURE):
            content = _gunzip(content)
        if content.startswith(_ZIP_SIGNATURE):
            content = _unzip(content)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"it cannot be unpacked ({error}). Download or save it again.") from None
    if not content or content.isspace():
        raise InputError("the file is empty. Check the path, or download it again.")
    return content


def _gunzip(content: bytes) -> bytes:
    # Deflate shrinks by about 1,000 at most. A file that could be over the limit is measured first.
    if len(content) * 1100 > limits.MAX_BYTES:
        with gzip.open(io.BytesIO(content)) as stream:
            if stream.seek(limits.MAX_BYTES + 1) > limits.MAX_BYTES:
                raise _too_large_error()
    return gzip.decompress(content)


def _unzip(content: bytes) -> bytes:
    """Return the one file in a zip archive. A workbook is an archive too, and stays as it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and "__MACOSX" not in member.filename
        ]
        if sum(member.file_size for member in members) > limits.MAX_BYTES:
            raise _too_large_error()
        if _WORKBOOK_MEMBERS & set(archive.namelist()):
            return content
        if len(members) != 1:
            raise InputError(f"the archive holds {len(members)} files. Unpack it and give one.")
        with archive.open(members[0]) as member:
            return _read_within_limit(member)


def _read_within_limit(file: IO[bytes]) -> bytes:
    """Read to the end in chunks, so that the limit also holds for a pipe, which has no size."""
    content = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        content.write(chunk)
        if content.tell() > limits.MAX_BYTES:
            raise _too_large_error()
    return content.getvalue()


def _too_large_error() -> InputError:
    return InputError(
        f"it is over the limit of {limits.MAX_BYTES / 2**30:g} GiB, unpacked. "
        "Cut it to the stations and columns that you need."
    )
