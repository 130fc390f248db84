"""Time zones: the ways in which files and users write them, and their offsets from UTC."""

import datetime
import functools
import re
import zoneinfo
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hydrotune.errors import InputError

Zone = datetime.timezone | zoneinfo.ZoneInfo
"""A fixed offset from UTC, or a place whose offset may change with daylight saving."""

_HOUR = 3600
_MOST_HOURS = 14
ABBREVIATIONS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "UT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **{"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "HKT": 8, "JST": 9, "KST": 9},
    **{"SAST": 2, "MSK": 3, "SGT": 8, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "BRT": -3},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8},
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4},
    **{"AST": -4, "ADT": -3},
}
AMBIGUOUS = {"CST": 8 * _HOUR, "AST": 3 * _HOUR}
"""These are also China's and Arabia's standard time, so one in a header settles nothing."""
_LONG_NAMES = {
    "coordinated universal time": "UTC",
    "greenwich mean time": "GMT",
    "central european time": "CET",
    "china standard time": "UTC+8",
    "india standard time": "UTC+5:30",
    "japan standard time": "JST",
    "korea standard time": "KST",
}
_OFFSET = r"(?P<sign>[-+]) ?(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d)|(?P<fraction>\.\d+))?"
_ZONE_IN_TEXT = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US)(?:/[A-Z][\w+-]+)+"
    r"|(?:UTC|GMT|Utc|(?<![A-Za-z])(?i:utc|gmt))(?: ?[-+] ?\d[\d:.]*)?(?![a-z]|[A-Z]{2}|_\d)"
    r"|(?<![A-Za-z])[A-Z]{2,4}(?:[-+]\d[\d:]*)?(?![A-Za-z])"
    r"|(?<![\w:])[-+]\d\d:?\d\d\b"
)
_RELATIVE = re.compile(r"\b(local|lst|from|to|not|for|or|ahead|behind|plus|minus)\b", re.IGNORECASE)
"""Beside these words, as in 'hours from UTC', UTC is not the file's zone."""
_ZONE_KEY = (
    r"time[ _-]?(?:zone|standard|reference)(?:[ _]?(?:name|offset|abbreviation))?"
    r"|tz(?:[ _]?(?:cd|offset))?"
    r"|(?:utc|gmt)[ _-]?offset(?:[ _]?(?:seconds|minutes|hours))?"
    r"|zeitzone|zeitbezug|tijdzone|tidszon|fuseau horaire|zona horaria|fuso hor[aá]rio|时区|時區"
)
_STATEMENT = re.compile(
    rf"(?<![a-z])(?P<key>(?:{_ZONE_KEY})(?![a-z])(?: ?\((?:h|hours|minutes|seconds)\))?)"
    r"[\s\"':=;,]*(?P<value>[^;|\t]*)"
    r"|\b(?:times?|timestamps?|dates?)(?: (?:are|is))?(?: (?:given|reported|shown))?"
    r"(?: in| are| is|:) (?P<phrase>[^\d;|\t]{0,35}?(?:[-+] ?\d[\d:]*\)?)?)\W*$",
    re.IGNORECASE,
)
_ZRXP_ZONE = re.compile(r"[#|]TZ([^|]+)\|")
_LONGEST_LINE = 2000


@functools.lru_cache(maxsize=256)
def parse_zone(text: str) -> Zone | None:
    """Return the zone that is written as Europe/Berlin, JST, UTC+9 or +09:00, or else None."""
    text = text.strip().replace("\u2212", "-")
    if text.upper() in ABBREVIATIONS:
        return fixed_zone(ABBREVIATIONS[text.upper()] * _HOUR)
    if found := re.fullmatch(rf"(?i:UTC|GMT)? ?{_OFFSET}", text):
        hours = int(found["hours"]) + int(found["minutes"] or 0) / 60
        hours += float(found["fraction"] or 0)
        return fixed_zone(hours * _HOUR * (-1 if found["sign"] == "-" else 1))
    return _place(text)


def fixed_zone(seconds: float) -> datetime.timezone | None:
    """Return the zone that is so many seconds east of UTC, or None if there is no such zone."""
    if not abs(seconds) <= _MOST_HOURS * _HOUR:
        return None
    return datetime.timezone(datetime.timedelta(seconds=round(seconds)))


def user_zone(text: str) -> Zone:
    """Return the zone that the option `timezone` names.

    In the option, CET follows daylight saving. In a file it always means UTC+1.
    """
    zone = _place(text) or parse_zone(text) or parse_zone(f"+{text}")
    if zone is None:
        raise InputError(
            f"unknown timezone '{text}'. Give a name such as Europe/Berlin, or an offset such as "
            "UTC+9."
        )
    return zone


def offset_name(seconds: float) -> str:
    """Write an offset as UTC+9 or UTC+5:30, which the option `timezone` takes."""
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    name = f"UTC{'-' if seconds < 0 else '+'}{hours}"
    return f"{name}:{minutes:02}" if minutes else name


def names_zone(name: str) -> bool:
    """Return whether a column or a key is named for a time zone, as `tz` or `utc_offset` is."""
    return bool(re.fullmatch(rf"(?:{_ZONE_KEY})(?: ?\(\w+\))?", name.strip('# "'), re.IGNORECASE))


