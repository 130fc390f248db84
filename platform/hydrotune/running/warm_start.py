"""Warm starts: what a new search takes from earlier searches, in output folders or Optuna studies.

Where an earlier search scored configurations exactly as the new one would, or the user says so with
`keep_trials`, its trials are copied with their scores. Otherwise its best configurations are only
tried first. What was taken is stored in the new folder, so the sources may then be deleted.
"""

import functools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from optuna.distributions import distribution_to_json

from hydrotune.compat import format_1_folder
from hydrotune.errors import InputError, join_names, option, prefixing_errors, warn, warn_many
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
from hydrotune.running import optuna_sources
from hydrotune.running.plan import Plan
from hydrotune.running.progress_display import ProgressDisplay
from hydrotune.search.earlier_configurations import could_propose, promising_configurations
from hydrotune.search.enqueueing import result_of_optuna_trial
from hydrotune.search.journal import JOURNAL_FILE
from hydrotune.search.journal_records import read_result, result_record
from hydrotune.search.ranking import ranked
from hydrotune.search.search import Search
from hydrotune.search.space.parameters import Fixed
from hydrotune.search.space.space import configuration_key
from hydrotune.search.trial import Trial, TrialResult
from hydrotune.search.trial_events import Suggestion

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
        kept_results: With `keep_trials`: the whole result of each of the `copies`, as the journal
            stores one. It has the curve, the constraints, and what an Optuna objective suggested.
    """

    copies: list[dict[str, Any]]
    metrics: list[dict[str, float]]
    guides: list[dict[str, Any]]
    note: str
    warnings: list[str] = field(metadata={"alias": "doubts"})
    kept_results: list[dict[str, Any]] | None = None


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
        results = [TrialResult(metrics) for metrics in start.metrics]
        if start.kept_results:
            results = list(map(read_result, start.kept_results))
        return replace(
            search,
            trials=max(search.trials, len(start.kept_results or ())),
            starts=[*from_earlier, *not_copied(search.starts)],
            warm_starts=len(from_earlier),
            copied_results=results,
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
    """Yield the files of the earlier searches that a job on another machine would need."""
    for entry in loaded.experiment.warm_start:
        if file := optuna_sources.storage_file(entry, loaded.folder):
            yield file
    for folder in _earlier_folders(loaded):
        for name in (SETTINGS_FILE, JOURNAL_FILE, RUN_FILE, SUMMARY_FILE, OBJECTIVE_FILE):
            if (folder / name).exists():
                yield folder / name


def plan_warm_start(plan: Plan, out: Path) -> WarmStart:
    """Return the plan's warm start. A search that has one stored in `out` keeps it."""
    experiment = plan.loaded.experiment
    if not experiment.warm_start:
        return WarmStart()
    by_search = read_value(out / _FILE, WarmStart).by_search if (out / _FILE).exists() else {}
    sources = _Sources(plan)
    began_without_scores = any(start.guides for start in by_search.values())
    if sources.keeps_scores and began_without_scores:
        warn(
            f"{out} began without the scores of `warm_start`, and goes on without them. To count "
            f"those trials as finished, give a new {option('out')}."
        )
    with prefixing_errors("warm_start"):
        for problem, search in plan.searches:
            if search.name not in by_search:
                by_search[search.name] = sources.warm_start_for(problem, search)
    return WarmStart(by_search)


def _earlier_folders(loaded: LoadedExperiment) -> list[Path]:
    return [
        loaded.folder / Path(entry).expanduser()
        for entry in loaded.experiment.warm_start
        if not optuna_sources.is_optunas(entry, loaded.folder)
    ]


@dataclass(frozen=True)
class _EarlierSearch:
    """One search of an output folder, or an Optuna study.

    Attributes:
        source: What messages call the folder or the study.
        goals: Its metrics and their directions. A study's are named like the new search's.
        trials: Its trials.
        scores_are_same: Whether it is known to score configurations as the new search does.
        warning: Why learning from it could mislead, if it could.
    """

    source: str
    goals: Mapping[str, str]
    trials: list[Trial]
    scores_are_same: bool = False
    warning: str | None = None


