"""Stores the events of one search's running trials: in the journal, and in the trials' folders.

This is the driver's end of the trials' streams. search/trial_events.py defines the events. A
search's *coordinator*, which proposes its trials and keeps their time limits, is told of each.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydrotune.errors import warn
from hydrotune.objectives.objective import InputTracker
from hydrotune.results.run_folder import RunFolder
from hydrotune.results.status import RunningTrial
from hydrotune.results.trial_files import run_folder
from hydrotune.results.values import SearchInfo
from hydrotune.search import trial_events as events
from hydrotune.search.events import RunEnded
from hydrotune.search.journal import Journal
from hydrotune.search.journal_lines import progress_lines
from hydrotune.search.progress import Checkpointed, ProgressEvent, TrialProgress
from hydrotune.search.steering import NoteProgress
from hydrotune.search.study_log import StudyLog
from hydrotune.search.trial_events import TrialKey, TrialMessage


@dataclass
class _Run:
    """One replicate, which is one run of the objective, as far as its messages have come.

    Attributes:
        key: The run.
        folder: Where its files go.
        attempt: The `attempt` of its messages.
        params: The trial's parameters, if they were known before it ran.
        progress: What the journal has of it.
        serial, reply: The serial number of its last message, and the reply that it got.
        checkpoint_digests: The name and digest of each file in its last checkpoint.
        stored: What the journal has been given of the message that is being handled.
        has_saved_new_work: Whether that message has ended a checkpoint that differs from the last.
    """

    key: TrialKey
    folder: RunFolder
    attempt: events.Attempt
    params: dict[str, Any] = field(default_factory=dict)
    progress: TrialProgress = field(default_factory=TrialProgress)
    serial: int = 0
    reply: Any = None
    checkpoint_digests: list[tuple[str, str]] = field(default_factory=list)
    stored: list[ProgressEvent] = field(default_factory=list)
    has_saved_new_work: bool = False

    @property
    def checkpoint(self) -> int | None:
        """The serial number of its last checkpoint."""
        return self.progress.checkpoint.serial if self.progress.checkpoint else None


class LiveTrials:
    """The running trials of one search, from when it is opened until it ends or is opened again.

    Args:
        out: The output folder, as an absolute path.
        info: The search.
        journal, log: The journal, and the search's part of it.
        inputs: The tracker that is told which files each trial has read.
        generation: How often the driver has opened the search. Trials that were started after an
            earlier opening are refused.

    Attributes:
        with_files: The unfinished trials that have stored their `files`.
    """

    def __init__(
        self,
        out: Path,
        info: SearchInfo,
        journal: Journal,
        log: StudyLog,
        *,
        inputs: InputTracker,
        generation: int,
    ) -> None:
        self._out = out
        self._info = info
        self._journal = journal
        self._log = log
        self._inputs = inputs
        self._generation = generation
        self._runs: dict[TrialKey, _Run] = {}
        self._ended: set[tuple[int, int]] = set()
        self._remarks_shown: set[str] = set()
        self.with_files: set[int] = set()

    def running(self) -> list[RunningTrial]:
        return [
            RunningTrial.of(self._info, key.number, key.replicate, run.params, run.progress)
            for key, run in sorted(self._runs.items())
        ]

    def receive(self, message: TrialMessage) -> tuple[Any, NoteProgress | None]:
        """Store a running trial's events. Return the reply, and what its coordinator must know."""
        key = message.key
        run = self._runs.get(key)
        if run and (run.attempt, run.serial) == (message.attempt, message.serial):
            return run.reply, None  # the message has come twice
        is_outdated = message.attempt.generation != self._generation
        if is_outdated or (key.number, key.replicate) in self._ended:
            return events.Refused(), None
        if key.number >= len(self._log.ids):
            return events.TooEarly(), None
        if message.serial == 1 and (not run or run.attempt < message.attempt):
            trial = self._log.trial(key.number)
            progress = trial.progress.get(key.replicate, TrialProgress())
            run = _Run(key, self._folder(key), message.attempt, trial.params, progress)
            self._runs[key] = run
        if not run or run.attempt != message.attempt:
            return events.Refused(), None

        self._handle(run, message)
        is_progress = any(map(_shows_progress, message.events))
        return run.reply, NoteProgress(key, run.stored, is_progress, run.has_saved_new_work)

    def end_run(self, event: RunEnded) -> None:
        """Store the last events of a run that has ended.

        With `repeats` or `retest`, also store that replicate's own result.
        """
        key, message = event.key, event.last_message
        self._ended.add((key.number, key.replicate))
        run = self._runs.pop(key, None)
        if message:
            if not run or run.attempt != message.attempt:
                run = _Run(key, self._folder(key), message.attempt)
            self._handle(run, message)
        if run:
            run.folder.discard_incoming()
            run.folder.trim_output()
        if event.journal_line:
            folder = self._folder(key)
            folder.force_files_to_disk()
            self._log.add_lines(key.number, [event.journal_line])
            if not event.keeps_checkpoint:
                self.delete_checkpoints(key)

    def delete_checkpoints(self, key: TrialKey) -> None:
        """Delete the checkpoint of a run whose result is in the journal."""
        folder = self._folder(key)
        if self._log.checkpoints and folder.path.exists():
            self._journal.force_to_disk()
            folder.delete_checkpoints()

    def close(self) -> None:
        """Delete the files that were on their way, and record that no trial is running."""
        for run in self._runs.values():
            run.folder.discard_incoming()
        self._runs.clear()
        self._log.pause_running_trials()

    def _folder(self, key: TrialKey) -> RunFolder:
        return run_folder(self._out, self._info, key.number, key.replicate)

    def _handle(self, run: _Run, message: TrialMessage) -> None:
        run.serial, run.stored, run.has_saved_new_work = message.serial, [], False
        try:
            for event in message.events:
                run.reply = self._handle_event(run, event)
        except OSError:  # the disk is probably full, and half a checkpoint only makes that worse
            run.folder.discard_incoming()
            raise

    def _handle_event(self, run: _Run, event: events.TrialEvent) -> Any:
        match event:
            case events.Started():
                return self._start(run, event)
            case events.Reported():
                self._store(run, event)
                self._show_remarks(run, event.remarks)
            case events.Printed():
                run.folder.add_output(event.text)
            case events.Raised():
                run.folder.write_traceback(event.traceback)
            case events.Accessed():
                self._inputs.add_trial(run.key.search_name, run.key.number, event.accesses)
            case events.TransferBegun():
                run.folder.discard_incoming()
            case events.FilePiece():
                run.folder.add_piece(event.name, event.content)
            case events.TransferEnded(purpose="checkpoint"):
                self._store_checkpoint(run, event)
            case events.TransferEnded(purpose="files"):
                run.folder.store_files(event.listing, run.checkpoint)
                self.with_files.add(run.key.number)
            case events.TransferEnded(purpose="artifacts"):
                run.folder.store_artifacts(event.listing)
            case events.PieceWanted():
                assert run.checkpoint
                return run.folder.read_piece(run.checkpoint, event.name, event.offset, event.length)
        return None

    def _start(self, run: _Run, event: events.Started) -> events.SavedState | None:
        listing = None
        if event.from_checkpoint and run.checkpoint:
            listing = run.folder.checkpoint_listing(run.checkpoint)
            if not listing:
                warn(
                    f"{run.folder.checkpoint_folder(run.checkpoint)} is missing or incomplete, so "
                    f"trial {run.key.number} starts from its beginning."
                )
        self._store(run, replace(event, from_checkpoint=listing is not None))
        run.folder.clear(keep_checkpoint=run.checkpoint)
        if not listing:
            return None
        run.checkpoint_digests = _digests(listing)
        reported = events.Reported()  # a copy, as a trial in this process is given it directly
        reported.add(run.progress.reported)
        return events.SavedState(reported, listing, run.progress.earlier_seconds)

    def _store_checkpoint(self, run: _Run, event: events.TransferEnded) -> None:
        serial = (run.checkpoint or 0) + 1
        run.folder.store_checkpoint(serial, event.listing, previous=run.checkpoint)
        self._store(run, Checkpointed(serial, run.progress.earlier_seconds + event.seconds))
        self._journal.force_to_disk()
        run.folder.delete_checkpoints(keep=serial)
        digests = _digests(event.listing)
        run.has_saved_new_work = digests != run.checkpoint_digests
        run.checkpoint_digests = digests

    def _store(self, run: _Run, event: ProgressEvent) -> None:
        run.progress.apply(event)
        key = run.key
        with_view = self._info.repeats == 1 and key.replicate == 0
        lines = progress_lines(key.replicate, event, run.progress, with_view=with_view)
        self._log.add_lines(key.number, lines)
        run.stored.append(event)

    def _show_remarks(self, run: _Run, remarks: list[str]) -> None:
        """Warn of a problem while the trial runs, as it may go on for hours."""
        for remark in remarks:
            if remark not in self._remarks_shown:
                self._remarks_shown.add(remark)
                warn(f"in trial {run.key.number}, {remark}.")


def _shows_progress(event: events.TrialEvent) -> bool:
    """Return whether an event is a report, or a part of sending or fetching files."""
    if isinstance(event, events.Reported):
        return bool(event.curve)
    return isinstance(event, events.FilePiece | events.TransferEnded | events.PieceWanted)


def _digests(listing: events.FileListing) -> list[tuple[str, str]]:
    return sorted((entry.name, entry.digest) for entry in listing.files)
