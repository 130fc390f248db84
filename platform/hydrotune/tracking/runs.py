"""Makes one search's runs in MLflow match its journal. Any step may be cut short and done again.

A search has a parent run, which shows its settings, progress and results, and a child run for each
trial. This module writes the parent, from two attributes in the journal (the output folder's file
of trials): "about" and "status", which parents.py describes. trial_runs.py writes the children.
"""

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
from hydrotune.search.study_log import StudyLog
from hydrotune.search.trial import Trial
from hydrotune.tracking import lookup
from hydrotune.tracking.artifact_folders import artifact_root, is_temporary
from hydrotune.tracking.colours import COLOUR_TAG
from hydrotune.tracking.finished_runs import ParallelMap
from hydrotune.tracking.folders import OutputFolder
from hydrotune.tracking.live_runs import LiveMlflowRuns
from hydrotune.tracking.models import ModelCard, log_model, model_name
from hydrotune.tracking.ownership import WRITER, ParentRun
from hydrotune.tracking.search_links import SearchLinks
from hydrotune.tracking.store import is_server, sqlite_path
from hydrotune.tracking.texts import as_valid_texts, storable, with_valid_keys
from hydrotune.tracking.trial_content import TrialContent
from hydrotune.tracking.trial_runs import TrialReader, TrialRuns
from hydrotune.tracking.uploads import Upload, file_upload, trial_uploads
from hydrotune.tracking.view_states import ViewColumns

_EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}
"""These tags mark the experiment as one of training runs, and not of LLM traces.

MLflow 3.19's UI ignores them. It goes by `workflowType` in the address (see links.py), and else by
a switch whose position the browser stores.
"""
_DESCRIPTION_TAG = "mlflow.note.content"
_WRITTEN_DESCRIPTION_TAG = "hydrotune.description"
"""A copy of the description that hydrotune last wrote, which shows whether a user has edited it."""
_CURVE_METRIC = "best_so_far"
_TRIAL_METRICS = ("best_value", "retest_mean", "retest_standard_error")
"""The final metrics that are those of one trial, and not of the search's model."""
_MAX_DATASET_NAME_CHARS = 400


class RunsChanged(Exception):
    """Someone else has deleted or written to the parent run, so the runs must be found anew."""


def experiment_id(client: MlflowClient, name: str) -> str:
    """Return the id of the MLflow experiment with this name, and create it if there is none."""
    name = storable(name)
    if client.tracking_uri.startswith("databricks") and not name.startswith("/"):
        name = "/Shared/" + name.replace("/", "-")  # there, an experiment is a path
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        _check_new_artifact_folder(client.tracking_uri)
        try:
            return client.create_experiment(name, tags=_EXPERIMENT_TAGS)
        except MlflowException:
            experiment = client.get_experiment_by_name(name)  # Another search may have created it.
            if experiment is None:
                raise
    if experiment.lifecycle_stage != "active":
        raise InputError(
            f"the MLflow experiment '{name}' was deleted. Use another `name`, or restore it with "
            f"`mlflow experiments restore -x {experiment.experiment_id}`"
        )
    if is_temporary(experiment.artifact_location):
        raise InputError(
            f"the MLflow experiment '{name}' keeps its models in {experiment.artifact_location}, "
            "a job's temporary folder, and MLflow cannot change that. Use another `name`, or set "
            f"the experiment aside with `mlflow experiments rename --experiment-id "
            f"{experiment.experiment_id} --new-name NAME`, and a new one gets this search's runs"
        )
    return experiment.experiment_id


def _check_new_artifact_folder(uri: str) -> None:
    """Raise if a new experiment in this store would keep its artifacts in a temporary folder."""
    if is_server(uri) or sqlite_path(uri):
        return
    if is_temporary(str(folder := artifact_root(None))):
        raise InputError(
            f"a new experiment would keep its models in {folder}, a job's temporary folder. Use "
            "`hydrotune submit`, or give the address of an MLflow server"
        )


