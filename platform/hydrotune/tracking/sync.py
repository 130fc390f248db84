"""Sends to MLflow whatever it lacks of an output folder."""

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
    """Returns a line on what was done."""
    settings = read_stored(out / SETTINGS_FILE)["settings"]
    with (
        disk_errors(out),
        locked(out),
        closing(Journal(out, writable=True)) as journal,
    ):
        logs = list(journal.studies().values())
        for log in logs:
            parents.mark_if_abandoned(log)
        uri = _store(option, next((log.get("store") for log in logs), None))
        with closing(Mirror(uri, out.resolve(), settings["name"], syncing=True)) as mirror:
            mirror.wait_until_connected()
            complete, error = mirror.catch_up(), mirror.error
        if not complete:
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


def _store(option: str | None, used: str | None) -> str:
    """The one asked for, else the one that the search used."""
    given = option or os.environ.get("MLFLOW_TRACKING_URI")
    if given == NO_TRACKING:
        raise InputError("tracking is turned off. Give the store with --tracking-uri.")
    if not given and used and "***" in used:
        raise InputError(f"credentials are never stored. Give {used} in full with --tracking-uri.")
    return resolve_uri(given or (used if used != NO_TRACKING else None))
