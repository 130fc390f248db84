"""The words with which a file says that its stamps are the start, or the end, of an interval."""

import re
from collections.abc import Iterable

from hydrotune.records.tables.timing import AT_END, AT_START, UNSTATED
from hydrotune.records.tables.vocabulary import plain

_START = r"start|starting|begin|beginning|from|von|beginn|anfang|debut|inicio|desde|fran"
_END = r"end|ending|to|until|bis|ende|fin|fim|hasta|till"
_STATEMENT = re.compile(
    r"\b(?:time ?stamps?|times?|dates?)\b[^\d.]{0,40}?\b(?P<side>start|beginning|end) of "
    r"(?:the |each |its )?(?:\w+ )?(?:interval|period|hour|day|step|timestep)\b(?! of record|:)"
)
_LONGEST_LINE = 2000


def side_in_name(name: str) -> int:
    """Return AT_START for a header such as `start_time` or `From`, and AT_END for `periodEnd`."""
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    words = re.sub(r"\b(start|begin|end)(?=time|date)", r"\1 ", words)
    words = re.sub(r"\b(from|to) (utc|gmt|local|\d)", "", words)  # as in 'converted to UTC'
    starts, ends = (bool(re.search(rf"\b({side})\b", words)) for side in (_START, _END))
    if starts == ends:
        return UNSTATED
    return AT_START if starts else AT_END


def side_in_text(lines: Iterable[str]) -> int:
    """Return the side that a sentence such as 'Times mark the end of each interval' names."""
    statements = (_STATEMENT.search(plain(line[:_LONGEST_LINE])) for line in lines)
    sides = {AT_END if found["side"] == "end" else AT_START for found in statements if found}
    return sides.pop() if len(sides) == 1 else UNSTATED
