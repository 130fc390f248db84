"""Writes the files of an output folder."""

from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.experiment import tables, tracking
from hydrotune.experiment.plan import Plan
from hydrotune.experiment.result import Result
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
    shared = ["trials.csv"]
    if plan.records:
        finest = max((iso_format(record.step) for record in plan.records.values()), key=len)
        tables.write_csv(out / "predictions.csv", predictions, finest)
    replace_file(out / SUMMARY_FILE, to_json(summary))
    for progress, entry in zip(searches, summary["searches"], strict=True):
        tracking.publish(progress, entry, dict.fromkeys(shared, ""))
    return Result(out, summary, trials, predictions, tables.score_table(searches))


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
