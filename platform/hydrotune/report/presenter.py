"""`Presenter`, which decides what the terminal, the report and MLflow show of an output folder.

A folder may hold several searches. *Labels* tell them apart, as in {"lead": 2, "searcher": "tpe"}.
A *problem* is one thing to optimise, such as the forecast for one station at one lead (a number of
steps ahead). Several searches may compete on it. A *part* is what `--station` selects. A *chapter*
is all that the report has on one search.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.executors.parallel_map import ParallelMap
from hydrotune.report.charts import Chart
from hydrotune.report.comparison import compare_searchers
from hydrotune.report.parts import Block, Chapter, Opening, Section, Table
from hydrotune.report.wording import group_searches, label_text, metric_name, number, varying_labels
from hydrotune.results.folder import Folder
from hydrotune.results.values import SEARCHER_LABELS, Labels, SearchResult
from hydrotune.search.trial import Trial

PlotSaver = Callable[[str, Sequence[Chart]], Sequence[Chart]]
"""A function that saves charts as one PNG file under a name, and returns the same charts."""
LEADING_COLUMNS = ["time", "lead", "split", "observed", "predicted"]
"""The columns that `Result.predictions` has even when it is empty."""
_MAX_CHAPTERS = 48
_MAX_SEARCHES_WITH_PLOTS = 4


@dataclass(frozen=True)
class ComparedSearch:
    """One folder's best search of a problem, in a comparison of several folders.

    Attributes:
        name: The name under which the folder is shown.
        folder: The folder.
        search: Its best search of the problem.
        settings: The settings in its settings.json.
    """

    name: str
    folder: Folder
    search: SearchResult
    settings: dict[str, Any]

    @property
    def goal(self) -> tuple[str, str]:
        """The search's metric and direction."""
        return self.search.info.metric, self.search.info.direction

    @property
    def scored_against(self) -> str:
        """What decides the scores, as text: the observations of a calibration, or else the code."""
        if calibration := self.settings.get("calibration"):
            return str([self.settings["data"], calibration["warm_up"], self.settings["split"]])
        return str(self.settings.get("objective"))


@dataclass(frozen=True)
class FolderComparison:
    """How several folders did on one problem.

    Attributes:
        section: Their scores, and sentences that compare them or say why that cannot be done.
        score_name: What the `scores` are.
        scores: The scores of the folders that can be compared, by name. It may be empty.
        better: The folder that is better than each of the others, if there is one.
    """

    section: Section
    score_name: str = ""
    scores: Mapping[str, float | None] = field(default_factory=dict)
    better: str | None = None


