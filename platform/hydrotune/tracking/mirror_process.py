"""The mirror's own process: follows a folder's journal and copies it to MLflow.

It reads JSON lines on standard input (its settings, then requests to catch up), answers on
standard output, and ends when standard input closes, as it does if the driver is killed.
"""

import contextlib
import json
import os
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, NoReturn

from filelock import FileLock
from mlflow.exceptions import MlflowException

from hydrotune.errors import InputError, join_names
from hydrotune.search.journal import Journal, StudyLog
from hydrotune.tracking.folders import OutputFolder
from hydrotune.tracking.ownership import ParentFinder
from hydrotune.tracking.runs import RunsChanged, SearchRuns, experiment_id
from hydrotune.tracking.store import open_client, redact
from hydrotune.tracking.transport import Transport
from hydrotune.tracking.uploads import upload_seconds
from hydrotune.tracking.views import Columns, note_run, save_views

_POLL_SECONDS, _LONGEST_PAUSE = 0.5, 8.0
_PATIENCE_SECONDS = 3.0
"""Failures are reported once nothing has been written for this long."""
_BATCH = 200
_REMOVE_FOLDER = "import shutil, sys; shutil.rmtree(sys.argv[1], ignore_errors=True)"


class _Follower:
    def __init__(self, uri: str, scratch: Path, *, syncing: bool) -> None:
        self._uri, self._scratch, self._syncing = uri, scratch, syncing
        self._answers = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)  # MLflow prints links to its runs
        self._request = 0
        self._wake = threading.Event()
        self._searches: dict[str, SearchRuns] = {}
        self._left_alone: set[str] = set()
        """The searches whose runs already have more than this fetched folder has."""
        self._written: dict[str, int] = {}
        """Counts that grow for as long as there is progress."""
        self._columns: Columns | None = None
        self._transport = Transport(alive=self._say)
        threading.Thread(target=self._listen, daemon=True).start()

    def follow(self, folder: Path, experiment: str) -> None:
        try:
            self._folder = OutputFolder(folder)
            self._client = open_client(self._uri)
            self._experiment_id = experiment_id(self._client, experiment)
        except Exception as error:
            explained = isinstance(error, InputError) or self._transport.refusal
            advice = ". Check --tracking-uri or MLFLOW_TRACKING_URI, and that the server is running"
            self._say(fatal=self._reason(error) + ("" if explained else advice))
            return
        self._say(connected=True)
        journal, most_written, stuck_since = Journal(folder), -1, None
        while True:
            self._wake.clear()
            request, begun = self._request, time.monotonic()
            error_text = self._catch_up(journal)
            if error_text is None:
                stuck_since = None
                self._say(answered=request, error=None, backlog=0)
                self._wake.wait(_POLL_SECONDS)
                continue
            if (written := sum(self._written.values())) > most_written:
                most_written, stuck_since = written, time.monotonic()
            stuck_since = stuck_since or begun
            stuck = time.monotonic() - stuck_since
            if stuck > _PATIENCE_SECONDS:
                self._say(answered=request, error=error_text, backlog=0)
            self._wake.wait(min(max(stuck, 0.1), _LONGEST_PAUSE))  # each pause doubles the last

    def _catch_up(self, journal: Journal) -> str | None:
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
            self._written |= {name: runs.written for name, runs in self._searches.items()}
            if isinstance(error, RunsChanged):
                self._searches.clear()
            return self._reason(error)

    def _send_uploads(self) -> str | None:
        """Send files last and one by one, so that a refusal of one holds nothing else back."""
        first_error = None
        for name, runs in self._searches.items():
            for upload in runs.uploads():
                self._transport.refusal = None
                self._say(busy_for=upload_seconds(upload.size))
                try:
                    upload.send()
                except Exception as error:
                    reason = f"{upload.name} could not be stored ({self._reason(error)})"
                    first_error = first_error or reason
                    runs.check_store()  # A dead server would time out on each of the others.
                else:
                    self._written[upload.name] = self._written.get(upload.name, 0) + 1
                self._say(busy_for=0, models={name: runs.model_uri} if runs.model_uri else {})
            self._report_shortened(name, runs)
        return first_error

    def _report_shortened(self, name: str, runs: SearchRuns) -> None:
        if shortened := runs.trials.shortened:
            self._transport.refusal = None
            reason = self._reason(next(iter(shortened.values())))
            trials = f"trial{'s' if len(shortened) > 1 else ''} {join_names(sorted(shortened))}"
            self._say(shortened={name: f"{trials} ({reason})"})

    def _open_search(self, name: str, log: StudyLog) -> None:
        experiment = experiment_id(self._client, log.get("about")["experiment"])
        finder = ParentFinder(self._client, experiment, log, self._folder, syncing=self._syncing)
        parent = finder.find()
        run_id = parent.run.info.run_id
        self._say(search=name, run_id=run_id, experiment_id=experiment, copy=parent.is_new_copy)
        if parent.is_ahead:
            self._left_alone.add(name)
        else:
            self._searches[name] = SearchRuns(self._client, log, self._folder, parent)
            self._say(restored=self._searches[name].restored)

    def _update_runs(self, journal: Journal) -> None:
        for name, log in journal.studies().items():
            if name not in self._searches and name not in self._left_alone and log.get("about"):
                self._open_search(name, log)
        for runs in self._searches.values():
            runs.start_pass()
        spread = self._transport.spread
        while backlog := sum(r.update_trials(_BATCH, spread) for r in self._searches.values()):
            self._update_views()
            self._say(backlog=backlog)
        for runs in self._searches.values():
            if runs.update_status():
                self._say(backlog=0)
        self._update_views()

    def _update_views(self) -> None:
        if not (found := [runs.columns for runs in self._searches.values()]):
            return
        scores = dict.fromkeys(name for own in found for name in own.scores)
        parameters = dict.fromkeys(name for own in found for name in own.parameters)
        if (columns := Columns(found[0].direction, (*scores,), (*parameters,))) != self._columns:
            # Someone who may log runs may not be allowed to change the experiment.
            with contextlib.suppress(MlflowException):
                if not self._columns:
                    note_run(self._client, self._experiment_id)
                save_views(self._client, self._experiment_id, columns)
                self._columns = columns
            self._columns = columns if self._transport.refusal else self._columns

    def _listen(self) -> None:
        for line in sys.stdin:
            self._request = int(line)
            self._wake.set()
        _exit(self._scratch)

    def _reason(self, error: BaseException) -> str:
        if self._transport.refusal:
            return self._transport.refusal
        while not isinstance(error, InputError) and (cause := error.__cause__ or error.__context__):
            error = cause
        text = " ".join(redact(str(error) or type(error).__name__, self._uri).split())
        return text if isinstance(error, InputError) else text[:300].rstrip(".")

    def _say(self, **message: Any) -> None:
        # Threads share the pipe, so the line and its end go in one write.
        self._answers.write(f"{json.dumps(message)}\n")
        self._answers.flush()


def _exit(scratch: Path) -> NoReturn:
    """Remove the temporary files and end. A new program does it, so that no thread adds more."""
    os.execv(sys.executable, [sys.executable, "-I", "-c", _REMOVE_FOLDER, str(scratch)])


def main() -> None:
    settings = json.loads(sys.stdin.readline())
    folder, scratch = Path(settings["folder"]), Path(settings["scratch"])
    with contextlib.suppress(OSError):  # On a full disk, only what needs the folder should fail.
        scratch.mkdir(mode=0o700)
    tempfile.tempdir = str(scratch)
    try:
        follower = _Follower(settings["uri"], scratch, syncing=settings["syncing"])
        with FileLock(folder / ".mirror.lock"):  # a killed driver's mirror may not have gone yet
            follower.follow(folder, settings["experiment"])
    finally:
        _exit(scratch)
