"""Shows a search's status again and again, for `hydrotune status --watch`."""

import json
import time
from collections.abc import Callable
from dataclasses import asdict

from rich.console import Console

from hydrotune.cli.display import show_status
from hydrotune.files import to_json
from hydrotune.jobs.job_files import ACTIVE_STATES
from hydrotune.results.status import Status

_MIN_PAUSE_SECONDS = 2
_PAUSE_PER_SECOND_OF_READING = 4
"""A large journal or a distant cluster is slow to read, and is then read less often."""


def watch_status(read_status: Callable[[], Status], *, as_json: bool) -> None:
    """Print the status until the search is neither waiting nor running."""
    while True:
        began = time.monotonic()
        status = read_status()
        seconds_reading = time.monotonic() - began
        if as_json:
            print(json.dumps(json.loads(to_json(asdict(status)))), flush=True)
        else:
            Console().clear()  # this does nothing in a file or a pipe
            show_status(status)
        if status.state not in ACTIVE_STATES:
            return
        time.sleep(max(_MIN_PAUSE_SECONDS, _PAUSE_PER_SECOND_OF_READING * seconds_reading))
