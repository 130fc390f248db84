"""Decides what a folder's report shows, and draws it."""

import functools
from typing import Any

from matplotlib.figure import Figure

from hydrotune.report import search_plots
from hydrotune.report.figures import png
from hydrotune.report.importance import importances
from hydrotune.report.presenter import Presenter, Saver
from hydrotune.report.render import Block, Chapter, render
from hydrotune.report.wording import label_text
from hydrotune.results.folder import Folder
from hydrotune.results.tables import trial_table
from hydrotune.results.values import SearchInfo, SearchResult

_MOST_TRIAL_ROWS = 300


class ReportBuilder:
    def __init__(self, folder: Folder, presenter: Presenter) -> None:
        self._folder, self._presenter = folder, presenter
        self._plots: list[tuple[SearchInfo | None, str, bytes]] = []

    def draw(
        self, detailed: list[SearchResult]
    ) -> tuple[str, list[tuple[SearchInfo | None, str, bytes]]]:
        """The page, and each plot with its search and its name."""
        folder, presenter = self._folder, self._presenter
        keys = presenter.chapter_labels(folder.searches)
        overall = presenter.overall(folder)
        said = [(label_text(f["problem"]), f["verdict"]) for own in overall.values() for f in own]
        if unended := sum(not search.done for search in folder.searches):
            said.insert(
                0, ("Unfinished", f"{unended} of {len(folder.searches)} searches have trials left.")
            )
        opening = presenter.opening(folder, functools.partial(self._image, None))
        said += [("", line) for line in opening.verdicts]
        blocks = [self._convergence(found) for found in overall.get("comparisons", [])]
        chapters = [Chapter("Convergence", blocks)] if blocks else []
        for search in detailed:
            title = label_text({key: search.labels[key] for key in keys})
            save = functools.partial(self._image, search.info)
            blocks = presenter.blocks(folder, search, save) + self._trials(search.info, save)
            chapters.append(Chapter(title[:1].upper() + title[1:] or "In detail", blocks))
            named = presenter.headline_needs_title(search, keys)
            if opening.verdicts:
                chapters[-1].title = title
                blocks.insert(0, Block("", presenter.headline(search)))
            else:
                said.append((title * named, presenter.headline(search)))
        lines = [f"{title}: {text}".removeprefix(": ") for title, text in said]
        lines, sections = lines or ["No trial succeeded."], list(presenter.sections(folder))
        return render(folder.summary, lines, opening.blocks, sections, chapters), self._plots

    def _image(self, search: SearchInfo | None, name: str, made: Figure) -> bytes:
        self._plots.append((search, name, content := png(made)))
        return content

    def _convergence(self, comparison: dict[str, Any]) -> Block:
        problem = comparison["problem"]
        own = [p for p in self._folder.run.searches if problem.items() <= p.labels.items()]
        trials = trial_table([(planned, self._folder.trials(planned)) for planned in own])
        made = search_plots.convergence_bands(trials, comparison["metric"], comparison["direction"])
        image = self._image(None, f"convergence of searchers {label_text(problem)}", made)
        return Block(label_text(problem), "Each searcher's best so far, over the seeds.", image)

    def _trials(self, planned: SearchInfo, save: Saver) -> list[Block]:
        trials = trial_table([(planned, self._folder.trials(planned))])
        made = search_plots.convergence(trials, planned.metric, planned.direction)
        blocks = [Block("Convergence", image=save("convergence", made))]
        ended = [trial.result for trial in self._folder.trials(planned) if trial.result]
        if curves := [result for result in ended if result.curve]:
            pruned = sum(result.pruned for result in ended)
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
