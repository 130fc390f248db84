"""The two ways in which a user may change what a resumed search takes from its journal.

`--retry-failed` clears the results of the trials that failed. `--keep-trials` carries the trials
over an edit that would otherwise begin a new search.
"""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, flag, join_names, option
from hydrotune.files import delete_file
from hydrotune.results.folder import search_file
from hydrotune.results.values import SearchInfo
from hydrotune.search.earlier_configurations import could_propose
from hydrotune.search.journal import Journal
from hydrotune.search.search import Search
from hydrotune.search.study_log import StudyLog


def reopen_failed_trials(out: Path, journal: Journal, searches: Sequence[SearchInfo]) -> int:
    """Clear the result of each failed or timed-out trial, and return how many there were."""
    count = 0
    logs = journal.studies()
    for info in searches:
        log = logs.get(info.name)
        if not log:
            continue
        ended = [trial for trial in log.trials() if log.has_ended(trial.number)]
        failed = [trial.number for trial in ended if trial.result and trial.result.error]
        if failed or any(run.error for trial in ended for run in trial.replicates.values()):
            delete_file(out / search_file(info, "result.json"))
        for number in failed:
            log.reopen_failed_trial(number)
        count += len(failed)
    return count


def keep_trials_over_new_settings(
    out: Path, searches: Sequence[Search], changes: list[str]
) -> None:
    """Check that the folder's trials fit the edited searches, and record the edit.

    Raises:
        InputError: A trial could not have been proposed in its search's new space.
    """
    with closing(Journal(out, writable=True)) as journal:
        logs = journal.studies()
        for search in searches:
            if search.name in logs:
                _check_trials_fit(out, search, logs[search.name])
        record_kept_edit(journal, changes)


def record_kept_edit(journal: Journal, changes: list[str]) -> None:
    """Add an edit to the attribute "kept_edits" of each search that has trials.

    Each entry has what `changed`, and how many `trials` had finished by then.
    """
    for log in journal.studies().values():
        if not log.ids:
            continue
        edits = list(log.get("kept_edits") or [])
        changed = changes
        if edits and edits[-1]["trials"] == log.finished:  # no trial has ended between the two
            changed = [*edits.pop()["changed"], *changes]
        edit = {"changed": list(dict.fromkeys(changed)), "trials": log.finished}
        log.set("kept_edits", [*edits, edit])
    journal.force_to_disk()


def describe_kept_edit(edit: dict[str, Any]) -> str:
    count = edit["trials"]
    kept = {0: "The unfinished trials were", 1: "1 trial was"}.get(count, f"{count} trials were")
    return f"{kept} kept over an edit, as `keep_trials` asked: {join_names(edit['changed'])}."


def _check_trials_fit(out: Path, search: Search, log: StudyLog) -> None:
    remedy = (
        f"To learn from these trials anyway, set `warm_start` to {out} and give a new "
        f"{option('out')}."
    )
    if search.is_define_by_run:
        had_declared_space = bool(log.get("space"))
        if had_declared_space and log.ids:
            raise InputError(
                f"{flag('keep_trials')} cannot keep the trials of {out}, as they were made with a "
                f"declared `space`, and the objective now has none. {remedy}"
            )
        return
    for trial in log.trials():
        if not could_propose(search.space, trial.params):
            raise InputError(
                f"{flag('keep_trials')} cannot keep trial {trial.number} of {out}, as the new "
                f"space does not hold its parameters, {trial.params}. A range may grow and choices "
                f"may be added, but no parameter of a `space` may be added or dropped. {remedy}"
            )
