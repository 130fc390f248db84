"""Makes MLflow's runs match the journal. Any step may be cut short and done again."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from hydrotune.errors import InputError
from hydrotune.search.journal import StudyLog
from hydrotune.search.search import Trial
from hydrotune.search.tracking.finished_runs import FinishedRun, write_runs
from hydrotune.search.tracking.models import log_model
from hydrotune.search.tracking.store import artifact_root, sqlite_path

_SEARCH_ID, _TRIAL, _REVISION = "hydrotune.search_id", "hydrotune.trial", "hydrotune.revision"
_OPENS_ON_RUNS = {"mlflow.experimentKind": "custom_model_development"}  # and not on traces
_PARENT = "mlflow.parentRunId"
_LONGEST_KEY, _LONGEST_VALUE = 200, 5000


def experiment_id(client: MlflowClient, name: str) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        database = sqlite_path(client.tracking_uri)
        folder = hashlib.sha256(name.encode()).hexdigest()[:12]
        location = (artifact_root(database) / folder).as_uri() if database else None
        try:
            return client.create_experiment(name, location, _OPENS_ON_RUNS)
        except MlflowException:
            if (experiment := client.get_experiment_by_name(name)) is None:
                raise  # otherwise another search was quicker
    if experiment.lifecycle_stage != "active":
        raise InputError(
            f"the MLflow experiment '{name}' was deleted. Use another `name`, or restore it with "
            f"`mlflow experiments restore -x {experiment.experiment_id}`"
        )
    return experiment.experiment_id


class SearchRuns:
    """A search's parent run and its children.

    Runs are found again by their tags, and all times come from the journal, so writing the same
    thing twice changes nothing.
    """

    def __init__(self, client: MlflowClient, log: StudyLog, folder: Path) -> None:
        self._client, self._log, self._folder = client, log, folder
        self._about = about = log.get("about")
        self.experiment_id = experiment_id(client, about["experiment"])
        parent = next(self._tagged(_SEARCH_ID, about["id"]), None) or client.create_run(
            self.experiment_id, about["started"], {_SEARCH_ID: about["id"]}, about["run_name"]
        )
        self.run_id = parent.info.run_id
        self._revision = parent.data.tags.get(_REVISION)
        self._write(params=about["params"], tags=about["tags"])
        children = {int(run.data.tags[_TRIAL]): run.info for run in self._children()}
        self._unfinished = {n: run.run_id for n, run in children.items() if run.status == "RUNNING"}
        self._mirrored = set(children) - set(self._unfinished)
        self._curve_length = 0
        self._best: float | None = None

    def update_trials(self, most: int) -> int:
        """Write up to `most` finished trials, and say how many are still to write."""
        trials = self._log.trials(start=self._curve_length)
        new = [trial for trial in trials if trial.outcome and trial.number not in self._mirrored]
        write_runs(self._client, self.experiment_id, [self._run(trial) for trial in new[:most]])
        self._mirrored.update(trial.number for trial in new[:most])
        self._extend_curve(list(itertools.takewhile(lambda t: t.number in self._mirrored, trials)))
        return max(0, len(new) - most)

    def update_status(self) -> bool:
        """Write the search's state and, if it has ended, its results. Says if they were new."""
        status = self._log.get("status")
        if status is None or status["revision"] == self._revision:
            return False
        at, step = status["at"], status.get("step", 0)
        metrics = [Metric(key, v, at, step) for key, v in _keyed(status.get("metrics", {})).items()]
        self._write(metrics=metrics, tags=status.get("tags", {}))
        for file, place in status.get("artifacts", {}).items():
            if (self._folder / file).is_file():
                self._client.log_artifact(self.run_id, str(self._folder / file), place or None)
        if (model := status.get("model")) and (self._folder / model["file"]).is_file():
            log_model(self._client, self.run_id, self._folder, model)
        if status["state"] == "RUNNING":
            self._client.update_run(self.run_id, status="RUNNING")
        else:
            self._client.set_terminated(self.run_id, status["state"], at)
        self._client.set_tag(self.run_id, _REVISION, status["revision"])
        self._revision = status["revision"]
        return True

    def _run(self, trial: Trial) -> FinishedRun:
        outcome = trial.outcome
        assert outcome
        tags = self._about["trial_tags"] | {
            _PARENT: self.run_id,
            _TRIAL: trial.number,
            "state": "FAIL" if outcome.error else "COMPLETE",
            "host": outcome.host,
            "error": outcome.error,
            "repeat_of": outcome.repeat_of,
        }
        metrics = {"duration": outcome.duration, **outcome.metrics}
        metrics |= {"value": outcome.values[0]} if outcome.values else {}
        return FinishedRun(
            f"trial {trial.number}",
            "FAILED" if outcome.error else "FINISHED",
            *_span(trial),
            _texts(tags),
            _param_texts(trial.params),
            _keyed(metrics),
            self._unfinished.get(trial.number),
        )

    def _extend_curve(self, trials: list[Trial]) -> None:
        better = max if self._about["direction"] == "maximize" else min
        points = []
        for trial in trials:
            if trial.outcome and trial.outcome.values:
                value = trial.outcome.values[0]
                self._best = value if self._best is None else better(self._best, value)
            if self._best is not None:
                points.append(Metric("best_so_far", self._best, _span(trial)[1], trial.number))
        self._write(metrics=points)
        self._curve_length += len(trials)

    def _write(
        self,
        *,
        metrics: list[Metric] | None = None,
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        self._client.log_batch(
            self.run_id,
            [metric for metric in metrics or [] if math.isfinite(metric.value)],
            [Param(key, value) for key, value in _param_texts(params or {}).items()],
            [RunTag(key, value) for key, value in _texts(tags or {}).items()],
            synchronous=True,
        )

    def _children(self) -> Iterator[Run]:
        return (run for run in self._tagged(_PARENT, self.run_id) if _TRIAL in run.data.tags)

    def _tagged(self, tag: str, own_id: str) -> Iterator[Run]:
        """Filters hold our own hexadecimal ids only, never a user's text."""
        token = None
        while True:
            page = self._client.search_runs(
                [self.experiment_id], f"tags.`{tag}` = '{own_id}'", page_token=token
            )
            yield from page
            if not (token := page.token):
                return


def _span(trial: Trial) -> tuple[int, int]:
    assert trial.outcome
    start = trial.outcome.started
    return int(start * 1000), int((start + trial.outcome.duration) * 1000)


def _param_texts(params: Mapping[str, Any]) -> dict[str, str]:
    return {key: str(value)[:_LONGEST_VALUE] for key, value in _keyed(params).items()}


def _texts(tags: Mapping[str, Any]) -> dict[str, str]:
    return {key: str(v)[:_LONGEST_VALUE] for key, v in _keyed(tags).items() if v is not None}


def _keyed(values: Mapping[str, Any]) -> dict[str, Any]:
    """The same values under keys that MLflow accepts, keeping different names different."""
    keyed: dict[str, Any] = {}
    for name, value in values.items():
        key = re.sub(r"[^\w\-. ]|^\.|\.(?=\.)", "_", name)[:_LONGEST_KEY] or "_"
        if key != name and (key in values or key in keyed):
            key += "_" + hashlib.sha256(name.encode()).hexdigest()[:6]
        keyed[key] = value
    return keyed