class SearchRuns:
    """A search's parent run and its children.

    Runs are found again by their tags, and all times come from the journal, so writing the same
    thing twice changes nothing. After an error other than `RunsChanged`, a call may be repeated.

    Attributes:
        experiment_id: The id of the MLflow experiment.
        run_id: The id of the parent run.
        restored: How many of the runs had been deleted, and were restored.
        model_uri: The URI of the search's model, once it has been logged.
        trials: The child runs.
        running: Writes to those of them whose trials have not ended.
        labels: The search's searcher, and those of `lookup.PROBLEM_LABELS` that it has.
        has_colour: Whether the parent run has been given a colour, by hydrotune or by a user.
    """

    def __init__(
        self,
        client: MlflowClient,
        log: StudyLog,
        folder: OutputFolder,
        parent: ParentRun,
        *,
        has_own_view: bool = True,
    ) -> None:
        self._client = client
        self._log = log
        self._folder = folder
        self._about = log.get("about")
        self._format_version = self._about["tags"]["hydrotune.format_version"]
        run = parent.run
        tags = run.data.tags
        self.experiment_id = run.info.experiment_id
        self.run_id = run.info.run_id
        self.restored = 0
        self.model_uri: str | None = None
        fixed_tags = self._about["tags"]
        label_keys = [key for key in (*lookup.PROBLEM_LABELS, "searcher") if key in fixed_tags]
        self.labels = {key: storable(fixed_tags[key]) for key in label_keys}
        self.has_colour = COLOUR_TAG in tags
        self._links = SearchLinks(
            client,
            run.info,
            direction=self._about["direction"],
            format_version=self._format_version,
            has_own_view=has_own_view,
        )
        self._stored_revision = tags.get(lookup.REVISION)
        """The revision of the last status that reached MLflow with all its files."""
        description = tags.get(_DESCRIPTION_TAG)
        self._may_describe = not description or description == tags.get(_WRITTEN_DESCRIPTION_TAG)
        """False once the user has written a description."""
        self._parameter_names: dict[str, None] = {}
        """The names of the trials' parameters, as an ordered set."""
        self._status: dict[str, Any] | None = None
        """The last status that `update_status` dealt with."""
        self._pending_uploads: dict[str, Upload] = {}
        self._reader = TrialReader(log)
        self._batch: list[Trial] = []
        """The trials that are being written. A batch that fails stays here for the next attempt."""

        self._prepare_parent(parent)
        content = TrialContent(self._about, self.run_id, tags[lookup.SEARCH_ID])
        self.trials = TrialRuns(
            client,
            self.experiment_id,
            content,
            existing=self._find_children(tags[lookup.SEARCH_ID]),
            check_store=self.check_store,
        )
        self.running = LiveMlflowRuns(client, log, content, self.trials, self.check_store)
        has_curve = _CURVE_METRIC in run.data.metrics
        stored_points = client.get_metric_history(self.run_id, _CURVE_METRIC) if has_curve else []
        self._curve = _BestSoFar(self._about["direction"], stored_points)

    @property
    def write_count(self) -> int:
        """The number of trials that MLflow has, plus one once it has a status."""
        return len(self.trials.written) + (0 if self._status is None else 1)

    @property
    def has_ended(self) -> bool:
        """Whether the last status that was written is that of a search which no longer runs."""
        return self._status is not None and self._status["state"] != "RUNNING"

    @property
    def best_run_id(self) -> str | None:
        """The id of the best trial's run, once the search has ended."""
        best_trial = (self._status or {}).get("tags", {}).get("best_trial")
        return self.trials.run_ids.get(best_trial)

    @property
    def columns(self) -> ViewColumns:
        """The columns that this search needs in the experiment's saved views."""
        return self._columns_for(self._status or {})

    def check_store(self) -> None:
        """Raise unless the parent run is still this folder's, and the store accepts a write."""
        self._check_parent()
        self._client.set_tag(self.run_id, WRITER, self._folder.identity)

    def note_new_journal_entries(self) -> None:
        """Take note of what has been added to the journal."""
        self._reader.note_new_journal_entries()

    def update_trials(self, max_trials: int, parallel_map: ParallelMap) -> int:
        """Write a batch of finished trials, and return how many are still to be looked at."""
        if not self._batch:
            self._batch = self._reader.take(max_trials)
            self._links.note_trials(self._batch)
        if self._batch:
            for trial in self._batch:
                self._parameter_names |= dict.fromkeys(trial.params)
            self._check_parent()
            self.trials.write(self._batch, parallel_map)
            self._curve.add(self._batch)
            self._write(metrics=self._curve.unsent, tags={"progress": self._progress()})
            self._batch = []
            self._curve.unsent = []
        return self._reader.backlog

    def update_status(self) -> bool:
        """Write the search's state and any results, and return whether they were new.

        The status's files and model are only queued here. `uploads` yields them.
        """
        status = self._log.get("status")
        if status is None or status == self._status:
            return False
        uploads: list[Upload] = []
        if status["revision"] != self._stored_revision:
            self._check_parent()
            self._write_status(status)
            uploads += self._file_uploads(status)
        model = status.get("model")
        if model and (file := self._folder.path / model["file"]).is_file():
            send = functools.partial(self._log_model, status)
            uploads.append(Upload("the model", send, file.stat().st_size))
        self._pending_uploads = {upload.name: upload for upload in uploads}
        self._status = status
        return True

    def uploads(self) -> Iterator[Upload]:
        """Yield what is still to be sent. An upload that fails is offered again next time."""

        def send(name: str) -> None:
            self._pending_uploads[name].send()
            del self._pending_uploads[name]

        for number in list(self.trials.refused):
            yield Upload(f"trial {number}", functools.partial(self.trials.retry, number))
        for name, upload in list(self._pending_uploads.items()):
            yield replace(upload, send=functools.partial(send, name))
        is_complete = not (self._pending_uploads or self.trials.refused)
        if is_complete and self._status and self._status["revision"] != self._stored_revision:
            mark = functools.partial(self._mark_as_stored, self._status["revision"])
            yield Upload("the run's state", mark)

    def _prepare_parent(self, parent: ParentRun) -> None:
        """Restore the parent run if it was deleted, and write what never changes in a search."""
        run = parent.run
        self._restore(run)
        self._write(params=self._about["params"], tags=self._about["tags"] | parent.tags)
        dataset = self._log.get("dataset")
        has_dataset = run.inputs and run.inputs.dataset_inputs
        if dataset and not has_dataset:
            self._client.log_inputs(self.run_id, [_dataset_input(dataset)])

    def _check_parent(self) -> None:
        """Raise `RunsChanged` if the parent run was deleted, or another folder wrote to it."""
        try:
            run = self._client.get_run(self.run_id)
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                raise RunsChanged("the search's run was deleted") from None
            raise
        if lookup.is_deleted(run) or run.data.tags.get(WRITER) != self._folder.identity:
            raise RunsChanged("the search's run was changed by someone else")

    def _progress(self) -> str | None:
        """Return a text such as "12/50", or None once the final status gives the progress."""
        if (self._log.get("status") or {}).get("state") not in ("RUNNING", "KILLED"):
            return None
        return f"{len(self.trials.written)}/{self._log.get('budget') or '?'}"

    def _write_status(self, status: Mapping[str, Any]) -> None:
        """Write a status's metrics, tags, description and state to the parent run."""
        tags = dict(status.get("tags", {}))
        has_ended = status["state"] != "RUNNING"
        trials_link = self._links.trials_link(self._columns_for(status), has_ended=has_ended)
        if self._may_describe and (description := status.get("description")):
            best_run_id = self.trials.run_ids.get(tags.get("best_trial", -1))
            description = self._links.added_to(description, trials_link, best_run_id)
            tags[_DESCRIPTION_TAG] = tags[_WRITTEN_DESCRIPTION_TAG] = description
        # ownership.py sets the tag "out". In a copied folder, the status has the original's path.
        tags.pop("out", None)
        self._write(metrics=self._final_metrics(status), tags=tags)
        if status["state"] == "RUNNING":
            self._client.update_run(self.run_id, status="RUNNING")
        else:
            self._client.set_terminated(self.run_id, status["state"], status["at"])

    def _final_metrics(self, status: Mapping[str, Any]) -> list[Metric]:
        results = with_valid_keys(status.get("metrics", {}), self._format_version)
        step = status.get("step", 0)
        return [Metric(key, value, status["at"], step) for key, value in results.items()]

    def _columns_for(self, status: Mapping[str, Any]) -> ViewColumns:
        return ViewColumns(
            self._about["direction"],
            scores=tuple(status.get("scores", ())),
            parameters=tuple(with_valid_keys(self._parameter_names, self._format_version)),
            labels=tuple(key for key in self.labels if key in lookup.PROBLEM_LABELS),
        )

    def _file_uploads(self, status: Mapping[str, Any]) -> Iterator[Upload]:
        """Yield the uploads of the search's files, and then those of each trial's files."""
        for name, artifact_folder in status.get("artifacts", {}).items():
            file = self._folder.path / name
            if file.is_file():
                yield file_upload(self._client, self.run_id, file, artifact_folder, name=name)
        trial_files = status.get("trial_files")
        if not trial_files:
            return
        for folder in (self._folder.path / trial_files).glob("*"):
            if not folder.name.isdecimal():  # A trial's folder is named by its number.
                continue
            if run_id := self.trials.run_ids.get(int(folder.name)):
                name = f"{trial_files}/{folder.name}"
                yield from trial_uploads(self._client, run_id, folder, name)

    def _mark_as_stored(self, revision: str) -> None:
        """Tag the parent run with the revision of a status that has arrived in full."""
        self._client.set_tag(self.run_id, lookup.REVISION, revision)
        self._stored_revision = revision

    def _log_model(self, status: Mapping[str, Any]) -> None:
        best_params = {
            key: value
            for key, value in status.get("tags", {}).items()
            if key.startswith("best.") and value != ""
        }
        card = ModelCard(
            name=model_name(self._about["experiment"], self.labels),
            params=as_valid_texts(self._about["params"] | best_params, self._format_version),
            metrics=[
                metric
                for metric in self._final_metrics(status)
                if metric.key not in _TRIAL_METRICS and math.isfinite(metric.value)
            ],
        )
        self.model_uri = log_model(
            self._client,
            self.experiment_id,
            self.run_id,
            folder=self._folder.path,
            model=status["model"],
            card=card,
        )

    def _write(
        self,
        *,
        metrics: list[Metric] | None = None,
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        """Write to the parent run. Tags that are None and non-finite metrics are left out."""
        present_tags = {key: value for key, value in (tags or {}).items() if value is not None}
        tag_texts = as_valid_texts(present_tags, self._format_version)
        param_texts = as_valid_texts(params or {}, self._format_version)
        self._client.log_batch(
            self.run_id,
            metrics=[metric for metric in metrics or [] if math.isfinite(metric.value)],
            params=[Param(key, value) for key, value in param_texts.items()],
            tags=[RunTag(key, value) for key, value in tag_texts.items()],
            synchronous=True,
        )

    def _find_children(self, search_id: str) -> list[Run]:
        """Return one run for each trial that has any, restoring the deleted ones."""
        tagged = functools.partial(lookup.tagged, self._client, self.experiment_id)
        runs = list(tagged(lookup.PARENT, self.run_id))
        if self._stored_revision is None:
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
    """Builds the parent run's curve of the best value so far, with a point for each trial.

    The curve follows the trials' numbers, whatever order they finish in. New points gather in
    `unsent`, which the caller empties once it has sent them.

    The points in `stored` are not sent again. MLflow would drop them, but only after searching the
    whole curve for each batch.
    """

    def __init__(self, direction: str, stored: Iterable[Metric]) -> None:
        self.unsent: list[Metric] = []
        self._stored = {(point.step, point.timestamp) for point in stored}
        self._better = max if direction == "maximize" else min
        self._best: float | None = None
        self._next_number = 0
        self._waiting: dict[int, tuple[list[float] | None, int]] = {}
        """The values and end time of each trial that finished before an earlier one."""

    def add(self, trials: list[Trial]) -> None:
        """Take in finished trials, and extend the curve up to the first one that is missing."""
        for trial in trials:
            if trial.result and trial.number >= self._next_number:
                _, end = lookup.run_times_ms(trial)
                self._waiting[trial.number] = (trial.result.feasible_values, end)
        while self._next_number in self._waiting:
            values, end = self._waiting.pop(self._next_number)
            if values and self._best is None:
                self._best = values[0]
            elif values and self._best is not None:
                self._best = self._better(self._best, values[0])
            if self._best is not None and (self._next_number, end) not in self._stored:
                self.unsent.append(Metric(_CURVE_METRIC, self._best, end, self._next_number))
            self._next_number += 1


def _dataset_input(dataset: Mapping[str, Any]) -> DatasetInput:
    """Return the journal attribute "dataset" in MLflow's form."""
    entity = Dataset(
        name=storable(dataset["name"])[:_MAX_DATASET_NAME_CHARS],
        digest=dataset["digest"][:8],
        source_type="local",
        source=json.dumps({"uri": dataset["source"]}),
        profile=json.dumps(dataset["profile"]),
    )
    return DatasetInput(entity, [InputTag("mlflow.data.context", "training")])
