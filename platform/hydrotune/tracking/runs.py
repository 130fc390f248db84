"""Makes MLflow's runs match the journal. Any step may be cut short and done again."""

import functools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from hydrotune.errors import InputError
from hydrotune.search.journal import StudyLog
from hydrotune.search.trial import Trial
from hydrotune.tracking import lookup
from hydrotune.tracking.finished_runs import Spread
from hydrotune.tracking.folders import OutputFolder
from hydrotune.tracking.models import log_model
from hydrotune.tracking.ownership import WRITER, ParentRun
from hydrotune.tracking.texts import keyed, keyed_texts, storable
from hydrotune.tracking.trial_content import TrialContent
from hydrotune.tracking.trial_runs import TrialReader, TrialRuns
from hydrotune.tracking.uploads import Upload, file_upload, trial_uploads
from hydrotune.tracking.views import Columns

_OPENS_ON_RUNS = {"mlflow.experimentKind": "custom_model_development"}  # and not on traces
_DESCRIPTION, _OUR_DESCRIPTION = "mlflow.note.content", "hydrotune.description"
_CURVE = "best_so_far"


class RunsChanged(Exception):
    """Someone else has deleted or written to the parent run, so the runs must be found anew."""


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
    thing twice changes nothing. After an error other than `RunsChanged`, a call may be repeated.
    """

    def __init__(
        self, client: MlflowClient, log: StudyLog, folder: OutputFolder, parent: ParentRun
    ) -> None:
        self._client, self._log, self._folder = client, log, folder
        self._about = about = log.get("about")
        self._format = about["tags"]["hydrotune.format_version"]
        run, tags = parent.run, parent.run.data.tags
        self.experiment_id, self.run_id = run.info.experiment_id, run.info.run_id
        self.restored = 0
        self.model_uri: str | None = None
        self._revision = tags.get(lookup.REVISION)
        self._restore(run)
        self._write(params=about["params"], tags=about["tags"] | parent.tags)
        described = tags.get(_DESCRIPTION)
        self._may_describe = not described or described == tags.get(_OUR_DESCRIPTION)
        """False once the user has written a description."""
        if (data := log.get("dataset")) and not (run.inputs and run.inputs.dataset_inputs):
            client.log_inputs(self.run_id, [_dataset(data)])
        self._parameters: dict[str, None] = {}
        self._status: dict[str, Any] | None = None
        self._uploads: dict[str, Upload] = {}
        self._reader = TrialReader(log)
        self._batch: list[Trial] = []
        self.trials = TrialRuns(
            client,
            self.experiment_id,
            TrialContent(about, self.run_id, tags[lookup.SEARCH_ID]),
            existing=self._children(tags[lookup.SEARCH_ID]),
            check_store=self.check_store,
        )
        has_curve = _CURVE in run.data.metrics
        stored = client.get_metric_history(self.run_id, _CURVE) if has_curve else []
        self._curve = _BestSoFar(about["direction"], stored)

    @property
    def written(self) -> int:
        return len(self.trials.written) + (self._status is not None)

    @property
    def columns(self) -> Columns:
        scores = tuple((self._status or {}).get("scores", ()))
        parameters = tuple(keyed(self._parameters, self._format))
        return Columns(self._about["direction"], scores, parameters)

    def check_store(self) -> None:
        """Raise unless the parent run is still this folder's, and the store accepts a write."""
        self._check_parent()
        self._client.set_tag(self.run_id, WRITER, self._folder.identity)

    def start_pass(self) -> None:
        """Take note of what has been added to the journal."""
        self._reader.start_pass()

    def update_trials(self, most: int, spread: Spread) -> int:
        """Write up to `most` finished trials, and say how many are still to be looked at."""
        self._batch = self._batch or self._reader.take(most)  # A batch that failed is kept.
        if self._batch:
            self._parameters |= {name: None for trial in self._batch for name in trial.params}
            self._check_parent()
            self.trials.write(self._batch, spread)
            self._curve.add(self._batch)
            self._write(metrics=self._curve.unsent, tags={"progress": self._progress()})
            self._batch, self._curve.unsent = [], []
        return self._reader.backlog

    def update_status(self) -> bool:
        """Write the search's state and, if it has ended, its results. Says if they were new."""
        status = self._log.get("status")
        if status is None or status == self._status:
            return False
        uploads: list[Upload] = []
        if status["revision"] != self._revision:
            self._check_parent()
            self._write_status(status)
            uploads += self._file_uploads(status)
        model = status.get("model")
        if model and (file := self._folder.path / model["file"]).is_file():
            send = functools.partial(self._log_model, model)
            uploads.append(Upload("the model", send, file.stat().st_size))
        self._uploads = {upload.name: upload for upload in uploads}
        self._status = status
        return True

    def uploads(self) -> Iterator[Upload]:
        """Yield what is still to be sent. An upload that fails is offered again next time."""

        def send(name: str) -> None:
            self._uploads[name].send()
            del self._uploads[name]

        for number in list(self.trials.refused):
            yield Upload(f"trial {number}", functools.partial(self.trials.retry, number))
        for name, upload in list(self._uploads.items()):
            yield replace(upload, send=functools.partial(send, name))
        is_complete = not (self._uploads or self.trials.refused)
        if is_complete and self._status and self._status["revision"] != self._revision:
            yield Upload("the run's state", functools.partial(self._seal, self._status["revision"]))

    def _check_parent(self) -> None:
        try:
            run = self._client.get_run(self.run_id)
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                raise RunsChanged("the search's run was deleted") from None
            raise
        if lookup.is_deleted(run) or run.data.tags.get(WRITER) != self._folder.identity:
            raise RunsChanged("the search's run was changed by someone else")

    def _progress(self) -> str | None:
        if (self._log.get("status") or {}).get("state") not in ("RUNNING", "KILLED"):
            return None
        return f"{len(self.trials.written)}/{self._log.get('budget') or '?'}"

    def _write_status(self, status: Mapping[str, Any]) -> None:
        at, step = status["at"], status.get("step", 0)
        results = keyed(status.get("metrics", {}), self._format)
        metrics = [Metric(key, value, at, step) for key, value in results.items()]
        described = status.get("description") if self._may_describe else None
        tags = status.get("tags", {}) | dict.fromkeys((_DESCRIPTION, _OUR_DESCRIPTION), described)
        tags.pop("out", None)  # The journal's may be the path of the original of a copy.
        self._write(metrics=metrics, tags=tags)
        if status["state"] == "RUNNING":
            self._client.update_run(self.run_id, status="RUNNING")
        else:
            self._client.set_terminated(self.run_id, status["state"], at)

    def _file_uploads(self, status: Mapping[str, Any]) -> Iterator[Upload]:
        for name, place in status.get("artifacts", {}).items():
            if (file := self._folder.path / name).is_file():
                yield file_upload(self._client, self.run_id, file, place, name)
        home = status.get("trial_files")
        for folder in (self._folder.path / home).glob("*") if home else ():
            if run_id := folder.name.isdecimal() and self.trials.run_ids.get(int(folder.name)):
                yield from trial_uploads(self._client, run_id, folder, f"{home}/{folder.name}")

    def _seal(self, revision: str) -> None:
        self._client.set_tag(self.run_id, lookup.REVISION, revision)
        self._revision = revision

    def _log_model(self, model: Mapping[str, Any]) -> None:
        self.model_uri = log_model(
            self._client, self.experiment_id, self.run_id, self._folder.path, model
        )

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
            [Param(key, value) for key, value in keyed_texts(params or {}, self._format).items()],
            [RunTag(key, value) for key, value in keyed_texts(given, self._format).items()],
            synchronous=True,
        )

    def _children(self, search_id: str) -> list[Run]:
        """Return one run for each trial that has any, restoring the deleted ones."""
        tagged = functools.partial(lookup.tagged, self._client, self.experiment_id)
        runs = list(tagged(lookup.PARENT, self.run_id))
        if self._revision is None:
            # Deleting a parent leaves its children, and `mlflow gc` then makes them orphans.
            for run in list(tagged(lookup.TRIAL_OF, search_id)):
                if run.data.tags.get(lookup.PARENT) != self.run_id and not lookup.is_deleted(run):
                    self._client.set_tag(run.info.run_id, lookup.PARENT, self.run_id)
                    runs.append(run)
        children = list(lookup.by_trial(runs).values())
        for run in children:
            self._restore(run)
        return children

    def _restore(self, run: Run) -> None:
        """Bring a run back if it was deleted, since writing it again would double it."""
        if lookup.is_deleted(run):
            self._client.restore_run(run.info.run_id)
            self.restored += 1


