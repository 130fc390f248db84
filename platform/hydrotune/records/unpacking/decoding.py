"""Decodes a file's bytes as text, guessing the encoding if the user gives none."""

import codecs
import contextlib
import re

import charset_normalizer

from hydrotune.errors import InputError
from hydrotune.records.options import remedy

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_EAST_ASIAN_ENCODINGS = ("cp932", "gb18030", "cp950", "cp949")
_HEADER_CHARACTERS = re.compile("[年月日雨水流量站温溫時时期間间降일시강수량유지점년월]")
"""Matches the Chinese, Japanese and Korean characters that a record's header usually has."""
_SAMPLE_BYTES = 1 << 16


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text, with plain line ends, and the encoding that it was read in."""
    encoding = encoding or marked_encoding(content) or _guess_encoding(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(
            f"unknown encoding '{encoding}'. Try utf-8, cp1252, gbk or big5."
        ) from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line}: this is not {encoding} text. Give {remedy('encoding', 'NAME')}."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is not text, a workbook, Parquet or NetCDF. Save the record as CSV.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, encoding


def marked_encoding(content: bytes) -> str | None:
    """Return the encoding if a byte-order mark or the zero bytes of UTF-16 show it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:_SAMPLE_BYTES]
    if head.count(0) > len(head) / 4:  # digits in UTF-16 are half zeros
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _guess_encoding(content: bytes) -> str:
    if content.isascii() or _decodes(content, "utf-8"):
        return "utf-8"
    if encoding := _guess_east_asian_encoding(content):
        return encoding
    return "cp1252" if _decodes(content, "cp1252") else "latin-1"


def _guess_east_asian_encoding(content: bytes) -> str | None:
    """Return the likeliest East Asian encoding, or None if the text does not seem to be in one."""
    possible = [encoding for encoding in _EAST_ASIAN_ENCODINGS if _decodes(content, encoding)]
    if not possible:
        return None
    head = content[:_SAMPLE_BYTES]
    whole_lines = head.splitlines()[:-1] or [head]
    sample = b"\n".join(line for line in whole_lines if not line.isascii())

    def count_header_characters(encoding: str) -> int:
        return len(set(_HEADER_CHARACTERS.findall(sample.decode(encoding, "ignore"))))

    # A header is too short for statistics, but the wrong encoding seldom gives its usual words.
    best_by_header = max(possible, key=count_header_characters)
    header_characters = count_header_characters(best_by_header)
    if header_characters >= 2:
        return best_by_header
    # Western text has single accented letters, and seldom a run of bytes outside ASCII.
    if not re.search(rb"([\x80-\xff].){2}[\x80-\xff]|[\x80-\xff]{3}", sample):
        return None
    if best_by_statistics := charset_normalizer.from_bytes(sample, cp_isolation=possible).best():
        return best_by_statistics.encoding
    return best_by_header if header_characters else None


def _decodes(content: bytes, encoding: str) -> bool:
    with contextlib.suppress(UnicodeDecodeError):
        content.decode(encoding)
        return True
    return False
