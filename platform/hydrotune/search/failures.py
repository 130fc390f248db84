"""Failed trials, counted by their reason."""

import re
from collections.abc import Iterable

from hydrotune.search.search import Trial

_MOST_REASONS = 3
_QUOTED_PARAMETERS = re.compile(r"-?\d[\d.e-]*")
_PLACE = re.compile(r" \([^()]+, line \d+\)$")


def kind_of_failure(error: str) -> str:
    """The same for reasons that differ only in the numbers that they quote."""
    place = _PLACE.search(error)
    return _QUOTED_PARAMETERS.sub("", error) + (place[0] if place else "")


def by_reason(trials: Iterable[Trial]) -> list[list[Trial]]:
    """The commonest reason first."""
    groups: dict[str, list[Trial]] = {}
    for trial in trials:
        if trial.outcome and trial.outcome.error:
            groups.setdefault(kind_of_failure(trial.outcome.error), []).append(trial)
    return sorted(groups.values(), key=len, reverse=True)


def reasons(trials: Iterable[Trial]) -> str:
    """As in '3 with KeyError: 'z'; 2 like ValueError: 4.2 is too far'."""
    groups, parts = by_reason(trials), []
    for group in groups[:_MOST_REASONS]:
        errors = [trial.outcome.error or "" for trial in group if trial.outcome]
        headline = errors[0].partition("\n")[0][:300]
        parts.append(f"{len(group)} {'with' if len(set(errors)) == 1 else 'like'} {headline}")
    if others := sum(map(len, groups[_MOST_REASONS:])):
        parts.append(f"{others} for other reasons")
    return "; ".join(parts)
