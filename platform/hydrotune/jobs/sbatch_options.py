"""Reads the options that the user gives for sbatch."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from hydrotune.errors import InputError, option

_LONG_NAMES = {
    "-a": "--array",
    "-c": "--cpus-per-task",
    "-e": "--error",
    "-G": "--gpus",
    "-M": "--clusters",
    "-n": "--ntasks",
    "-o": "--output",
    "-Q": "--quiet",
    "-s": "--oversubscribe",
    "-W": "--wait",
    "--cluster": "--clusters",
}
_BREAKING_THE_JOB = ("--wrap", "--array", "--output", "--error", "--signal", "--ntasks")
_HIDING_THE_ID = ("--quiet", "--test-only", "--wait")
_VARIABLE_BY_OPTION = {
    "--cpus-per-gpu": "SBATCH_CPUS_PER_GPU",
    "--exclusive": "SBATCH_EXCLUSIVE",
    "--export": "SBATCH_EXPORT",
    "--gpus": "SBATCH_GPUS",
    "--gpus-per-node": "SBATCH_GPUS_PER_NODE",
    "--gpus-per-task": "SBATCH_GPUS_PER_TASK",
    "--gres": "SBATCH_GRES",
    "--mem": "SBATCH_MEM_PER_NODE",
    "--mem-per-cpu": "SBATCH_MEM_PER_CPU",
    "--mem-per-gpu": "SBATCH_MEM_PER_GPU",
}


@dataclass(frozen=True)
class GivenOption:
    """One option of sbatch that the user has given.

    Attributes:
        name: Its long name, such as "--mem".
        value: Its value, or "".
        source: How the user gave it, for a message.
    """

    name: str
    value: str
    source: str


class SbatchOptions:
    """The user's options for sbatch.

    Args:
        texts: The values of --sbatch, each with one option or more.

    Attributes:
        directives: The words of each text.

    Raises:
        InputError: A text is not an option, or is one that a job cannot run with.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        self.directives = [_split(text) for text in texts]
        self._given = _parse([word for words in self.directives for word in words])
        for given in self._given:
            if given.name in _BREAKING_THE_JOB:
                raise InputError(f"{given.source}: a hydrotune job cannot use this. Drop it.")
            if given.name in _HIDING_THE_ID:
                raise InputError(f"{given.source}: hydrotune would not get the job's id. Drop it.")

    def find(self, *names: str) -> GivenOption | None:
        """Return the last of these options that was given, or else one that a variable gives."""
        for given in reversed(self._given):
            if given.name in names:
                return given
        for name in names:
            variable = _VARIABLE_BY_OPTION.get(name, "")
            if variable in os.environ:
                value = os.environ[variable]
                return GivenOption(name, value, f"the variable {variable}={value}")
        return None


def requested_clusters(script: str) -> str:
    """Return the value of a batch script's --clusters, or "" if it has none."""
    directives = re.findall(r"(?m)^#SBATCH (.*)", script)
    given = _parse([word.strip("'\"") for line in directives for word in line.split()])
    values = [each.value for each in given if each.name == "--clusters"]
    return values[-1] if values else ""


def _split(text: str) -> list[str]:
    """Split one value of --sbatch into words, and check that they are options and their values."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"{option('sbatch')}: {error}. Check the quotes.") from None
    # sbatch would take a word that is neither an option nor its value for the script.
    has_stray_word = any(
        not word.startswith("-") and not re.fullmatch(r"-\w+|--[\w-]+", previous)
        for previous, word in zip(["", *words], words, strict=False)
    )
    if not words or has_stray_word:
        raise InputError(f"{option('sbatch')} takes options of sbatch, such as --time=2:00:00.")
    return words


def _parse(words: list[str]) -> list[GivenOption]:
    given = []
    for word, next_word in zip(words, [*words[1:], "-"], strict=False):
        if not word.startswith("-"):
            continue
        if word.startswith("--"):
            name, _, value = word.partition("=")
        else:
            name, value = word[:2], word[2:]
        if word == name and not next_word.startswith("-"):
            value = next_word
            word = f"{name} {value}"
        given.append(GivenOption(_LONG_NAMES.get(name, name), value, f"{option('sbatch')} {word}"))
    return given
