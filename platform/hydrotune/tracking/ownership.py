"""Decides which parent run in MLflow an output folder may write to.

A parent run stands for one search, and has a child run for each trial.

A copy of a folder has the same search id as its original, so the id is not enough. Each parent run
therefore names the folder that owns it. Any other folder may take the run over only if it looks
like the owner after a move: the owner is no longer at its path, and the run holds nothing that the
folder's journal (its file of trials) lacks. A folder that may take over no run gets a new one.

A *fetched* folder is one that `hydrotune fetch` downloaded from a job on a cluster. It shares the
job's run, and does not count as a copy.
"""

import hashlib
import json
from dataclasses import dataclass

from mlflow import MlflowClient
from mlflow.entities import Run

from hydrotune.search.study_log import StudyLog
from hydrotune.tracking import lookup
from hydrotune.tracking.folders import OutputFolder
from hydrotune.tracking.texts import storable

_OWNER = "hydrotune.folder"
"""The identity and path of the folder that owns the run, as JSON."""
_COPY_OF = "hydrotune.copy_of"
"""The search id in the journal. Only a copied folder's run has this tag, as its own id differs."""
WRITER = "hydrotune.writer"
"""The identity of the folder that last began to write.

A folder that `hydrotune fetch` downloaded from a job writes to the run without owning it.
"""


@dataclass(frozen=True)
class ParentRun:
    """The run that a folder is to use for one search."""

    run: Run
    tags: dict[str, str]
    """The tags that claim the run for the folder. Set them before writing anything else."""
    is_ahead: bool = False
    """Whether the run has more than this fetched folder has, so that there is nothing to write."""
    is_new_copy: bool = False
    """Whether the run was just created, because the search's other runs belong to other folders."""


class ParentFinder:
    """Finds or creates the parent run of one search.

    `log` is the search's part of the journal. `syncing` is true for `hydrotune sync`, which runs no
    trial.
    """

    def __init__(
        self,
        client: MlflowClient,
        experiment_id: str,
        log: StudyLog,
        folder: OutputFolder,
        *,
        syncing: bool,
    ) -> None:
        self._client = client
        self._experiment_id = experiment_id
        self._log = log
        self._folder = folder
        self._about = log.get("about")
        self._search_id = self._about["id"]
        self._on_behalf_of_job = syncing and folder.fetched
        self._tags = {WRITER: folder.identity}
        if not self._on_behalf_of_job:
            owner = {"identity": folder.identity, "path": str(folder.path)}
            self._tags |= {_OWNER: json.dumps(owner), "out": storable(folder.path)}

    def find(self) -> ParentRun:
        """Return the run that the folder owns, or else one it may take over, or else a new one."""
        runs = [
            *self._tagged(lookup.SEARCH_ID, self._search_id),
            *self._tagged(_COPY_OF, self._search_id),
        ]
        runs.sort(key=lookup.is_deleted)
        for run in runs:
            if self._is_owned(run):
                return ParentRun(run, self._tags)
        ahead = None
        for run in sorted(runs, key=self._recency, reverse=True):
            if self._owner_is_elsewhere(run):
                continue
            has_more, lacks_trials = self._compare(run)
            if not has_more:
                return ParentRun(run, self._tags)
            if self._on_behalf_of_job and not lacks_trials:
                ahead = ahead or ParentRun(run, {}, is_ahead=True)
        return ahead or self._create(runs)

    def _is_owned(self, run: Run) -> bool:
        if _OWNER in run.data.tags:
            return json.loads(run.data.tags[_OWNER])["identity"] == self._folder.identity
        return not self._folder.fetched and str(self._folder.path) in self._owner_paths(run)

    def _owner_is_elsewhere(self, run: Run) -> bool:
        """Return whether the folder that owns the run still exists, and is not this one."""
        return any(map(self._is_copy_of, self._owner_paths(run)))

    def _is_copy_of(self, path: str) -> bool:
        """Return whether the search also exists at `path`. A fetched folder is not a copy."""
        return not self._folder.fetched and self._folder.has_copy_at(path, self._search_id)

    def _owner_paths(self, run: Run) -> list[str]:
        """Return the paths at which the run's owner may be."""
        tags = run.data.tags
        if _OWNER in tags:
            return [json.loads(tags[_OWNER])["path"]]
        # Releases up to 0.2.0 named no owner, and set `out` only if they saw the search running.
        history = self._folder.history(self._search_id)
        return [tags.get("out", ""), history.path_at(tags.get(lookup.REVISION))]

    def _recency(self, run: Run) -> int:
        """Return where the run's last complete status stands in this folder's history.

        The result is -1 if the folder's journal has no such status.
        """
        revisions = self._folder.history(self._search_id).revisions
        revision = run.data.tags.get(lookup.REVISION)
        return revisions.index(revision) if revision in revisions else -1

    def _compare(self, run: Run) -> tuple[bool, bool]:
        """Return whether the run has what the journal lacks, and whether it lacks any trial."""
        trials = self._log.trials()
        retries = {trial.number: trial.retries for trial in trials}
        children = {
            number: child
            for number, child in lookup.by_trial(
                self._tagged(lookup.PARENT, run.info.run_id)
            ).items()
            if lookup.has_ended(child) and lookup.retries_of(child) >= retries.get(number, 0)
        }
        finished = {trial.number: trial for trial in trials if trial.result}
        shared = set()
        for number in children.keys() & finished.keys():
            # The times tell two executions of a trial apart. A trial that ran out of memory is run
            # again, and its run keeps the first start.
            child = children[number]
            start, end = lookup.run_times_ms(finished[number])
            same_time = child.info.start_time == start or child.info.end_time == end
            if same_time or child.data.tags.get(lookup.OUT_OF_MEMORY):
                shared.add(number)
        has_results = run.info.status in ("FINISHED", "FAILED") and lookup.REVISION in run.data.tags
        # KILLED does not count as a result. Syncing a fetched folder may have set that state, with
        # a revision that the job's own journal lacks.
        other_results = has_results and self._recency(run) < 0
        has_more = other_results or len(shared) < len(children)
        lacks_trials = len(shared) < len(finished)
        return has_more, lacks_trials

    def _create(self, others: list[Run]) -> ParentRun:
        """Create a parent run, with a search id that none of the search's other runs has."""
        taken = {run.data.tags[lookup.SEARCH_ID] for run in others}
        if self._is_copy_of(self._folder.history(self._search_id).path_at(None)):
            taken.add(self._search_id)  # The original may be sent to this store later.
        search_id = self._search_id
        while search_id in taken:  # The same folder gets the same id after `mlflow gc`.
            digest = hashlib.sha256((search_id + self._folder.identity).encode())
            search_id = digest.hexdigest()[:32]
        name = self._about["run_name"]
        tags = self._tags | {lookup.SEARCH_ID: search_id}
        if search_id != self._search_id:
            name = f"{name[:200]} in {self._folder.path.name[-45:]}"
            tags[_COPY_OF] = self._search_id
        started = self._about["started"]
        run = self._client.create_run(self._experiment_id, started, tags, storable(name))
        return ParentRun(run, self._tags, is_new_copy=bool(others))

    def _tagged(self, tag: str, value: str) -> list[Run]:
        return list(lookup.tagged(self._client, self._experiment_id, tag, value))
