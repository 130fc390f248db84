"""What a search takes from earlier ones: scores that would be the same, and otherwise places to
begin. It is written into the folder once, so the earlier folders may then go."""

import functools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.errors import join_names, prefixing_errors, warn_many
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.files import plain
from hydrotune.objectives.objective import Problem
from hydrotune.results.files import (
    RUN_FILE,
    SETTINGS_FILE,
    SUMMARY_FILE,
    read_stored,
    read_value,
    write_value,
)
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchInfo
from hydrotune.running.plan import Plan
from hydrotune.search.earlier_configurations import inside, promising
from hydrotune.search.journal import JOURNAL_FILE
from hydrotune.search.search import Search, Trial, ranked
from hydrotune.search.space.space import configuration_key

_FILE = "warm-start.json"
_MOST_SOURCES = 8
_OF_THE_SEARCH = {"name", "space", "searcher", "seed", "parallelism", "schedule", "leads"}


@dataclass(frozen=True)
class SearchWarmStart:
    copies: list[dict[str, Any]]
    metrics: list[dict[str, float]]
    guides: list[dict[str, Any]]
    note: str
    doubts: list[str]


@dataclass(frozen=True)
class WarmStart:
    by_search: dict[str, SearchWarmStart] = field(default_factory=dict)

    def applied_to(self, search: Search) -> Search:
        if not (lesson := self.by_search.get(search.name)):
            return search
        known = {configuration_key(params) for params in lesson.copies}
        guides, own = (
            [start for start in starts if configuration_key(plain(start)) not in known]
            for starts in (lesson.guides, search.starts)
        )
        borrowed = [*lesson.copies, *guides]
        return replace(
            search, starts=[*borrowed, *own], borrowed=len(borrowed), copied=lesson.metrics
        )

    def notes(self, search: Search) -> list[str]:
        return [own.note, *own.doubts] if (own := self.by_search.get(search.name)) else []

    def keep(self, out: Path, say: Callable[[str], None]) -> None:
        if lessons := list(self.by_search.values()):
            write_value(out / _FILE, self)
            for note in list(dict.fromkeys(lesson.note for lesson in lessons))[:5]:
                say(note)
            warn_many((doubt for own in lessons for doubt in own.doubts), "see summary.json.")


def files(loaded: LoadedExperiment) -> Iterator[Path]:
    """Those that another machine would need."""
    for path in _paths(loaded):
        names = (SETTINGS_FILE, JOURNAL_FILE, RUN_FILE, SUMMARY_FILE)
        yield from filter(Path.exists, (path / name for name in names))


def plan_warm_start(plan: Plan, out: Path) -> WarmStart:
    if not (paths := _paths(plan.loaded)):
        return WarmStart()
    known = read_value(out / _FILE, WarmStart).by_search if (out / _FILE).exists() else {}
    folders = [Folder(path) for path in paths]
    # This hashes the files that the earlier trials read, so it is done once for each folder.
    has_same_inputs = functools.cache(plan.posed.has_same_inputs_as)
    with prefixing_errors("warm_start"):
        new = {
            search.name: _lesson(plan, problem, search, folders, has_same_inputs)
            for problem, search in plan.searches
            if search.name not in known
        }
    return WarmStart(known | new)


def _paths(loaded: LoadedExperiment) -> list[Path]:
    return [loaded.folder / Path(path).expanduser() for path in loaded.experiment.warm_start]


def _lesson(
    plan: Plan,
    problem: Problem,
    search: Search,
    folders: list[Folder],
    has_same_inputs: Callable[[Path], bool],
) -> SearchWarmStart:
    sources = [(folder, earlier) for folder in folders for earlier in _nearest(folder, search)]
    scored: dict[Hashable, Trial] = {}
    rankings = []
    for folder, earlier in sources:
        ranking = ranked(folder.trials(earlier), earlier.goals)
        same = (
            search.space.parameters
            and _scores_alike(plan, problem, folder, earlier)
            and has_same_inputs(folder.path)
        )
        kept = [trial for trial in ranking if same and inside(search.space, trial.params)]
        scored |= {configuration_key(trial.params): trial for trial in kept}
        if not kept:
            rankings.append([trial.params for trial in ranking])
    # The best come last, so that `patience` counts from them.
    copies = ranked(scored.values(), search.goals)[: search.trials][::-1]
    guides = promising(search.space, rankings)
    names = join_names(dict.fromkeys(folder.path.name for folder, _ in sources))
    note = (
        f"From {names}, {len(copies)} trials are copied with their scores, and {len(guides)} "
        "configurations are tried first."
    )
    doubts = [
        f"{folder.path.name} chose among its trials on data from this search's test period, so "
        "the test score may be too good."
        for folder, earlier in sources
        if (copies or guides) and _has_seen(folder, earlier, problem.scoring.unseen_from)
    ]
    if not (copies or guides):
        doubts.append(f"warm_start has no effect: no trial of {names} fits this search's space.")
    if len(copies) == search.trials:
        doubts.append(f"the {len(copies)} copied trials use up the budget. Raise `trials`.")
    metrics = [trial.outcome.metrics for trial in copies if trial.outcome]
    return SearchWarmStart(
        [t.params for t in copies], metrics, guides, note, list(dict.fromkeys(doubts))
    )


def _nearest(folder: Folder, search: Search) -> list[SearchInfo]:
    """Its searches of the same station, lead and variant, as far as it has those."""
    found = folder.run.searches
    for key in ("protocol", "arm", "lead", "variant", "station"):
        found = [p for p in found if p.labels.get(key) == search.labels.get(key)] or found
    return found[:: -(-len(found) // _MOST_SOURCES) or 1]


def _scores_alike(plan: Plan, problem: Problem, folder: Folder, earlier: SearchInfo) -> bool:
    if (folder.path / RUN_FILE).exists():
        return (
            problem.scoring.digest is not None and problem.scoring.digest == earlier.scoring.digest
        )
    before, now = read_stored(folder.path / SETTINGS_FILE)["settings"], plain(plan.settings)
    keys = {*before, *now} - _OF_THE_SEARCH - {"warm_start"}
    same_lead = earlier.labels.get("lead") == problem.labels.get("lead")
    return (
        problem.scoring.in_settings and same_lead and all(before.get(k) == now.get(k) for k in keys)
    )


def _has_seen(folder: Folder, earlier: SearchInfo, test_start: str | None) -> bool:
    unseen_from = earlier.scoring.unseen_from
    if not test_start or "lead" not in earlier.labels:
        return False
    if not unseen_from and (stored := folder.stored(earlier)):  # format 1, or a refit
        table = folder.table(stored, "predictions")
        seen = None if table is None else table.loc[table["split"] != "test", "time"]
        return seen is not None and pd.to_datetime(seen).max() >= pd.Timestamp(test_start)
    return bool(unseen_from and unseen_from > test_start)
