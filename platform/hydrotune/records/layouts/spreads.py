"""Runs of columns that are named for the months of a year, the days of a month or the hours."""

import re
from dataclasses import dataclass

from hydrotune.records.tables.vocabulary import month_number, names_flag, plain, time_part

COUNTS = {"month": 12, "day": 31, "hour": 24}
_NUMBERED = re.compile(r"(\D*?)(\d\d?)(?::?00(?::00)?|st|nd|rd|th)?(\D*)")
_SIGNS = {"month": r"m|[月월].*", "day": r"d|[日일].*", "hour": r"hs|hrs|uhr|u|[時时시点].*"}


@dataclass(frozen=True)
class TimeColumns:
    part: str
    """month, day or hour."""
    variable: str
    columns: dict[int, str]
    """By their numbers, in the file's order."""
    certain: bool
    """Whether the names say so. Q1 to Q12 may as well be twelve gauges."""


def find_spreads(names: list[str]) -> list[TimeColumns]:
    groups: dict[tuple[str, str], dict[int, str]] = {}
    for name in names:
        bare = re.sub(r"\s*[\[(].*", "", name)
        if (month := month_number(bare)) and not bare[:1].isdigit():
            groups.setdefault(("month", ""), {}).setdefault(month, name)
        elif (found := _NUMBERED.fullmatch(bare)) and not re.fullmatch(r"column \d+", name):
            words = found[1].strip(" _-.#"), found[3].strip(" _-.")
            groups.setdefault(words, {}).setdefault(int(found[2]), name)
    spreads = []
    for words, columns in groups.items():
        if list(columns) == [*range(1, 24), 0]:
            columns = {number or 24: name for number, name in columns.items()}
        part = next((p for p, n in COUNTS.items() if set(columns) == set(range(1, n + 1))), None)
        part = "hour" if set(columns) == set(range(24)) else part
        part = part or next((p for p in COUNTS if _is_most_of(p, words, columns)), None)
        if part is None or any(map(names_flag, words)):
            continue
        others = [word for word in words if word and not _is_sign(word, part)]
        signed = len(others) < len([word for word in words if word])
        spreads.append(
            TimeColumns(part, " ".join(others) or "value", columns, signed or not others)
        )
    return spreads


def _is_most_of(part: str, words: tuple[str, str], columns: dict[int, str]) -> bool:
    """1h to 23h are hours, though one is absent."""
    enough = len(columns) >= 0.75 * COUNTS[part] and max(columns) <= COUNTS[part]
    return enough and any(_is_sign(word, part) for word in words)


def _is_sign(word: str, part: str) -> bool:
    return time_part(word) == part or any(
        re.fullmatch(_SIGNS[part], text) for text in (word, plain(word))
    )