def zones_in_text(text: str) -> tuple[Zone, ...]:
    """Return the zones in a phrase such as 'Time (UTC+9)'. One that contradicts itself has none."""
    text = _in_usual_spelling(text)
    words = [word for word in _ZONE_IN_TEXT.findall(text) if word not in AMBIGUOUS]
    if _RELATIVE.search(text):
        words = [word for word in words if word.upper() not in ("UTC", "GMT", "UT")]
    return _consistent([parse_zone(word.rstrip(".:")) for word in words])


def zones_in_fields(fields: Mapping[str, object]) -> tuple[Zone, ...]:
    """Return the zones that keys such as `timezone` and `utc_offset_seconds` declare."""
    found: list[Zone | None] = []
    for key, value in fields.items():
        if not (isinstance(value, str | int | float) and names_zone(key)):
            continue
        text = str(value).strip(" \"',")
        is_number = re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?", text)
        # Four digits are hours and minutes, as in -0500, unless they can only be seconds: -3600.
        is_hhmm = re.fullmatch(r"[-+](0\d|1[0-4])(00|30|45)|0\d(00|30|45)", text)
        if is_hhmm:
            found.append(parse_zone(text if text[0] in "+-" else f"+{text}"))
        elif is_number:
            found.append(_zone_of_number(key.lower(), float(text)))
        elif text not in AMBIGUOUS:
            found += [parse_zone(text)] if parse_zone(text) else zones_in_text(text)
    return _consistent(found)


def zones_in_preamble(lines: Sequence[str]) -> tuple[Zone, ...]:
    """Return the zones that the lines above a table declare for its times."""
    found: list[Zone | None] = []
    lines = [line[:_LONGEST_LINE] for line in lines]
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        # Metadata may be a small table of its own: a line of keys, and a line of values.
        keys, values = re.split(r"[,;\t]", line), re.split(r"[,;\t]", following)
        if len(keys) == len(values) and (
            in_table := zones_in_fields(dict(zip(keys, values, strict=True)))
        ):
            found += in_table
        elif statement := _STATEMENT.search(line):
            if statement["key"]:
                found += zones_in_fields({statement["key"]: statement["value"]})
            else:
                found += zones_in_text(statement["phrase"])
        elif zrxp := _ZRXP_ZONE.search(line):
            found += zones_in_text(zrxp[1])
    return _consistent(found)


def zone_statement(lines: Sequence[str]) -> str | None:
    """Return the first line that gives a time zone a value, whether or not that is understood."""
    for line in (line[:_LONGEST_LINE] for line in lines):
        found = _STATEMENT.search(line)
        if found and found["key"] and found["value"].strip(" \"',"):
            return line.strip("#%/! \t,;")[:80]
    return None


def written_offsets(texts: pd.Series) -> np.ndarray | None:
    """Return the seconds east of UTC with which each cell ends, or None if no cell has any."""
    codes, distinct = pd.factorize(texts)
    offsets = np.array([_written_offset(text.strip()) for text in distinct], dtype=float)
    return None if np.isnan(offsets).all() else offsets[codes]


def offsets_of_local(clock: np.ndarray, zone: Zone) -> np.ndarray:
    """Return the offset of each local clock time, with NaN for a time that the clocks skipped.

    The order of the rows tells apart the two passes of an hour that the clocks repeated.
    """
    local = pd.DatetimeIndex(clock)
    newest_first = local[0] > local[-1]
    summer = ~local.duplicated(keep="last" if newest_first else "first")
    aware = local.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    return (local - aware.tz_convert(None)).total_seconds().to_numpy()


def offsets_of_utc(instants: np.ndarray, zone: Zone) -> np.ndarray:
    """Return the zone's offset at each of the instants, which are in UTC."""
    utc = pd.DatetimeIndex(instants)
    local = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return (local - utc).total_seconds().to_numpy()


def _in_usual_spelling(text: str) -> str:
    """Write a typographic dash, 'UTC minus 6' or a zone's full name as `parse_zone` takes it."""
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    for word, sign in (("minus", "-"), ("plus", "+")):
        text = re.sub(rf"(?i)(utc|gmt)[ _]?{word}[ _]?(?=\d)", rf"\1{sign}", text)
    for name, abbreviation in _LONG_NAMES.items():
        text = re.sub(name, abbreviation, text, flags=re.IGNORECASE)
    return text


def _place(name: str) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _zone_of_number(key: str, number: float) -> Zone | None:
    """Read a bare number in the unit that its key names, or else as hours or seconds."""
    if "minute" in key:
        return fixed_zone(number * 60)
    if "second" not in key and abs(number) <= _MOST_HOURS:
        return fixed_zone(number * _HOUR)
    return fixed_zone(number) if number % 900 == 0 else None


def _consistent(found: Sequence[Zone | None]) -> tuple[Zone, ...]:
    """Return at most one fixed offset and one place. Those that conflict are all dropped."""
    zones = [zone for zone in dict.fromkeys(found) if zone is not None]
    fixed = [zone for zone in zones if isinstance(zone, datetime.timezone)]
    places = [zone for zone in zones if zone not in fixed]
    return (*(fixed if len(fixed) == 1 else ()), *(places if len(places) == 1 else ()))


def _written_offset(text: str) -> float:
    found = re.search(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?$|[-+]\d\d:?(?:\d\d)?$|[A-Z]+$", text)
    zone = parse_zone(found[0].rstrip(":")) if found else None
    if not isinstance(zone, datetime.timezone):
        return np.nan
    return zone.utcoffset(None).total_seconds()
