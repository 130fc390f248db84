"""What each search's parent run in MLflow says. It goes to the journal, and the mirror reads it."""

import re
import textwrap
import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hydrotune.errors import warn, warn_many
from hydrotune.files import plain, replace_file, to_json
from hydrotune.report.presenter import Presenter
from hydrotune.report.wording import label_text
from hydrotune.results.files import SUMMARY_FILE
from hydrotune.results.folder import Folder
from hydrotune.results.trial_files import trial_folders
from hydrotune.results.values import RunInfo, SearchInfo, SearchResult
from hydrotune.search.journal import Journal, StudyLog
from hydrotune.search.trial import Trial
from hydrotune.tracking.links import VIEWS, view_link
from hydrotune.tracking.mirror import Mirror

_COMMIT = "mlflow.source.git.commit"


def note_store(journal: Journal, mirror: Mirror) -> None:
    for log in journal.studies().values():
        log.set("store", mirror.shown_uri)


def announce(
    out: Path, run: RunInfo, search: SearchInfo, log: StudyLog, presenter: Presenter
) -> None:
    goal = {"metric": search.metric, "direction": search.direction}
    named = presenter.labels_for_run_name(search.labels)
    told = [search.dataset.name, run.name_suffix] if search.dataset else [run.name_suffix]
    about = {
        "id": uuid.uuid4().hex,
        "experiment": run.name,
        "run_name": f"{label_text(named)[:150]} ({', '.join(part[-45:] for part in told)})",
        "started": _now(),
        "direction": search.direction,
        "params": {**search.labels, **goal, **search.mlflow_params},
        "tags": {**search.labels, **search.caveats, "hydrotune.format_version": log.format_version},
        "trial_tags": search.caveats,
    }
    log.set("about", log.get("about") or about)
    # Parameters cannot change in MLflow, so whatever a resumed search may change is a tag.
    tags = {"trials": search.budget, "out": str(out.resolve()), _COMMIT: run.commit}
    log.set("dataset", search.dataset and asdict(search.dataset))
    log.set("budget", search.budget)
    description = _description(run, "The search is under way.")
    _set_status(log, "RUNNING", _now(), log.finished, tags=tags, description=description)


def publish(
    run: RunInfo,
    log: StudyLog,
    search: SearchResult,
    trials: Sequence[Trial],
    presenter: Presenter,
    **files: Any,
) -> None:
    found, best = search.test_results, search.best_params
    metrics = {} if best is None else {"best_value": search.best_value}
    # An earlier winner may have had parameters that this one lacks.
    names = sorted({name for trial in trials for name in trial.params})
    tags = {} if best is None else {f"best.{name}": plain(best.get(name, "")) for name in names}
    tags |= {"best_trial": search.best_trial, "trials": search.trials, _COMMIT: run.commit}
    tags["progress"] = f"{search.trials}/{search.trials if search.done else search.info.budget}"
    verdict = "No trial succeeded." if best is None else presenter.headline(search)
    ends = [t.result.started + t.result.duration for t in trials if t.result]
    _set_status(
        log,
        "FAILED" if best is None else "FINISHED",
        _now() if best is None else int(1000 * max(ends)),
        len(ends),
        tags=tags | {"notes": "\n".join(search.notes)},
        metrics=metrics | (found.metrics if found else {}),
        model={"file": search.model, **found.serving} if found and search.model else None,
        description=_description(run, verdict),
        scores=presenter.leading_scores(search),
        **files,
    )


def complete(
    folder: Folder, search: SearchResult, presenter: Presenter, files: Sequence[str]
) -> None:
    """Once all searches have ended: with `files`, and the trials' own. Where that adds nothing,
    as for most of a network, MLflow is not troubled again."""
    log, home = folder.log(search.info), trial_folders(search.info)
    status = log.get("status") or {}
    said = status.get("state") in ("FINISHED", "FAILED") and bool(status.get("model")) == bool(
        search.model
    )
    if files or not said or (folder.path / home).exists():
        artifacts = {file: "plots" if file.startswith("plots/") else "" for file in files}
        trials = folder.trials(search.info)
        publish(folder.run, log, search, trials, presenter, artifacts=artifacts, trial_files=home)


def mark_if_abandoned(log: StudyLog) -> None:
    """For the holder of the folder's lock: a search that still says RUNNING has lost its driver."""
    if (status := log.get("status")) and status["state"] == "RUNNING":
        log.set("status", status | {"revision": uuid.uuid4().hex, "state": "KILLED", "at": _now()})


def warn_of_changes(out: Path, mirror: Mirror) -> None:
    """Tell the user where MLflow holds something else than they would expect."""
    if mirror.restored:
        warn(
            f"{mirror.restored} of this search's runs had been deleted in MLflow, and are restored."
        )
    if mirror.is_new_copy:
        warn(
            f"another copy of {out} owns this search's runs in MLflow. Those are left as they "
            "are, and this folder now has runs of its own."
        )
    warn_many(
        (
            f"MLflow refused part of {trials} in the search '{name}', and has a shortened record. "
            "The output folder has everything, and `hydrotune sync` tries again."
            for name, trials in mirror.shortened.items()
        ),
        "each shortened run has the tag hydrotune.incomplete.",
    )


def note_runs(out: Path, summary: dict[str, Any], mirror: Mirror) -> dict[str, Any]:
    """Write the summary with the MLflow runs that are known by now, and return it."""
    warn_of_changes(out, mirror)
    searches = []
    for search in summary["searches"]:
        run_id = mirror.run_ids.get(search["name"])
        model_uri = mirror.model_uris.get(search["name"])
        if run_id and run_id == search.get("mlflow_run_id"):
            model_uri = model_uri or search.get("model_uri")
        searches.append(search | {"mlflow_run_id": run_id, "model_uri": model_uri})
    store: dict[str, Any] = {
        "tracking_uri": mirror.shown_uri,
        "experiment_id": mirror.experiment_id,
    }
    if own := mirror.experiment_id:
        store["views"] = {view: view_link(own, view) for view in VIEWS}
    replace_file(
        out / SUMMARY_FILE, to_json(noted := summary | {"searches": searches, "mlflow": store})
    )
    return noted


def _description(run: RunInfo, verdict: str) -> str:
    """As Markdown, in which a column's name and the command stay text."""
    command = textwrap.indent(run.command[:3000], "    ", lambda _: True)
    return re.sub(r"([\\`*\[\]<>&!#|~]|\b_|_\b)", r"\\\1", verdict[:1500]) + f"\n\n{command}"


def _set_status(log: StudyLog, state: str, at: int, step: int, **content: Any) -> None:
    """`state` is one of MLflow's run states."""
    status = {"revision": uuid.uuid4().hex, "state": state, "at": at, "step": step}
    log.set("status", status | content)


def _now() -> int:
    return int(1000 * time.time())
