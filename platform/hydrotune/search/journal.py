"""The journal: the file that holds every trial of an output folder. All else is made from it.

It has Optuna's journal format, with one study for each search. Only the positions of a trial's
lines are kept in memory, and the trial is read when it is asked for.
"""

import json
import os
import time
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import TrialState

from hydrotune.errors import InputError
from hydrotune.search.journal_lines import Operation, journal_line, read_trial, with_field
from hydrotune.search.search import SEARCH_FORMAT
from hydrotune.search.space.space import Space
from hydrotune.search.trial import Trial

JOURNAL_FILE = "journal.log"
_SECONDS_BETWEEN_SYNCS = 0.2
_TRIAL_CHANGES = (Operation.SET_PARAM, Operation.SET_STATE, Operation.SET_TRIAL_ATTR)


class LinePosition(NamedTuple):
    """Where a line lies in the journal's file, in bytes."""

    offset: int
    length: int


class Journal:
    """A folder's journal, for reading, or also for writing by the holder of the folder's lock.

    Optuna's own backend is not used, because it takes a lock that outlives a killed process, syncs
    every line, and cannot read past a line that was only half written.
    """

    def __init__(self, folder: Path, *, writable: bool = False) -> None:
        self._path = folder / JOURNAL_FILE
        self._writer = self._path.open("ab", buffering=0) if writable else None
        self._reader = self._path.open("rb")
        weakref.finalize(self, self._reader.close)
        self._bytes_read = 0
        self._lines_read = 0
        self._synced_at = 0.0
        self._has_unsynced_lines = False
        self._studies_by_name: dict[str, StudyLog] = {}
        self._studies_by_id: list[StudyLog] = []
        self._trials_by_id: list[tuple[StudyLog, int]] = []
        """Each trial's study, and its number there."""
        try:
            self._read_new_lines()
        except InputError:
            self.close()
            raise
        if self._writer:
            self._writer.truncate(self._bytes_read)  # drops half a line that a kill left

    def studies(self) -> dict[str, "StudyLog"]:
        """Return the studies by name, with whatever another process has written to them by now."""
        if not self._writer:
            self._read_new_lines()
        return dict(self._studies_by_name)

    def study(self, name: str, directions: list[str]) -> "StudyLog":
        """Return the study of that name, and create it if it is new."""
        if name not in self._studies_by_name:
            codes = [StudyDirection[direction.upper()] for direction in directions]
            self.append([journal_line(Operation.CREATE_STUDY, study_name=name, directions=codes)])
        log = self._studies_by_name[name]
        # The attribute "about" describes the search to MLflow, and is set when the search starts.
        has_begun = log.get("about") or log.ids
        if not has_begun:
            log.set("format_version", SEARCH_FORMAT)
        if log.format_version > SEARCH_FORMAT:
            raise InputError(
                f"{self._path}: a later release of hydrotune began this search. "
                "Upgrade hydrotune to resume it."
            )
        return log

    def append(self, lines: Sequence[str]) -> None:
        assert self._writer, "the journal was opened for reading"
        unwritten = "".join(f"{line}\n" for line in lines).encode()
        while unwritten:  # a disk that fills takes part of the text, and then raises an error
            written = self._writer.write(unwritten)
            unwritten = unwritten[written:]
        self._has_unsynced_lines = True
        self._read_new_lines()

    def line_at(self, position: LinePosition) -> bytes:
        return os.pread(self._reader.fileno(), position.length, position.offset)

    def sync(self, unless_within: float = _SECONDS_BETWEEN_SYNCS) -> None:
        """Force new lines to disk, unless that was done in the last `unless_within` seconds.

        This guards against a power cut. A killed process loses no line even without it.
        """
        is_due = time.monotonic() >= self._synced_at + unless_within
        if self._writer and self._has_unsynced_lines and is_due:
            os.fsync(self._writer.fileno())
            self._synced_at = time.monotonic()
            self._has_unsynced_lines = False

    def close(self) -> None:
        self._reader.close()
        if self._writer:
            with self._writer:
                self.sync(unless_within=0)

    def _read_new_lines(self) -> None:
        self._reader.seek(self._bytes_read)
        for line in self._reader:
            if not line.endswith(b"\n"):  # it is still being written, or a kill cut it short
                return
            try:
                self._index(json.loads(line), LinePosition(self._bytes_read, len(line)))
            except (ValueError, LookupError, TypeError):
                raise InputError(
                    f"{self._path}, line {self._lines_read + 1}: the journal is damaged. Delete "
                    "that line and all after it, then repeat the command to redo those trials."
                ) from None
            self._bytes_read += len(line)
            self._lines_read += 1

    def _index(self, line: dict[str, Any], position: LinePosition) -> None:
        """Note which study or trial a line belongs to."""
        operation = line["op_code"]
        if operation == Operation.CREATE_STUDY and line["study_name"] not in self._studies_by_name:
            log = StudyLog(self, study_id=len(self._studies_by_id))
            self._studies_by_id.append(log)
            self._studies_by_name[line["study_name"]] = log
        elif operation == Operation.DELETE_STUDY:
            deleted = self._studies_by_id[line["study_id"]]
            self._studies_by_name = {
                name: log for name, log in self._studies_by_name.items() if log is not deleted
            }
        elif operation == Operation.SET_STUDY_ATTR:
            self._studies_by_id[line["study_id"]].attributes |= line["user_attr"]
        elif operation == Operation.CREATE_TRIAL:
            log = self._studies_by_id[line["study_id"]]
            log.ids.append(len(self._trials_by_id))
            self._trials_by_id.append((log, len(log.line_positions)))
            log.line_positions.append([position])
        elif operation in _TRIAL_CHANGES:
            log, number = self._trials_by_id[line["trial_id"]]
            log.line_positions[number].append(position)
            if operation == Operation.SET_STATE and TrialState(line["state"]).is_finished():
                log.finished += 1


