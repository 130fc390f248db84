"""A file's bytes, out of any compression."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO

from hydrotune.errors import InputError
from hydrotune.records import limits

_CHUNK = 1 << 24


def read_bytes(path: Path) -> bytes:
    """As they are on disk."""
    try:
        if path.stat().st_size > limits.MOST_BYTES:
            raise _too_large()
        with path.open("rb") as file:
            return _bounded(file)
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None


def unpack(content: bytes) -> bytes:
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _gunzip(content)
        if content.startswith(b"PK\x03\x04"):
            content = _unzip(content)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"it cannot be unpacked ({error}). Download or save it again.") from None
    if not content or content.isspace():
        raise InputError("the file is empty. Check the path, or download it again.")
    return content


def _gunzip(content: bytes) -> bytes:
    # Deflate shrinks by about 1,000 at most. A file that could be over the limit is measured first.
    if len(content) * 1100 > limits.MOST_BYTES:
        with gzip.open(io.BytesIO(content)) as stream:
            if stream.seek(limits.MOST_BYTES + 1) > limits.MOST_BYTES:
                raise _too_large()
    return gzip.decompress(content)


def _unzip(content: bytes) -> bytes:
    """The one file in an archive. A workbook is an archive too, and stays as it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        if sum(member.file_size for member in members) > limits.MOST_BYTES:
            raise _too_large()
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return content
        if len(members) != 1:
            raise InputError(f"the archive holds {len(members)} files. Unpack it and give one.")
        with archive.open(members[0]) as member:
            return _bounded(member)


def _bounded(file: IO[bytes]) -> bytes:
    """Also for a pipe, whose size cannot be asked."""
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        if content.tell() + content.write(chunk) > limits.MOST_BYTES:
            raise _too_large()
    return content.getvalue()


def _too_large() -> InputError:
    return InputError(
        f"it is over the limit of {limits.MOST_BYTES / 2**30:g} GiB, unpacked. "
        "Cut it to the stations and columns that you need."
    )