class _BestSoFar:
    """Builds the parent's curve in the order of trial numbers, whatever order they finish in.

    The points in `stored` are not sent again. MLflow would drop them, but only after searching the
    whole curve for each batch.
    """

    def __init__(self, direction: str, stored: Iterable[Metric]) -> None:
        self.unsent: list[Metric] = []
        self._stored = {(point.step, point.timestamp) for point in stored}
        self._better = max if direction == "maximize" else min
        self._best: float | None = None
        self._next = 0
        self._waiting: dict[int, tuple[list[float] | None, int]] = {}
        """The values and end time of each trial that finished before an earlier one."""

    def add(self, trials: list[Trial]) -> None:
        for trial in trials:
            if trial.result and trial.number >= self._next:
                self._waiting[trial.number] = trial.result.feasible_values, lookup.span(trial)[1]
        while self._next in self._waiting:
            values, end = self._waiting.pop(self._next)
            if values:
                self._best = (
                    values[0] if self._best is None else self._better(self._best, values[0])
                )
            if self._best is not None and (self._next, end) not in self._stored:
                self.unsent.append(Metric(_CURVE, self._best, end, self._next))
            self._next += 1


def _dataset(data: Mapping[str, Any]) -> DatasetInput:
    source, profile = json.dumps({"uri": data["source"]}), json.dumps(data["profile"])
    record = Dataset(
        storable(data["name"])[:400], data["digest"][:8], "local", source, None, profile
    )
    return DatasetInput(record, [InputTag("mlflow.data.context", "training")])
