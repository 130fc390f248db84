"""The journal: the file that holds every trial of an output folder. All else is made from it.

It has Optuna's journal format, with one study for each search. Only the positions of a trial's
lines are kept in memory, and the trial is read when it is asked for.
"""

import json
import os
import time
import weakref
from collections.abc import Sequence
from pathlib import Path

from optuna.study import StudyDirection

from hydrotune.errors import InputError
from hydrotune.operating_system import read_at
from hydrotune.search.journal_lines import VIEW_LINE_START, Operation, journal_line
from hydrotune.search.journal_reading import Line, is_hydrotunes_trial
from hydrotune.search.search import SEARCH_FORMAT
from hydrotune.search.study_log import LinePosition, StudyLog

JOURNAL_FILE = "journal.log"
_SECONDS_BETWEEN_SYNCS = 0.2
_VIEW_LINE_START = VIEW_LINE_START.encode()
_STUDY_CHANGES = (Operation.SET_STUDY_USER_ATTR, Operation.SET_STUDY_SYSTEM_ATTR)


class Journal:
    """A folder's journal, for reading, or also for writing by the holder of the folder's lock.

    Optuna's own backend is not used, because it takes a lock that outlives a killed process, syncs
    every line, and cannot read past a line that was only half written.
    """

    def __init__(self, folder: Path, *, writable: bool = False) -> None:
        self._path = folder / JOURNAL_FILE
        self._writer = self._path.open("ab", buffering=0) if writable else None
        self._reader = self._path.open("rb")
        self._line_reader = self._path.open("rb", buffering=0)
        """The file again, for `line_at`, which may be called while `_reader` is in use."""
        weakref.finalize(self, self._reader.close)
        weakref.finalize(self, self._line_reader.close)
        self._bytes_read = 0
        self._lines_read = 0
        self._synced_at = 0.0
        self._has_unsynced_lines = False
        self._studies_by_name: dict[str, StudyLog] = {}
        self._studies_by_id: list[StudyLog] = []
        self._studies_by_trial_id: list[StudyLog] = []
        try:
            self.read_new_lines()
        except InputError:
            self.close()
            raise
        if self._writer:
            self._writer.truncate(self._bytes_read)  # drops half a line that a kill left

    def studies(self) -> dict[str, StudyLog]:
        """Return the studies by name, with whatever another process has written to them by now."""
        if not self._writer:
            self.read_new_lines()
        return dict(self._studies_by_name)

    def study(self, name: str, directions: list[str]) -> StudyLog:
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
        self.read_new_lines()

    def overwrite(self, offset: int, content: bytes) -> None:
        """Replace some bytes of a written line, and force them to disk."""
        assert self._writer, "the journal was opened for reading"
        with self._path.open("r+b", buffering=0) as file:
            file.seek(offset)
            file.write(content)
            os.fsync(file.fileno())

    def line_at(self, position: LinePosition) -> bytes:
        return read_at(self._line_reader, position.offset, position.length)

    def sync(self) -> None:
        """Force new lines to disk, unless that was done a moment ago."""
        if time.monotonic() >= self._synced_at + _SECONDS_BETWEEN_SYNCS:
            self.force_to_disk()

    def force_to_disk(self) -> None:
        """Wait until every line would survive a power cut. A kill loses none even without this."""
        if self._writer and self._has_unsynced_lines:
            os.fsync(self._writer.fileno())
            self._synced_at = time.monotonic()
            self._has_unsynced_lines = False

    def close(self) -> None:
        self._reader.close()
        self._line_reader.close()
        if self._writer:
            with self._writer:
                self.force_to_disk()

    def read_new_lines(self) -> None:
        """Take note of the lines that were added since the last call, by any process."""
        self._reader.seek(self._bytes_read)
        for line in self._reader:
            if not line.endswith(b"\n"):  # it is still being written, or a kill cut it short
                return
            try:
                if not line.startswith(_VIEW_LINE_START):
                    self._index(json.loads(line), LinePosition(self._bytes_read, len(line)))
            except (ValueError, LookupError, TypeError):
                raise InputError(
                    f"{self._path}, line {self._lines_read + 1}: the journal is damaged. Delete "
                    "that line and all after it, then repeat the command to redo those trials."
                ) from None
            self._bytes_read += len(line)
            self._lines_read += 1

    def _index(self, line: Line, position: LinePosition) -> None:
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
        elif operation in _STUDY_CHANGES:
            self._studies_by_id[line["study_id"]].index_attribute(line)
        elif operation == Operation.CREATE_TRIAL:
            log = self._studies_by_id[line["study_id"]]
            trial_id = len(self._studies_by_trial_id)
            self._studies_by_trial_id.append(log)
            log.index_new_trial(trial_id, position, is_foreign=not is_hydrotunes_trial(line))
        elif "trial_id" in line:
            self._studies_by_trial_id[line["trial_id"]].index_trial_change(line, position)