class StudyLog:
    """One search's part of the journal.

    A trial is WAITING from when it is proposed until its result arrives, and results are stored in
    whatever order they come. So a crash leaves nothing RUNNING, and loses no finished trial.

    Attributes:
        attributes: The study's user attributes. They hold what MLflow should say of the search.
        ids: The journal's id for each trial, by the trial's number.
        line_positions: The lines of each trial, by its number.
        finished: How many trials have ended. One that ran out of memory is not counted, because a
            resumed search runs it again.
    """

    def __init__(self, journal: Journal, study_id: int) -> None:
        self._journal = journal
        self._study_id = study_id
        self.attributes: dict[str, Any] = {}
        self.ids: list[int] = []
        self.line_positions: list[list[LinePosition]] = []
        self.finished = 0

    @property
    def format_version(self) -> int:
        """The `SEARCH_FORMAT` of the release that began the search, whose rules it keeps."""
        return self.get("format_version") or 1

    def trials(self, start: int = 0, stop: int | None = None) -> list[Trial]:
        """Read the trials whose numbers lie in a range, by default all."""
        first_distributions: dict[str, BaseDistribution] = {}
        with warnings.catch_warnings():
            # Release 0.1.0 stored tuples as choices, of which Optuna warns.
            warnings.filterwarnings("ignore", "Choices for a categorical")
            return [
                read_trial(number, map(self._journal.line_at, positions), first_distributions)
                for number, positions in enumerate(self.line_positions[start:stop], start)
            ]

    def trials_in(self, space: Space) -> list[Trial]:
        """Read all trials, with the parameters' types as in `space` and not as in JSON."""
        trials = self.trials()
        if not space.parameters:
            return trials
        for trial in trials:
            for name, value in trial.point.items():
                internal_value = trial.distributions[name].to_internal_repr(value)
                trial.point[name] = space.distributions[name].to_external_repr(internal_value)
            # A float stays exactly the one that was evaluated.
            floats = {name: v for name, v in trial.params.items() if isinstance(v, float)}
            trial.params = space.resolve(trial.point) | floats
        return trials

    def add_proposal(self, line: str) -> None:
        self._journal.append([with_field(line, "study_id", self._study_id)])

    def add_result(self, number: int, lines: Sequence[str]) -> None:
        self._journal.append([with_field(line, "trial_id", self.ids[number]) for line in lines])

    def get(self, key: str) -> Any:
        """Return one of the study's attributes, or None."""
        return self.attributes.get(key)

    def set(self, key: str, value: Any) -> None:
        """Store one of the study's attributes, if it has changed."""
        if self.get(key) != value:
            line = journal_line(
                Operation.SET_STUDY_ATTR, study_id=self._study_id, user_attr={key: value}
            )
            self._journal.append([line])
