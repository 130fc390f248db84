"""Writes the files of an output folder."""

from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.analysis.verdicts import best_of
from hydrotune.analysis.wording import grouped
from hydrotune.errors import printable
from hydrotune.experiment import tables, tracking
from hydrotune.experiment.folder import SUMMARY_FILE
from hydrotune.experiment.plan import Plan
from hydrotune.experiment.result import Result, comparison_frame
from hydrotune.experiment.summary import summarise
from hydrotune.files import replace_file, to_json
from hydrotune.records.record import iso_format
from hydrotune.search.failures import by_reason
from hydrotune.search.progress import Progress
from hydrotune.search.tracking.mirror import Mirror

FAILURES_FILE = "failures.txt"
_MOST_WITH_ALL_FILES = 12
"""With more searches, copies of the experiment's files go to the leading ones' runs alone."""


def write(plan: Plan, searches: list[Progress], out: Path, command: str) -> Result:
    summary = summarise(plan, searches, command)
    trials, predictions = write_trials(out, searches), tables.prediction_table(searches)
    result = Result(out, summary, trials, predictions, tables.score_table(searches))
    shared = ["trials.csv"]
    if plan.records:
        finest = max((iso_format(record.step) for record in plan.records.values()), key=len)
        tables.write_csv(out / "predictions.csv", predictions, finest)
        tables.write_csv(out / "scores.csv", result.scores)
        _write_models(out, summary["searches"], searches)
    if "comparisons" in summary:
        tables.write_csv(out / "comparison.csv", comparison_frame(summary))
        shared.append("comparison.csv")
    replace_file(out / SUMMARY_FILE, to_json(summary))

    plots: dict[str | None, list[str]] = {}
    if plan.experiment.report:
        from hydrotune.experiment.reporting import REPORT_FILE, Report  # Matplotlib loads slowly

        report = Report(plan, searches, result)
        report.write()
        plots, shared = report.plots, [*shared, REPORT_FILE, *report.plots.get(None, [])]
    for progress, entry in zip(searches, summary["searches"], strict=True):
        own = plots.get(entry["name"], [])
        files = [*(shared if own or len(searches) <= _MOST_WITH_ALL_FILES else []), *own]
        artifacts = {file: "plots" if file.startswith("plots/") else "" for file in files}
        tracking.publish(progress, entry, artifacts, plan.records.get(entry["name"]))
    return result


def _write_models(out: Path, entries: list[dict[str, Any]], searches: list[Progress]) -> None:
    """Of searches that differ in searcher or seed alone, only the best one's model is kept."""
    stored = {p.search.name: p.conclusion.stored_model for p in searches if p.conclusion}
    usable = [
        entry for entry in entries if stored.get(entry["name"]) and entry.get("arm") != "no-ssa"
    ]
    kept = {best_of(group)["name"] for _, group in grouped(usable, ("searcher", "seed"))}
    for number, entry in enumerate(entries, 1):
        if entry["name"] in kept:
            entry["model"] = f"models/search-{number}.npz"
            replace_file(out / entry["model"], stored[entry["name"]])


def write_trials(out: Path, searches: list[Progress]) -> pd.DataFrame:
    trials = tables.trial_table(searches)
    tables.write_csv(out / "trials.csv", trials.drop(columns=tables.TIMING))
    _write_failures(out / FAILURES_FILE, searches)
    return trials


def _write_failures(path: Path, searches: list[Progress]) -> None:
    """For each reason, the trials that failed for it and the first one's traceback."""
    parts = []
    for progress in searches:
        for group in by_reason(progress.trials):
            first = group[0].outcome
            assert first
            trials = ", ".join(str(trial.number) for trial in group)
            told = (first.traceback or str(first.error)).rstrip()
            parts.append(f"{progress.search.name}, trials {trials}:\n{printable(told)}\n")
    if parts:
        replace_file(path, "\n".join(parts))


def write_summary(out: Path, summary: dict[str, Any], mirror: Mirror) -> None:
    """Write the summary with the MLflow runs that are known by now."""
    summary["mlflow"] = {"tracking_uri": mirror.shown_uri, "experiment_id": mirror.experiment_id}
    for entry in summary["searches"]:
        entry["mlflow_run_id"] = mirror.run_ids.get(entry["name"])
        entry["model_uri"] = mirror.model_uris.get(entry["name"])
    replace_file(out / SUMMARY_FILE, to_json(summary))
