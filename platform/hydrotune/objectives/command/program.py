"""A user's program: how it is prepared and started for a trial, and how its scores are read."""

import os
import re
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydrotune.errors import InputError, printable
from hydrotune.objectives.command import scores
from hydrotune.objectives.command.model_files import ModelFiles
from hydrotune.objectives.command.output import ProgramOutput
from hydrotune.objectives.command.placeholders import Placeholder, Template, Text, fill_arguments
from hydrotune.operating_system import ProcessTree
from hydrotune.search.trial import TrialResult

if TYPE_CHECKING:
    from hydrotune.objectives.calibration.scoring import Calibration

_UNBUFFERED = {"PYTHONUNBUFFERED": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}
"""Variables that make Python and Fortran programs pass on each line as soon as they print it."""
_MAX_CHARACTERS_OF_A_LAST_LINE = 200
_NOT_FOUND = re.compile(r"No such file|No module named|cannot open file", re.I)
_SPECIAL_IN_BATCH_FILES = re.compile(r'[&|<>^%"!\r\n]')


class Listener:
    """Is told what a running program does. This base class does nothing with it."""

    def printed(self, text: str) -> None:
        """Take the next piece of the program's output."""

    def reported(self, step: int, value: float) -> bool:
        """Take the value of the first metric at a step. Return whether to prune the trial."""
        return False

    def copy_checkpoint(self, path: str) -> bool:
        """Copy a checkpoint that the program has announced. Return whether there was one."""
        return False

    def save_checkpoint(self) -> None:
        """Store the checkpoint that was just copied, with all the reports so far."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """All that a worker needs to run the program. It is sent to each worker once.

    Attributes:
        arguments: The program and its arguments.
        model: The files of a trial's folder, apart from the templates.
        templates: The templates, by their paths in a trial's folder.
        stand_ins: A value for each parameter. A template or a positional argument gets it while
            the parameter is inactive, because a missing value would shift the others.
        metrics: The names under which the program gives the scores that are optimised.
        patterns: The experiment's `pattern`s.
        results: The file that holds the scores, if one does.
        calibration: Scores the program's simulated series, if it writes any.
    """

    arguments: Sequence[Text]
    model: ModelFiles
    templates: Mapping[str, Template]
    stand_ins: Mapping[str, Any]
    metrics: Sequence[str]
    patterns: Sequence[re.Pattern[str]]
    results: str | None
    calibration: "Calibration | None"

    def prepare(
        self, folder: Path, params: Mapping[str, Any], *, seed: int, number: int
    ) -> list[str]:
        """Write the filled templates into a trial's folder, and return the command to run there.

        Raises:
            InputError: A value does not fit its placeholder.
        """
        built_in = {"seed": seed, "trial": number, "python": sys.executable}
        values = {name: built_in[name] for name in built_in.keys() - self.stand_ins.keys()}
        values |= params
        for name, template in self.templates.items():
            (folder / name).write_bytes(template.fill({**self.stand_ins, **values}))
            (folder / name).chmod(template.mode)
        return fill_arguments(self.arguments, values, self.stand_ins)

    def run(
        self,
        command: list[str],
        folder: Path,
        listener: Listener,
        *,
        series_folder: Callable[[], Path],
        scores_so_far: Mapping[str, float],
    ) -> TrialResult:
        """Run the program to its end, or until it is pruned. Return its metrics or its error.

        Args:
            command: What `prepare` returned.
            folder: The trial's folder.
            listener: Is told what the program prints, reports and saves.
            series_folder: Returns the folder in which a calibration keeps the simulated series.
            scores_so_far: What the trial had printed at the checkpoint that it goes on from.
        """
        printed = scores.Scores(self.metrics, dict(scores_so_far))
        reader = _LineReader(self, printed, listener)
        with _start(command, folder) as tree, ProgramOutput(tree, listener.printed) as output:
            is_pruned = reader.follow(output)
        if is_pruned:
            return TrialResult(pruned=True)
        last_lines = [_shown(line, folder) for line in output.last_lines]
        if exit_code := tree.process.returncode:
            summary = _describe_exit(exit_code)
            if last_lines:
                summary += f": {last_lines[-1].strip()}"
            if _NOT_FOUND.search(summary):
                summary += " (the trial's folder has only what is listed under `files`)"
            has_more_lines = len(last_lines) > 1
            return TrialResult(
                error=_with_last_lines(summary, last_lines if has_more_lines else [])
            )
        try:
            result = self._scores(folder, printed, series_folder)
        except InputError as error:
            return TrialResult(error=_with_last_lines(str(error), last_lines))
        if reader.has_seen_repeated_metric and not self.output_files:
            remark = (
                f"a line has several values of '{self.metrics[0]}', and the last one was taken. "
                "Give a `pattern` to choose"
            )
            return replace(result, remarks=[remark])
        return result

    @property
    def placeholders(self) -> list[Placeholder]:
        texts = [*self.arguments, *(template.text for template in self.templates.values())]
        return [placeholder for text in texts for placeholder in text.placeholders]

    @property
    def output_files(self) -> list[str]:
        """The files that the scores are read from, by their paths in a trial's folder."""
        if self.calibration:
            return self.calibration.files
        return [self.results] if self.results else []

    def _scores(
        self, folder: Path, printed: scores.Scores, series_folder: Callable[[], Path]
    ) -> TrialResult:
        for name in self.output_files:
            if not (folder / name).is_file():
                raise InputError(f"the program ended with exit code 0, but did not write {name}")
        if self.calibration:
            return self.calibration.score_files(folder, keep_in=series_folder())
        if self.results:
            return TrialResult(
                scores.read_results(folder / self.results, self.results, self.metrics)
            )
        remedy = f"Print it as {self.metrics[0]}=0.5, or give `pattern`, `results` or `simulated`"
        if self.patterns:
            remedy = "No line matches `pattern`"
        return TrialResult(printed.checked("the program's output", remedy))


