"""Reads time zones as files and users write them, and computes their offsets from UTC.

An offset is in seconds east of UTC. A file may declare both a fixed offset and a place, as in
"Europe/Berlin (UTC+1)". The functions that search for a zone therefore return a tuple of at most
one of each, with the fixed offset first.
"""

import datetime
import functools
import re
import zoneinfo
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.times.clocks import HOUR_SECONDS

Zone = datetime.timezone | zoneinfo.ZoneInfo
"""A fixed offset from UTC, or a place whose offset may change with daylight saving."""

_MAX_OFFSET_HOURS = 14
# fmt: off
HOURS_BY_ABBREVIATION = {
    "Z": 0, "UTC": 0, "GMT": 0, "UT": 0,
    # Europe and Africa
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2,
    "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2,
    # Asia and Oceania
    "HKT": 8, "SGT": 8, "JST": 9, "KST": 9,
    "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    # The Americas
    "HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6,
    "CST": -6, "CDT": -5, "EST": -5, "EDT": -4, "AST": -4, "ADT": -3, "BRT": -3,
}
"""The hours east of UTC for each abbreviation of a zone."""
# fmt: on
AMBIGUOUS_OFFSETS = {"CST": 8 * HOUR_SECONDS, "AST": 3 * HOUR_SECONDS}
"""The other meaning of two American abbreviations: China's and Arabia's standard time.

One of these in a header therefore settles nothing.
"""
_LONG_NAMES = {
    "coordinated universal time": "UTC",
    "greenwich mean time": "GMT",
    "central european time": "CET",
    "china standard time": "UTC+8",
    "india standard time": "UTC+5:30",
    "japan standard time": "JST",
    "korea standard time": "KST",
}
# Matches "+9", "-05:00", "+0530" and "+5.5".
_OFFSET = r"(?P<sign>[-+]) ?(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d)|(?P<fraction>\.\d+))?"
# Matches each word of a phrase that may be a zone. `parse_zone` then decides whether it is one.
_ZONE_IN_TEXT = re.compile(
    # "Europe/Berlin"
    r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US)(?:/[A-Z][\w+-]+)+"
    # "UTC+9", or the end of "timeUtc" and "time_utc", but not the start of "UTCOFFSET" or "utc_9"
    r"|(?:UTC|GMT|Utc|(?<![A-Za-z])(?i:utc|gmt))(?: ?[-+] ?\d[\d:.]*)?(?![a-z]|[A-Z]{2}|_\d)"
    # "JST". "CET+1" is taken whole, so that it is not mistaken for CET.
    r"|(?<![A-Za-z])[A-Z]{2,4}(?:[-+]\d[\d:]*)?(?![A-Za-z])"
    # "+09:00" or "-0500", standing alone
    r"|(?<![\w:])[-+]\d\d:?\d\d\b"
)
_RELATIVE_WORDS = re.compile(
    r"\b(local|lst|from|to|not|for|or|ahead|behind|plus|minus)\b", re.IGNORECASE
)
"""Beside these words, as in 'hours from UTC', UTC is not the file's zone."""
# Matches a name for the zone, such as "Time zone", "tz_cd", "utc_offset_seconds" or "Zeitzone".
_ZONE_KEY = (
    r"time[ _-]?(?:zone|standard|reference)(?:[ _]?(?:name|offset|abbreviation))?"
    r"|tz(?:[ _]?(?:cd|offset))?"
    r"|(?:utc|gmt)[ _-]?offset(?:[ _]?(?:seconds|minutes|hours))?"
    r"|zeitzone|zeitbezug|tijdzone|tidszon|fuseau horaire|zona horaria|fuso hor[aá]rio|时区|時區"
)
_STATEMENT = re.compile(
    # A key and its value: "Time zone: UTC+9" or "UTC offset (hours) = -5"
    rf"(?<![a-z])(?P<key>(?:{_ZONE_KEY})(?![a-z])(?: ?\((?:h|hours|minutes|seconds)\))?)"
    r"[\s\"':=;,]*(?P<value>[^;|\t]*)"
    # Or a sentence that ends in a short phrase: "Times are given in Japan Standard Time."
    r"|\b(?:times?|timestamps?|dates?)(?: (?:are|is))?(?: (?:given|reported|shown))?"
    r"(?: in| are| is|:) (?P<phrase>[^\d;|\t]{0,35}?(?:[-+] ?\d[\d:]*\)?)?)\W*$",
    re.IGNORECASE,
)
_ZRXP_ZONE = re.compile(r"[#|]TZ([^|]+)\|")  # "#TZUTC+1|*|", in KISTERS' ZRXP format
_NUMBER = re.compile(r"[-+]?\d{1,5}(\.\d+)?")  # "9", "-3.5" or "32400"
# Four digits are hours and minutes, as in "-0500", unless they can only be seconds, as in "-3600".
_HHMM = re.compile(r"[-+](0\d|1[0-4])(00|30|45)|0\d(00|30|45)")
# Matches the zone at the end of a stamp: "UTC+9", "-05:00" or "EST".
_TRAILING_ZONE = re.compile(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?$|[-+]\d\d:?(?:\d\d)?$|[A-Z]+$")
_DELIMITER = re.compile(r"[,;\t]")
_MAX_LINE_CHARS = 2000


@functools.lru_cache(maxsize=256)
def parse_zone(text: str) -> Zone | None:
    """Return the zone that is written as Europe/Berlin, JST, UTC+9 or +09:00, or else None."""
    text = text.strip().replace("\u2212", "-")
    if text.upper() in HOURS_BY_ABBREVIATION:
        return fixed_zone(HOURS_BY_ABBREVIATION[text.upper()] * HOUR_SECONDS)
    if match := re.fullmatch(rf"(?i:UTC|GMT)? ?{_OFFSET}", text):
        hours = int(match["hours"]) + int(match["minutes"] or 0) / 60
        hours += float(match["fraction"] or 0)
        return fixed_zone(hours * HOUR_SECONDS * (-1 if match["sign"] == "-" else 1))
    return _zone_of_place(text)


def fixed_zone(seconds: float) -> datetime.timezone | None:
    """Return the zone that is `seconds` east of UTC, or None if that is more than 14 hours."""
    if not abs(seconds) <= _MAX_OFFSET_HOURS * HOUR_SECONDS:
        return None
    return datetime.timezone(datetime.timedelta(seconds=round(seconds)))


def user_zone(text: str) -> Zone:
    """Return the zone that the option `timezone` names.

    In the option, CET follows daylight saving. In a file it always means UTC+1.
    """
    zone = _zone_of_place(text) or parse_zone(text) or parse_zone(f"+{text}")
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
    words = [word for word in _ZONE_IN_TEXT.findall(text) if word not in AMBIGUOUS_OFFSETS]
    if _RELATIVE_WORDS.search(text):
        words = [word for word in words if word.upper() not in ("UTC", "GMT", "UT")]
    return _without_conflicts([parse_zone(word.rstrip(".:")) for word in words])


def zones_in_fields(fields: Mapping[str, object]) -> tuple[Zone, ...]:
    """Return the zones that keys such as `timezone` and `utc_offset_seconds` declare."""
    zones: list[Zone | None] = []
    for key, value in fields.items():
        if not (isinstance(value, str | int | float) and names_zone(key)):
            continue
        text = str(value).strip(" \"',")
        if text in AMBIGUOUS_OFFSETS:
            continue
        if _HHMM.fullmatch(text):
            zones.append(parse_zone(text if text[0] in "+-" else f"+{text}"))
        elif _NUMBER.fullmatch(text):
            zones.append(_zone_of_number(key.lower(), float(text)))
        elif zone := parse_zone(text):
            zones.append(zone)
        else:
            zones += zones_in_text(text)
    return _without_conflicts(zones)


def zones_in_preamble(lines: Sequence[str]) -> tuple[Zone, ...]:
    """Return the zones that the lines above a table declare for its times."""
    zones: list[Zone] = []
    lines = [line[:_MAX_LINE_CHARS] for line in lines]
    for line, next_line in zip(lines, [*lines[1:], ""], strict=False):
        zones += _zones_in_line(line, next_line)
    return _without_conflicts(zones)


def zone_statement(lines: Sequence[str]) -> str | None:
    """Return the first line that gives a time zone a value, whether or not that is understood."""
    for whole_line in lines:
        line = whole_line[:_MAX_LINE_CHARS]
        match = _STATEMENT.search(line)
        if match and match["key"] and match["value"].strip(" \"',"):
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
    is_first_pass = ~local.duplicated(keep="last" if newest_first else "first")
    aware = local.tz_localize(zone, ambiguous=is_first_pass, nonexistent="NaT")
    return (local - aware.tz_convert(None)).total_seconds().to_numpy()


def offsets_of_utc(instants: np.ndarray, zone: Zone) -> np.ndarray:
    """Return the zone's offset at each of the instants, which are in UTC."""
    utc = pd.DatetimeIndex(instants)
    local = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return (local - utc).total_seconds().to_numpy()


def _zones_in_line(line: str, next_line: str) -> tuple[Zone, ...]:
    """Return the zones that one line of metadata declares."""
    # Metadata may be a small table of its own: a line of keys, and a line of values.
    keys = _DELIMITER.split(line)
    values = _DELIMITER.split(next_line)
    if len(keys) == len(values):
        zones = zones_in_fields(dict(zip(keys, values, strict=True)))
        if zones:
            return zones
    if statement := _STATEMENT.search(line):
        if statement["key"]:
            return zones_in_fields({statement["key"]: statement["value"]})
        return zones_in_text(statement["phrase"])
    if zrxp := _ZRXP_ZONE.search(line):
        return zones_in_text(zrxp[1])
    return ()


def _in_usual_spelling(text: str) -> str:
    """Write a typographic dash, 'UTC minus 6' or a zone's full name as `parse_zone` takes it."""
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    for word, sign in (("minus", "-"), ("plus", "+")):
        text = re.sub(rf"(?i)(utc|gmt)[ _]?{word}[ _]?(?=\d)", rf"\1{sign}", text)
    for name, abbreviation in _LONG_NAMES.items():
        text = re.sub(name, abbreviation, text, flags=re.IGNORECASE)
    return text


def _zone_of_place(name: str) -> zoneinfo.ZoneInfo | None:
    """Return the zone with a name such as Europe/Berlin in the tz database, or else None."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _zone_of_number(key: str, number: float) -> Zone | None:
    """Read a bare number in the unit that its key names, or else as hours or seconds."""
    if "minute" in key:
        return fixed_zone(number * 60)
    if "second" not in key and abs(number) <= _MAX_OFFSET_HOURS:
        return fixed_zone(number * HOUR_SECONDS)
    return fixed_zone(number) if number % 900 == 0 else None


def _without_conflicts(candidates: Sequence[Zone | None]) -> tuple[Zone, ...]:
    """Return at most one fixed offset and one place. Several of one kind are all dropped."""
    zones = [zone for zone in dict.fromkeys(candidates) if zone is not None]
    fixed = [zone for zone in zones if isinstance(zone, datetime.timezone)]
    places = [zone for zone in zones if zone not in fixed]
    return tuple(kind[0] for kind in (fixed, places) if len(kind) == 1)


def _written_offset(text: str) -> float:
    """Return the fixed offset with which a cell ends, or NaN if it has none."""
    match = _TRAILING_ZONE.search(text)
    zone = parse_zone(match[0].rstrip(":")) if match else None
    if not isinstance(zone, datetime.timezone):
        return np.nan
    return zone.utcoffset(None).total_seconds()
