"""Builds the page that compares several output folders: their settings, scores and convergence.

The folders are compared on each *problem*, that is, each thing that was optimised, such as the
forecast for two days ahead. A *verdict* is a sentence at the top of the page.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from hydrotune.report import search_plots
from hydrotune.report.differences import Differences
from hydrotune.report.parts import Block, Chapter, Link, Opening
from hydrotune.report.presenter import ComparedSearch, FolderComparison, Presenter
from hydrotune.report.render import render
from hydrotune.report.terms import explain
from hydrotune.report.wording import label_text
from hydrotune.results.files import SETTINGS_FILE, read_stored
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult

_MAX_CHAPTERS = 48
_MAX_PROBLEMS_PRINTED = 6

_ProblemKey = tuple[tuple[str, Any], ...]
"""The labels that searches must share to be compared, such as (("lead", 1),)."""


def side_by_side(
    folders: Sequence[tuple[Folder, Presenter]], part: str | None
) -> tuple[str, list[str]]:
    """Return the page that compares the folders as HTML, and the verdicts to print.

    Args:
        folders: Each output folder, with its presenter.
        part: A station's name, to compare the folders on that station alone.
    """
    output_folders = [folder for folder, _ in folders]
    names = _folder_names(output_folders)
    settings = [read_stored(folder.path / SETTINGS_FILE)["settings"] for folder in output_folders]

    problems: dict[_ProblemKey, list[ComparedSearch]] = {}
    verdicts = []
    for name, folder_settings, (folder, presenter) in zip(names, settings, folders, strict=True):
        if not all(search.done for search in folder.searches):
            verdicts.append(f"{name} is unfinished.")
        best_searches = _best_by_problem(folder, presenter, part)
        if not best_searches:
            verdicts.append(f"{name} has no score to compare.")
        for problem, search in best_searches.items():
            problems.setdefault(problem, []).append(
                ComparedSearch(name, folder, search, folder_settings)
            )
    if part and not problems:
        first_folder, first_presenter = folders[0]
        first_presenter.searches_of_part(first_folder, part)  # raises if there is no such part

    presenters = {folder.run.kind: presenter for folder, presenter in folders}
    comparisons = []
    for problem, searches in problems.items():
        title = label_text(dict(problem)) or "Objective"
        if title.startswith("lead "):
            title = title.capitalize()
        comparison = presenters[searches[0].folder.run.kind].compare_folders(title, searches)
        if len(searches) == 1:
            comparison.section.notes = [
                f"Only {searches[0].name} has this, so it cannot be compared."
            ]
            comparison = FolderComparison(comparison.section)
        comparisons.append((comparison, searches))
    comparisons.sort(key=lambda pair: not pair[0].scores)  # those that can be compared come first
    chapters = [
        _chapter(f"problem-{number}", *pair)
        for number, pair in enumerate(comparisons[:_MAX_CHAPTERS], 1)
    ]

    differences = Differences.of(names, output_folders, settings)
    opening = Opening([differences.sentence, *verdicts], overview=differences.blocks)
    if len(comparisons) > 1:
        outcomes = [comparison for comparison, _ in comparisons]
        labels = dict.fromkeys(key for problem in problems for key, _ in problem)
        opening.verdicts.append(
            _count_outcomes(outcomes, " and ".join(f"{key}s" for key in labels))
        )
        opening.summary.append(_outcome_block(names, outcomes, chapters))
        for chapter in chapters:
            chapter.details, chapter.summary = chapter.summary, []
    page = render(_joint_summary(names, output_folders), opening, chapters, chooser="Problem")
    printed = chapters if len(comparisons) <= _MAX_PROBLEMS_PRINTED else []
    return page, [*opening.verdicts, *(chapter.verdict for chapter in printed)]


def _chapter(key: str, comparison: FolderComparison, searches: Sequence[ComparedSearch]) -> Chapter:
    section = comparison.section
    charts = []
    for goal in dict.fromkeys(each.goal for each in searches):  # different goals share no axis
        trials = {
            each.name: each.folder.trials(each.search.info)
            for each in searches
            if each.goal == goal
        }
        charts += search_plots.convergence_by_trial_and_time(trials, *goal)
    text = "The best score so far. The time leaves out pauses between runs."
    return Chapter(
        key=key,
        title=section.title,
        verdict=f"{section.title}: {' '.join(section.notes)}",
        summary=section.as_blocks(with_notes=False),
        picture=Block(f"Convergence: {section.title}", text, charts),
    )


def _count_outcomes(comparisons: Sequence[FolderComparison], problems: str) -> str:
    """Say how many problems could be compared, and who won them. `problems` is a word for them."""
    compared = [each for each in comparisons if each.scores]
    if not compared:
        first = comparisons[0].section
        return (
            f"None of the {len(comparisons)} {problems} can be compared. For example, "
            f"{first.title}: {first.notes[0]}"
        )
    wins = Counter(each.better for each in compared)
    parts = [f"{name} is better at {count}" for name, count in wins.most_common() if name]
    if wins[None]:
        parts.append(f"there is no significant difference at {wins[None]}")
    return (
        f"{len(compared)} of {len(comparisons)} {problems} can be compared: {', and '.join(parts)}."
    )


def _outcome_block(
    names: Sequence[str], comparisons: Sequence[FolderComparison], chapters: Sequence[Chapter]
) -> Block:
    """Return a row for each problem, with each folder's score."""
    rows = []
    for index, comparison in enumerate(comparisons):
        title = comparison.section.title
        outcome = (comparison.better or "neither") if comparison.scores else "not comparable"
        label = Link(title, chapters[index].key) if index < len(chapters) else title
        rows.append([label, *map(comparison.scores.get, names), outcome])
    title = comparisons[0].score_name or "Scores"
    return Block(title, table=(["", *names, "better"], rows), terms=explain([title]))


def _folder_names(folders: Sequence[Folder]) -> list[str]:
    """Return the last part of each folder's path, or the whole paths if two would be the same."""
    names = [folder.path.resolve().name for folder in folders]
    if len(set(names)) == len(names):
        return names
    return [str(folder.path) for folder in folders]


def _joint_summary(names: Sequence[str], folders: Sequence[Folder]) -> dict[str, Any]:
    """Return the keys of summary.json that the page needs, for all the folders together."""
    return {
        "name": " and ".join(names),
        "uses_future_data": any(folder.summary["uses_future_data"] for folder in folders),
        "command": "\n".join(folder.run.command for folder in folders),
        "versions": {},
        "warnings": [
            f"{name}: {warning}"
            for name, folder in zip(names, folders, strict=True)
            for warning in folder.run.warnings
        ],
    }


def _best_by_problem(
    folder: Folder, presenter: Presenter, part: str | None
) -> dict[_ProblemKey, SearchResult]:
    """Return the folder's best search of each problem for which it has a score."""
    groups: dict[_ProblemKey, list[SearchResult]] = {}
    for search in folder.searches:
        key = presenter.comparison_key(search, part)
        if search.best_params is not None and key is not None:
            groups.setdefault(tuple(key.items()), []).append(search)
    return {problem: presenter.best(group) for problem, group in groups.items()}
