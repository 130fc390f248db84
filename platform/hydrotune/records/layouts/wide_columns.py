"""Finds the columns of a wide table: one for each month of a year, day of a month or hour of a day.

Examples are "Jan" to "Dec", "Rain01" to "Rain31" and "1h" to "24h". Only the names are looked at.
"""

import re
from dataclasses import dataclass

from hydrotune.records.tables.vocabulary import is_flag_name, month_number, simplify_text, time_part

COLUMN_COUNTS = {"month": 12, "day": 31, "hour": 24}
"""The number of columns in a full set, for each part of the time."""

# Matches a number between two optional words: "Rain01", "1st", "06:00" or "6h".
_NUMBERED = re.compile(
    r"(?P<prefix>\D*?)(?P<number>\d\d?)(?::?00(?::00)?|st|nd|rd|th)?(?P<suffix>\D*)"
)
_BRACKET_TO_END = re.compile(r"\s*[\[(].*")  # the " (mm)" of "Jan (mm)"
_UNNAMED = re.compile(r"column \d+")  # what a column without a name has been called
# Short words for each part, as in "m1", "d31", "6 Uhr", and in Chinese, Japanese and Korean.
_SHORT_WORDS = {"month": r"m|[月월].*", "day": r"d|[日일].*", "hour": r"hs|hrs|uhr|u|[時时시点].*"}


@dataclass(frozen=True)
class WideColumns:
    """The columns that hold one variable, with a column for each month, day or hour."""

    part: str
    """The part of the time that the columns count: "month", "day" or "hour"."""
    variable: str
    """The variable's name: "Rain" for Rain01 to Rain31, and "value" if the names give none."""
    columns: dict[int, str]
    """The name of the column for each number, in the file's order."""
    certain: bool
    """Whether the names show that they count time. Q1 to Q12 may as well be twelve gauges."""


def find_wide_columns(names: list[str]) -> list[WideColumns]:
    """Return every set of columns whose names count the months, the days or the hours."""
    column_sets = []
    for words, columns in _group_by_words(names).items():
        if list(columns) == [*range(1, 24), 0]:  # a last hour 0 is the end of the day
            columns = {number or 24: name for number, name in columns.items()}
        part = _counted_part(words, set(columns))
        if part is None or any(map(is_flag_name, words)):
            continue
        variable_words = [word for word in words if word and not _names_part(word, part)]
        has_time_word = any(word and _names_part(word, part) for word in words)
        column_sets.append(
            WideColumns(
                part=part,
                variable=" ".join(variable_words) or "value",
                columns=columns,
                certain=has_time_word or not variable_words,
            )
        )
    return column_sets


def _group_by_words(names: list[str]) -> dict[tuple[str, str], dict[int, str]]:
    """Group numbered names by the words before and after the number. "Mar" counts as "month 3"."""
    groups: dict[tuple[str, str], dict[int, str]] = {}
    for name in names:
        bare = _BRACKET_TO_END.sub("", name)
        month = month_number(bare)
        if month and not bare[:1].isdigit():
            groups.setdefault(("month", ""), {}).setdefault(month, name)
        elif (match := _NUMBERED.fullmatch(bare)) and not _UNNAMED.fullmatch(name):
            words = (match["prefix"].strip(" _-.#"), match["suffix"].strip(" _-."))
            groups.setdefault(words, {}).setdefault(int(match["number"]), name)
    return groups


def _counted_part(words: tuple[str, str], numbers: set[int]) -> str | None:
    """Return the part of the time that a group's numbers count, or None if they count none."""
    if numbers == set(range(24)):
        return "hour"
    for part, count in COLUMN_COUNTS.items():
        if numbers == set(range(1, count + 1)):
            return part
    # Most of a set is enough if a word names the part: 1h to 23h are hours, though one is absent.
    for part, count in COLUMN_COUNTS.items():
        has_most = len(numbers) >= 0.75 * count and max(numbers) <= count
        if has_most and any(_names_part(word, part) for word in words):
            return part
    return None


def _names_part(word: str, part: str) -> bool:
    """Return whether a word means `part`, as "h" and "Uhr" mean "hour"."""
    if time_part(word) == part:
        return True
    return any(
        re.fullmatch(_SHORT_WORDS[part], spelling) for spelling in (word, simplify_text(word))
    )
