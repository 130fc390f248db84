"""Builds the page that compares several output folders: their settings, scores and convergence.

The folders are compared on each *problem*, that is, each thing that was optimised, such as the
forecast for two days ahead. A *verdict* is a sentence at the top of the page.
"""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from hydrotune.report import search_plots
from hydrotune.report.figures import png
from hydrotune.report.presenter import ComparedSearch, Presenter
from hydrotune.report.render import Block, Chapter, Section, render
from hydrotune.report.wording import label_text, metric_name
from hydrotune.results.files import SETTINGS_FILE, read_stored
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult

_MAX_PLOTTED_PROBLEMS = 6
_MAX_SETTING_ROWS = 80
_MAX_CELL_CHARACTERS = 60
_SHOWN_DIGEST_CHARACTERS = 12

_ProblemKey = tuple[tuple[str, Any], ...]
"""The labels that searches must share to be compared, such as (("lead", 1),)."""


def side_by_side(
    folders: Sequence[tuple[Folder, Presenter]], part: str | None
) -> tuple[str, list[str]]:
    """Return the page that compares the folders as HTML, and the verdicts at its top.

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
    sections = [_settings_section(names, output_folders, settings)]
    chapters: list[Chapter] = []
    problem_verdicts = []
    for problem, compared_searches in problems.items():
        title = label_text(dict(problem)) or "Objective"
        section = presenters[compared_searches[0].folder.run.kind].folder_comparison_section(
            title, compared_searches
        )
        if len(compared_searches) == 1:
            section.notes = [
                f"Only {compared_searches[0].name} has this, so it cannot be compared."
            ]
        sections.append(section)
        problem_verdicts += [f"{title[:1].upper()}{title[1:]}: {note}" for note in section.notes]
        if len(chapters) < _MAX_PLOTTED_PROBLEMS:
            chapters.append(
                Chapter(f"Convergence: {title}", list(_convergence_blocks(compared_searches)))
            )
    if len(problems) > _MAX_PLOTTED_PROBLEMS:
        verdicts.append(f"{len(problems)} problems are compared below.")
    else:
        verdicts += problem_verdicts

    summary = _joint_summary(names, output_folders)
    page = render(summary, verdicts=verdicts, opening=[], sections=sections, chapters=chapters)
    return page, verdicts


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


def _convergence_blocks(compared_searches: Sequence[ComparedSearch]) -> Iterator[Block]:
    """Yield a plot for each metric and direction, because different ones cannot share an axis."""
    for metric, direction in dict.fromkeys(compared.goal for compared in compared_searches):
        trials = {
            compared.name: compared.folder.trials(compared.search.info)
            for compared in compared_searches
            if compared.goal == (metric, direction)
        }
        figure = search_plots.convergence_by_trial_and_time(trials, metric, direction)
        text = f"Best {metric_name(metric)} so far. The time leaves out pauses between runs."
        yield Block("", text, png(figure))


def _settings_section(
    names: Sequence[str], folders: Sequence[Folder], settings: Sequence[dict[str, Any]]
) -> Section:
    """Return a table with a row for each setting in which the folders differ."""
    columns = []
    for folder, folder_settings in zip(folders, settings, strict=True):
        budget = max(search.budget for search in folder.run.searches)
        columns.append(dict(_flatten(folder_settings | {"trials": budget}, "")))

    rows = []
    for key in dict.fromkeys(key for column in columns for key in column):
        values = [column.get(key) for column in columns]
        if len(set(values)) > 1:
            rows.append([_shorten(cell) for cell in [key, *values]])
    if not rows:
        return Section("Nothing differs")
    hidden = len(rows) - _MAX_SETTING_ROWS
    if hidden > 0:
        rows[_MAX_SETTING_ROWS:] = [[f"and {hidden} more", *("" for _ in names)]]
    return Section("What differs", tables=[(["Setting", *names], rows)])


def _shorten(cell: str | None) -> str | None:
    if cell and len(cell) > _MAX_CELL_CHARACTERS:
        return cell[:_MAX_CELL_CHARACTERS] + "…"
    return cell


def _flatten(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yield each setting under its dotted key, as text. A parameter's range stays in one piece."""
    if isinstance(value, dict) and "low" not in value and "choices" not in value:
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}".lstrip("."))
    elif key in ("data", "weather", "objective") or key.endswith(".data"):
        yield f"{key} (digest)", str(value)[:_SHOWN_DIGEST_CHARACTERS]
    elif value is not None:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
