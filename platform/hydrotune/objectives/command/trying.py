"""Runs one trial of a program in the foreground, and shows each stage: `hydrotune run --try`."""

import shutil
import time
from collections.abc import Callable
from pathlib import Path

from hydrotune.errors import InputError, SearchFailed, option
from hydrotune.experiment.paths import TRY_MARKER
from hydrotune.objectives.command.output import without_colours
from hydrotune.objectives.command.placeholders import Template
from hydrotune.objectives.command.program import Listener, Program
from hydrotune.objectives.command.trial import seed_for
from hydrotune.objectives.command.working_folder import WorkingFolder
from hydrotune.objectives.objective import Problem
from hydrotune.operating_system import quote_argument
from hydrotune.report.wording import parameters_text
from hydrotune.results.files import disk_errors, file_name
from hydrotune.search.trial import TrialRequest, TrialResult

_MAX_LINES_OF_A_TEMPLATE = 20
_MAX_TEMPLATES_SHOWN = 10


class _Echo(Listener):
    """Shows the program's output as it comes, and counts its reports and checkpoints."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self.reports: list[tuple[int, float]] = []
        self.checkpoint: str | None = None
        self.is_within_line = False
        self._write = write

    def printed(self, text: str) -> None:
        if text:
            self._write(without_colours(text).replace("\r\n", "\n").replace("\r", "\n"))
            self.is_within_line = not text.endswith(("\n", "\r"))

    def reported(self, step: int, value: float) -> bool:
        self.reports.append((step, value))
        return False

    def copy_checkpoint(self, path: str) -> bool:
        self.checkpoint = path
        return False


def try_one_trial(
    program: Program, problem: Problem, out: Path | None, write: Callable[[str], None]
) -> None:
    """Run the first configuration of `start_from`, or else the middle of the space.

    Args:
        program: The program.
        problem: Its space and goals.
        out: The user's `--out`. The trial's folder is kept in its `try`, or else under results/.
        write: Shows text to the user, and adds no line ending.

    Raises:
        SearchFailed: The trial failed.
    """

    def show(line: str) -> None:
        write(f"{line}\n")

    space, experiment = problem.space, problem.experiment
    params = space.resolve(space.point_for(problem.starts[0] if problem.starts else {}))
    seed = seed_for(experiment.seed, TrialRequest(0, params))
    folder = out / "try" if out else Path("results", f"{file_name(experiment.name)}-try")
    _make_anew(folder, program)
    show(f"Folder:     {folder}")
    show(f"Parameters: {parameters_text(params)}")

    path = folder.absolute()
    echo, began = _Echo(write), time.monotonic()
    try:
        command = program.prepare(path, params, seed=seed, number=0)
        show(f"Command:    {' '.join(map(quote_argument, command))}")
        _show_templates(program, path, show)
        show("Output:")
        result = program.run(command, path, echo, series_folder=lambda: path, scores_so_far={})
    except InputError as error:
        result = TrialResult(error=str(error))
    if echo.is_within_line:
        show("")
    result = result.scored(list(problem.goals))
    if result.error:
        reason = result.error.partition("\n")[0].rstrip(".")  # its last lines have just been shown
        raise SearchFailed(f"{reason}. The trial's files are in {folder}.")

    if echo.reports:
        step, value = echo.reports[-1]
        show(f"Reports:    {len(echo.reports)}. The last is {value:.6g}, at step {step}.")
    if echo.checkpoint:
        show(f"Checkpoint: {echo.checkpoint}")
    show("Scores:")
    for name, value in result.metrics.items():
        goal = f"  ({problem.goals[name]})" if name in problem.goals else ""
        show(f"  {name} = {value:.6g}{goal}")
    for remark in result.remarks:
        show(f"Note: {remark}.")
    seconds = time.monotonic() - began
    show(f"The trial took {seconds:.2g} s. To search, repeat the command without {option('try')}.")


def _make_anew(folder: Path, program: Program) -> None:
    """Make the trial's folder, in place of the one that an earlier `--try` has left."""
    with disk_errors(folder):
        if (folder / TRY_MARKER).exists():
            shutil.rmtree(folder)
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} holds other files. Give another {option('out')}.")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / TRY_MARKER).touch()
        WorkingFolder(folder, program.model).fill()


def _show_templates(program: Program, folder: Path, show: Callable[[str], None]) -> None:
    """Show the lines of the templates that have been filled in."""
    templates = list(program.templates.items())
    for place, template in templates[:_MAX_TEMPLATES_SHOWN]:
        show(f"Template {place}:")
        filled = _filled_lines(template, folder / place)
        for number, line in filled[:_MAX_LINES_OF_A_TEMPLATE]:
            show(f"  {number:>4}  {line}")
        if len(filled) > _MAX_LINES_OF_A_TEMPLATE:
            show(f"  and {len(filled) - _MAX_LINES_OF_A_TEMPLATE} more lines")
        if not filled:
            show("  It has no placeholder.")
    if len(templates) > _MAX_TEMPLATES_SHOWN:
        show(f"The folder has {len(templates) - _MAX_TEMPLATES_SHOWN} more templates.")


def _filled_lines(template: Template, path: Path) -> list[tuple[int, str]]:
    """Return the number and the text of each line of a filled template that had a placeholder."""
    lines = path.read_bytes().decode(template.encoding, "replace").split("\n")
    numbers = dict.fromkeys(placeholder.line for placeholder in template.text.placeholders)
    return [(number, lines[number - 1].rstrip("\r")) for number in numbers]
