"""Warm starts: what a new search takes from the searches of earlier output folders.

Where an earlier search scored configurations exactly as the new one would, its trials are copied
with their scores. Otherwise its best configurations are only tried first. What was taken is stored
in the new folder, so the earlier folders may then be deleted.
"""

import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydrotune.compat import format_1_folder
from hydrotune.errors import join_names, prefixing_errors, warn_many
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.files import plain
from hydrotune.objectives.objective import Problem
from hydrotune.results.files import (
    OBJECTIVE_FILE,
    RUN_FILE,
    SETTINGS_FILE,
    SUMMARY_FILE,
    read_value,
    write_value,
)
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchInfo
from hydrotune.running.plan import Plan
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.search.earlier_configurations import could_propose, promising_configurations
from hydrotune.search.journal import JOURNAL_FILE
from hydrotune.search.ranking import ranked
from hydrotune.search.search import Search
from hydrotune.search.space.space import configuration_key
from hydrotune.search.trial import Trial

_FILE = "warm-start.json"
_MAX_SEARCHES_PER_FOLDER = 8
_MAX_NOTES_SHOWN = 5


@dataclass(frozen=True)
class SearchWarmStart:
    """What one search starts with.

    Attributes:
        copies: The configurations that are copied with their scores.
        metrics: The scores of each of the `copies`.
        guides: The configurations that are tried first, and scored anew.
        note: A sentence for the user on how many of each there are, and where they came from.
        warnings: Warnings for the user, such as that the copies use up the budget.
    """

    copies: list[dict[str, Any]]
    metrics: list[dict[str, float]]
    guides: list[dict[str, Any]]
    note: str
    warnings: list[str] = field(metadata={"alias": "doubts"})


@dataclass(frozen=True)
class WarmStart:
    """What each search of a plan starts with, by the search's name, as in warm-start.json."""

    by_search: dict[str, SearchWarmStart] = field(default_factory=dict)

    def applied_to(self, search: Search) -> Search:
        """Return the search with the earlier searches' configurations first in its `starts`."""
        start = self.by_search.get(search.name)
        if not start:
            return search
        copied = {configuration_key(params) for params in start.copies}

        def not_copied(configurations: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
            return [c for c in configurations if configuration_key(plain(c)) not in copied]

        from_earlier = [*start.copies, *not_copied(start.guides)]
        return replace(
            search,
            starts=[*from_earlier, *not_copied(search.starts)],
            warm_starts=len(from_earlier),
            copied_metrics=start.metrics,
        )

    def notes(self, search: Search) -> list[str]:
        start = self.by_search.get(search.name)
        return [start.note, *start.warnings] if start else []

    def store_and_announce(self, out: Path, display: ProgressDisplay) -> None:
        starts = self.by_search.values()
        if not starts:
            return
        write_value(out / _FILE, self)
        for note in list(dict.fromkeys(start.note for start in starts))[:_MAX_NOTES_SHOWN]:
            display.say(note)
        warn_many((text for start in starts for text in start.warnings), "see summary.json.")


def files(loaded: LoadedExperiment) -> Iterator[Path]:
    """Yield the files of the earlier folders that a job on another machine would need."""
    for folder in _earlier_folders(loaded):
        for name in (SETTINGS_FILE, JOURNAL_FILE, RUN_FILE, SUMMARY_FILE, OBJECTIVE_FILE):
            if (folder / name).exists():
                yield folder / name


def plan_warm_start(plan: Plan, out: Path) -> WarmStart:
    """Return the plan's warm start. A search that has one stored in `out` keeps it."""
    if not plan.loaded.experiment.warm_start:
        return WarmStart()
    by_search = read_value(out / _FILE, WarmStart).by_search if (out / _FILE).exists() else {}
    earlier_folders = _EarlierFolders(plan)
    with prefixing_errors("warm_start"):
        for problem, search in plan.searches:
            if search.name not in by_search:
                by_search[search.name] = earlier_folders.warm_start_for(problem, search)
    return WarmStart(by_search)


def _earlier_folders(loaded: LoadedExperiment) -> list[Path]:
    return [loaded.folder / Path(path).expanduser() for path in loaded.experiment.warm_start]


class _EarlierFolders:
    """The folders that a plan's `warm_start` names."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._folders = [Folder(path) for path in _earlier_folders(plan.loaded)]
        # This hashes the files that the earlier trials read, so it is done once for each folder.
        self._has_same_inputs = functools.cache(plan.objective.has_same_inputs_as)

    def warm_start_for(self, problem: Problem, search: Search) -> SearchWarmStart:
        sources = list(self._related_searches(problem))
        reusable: dict[Hashable, Trial] = {}
        rankings = []
        for folder, earlier in sources:
            best_first = ranked(folder.trials(earlier), earlier.goals)
            fitting = []
            if not search.is_define_by_run and self._scores_are_same(problem, folder, earlier):
                fitting = [
                    trial for trial in best_first if could_propose(search.space, trial.params)
                ]
            reusable |= {configuration_key(trial.params): trial for trial in fitting}
            if not fitting:
                rankings.append([trial.params for trial in best_first])
        # The best come last. Otherwise the worse copies after them would use up `patience`.
        copies = ranked(reusable.values(), search.goals)[: search.trials][::-1]
        guides = promising_configurations(search.space, rankings)

        names = join_names(dict.fromkeys(folder.path.name for folder, _ in sources))
        if copies or guides:
            objective = self._plan.objective
            warnings = [objective.warm_start_warning(problem, *source) for source in sources]
        else:
            warnings = [f"warm_start has no effect: no trial of {names} fits this search's space."]
        if len(copies) == search.trials:
            warnings.append(f"the {len(copies)} copied trials use up the budget. Raise `trials`.")
        return SearchWarmStart(
            copies=[trial.params for trial in copies],
            metrics=[dict(trial.result.metrics) for trial in copies if trial.result],
            guides=guides,
            note=(
                f"From {names}, {len(copies)} trials are copied with their scores, and "
                f"{len(guides)} configurations are tried first."
            ),
            warnings=list(dict.fromkeys(filter(None, warnings))),
        )

    def _related_searches(self, problem: Problem) -> Iterator[tuple[Folder, SearchInfo]]:
        """Yield the searches to learn from. Of many in one folder, an even sample is taken."""
        for folder in self._folders:
            related = self._plan.objective.related_searches(problem, folder.run.searches)
            stride = max(1, math.ceil(len(related) / _MAX_SEARCHES_PER_FOLDER))
            for earlier in related[::stride]:
                yield folder, earlier

    def _scores_are_same(self, problem: Problem, folder: Folder, earlier: SearchInfo) -> bool:
        """Return whether an earlier search gave each configuration the score it would get now."""
        if (folder.path / RUN_FILE).exists():
            digest = problem.scoring.digest
            scored_alike = digest is not None and digest == earlier.scoring.digest
        else:
            scored_alike = problem.scoring.in_settings and format_1_folder.scored_alike(
                folder.path, earlier, self._plan.settings, problem.labels
            )
        return scored_alike and self._has_same_inputs(folder.path)
