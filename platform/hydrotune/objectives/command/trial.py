"""Runs one trial of a user's program on a worker, and connects the program to the search."""

import contextlib
import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from hydrotune.errors import InputError
from hydrotune.objectives import capture, seeds
from hydrotune.objectives.command.program import Listener, Program
from hydrotune.objectives.command.working_folder import WorkingFolder, copy_tree, working_folder
from hydrotune.objectives.worker_files import WorkerFiles
from hydrotune.search.trial import TrialRequest, TrialResult
from hydrotune.search.trial_stream import TrialStream

if TYPE_CHECKING:
    from hydrotune.search.live_trial import LiveTrial

_SEED_LIMIT = 2**31
"""Many programs read a seed as a signed 32-bit number."""


def seed_for(search_seed: int, request: TrialRequest) -> int:
    """Return the value of `{seed}` for one run of a trial."""
    trial_seed = seeds.trial_seed(search_seed, request.params)
    return seeds.replicate_seed(trial_seed, request.replicate) % _SEED_LIMIT


@dataclass(frozen=True)
class ProgramCaller:
    """Runs one trial of a user's program.

    Attributes:
        search_seed: The seed of the search.
        keeps_outputs: Whether the files that the program writes may be kept (see `keep_files`).
    """

    search_seed: int
    keeps_outputs: bool

    def __call__(self, program: Program, request: TrialRequest) -> TrialResult:
        """Return the trial's result, and send its events to the driver while it runs."""
        seed = seed_for(self.search_seed, request)
        stream = TrialStream(request)
        capture.take_output()  # drop what an interrupted trial has left
        # The program runs in `folder`. Files wait in `files.folder`, the upload folder, to be sent
        # to the driver: first each checkpoint, and at last the outputs.
        with WorkerFiles(stream, request.max_file_bytes) as files, stream:
            stream.add_source(capture.take_output)
            files.restore()
            with working_folder(program.model, request.number) as folder:
                listener = _SearchListener(request, seed, stream, files, folder)
                program_result = listener.run(program)
                may_be_kept = request.wants_files and not (
                    program_result.error or program_result.pruned
                )
                if may_be_kept and self.keeps_outputs:
                    folder.keep_changes_in = lambda: files.folder
            file_remarks = files.send_at_end(with_folder=may_be_kept)

        stream.add_closing_events(capture.take_output())
        result = listener.result()
        result = replace(
            result,
            metrics=program_result.metrics,
            pruned=program_result.pruned,
            error=program_result.error,
            remarks=[*result.remarks, *program_result.remarks, *file_remarks],
        )
        return stream.completed(result)


class _SearchListener(Listener):
    """Passes a program's output, reports and checkpoints on to the search."""

    def __init__(
        self,
        request: TrialRequest,
        seed: int,
        stream: TrialStream,
        files: WorkerFiles,
        folder: WorkingFolder,
    ) -> None:
        self._request = request
        self._seed = seed
        self._stream = stream
        self._files = files
        self._folder = folder
        self._saved_curve = stream.saved.reported.curve if stream.saved else []
        self._steps = {step for step, _ in self._saved_curve}
        self._trial: LiveTrial | None = None
        self._holds_checkpoint = bool(stream.saved)
        """Whether the upload folder has a checkpoint in it."""

    def run(self, program: Program) -> TrialResult:
        """Run the program, from the trial's checkpoint if it has one."""
        request, folder = self._request, self._folder.path
        scores_so_far = {}
        if self._stream.saved:
            self._live_trial()  # the result must have the curve, even if no step is left to run
            copy_tree(self._files.folder, folder)
            self._drop_copied_checkpoint()
        if self._saved_curve:
            scores_so_far[program.metrics[0]] = self._saved_curve[-1][1]
        try:
            command = program.prepare(
                folder, request.params, seed=self._seed, number=request.number
            )
            program_result = program.run(
                command,
                folder,
                self,
                series_folder=self._empty_upload_folder,
                scores_so_far=scores_so_far,
            )
        except InputError as error:
            return TrialResult(error=str(error))
        self._drop_copied_checkpoint()
        if request.pruner and not (self._steps or program_result.error):
            remark = (
                f"the program printed no line with both `step` and `{program.metrics[0]}`, so the "
                "pruner had nothing to judge"
            )
            return replace(program_result, remarks=[*program_result.remarks, remark])
        return program_result

    def result(self) -> TrialResult:
        """Return a result with the trial's seed, its curve and the pruner's notes."""
        if not self._trial:
            return TrialResult(seed=self._seed)
        return self._trial.to_result()

    def printed(self, text: str) -> None:
        capture.add_output(text)

    def reported(self, step: int, value: float) -> bool:
        has_several_metrics = len(self._request.directions) > 1  # Optuna then takes no reports
        if has_several_metrics or step in self._steps:
            return False
        self._steps.add(step)
        trial = self._live_trial()
        trial.report(value, step)
        return bool(self._request.pruner) and trial.should_prune()

    def copy_checkpoint(self, path: str) -> bool:
        # A script may also print checkpoint=None, or the path of a model that it only reads.
        top = self._folder.path.resolve()
        with contextlib.suppress(OSError, ValueError):  # the program may have deleted it already
            name = (top / path).resolve().relative_to(top).as_posix()
            if name != os.curdir and not self._folder.is_unchanged_input(name):
                target = self._empty_upload_folder() / name
                self._holds_checkpoint = True
                copy_tree(top / name, target)
                return True
        return False

    def save_checkpoint(self) -> None:
        if problem := self._files.checkpoint():
            self._live_trial().add_remark(problem)

    def _live_trial(self) -> "LiveTrial":
        if not self._trial:
            # Imported here, because Optuna loads slowly and many programs report no steps.
            from hydrotune.search.live_trial import LiveTrial

            self._trial = LiveTrial(self._request, self._seed, {}, self._stream)
        return self._trial

    def _empty_upload_folder(self) -> Path:
        self._drop_copied_checkpoint()
        return self._files.folder

    def _drop_copied_checkpoint(self) -> None:
        if self._holds_checkpoint:
            shutil.rmtree(self._files.folder)
            self._files.folder.mkdir()
            self._holds_checkpoint = False
