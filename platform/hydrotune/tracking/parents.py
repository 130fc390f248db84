"""Records in the journal what each search's parent run in MLflow should show.

A parent run stands for a whole search, and has a child run for each trial. Nothing here calls
MLflow: the mirror, a separate process that copies the journal to MLflow, reads what is recorded.

The journal is the output folder's file of trials. Each search's part of it, a `StudyLog`, also has
named attributes, and the following ones are written here. Their names and keys are stored in users'
folders, so they must not change.

    about     What is fixed when the search first starts. See `_about`.
    status    The latest state and results. See `_set_status`.
    dataset   The name, source, digest and profile of the search's data, or None.
    budget    The number of trials that was last asked for.
    store     The URI of the MLflow store that was last used, without its credentials.
"""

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
from hydrotune.search.journal import Journal
from hydrotune.search.study_log import StudyLog
from hydrotune.search.trial import Trial
from hydrotune.tracking.links import VIEWS, view_link
from hydrotune.tracking.mirror import Mirror

_COMMIT_TAG = "mlflow.source.git.commit"
# A run's name and description must fit within MLflow's limits.
_MAX_LABEL_CHARS = 150
_MAX_NAME_PART_CHARS = 45
_MAX_HEADLINE_CHARS = 1500
_MAX_COMMAND_CHARS = 3000
_MARKDOWN_SYNTAX = re.compile(r"([\\`*\[\]<>&!#|~]|\b_|_\b)")


def note_store(journal: Journal, mirror: Mirror) -> None:
    """Record which MLflow store is in use, so that `hydrotune sync` can default to it."""
    for log in journal.studies().values():
        log.set("store", mirror.shown_uri)


def announce(
    out: Path, run: RunInfo, search: SearchInfo, log: StudyLog, presenter: Presenter
) -> None:
    """Record that a search has started, or resumed, in the output folder `out`."""
    log.set("about", log.get("about") or _about(run, search, log, presenter))
    log.set("dataset", asdict(search.dataset) if search.dataset else None)
    log.set("budget", search.budget)
    _set_status(
        log,
        "RUNNING",
        at=_now_ms(),
        step=log.finished,
        # Parameters cannot change in MLflow, so whatever a resumed search may change is a tag.
        tags={"trials": search.budget, "out": str(out.resolve()), _COMMIT_TAG: run.commit},
        description=_description(run, "The search is under way."),
    )


def publish(
    run: RunInfo,
    log: StudyLog,
    search: SearchResult,
    trials: Sequence[Trial],
    presenter: Presenter,
    **files: Any,
) -> None:
    """Record the results of a search that has ended or was stopped.

    `files` may give the keys `artifacts` and `trial_files` of the status (see `_set_status`).
    """
    end_times = [trial.result.started + trial.result.duration for trial in trials if trial.result]
    metrics: dict[str, Any] = {}
    if search.best_params is None:
        state = "FAILED" if search.done else "KILLED"
        ended_at = _now_ms()
        headline = "No trial succeeded."
    else:
        state = "FINISHED"
        ended_at = int(1000 * max(end_times))
        headline = presenter.headline(search)
        metrics["best_value"] = search.best_value
    if search.retested:
        metrics["retest_mean"] = search.retested[0].mean
        metrics["retest_standard_error"] = search.retested[0].standard_error

    model = None
    explanation = ""
    if search.test_results:
        metrics |= search.test_results.metrics
        if search.info.metric in metrics and "best_value" in metrics:
            explanation = _best_value_explanation(search)
        if search.model:
            model = {"file": search.model, **search.test_results.serving}

    _set_status(
        log,
        state,
        at=ended_at,
        step=len(end_times),
        tags=_result_tags(run, search, trials),
        metrics=metrics,
        model=model,
        description=_description(run, f"{headline} {explanation}".rstrip()),
        scores=presenter.mlflow_table_metrics(search),
        **files,
    )


def republish_with_files(
    folder: Folder, search: SearchResult, presenter: Presenter, files: Sequence[str]
) -> None:
    """Record a search's results again once all searches have ended, now with its files.

    `files` are paths in the output folder, to attach to the parent run. The files that trials saved
    go to the trials' runs. If that would add nothing, as for most stations in a run over many,
    nothing is recorded, which spares MLflow a second update.
    """
    log = folder.log(search.info)
    trial_files = trial_folders(search.info)
    status = log.get("status") or {}
    has_ended = status.get("state") in ("FINISHED", "FAILED")
    is_up_to_date = has_ended and bool(status.get("model")) == bool(search.model)
    if is_up_to_date and not files and not (folder.path / trial_files).exists():
        return
    publish(
        folder.run,
        log,
        search,
        trials=folder.trials(search.info),
        presenter=presenter,
        artifacts={file: "plots" if file.startswith("plots/") else "" for file in files},
        trial_files=trial_files,
    )


def mark_if_abandoned(log: StudyLog) -> None:
    """Record a search as KILLED if its status is still RUNNING, and its trials as paused.

    The caller must hold the folder's lock, which proves that no other process runs the search.
    """
    log.pause_running_trials()
    status = log.get("status")
    if status and status["state"] == "RUNNING":
        killed = {"revision": uuid.uuid4().hex, "state": "KILLED", "at": _now_ms()}
        log.set("status", status | killed)


