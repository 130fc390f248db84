"""Decides what a folder's report shows, and writes it with its plots."""

import functools
from typing import Any

from filelock import FileLock
from matplotlib.figure import Figure

from hydrotune.files import replace_file
from hydrotune.report import search_plots
from hydrotune.report.figures import png
from hydrotune.report.importance import importances
from hydrotune.report.presenter import Presenter, Saver
from hydrotune.report.render import Block, Chapter, render
from hydrotune.report.wording import grouped, label_text, varying_labels
from hydrotune.results.files import file_name
from hydrotune.results.folder import Folder
from hydrotune.results.tables import trial_table
from hydrotune.results.values import Planned, SearchResult

REPORT_FILE = "report.html"
_MOST_CHAPTERS, _MOST_TRIAL_ROWS = 4, 300


class Report:
    def __init__(self, folder: Folder, presenter: Presenter) -> None:
        self._folder, self._presenter = folder, presenter
        self._plots: dict[str | None, list[str]] = {}

    def write(self) -> dict[str | None, list[str]]:
        """Gives the image files, by the name of their search, or None for those of all."""
        folder, presenter = self._folder, self._presenter
        keys = [key for key in varying_labels(folder.searches) if key != "protocol"]
        overall = presenter.overall(folder)
        said = [(label_text(f["problem"]), f["verdict"]) for own in overall.values() for f in own]
        if unended := sum(not search.done for search in folder.searches):
            said.insert(
                0, ("Unfinished", f"{unended} of {len(folder.searches)} searches have trials left.")
            )
        with FileLock(folder.path / ".report.lock"):  # a running search may be writing one too
            blocks = [self._convergence(found) for found in overall.get("comparisons", [])]
            chapters = [Chapter("Convergence", blocks)] if blocks else []
            for search in self._leaders():
                title = label_text({key: search.labels[key] for key in keys})
                save = functools.partial(self._image, search.planned)
                blocks = presenter.blocks(folder, search, save) + self._trials(search.planned, save)
                chapters.append(Chapter(title[:1].upper() + title[1:] or "In detail", blocks))
                named = bool(set(keys) - {"lead"} or not search.findings)  # else it gives its lead
                said.append((title * named, presenter.headline(search)))
            lines = [f"{title}: {text}".removeprefix(": ") for title, text in said]
            sections = list(presenter.sections(folder))
            page = render(folder.summary, lines or ["No trial succeeded."], sections, chapters)
            replace_file(folder.path / REPORT_FILE, page)
        return self._plots

    def _leaders(self) -> list[SearchResult]:
        """For each station and lead, the best search."""
        scored = [search for search in self._folder.searches if search.best_params is not None]
        groups = grouped(scored, ("variant", "arm", "protocol", "searcher", "seed"))
        return [self._presenter.best(group) for _, group in groups[:_MOST_CHAPTERS]]

    def _image(self, search: Planned | None, name: str, made: Figure) -> bytes:
        own = f"search-{search.number}/" if search and len(self._folder.searches) > 1 else ""
        file, content = f"plots/{own}{file_name(name)}.png", png(made)
        replace_file(self._folder.path / file, content)
        self._plots.setdefault(search.name if search else None, []).append(file)
        return content

    def _convergence(self, comparison: dict[str, Any]) -> Block:
        problem = comparison["problem"]
        own = [p for p in self._folder.run.searches if problem.items() <= p.labels.items()]
        trials = trial_table([(planned, self._folder.trials(planned)) for planned in own])
        made = search_plots.convergence_bands(trials, comparison["metric"], comparison["direction"])
        image = self._image(None, f"convergence of searchers {label_text(problem)}", made)
        return Block(label_text(problem), "Each searcher's best so far, over the seeds.", image)

    def _trials(self, planned: Planned, save: Saver) -> list[Block]:
        trials = trial_table([(planned, self._folder.trials(planned))])
        made = search_plots.convergence(trials, planned.metric, planned.direction)
        blocks = [Block("Convergence", image=save("convergence", made))]
        ended = [trial.outcome for trial in self._folder.trials(planned) if trial.outcome]
        if curves := [outcome for outcome in ended if outcome.notes.curve]:
            pruned = sum(outcome.notes.pruned for outcome in ended)
            image = save("learning curves", search_plots.learning_curves(curves, planned.direction))
            text = f"What each trial reported. {pruned} of {len(ended)} were pruned."
            blocks.append(Block("Learning curves", text, image))
        if shares := importances(self._folder.trials(planned), planned.direction):
            text = "How much each sets the best trials apart (PED-ANOVA)."
            image = save("importance", search_plots.importance(shares))
            blocks.append(Block("Parameter importance", text, image))
        best = trials.sort_values("value", ascending=planned.direction == "minimize", kind="stable")
        shown = best.filter(regex="^(number|state|value|params_.*|last_step|duration|error)$").head(
            _MOST_TRIAL_ROWS
        )
        shown = shown.dropna(axis=1, how="all").astype(object)
        header = [
            name.removeprefix("params_") if name != "duration" else "seconds" for name in shown
        ]
        text = (
            f"The best {len(shown)} of {len(trials)}. trials.csv has them all."
            if len(shown) < len(trials)
            else ""
        )
        rows = shown.where(shown.notna(), None).to_numpy().tolist()
        return [*blocks, Block("Trials, best first", text, table=(header, rows))]
