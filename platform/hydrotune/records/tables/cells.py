"""What a single cell can be: a number, a mark, a date, a time of day."""

import contextlib
import datetime
import functools
import re
import unicodedata

from hydrotune.records.tables.vocabulary import month_number, plain

CLOCK = (
    r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AaPp]\.?[Mm]\.?)?"
    r"|\d{1,2} ?[AaPp][Mm]|\d{1,2}時(?:\d+分)?"
)
ZONE = r"(?:UTC|GMT)? ?[-+]\d\d:?(?:\d\d)?|(?:UTC|GMT) ?[-+]\d(?::\d\d)?|[A-Z]{1,4}"
STAMP = rf"^(?P<date>.*?)(?:(?:[T _:,]+|\b)(?P<clock>{CLOCK}) ?(?P<zone>{ZONE})?)?$"
SPAN = re.compile(
    r"(?P<start>\S{8,10}[ T]\d\d:\d\d(?::\d\d)?) ?[-/] ?(?P<end>\S{8,10}[ T]\d\d:\d\d(?::\d\d)?)"
)

MISSING_WORDS = {
    "",
    "na",
    "n/a",
    "nan",
    "null",
    "none",
    "nil",
    "missing",
    "m",
    "x",
    "#n/a",
    "n.a.",
    "nd",
}
TRACE_WORDS = {"t", "tr", "trace", "traces", "spur", "微量"}
_PUNCTUATION = re.compile(r"[-*./?#_–—×…]+")  # noqa: RUF001
_NUMBER = re.compile(
    r"(?P<below><=?)?[>~*]? ?"
    r"(?P<digits>[-+]?(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?)"
    r" ?(?P<flag>[A-Za-z*#?!†%)\]]{1,3}(?::[a-z])?|[\[(][A-Za-z*]{1,2}[\])])?"
)
_FILLERS = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|m|年|月|日"
)

Fields = tuple[tuple[str, ...], int | None]
"""A date's numbers as they are written, and its month if that is given by name."""


def normal(cell: str) -> str:
    """Without wide digits, unusual spaces and minus signs, or a spreadsheet's text marks."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return text.replace("\u200b", "").strip().lstrip("='").strip('"').strip()


def split_number(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell) if len(cell) < 60 else None


def is_number(cell: str) -> bool:
    found = split_number(normal(cell))
    return bool(found and not found["flag"])


def is_blank(cell: str) -> bool:
    return cell.casefold() in MISSING_WORDS or bool(_PUNCTUATION.fullmatch(cell))


@functools.lru_cache(maxsize=4096)
def date_fields(text: str) -> Fields | None:
    """None unless `text` has the shape of a date or of a month."""
    if len(text) > 40:
        return None
    if text.isdecimal():
        compact = re.fullmatch(r"(1[6-9]\d\d|2[0-2]\d\d)(0[1-9]|1[0-2])([0-3]\d)?", text)
        return (tuple(filter(None, compact.groups())), None) if compact else None
    numbers, month = [], None
    for token in re.findall(r"\d+|[^\W\d]+|[^\s\w/.,-]", text):
        if token.isdecimal():
            numbers.append(token)
        elif month is None and month_number(token):
            month = month_number(token)
        elif not _FILLERS.fullmatch(plain(token)):
            return None
    lengths = sorted(map(len, numbers))
    if not lengths or lengths[-1] not in (2, 4) or any(length > 2 for length in lengths[:-1]):
        return None
    if month:
        return (tuple(numbers), month) if len(numbers) <= 2 else None
    if "," in text or text[0] in "-.":
        return None
    is_month = (
        len(numbers) == 2
        and is_year(max(numbers, key=len))
        and not re.fullmatch(r"\d{4}\.\d+|\d\.\d{4}|.* .*", text)
    )
    return (tuple(numbers), None) if len(numbers) == 3 or is_month else None


def expand_compact(text: str) -> str:
    """2001123106, 20011231/0630 and 20011231T0630 as a date and a time of day. A span
    from one time to another is its beginning, and a label such as FLOW_OUT_31_12_2001 its date."""
    if label := re.fullmatch(r"(?:[A-Za-z]+_)+(\d\d?_\d\d?_\d{4}|\d{4}_\d\d?_\d\d?)", text):
        return label[1].replace("_", "/")
    if span := SPAN.fullmatch(text):
        return span["start"]
    if packed := re.fullmatch(
        r"(\d{4}-\d\d-\d\d|\d\d[A-Za-z]{3}\d{4})[ T]([0-2]\d)([0-5]\d)", text
    ):
        return f"{packed[1]} {packed[2]}:{packed[3]}"
    found = re.fullmatch(r"(\d{8})[T _/-]?([0-2]\d)([0-5]\d)?([0-5]\d)?(Z)?", text)
    return (
        f"{found[1]} {found[2]}:{found[3] or '00'}:{found[4] or '00'}{found[5] or ''}"
        if found
        else text
    )


def is_stamp(cell: str) -> bool:
    found = re.match(STAMP, expand_compact(normal(cell))) if len(cell) < 80 else None
    return bool(found and date_fields(found["date"]))


def fits_format(cell: str, date_format: str) -> bool:
    """Return whether the cell fits a `strptime` format, in which the hour may also be 24."""
    for own_format in (date_format, date_format.replace("%H", "24")):
        with contextlib.suppress(ValueError, re.error):
            datetime.datetime.strptime(cell.strip(), own_format)
            return True
    return False


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(1[6-9]|2[0-2])\d\d(\.0+)?", cell.strip()))


def is_serial(cell: str) -> bool:
    """A spreadsheet's count of days, or seconds or milliseconds since 1970."""
    return bool(re.fullmatch(r"([1-7]\d{4}|\d{9,10}|-?\d{11,13})([.,]\d+)?", cell.strip()))


def is_clock(cell: str) -> bool:
    return bool(re.fullmatch(rf"({CLOCK}) ?({ZONE})?", cell.strip()))
