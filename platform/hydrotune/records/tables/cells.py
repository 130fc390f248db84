"""Tells what the text of one cell is: a number, a blank, a date or a time of day."""

import contextlib
import datetime
import functools
import re
import unicodedata

from hydrotune.records.tables.vocabulary import month_number, simplify_text

CLOCK = (
    r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AaPp]\.?[Mm]\.?)?"
    r"|\d{1,2} ?[AaPp][Mm]|\d{1,2}時(?:\d+分)?"
)
"""Matches a time of day, such as 06:30, 6:30:15 pm or 6am."""
ZONE = r"(?:UTC|GMT)? ?[-+]\d\d:?(?:\d\d)?|(?:UTC|GMT) ?[-+]\d(?::\d\d)?|[A-Z]{1,4}"
"""Matches a time zone after a time of day, such as +09:00, UTC+9, Z or CET."""
STAMP = rf"^(?P<date>.*?)(?:(?:[T _:,]+|\b)(?P<clock>{CLOCK}) ?(?P<zone>{ZONE})?)?$"
"""Splits a time stamp into `date`, and `clock` and `zone` if it has them."""
SPAN = re.compile(
    r"(?P<start>\S{8,10}[ T]\d\d:\d\d(?::\d\d)?) ?[-/] ?(?P<end>\S{8,10}[ T]\d\d:\d\d(?::\d\d)?)"
)
"""Matches an interval in one cell, such as 2001-12-31 06:00 - 2001-12-31 07:00."""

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
"""The words that stand for a missing value, in lower case."""
TRACE_WORDS = {"t", "tr", "trace", "traces", "spur", "微量"}
"""The words that stand for a trace of rain, which is too little to measure."""

_PUNCTUATION = re.compile(r"[-*./?#_–—×…]+")  # noqa: RUF001
_NUMBER = re.compile(
    r"(?P<below><=?)?[>~*]? ?"
    r"(?P<digits>[-+]?(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?)"
    r" ?(?P<flag>[A-Za-z*#?!†%)\]]{1,3}(?::[a-z])?|[\[(][A-Za-z*]{1,2}[\])])?"
)
_DATE_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|m|年|月|日"
)
"""Matches the words of a date that add nothing to it, such as "Monday" and "th"."""

DateFields = tuple[tuple[str, ...], int | None]
"""A date's numbers as they are written, and its month if that is given by name."""


def normalise(cell: str) -> str:
    """Return a cell with ordinary digits, spaces and signs, and without a spreadsheet's quotes."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return text.replace("\u200b", "").strip().lstrip("='").strip('"').strip()


def split_number(cell: str) -> re.Match[str] | None:
    """Split a cell such as '<0,5 e' into its parts, or return None if it holds no number.

    The groups are `below` for a leading <, `digits` for the number, and `flag` for a quality flag.
    """
    return _NUMBER.fullmatch(cell) if len(cell) < 60 else None


def is_number(cell: str) -> bool:
    """Return whether a cell is a number without a quality flag."""
    number = split_number(normalise(cell))
    return bool(number and not number["flag"])


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, a word such as NA, or punctuation such as ---."""
    return cell.casefold() in MISSING_WORDS or bool(_PUNCTUATION.fullmatch(cell))


@functools.lru_cache(maxsize=4096)
def date_fields(text: str) -> DateFields | None:
    """Return the parts of a date or of a month, or None if `text` has the shape of neither.

    '12/03/1999' gives (('12', '03', '1999'), None), and '12 March 1999' gives (('12', '1999'), 3).
    Which number is the day is not decided here.
    """
    if len(text) > 40:
        return None
    if text.isdecimal():
        compact = re.fullmatch(r"(1[6-9]\d\d|2[0-2]\d\d)(0[1-9]|1[0-2])([0-3]\d)?", text)
        return (tuple(filter(None, compact.groups())), None) if compact else None

    numbers = []
    month = None
    for token in re.findall(r"\d+|[^\W\d]+|[^\s\w/.,-]", text):
        if token.isdecimal():
            numbers.append(token)
        elif month is None and month_number(token):
            month = month_number(token)
        elif not _DATE_FILLER.fullmatch(simplify_text(token)):
            return None

    # The longest number may be the year. The others have at most two digits.
    lengths = sorted(map(len, numbers))
    if not lengths or lengths[-1] not in (2, 4) or any(length > 2 for length in lengths[:-1]):
        return None
    if month:
        return (tuple(numbers), month) if len(numbers) <= 2 else None
    if "," in text or text[0] in "-.":  # a number such as 1,234.56, or a negative one
        return None
    is_year_and_month = (
        len(numbers) == 2
        and is_year(max(numbers, key=len))
        and not re.fullmatch(r"\d{4}\.\d+|\d\.\d{4}|.* .*", text)  # a decimal, or two numbers
    )
    return (tuple(numbers), None) if len(numbers) == 3 or is_year_and_month else None


def expand_compact(text: str) -> str:
    """Rewrite an unusual time stamp as a date and a time of day. Other text is left as it is.

    20011231/0630 and 20011231T0630 become '20011231 06:30:00', and 2001123106 is read in the same
    way. An interval becomes its start, and a label such as FLOW_OUT_31_12_2001 becomes its date.
    """
    if label := re.fullmatch(r"(?:[A-Za-z]+_)+(\d\d?_\d\d?_\d{4}|\d{4}_\d\d?_\d\d?)", text):
        return label[1].replace("_", "/")
    if span := SPAN.fullmatch(text):
        return span["start"]
    without_colon = re.fullmatch(
        r"(\d{4}-\d\d-\d\d|\d\d[A-Za-z]{3}\d{4})[ T]([0-2]\d)([0-5]\d)", text
    )
    if without_colon:
        date, hour, minute = without_colon.groups()
        return f"{date} {hour}:{minute}"
    if compact := re.fullmatch(r"(\d{8})[T _/-]?([0-2]\d)([0-5]\d)?([0-5]\d)?(Z)?", text):
        date, hour, minute, second, zone = compact.groups()
        return f"{date} {hour}:{minute or '00'}:{second or '00'}{zone or ''}"
    return text


def is_stamp(cell: str) -> bool:
    """Return whether a cell is a date or a month, with or without a time of day."""
    if len(cell) >= 80:
        return False
    stamp = re.match(STAMP, expand_compact(normalise(cell)))
    return bool(stamp and date_fields(stamp["date"]))


def fits_format(cell: str, date_format: str) -> bool:
    """Return whether a cell fits a `strptime` format, in which the hour may also be 24."""
    for variant in (date_format, date_format.replace("%H", "24")):
        with contextlib.suppress(ValueError, re.error):
            datetime.datetime.strptime(cell.strip(), variant)
            return True
    return False


def is_year(cell: str) -> bool:
    """Return whether a cell is a year from 1600 to 2299."""
    return bool(re.fullmatch(r"(1[6-9]|2[0-2])\d\d(\.0+)?", cell.strip()))


def is_serial(cell: str) -> bool:
    """Return whether a cell may be a spreadsheet's count of days, or Unix time in s or ms."""
    return bool(re.fullmatch(r"([1-7]\d{4}|\d{9,10}|-?\d{11,13})([.,]\d+)?", cell.strip()))


def is_clock(cell: str) -> bool:
    """Return whether a cell is a time of day, with or without a time zone."""
    return bool(re.fullmatch(rf"({CLOCK}) ?({ZONE})?", cell.strip()))
