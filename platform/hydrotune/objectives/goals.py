"""The space and the goals of a user's function or program.

A *goal* is a metric that is optimised, with its direction.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.experiment.directions import direction_warning
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.spaces import split_start_from
from hydrotune.objectives.metric_names import PLAIN_METRIC
from hydrotune.search.search import Direction
from hydrotune.search.space.space import Space


def space_and_starts(entries: dict[str, Any]) -> tuple[Space, list[dict[str, Any]]]:
    """Return the space, and the configurations of its `start_from`, which must lie in it."""
    parameters, listed_starts = split_start_from(entries)
    space, starts = Space(parameters), [dict(start) for start in listed_starts]
    if space.parameters:
        with prefixing_errors("space: start_from"):
            for start in starts:
                space.locate(dict(start))
    return space, starts


def goals_of(metrics: Sequence[str], directions: Sequence[Any]) -> dict[str, Direction]:
    """Return each metric to optimise with its direction, given `metric` and `direction`."""
    numbered = [f"{PLAIN_METRIC}_{n}" for n in range(len(directions))]
    names = metrics or (numbered if len(numbered) > 1 else [PLAIN_METRIC])
    directions = directions or ["minimize"] * len(names)
    if len(directions) != len(names):
        raise InputError("give one `direction` for each `metric`.")
    return dict(zip(names, directions, strict=True))


def direction_warnings(loaded: LoadedExperiment, goals: Mapping[str, Direction]) -> list[str]:
    """Return a warning for each goal that is minimised by default, against its name."""
    if loaded.document["direction"]:
        return []
    minimised = [name for name, direction in goals.items() if direction == "minimize"]
    return list(filter(None, map(direction_warning, minimised)))
