"""Shows a folder of forecasts: in the terminal, in the report, and as scores.csv.

A *network* is a set of several stations. A *lead* is the number of time steps that a forecast looks
ahead.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.executors.parallel_map import ParallelMap
from hydrotune.forecasting.evaluation.skill import BASELINES
from hydrotune.objectives.forecast import score_tables, verdicts
from hydrotune.objectives.forecast.audit import audit_results, audit_section
from hydrotune.objectives.forecast.chapter import forecast_chapter
from hydrotune.objectives.forecast.folder_comparison import compare_forecasts
from hydrotune.objectives.forecast.network import StationNetwork, is_network
from hydrotune.objectives.forecast.opening import opening_of_leads
from hydrotune.objectives.forecast.parameter_terms import explain_parameter
from hydrotune.objectives.forecast.predictions_file import read_predictions, write_predictions
from hydrotune.objectives.forecast.verdicts import winner_scores
from hydrotune.report.parts import Chapter, Opening, Section
from hydrotune.report.presenter import ComparedSearch, FolderComparison, PlotSaver, Presenter
from hydrotune.results.folder import Folder
from hydrotune.results.tables import write_csv
from hydrotune.results.values import SEARCHER_LABELS, Labels, SearchResult

_MAX_SEARCHES_IN_DETAIL = 3
"""The most searches that the terminal shows in detail. With more, each gets one row."""
_MAX_SEARCHES_LISTED = 24
"""The most searches and left-out stations that the terminal lists. With more, it sums them up."""


class ForecastPresenter(Presenter):
    """The presenter of forecasts. `Presenter` explains what each method is for."""

    competing_labels = ("variant", "arm", "protocol", *SEARCHER_LABELS)

    def labels_for_run_name(self, labels: Labels) -> Labels:
        """Return the labels without `protocol` if it is the default, "forecast"."""
        return {k: value for k, value in labels.items() if (k, value) != ("protocol", "forecast")}

    def searches_of_part(self, folder: Folder, part: str) -> list[SearchResult]:
        """Return the searches of the station whose name is `part`."""
        if part in folder.run.left_out:
            raise InputError(f"station {part} was left out. {folder.run.left_out[part]}")
        stations = [search.labels.get("station") for search in folder.searches]
        if part not in stations:
            known = dict.fromkeys(filter(None, stations))
            raise InputError(f"{folder.path}: {unknown_name('station', part, known)}")
        return [search for search in folder.searches if search.labels.get("station") == part]

    def comparison_key(self, search: SearchResult, part: str | None) -> Labels | None:
        """Return the labels by which searches of different folders are paired: station and lead.

        If `part` names a station, only the lead is returned, and another station's search gives
        None. A search of a single record has no station, and matches any `part`.
        """
        labels = search.info.labels
        if part is None:
            return {key: labels[key] for key in ("station", "lead") if key in labels}
        return {"lead": labels["lead"]} if labels.get("station", part) == part else None

    def best(self, searches: Sequence[SearchResult]) -> SearchResult:
        return verdicts.best_search(searches)

    def overall_findings(self, folder: Folder) -> dict[str, list[dict[str, Any]]]:
        """Return an audit's results, or else any comparison of searchers, for summary.json."""
        if folder.run.mode == "audit":
            return {"audits": audit_results(folder.searches)}
        return super().overall_findings(folder)

    def write_tables(
        self, folder: Folder, parallel_map: ParallelMap
    ) -> tuple[Callable[[], pd.DataFrame], pd.DataFrame]:
        """Write scores.csv and predictions.csv. Return a reader of predictions, and the scores."""
        scores = score_tables.all_scores(folder.searches)
        write_csv(folder.path / "scores.csv", scores)
        return write_predictions(folder, parallel_map), scores

    def read_tables(self, folder: Folder) -> tuple[Callable[[], pd.DataFrame], pd.DataFrame]:
        return functools.partial(read_predictions, folder), score_tables.all_scores(folder.searches)

    def searches_with_chapters(self, searches: Sequence[SearchResult]) -> list[SearchResult]:
        """Return the searches that get a chapter. In a large network, only some stations do."""
        if is_network(searches) and (chosen := StationNetwork(searches).with_details):
            return chosen
        return super().searches_with_chapters(searches)

    def searches_with_plots(self, searches: Sequence[SearchResult]) -> list[SearchResult]:
        """Return the searches whose charts are saved: in a network, the worst, median and best."""
        if is_network(searches):
            return StationNetwork(searches).worst_median_and_best
        return super().searches_with_plots(searches)

    def opening(
        self, folder: Folder, with_chapters: Sequence[SearchResult], save: PlotSaver
    ) -> Opening:
        """Return the skill of all leads or of all stations, and the tables that span them."""
        searches, run = folder.searches, folder.run
        if run.mode == "refit":
            return Opening(overview=_refit_section(searches).as_blocks())
        if is_network(searches) or run.left_out:
            opening = StationNetwork(searches).opening(run, with_chapters, save)
        else:
            opening = opening_of_leads(folder, with_chapters)

        sections = []
        if run.mode == "audit":
            opening.summary[:0] = audit_section(searches).as_blocks(with_notes=False)
            if len(with_chapters) > 1:
                sections.append(audit_section(searches))
        elif run.mode == "compare":  # the searchers have the first screen
            opening.overview[:0], opening.summary = opening.summary, []
        elif "table" in run.summary_entries:
            table = score_tables.variant_table(searches, run.summary_entries["table"])
            sections.append(Section("Test scores of the variants", tables=[table]))
        sections += _threshold_and_input_sections(with_chapters)
        opening.overview += [block for section in sections for block in section.as_blocks()]
        return opening

    def chapter(self, folder: Folder, search: SearchResult, save: PlotSaver) -> Chapter:
        return forecast_chapter(folder, search, save, default=super().chapter(folder, search, save))

    def explain_parameter(self, name: str) -> str:
        return explain_parameter(name)

    def headline(self, search: SearchResult) -> str:
        if winner := winner_scores(search):
            return verdicts.headline(winner, search)
        return verdicts.REFIT_NOTE if search.test_results else super().headline(search)

    def mlflow_table_metrics(self, search: SearchResult) -> list[str]:
        """Return the names in MLflow of the winner's test score and of the baselines'."""
        if not (search.test_results and winner_scores(search)):
            return []
        metric = search.info.metric.removeprefix("validation_")
        if f"test_{metric}" not in search.test_results.metrics:
            metric = "nse"
        names = [f"test_{metric}", *(f"test_{name}_{metric}" for name in BASELINES)]
        return [name for name in names if name in search.test_results.metrics]

    def compare_folders(
        self, title: str, compared_searches: Sequence[ComparedSearch]
    ) -> FolderComparison:
        """Compare the forecasts of several folders on the test steps that they share."""
        return compare_forecasts(title, compared_searches)

    def sections(self, folder: Folder, notes: Sequence[str] = ()) -> Iterator[Section]:
        """Yield the results as the terminal shows them, in less detail if searches are many."""
        searches = folder.searches
        run = folder.run
        if run.mode == "refit":
            yield _refit_section(searches)
            return
        caveats = verdicts.caveat_notes(searches)
        is_run = run.mode == "run"
        has_stations = any("station" in search.labels for search in searches)
        is_too_long = len(searches) + len(run.left_out) > _MAX_SEARCHES_LISTED
        if is_run and is_too_long and has_stations and (is_network(searches) or run.left_out):
            yield StationNetwork(searches).summary(run, caveats)
            return

        table_notes = [_note_under_table(searches), *caveats]
        if run.mode == "audit":
            yield audit_section(searches)
        elif is_run and "table" in run.summary_entries:
            table = score_tables.variant_table(searches, run.summary_entries["table"])
            yield Section("Test scores", [], [table], table_notes)
        elif is_run and (len(searches) > _MAX_SEARCHES_IN_DETAIL or has_stations):
            yield Section("Test NSE", [], [score_tables.overview_table(searches)], table_notes)
        else:
            yield from super().sections(folder, caveats)
        if is_run:
            yield from _threshold_and_input_sections(searches)
        if run.left_out:
            yield Section("Stations left out", notes=list(run.left_out.values()))

    def search_section(self, search: SearchResult, labels: Mapping[str, Any]) -> Section:
        """Return one search's section: its best configuration, its test scores and its headline."""
        target = search.info.summary_entries["target"]
        section = super().search_section(
            search, {"target": target, **labels, "lead": search.labels["lead"]}
        )
        winner = winner_scores(search)
        if not winner:
            return section
        if members := winner.ensemble:
            numbers = join_names([str(member["trial"]) for member in members])
            section.lines.append(f"The winner is an ensemble of {len(members)} trials: {numbers}.")
        section.tables += score_tables.winner_tables(winner, search.info.metric)
        headline = self.headline(search)
        section.notes = [headline, *(note for note in section.notes if note not in headline)]
        return section


def _threshold_and_input_sections(searches: Sequence[SearchResult]) -> Iterator[Section]:
    if table := score_tables.threshold_table(searches):
        yield Section("Warnings in the test period", [], [table], [score_tables.THRESHOLD_NOTE])
    if table := score_tables.input_table(searches):
        yield Section("What each input is worth", [], [table], [score_tables.INPUT_NOTE])


def _refit_section(searches: Sequence[SearchResult]) -> Section:
    """Return a section that counts the refitted models, and says why any failed."""
    failures = [
        f"{search.info.name}: {' '.join(search.notes)}" for search in searches if not search.model
    ]
    title = f"{len(searches) - len(failures)} of {len(searches)} models"
    return Section(title, notes=[verdicts.REFIT_NOTE, *failures])


def _note_under_table(searches: Sequence[SearchResult]) -> str:
    """Return a note that counts the winners that lose to a baseline, and points to summary.json."""
    note = "summary.json has each search's best parameters and notes."
    n_weak = sum(any("does not beat" in text for text in search.notes) for search in searches)
    if n_weak:
        return f"{n_weak} of {len(searches)} winners do not beat every baseline. {note}"
    return note
