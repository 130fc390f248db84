"""Sends to MLflow whatever it lacks of an output folder."""

import os
from contextlib import closing
from pathlib import Path

from hydrotune.errors import InputError
from hydrotune.experiment import folder, outputs, tracking
from hydrotune.search.journal import Journal
from hydrotune.search.tracking.mirror import Mirror
from hydrotune.search.tracking.store import NO_TRACKING, resolve_uri


def sync(out: Path, option: str | None) -> str:
    """Returns a line on what was done."""
    settings = folder.read_stored(out / folder.SETTINGS_FILE)["settings"]
    with (
        folder.disk_errors(out),
        folder.locked(out),
        closing(Journal(out, writable=True)) as journal,
    ):
        logs = list(journal.studies().values())
        for log in logs:
            tracking.mark_if_abandoned(log)
        uri = _store(option, next((log.get("store") for log in logs), None))
        with closing(Mirror(uri, out.resolve(), settings["name"])) as mirror:
            mirror.wait_until_connected()
            complete, error = mirror.catch_up(), mirror.error
        tracking.warn_of_restored(mirror)
        if not complete:
            raise InputError(
                f"MLflow at {mirror.shown_uri}: {error}. Nothing is lost: sync again later."
            )
        if (out / folder.SUMMARY_FILE).exists():
            outputs.write_summary(out, folder.read_stored(out / folder.SUMMARY_FILE), mirror)
        count = sum(trial.outcome is not None for log in logs for trial in log.trials())
    return f"{mirror.shown_uri} has all {count} trials of {out}."


def _store(option: str | None, used: str | None) -> str:
    """The one asked for, else the one that the search used."""
    given = option or os.environ.get("MLFLOW_TRACKING_URI")
    if given == NO_TRACKING:
        raise InputError("tracking is turned off. Give the store with --tracking-uri.")
    if not given and used and "***" in used:
        raise InputError(f"credentials are never stored. Give {used} in full with --tracking-uri.")
    return resolve_uri(given or (used if used != NO_TRACKING else None))
