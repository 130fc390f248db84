"""Chooses configurations of earlier searches for a new search to start from (a warm start)."""

from collections.abc import Sequence

import numpy as np

from hydrotune.files import plain
from hydrotune.search.space.parameters import Params, Range
from hydrotune.search.space.space import Space
from hydrotune.searchers.coordinates import decode, encode

MAX_STARTING_CONFIGURATIONS = 8

# The candidates from an earlier search are its best quarter, within these limits.
_CANDIDATE_SHARE = 0.25
_MIN_CANDIDATES = 8
_MAX_CANDIDATES = 100


def could_propose(space: Space, params: Params) -> bool:
    """Return whether a search of the space could propose exactly this configuration."""
    if space.within(params) != params:
        return False
    point = space.point_for(params)
    for name, distribution in space.distributions.items():
        if getattr(distribution, "step", None):
            nearest_step = decode(encode(point[name], distribution), distribution)
            if not np.isclose(nearest_step, point[name]):
                return False
    return plain(space.resolve(point)) == params


def promising_configurations(space: Space, rankings: Sequence[Sequence[Params]]) -> list[Params]:
    """Return a few good and varied configurations of earlier searches, to be tried first.

    Each search's best comes first. The searches then take turns to add a good configuration that
    is unlike those already chosen. A search's very best are near copies of each other, and would
    tell little more about a different objective.

    Args:
        space: The new search's space, to which the configurations are adapted.
        rankings: For each earlier search, its configurations from best to worst.
    """
    candidates_by_search = [_candidates(space, ranking) for ranking in rankings]
    chosen: list[Params] = []
    for turn in range(MAX_STARTING_CONFIGURATIONS):
        for candidates in candidates_by_search:
            if not candidates or len(chosen) == MAX_STARTING_CONFIGURATIONS:
                continue
            params = candidates[0] if turn == 0 else _most_novel(candidates, chosen)
            if params not in chosen:
                chosen.append(params)
    return chosen


def _candidates(space: Space, ranking: Sequence[Params]) -> list[Params]:
    """Return an earlier search's best configurations, adapted to the space, best first."""
    count = max(_MIN_CANDIDATES, int(_CANDIDATE_SHARE * len(ranking)))
    adapted = [_adapted(space, params) for params in ranking[:count]]
    return [params for params in adapted if params][:_MAX_CANDIDATES]


def _most_novel(candidates: list[Params], chosen: list[Params]) -> Params:
    """Return the candidate that differs most from the chosen ones, favouring better ranks."""
    merits = []
    for rank, params in enumerate(candidates):
        novelty = min((_difference(params, other) for other in chosen), default=1)
        merits.append(novelty / (3 + rank) ** 0.5)
    return candidates[int(np.argmax(merits))]


def _adapted(space: Space, params: Params) -> Params:
    """Return a configuration with each number moved to the nearest value of its range.

    Other values that the space does not allow are dropped. An empty space allows anything, because
    its objective chooses the parameters itself, with `trial.suggest_*`.
    """
    if not space.parameters:
        return dict(params)
    adapted = space.within(params)
    for name, value in params.items():
        parameter = space.parameters.get(name)
        if isinstance(parameter, Range) and type(value) in (int, float):
            low, high = parameter.extremes()
            nearest = min(max(value, low), high)
            if parameter.distribution.step:
                nearest = decode(encode(nearest, parameter.distribution), parameter.distribution)
            adapted[name] = nearest
    return adapted


def _difference(one: Params, other: Params) -> float:
    """Return how much two configurations differ. Each parameter adds from 0 to 1."""

    def between(a: object, b: object) -> float:
        if isinstance(a, float) and isinstance(b, float) and a != b:
            return min(1, 2 * abs(a - b) / (abs(a) + abs(b)))  # the relative difference
        return a != b

    return sum(between(one.get(name), other.get(name)) for name in {**one, **other})
