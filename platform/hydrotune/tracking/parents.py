"""What each search's parent run in MLflow says. It goes to the journal, and the mirror reads it."""

import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydrotune.errors import warn
from hydrotune.files import plain, replace_file, to_json
from hydrotune.report.wording import label_text
from hydrotune.results.files import SUMMARY_FILE
from hydrotune.results.folder import Folder
from hydrotune.results.trial_files import trial_folders
from hydrotune.results.values import SearchResult
from hydrotune.search.journal import StudyLog
from hydrotune.tracking.mirror import Mirror


def announce(folder: Folder, mirror: Mirror) -> None:
    for search in folder.run.searches:
        log, goal = folder.log(search), {"metric": search.metric, "direction": search.direction}
        named = {k: v for k, v in search.labels.items() if (k, v) != ("protocol", "forecast")}
        about = {
            "id": uuid.uuid4().hex,
            "experiment": folder.run.name,
            "run_name": label_text(named)[:240],
            "started": _now(),
            "direction": search.direction,
            "params": search.labels | goal | search.params,
            "tags": search.labels | search.marks | {"hydrotune.format_version": log.format_version},
            "trial_tags": search.marks,
        }
        log.set("about", log.get("about") or about)
        # Parameters cannot change in MLflow, so whatever a resumed search may change is a tag.
        _set_status(
            log, "RUNNING", tags={"trials": search.budget, "out": str(folder.path.resolve())}
        )
        log.set("store", mirror.shown_uri)


def publish(log: StudyLog, search: SearchResult, files: Sequence[str] | None = None) -> None:
    """`files` are given once all searches have ended. The trials' own go with them."""
    found, best = search.findings, search.best_params
    metrics = {} if best is None else {"best_value": search.best_value}
    # An earlier winner may have had parameters that this one lacks.
    names = sorted({name for trial in log.trials() for name in trial.params})
    tags = {} if best is None else {f"best.{name}": plain(best.get(name, "")) for name in names}
    tags |= {"best_trial": search.best_trial, "trials": search.trials}
    _set_status(
        log,
        "FAILED" if best is None else "FINISHED",
        tags=tags | {"notes": "\n".join(search.notes)},
        metrics=metrics | (found.metrics if found else {}),
        artifacts={file: "plots" if file.startswith("plots/") else "" for file in files or ()},
        trial_files=None if files is None else trial_folders(search.planned),
        model={"file": search.model, **found.serving} if found and search.model else None,
    )


def mark_if_abandoned(log: StudyLog) -> None:
    """For the holder of the folder's lock: a search that still says RUNNING has lost its driver."""
    if (status := log.get("status")) and status["state"] == "RUNNING":
        log.set("status", status | {"revision": uuid.uuid4().hex, "state": "KILLED", "at": _now()})


def note_runs(out: Path, summary: dict[str, Any], mirror: Mirror) -> dict[str, Any]:
    """Write the summary with the MLflow runs that are known by now, and return it."""
    if mirror.restored:
        warn(
            f"{mirror.restored} of this search's runs had been deleted in MLflow, and are restored."
        )
    ids = {"mlflow_run_id": mirror.run_ids, "model_uri": mirror.model_uris}
    searches = [s | {key: ids[key].get(s["name"]) for key in ids} for s in summary["searches"]]
    store = {"tracking_uri": mirror.shown_uri, "experiment_id": mirror.experiment_id}
    replace_file(
        out / SUMMARY_FILE, to_json(noted := summary | {"searches": searches, "mlflow": store})
    )
    return noted


def _set_status(log: StudyLog, state: str, **content: Any) -> None:
    """`state` is one of MLflow's run states."""
    ends = [t.outcome.started + t.outcome.duration for t in log.trials() if t.outcome]
    at = int(1000 * max(ends)) if ends and state == "FINISHED" else _now()
    status = {"revision": uuid.uuid4().hex, "state": state, "at": at, "step": len(ends)}
    log.set("status", status | content)


def _now() -> int:
    return int(1000 * time.time())
