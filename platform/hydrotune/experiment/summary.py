"""The content of summary.json."""

import importlib.metadata
import platform
from typing import Any

from hydrotune.analysis import verdicts
from hydrotune.analysis.audit import audits
from hydrotune.experiment.plan import Plan
from hydrotune.experiment.tables import labels
from hydrotune.forecasting.evaluation.skill import skill
from hydrotune.search.failures import reasons
from hydrotune.search.progress import HOPELESS_AFTER, Progress
from hydrotune.search.search import pareto_front, ranked
from hydrotune.search.space.space import configuration_key

FORMAT_VERSION = 1
"""Of summary.json, which has only gained keys."""
_READING_KEYS = {
    "missing",
    "trace",
    "keep",
    "negative",
    "date_order",
    "decimal",
    "timezone",
    "resample",
}
"""How the record was read, as far as that holds for later files from the same source."""
_PACKAGES = ("hydrotune", "optuna", "ray", "mlflow", "numpy", "scipy", "pandas", "scikit-learn")


def summarise(plan: Plan, searches: list[Progress], command: str) -> dict[str, Any]:
    entries = [_entry(plan, progress) for progress in searches]
    versions = {package: importlib.metadata.version(package) for package in _PACKAGES}
    summary = {
        "format_version": FORMAT_VERSION,
        "name": plan.experiment.name,
        "command": command,
        "uses_future_data": any(entry.get("uses_future_data") for entry in entries),
        "data_hash": plan.identity.get("data"),
        "versions": {"python": platform.python_version(), **versions},
        "searches": entries,
        "left_out": plan.left_out,
    }
    if plan.experiment.data:
        summary["reading"] = plan.experiment.data.model_dump(
            include=_READING_KEYS, exclude_defaults=True
        )
    if plan.kind == "compare":
        from hydrotune.analysis.comparison import (
            compare_searchers,
        )  # SciPy's statistics load slowly

        summary["comparisons"] = compare_searchers(entries)
    elif plan.kind == "audit":
        summary["audits"] = audits(entries)
    elif plan.experiment.variants:
        summary["table"] = plan.experiment.table
    return summary


def _entry(plan: Plan, progress: Progress) -> dict[str, Any]:
    search = progress.search
    metric, direction = next(iter(search.goals.items()))
    best = next(iter(ranked(progress.trials, search.goals)), None)
    failed = sum(1 for trial in progress.trials if trial.outcome and trial.outcome.error)
    entry: dict[str, Any] = {
        "name": search.name,
        **labels(progress),
        "metric": metric,
        "direction": direction,
        "trials": progress.finished,
        "failed": failed,
        "best_trial": best and best.number,
        "best_value": progress.best and progress.best[0],
        "best_params": best and best.params,
    }
    if len(search.goals) > 1:
        entry["pareto_front"] = [
            {
                "number": t.number,
                "values": {g: t.outcome.metrics[g] for g in search.goals},
                "params": t.params,
            }
            for t in pareto_front(progress.trials, search.goals)
            if t.outcome
        ]
    notes = []
    if record := plan.records.get(search.name):
        entry |= {"target": record.frame.columns[0], "step": record.step_name}
        entry["data_hash"] = record.digest
    if conclusion := progress.conclusion:
        entry |= {
            "scores": conclusion.scores,
            "samples": conclusion.samples,
            "chosen": conclusion.chosen,
        }
        entry["test_value"] = conclusion.scores["model"]["test"].get(metric.partition("_")[2])
        entry["history_steps"] = conclusion.reach
        entry["skill"] = skill(conclusion.predictions.query("split == 'test'"))
        if len(conclusion.members) > 1 or conclusion.members[0][0] != entry["best_params"]:
            numbers = {configuration_key(t.params): t.number for t in reversed(progress.trials)}
            entry["ensemble"] = [
                {
                    "trial": numbers[configuration_key(dict(params))],
                    "weight": weight,
                    "params": params,
                }
                for params, weight in conclusion.members
            ]
        notes += verdicts.on_forecast(entry)
    if progress.conclusion_error:
        notes.append(f"The winner could not be tested: {progress.conclusion_error}")
    if best:
        notes += verdicts.on_bounds(best.params, search.space.bounds_reached(best.params))
    if progress.hopeless:
        notes.append(f"Stopped early: the first {HOPELESS_AFTER} trials failed for one reason.")
    elif not progress.done:
        notes.append(
            f"Stopped by time_budget after {progress.finished} of {progress.budget} trials. "
            "Repeat the command to go on."
        )
    if failed:
        notes.append(f"{failed} of {progress.finished} trials failed: {reasons(progress.trials)}")
    return entry | {"notes": notes}
