"""What is to be optimised, before a searcher and a seed make a search of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hydrotune.experiment.schema import Experiment
from hydrotune.records.record import Record
from hydrotune.search.search import Direction
from hydrotune.search.space.parameters import Params
from hydrotune.search.space.space import Space


@dataclass(frozen=True)
class Problem:
    experiment: Experiment
    labels: dict[str, Any]
    space: Space
    goals: dict[str, Direction]
    work: Callable[[int], dict[str, Any]]
    """For a seed, the `evaluate`, `conclude` and `data` of a search."""
    record: Record | None = None
    starts: Sequence[Params] = ()
    doubts: Sequence[str] = ()
