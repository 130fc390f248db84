"""The program of the mirror: the process that follows a folder's journal and copies it to MLflow.

mirror.py starts this process. It reads JSON lines on standard input (its settings, then requests to
catch up), and writes each `MirrorMessage` to standard output. It ends when standard input closes,
which also happens if the process that started it is killed.

The copying goes in passes. Each pass writes the running and the newly finished trials, then the
state of each search's parent run (the run that has a child for each trial), and then the files and
models.
"""

import contextlib
import json
import os
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NoReturn, TextIO, Unpack

from filelock import FileLock
from mlflow.exceptions import MlflowException

from hydrotune.errors import InputError, join_names
from hydrotune.operating_system import replace_process
from hydrotune.search.journal import Journal
from hydrotune.search.study_log import StudyLog
from hydrotune.tracking.folders import OutputFolder
from hydrotune.tracking.mirror import MirrorMessage
from hydrotune.tracking.ownership import ParentFinder
from hydrotune.tracking.runs import RunsChanged, SearchRuns, experiment_id
from hydrotune.tracking.store import open_client, redact
from hydrotune.tracking.transport import Transport
from hydrotune.tracking.uploads import upload_seconds
from hydrotune.tracking.view_updates import ViewUpdater

_POLL_SECONDS = 0.5
_MIN_RETRY_PAUSE_SECONDS = 0.1
_MAX_RETRY_PAUSE_SECONDS = 8.0
_REPORT_FAILURE_AFTER_SECONDS = 3.0
"""Failures are reported once nothing has been written for this long."""
_TRIALS_PER_BATCH = 200
_MAX_SEARCHES_WITH_OWN_VIEWS = 30
"""In a folder with more searches, as for a network of stations, none gets a view of its own."""
_MAX_REASON_CHARS = 300
_REMOVE_FOLDER_PROGRAM = "import shutil, sys; shutil.rmtree(sys.argv[1], ignore_errors=True)"


