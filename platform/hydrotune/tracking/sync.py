"""Sends to MLflow whatever it lacks of an output folder, for `hydrotune sync`.

The sending is done by the mirror, the separate process that also copies a running search to MLflow.
"""

import os
from contextlib import closing
from pathlib import Path

from hydrotune.errors import InputError
from hydrotune.results.files import SETTINGS_FILE, SUMMARY_FILE, disk_errors, locked, read_stored
from hydrotune.search.journal import Journal
from hydrotune.tracking import parents
from hydrotune.tracking.mirror import Mirror
from hydrotune.tracking.store import NO_TRACKING, resolve_uri


def sync(out: Path, option: str | None) -> str:
    """Bring MLflow up to date with an output folder, and return a line that tells the user so.

    Args:
        out: The output folder.
        option: The value of --tracking-uri, if there was one.

    Raises:
        InputError: The store could not be opened, or did not take everything.
    """
    settings = read_stored(out / SETTINGS_FILE)["settings"]
    with (
        disk_errors(out),
        locked(out),
        closing(Journal(out, writable=True)) as journal,
    ):
        logs = list(journal.studies().values())
        for log in logs:
            parents.mark_if_abandoned(log)
        uri = _choose_store(option, last_used=logs[0].get("store") if logs else None)
        with closing(Mirror(uri, out.resolve(), settings["name"], syncing=True)) as mirror:
            mirror.wait_until_connected()
            is_complete = mirror.catch_up()
            error = mirror.error  # Closing the mirror overwrites this.
        if not is_complete:
            parents.warn_of_changes(out, mirror)
            raise InputError(
                f"MLflow at {mirror.shown_uri}: {error}. Nothing is lost: sync again later."
            )
        if (out / SUMMARY_FILE).exists():
            parents.note_runs(out, read_stored(out / SUMMARY_FILE), mirror)
        else:
            parents.warn_of_changes(out, mirror)
        count = sum(trial.result is not None for log in logs for trial in log.trials())
    return f"{mirror.shown_uri} has all {count} trials of {out}."


def _choose_store(option: str | None, last_used: str | None) -> str:
    """Return the store that the user asks for, or else the search's last, or else the default."""
    requested = option or os.environ.get("MLFLOW_TRACKING_URI")
    if requested == NO_TRACKING:
        raise InputError("tracking is turned off. Give the store with --tracking-uri.")
    if requested:
        return resolve_uri(requested)
    if last_used and "***" in last_used:
        raise InputError(
            f"credentials are never stored. Give {last_used} in full with --tracking-uri."
        )
    return resolve_uri(None if last_used == NO_TRACKING else last_used)
