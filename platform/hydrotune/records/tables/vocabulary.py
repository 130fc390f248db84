"""The words that headers and dates use, in the languages of the larger agencies."""

import re
import unicodedata

_MONTHS = (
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
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, 20)
    if name[:length] != "jui"
}
_TIME_PARTS = {
    "year": r"year|yr|yyyy|yy|y|jahr|jaar|annee|an|ano|anno|年|年份",
    "month": r"month|mnth|mon|mo|monat|maand|mois|mes|mese|月|月份",
    "day": r"day|dd|dy|d|tag|dag|jour|dia|giorno|日",
    "day of year": r"doy|jday|julian( day)?|day of (the )?year",
    "hour": r"hour|hr|hh|h|stunde|uur|heure|hora|ora|時|时|小時|小时|obstime|hhmm",
    "minute": r"minute|min|mi|minuto|分",
}
_STAMP = re.compile(
    r"date|datum|time(?!s? (zone|step))|zeit|tijd|fecha|^data$|yyyy|ymd|\bday\b|\bmonth\b|"
    r"\bperiod\b|日期|日付|年月|日時|時間$|时间|時刻"
)
_STATION = re.compile(
    r"(stations?|site|stn|basin|catchment|subdivision|location|messstelle|estacion)"
    r"( ?(id|no|nr|number|nummer|code|name))?"
    r"|(gauge|gage|climate) ?(id|no|number|code|name)"
    r"|.* station (id|no|number|name)|sta ?id|souid|num poste|estacao ?codigo|站号|站號|站名"
    r"|(codigo|nombre) ?(de )?estacion|monitoring location id"
)
_RATE = re.compile(r"(?<!year)(?<!day)(?<!month)(/ ?| per )(day|month)\b(?!/)")
_BOOKKEEPING = re.compile(r"instal|suspens|modif|updated|created|download|retriev|opened|closed")
_UNIT = re.compile(
    r"[\[(].*[\])]|(mm|cm|m|in|inch(es)?|ft|m3|ft3|l|cfs|cms|cumecs?"
    r"|deg ?[cf]?|°? ?[cfk]|%|hpa|days|hours|w|km)"
    r"([ /·]?(s|sec|d|day|h|hr|m2|month)(-1)?)?|\d+[sdn]|-+|units?"
)
_SUFFIXES = {
    "mm": "mm",
    "mmday": "mm/day",
    "in": "in",
    "m": "m",
    "m3s": "m³/s",
    "cms": "m³/s",
    "cfs": "ft³/s",
}
_KINDS = {
    "rain": r"rain|pre?ci?p|^(prec|ppt|pr|p|rr|rd|rs|rsk)\b|nieder|neersl|plu[iv]|lluvia|chuva|"
    r"pioggia|nederb|nedb[oø]r|降水|雨",
    "flow": r"flow|discharge|runoff|^q(obs)?\b|abflu|durchflu|debit|caudal|vazao|portata|"
    r"afvoer|vattenforing|vannf[oø]ring|\b00060\b|流量",
}
_SIGNED = re.compile(
    r"temp|^t ?(min|max|mean|avg|air|[gnx]|2m|m[a-z]?)?\b|°|\bdeg|dew|level|stage|height|elev|"
    r"pegel|wasserstand|niveau|nivel|cota|anomal|index|change|evap|^p?et|^l(at|on)|wind|温|溫|水位"
)
_FLAG = re.compile(r"flag|status|stat$|sym|qual|^q?c$|code|valid|^[fv]$|フラグ|品質")
_NO_AMOUNT = re.compile(r"flag|qual|attributes| cd$|hour$|snow|情報|番号")


def plain(text: str) -> str:
    """Lower case, without accents, with single spaces for underscores."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("_", " "))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def month_number(word: str) -> int | None:
    counted = re.fullmatch(r"(\d\d?) ?[月월]", word.strip())
    return int(counted[1]) if counted else _MONTH_NUMBERS.get(plain(word).rstrip("."))


def time_part(name: str) -> str | None:
    """'year', 'month' and so on, for a header such as Year, 年/Year or Hour (UTC)."""
    words = (
        re.sub(r"[\[(].*| (utc|gmt|lst|local|[jk]st|cet|mez)([-+][\d:]+)?$", "", plain(name))
        .lstrip("#% ")
        .split("/")
    )
    for part, pattern in _TIME_PARTS.items():
        matches = [re.fullmatch(pattern, word.strip()) for word in words]
        if all(matches):
            return part
    return None


def names_time(name: str) -> bool:
    return bool(time_part(name) or _STAMP.search(_RATE.sub("", plain(name))))


def names_bookkeeping(name: str) -> bool:
    """Return whether a date's name is like `last_modified`, and so not an observation's time."""
    return bool(_BOOKKEEPING.search(plain(name)))


def names_station(name: str) -> bool:
    return bool(_STATION.fullmatch(plain(name).replace("-", " ").strip("#. ")))


def names_flag(name: str) -> bool:
    return bool(_FLAG.search(unicodedata.normalize("NFC", plain(name))))


def may_be_negative(name: str) -> bool:
    """Whether a name is that of a temperature, a level or the like."""
    return bool(_SIGNED.search(plain(name)))


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(plain(cell)))


def split_unit(name: str) -> tuple[str, str | None]:
    """'Rain (mm)' and 'rain_mm' as a name and a unit."""
    if found := re.fullmatch(r"(.+?) ?[\[(]([^\d\])][^\])]*)[\])]", name):
        return found[1], found[2]
    stem, _, last = name.rpartition("_")
    return (stem, _SUFFIXES[last.lower()]) if stem and last.lower() in _SUFFIXES else (name, None)


def kind_of(name: str) -> str | None:
    """'rain' or 'flow', where a column's name says so."""
    words = plain(name)
    if _NO_AMOUNT.search(words):
        return None
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, words)), None)


KINDS = tuple(_KINDS)
