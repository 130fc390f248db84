"""Sends a folder to MLflow in the test's own process, which saves starting the mirror's."""

from contextlib import closing
from pathlib import Path

from mlflow import MlflowClient

from hydrotune.search.journal import Journal
from hydrotune.tracking.folders import OutputFolder
from hydrotune.tracking.ownership import ParentFinder
from hydrotune.tracking.runs import SearchRuns, experiment_id


def open_runs(store, out, log, syncing=False):
    client, folder = MlflowClient(store), OutputFolder(Path(out).resolve())
    experiment = experiment_id(client, log.get("about")["experiment"])
    parent = ParentFinder(client, experiment, log, folder, syncing=syncing).find()
    return parent, None if parent.is_ahead else SearchRuns(client, log, folder, parent)


def catch_up(runs, batch=200):
    runs.note_new_journal_entries()
    while runs.update_trials(batch, map):
        pass
    runs.update_status()
    for upload in runs.uploads():
        upload.send()


def send(store, out, syncing=False, batch=200):
    """Return the id of the parent run of the folder's one search."""
    with closing(Journal(Path(out))) as journal:
        [log] = journal.studies().values()
        parent, runs = open_runs(store, out, log, syncing)
        if runs:
            catch_up(runs, batch)
    return parent.run.info.run_id


def children_of(store, run_id):
    client = MlflowClient(store)
    experiment = client.get_run(run_id).info.experiment_id
    runs = client.search_runs([experiment], f"tags.`mlflow.parentRunId` = '{run_id}'")
    return sorted(runs, key=lambda run: int(run.data.tags["hydrotune.trial"]))


def trials_of(store, run_id):
    return [int(run.data.tags["hydrotune.trial"]) for run in children_of(store, run_id)]
