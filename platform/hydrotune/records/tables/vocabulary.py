"""Tells what a column's name or a month's name means, in the languages of the larger agencies.

The patterns are matched against text that is in lower case, and has no accents or underscores.
"""

import functools
import re
import unicodedata

_MONTH_NAMES = (
    "january januar janner janvier enero januari janeiro gennaio",
    "february februar fevrier febrero februari fevereiro febbraio",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo mei maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 20)
    if name[:length] != "jui"  # this could be juin or juillet
}
"""Each month's number, by its full names and by their first three or four letters."""
_TIME_PARTS = {
    "year": r"year|yr|yyyy|yy|y|jahr|jaar|annee|an|ano|anno|年|年份",
    "month": r"month|mnth|mon|mo|monat|maand|mois|mes|mese|月|月份",
    "day": r"day|dd|dy|d|tag|dag|jour|dia|giorno|日",
    "day of year": r"doy|jday|julian( day)?|day of (the )?year",
    "hour": r"hour|hr|hh|h|stunde|uur|heure|hora|ora|時|时|小時|小时|obstime|hhmm",
    "minute": r"minute|min|mi|minuto|分",
}
_TIME_NAME = re.compile(
    r"date|datum|time(?!s? (zone|step))|zeit|tijd|fecha|^data$|yyyy|ymd|\bday\b|\bmonth\b|"
    r"\bperiod\b|日期|日付|年月|日時|時間$|时间|時刻"
)
_STATION_NAME = re.compile(
    r"(stations?|site|stn|basin|catchment|subdivision|location|messstelle|estacion)"
    r"( ?(id|no|nr|number|nummer|code|name))?"
    r"|(gauge|gage|climate) ?(id|no|number|code|name)"
    r"|.* station (id|no|number|name)|sta ?id|souid|num poste|estacao ?codigo|站号|站號|站名"
    r"|(codigo|nombre) ?(de )?estacion|monitoring location id"
)
_PER_DAY_OR_MONTH = re.compile(r"(?<!year)(?<!day)(?<!month)(/ ?| per )(day|month)\b(?!/)")
"""Matches the end of a unit such as mm/day, which does not make its column one of times."""
_BOOKKEEPING_NAME = re.compile(
    r"instal|suspens|modif|updated|created|download|retriev|opened|closed"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|(mm|cm|m|in|inch(es)?|ft|m3|ft3|l|cfs|cms|cumecs?"
    r"|deg ?[cf]?|°? ?[cfk]|%|hpa|days|hours|w|km)"
    r"([ /·]?(s|sec|d|day|h|hr|m2|month)(-1)?)?|\d+[sdn]|-+|units?"
)
_UNIT_SUFFIXES = {
    "mm": "mm",
    "mmday": "mm/day",
    "in": "in",
    "m": "m",
    "m3s": "m³/s",
    "cms": "m³/s",
    "cfs": "ft³/s",
}
"""The unit that each ending of a name such as flow_m3s stands for."""
_KIND_PATTERNS = {
    "rain": r"rain|pre?ci?p|^(prec|ppt|pr|p|rr|rd|rs|rsk)\b|nieder|neersl|plu[iv]|lluvia|chuva|"
    r"pioggia|nederb|nedb[oø]r|降水|雨",
    "flow": r"flow|discharge|runoff|^q(obs)?\b|abflu|durchflu|debit|caudal|vazao|portata|"
    r"afvoer|vattenforing|vannf[oø]ring|\b00060\b|流量",
}
KINDS = tuple(_KIND_PATTERNS)
"""The kinds of variable that are recognised by name. 00060 is the USGS's code for flow."""
_SIGNED_NAME = re.compile(
    r"temp|^t ?(min|max|mean|avg|air|[gnx]|2m|m[a-z]?)?\b|°|\bdeg|dew|level|stage|height|elev|"
    r"pegel|wasserstand|niveau|nivel|cota|anomal|index|change|evap|^p?et|^l(at|on)|wind|温|溫|水位"
)
_FLAG_NAME = re.compile(r"flag|status|stat$|sym|qual|^q?c$|code|valid|^[fv]$|フラグ|品質")
_NOT_AN_AMOUNT = re.compile(r"flag|qual|attributes| cd$|hour$|snow|情報|番号")
"""Matches what rules out rain and flow in a name such as rain_quality or snow_precip."""


def simplify_text(text: str) -> str:
    """Return text in lower case, without accents, and with single spaces for underscores."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("_", " "))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def month_number(word: str) -> int | None:
    """Return the number of the month that a word such as 'Mär', 'Sept.' or '3月' names."""
    numbered = re.fullmatch(r"(\d\d?) ?[月월]", word.strip())
    return int(numbered[1]) if numbered else _MONTH_NUMBERS.get(simplify_text(word).rstrip("."))


@functools.lru_cache(maxsize=10_000)
def time_part(name: str) -> str | None:
    """Return the part of a time that a name such as Year, 年/Year or Hour (UTC) stands for.

    The parts are 'year', 'month', 'day', 'day of year', 'hour' and 'minute'.
    """
    bracket_or_zone = r"[\[(].*| (utc|gmt|lst|local|[jk]st|cet|mez)([-+][\d:]+)?$"
    translations = re.sub(bracket_or_zone, "", simplify_text(name)).lstrip("#% ").split("/")
    for part, pattern in _TIME_PARTS.items():
        if all(re.fullmatch(pattern, word.strip()) for word in translations):
            return part
    return None


def is_time_name(name: str) -> bool:
    """Return whether a column's name suggests dates or times, or a part of them."""
    return bool(
        time_part(name) or _TIME_NAME.search(_PER_DAY_OR_MONTH.sub("", simplify_text(name)))
    )


def is_bookkeeping_name(name: str) -> bool:
    """Return whether a date's name is like `last_modified`, and so not an observation's time."""
    return bool(_BOOKKEEPING_NAME.search(simplify_text(name)))


def is_station_name(name: str) -> bool:
    """Return whether a column's name is like `station` or `site_no`."""
    return bool(_STATION_NAME.fullmatch(simplify_text(name).replace("-", " ").strip("#. ")))


def is_flag_name(name: str) -> bool:
    """Return whether a column's name suggests quality flags or status codes."""
    return bool(_FLAG_NAME.search(unicodedata.normalize("NFC", simplify_text(name))))


def may_be_negative(name: str) -> bool:
    """Return whether a column's name suggests real negative values, as a temperature has."""
    return bool(_SIGNED_NAME.search(simplify_text(name)))


def is_unit(cell: str) -> bool:
    """Return whether a cell looks like part of a row of units, as mm, m3/s and [°C] do."""
    return bool(_UNIT.fullmatch(simplify_text(cell)))


def split_unit(name: str) -> tuple[str, str | None]:
    """Split a name such as 'Rain (mm)' or 'rain_mm' into the variable and its unit, if any."""
    if bracketed := re.fullmatch(r"(.+?) ?[\[(]([^\d\])][^\])]*)[\])]", name):
        return bracketed[1], bracketed[2]
    stem, _, suffix = name.rpartition("_")
    if stem and suffix.lower() in _UNIT_SUFFIXES:
        return stem, _UNIT_SUFFIXES[suffix.lower()]
    return name, None


def variable_kind(name: str) -> str | None:
    """Return 'rain' or 'flow' if a column's name says that it holds that, and otherwise None."""
    words = simplify_text(name)
    if _NOT_AN_AMOUNT.search(words):
        return None
    for kind, pattern in _KIND_PATTERNS.items():
        if re.search(pattern, words):
            return kind
    return None
