"""One page on several folders: what differs in their settings, how they went, and their scores."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from hydrotune.report import search_plots
from hydrotune.report.figures import png
from hydrotune.report.presenter import Entrant, Presenter
from hydrotune.report.render import Block, Chapter, Section, Table, render
from hydrotune.report.wording import label_text, metric_name
from hydrotune.results.files import SETTINGS_FILE, read_stored
from hydrotune.results.folder import Folder
from hydrotune.results.values import SearchResult

_MOST_PLOTTED, _MOST_SETTINGS, _LONGEST = 6, 80, 60
Problems = dict[tuple[tuple[str, Any], ...], list[Entrant]]


def side_by_side(
    folders: Sequence[tuple[Folder, Presenter]], part: str | None
) -> tuple[str, list[str]]:
    """The page, and its verdicts."""
    names = [folder.path.resolve().name for folder, _ in folders]
    names = names if len(set(names)) == len(names) else [str(f.path) for f, _ in folders]
    settings = [read_stored(folder.path / SETTINGS_FILE)["settings"] for folder, _ in folders]
    presenters = {folder.run.kind: presenter for folder, presenter in folders}
    problems: Problems = {}
    verdicts = []
    for name, own, (folder, presenter) in zip(names, settings, folders, strict=True):
        if not all(search.done for search in folder.searches):
            verdicts.append(f"{name} is unfinished.")
        if not (best := _best_by_problem(folder, presenter, part)):
            verdicts.append(f"{name} has no score to compare.")
        for problem, search in best.items():
            problems.setdefault(problem, []).append(Entrant(name, folder, search, own))
    if part and not problems:
        first_folder, first_presenter = folders[0]
        first_presenter.searches_of_part(first_folder, part)  # raises if there is no such part

    sections, said = [], []
    chapters: list[Chapter] = []
    for problem, entrants in problems.items():
        title = label_text(dict(problem)) or "Objective"
        section = presenters[entrants[0].folder.run.kind].contest(title, entrants)
        if len(entrants) == 1:
            section.notes = [f"Only {entrants[0].name} has this, so it cannot be compared."]
        sections.append(section)
        said += [f"{title[:1].upper()}{title[1:]}: {note}" for note in section.notes]
        if len(chapters) < _MOST_PLOTTED:
            chapters.append(Chapter(f"Convergence: {title}", list(_convergence(entrants))))
    many = len(problems) > _MOST_PLOTTED
    verdicts += [f"{len(problems)} problems are compared below."] if many else said

    budgets = [{"trials": max(search.budget for search in f.run.searches)} for f, _ in folders]
    table = _differences(names, [own | more for own, more in zip(settings, budgets, strict=True)])
    differs = Section("What differs", tables=[table]) if table[1] else Section("Nothing differs")
    about = {
        "name": " and ".join(names),
        "uses_future_data": any(folder.summary["uses_future_data"] for folder, _ in folders),
        "command": "\n".join(folder.run.command for folder, _ in folders),
        "versions": {},
        "warnings": [
            f"{name}: {warning}"
            for name, (folder, _) in zip(names, folders, strict=True)
            for warning in folder.run.warnings
        ],
    }
    return render(about, verdicts, [], [differs, *sections], chapters), verdicts


def _best_by_problem(
    folder: Folder, presenter: Presenter, part: str | None
) -> dict[tuple[tuple[str, Any], ...], SearchResult]:
    groups: dict[tuple[tuple[str, Any], ...], list[SearchResult]] = {}
    for search in folder.searches:
        key = presenter.comparison_key(search, part)
        if search.best_params is not None and key is not None:
            groups.setdefault(tuple(key.items()), []).append(search)
    return {problem: presenter.best(group) for problem, group in groups.items()}


def _convergence(entrants: Sequence[Entrant]) -> Iterator[Block]:
    """Those with different metrics do not share an axis."""
    for metric, direction in dict.fromkeys(e.goal for e in entrants):
        own = [entrant for entrant in entrants if entrant.goal == (metric, direction)]
        trials = {entrant.name: entrant.folder.trials(entrant.search.info) for entrant in own}
        made = search_plots.races(trials, metric, direction)
        text = f"Best {metric_name(metric)} so far. The time leaves out pauses between runs."
        yield Block("", text, png(made))


def _differences(names: Sequence[str], settings: Sequence[dict[str, Any]]) -> Table:
    flat = [dict(_flattened(own, "")) for own in settings]
    keys = dict.fromkeys(key for own in flat for key in own)
    rows = [[key, *(own.get(key) for own in flat)] for key in keys]
    rows = [row for row in rows if len(set(row[1:])) > 1]
    rows = [[cell and cell[:_LONGEST] + "…" * (len(cell) > _LONGEST) for cell in r] for r in rows]
    if (more := len(rows) - _MOST_SETTINGS) > 0:
        rows[_MOST_SETTINGS:] = [[f"and {more} more", *[""] * len(names)]]
    return ["Setting", *names], rows


def _flattened(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and not {"low", "choices"} & set(value):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}".lstrip("."))
    elif key in ("data", "weather", "objective") or key.endswith(".data"):
        yield f"{key} (digest)", str(value)[:12]
    elif value is not None:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
