"""Assembles an output folder's report.html from the parts that parts.py describes."""

import functools
from collections.abc import Sequence
from typing import Any

from hydrotune.report import search_plots
from hydrotune.report.charts import Chart
from hydrotune.report.figures import png
from hydrotune.report.parts import Block, Chapter, Opening, Plot, chapter_key
from hydrotune.report.presenter import Presenter, comparison_table
from hydrotune.report.render import render
from hydrotune.report.trial_blocks import trial_blocks
from hydrotune.report.wording import label_text
from hydrotune.results.folder import Folder
from hydrotune.results.tables import trial_table
from hydrotune.results.values import SearchInfo, SearchResult

_MAX_FAILED_SEARCHES_SHOWN = 24


class ReportBuilder:
    """Draws one report. The presenter adds whatever is special to the folder's objective."""

    def __init__(self, folder: Folder, presenter: Presenter) -> None:
        self._folder = folder
        self._presenter = presenter
        self._plots: list[Plot] = []
        self._findings = presenter.overall_findings(folder)
        self._title_labels = presenter.chapter_labels(folder.searches)

    def draw(self, shown_searches: list[SearchResult]) -> tuple[str, list[Plot]]:
        """Return the page as HTML, and its plots. Each of `shown_searches` gets a chapter."""
        folder, presenter = self._folder, self._presenter
        opening = presenter.opening(folder, shown_searches, functools.partial(self._save, None))
        shared_notes = _shared_notes(shown_searches)
        with_plots = [each.info.name for each in presenter.searches_with_plots(folder.searches)]
        chapters = [
            self._chapter(search, shared_notes, saves_plots=search.info.name in with_plots)
            for search in shown_searches
        ]
        self._add_comparisons(opening, {chapter.key: chapter for chapter in chapters})
        self._add_states(opening, shown_searches)
        if shared_notes:
            opening.overview.append(Block("Notes on all the searches", " ".join(shared_notes)))
        chooser = " and ".join(self._title_labels).capitalize() or "Search"
        return render(folder.summary, opening, chapters, chooser=chooser), self._plots

    def _chapter(self, search: SearchResult, shared_notes: list[str], saves_plots: bool) -> Chapter:
        folder, presenter = self._folder, self._presenter

        def save(name: str, charts: Sequence[Chart]) -> Sequence[Chart]:
            return self._save(search.info, name, charts) if saves_plots else charts

        chapter = presenter.chapter(folder, search, save)
        chapter.key = chapter_key(search.info)
        chapter.title = label_text({key: search.labels[key] for key in self._title_labels})
        if "lead" in self._title_labels[:1]:  # any other label is the user's own text
            chapter.title = chapter.title[0].upper() + chapter.title[1:]
        chapter.trials = trial_blocks(search, folder.trials(search.info), presenter, save)
        if not chapter.picture:
            chapter.picture = chapter.trials.pop(0)
        # `hydrotune audit` has a verdict on leakage, which takes the place of that on skill.
        for finding in self._findings.get("audits", ()):
            if _is_about(finding, search.info):
                chapter.verdict = finding["verdict"]
        already_shown = " ".join([chapter.verdict, presenter.headline(search), *shared_notes])
        if notes := [note for note in search.notes if note not in already_shown]:
            chapter.details.append(Block("Notes", " ".join(notes)))
        return chapter

    def _add_comparisons(self, opening: Opening, chapters: dict[str, Chapter]) -> None:
        """Put the table and the chart of `hydrotune compare` on each chapter's first screen.

        The results of the best search, which were there, move to the chapter's details.
        """
        comparisons = self._findings.get("comparisons", [])
        for comparison in comparisons:
            problem = label_text(comparison["problem"])
            searches = [each for each in self._folder.searches if _is_about(comparison, each.info)]
            trials = trial_table([(each.info, self._folder.trials(each.info)) for each in searches])
            chart = search_plots.convergence_bands(
                trials, comparison["metric"], comparison["direction"]
            )
            charts = self._save(None, f"convergence of searchers {problem}", [chart])
            table = comparison_table(comparison)
            if len(comparisons) > 1:
                opening.overview.append(Block(problem, comparison["verdict"], table=table))
            for chapter in filter(
                None, (chapters.get(chapter_key(each.info)) for each in searches)
            ):
                assert chapter.picture
                winner = Block("The best search", chapter.verdict)
                chapter.details[:0] = [winner, *chapter.summary, chapter.picture]
                chapter.verdict = f"{problem}: {comparison['verdict']}".removeprefix(": ")
                chapter.summary = [Block("Median (quartiles) over the seeds", table=table)]
                text = "Each searcher's best score so far: the median and quartiles over its seeds."
                chapter.picture = Block("Convergence of the searchers", text, charts)

    def _add_states(self, opening: Opening, shown_searches: list[SearchResult]) -> None:
        """Say whether any search is unfinished, or has no trial that succeeded."""
        searches = self._folder.searches
        if unfinished := sum(not search.done for search in searches):
            text = f"Unfinished: {unfinished} of {len(searches)} searches have trials left."
            opening.verdicts.insert(0, text)
        if not shown_searches and not opening.verdicts:
            opening.verdicts.append("No trial succeeded.")
        failed = [search for search in searches if search.best_params is None]
        for search in failed[:_MAX_FAILED_SEARCHES_SHOWN]:
            labels = {key: search.labels[key] for key in self._title_labels}
            opening.overview += self._presenter.search_section(search, labels).as_blocks()

    def _save(
        self, search: SearchInfo | None, name: str, charts: Sequence[Chart]
    ) -> Sequence[Chart]:
        """Keep charts as one image for the folder's plots/, and return them."""
        self._plots.append(Plot(search, name, png(charts)))
        return charts


def _is_about(finding: dict[str, Any], search: SearchInfo) -> bool:
    return bool(finding["problem"].items() <= search.labels.items())


def _shared_notes(searches: Sequence[SearchResult]) -> list[str]:
    """Return the notes that all of several searches have."""
    if len(searches) < 2:
        return []
    return [note for note in searches[0].notes if all(note in each.notes for each in searches)]
