"""Finds the words with which a file says that its times are the start, or the end, of an interval.

An hour's rain that is stamped 09:00 may have fallen before nine or after it. The "side" says which:
AT_START, AT_END or UNSTATED.
"""

import re
from collections.abc import Iterable

from hydrotune.records.tables.timing import AT_END, AT_START, UNSTATED
from hydrotune.records.tables.vocabulary import simplify_text

_START_WORDS = r"start|starting|begin|beginning|from|von|beginn|anfang|debut|inicio|desde|fran"
_END_WORDS = r"end|ending|to|until|bis|ende|fin|fim|hasta|till"
# Matches "timestamps mark the end of each averaging period". It does not match "date of the start
# of the period of record", or a label such as "date at end of period:".
_STATEMENT = re.compile(
    r"\b(?:time ?stamps?|times?|dates?)\b[^\d.]{0,40}?\b(?P<side>start|beginning|end) of "
    r"(?:the |each |its )?(?:\w+ )?(?:interval|period|hour|day|step|timestep)\b(?! of record|:)"
)
_MAX_LINE_CHARS = 2000


def side_in_name(name: str) -> int:
    """Return AT_START for a header such as `start_time` or `From`, and AT_END for `periodEnd`.

    A header with words for both sides, or for neither, gives UNSTATED.
    """
    # "periodEnd" gives "period end".
    words = simplify_text(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    words = re.sub(r"\b(start|begin|end)(?=time|date)", r"\1 ", words)  # "enddate" gives "end date"
    words = re.sub(r"\b(from|to) (utc|gmt|local|\d)", "", words)  # "converted to UTC" names no side
    names_start = bool(re.search(rf"\b({_START_WORDS})\b", words))
    names_end = bool(re.search(rf"\b({_END_WORDS})\b", words))
    if names_start == names_end:
        return UNSTATED
    return AT_START if names_start else AT_END


def side_in_text(lines: Iterable[str]) -> int:
    """Return the side that a sentence such as 'Times mark the end of each interval' names.

    Lines that contradict each other give UNSTATED.
    """
    sides = set()
    for line in lines:
        if match := _STATEMENT.search(simplify_text(line[:_MAX_LINE_CHARS])):
            sides.add(AT_END if match["side"] == "end" else AT_START)
    return sides.pop() if len(sides) == 1 else UNSTATED
