"""Assembles an output folder's report.html.

The page opens with *verdicts*, the sentences that sum up the results. A *chapter* of plots follows
for each search that the `Presenter` has picked.
"""

import functools
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hydrotune.report import parameter_plots, search_plots
from hydrotune.report.figures import png
from hydrotune.report.importance import importances
from hydrotune.report.presenter import PlotSaver, Presenter
from hydrotune.report.render import Block, Chapter, Plot, render
from hydrotune.report.wording import label_text
from hydrotune.results.folder import Folder
from hydrotune.results.tables import trial_table
from hydrotune.results.values import SearchInfo, SearchResult

_MAX_TRIAL_ROWS = 300
_SHOWN_TRIAL_COLUMNS = "^(number|state|value|params_.*|last_step|feasible|duration|error)$"


class ReportBuilder:
    """Draws one report. The presenter adds whatever is special to the folder's objective."""

    def __init__(self, folder: Folder, presenter: Presenter) -> None:
        self._folder = folder
        self._presenter = presenter
        self._plots: list[Plot] = []

    def draw(self, with_chapters: list[SearchResult]) -> tuple[str, list[Plot]]:
        """Return the page as HTML, and its plots. Each of `with_chapters` gets a chapter."""
        folder = self._folder
        presenter = self._presenter
        findings = presenter.overall_findings(folder)
        opening = presenter.opening(folder, functools.partial(self._save_plot, None))
        verdicts = [*self._overall_verdicts(findings), *opening.verdicts]

        chapters = []
        if comparisons := findings.get("comparisons"):
            blocks = [self._comparison_block(comparison) for comparison in comparisons]
            chapters.append(Chapter("Convergence", blocks))

        title_labels = presenter.chapter_labels(folder.searches)
        for search in with_chapters:
            title = label_text({key: search.labels[key] for key in title_labels})
            save = functools.partial(self._save_plot, search.info)
            blocks = presenter.chapter_blocks(folder, search, save) + self._trial_blocks(
                search.info, save
            )
            headline = presenter.headline(search)
            if opening.verdicts:
                # The top of the page sums up many searches, so this headline goes in its chapter.
                chapters.append(Chapter(title, [Block("", headline), *blocks]))
                continue
            chapters.append(Chapter(title[:1].upper() + title[1:] or "In detail", blocks))
            needs_title = presenter.headline_needs_title(search, title_labels)
            verdicts.append(_with_title(title, headline) if needs_title else headline)

        page = render(
            folder.summary,
            verdicts=verdicts or ["No trial succeeded."],
            opening=opening.blocks,
            sections=list(presenter.sections(folder)),
            chapters=chapters,
        )
        return page, self._plots

    def _overall_verdicts(self, findings: dict[str, list[dict[str, Any]]]) -> list[str]:
        """Say whether any search is unfinished, and what each comparison or audit concluded."""
        searches = self._folder.searches
        verdicts = []
        if unfinished := sum(not search.done for search in searches):
            verdicts.append(
                f"Unfinished: {unfinished} of {len(searches)} searches have trials left."
            )
        for entries in findings.values():
            for entry in entries:
                verdicts.append(_with_title(label_text(entry["problem"]), entry["verdict"]))
        return verdicts

    def _save_plot(self, search: SearchInfo | None, name: str, figure: Figure) -> bytes:
        """Keep a figure for the folder's plots/, and return it as a PNG image."""
        image = png(figure)
        self._plots.append(Plot(search, name, image))
        return image

    def _comparison_block(self, comparison: dict[str, Any]) -> Block:
        """Plot how the searchers converged in one comparison, such as that for one station."""
        problem = comparison["problem"]
        infos = [
            info for info in self._folder.run.searches if problem.items() <= info.labels.items()
        ]
        table = trial_table([(info, self._folder.trials(info)) for info in infos])
        figure = search_plots.convergence_bands(
            table, comparison["metric"], comparison["direction"]
        )
        title = label_text(problem)
        image = self._save_plot(None, f"convergence of searchers {title}", figure)
        return Block(title, "Each searcher's best score so far, over the seeds.", image)

    def _trial_blocks(self, info: SearchInfo, save: PlotSaver) -> list[Block]:
        """Return the plots and the table of a search's trials, which every chapter ends with."""
        trials = self._folder.trials(info)
        table = trial_table([(info, trials)])
        figure = search_plots.convergence(table, info.metric, info.direction)
        blocks = [Block("Convergence", image=save("convergence", figure))]

        if len(info.goals) > 1:
            text = "No other trial is better on every metric than one on the Pareto front."
            image = save("pareto front", parameter_plots.pareto(trials, info.goals))
            blocks.append(Block("Pareto front", text, image))

        results = [trial.result for trial in trials if trial.result]
        if with_curves := [result for result in results if result.curve]:
            pruned = sum(result.pruned for result in results)
            figure = search_plots.learning_curves(with_curves, info.direction)
            text = f"The values that each trial reported. {pruned} of {len(results)} were pruned."
            blocks.append(Block("Learning curves", text, save("learning curves", figure)))

        if shares := importances(trials, info.direction):
            text = "How much each parameter sets the best trials apart from the rest (PED-ANOVA)."
            image = save("importance", search_plots.importance(shares))
            blocks.append(Block("Parameter importance", text, image))
        return [*blocks, _best_trials_block(table, info.direction)]


def _best_trials_block(trials: pd.DataFrame, direction: str) -> Block:
    best_first = trials.sort_values("value", ascending=direction == "minimize", kind="stable")
    if "feasible" in trials:  # a trial that breaks a constraint is never among the best
        breaks_constraint = best_first["feasible"].eq(False)
        best_first = pd.concat([best_first[~breaks_constraint], best_first[breaks_constraint]])
    shown = best_first.filter(regex=_SHOWN_TRIAL_COLUMNS).head(_MAX_TRIAL_ROWS)
    shown = shown.dropna(axis=1, how="all").astype(object)
    header = ["seconds" if name == "duration" else name.removeprefix("params_") for name in shown]
    rows = shown.where(shown.notna(), None).to_numpy().tolist()
    text = ""
    if len(shown) < len(trials):
        text = f"These are the best {len(shown)} of {len(trials)} trials. trials.csv has them all."
    return Block("Trials, best first", text, table=(header, rows))


def _with_title(title: str, sentence: str) -> str:
    return f"{title}: {sentence}" if title else sentence
