"""What each search's parent run in MLflow says. It goes to the journal, and the mirror reads it."""

import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydrotune.analysis.wording import label_text
from hydrotune.errors import warn
from hydrotune.experiment.plan import Plan
from hydrotune.experiment.tables import labels
from hydrotune.files import plain
from hydrotune.records.record import Record
from hydrotune.search.journal import StudyLog
from hydrotune.search.progress import Progress
from hydrotune.search.tracking.mirror import Mirror

_SERVING_PACKAGES = [
    "cachetools",
    "charset-normalizer",
    "filelock",
    "numpy",
    "pandas",
    "pyarrow",
    "pydantic",
    "python-calamine",
    "pyyaml",
    "scikit-learn",
    "scipy",
]
_ON_TRIALS = {"uses_future_data"}


def announce(plan: Plan, progress: Progress, folder: Path) -> None:
    search = progress.search
    metric, direction = next(iter(search.goals.items()))
    if progress.log.get("about") is None:
        params = {**search.labels, "metric": metric, "direction": direction}
        params |= {f"searcher.{key}": str(v) for key, v in search.searcher.settings.items()}
        if record := plan.records.get(search.name):
            target, *inputs = record.frame.columns
            params |= {"target": target, "inputs": ", ".join(inputs), "data_hash": record.digest}
        about = {
            "id": uuid.uuid4().hex,
            "experiment": plan.experiment.name,
            "run_name": _run_name(search.labels),
            "started": _now(),
            "direction": direction,
            "params": params,
            "tags": {**labels(progress), "hydrotune.format_version": progress.log.format_version},
            "trial_tags": {
                key: labels(progress)[key] for key in _ON_TRIALS & set(labels(progress))
            },
        }
        progress.log.set("about", about)
    # Parameters cannot change in MLflow, so whatever a resumed search may change is a tag.
    set_status(progress, "RUNNING", tags={"trials": progress.budget, "out": str(folder)})


def publish(
    progress: Progress,
    entry: Mapping[str, Any],
    artifacts: Mapping[str, str],
    record: Record | None,
) -> None:
    """`entry` is the search's part of the summary, and `artifacts` maps files to their folders."""
    metrics = {"best_value": entry["best_value"]} if progress.best else {}
    for forecast, splits in entry.get("scores", {}).items():
        for split, scores in splits.items():
            if forecast == "model" or split == "test":
                prefix = split if forecast == "model" else f"{split}_{forecast}"
                metrics |= {f"{prefix}_{name}": value for name, value in scores.items()}
    # An earlier winner may have had parameters that this one lacks.
    names = {name for trial in progress.trials for name in trial.params} if progress.best else ()
    tags = {f"best.{name}": plain(entry["best_params"].get(name, "")) for name in sorted(names)}
    tags |= {"best_trial": entry["best_trial"], "trials": progress.finished}
    tags |= {"notes": "\n".join(entry["notes"])}
    model = _served(entry, progress.conclusion, record) if record and entry.get("model") else None
    if "skill" in entry:
        metrics["test_coverage"] = entry["skill"]["coverage"]
    state = "FINISHED" if progress.best else "FAILED"
    set_status(progress, state, tags=tags, metrics=metrics, artifacts=dict(artifacts), model=model)


def _served(entry: Mapping[str, Any], conclusion: Any, record: Record) -> dict[str, Any]:
    """What MLflow needs to make a model of the stored file."""
    variables = list(entry["chosen"])
    last = record.frame.index.get_loc(conclusion.predictions["time"].iloc[-1]) - entry["lead"]
    frame = record.frame[variables].iloc[: last + 1].tail(max(2, conclusion.reach))
    time = next(name for name in ("time", "date", "timestamp") if name not in variables)
    return {
        "file": entry["model"],
        "loader": "hydrotune.experiment.serving",
        "example": {time: list(map(record.iso, frame.index)), **frame.to_dict("list")},
        "inputs": {time: "string", **dict.fromkeys(variables, "double")},
        "outputs": {"time": "string", "lead": "long", "origin": "string"}
        | dict.fromkeys(("predicted", "lower", "upper"), "double"),
        "params": {"every_origin": False},
        "requires": _SERVING_PACKAGES,
    }


def set_status(progress: Progress, state: str, **content: Any) -> None:
    """`state` is one of MLflow's run states."""
    ends = [t.outcome.started + t.outcome.duration for t in progress.trials if t.outcome]
    at = int(1000 * max(ends)) if ends and state == "FINISHED" else _now()
    status = {"revision": uuid.uuid4().hex, "state": state, "at": at, "step": progress.finished}
    progress.log.set("status", status | content)


def mark_if_abandoned(log: StudyLog) -> None:
    """For the holder of the folder's lock: a search that still says RUNNING has lost its driver."""
    if (status := log.get("status")) and status["state"] == "RUNNING":
        log.set("status", status | {"revision": uuid.uuid4().hex, "state": "KILLED", "at": _now()})


def warn_of_restored(mirror: Mirror) -> None:
    if mirror.restored:
        warn(
            f"{mirror.restored} of this search's runs had been deleted in MLflow, and are restored."
        )


def _run_name(given: Mapping[str, Any]) -> str:
    return label_text({k: v for k, v in given.items() if (k, v) != ("protocol", "forecast")})[:240]


def _now() -> int:
    return int(1000 * time.time())
