"""What is said of any folder. A kind of problem that has more to say extends it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.executors.parallel_map import ParallelMap
from hydrotune.report.comparison import compare_searchers
from hydrotune.report.render import Block, Opening, Section, Table
from hydrotune.report.wording import grouped, label_text, metric_name, number, varying_labels
from hydrotune.results.folder import Folder
from hydrotune.results.values import SEARCHER_LABELS, Labels, SearchResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Saver = Callable[[str, "Figure"], bytes]
"""Keeps a plot under a name, and gives its image."""
LEADING_COLUMNS = ["time", "lead", "split", "observed", "predicted"]
"""The columns that `Result.predictions` has even when it is empty."""
_MOST_CHAPTERS = 4


@dataclass(frozen=True)
class Entrant:
    """A folder's best search of some problem, to be set beside other folders'."""

    name: str
    folder: Folder
    search: SearchResult
    settings: dict[str, Any]

    @property
    def goal(self) -> tuple[str, str]:
        return self.search.info.metric, self.search.info.direction


class Presenter:
    competing_labels: tuple[str, ...] = SEARCHER_LABELS
    """Searches that differ in these labels alone are rival answers to one question."""

    def labels_for_run_name(self, labels: Labels) -> Labels:
        """Return the labels that are worth showing in the name of a search's run in MLflow."""
        return labels

    def chapter_labels(self, searches: Sequence[SearchResult]) -> list[str]:
        """Return the names of the labels that make up the title of each search's chapter."""
        return varying_labels(searches)

    def headline_needs_title(self, search: SearchResult, title_labels: Sequence[str]) -> bool:
        """Return whether a search's headline, without its chapter's title, could be another's."""
        return True

    def searches_of_part(self, folder: Folder, part: str) -> list[SearchResult]:
        """Return the searches that `hydrotune report --station PART` is about."""
        raise InputError(f"{folder.path} holds no forecasts, so it has no '{part}'.")

    def comparison_key(self, search: SearchResult, part: str | None) -> Labels | None:
        """Return the labels that another folder's search must share to be compared with this one.

        With a `part`, as from `--station`, a search of any other part gives None.
        """
        return {}

    def best(self, searches: Sequence[SearchResult]) -> SearchResult:
        pick = max if searches[0].info.direction == "maximize" else min
        return pick(searches, key=lambda search: search.best_value or 0)

    def overall(self, folder: Folder) -> dict[str, list[dict[str, Any]]]:
        """Verdicts on several searches, by their key in the summary. They wait for all to end."""
        compared = folder.run.mode == "compare" and all(s.done for s in folder.searches)
        return {"comparisons": compare_searchers(folder.searches)} if compared else {}

    def write_tables(
        self, folder: Folder, spread: ParallelMap
    ) -> tuple[Callable[[], pd.DataFrame], pd.DataFrame]:
        """What reads the predictions of all the searches, and their scores."""
        return lambda: pd.DataFrame(columns=LEADING_COLUMNS), pd.DataFrame()

    def detailed(self, searches: Sequence[SearchResult]) -> list[SearchResult]:
        """Return the searches that get a chapter: the best of each of the first few groups."""
        scored = [search for search in searches if search.best_params is not None]
        groups = grouped(scored, apart_from=self.competing_labels)
        return [self.best(group) for _, group in groups[:_MOST_CHAPTERS]]

    def opening(self, folder: Folder, save: Saver) -> Opening:
        return Opening()

    def blocks(self, folder: Folder, search: SearchResult, save: Saver) -> list[Block]:
        """For a search's chapter of the page, before those on its trials."""
        return []

    def headline(self, search: SearchResult) -> str:
        best = f"{metric_name(search.info.metric)} {number(search.best_value)}"
        return f"The best of {search.trials} trials is trial {search.best_trial}, with {best}."

    def leading_scores(self, search: SearchResult) -> list[str]:
        """Of its metrics in MLflow, those that a table of searches shows."""
        return []

    def contest(self, title: str, entrants: Sequence[Entrant]) -> Section:
        rows = [
            [e.name, e.search.trials, " ".join(e.goal[::-1]), e.search.best_value] for e in entrants
        ]
        if len({entrant.goal for entrant in entrants}) > 1:
            note = "These scores cannot be compared: the metrics or their directions differ."
        elif len({entrant.settings.get("objective") for entrant in entrants}) > 1:
            note = "These scores cannot be compared: the objectives' code differs."
        else:
            best = self.best([entrant.search for entrant in entrants]).best_value
            leaders = " and ".join(e.name for e in entrants if e.search.best_value == best)
            note = (
                f"The best {entrants[0].goal[0]}, {number(best)}, is that of {leaders}. Another "
                "seed could change the order: `hydrotune compare` tests searchers."
            )
        return Section(title, [], [(["Folder", "trials", "goal", "best"], rows)], [note])

    def sections(self, folder: Folder, notes: Sequence[str] = ()) -> Iterator[Section]:
        for found in (comparisons := self.overall(folder).get("comparisons", [])):
            title = f"{label_text(found['problem']) or 'Searchers'}: median (quartiles)"
            yield Section(title, [], [_comparison_table(found)], [found["verdict"], *notes])
        for search in () if comparisons else folder.searches:
            yield self.detail(
                search, {k: search.labels[k] for k in varying_labels(folder.searches)}
            )

    def detail(self, search: SearchResult, labels: Mapping[str, Any]) -> Section:
        title = label_text(labels) or "Result"
        if search.best_params is None:
            return Section(
                f"{title}: no trial succeeded{' yet' * (not search.done)}", notes=search.notes
            )
        score = f"{metric_name(search.info.metric)} {number(search.best_value)}"
        groups: dict[str, list[str]] = {}
        for name, value in search.best_params.items():
            group, _, key = name.rpartition(".")
            groups.setdefault(f"{group}: " if group else "", []).append(f"{key}={number(value)}")
        section = Section(
            f"{title}: trial {search.best_trial} of {search.trials} is best, with {score}",
            [group + "  ".join(settings) for group, settings in groups.items()],
            notes=search.notes,
        )
        if front := search.pareto_front:
            header = ["Pareto front: trial", *map(metric_name, front[0]["values"])]
            section.tables.append((header, [[t["number"], *t["values"].values()] for t in front]))
        return section


def _comparison_table(comparison: Mapping[str, Any]) -> Table:
    name = metric_name(comparison["metric"])
    scores = {"best": f"Best {name}", "test": f"Winner's {name.replace('validation', 'test')}"}
    scores = {key: v for key, v in scores.items() if f"{key}_median" in comparison["searchers"][0]}
    leader = comparison["searchers"][0]["searcher"]
    p = {test["b"]: test["p"] for test in comparison["tests"] if test["a"] == leader}

    def spread(row: Mapping[str, Any], key: str) -> str:
        low, median, high = (number(row[f"{key}_{part}"]) for part in ("q1", "median", "q3"))
        return f"{median} ({low} to {high})"

    rows = [
        [
            row["searcher"],
            *(spread(row, k) for k in scores),
            f"{row['mean_rank']:.1f}",
            p.get(row["searcher"]),
        ]
        for row in comparison["searchers"]
    ]
    return ["Searcher", *scores.values(), "Mean rank", f"p against {leader}"], rows
