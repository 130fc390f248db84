"""A trial's files on its worker: `trial.folder`, and the artifacts that it logs to MLflow.

Both are sent to the driver, the process that writes the output folder, at each checkpoint and when
the trial ends.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

from hydrotune.objectives import file_transfer
from hydrotune.objectives.file_transfer import Files, describe_limits, within_limits
from hydrotune.objectives.scratch import temporary_folder
from hydrotune.search.trial_events import FileEntry, Purpose, TrialEvent
from hydrotune.search.trial_stream import TrialStream


class WorkerFiles:
    """The files of one running trial. As a context manager, it deletes them when the trial ends.

    Args:
        stream: The trial's stream of events.
        max_bytes: The limit on the size of the folder, and on that of the artifacts.
        list_artifacts: Returns the artifacts that the trial has logged so far.
        events_at_checkpoint: Returns further events to send with each checkpoint.
    """

    def __init__(
        self,
        stream: TrialStream,
        max_bytes: int,
        list_artifacts: Callable[[], Files] = dict,
        events_at_checkpoint: Callable[[], Iterable[TrialEvent]] = tuple,
    ) -> None:
        self._stream = stream
        self._max_bytes = max_bytes
        self._list_artifacts = list_artifacts
        self._events_at_checkpoint = events_at_checkpoint
        self._process = os.getpid()
        self._folder: Path | None = None
        self._cleanup = contextlib.ExitStack()
        self._in_checkpoint: dict[str, FileEntry] = {}
        self._sent_artifacts: dict[str, FileEntry] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Give a copy, which the objective may send to another process, only the folder's path."""
        state = {"_folder": self.folder, "_process": self._process}
        return WorkerFiles, (TrialStream(), self._max_bytes), state

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def folder(self) -> Path:
        """The folder that is `trial.folder`. It is made when it is first used."""
        if not self._folder:
            self._folder = self._cleanup.enter_context(temporary_folder())
        return self._folder

    @property
    def is_in_other_process(self) -> bool:
        return os.getpid() != self._process

    def restore(self) -> None:
        """Fill the folder from the trial's checkpoint, if it is going on from one."""
        if saved := self._stream.saved:
            fetch = file_transfer.fetch_checkpoint
            self._stream.call_in_helper_thread(
                functools.partial(fetch, self._stream, saved.listing, self.folder)
            )
            self._in_checkpoint = {entry.name: entry for entry in saved.listing.files}

    def checkpoint(self) -> str | None:
        """Send a checkpoint and wait until it is stored. Return a remark if it is too large."""
        if not self._stream.is_active:
            return None
        return self._stream.call_in_helper_thread(self._send_checkpoint)

    def send_at_end(self, *, with_folder: bool) -> list[str]:
        """Send the artifacts, and the folder if it is wanted. Return remarks on any left out."""
        if not self._stream.is_active:
            return []
        artifacts = self._list_artifacts()
        files = self._folder_files() if with_folder else {}
        if not (artifacts or files):
            return []
        artifacts, large_artifacts = within_limits(artifacts, self._max_bytes)
        files, large_files = within_limits(files, self._max_bytes)

        def send() -> None:
            self._send_artifacts(artifacts)
            if files:
                self._send_folder("files", files)

        self._stream.call_in_helper_thread(send)
        limits = describe_limits(self._max_bytes)
        return [
            f"its files are over the limit of {limits}, so {left_out} is not kept"
            for left_out in (large_files, large_artifacts)
            if left_out
        ]

    def _send_checkpoint(self) -> str | None:
        files, left_out = within_limits(self._folder_files(), self._max_bytes)
        if left_out:  # a part of a checkpoint would be worse than the whole of the earlier one
            limits = describe_limits(self._max_bytes)
            return f"a checkpoint was not saved, as its files are over the limit of {limits}"
        self._stream.collect_new_events()
        for event in self._events_at_checkpoint():
            self._stream.add(event)
        artifacts, _ = within_limits(self._list_artifacts(), self._max_bytes)
        self._send_artifacts(artifacts)
        entries = self._send_folder("checkpoint", files)
        self._stream.send()
        self._in_checkpoint = entries
        return None

    def _send_folder(self, purpose: Purpose, files: Files) -> dict[str, FileEntry]:
        folders = []
        if self._folder:
            subfolders = filter(Path.is_dir, self._folder.rglob("*"))
            folders = [path.relative_to(self._folder).as_posix() for path in subfolders]
        return file_transfer.send_files(
            self._stream, purpose, files, already_sent=self._in_checkpoint, folders=folders
        )

    def _send_artifacts(self, artifacts: Files) -> None:
        if artifacts:
            self._sent_artifacts |= file_transfer.send_files(
                self._stream, "artifacts", artifacts, already_sent=self._sent_artifacts, folders=[]
            )

    def _folder_files(self) -> Files:
        return file_transfer.files_in(self._folder) if self._folder else {}
