"""The source of truth: Optuna's journal file, holding one study for each search."""

import contextlib
import json
import os
import time
import warnings
import weakref
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from optuna.storages import JournalStorage
from optuna.storages.journal import BaseJournalBackend
from optuna.trial import FrozenTrial, TrialState

from hydrotune.errors import InputError
from hydrotune.files import plain
from hydrotune.search.search import Outcome, Trial
from hydrotune.search.space.space import Space
from hydrotune.search.studies import add_study
from hydrotune.search.tickets import Notes

JOURNAL_FILE = "journal.log"
SEARCH_FORMAT = 2
_SYNC_SECONDS = 0.2
_OPTIONAL = ("infeasible", "traceback", "not_numbers", "notes")


class Journal:
    """Opens a folder's journal. The caller of a writable one must hold the folder's lock."""

    def __init__(self, folder: Path, *, writable: bool = False) -> None:
        self._logs: dict[int, StudyLog] = {}
        self._file = _JournalFile(folder / JOURNAL_FILE, writable)
        with warnings.catch_warnings():  # format 1 has tuples among Optuna's choices
            warnings.filterwarnings("ignore", "Choices for a categorical")
            self._storage = JournalStorage(self._file)

    def studies(self) -> dict[str, "StudyLog"]:
        names = [study.study_name for study in self._storage.get_all_studies()]
        ids = {name: self._storage.get_study_id_from_name(name) for name in names}
        return {name: self._log(study_id) for name, study_id in ids.items()}

    def study(self, name: str, directions: list[str]) -> "StudyLog":
        """The study of that name, created if it is new."""
        try:
            study_id = self._storage.get_study_id_from_name(name)
        except KeyError:
            study_id = add_study(self._storage, name, directions)
        log = self._log(study_id)
        if not log.get("about") and not self._storage.get_n_trials(study_id):
            log.set("format_version", SEARCH_FORMAT)
        return log

    def _log(self, study_id: int) -> "StudyLog":
        return self._logs.setdefault(study_id, StudyLog(self._storage, study_id))

    def sync(self) -> None:
        """Push recent lines to the disk. A killed process loses none even without this."""
        self._file.sync(unless_within=_SYNC_SECONDS)

    def close(self) -> None:
        self._file.close()