def warn_of_changes(out: Path, mirror: Mirror) -> None:
    """Warn the user of runs that the mirror restored, created for a copy, or had to shorten."""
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
    """Write summary.json with the MLflow ids that the mirror has reported, and return its content.

    This also gives the warnings of `warn_of_changes`.
    """
    warn_of_changes(out, mirror)
    searches = []
    for search in summary["searches"]:
        run_id = mirror.run_ids.get(search["name"])
        best_run_id = mirror.best_run_ids.get(search["name"])
        model_uri = mirror.model_uris.get(search["name"])
        if run_id and run_id == search.get("mlflow_run_id"):
            model_uri = model_uri or search.get("model_uri")
            best_run_id = best_run_id or search.get("best_run_id")
        ids = {"mlflow_run_id": run_id, "best_run_id": best_run_id, "model_uri": model_uri}
        searches.append(search | ids)
    store: dict[str, Any] = {
        "tracking_uri": mirror.shown_uri,
        "experiment_id": mirror.experiment_id,
    }
    if mirror.experiment_id:
        store["views"] = {view: view_link(mirror.experiment_id, view) for view in VIEWS}
    updated = summary | {"searches": searches, "mlflow": store}
    replace_file(out / SUMMARY_FILE, to_json(updated))
    return updated


def _about(run: RunInfo, search: SearchInfo, log: StudyLog, presenter: Presenter) -> dict[str, Any]:
    """Return the journal attribute "about", which a resumed search keeps. Its keys are:

    id          A random id, by which the search's runs are found again in any store.
    experiment  The name of the MLflow experiment.
    run_name    The name of the parent run.
    started     When the search first started, in milliseconds since 1970.
    direction   "minimize" or "maximize".
    params      The parameters of the parent run.
    tags        The tags of the parent run that never change.
    trial_tags  The tags that every trial's run gets.
    """
    goal = {"metric": search.metric, "direction": search.direction}
    repeats = {"repeats": search.repeats} if search.repeats > 1 else {}
    return {
        "id": uuid.uuid4().hex,
        "experiment": run.name,
        "run_name": _run_name(run, search, presenter),
        "started": _now_ms(),
        "direction": search.direction,
        "params": {**search.labels, **goal, **repeats, **search.mlflow_params},
        "tags": {**search.labels, **search.caveats, "hydrotune.format_version": log.format_version},
        "trial_tags": search.caveats,
    }


def _set_status(log: StudyLog, state: str, *, at: int, step: int, **content: Any) -> None:
    """Replace the journal attribute "status". Every status has these keys:

    revision     A random id. The mirror tags the run with it once all of this status has arrived.
    state        One of MLflow's run states: RUNNING, FINISHED, FAILED or KILLED.
    at           When the search reached that state, in milliseconds since 1970.
    step         The number of finished trials. The metrics are logged at this step.

    `content` gives any of the others:

    tags         The tags of the parent run that may change. A tag that is None is not written.
    description  The run's description, in Markdown.
    metrics      The final metrics, by name.
    scores       The names of the metrics that the saved view of searches shows as columns.
    model        The model to log (see `models.log_model`), or None.
    artifacts    For each path in the output folder, the artifact folder that the file goes to.
    trial_files  The path in the output folder under which each trial has a folder of files.
    """
    status = {"revision": uuid.uuid4().hex, "state": state, "at": at, "step": step}
    log.set("status", status | content)


def _run_name(run: RunInfo, search: SearchInfo, presenter: Presenter) -> str:
    """Return the parent run's name: the search's labels, then its data and suffix in brackets."""
    labels = label_text(presenter.labels_for_run_name(search.labels))
    parts = [search.dataset.name, run.name_suffix] if search.dataset else [run.name_suffix]
    details = ", ".join(part[-_MAX_NAME_PART_CHARS:] for part in parts)
    return f"{labels[:_MAX_LABEL_CHARS]} ({details})"


def _result_tags(run: RunInfo, search: SearchResult, trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the tags that give the best trial, the search's progress and its notes."""
    tags: dict[str, Any] = {}
    best_params = search.best_params
    if best_params is not None:
        # An earlier best trial may have had parameters that this one lacks. Their tags are emptied.
        for name in sorted({name for trial in trials for name in trial.params}):
            tags[f"best.{name}"] = plain(best_params.get(name, ""))
    total = search.trials if search.done else search.info.budget
    return tags | {
        "best_trial": search.best_trial,
        "trials": search.trials,
        _COMMIT_TAG: run.commit,
        "progress": f"{search.trials}/{total}",
        "notes": "\n".join(search.notes),
    }


def _best_value_explanation(search: SearchResult) -> str:
    """Return why a search's run has two values of the metric that it optimised."""
    return (
        f"best_value scores trial {search.best_trial} alone, and {search.info.metric} the final "
        "model, which may be an ensemble."
    )


def _description(run: RunInfo, headline: str) -> str:
    """Return a run's description in Markdown: the headline, then the command as a code block.

    The headline is escaped, because it may hold a user's text, such as the name of a column.
    """
    escaped = _MARKDOWN_SYNTAX.sub(r"\\\1", headline[:_MAX_HEADLINE_CHARS])
    command = textwrap.indent(run.command[:_MAX_COMMAND_CHARS], "    ", lambda _: True)
    return f"{escaped}\n\n{command}"


def _now_ms() -> int:
    return int(1000 * time.time())