class _Sources:
    """The folders and the studies that a plan's `warm_start` names. They are read when needed."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._folders = [Folder(path) for path in _earlier_folders(plan.loaded)]
        self.keeps_scores = (
            plan.loaded.experiment.keep_trials and plan.objective.may_keep_any_scores
        )
        # This hashes the files that the earlier trials read, so it is done once for each folder.
        self._has_same_inputs = functools.cache(plan.objective.has_same_inputs_as)

    def warm_start_for(self, problem: Problem, search: Search) -> SearchWarmStart:
        earlier = [*self._searches_of_folders(problem, search), *self._searches_of_studies(search)]
        start = (
            _with_all_scores(search, earlier) if self.keeps_scores else _as_known(search, earlier)
        )
        names = join_names(dict.fromkeys(each.source for each in earlier))
        warnings = [*start.warnings, *(each.warning for each in earlier)]
        if not (start.copies or start.guides):
            warnings = [f"warm_start has no effect: no trial of {names} fits this search's space."]
        if len(start.copies) >= search.trials:
            warnings.append(
                f"the {len(start.copies)} copied trials use up the budget. Raise `trials`."
            )
        note = f"From {names}, {len(start.copies)} trials are copied with their scores"
        if self.keeps_scores:
            note += ", as --keep-trials declares that those still hold."
        else:
            note += f", and {len(start.guides)} configurations are tried first."
        return replace(start, note=note, warnings=list(dict.fromkeys(filter(None, warnings))))

    @functools.cached_property
    def _studies(self) -> list[optuna_sources.OptunaStudy]:
        loaded = self._plan.loaded
        return [
            optuna_sources.read_study(entry, loaded.folder, loaded.experiment.name)
            for entry in loaded.experiment.warm_start
            if optuna_sources.is_optunas(entry, loaded.folder)
        ]

    def _searches_of_studies(self, search: Search) -> Iterator[_EarlierSearch]:
        for study in self._studies:
            names = list(search.goals)
            if len(names) != len(study.directions):
                names = [f"value_{n}" for n in range(len(study.directions))]
            trials = []
            for frozen in study.trials:
                if frozen.state.is_finished():
                    result = result_of_optuna_trial(frozen, names)
                    trials.append(Trial(frozen.number, {}, result.params or {}, result))
            goals = dict(zip(names, study.directions, strict=True))
            warning = None
            if goals != dict(search.goals):
                warning = (
                    f"{study.name} was to {join_names(study.directions)}, and this search is to "
                    f"{join_names(search.goals.values())}. Check `direction`."
                )
            yield _EarlierSearch(study.name, goals, trials, warning=warning)

    def _searches_of_folders(self, problem: Problem, search: Search) -> Iterator[_EarlierSearch]:
        for folder, info in self._related_searches(problem):
            yield _EarlierSearch(
                folder.path.name,
                info.goals,
                folder.trials(info),
                not search.is_define_by_run and self._scores_are_same(problem, folder, info),
                self._plan.objective.warm_start_warning(problem, folder, info),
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


def _as_known(search: Search, earlier: list[_EarlierSearch]) -> SearchWarmStart:
    """Copy the scores that are known to hold, and take only guidance from the other searches."""
    reusable: dict[Hashable, Trial] = {}
    rankings = []
    for each in earlier:
        best_first = ranked(each.trials, each.goals)
        fitting = []
        if each.scores_are_same:
            fitting = [trial for trial in best_first if could_propose(search.space, trial.params)]
        reusable |= {configuration_key(trial.params): trial for trial in fitting}
        if not fitting:
            rankings.append([trial.params for trial in best_first])
    copies = ranked(reusable.values(), search.goals)[: search.trials][::-1]
    return SearchWarmStart(
        copies=[trial.params for trial in copies],
        metrics=[dict(trial.result.metrics) for trial in copies if trial.result],
        guides=promising_configurations(search.space, rankings),
        note="",
        warnings=[],
    )


def _with_all_scores(search: Search, earlier: list[_EarlierSearch]) -> SearchWarmStart:
    """Copy every complete or pruned trial that lies in the search's space, in its order."""
    fixed = {
        name: plain(parameter.value)
        for name, parameter in search.space.parameters.items()
        if isinstance(parameter, Fixed) and not parameter.when
    }
    kept: list[tuple[dict[str, Any], TrialResult]] = []
    left_out = 0
    for each in earlier:
        if dict(each.goals) != dict(search.goals):
            raise InputError(
                f"the scores of {each.source} cannot be kept, as it was to {_aims(each.goals)}, "
                f"and this search is to {_aims(search.goals)}. Set `metric` and `direction` to "
                "match."
            )
        for trial in each.trials:
            if not trial.result or trial.result.error or trial.result.repeat_of is not None:
                continue
            params = fixed | trial.params
            if search.is_define_by_run or could_propose(search.space, params):
                kept.append((params, _result_to_keep(trial, search)))
            else:
                left_out += 1
    warning = (
        f"{left_out} trials of `warm_start` lie outside this search's space, and are left out."
    )
    return SearchWarmStart(
        copies=[params for params, _ in kept],
        metrics=[],
        guides=[],
        note="",
        warnings=[warning] if left_out else [],
        kept_results=[result_record(result) for _, result in kept],
    )


def _result_to_keep(trial: Trial, search: Search) -> TrialResult:
    """Return what a searcher and a pruner learn from an earlier trial, and its attributes."""
    result = trial.result
    assert result
    kept = TrialResult(
        result.metrics,
        pruned=result.pruned,
        curve=result.curve,
        user_attrs=result.user_attrs,
        system_attrs=result.system_attrs,
        breaks_constraint=result.breaks_constraint,
    )
    if not search.is_define_by_run:
        return kept
    suggestions = result.suggestions or {
        name: Suggestion(trial.point[name], distribution_to_json(distribution))
        for name, distribution in trial.distributions.items()
        if name in trial.params
    }
    return replace(kept, params=trial.params, suggestions=suggestions)


def _aims(goals: Mapping[str, str]) -> str:
    return join_names(f"{direction} {metric}" for metric, direction in goals.items())