class _JournalCopier:
    """Keeps the store at `uri` up to date with one journal.

    `scratch` is the folder of this process's temporary files, and `requests` is the pipe from its
    parent. `syncing` is true for `hydrotune sync`, which sends the output folder and runs no trial.
    """

    def __init__(self, uri: str, scratch: Path, requests: TextIO, *, syncing: bool) -> None:
        self._requests = requests
        self._uri = uri
        self._scratch = scratch
        self._syncing = syncing
        # MLflow prints links to its runs, so standard output is set aside for the messages alone.
        self._messages = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
        self._last_request = 0
        self._request_arrived = threading.Event()
        self._searches: dict[str, SearchRuns] = {}
        self._skipped_searches: set[str] = set()
        """The searches of which MLflow has more than this folder, an earlier download of a job."""
        self._write_counts: dict[str, int] = {}
        """Successful writes, by search or upload. Their sum grows as long as there is progress."""
        self._transport = Transport(alive=self._report)
        threading.Thread(target=self._read_requests, daemon=True).start()

    def run(self, folder: Path, experiment: str) -> None:
        """Open the store, and copy the folder's journal. This returns only if opening fails."""
        try:
            self._folder = OutputFolder(folder)
            self._client = open_client(self._uri)
            self._experiment_id = experiment_id(self._client, experiment)
            self._views = ViewUpdater(self._client, self._experiment_id)
        except Exception as error:
            reason = self._explain(error)
            has_advice = isinstance(error, InputError) or self._transport.refusal
            if not has_advice:
                reason += (
                    ". Check --tracking-uri or MLFLOW_TRACKING_URI, and that the server is running"
                )
            self._report(fatal=reason)
            return
        self._report(connected=True)
        self._copy_forever(Journal(folder))

    def _copy_forever(self, journal: Journal) -> NoReturn:
        """Copy the journal again and again. While passes fail without progress, pause longer."""
        highest_write_count = -1
        stuck_since: float | None = None
        while True:
            self._request_arrived.clear()
            request = self._last_request
            pass_started = time.monotonic()
            failure = self._copy_once(journal)
            if failure is None:
                stuck_since = None
                self._report(answered=request, error=None, backlog=0)
                self._request_arrived.wait(_POLL_SECONDS)
                continue

            write_count = sum(self._write_counts.values())
            if write_count > highest_write_count:
                highest_write_count = write_count
                stuck_since = time.monotonic()
            elif stuck_since is None:
                stuck_since = pass_started
            stuck_seconds = time.monotonic() - stuck_since
            if stuck_seconds > _REPORT_FAILURE_AFTER_SECONDS:
                self._report(answered=request, error=failure, backlog=0)
            # To pause for as long as the failure has lasted doubles the pause each time.
            pause = min(max(stuck_seconds, _MIN_RETRY_PAUSE_SECONDS), _MAX_RETRY_PAUSE_SECONDS)
            self._request_arrived.wait(pause)

    def _copy_once(self, journal: Journal) -> str | None:
        """Write what MLflow lacks, and return what went wrong first, if anything."""
        self._transport.refusal = None
        try:
            try:
                self._update_runs(journal)
            except RunsChanged:
                self._searches.clear()
                self._update_runs(journal)
            return self._send_uploads()
        except Exception as error:
            self._write_counts |= {name: runs.write_count for name, runs in self._searches.items()}
            if isinstance(error, RunsChanged):
                self._searches.clear()
            return self._explain(error)

    def _update_runs(self, journal: Journal) -> None:
        """Write the new trials and the state of every search that has started."""
        studies = journal.studies()
        has_own_view = len(studies) <= _MAX_SEARCHES_WITH_OWN_VIEWS
        for name, log in studies.items():
            is_new = name not in self._searches and name not in self._skipped_searches
            if is_new and log.get("about"):
                self._open_search(name, log, has_own_view=has_own_view)
        for runs in self._searches.values():
            runs.note_new_journal_entries()
        while backlog := self._write_batch_of_each_search():
            self._update_views()
            self._report(backlog=backlog)
        for name, runs in self._searches.items():
            if runs.update_status():
                self._report(backlog=0, best_run_ids={name: runs.best_run_id})
        self._update_views()

    def _open_search(self, name: str, log: StudyLog, *, has_own_view: bool) -> None:
        """Find or create the search's parent run, and report its id."""
        experiment = experiment_id(self._client, log.get("about")["experiment"])
        finder = ParentFinder(self._client, experiment, log, self._folder, syncing=self._syncing)
        parent = finder.find()
        self._report(
            search=name,
            run_id=parent.run.info.run_id,
            experiment_id=experiment,
            is_new_copy=parent.is_new_copy,
        )
        if parent.is_ahead:
            self._skipped_searches.add(name)
        else:
            self._searches[name] = SearchRuns(
                self._client, log, self._folder, parent, has_own_view=has_own_view
            )
            self._report(restored=self._searches[name].restored)

    def _write_batch_of_each_search(self) -> int:
        """Write a batch of each search's trials, and return how many are still to be looked at."""
        for runs in self._searches.values():
            runs.running.update()
        return sum(
            runs.update_trials(_TRIALS_PER_BATCH, self._transport.parallel_map)
            for runs in self._searches.values()
        )

    def _update_views(self) -> None:
        """Save the experiment's views in MLflow's UI, if they are out of date."""
        searches = list(self._searches.values())
        if not self._views.is_due(searches):
            return
        try:
            self._views.save(searches)
        except MlflowException:
            # A user who may log runs may not be allowed to change the experiment. If the server
            # has refused, asking again is of no use. After any other error, the next pass tries.
            if not self._transport.refusal:
                return
        self._views.note_saved(searches)

    def _send_uploads(self) -> str | None:
        """Send the files and models, and return why the first one that failed did, if any.

        Uploads go last and one by one, so that a refusal of one holds nothing else back.
        """
        first_failure = None
        for name, runs in self._searches.items():
            for upload in runs.uploads():
                self._transport.refusal = None
                self._report(upload_seconds=upload_seconds(upload.size))
                try:
                    upload.send()
                except Exception as error:
                    failure = f"{upload.name} could not be stored ({self._explain(error)})"
                    first_failure = first_failure or failure
                    runs.check_store()  # A dead server would time out on each of the others.
                else:
                    self._write_counts[upload.name] = self._write_counts.get(upload.name, 0) + 1
                model_uris = {name: runs.model_uri} if runs.model_uri else {}
                self._report(upload_seconds=0, model_uris=model_uris)
            self._report_shortened(name, runs)
        return first_failure

    def _report_shortened(self, name: str, runs: SearchRuns) -> None:
        """Report the trials of which MLflow accepted only a part, with the first one's error."""
        errors = runs.trials.shortened
        if not errors:
            return
        self._transport.refusal = None
        reason = self._explain(next(iter(errors.values())))
        noun = "trials" if len(errors) > 1 else "trial"
        self._report(shortened={name: f"{noun} {join_names(sorted(errors))} ({reason})"})

    def _read_requests(self) -> None:
        """Note each request to catch up, and end the process when standard input closes."""
        for line in self._requests:
            self._last_request = int(line)
            self._request_arrived.set()
        _exit(self._scratch)

    def _explain(self, error: BaseException) -> str:
        """Return the root cause of an error for the user, on one line and without credentials."""
        if self._transport.refusal:
            return self._transport.refusal
        while not isinstance(error, InputError) and (cause := error.__cause__ or error.__context__):
            error = cause
        text = redact(str(error) or type(error).__name__, self._uri)
        line = " ".join(text.split())
        return line if isinstance(error, InputError) else line[:_MAX_REASON_CHARS].rstrip(".")

    def _report(self, **message: Unpack[MirrorMessage]) -> None:
        """Send a message to the process that started this one."""
        # Threads share the pipe, so the line and its end go in one write.
        self._messages.write(f"{json.dumps(message)}\n")
        self._messages.flush()


def _exit(scratch: Path) -> NoReturn:
    """Remove the temporary files, and end this process.

    All threads stop before the removal starts, so that none can add a file meanwhile.
    """
    replace_process([sys.executable, "-I", "-c", _REMOVE_FOLDER_PROGRAM, str(scratch)])


def _take_standard_input() -> TextIO:
    """Return standard input as a private file, and leave an empty one in its place.

    On Windows, a library that inspects standard input as it loads would hang for as long as
    another thread waits to read from it.
    """
    private = os.fdopen(os.dup(0))
    with Path(os.devnull).open() as empty:
        os.dup2(empty.fileno(), 0)
    return private


def main() -> None:
    """Read the settings from standard input, and copy the journal until that input closes."""
    requests = _take_standard_input()
    settings = json.loads(requests.readline())
    folder = Path(settings["folder"])
    scratch = Path(settings["scratch"])
    with contextlib.suppress(OSError):  # On a full disk, only what needs the folder should fail.
        scratch.mkdir(mode=0o700)
    tempfile.tempdir = str(scratch)
    try:
        copier = _JournalCopier(settings["uri"], scratch, requests, syncing=settings["syncing"])
        with FileLock(folder / ".mirror.lock"):  # The mirror of a killed search may still be here.
            copier.run(folder, settings["experiment"])
    finally:
        _exit(scratch)
