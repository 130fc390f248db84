"""The mirror's own process: follows a folder's journal and copies it to MLflow.

It reads JSON lines on standard input (its settings, then requests to catch up), answers on
standard output, and ends when standard input closes, as it does if the driver is killed.
"""

import json
import os
import sys
import threading
from pathlib import Path
from typing import Any

from filelock import FileLock

from hydrotune.search.journal import Journal
from hydrotune.search.tracking.runs import SearchRuns, experiment_id
from hydrotune.search.tracking.store import open_client, redact

_POLL_SECONDS, _RETRY_SECONDS = 0.5, 2.0
_BATCH = 50


class _Follower:
    def __init__(self, uri: str, folder: Path) -> None:
        self._uri, self._folder = uri, folder
        self._answers = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)  # MLflow prints links to its runs
        self._request = 0
        self._wake = threading.Event()
        self._searches: dict[str, SearchRuns] = {}
        threading.Thread(target=self._listen, daemon=True).start()

    def follow(self, experiment: str) -> None:
        try:
            self._client = open_client(self._uri)
            experiment_id(self._client, experiment)
        except Exception as error:
            self._say(fatal=self._reason(error))
            return
        self._say(connected=True)
        journal = Journal(self._folder)
        while True:
            self._wake.clear()
            request = self._request
            try:
                self._catch_up(journal)
                self._say(answered=request, error=None)
                self._wake.wait(_POLL_SECONDS)
            except Exception as error:
                # A failed call may still have been carried out: look before writing again.
                self._searches.clear()
                self._say(answered=request, error=self._reason(error))
                self._wake.wait(_RETRY_SECONDS)

    def _catch_up(self, journal: Journal) -> None:
        for name, log in journal.studies().items():
            if name not in self._searches and log.get("about"):
                runs = self._searches[name] = SearchRuns(self._client, log, self._folder)
                self._say(search=name, run_id=runs.run_id, experiment_id=runs.experiment_id)
        while backlog := sum(runs.update_trials(_BATCH) for runs in self._searches.values()):
            self._say(backlog=backlog)
        for runs in self._searches.values():
            if runs.update_status():
                self._say(backlog=0)  # a sign of life: models take a while to upload

    def _listen(self) -> None:
        for line in sys.stdin:
            self._request = int(line)
            self._wake.set()
        os._exit(0)

    def _reason(self, error: BaseException) -> str:
        while cause := error.__cause__ or error.__context__:
            error = cause
        return " ".join(redact(str(error) or type(error).__name__, self._uri).split())[:300]

    def _say(self, **message: Any) -> None:
        print(json.dumps(message), file=self._answers, flush=True)


def main() -> None:
    settings = json.loads(sys.stdin.readline())
    folder = Path(settings["folder"])
    follower = _Follower(settings["uri"], folder)
    with FileLock(folder / ".mirror.lock"):  # a killed driver's mirror may not have gone yet
        follower.follow(settings["experiment"])
    os._exit(1)
