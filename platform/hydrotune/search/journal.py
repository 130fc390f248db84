"""The source of truth: Optuna's journal file, holding one study for each search.

Only the places of a trial's lines are kept in memory. It is read when it is asked for.
"""

import json
import os
import time
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from optuna.study import StudyDirection
from optuna.trial import TrialState

from hydrotune.errors import InputError
from hydrotune.search.journal_lines import Op, entry, read_trial, with_field
from hydrotune.search.search import Trial
from hydrotune.search.space.space import Space

JOURNAL_FILE = "journal.log"
SEARCH_FORMAT = 3
"""The rules by which a new search proposes trials. Format 3 rounds its proposals."""
_SYNC_SECONDS = 0.2

Place = tuple[int, int]
"""A line's length, and where it starts."""


class Journal:
    """Opens a folder's journal. The caller of a writable one must hold the folder's lock.

    Optuna's own backend takes a lock that outlives a killed process, syncs every line, and
    cannot read past a torn one.
    """

    def __init__(self, folder: Path, *, writable: bool = False) -> None:
        self._path = folder / JOURNAL_FILE
        self._writer = self._path.open("ab", buffering=0) if writable else None
        self._reader = self._path.open("rb")
        weakref.finalize(self, self._reader.close)
        self._end = self._lines = 0
        self._synced_at, self._unsynced = 0.0, False
        self._named: dict[str, StudyLog] = {}
        self._studies: list[StudyLog] = []
        self._trials: list[tuple[StudyLog, int]] = []
        try:
            self._catch_up()
        except InputError:
            self.close()
            raise
        if self._writer:
            self._writer.truncate(self._end)

    def studies(self) -> dict[str, "StudyLog"]:
        """With what another process has written since the last call."""
        if not self._writer:
            self._catch_up()
        return dict(self._named)

    def study(self, name: str, directions: list[str]) -> "StudyLog":
        """The study of that name, created if it is new."""
        if name not in self._named:
            goals = [StudyDirection[direction.upper()] for direction in directions]
            self.append([entry(Op.CREATE_STUDY, study_name=name, directions=goals)])
        log = self._named[name]
        if not log.get("about") and not log.ids:
            log.set("format_version", SEARCH_FORMAT)
        if log.format_version > SEARCH_FORMAT:
            raise InputError(
                f"{self._path}: a later release of hydrotune began this search. "
                "Upgrade hydrotune to resume it."
            )
        return log

    def append(self, lines: Sequence[str]) -> None:
        assert self._writer, "the journal was opened for reading"
        encoded = [f"{line}\n".encode() for line in lines]
        rest = b"".join(encoded)
        while rest:  # a filling disk takes part of a line, and refuses the rest
            rest = rest[self._writer.write(rest) :]
        self._unsynced = True
        self._catch_up()

    def line_at(self, place: Place) -> bytes:
        return os.pread(self._reader.fileno(), *place)

    def sync(self, unless_within: float = _SYNC_SECONDS) -> None:
        """Push recent lines to the disk. A killed process loses none even without this."""
        if self._writer and self._unsynced and time.monotonic() >= self._synced_at + unless_within:
            os.fsync(self._writer.fileno())
            self._synced_at, self._unsynced = time.monotonic(), False

    def close(self) -> None:
        self._reader.close()
        if self._writer:
            with self._writer:
                self.sync(0)

    def _catch_up(self) -> None:
        self._reader.seek(self._end)
        for line in self._reader:
            if not line.endswith(b"\n"):  # still being written, or torn
                return
            try:
                self._index(json.loads(line), (len(line), self._end))
            except (ValueError, LookupError, TypeError):
                raise InputError(
                    f"{self._path}, line {self._lines + 1}: the journal is damaged. Delete that "
                    "line and all after it, then repeat the command to redo those trials."
                ) from None
            self._end, self._lines = self._end + len(line), self._lines + 1

    def _index(self, change: dict[str, Any], place: Place) -> None:
        op = change["op_code"]
        if op == Op.CREATE_STUDY and change["study_name"] not in self._named:
            self._studies.append(StudyLog(self, len(self._studies)))
            self._named[change["study_name"]] = self._studies[-1]
        elif op == Op.DELETE_STUDY:
            gone = self._studies[change["study_id"]]
            self._named = {name: log for name, log in self._named.items() if log is not gone}
        elif op == Op.SET_STUDY_ATTR:
            self._studies[change["study_id"]].attributes |= change["user_attr"]
        elif op == Op.CREATE_TRIAL:
            log = self._studies[change["study_id"]]
            log.ids.append(len(self._trials))
            self._trials.append((log, len(log.places)))
            log.places.append([place])
        elif op in (Op.SET_PARAM, Op.SET_STATE, Op.SET_TRIAL_ATTR):
            log, number = self._trials[change["trial_id"]]
            log.places[number].append(place)
            log.finished += op == Op.SET_STATE and TrialState(change["state"]).is_finished()


class StudyLog:
    """One search's part of the journal.

    A trial is WAITING from when it is proposed until its result arrives, in whatever order, so a
    crash leaves nothing RUNNING and loses no result that was waiting for its turn to be told.
    """

    def __init__(self, journal: Journal, study_id: int) -> None:
        self._journal, self._id = journal, study_id
        self.attributes: dict[str, Any] = {}
        self.ids: list[int] = []
        self.places: list[list[Place]] = []
        self.finished = 0
        """For good: a trial that was crowded out will be run again."""

    @property
    def format_version(self) -> int:
        """Of the release that began the search. It goes on by that release's rules."""
        return self.get("format_version") or 1

    def trials(self, start: int = 0, stop: int | None = None) -> list[Trial]:
        kinds: dict[str, Any] = {}
        with warnings.catch_warnings():  # format 1 has tuples among Optuna's choices
            warnings.filterwarnings("ignore", "Choices for a categorical")
            return [
                read_trial(number, map(self._journal.line_at, places), kinds)
                for number, places in enumerate(self.places[start:stop], start)
            ]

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

    def propose(self, line: str) -> None:
        self._journal.append([with_field(line, "study_id", self._id)])

    def finish(self, number: int, lines: Sequence[str]) -> None:
        self._journal.append([with_field(line, "trial_id", self.ids[number]) for line in lines])

    def get(self, key: str) -> Any:
        return self.attributes.get(key)

    def set(self, key: str, value: Any) -> None:
        if self.get(key) != value:
            self._journal.append(
                [entry(Op.SET_STUDY_ATTR, study_id=self._id, user_attr={key: value})]
            )
