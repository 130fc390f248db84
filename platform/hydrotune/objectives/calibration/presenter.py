"""Shows a folder of calibrations: in the terminal, in the report, and as scores.csv."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from hydrotune.executors.parallel_map import ParallelMap
from hydrotune.objectives.calibration.plots import flow_duration
from hydrotune.objectives.forecast.predictions_file import read_predictions, write_predictions
from hydrotune.records.steps.regular import parse_step
from hydrotune.report.hydrograph import HOW_TO_ZOOM, hydrograph
from hydrotune.report.parts import Block, Chapter, Section, Table
from hydrotune.report.presenter import PlotSaver, Presenter
from hydrotune.report.wording import number
from hydrotune.results.folder import Folder
from hydrotune.results.tables import write_csv
from hydrotune.results.values import SearchResult

_SHOWN_METRICS = ("nse", "kge", "rmse", "pbias")
_MAX_GAUGES_PLOTTED = 6


class CalibrationPresenter(Presenter):
    """The presenter of a calibrated function or program. `Presenter` explains each method."""

    def write_tables(
        self, folder: Folder, parallel_map: ParallelMap
    ) -> tuple[Callable[[], pd.DataFrame], pd.DataFrame]:
        """Write scores.csv and predictions.csv. Return a reader of predictions, and the scores."""
        scores = _all_scores(folder)
        write_csv(folder.path / "scores.csv", scores)
        return write_predictions(folder, parallel_map), scores

    def read_tables(self, folder: Folder) -> tuple[Callable[[], pd.DataFrame], pd.DataFrame]:
        return functools.partial(read_predictions, folder), _all_scores(folder)

    def mlflow_table_metrics(self, search: SearchResult) -> list[str]:
        """Return the names in MLflow of the winner's test scores, for the optimised metrics."""
        logged = search.test_results.metrics if search.test_results else {}
        names = (goal.replace("calibration_", "test_", 1) for goal in search.info.goals)
        return [*super().mlflow_table_metrics(search), *(name for name in names if name in logged)]

    def headline(self, search: SearchResult) -> str:
        sentences = [super().headline(search)]
        gauges = _gauges(search)
        tested = {name: scores["test"] for name, scores in gauges.items() if "test" in scores}
        if search.test_results and tested:
            metric = search.test_results.details["metric"]
            values = [
                number(scores[metric]) + (f" at {name}" if len(gauges) > 1 else "")
                for name, scores in list(tested.items())[:_MAX_GAUGES_PLOTTED]
            ]
            sentences.append(
                f"In the test period, which the search did not see, its {metric.upper()} is "
                f"{', '.join(values)}."
            )
            if any(scores["nse"] < 0 for scores in tested.values()):
                sentences.append("A test NSE is below 0, which is worse than the observed mean.")
        return " ".join(sentences)

    def search_section(self, search: SearchResult, labels: Mapping[str, Any]) -> Section:
        section = super().search_section(search, labels)
        if search.test_results:
            section.tables.insert(0, _score_table(search, search.test_results.details["metric"]))
        return section

    def good_trials(self, search: SearchResult) -> list[int]:
        return search.test_results.summary["good_trials"] if search.test_results else []

    def chapter(self, folder: Folder, search: SearchResult, save: PlotSaver) -> Chapter:
        """Add the scores, each gauge's hydrograph and flow-duration curve, and the good ranges."""
        chapter = super().chapter(folder, search, save)
        predictions = folder.table(search, "predictions")
        if predictions is None or not search.test_results:
            return chapter
        scores = _score_table(search, search.test_results.details["metric"])
        chapter.summary.insert(0, Block("Scores", table=scores))
        blocks = []
        labels = search.test_results.details["labels"]
        step = parse_step(search.info.summary_entries["step"])
        for index, (name, label) in enumerate(list(labels.items())[:_MAX_GAUGES_PLOTTED], 1):
            blocks += _gauge_blocks(
                predictions[predictions["gauge"] == name],
                save,
                label=label,
                step=step,
                title_suffix=f" of {name}" if len(labels) > 1 else "",
                file_suffix=f" {index}" if len(labels) > 1 else "",
            )
        chapter.details[:0] = blocks + _range_blocks(search)
        return chapter


