"""From bytes to text with plain line ends."""

import codecs
import contextlib
import re

import charset_normalizer

from hydrotune.errors import InputError
from hydrotune.records.options import remedy

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_EAST_ASIAN = ("cp932", "gb18030", "cp950", "cp949")
_HEADER_WORDS = re.compile("[年月日雨水流量站温溫時时期間间降일시강수량유지점년월]")
_SAMPLE_BYTES = 1 << 16


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    encoding = encoding or marked_encoding(content) or _guess(content)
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
    """The encoding, where a byte-order mark or the bytes of UTF-16 leave no doubt."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:_SAMPLE_BYTES]
    if head.count(0) > len(head) / 4:  # digits in UTF-16 are half zeros
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _guess(content: bytes) -> str:
    head = content[:_SAMPLE_BYTES]
    if content.isascii() or _decodes(content, "utf-8"):
        return "utf-8"
    sample = b"\n".join(line for line in head.splitlines()[:-1] or [head] if not line.isascii())
    possible = [encoding for encoding in _EAST_ASIAN if _decodes(content, encoding)]
    # A header is too short for statistics, but the wrong encoding seldom gives its usual words.
    words = {e: len(set(_HEADER_WORDS.findall(sample.decode(e, "ignore")))) for e in possible}
    if words and max(words.values()) >= 2:
        return max(words, key=words.__getitem__)
    if possible and re.search(rb"([\x80-\xff].){2}[\x80-\xff]|[\x80-\xff]{3}", sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=possible).best()
        if best or any(words.values()):
            return best.encoding if best else max(words, key=words.__getitem__)
    return "cp1252" if _decodes(content, "cp1252") else "latin-1"


def _decodes(content: bytes, encoding: str) -> bool:
    with contextlib.suppress(UnicodeDecodeError):
        content.decode(encoding)
        return True
    return False