class StudyLog:
    """One search's part of the journal.

    A trial is WAITING from when it is proposed until its result arrives, in whatever order, so a
    crash leaves nothing RUNNING and loses no result that was waiting for its turn to be told.
    """

    def __init__(self, storage: JournalStorage, study_id: int) -> None:
        self._storage = storage
        self._id = study_id
        self._ids: dict[int, int] = {}
        self._outcomes: dict[int, Outcome] = {}

    @property
    def format_version(self) -> int:
        """Of the release that began the search. It goes on by that release's rules."""
        return self.get("format_version") or 1

    def trials(self, start: int = 0) -> list[Trial]:
        stored = self._storage.get_all_trials(self._id, deepcopy=False)[start:]
        return [
            Trial(t.number, t.params, t.user_attrs["params"], self._outcome(t), t.distributions)
            for t in stored
        ]

    def _outcome(self, trial: FrozenTrial) -> Outcome | None:
        if trial.number not in self._outcomes and trial.state.is_finished():
            stored = trial.user_attrs["outcome"]
            fields: dict[str, Any] = stored | {"notes": Notes(**stored.get("notes", {}))}
            self._outcomes[trial.number] = Outcome(**fields)
        return self._outcomes.get(trial.number)

    def trials_in(self, space: Space) -> list[Trial]:
        """With the parameters as `space` declares them, which JSON may not have kept."""
        trials = self.trials()
        for trial in trials if space.parameters else ():
            trial.point = {
                name: space.distributions[name].to_external_repr(
                    trial.distributions[name].to_internal_repr(value)
                )
                for name, value in trial.point.items()
            }
            # A number stays the one that was evaluated.
            numbers = {name: v for name, v in trial.params.items() if isinstance(v, float)}
            trial.params = space.resolve(trial.point) | numbers
        return trials

    def propose(self, trial: Trial) -> None:
        template = FrozenTrial(
            number=trial.number,
            trial_id=-1,
            state=TrialState.WAITING,
            value=None,
            datetime_start=datetime.now(),
            datetime_complete=None,
            params=trial.point,
            distributions=dict(trial.distributions),
            user_attrs={"params": plain(trial.params)},
            system_attrs={},
            intermediate_values={},
        )
        self._ids[trial.number] = self._storage.create_new_trial(self._id, template)

    def finish(self, trial: Trial, *, drawn: bool) -> None:
        """`drawn` says that its parameters were not known when it was proposed."""
        assert trial.outcome
        storage, outcome = self._storage, trial.outcome
        trial_id = self._ids.pop(trial.number, None)
        if trial_id is None:  # proposed before a restart
            trial_id = storage.get_trial_id_from_study_id_trial_number(self._id, trial.number)
        if drawn:
            storage.set_trial_user_attr(trial_id, "params", trial.params)
            for name, distribution in trial.distributions.items():
                with contextlib.suppress(ValueError):  # another trial had it as another kind
                    value = distribution.to_internal_repr(trial.point[name])
                    storage.set_trial_param(trial_id, name, value, distribution)
        stored = {key: getattr(outcome, key) for key in Outcome.__slots__}
        stored["notes"] = {k: v for k, v in vars(outcome.notes).items() if v or type(v) is int}
        stored = {key: value for key, value in stored.items() if value or key not in _OPTIONAL}
        storage.set_trial_user_attr(trial_id, "outcome", stored)
        storage.set_trial_state_values(trial_id, TrialState[outcome.state], outcome.values)

    def get(self, key: str) -> Any:
        return self._storage.get_study_user_attrs(self._id).get(key)

    def set(self, key: str, value: Any) -> None:
        if self.get(key) != value:
            self._storage.set_study_user_attr(self._id, key, value)


class _JournalFile(BaseJournalBackend):
    """Optuna's file format, for one writer.

    Optuna's own backend takes a lock that outlives a killed process, syncs every line, and
    cannot read past a torn one.
    """

    def __init__(self, path: Path, writable: bool) -> None:
        self._path = path
        self._writer = path.open("ab", buffering=0) if writable else None
        if self._writer:
            self._writer.truncate(_end_of_last_line(path))
        self._reader = path.open("rb")
        weakref.finalize(self, self._reader.close)
        self._synced_at = 0.0
        self._unsynced = False

    def read_logs(self, log_number_from: int) -> Iterator[dict[str, Any]]:
        for number, line in enumerate(iter(self._reader.readline, b""), log_number_from + 1):
            if not line.endswith(b"\n"):  # still being written, or torn
                self._reader.seek(-len(line), os.SEEK_CUR)
                return
            try:
                yield json.loads(line)
            except ValueError:
                raise InputError(
                    f"{self._path}, line {number}: the journal is damaged. Delete that line and "
                    "all after it, then repeat the command to redo those trials."
                ) from None

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        assert self._writer, "the journal was opened for reading"
        lines = "".join(json.dumps(log, separators=(",", ":")) + "\n" for log in logs).encode()
        while lines:  # a filling disk takes part of a line, and refuses the rest
            lines = lines[self._writer.write(lines) :]
        self._unsynced = True

    def sync(self, unless_within: float = 0.0) -> None:
        if self._writer and self._unsynced and time.monotonic() >= self._synced_at + unless_within:
            os.fsync(self._writer.fileno())
            self._synced_at, self._unsynced = time.monotonic(), False

    def close(self) -> None:
        self._reader.close()
        if self._writer:
            with self._writer:
                self.sync()


def _end_of_last_line(path: Path) -> int:
    with path.open("rb") as file:
        return sum(len(line) for line in file if line.endswith(b"\n"))