def _gauges(search: SearchResult) -> dict[str, dict[str, dict[str, float]]]:
    """Return the winner's scores by gauge, period and metric. An untested winner has none."""
    return search.test_results.summary["gauges"] if search.test_results else {}


def _all_scores(folder: Folder) -> pd.DataFrame:
    """Return the table of scores.csv: a row for each search, gauge and period."""
    return pd.DataFrame(
        {**search.labels, "gauge": name, "forecast": "model", "split": period, **scores}
        for search in folder.searches
        for name, by_period in _gauges(search).items()
        for period, scores in by_period.items()
    )


def _score_table(search: SearchResult, goal: str) -> Table:
    gauges = _gauges(search)
    metrics = list(dict.fromkeys([goal.removeprefix("abs_"), *_SHOWN_METRICS]))
    rows = [
        [
            f"{name}, {period}" if len(gauges) > 1 else period,
            scores["steps"],
            *(scores[metric] for metric in metrics),
        ]
        for name, by_period in gauges.items()
        for period, scores in by_period.items()
    ]
    return ["Period", "steps", *(metric.upper() for metric in metrics)], rows


def _gauge_blocks(
    rows: pd.DataFrame,
    save: PlotSaver,
    *,
    label: str,
    step: str,
    title_suffix: str,
    file_suffix: str,
) -> list[Block]:
    """Return the hydrograph and the flow-duration curve of one gauge's rows of predictions."""
    series = rows.set_index(pd.to_datetime(rows["time"])).asfreq(step)
    return [
        Block(
            f"Hydrograph{title_suffix}",
            f"The best trial, after its warm-up. {HOW_TO_ZOOM}",
            save(f"hydrograph{file_suffix}", [hydrograph(series, label, name="simulated")]),
        ),
        Block(
            f"Flow-duration curve{title_suffix}",
            "For how much of the time each flow is reached. Floods are on the left, and low flows "
            "on the right.",
            save(f"flow duration{file_suffix}", flow_duration(rows, label)),
        ),
    ]


def _range_blocks(search: SearchResult) -> list[Block]:
    """Return the table of each parameter's range among the good trials, if any was searched."""
    assert search.test_results
    summary = search.test_results.summary
    good, ranges = summary["good_trials"], summary["parameter_ranges"]
    if not ranges:
        return []
    which = "on the Pareto front" if len(search.info.goals) > 1 else "that scored best"
    rows = []
    for name, span in ranges.items():
        best = (search.best_params or {}).get(name)
        if "choices" in span:
            rows.append([name, best, ", ".join(span["choices"]), None, None])
            continue
        searched = " to ".join(map(number, span["searched"])) if "searched" in span else None
        good_span = f"{number(span['low'])} to {number(span['high'])}"
        rows.append([name, best, good_span, searched, _share_of_range(span)])
    header = ["Parameter", "best trial", "good trials", "searched", "share of the range"]
    return [
        Block(
            "Parameter ranges among the good trials",
            f"The good trials are the {len(good)} {which}. These are not confidence intervals: a "
            "searcher gathers its trials near the best one, so other values may fit as well.",
            table=(header, rows),
        ),
    ]


def _share_of_range(span: Mapping[str, Any]) -> str | None:
    """Return how much of the searched range the good trials span, on the scale of the search."""
    if "searched" not in span or span["searched"][0] == span["searched"][1]:
        return None
    scale = math.log if span["log"] else float
    low, high = map(scale, span["searched"])
    return f"{(scale(span['high']) - scale(span['low'])) / (high - low):.0%}"
