"""Makes MLflow's runs match the journal. Any step may be cut short and done again."""

import functools
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag, ViewType
from mlflow.exceptions import MlflowException

from hydrotune.errors import InputError
from hydrotune.search.journal import StudyLog
from hydrotune.search.search import Trial
from hydrotune.tracking.finished_runs import FinishedRun, write_runs
from hydrotune.tracking.models import log_model
from hydrotune.tracking.texts import keyed, storable
from hydrotune.tracking.views import Columns

_SEARCH_ID, _TRIAL, _REVISION = "hydrotune.search_id", "hydrotune.trial", "hydrotune.revision"
_OPENS_ON_RUNS = {"mlflow.experimentKind": "custom_model_development"}  # and not on traces
_PARENT = "mlflow.parentRunId"
_TRIAL_OF = "hydrotune.trial_of"
_CROWDED_OUT = "hydrotune.crowded_out"
_DESCRIPTION, _OUR_DESCRIPTION = "mlflow.note.content", "hydrotune.description"
_REPORTED = "intermediate_value"
_OUR_METRICS = ("value", "duration")


def experiment_id(client: MlflowClient, name: str) -> str:
    name = storable(name)
    if client.tracking_uri.startswith("databricks") and not name.startswith("/"):
        name = "/Shared/" + name.replace("/", "-")  # there, an experiment is a path
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        try:
            return client.create_experiment(name, tags=_OPENS_ON_RUNS)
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
        self.restored = 0
        found = min(self._tagged(_SEARCH_ID, about["id"]), key=_is_deleted, default=None)
        parent = found or client.create_run(
            self.experiment_id,
            about["started"],
            {_SEARCH_ID: about["id"]},
            storable(about["run_name"]),
        )
        self.run_id = self._restored(parent).info.run_id
        self._revision = parent.data.tags.get(_REVISION)
        self._write(params=about["params"], tags=about["tags"])
        described = parent.data.tags.get(_DESCRIPTION)
        self._may_describe = not described or described == parent.data.tags.get(_OUR_DESCRIPTION)
        """Not once the user has."""
        if (data := log.get("dataset")) and not (parent.inputs and parent.inputs.dataset_inputs):
            client.log_inputs(self.run_id, [_dataset(data)])
        self._parameters: dict[str, None] = {}
        self.model_uri: str | None = None
        self._status: dict[str, Any] | None = None
        self._uploads: dict[str, Callable[[], None]] = {}
        children = self._children()
        self._ids = {number: run.info.run_id for number, run in children.items()}
        self._mirrored = {n for n, run in children.items() if run.info.status != "RUNNING"}
        self._crowded_out = {n for n, run in children.items() if run.data.tags.get(_CROWDED_OUT)}
        """Their runs are written again when they have been given their turn."""
        self._curve_length = 0
        self._best: float | None = None

    @property
    def written(self) -> int:
        return len(self._mirrored) + (self._status is not None)

    @property
    def columns(self) -> Columns:
        scores = tuple((self._status or {}).get("scores", ()))
        return Columns(self._about["direction"], scores, tuple(self._keyed(self._parameters)))

    def update_trials(self, most: int, spread: Callable[..., list[str]]) -> int:
        """Write up to `most` finished trials, and say how many are still to write."""
        trials = self._log.trials(start=self._curve_length)
        new = [trial for trial in trials if trial.outcome and trial.number not in self._mirrored]
        self._parameters |= {name: None for trial in trials for name in trial.params}
        again = (self._log.trials(n, n + 1) for n in self._crowded_out & self._mirrored)
        new += [trial for [trial] in again if trial.outcome and not trial.outcome.crowded_out]
        ids = write_runs(
            self._client, self.experiment_id, [self._run(t) for t in new[:most]], spread
        )
        for trial in new[:most]:
            crowded_out = trial.outcome and trial.outcome.crowded_out
            (self._crowded_out.add if crowded_out else self._crowded_out.discard)(trial.number)
        self._ids.update(zip((trial.number for trial in new), ids, strict=False))
        self._mirrored.update(trial.number for trial in new[:most])
        self._extend_curve(list(itertools.takewhile(lambda t: t.number in self._mirrored, trials)))
        return max(0, len(new) - most)

    def update_status(self) -> bool:
        """Write the search's state and, if it has ended, its results. Says if they were new."""
        status = self._log.get("status")
        if status is None or status == self._status:
            return False
        self._uploads = {}
        if status["revision"] != self._revision:
            at, step = status["at"], status.get("step", 0)
            results = self._keyed(status.get("metrics", {}))
            metrics = [Metric(key, value, at, step) for key, value in results.items()]
            described = status.get("description") if self._may_describe else None
            descriptions = dict.fromkeys((_DESCRIPTION, _OUR_DESCRIPTION), described)
            self._write(metrics=metrics, tags=status.get("tags", {}) | descriptions)
            if status["state"] == "RUNNING":
                self._client.update_run(self.run_id, status="RUNNING")
            else:
                self._client.set_terminated(self.run_id, status["state"], at)
            self._uploads = {
                file: functools.partial(
                    self._client.log_artifact, self.run_id, str(self._folder / file), place or None
                )
                for file, place in status.get("artifacts", {}).items()
                if (self._folder / file).is_file()
            }
            home = status.get("trial_files")
            for folder in (self._folder / home).glob("*") if home else ():
                if run_id := folder.name.isdecimal() and self._ids.get(int(folder.name)):
                    upload = functools.partial(self._log_trial_files, run_id, folder)
                    self._uploads[f"{home}/{folder.name}"] = upload
        if (model := status.get("model")) and (self._folder / model["file"]).is_file():
            self._uploads["the model"] = functools.partial(self._log_model, model)
        self._status = status
        return True

    def uploads(self) -> Iterator[tuple[str, Callable[[], None]]]:
        """What is still to be sent of the status, by name. One that fails is offered again."""

        def send(what: str) -> None:
            self._uploads[what]()
            del self._uploads[what]

        for what in list(self._uploads):
            yield what, functools.partial(send, what)
        if not self._uploads and self._status and self._status["revision"] != self._revision:
            yield "the run's state", functools.partial(self._seal, self._status["revision"])

    def _seal(self, revision: str) -> None:
        self._client.set_tag(self.run_id, _REVISION, revision)
        self._revision = revision

    def _log_trial_files(self, run_id: str, folder: Path) -> None:
        """What it logged, and its own files, lie at the top of its run as it named them."""
        for path in sorted(folder.iterdir()):
            log = self._client.log_artifacts if path.is_dir() else self._client.log_artifact
            log(run_id, str(path))

    def _log_model(self, model: Mapping[str, Any]) -> None:
        self.model_uri = log_model(
            self._client, self.experiment_id, self.run_id, self._folder, model
        )

    def _run(self, trial: Trial) -> FinishedRun:
        outcome = trial.outcome
        assert outcome
        notes, (start, end) = outcome.notes, _span(trial)
        own = notes.logged.get("tags", {}) | {
            f"user_attrs.{k}": v for k, v in notes.user_attrs.items()
        }
        tags = (
            own
            | self._about["trial_tags"]
            | {
                "seed": notes.seed,
                _PARENT: self.run_id,
                _TRIAL: trial.number,
                _TRIAL_OF: self._about["id"],
                "state": outcome.state,
                "host": outcome.host,
                "error": outcome.reason,
                "repeat_of": outcome.repeat_of,
                _CROWDED_OUT: outcome.crowded_out or None,
            }
        )
        if trial.number in self._crowded_out and not outcome.crowded_out:
            tags |= {_CROWDED_OUT: "", "error": outcome.reason or ""}
        ours = {"duration": outcome.duration}
        ours |= {"value": outcome.values[0]} if outcome.values else {}
        metrics = dict(outcome.metrics)
        for name in ("duration",) if self._about["params"]["metric"] == "value" else _OUR_METRICS:
            if name in metrics:  # the user's own is called as in trials.csv
                metrics[f"metrics_{name}"] = metrics.pop(name)
        points: list[Any] = [[_REPORTED, value, end, step] for step, value in notes.curve]
        points += notes.logged.get("metrics", [])
        names = self._keyed({name: name for name, *_ in points})
        taken = self._keyed(metrics | ours)
        # A metric that it both logs and returns keeps its curve.
        keys = {name: f"logged_{key}" if key in ours else key for key, name in names.items()}
        taken = {key: value for key, value in taken.items() if key not in keys.values()}
        curves = [Metric(keys[name], *rest) for name, *rest in points if math.isfinite(rest[0])]
        return FinishedRun(
            f"trial {trial.number}",
            "FAILED" if outcome.error else "FINISHED",
            start,
            end,
            self._texts({key: value for key, value in tags.items() if value is not None}),
            self._texts(notes.logged.get("params", {}) | trial.params),
            taken,
            self._ids.get(trial.number),
            curves,
        )

    def _extend_curve(self, trials: list[Trial]) -> None:
        better = max if self._about["direction"] == "maximize" else min
        points = []
        for trial in trials:
            if trial.outcome and trial.outcome.eligible:
                value = trial.outcome.eligible[0]
                self._best = value if self._best is None else better(self._best, value)
            if self._best is not None:
                points.append(Metric("best_so_far", self._best, _span(trial)[1], trial.number))
        running = trials and (self._log.get("status") or {}).get("state") in ("RUNNING", "KILLED")
        progress = f"{len(self._mirrored)}/{self._log.get('budget') or '?'}" if running else None
        self._write(metrics=points, tags={"progress": progress})
        self._curve_length += len(trials)

    def _write(
        self,
        *,
        metrics: list[Metric] | None = None,
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        given = {key: value for key, value in (tags or {}).items() if value is not None}
        self._client.log_batch(
            self.run_id,
            [metric for metric in metrics or [] if math.isfinite(metric.value)],
            [Param(key, value) for key, value in self._texts(params or {}).items()],
            [RunTag(key, value) for key, value in self._texts(given).items()],
            synchronous=True,
        )

    def _texts(self, values: Mapping[str, Any]) -> dict[str, str]:
        return {key: storable(value) for key, value in self._keyed(values).items()}

    def _keyed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return keyed(values, self._about["tags"]["hydrotune.format_version"])

    def _children(self) -> dict[int, Run]:
        """By trial. Deleting a parent leaves its children, and `mlflow gc` then orphans them."""
        runs = [*self._tagged(_PARENT, self.run_id)]
        if self._revision is None:
            own = self._tagged(_TRIAL_OF, self._about["id"])
            for orphan in [run for run in own if run.data.tags.get(_PARENT) != self.run_id]:
                if not _is_deleted(orphan):
                    self._client.set_tag(orphan.info.run_id, _PARENT, self.run_id)
                    runs.append(orphan)
        runs = sorted((run for run in runs if _TRIAL in run.data.tags), key=_is_deleted)
        by_trial = {int(run.data.tags[_TRIAL]): run for run in reversed(runs)}
        return {number: self._restored(run) for number, run in by_trial.items()}

    def _restored(self, run: Run) -> Run:
        """A deleted run is brought back, since writing it again would double it."""
        if _is_deleted(run):
            self._client.restore_run(run.info.run_id)
            self.restored += 1
        return run

    def _tagged(self, tag: str, own_id: str) -> Iterator[Run]:
        """Filters hold our own hexadecimal ids only, never a user's text."""
        token = None
        while True:
            page = self._client.search_runs(
                [self.experiment_id], f"tags.`{tag}` = '{own_id}'", ViewType.ALL, page_token=token
            )
            yield from page
            if not (token := page.token):
                return


def _dataset(data: Mapping[str, Any]) -> DatasetInput:
    source, profile = json.dumps({"uri": data["source"]}), json.dumps(data["profile"])
    record = Dataset(
        storable(data["name"])[:400], data["digest"][:8], "local", source, None, profile
    )
    return DatasetInput(record, [InputTag("mlflow.data.context", "training")])


def _span(trial: Trial) -> tuple[int, int]:
    assert trial.outcome
    start = trial.outcome.started
    return int(start * 1000), int((start + trial.outcome.duration) * 1000)


def _is_deleted(run: Run) -> bool:
    return run.info.lifecycle_stage != "active"
