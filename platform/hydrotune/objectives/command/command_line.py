"""Splits an experiment's `command`, and finds the program and the files that it names."""

import os
import re
import shlex
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hydrotune.errors import InputError
from hydrotune.objectives.command.layout import FolderLayout
from hydrotune.objectives.command.model_files import is_executable
from hydrotune.operating_system import IS_WINDOWS

_SHELL_OPERATOR = re.compile(r".*[<>|].*|&&?|;")
_VARIABLE_ASSIGNMENT = re.compile(r"\w+=.*")
_INTERPRETER = re.compile(
    r"(python[\d.]*|py|uv|conda|r|rscript|julia|java|node|perl|(ba|da|z|pw)?sh|powershell|cmd|env"
    r"|mpirun|mpiexec)(\.exe)?",
    re.I,
)
"""Matches a program that only runs the user's. It differs between machines, and is not compared."""
_SCRIPT_SUFFIXES = {".py", ".r", ".jl", ".m", ".jar", ".js", ".pl", ".sh", ".ps1", ".bat", ".exe"}


@dataclass(frozen=True)
class CommandLine:
    """A command whose paths lead to the trial's own copies of the files.

    Attributes:
        words: The program and its arguments, with their placeholders.
        installed: The programs and scripts that it runs from outside the trial's folder, by the
            words that name them.
        not_found_message: The message that the program is not on this machine, if it is not.
    """

    words: list[str]
    installed: dict[str, Path]
    not_found_message: str | None


def split_command(command: str | Sequence[str]) -> list[str]:
    """Return a command's words. In one line, quotes join words as they would in a shell."""
    if not isinstance(command, str):
        return list(command)
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if IS_WINDOWS:
        lexer.escape = ""  # a backslash belongs to a path there
    try:
        words = list(lexer)
    except ValueError:
        raise InputError("a quote is not closed. Close it, or give the words as a list.") from None
    outside_quotes = re.sub(r""""[^"]*"|'[^']*'|\{\S*?\}""", "...", command).split()
    for word in outside_quotes:
        is_assignment = word == outside_quotes[0] and _VARIABLE_ASSIGNMENT.fullmatch(word)
        if is_assignment or _SHELL_OPERATOR.fullmatch(word):
            raise InputError(
                f"no shell runs the command, so `{word}` would not work. Put such steps in a "
                "script, and name that script."
            )
    return words


def resolve_command(words: Sequence[str], layout: FolderLayout) -> CommandLine:
    """Find the program, and add the files that the command names to a trial's folder."""
    program, *arguments = words
    installed: dict[str, Path] = {}
    not_found_message = None
    if local := _local_program(program, layout):
        program = local
    elif "{" not in program:  # a placeholder such as {python} is known only on the worker
        found = shutil.which(program)
        if not found:
            not_found_message = (
                f"the program '{program}' is not installed here, or not on the PATH. Install it, "
                "or give its path."
            )
        elif not _INTERPRETER.fullmatch(Path(program).name):
            installed[program] = Path(found)

    resolved = [program]
    for argument in arguments:
        option, equals, path = (
            argument.partition("=") if argument[:1] == "-" else ("", "", argument)
        )
        if place := _place_of_argument(path, layout):
            argument = option + equals + place
        elif os.path.isfile(path) and Path(path).is_absolute() and _is_script(Path(path)):  # noqa: PTH113
            installed[path] = Path(path)
        resolved.append(argument)
    return CommandLine(resolved, installed, not_found_message)


def _local_program(program: str, layout: FolderLayout) -> str | None:
    """Return the program's path in a trial's folder, or None if it is an installed one."""
    candidates = [program, f"{program}.exe"] if IS_WINDOWS else [program]
    for candidate in candidates:
        place = _place_of_argument(candidate, layout)
        if place and (original := layout.files.get(Path(place).as_posix())):
            _check_can_start(original, program)
            return place
    is_relative_path = bool(os.path.dirname(program)) and not Path(program).is_absolute()  # noqa: PTH120
    if is_relative_path and "{" not in program:
        raise InputError(
            f"there is no program {program} in {layout.experiment_folder}. Check the path."
        )
    return None


def _check_can_start(path: Path, program: str) -> None:
    with path.open("rb") as file:
        start = file.read(4)
    is_script_on_windows = IS_WINDOWS and start.startswith(b"#!") and path.suffix == ".py"
    is_batch_file = path.suffix.lower() in (".bat", ".cmd")
    if is_script_on_windows or not (is_executable(start) or is_batch_file):
        raise InputError(
            f"{program} cannot be started by itself. Put its interpreter in front of it, as in "
            f"{'python' if path.suffix == '.py' else 'sh'} {program}."
        )


def _place_of_argument(path: str, layout: FolderLayout) -> str | None:
    """Return how a trial should name the file or folder that an argument names, if it has a copy.

    A file that is named by a relative path is added to the trial's folder. An absolute path leads
    to a copy only if it is among the experiment's `files`.
    """
    original = layout.experiment_folder / path
    if not (path and os.path.exists(original)):  # noqa: PTH110  # unlike Path, this takes any text
        return None
    is_absolute = Path(path).is_absolute()
    if not is_absolute and original.is_file() and not layout.place_of(original):
        layout.add(original)
    if not is_absolute and ".." not in Path(path).parts:
        return path
    return layout.place_of(original)


def _is_script(path: Path) -> bool:
    """Return whether a file is code. Another file that a command names may be its output."""
    return path.suffix.lower() in _SCRIPT_SUFFIXES or (not IS_WINDOWS and os.access(path, os.X_OK))
