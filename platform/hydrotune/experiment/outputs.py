"""Writes the files of an output folder."""

from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.analysis.wording import label_text
from hydrotune.experiment import tables, tracking
from hydrotune.experiment.folder import file_name
from hydrotune.experiment.plan import Plan
from hydrotune.experiment.result import Result, comparison_frame
from hydrotune.experiment.summary import summarise
from hydrotune.files import replace_file, to_json
from hydrotune.records.record import iso_format
from hydrotune.search.progress import Progress
from hydrotune.search.tracking.mirror import Mirror

SUMMARY_FILE = "summary.json"


def write(plan: Plan, searches: list[Progress], out: Path, command: str | None) -> Result:
    summary = summarise(plan, searches, command)
    trials = write_trials(out, searches)
    predictions = tables.prediction_table(searches)
    scores = tables.score_table(searches)
    shared = ["trials.csv"] if len(searches) <= 12 else []
    if plan.records:
        finest = max((iso_format(record.step) for record in plan.records.values()), key=len)
        tables.write_csv(out / "predictions.csv", predictions, finest)
        tables.write_csv(out / "scores.csv", scores)
    if "comparisons" in summary:
        shared += _write_comparisons(out, summary, trials)
    replace_file(out / SUMMARY_FILE, to_json(summary))
    for progress, entry in zip(searches, summary["searches"], strict=True):
        tracking.publish(progress, entry, dict.fromkeys(shared, ""))
    return Result(out, summary, trials, predictions, scores)


def _write_comparisons(out: Path, summary: dict[str, Any], trials: pd.DataFrame) -> list[str]:
    from hydrotune.analysis.figures import png
    from hydrotune.analysis.search_plots import convergence_bands

    tables.write_csv(out / "comparison.csv", comparison_frame(summary))
    files = ["comparison.csv"]
    for comparison in summary["comparisons"]:
        problem = comparison["problem"]
        own = trials[(trials[list(problem)] == list(problem.values())).all(axis=1)]
        plot = convergence_bands(own, comparison["metric"], summary["searches"][0]["direction"])
        files.append(f"{file_name('convergence ' + label_text(problem))}.png")
        replace_file(out / files[-1], png(plot))
    return files


def write_trials(out: Path, searches: list[Progress]) -> pd.DataFrame:
    trials = tables.trial_table(searches)
    tables.write_csv(out / "trials.csv", trials.drop(columns=tables.TIMING))
    return trials


def write_summary(out: Path, summary: dict[str, Any], mirror: Mirror) -> None:
    """Write the summary with the MLflow runs that are known by now."""
    summary["mlflow"] = {"tracking_uri": mirror.shown_uri, "experiment_id": mirror.experiment_id}
    for entry in summary["searches"]:
        entry["mlflow_run_id"] = mirror.run_ids.get(entry["name"])
    replace_file(out / SUMMARY_FILE, to_json(summary))
