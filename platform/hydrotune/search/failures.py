"""Groups failed trials by their reason."""

import re
from collections.abc import Iterable

from hydrotune.search.trial import Trial

_MAX_REASONS_SHOWN = 3
_MAX_REASON_LENGTH = 300
_NUMBER = re.compile(r"-?\d[\d.e-]*")
_FILE_AND_LINE = re.compile(r" \([^()]+, line \d+\)$")


def failure_kind(error: str) -> str:
    """Return a text that is equal for errors that differ only in the numbers that they quote."""
    place = _FILE_AND_LINE.search(error)
    return _NUMBER.sub("", error) + (place[0] if place else "")


def group_failures(trials: Iterable[Trial]) -> list[list[Trial]]:
    """Return the failed trials in a group for each kind of failure, the largest group first."""
    groups: dict[str, list[Trial]] = {}
    for trial in trials:
        if trial.result and trial.result.error:
            groups.setdefault(failure_kind(trial.result.error), []).append(trial)
    return sorted(groups.values(), key=len, reverse=True)


def describe_failures(trials: Iterable[Trial]) -> str:
    """Return a summary such as "3 with KeyError: 'z'; 2 like ValueError: 4.2 is too far"."""
    groups = group_failures(trials)
    parts = []
    for group in groups[:_MAX_REASONS_SHOWN]:
        errors = [trial.result.error or "" for trial in group if trial.result]
        first_line = errors[0].partition("\n")[0][:_MAX_REASON_LENGTH]
        all_equal = len(set(errors)) == 1
        parts.append(f"{len(group)} {'with' if all_equal else 'like'} {first_line}")
    if others := sum(len(group) for group in groups[_MAX_REASONS_SHOWN:]):
        parts.append(f"{others} for other reasons")
    return "; ".join(parts)