class Presenter:
    """Decides what is shown of a folder's results.

    This class suits any objective. A kind of objective that has more to show, such as a forecast,
    overrides some of its methods. `objectives.presenter_of` returns the presenter for a folder.
    """

    competing_labels: tuple[str, ...] = SEARCHER_LABELS
    """Searches that differ only in these labels solve one problem, and share one chapter."""

    def labels_for_run_name(self, labels: Labels) -> Labels:
        """Return the labels that are worth showing in the name of a search's run in MLflow."""
        return labels

    def chapter_labels(self, searches: Sequence[SearchResult]) -> list[str]:
        """Return the names of the labels that make up the title of each search's chapter."""
        return [key for key in varying_labels(searches) if key not in self.competing_labels]

    def searches_of_part(self, folder: Folder, part: str) -> list[SearchResult]:
        """Return the searches that `hydrotune report --station PART` is about."""
        raise InputError(f"{folder.path} holds no forecasts, so it has no '{part}'.")

    def comparison_key(self, search: SearchResult, part: str | None) -> Labels | None:
        """Return the labels that another folder's search must share to be compared with this one.

        With a `part`, as from `--station`, a search of any other part gives None.
        """
        return {}

    def best(self, searches: Sequence[SearchResult]) -> SearchResult:
        """Return the search with the best score. All must be of one problem, and have a score."""
        pick = max if searches[0].info.direction == "maximize" else min
        return pick(searches, key=lambda search: search.best_value or 0)

    def overall_findings(self, folder: Folder) -> dict[str, list[dict[str, Any]]]:
        """Return the findings that span several searches, by their key in summary.json.

        Each finding has the labels of its `problem`, and a `verdict`. Searchers are compared only
        when all the searches have ended.
        """
        if folder.run.mode == "compare" and all(search.done for search in folder.searches):
            return {"comparisons": compare_searchers(folder.searches)}
        return {}

    def write_tables(
        self, folder: Folder, parallel_map: ParallelMap
    ) -> tuple[Callable[[], pd.DataFrame], pd.DataFrame]:
        """Write the tables that all the searches share, such as scores.csv. By default, none.

        Args:
            folder: The output folder.
            parallel_map: Runs functions on the workers, to write large tables in parallel.

        Returns:
            A function that reads `Result.predictions`, and the table for `Result.scores`.
        """
        return self.read_tables(folder)

    def read_tables(self, folder: Folder) -> tuple[Callable[[], pd.DataFrame], pd.DataFrame]:
        """Return what `write_tables` returns, without writing anything."""
        return lambda: pd.DataFrame(columns=LEADING_COLUMNS), pd.DataFrame()

    def searches_with_chapters(self, searches: Sequence[SearchResult]) -> list[SearchResult]:
        """Return the searches that get a chapter: the best of each problem, up to a limit."""
        scored = [search for search in searches if search.best_params is not None]
        groups = group_searches(scored, apart_from=self.competing_labels)
        return [self.best(group) for _, group in groups[:_MAX_CHAPTERS]]

    def searches_with_plots(self, searches: Sequence[SearchResult]) -> list[SearchResult]:
        """Return the few of `searches_with_chapters` whose charts are also saved as PNG files."""
        return self.searches_with_chapters(searches)[:_MAX_SEARCHES_WITH_PLOTS]

    def opening(
        self, folder: Folder, with_chapters: Sequence[SearchResult], save: PlotSaver
    ) -> Opening:
        """Return what the report says about all the searches together. By default, nothing.

        Args:
            folder: The output folder.
            with_chapters: The searches that have chapters.
            save: Saves charts as a PNG file.
        """
        return Opening()

    def chapter(self, folder: Folder, search: SearchResult, save: PlotSaver) -> Chapter:
        """Return the verdict and the blocks on a search's winner. Its trials are added later.

        Without a `picture`, the chapter opens on the search's convergence. The arguments are like
        those of `opening`.
        """
        section = Presenter.search_section(self, search, {})
        return Chapter(
            verdict=self.headline(search),
            summary=[self.best_trial_block(search, folder.trials(search.info))],
            details=[Block("", table=table) for table in section.tables],
        )

    def best_trial_block(self, search: SearchResult, trials: Sequence[Trial]) -> Block:
        """Return the best trial's parameters, with what was searched and what they mean."""
        distributions = {
            name: each for trial in trials for name, each in trial.distributions.items()
        }
        rows = [
            [name, _in_full(value), _searched_text(distributions.get(name))]
            for name, value in (search.best_params or {}).items()
        ]
        terms = {name: text for name, *_ in rows if (text := self.explain_parameter(name))}
        title = f"The best trial: number {search.best_trial}"
        return Block(title, table=(["Parameter", "value", "searched"], rows), terms=terms)

    def explain_parameter(self, name: str) -> str:
        """Return what a parameter means, or an empty text if it is the user's own."""
        return ""

    def good_trials(self, search: SearchResult) -> list[int]:
        """Return the trials that fit about as well as the best, if the objective names any."""
        return []

    def headline(self, search: SearchResult) -> str:
        """Return a search's result in a sentence or two."""
        best = f"The best of {search.trials} trials is trial {search.best_trial}"
        return " ".join([f"{best}, with {_score_text(search)}.", *_retest_notes(search)])

    def mlflow_table_metrics(self, search: SearchResult) -> list[str]:
        """Return the names of the search's metrics that MLflow's table of searches should show."""
        return ["retest_mean", "retest_standard_error"] if search.retested else []

    def compare_folders(
        self, title: str, compared_searches: Sequence[ComparedSearch]
    ) -> FolderComparison:
        """Compare several folders on one problem.

        Args:
            title: The problem, as the section's title.
            compared_searches: Each folder's best search of the problem.
        """
        rows = []
        for compared in compared_searches:
            metric, direction = compared.goal
            search = compared.search
            rows.append([compared.name, search.trials, f"{direction} {metric}", search.best_value])
        section = Section(title, tables=[(["Folder", "trials", "goal", "best"], rows)])
        if len({compared.goal for compared in compared_searches}) > 1:
            note = "These scores cannot be compared: the metrics or their directions differ."
        elif len({compared.scored_against for compared in compared_searches}) > 1:
            is_calibration = any("calibration" in each.settings for each in compared_searches)
            reason = (
                "the data or the periods differ"
                if is_calibration
                else "the objectives' code differs"
            )
            note = f"These scores cannot be compared: {reason}."
        else:
            best = self.best([compared.search for compared in compared_searches])
            leaders = [
                compared.name
                for compared in compared_searches
                if compared.search.best_value == best.best_value
            ]
            note = (
                f"The best {best.info.metric}, {number(best.best_value)}, is that of "
                f"{' and '.join(leaders)}. Another seed could change the order. To test searchers "
                "over several seeds, use `hydrotune compare`."
            )
            scores = {each.name: each.search.best_value for each in compared_searches}
            better = leaders[0] if len(leaders) == 1 else None
            section.notes.append(note)
            return FolderComparison(section, f"Best {best.info.metric}", scores, better)
        section.notes.append(note)
        return FolderComparison(section)

    def sections(self, folder: Folder, notes: Sequence[str] = ()) -> Iterator[Section]:
        """Yield the summary that the terminal prints after a run.

        A finished `compare` gets a section for each problem. Otherwise each search gets one.

        Args:
            folder: The output folder.
            notes: Further sentences for each section that compares searchers.
        """
        comparisons = self.overall_findings(folder).get("comparisons", [])
        for comparison in comparisons:
            yield Section(
                f"{label_text(comparison['problem']) or 'Searchers'}: median (quartiles)",
                tables=[comparison_table(comparison)],
                notes=[comparison["verdict"], *notes],
            )
        if not comparisons:
            yield from self._search_sections(folder.searches)

    def search_section(self, search: SearchResult, labels: Mapping[str, Any]) -> Section:
        """Return the section on one search: its best score, its best parameters and its notes.

        Args:
            search: The search.
            labels: The labels to name in the section's title.
        """
        title = label_text(labels) or "Result"
        if search.best_params is None:
            outcome = "no trial succeeded" if search.done else "no trial succeeded yet"
            return Section(f"{title}: {outcome}", notes=search.notes)
        score = _score_text(search)
        section = Section(
            f"{title}: trial {search.best_trial} of {search.trials} is best, with {score}",
            lines=_parameter_lines(search.best_params),
            notes=[*_retest_notes(search), *search.notes],
        )
        if search.retested:
            header = ["Retested: trial", "mean", "standard error", "runs", "in the search"]
            rows: list[list[Any]] = [
                [each.number, each.mean, each.standard_error, len(each.values), each.search_value]
                for each in search.retested
            ]
            section.tables.append((header, rows))
        if front := search.pareto_front:
            header = ["Pareto front: trial", *map(metric_name, front[0]["values"])]
            rows = [[trial["number"], *trial["values"].values()] for trial in front]
            section.tables.append((header, rows))
        return section

    def _search_sections(self, searches: Sequence[SearchResult]) -> list[Section]:
        """Return a section for each search, and a last one with the notes that they all share."""
        label_names = varying_labels(searches)
        sections = [
            self.search_section(search, {name: search.labels[name] for name in label_names})
            for search in searches
        ]
        if len(sections) < 2:
            return sections
        shared_notes = [
            note for note in searches[0].notes if all(note in section.notes for section in sections)
        ]
        if not shared_notes:
            return sections
        shortened = [
            replace(section, notes=[note for note in section.notes if note not in shared_notes])
            for section in sections
        ]
        return [*shortened, Section(f"In each of the {len(searches)} searches", notes=shared_notes)]