class _LineReader:
    """Takes scores, reports and checkpoints from a program's lines, in the order of the lines."""

    def __init__(self, program: Program, printed: scores.Scores, listener: Listener) -> None:
        self._program = program
        self._printed = printed
        self._listener = listener
        self._new_checkpoint: str | None = None
        self.has_seen_repeated_metric = False

    def follow(self, output: ProgramOutput) -> bool:
        """Read until the program ends or is to be pruned, and return whether it is to be pruned."""
        while (lines := output.read_lines()) is not None:
            if any(map(self._take, lines)):
                return True
            path, self._new_checkpoint = self._new_checkpoint, None
            if path and self._listener.copy_checkpoint(path):
                # The program has gone on meanwhile, so the copy may be of a later step. That
                # step's report must be saved with it, as a resumed program will not print it again.
                if any(map(self._take, output.read_pending_lines())):
                    return True
                self._listener.save_checkpoint()
        return False

    def _take(self, line: str) -> bool:
        """Take note of one line, and return whether the trial is to be pruned."""
        patterns, metrics = self._program.patterns, self._program.metrics
        if values := scores.groups_in(line, patterns):
            self._printed.add(values)
        elif patterns:  # the scores come from the patterns alone, but this line may be a report
            values = scores.values_in(line)
        else:
            values = scores.values_in(line)
            self._printed.add(values)
            self.has_seen_repeated_metric |= scores.is_repeated(metrics[0], line)
        if isinstance(values.get(scores.CHECKPOINT), str):
            self._new_checkpoint = values[scores.CHECKPOINT]
        step = scores.as_step(values.get(scores.STEP))
        value = scores.as_number(values.get(metrics[0]))
        return step is not None and value is not None and self._listener.reported(step, value)


def _start(command: list[str], folder: Path) -> ProcessTree:
    """Start a program, which is looked for in the trial's folder and then on the PATH."""
    if not command:
        raise InputError("the command is empty while its parameters are inactive")
    program, *arguments = command
    is_batch_file = program.lower().endswith((".bat", ".cmd"))  # Windows gives these to its shell
    special = list(filter(_SPECIAL_IN_BATCH_FILES.search, arguments))
    if is_batch_file and special:
        raise InputError(
            f"the batch file {program} would read {special[0]!r} as commands. Pass that value in a "
            "template"
        )
    is_in_folder = (folder / program).is_file()
    environment = {"PYTHONIOENCODING": "utf-8", **_UNBUFFERED, **os.environ, "PWD": str(folder)}
    try:
        path = str(folder / program) if is_in_folder else program
        return ProcessTree([path, *arguments], folder=folder, environment=environment)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        remedy = "Install it on every node, or list it under `files`"
        if is_in_folder:
            remedy = (
                "Check that it is built for this system, or a script's #! line and line endings"
            )
        raise InputError(f"{program} could not be started ({reason}). {remedy}") from None


def _describe_exit(exit_code: int) -> str:
    if -exit_code in list(signal.Signals):
        return f"the program was ended by {signal.Signals(-exit_code).name} (exit code {exit_code})"
    return f"the program ended with exit code {exit_code}"


def _shown(line: str, folder: Path) -> str:
    """Return a line for an error. The folder's path is dropped, as it differs in every run."""
    for path in (folder.resolve(), folder):
        line = line.replace(f"{path}{os.sep}", "").replace(str(path), ".")
    return printable(line.rstrip()[:_MAX_CHARACTERS_OF_A_LAST_LINE])


def _with_last_lines(summary: str, last_lines: list[str]) -> str:
    return "\n".join([summary, "Its last lines were:", *last_lines]) if last_lines else summary
