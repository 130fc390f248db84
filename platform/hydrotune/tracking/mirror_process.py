"""The mirror's own process: follows a folder's journal and copies it to MLflow.

It reads JSON lines on standard input (its settings, then requests to catch up), answers on
standard output, and ends when standard input closes, as it does if the driver is killed.
"""

import contextlib
import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

from filelock import FileLock
from mlflow.exceptions import MlflowException

from hydrotune.errors import InputError
from hydrotune.search.journal import Journal
from hydrotune.tracking.runs import SearchRuns, experiment_id
from hydrotune.tracking.store import open_client, redact
from hydrotune.tracking.transport import Transport
from hydrotune.tracking.views import Columns, note_run, save_views

_POLL_SECONDS, _LONGEST_PAUSE = 0.5, 8.0
_PATIENCE_SECONDS = 3.0
"""Failures are reported once nothing has been written for this long."""
_BATCH = 200


class _Follower:
    def __init__(self, uri: str, folder: Path) -> None:
        self._uri, self._folder = uri, folder
        self._answers = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)  # MLflow prints links to its runs
        self._request = 0
        self._wake = threading.Event()
        self._searches: dict[str, SearchRuns] = {}
        self._written: dict[str, int] = {}
        """Counts that grow for as long as there is progress."""
        self._columns: Columns | None = None
        self._transport = Transport(alive=self._say)
        threading.Thread(target=self._listen, daemon=True).start()

    def follow(self, experiment: str) -> None:
        try:
            self._client = open_client(self._uri)
            self._experiment_id = experiment_id(self._client, experiment)
        except Exception as error:
            explained = isinstance(error, InputError) or self._transport.refusal
            advice = ". Check --tracking-uri or MLFLOW_TRACKING_URI, and that the server is running"
            self._say(fatal=self._reason(error) + ("" if explained else advice))
            return
        self._say(connected=True)
        journal, most_written, stuck_since = Journal(self._folder), -1, None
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
        """Returns what went wrong first, if anything."""
        self._transport.refusal = None
        try:
            self._update_runs(journal)
        except Exception as error:
            # A failed call may still have been carried out: look before writing again.
            self._written |= {name: runs.written for name, runs in self._searches.items()}
            self._searches.clear()
            return self._reason(error)
        # Files come last and one by one, so that a refusal of one holds nothing else back.
        errors = []
        for name, runs in self._searches.items():
            for what, upload in runs.uploads():
                self._transport.refusal = None
                try:
                    upload()
                except Exception as error:
                    errors.append(f"{what} could not be stored ({self._reason(error)})")
                else:
                    self._written[what] = self._written.get(what, 0) + 1
                self._say(models={name: runs.model_uri} if runs.model_uri else {})
        return errors[0] if errors else None

    def _update_runs(self, journal: Journal) -> None:
        for name, log in journal.studies().items():
            if name not in self._searches and log.get("about"):
                runs = self._searches[name] = SearchRuns(self._client, log, self._folder)
                self._say(
                    search=name,
                    run_id=runs.run_id,
                    experiment_id=runs.experiment_id,
                    restored=runs.restored,
                )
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
        os._exit(0)

    def _reason(self, error: BaseException) -> str:
        if self._transport.refusal:
            return self._transport.refusal
        while not isinstance(error, InputError) and (cause := error.__cause__ or error.__context__):
            error = cause
        text = " ".join(redact(str(error) or type(error).__name__, self._uri).split())
        return text if isinstance(error, InputError) else text[:300].rstrip(".")

    def _say(self, **message: Any) -> None:
        print(
            f"{json.dumps(message)}\n", end="", file=self._answers, flush=True
        )  # threads share it


def main() -> None:
    settings = json.loads(sys.stdin.readline())
    folder = Path(settings["folder"])
    follower = _Follower(settings["uri"], folder)
    with FileLock(folder / ".mirror.lock"):  # a killed driver's mirror may not have gone yet
        follower.follow(settings["experiment"])
    os._exit(1)