def _score_text(search: SearchResult) -> str:
    """Return the winner's score in words. If it was retested, that is the score of its new runs."""
    metric = metric_name(search.info.metric)
    if not search.retested:
        return f"{metric} {number(search.best_value)}"
    winner = search.retested[0]
    return (
        f"a retested mean {metric} of {number(winner.mean)} "
        f"(standard error {number(winner.standard_error)}, {len(winner.values)} new runs)"
    )


def _in_full(value: Any) -> str:
    """Return a parameter's value with enough digits to be copied."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _searched_text(distribution: Any) -> str:
    """Return what one of Optuna's distributions spans, in a few words."""
    if hasattr(distribution, "low"):
        scale = ", log scale" if distribution.log else ""
        return f"{distribution.low:g} to {distribution.high:g}{scale}"
    if hasattr(distribution, "choices"):
        return f"{len(distribution.choices)} choices"
    return "-"


def _retest_notes(search: SearchResult) -> list[str]:
    if not search.retested:
        return []
    return [
        f"Its score in the search, {number(search.best_value)}, is optimistic, because that score "
        "is what selected it."
    ]


def _parameter_lines(params: Mapping[str, Any]) -> list[str]:
    """Write parameters with one line for each prefix, as in "rain: lags=3  window=10"."""
    by_prefix: dict[str, list[str]] = {}
    for full_name, value in params.items():
        prefix, _, name = full_name.rpartition(".")
        by_prefix.setdefault(prefix, []).append(f"{name}={number(value)}")
    lines = []
    for prefix, assignments in by_prefix.items():
        line = "  ".join(assignments)
        lines.append(f"{prefix}: {line}" if prefix else line)
    return lines


def comparison_table(comparison: Mapping[str, Any]) -> Table:
    """Return a row for each searcher: its scores, its mean rank, and its p against the leader."""
    metric = metric_name(comparison["metric"])
    searchers = comparison["searchers"]
    score_titles = {"best": f"Best {metric}"}
    if "test_median" in searchers[0]:
        score_titles["test"] = (
            f"Winner's {metric.replace('validation', 'test').replace('calibration', 'test')}"
        )
    leader = searchers[0]["searcher"]
    p_values = {test["b"]: test["p"] for test in comparison["tests"] if test["a"] == leader}

    rows = []
    for entry in searchers:
        name = entry["searcher"]
        scores = [_median_and_quartiles(entry, score) for score in score_titles]
        rows.append([name, *scores, f"{entry['mean_rank']:.1f}", p_values.get(name)])
    return ["Searcher", *score_titles.values(), "Mean rank", f"p against {leader}"], rows


def _median_and_quartiles(entry: Mapping[str, Any], score: str) -> str:
    q1, median, q3 = (number(entry[f"{score}_{part}"]) for part in ("q1", "median", "q3"))
    return f"{median} ({q1} to {q3})"
