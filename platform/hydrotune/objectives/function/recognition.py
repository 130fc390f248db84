"""Tells whether a folder's trials were scored by the objective that is given now."""

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from hydrotune.errors import InputError, flag, join_names, option
from hydrotune.objectives.function.fingerprint import Fingerprint
from hydrotune.objectives.function.inputs import VARYING, Inputs, ObservedFile
from hydrotune.objectives.function.observer.hydrotune_audit import POSSIBLE
from hydrotune.results import settings
from hydrotune.results.files import OBJECTIVE_FILE, SETTINGS_FILE, read_value, write_value

_CODE_CHANGED = "the objective's code changed"


@dataclass(frozen=True)
class CurrentObjective:
    """The objective as it is now, with the inputs that are known before its first trial.

    `sources` has a digest of each file that holds its code. They serve only to name an edited file.
    """

    fingerprint: Fingerprint
    inputs: Inputs
    sources: dict[str, str]


@dataclass
class Change:
    """A change to the objective, after which the search went on in the same folder.

    Attributes:
        names: What changed.
        outdated: The numbers of the trials that were scored before it, by the search's name.
        only_environment: Whether only environment variables changed. Those often differ between
            one terminal or node and the next, so they never make a new search begin.
    """

    names: list[str]
    outdated: dict[str, list[int]]
    only_environment: bool = False


@dataclass
class StoredObjective:
    """The content of objective.json: the objective as it was for a folder's latest trials.

    Attributes:
        fingerprint: The objective's code and values.
        left_as: Further values of `fingerprint.whole` that count as the same. They were taken after
            runs in which the objective changed its own state, as by appending to a list.
        inputs: What its trials read. Release 0.2.0 did not record this.
        changes: The changes after which the folder's search was resumed.
        written: In a folder of release 0.2.0, the named files that changed during a search.
        sources: As in `CurrentObjective`. Release 0.2.0 did not record this.
    """

    fingerprint: Fingerprint
    left_as: list[str] = field(default_factory=list)
    inputs: Inputs | None = None
    changes: list[Change] = field(default_factory=list)
    written: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, out: Path) -> Self | None:
        """Return what an output folder has recorded, or None if it has no objective.json."""
        if not (out / OBJECTIVE_FILE).exists():
            return None
        stored = read_value(out / OBJECTIVE_FILE, cls)
        if stored.inputs:
            stored.inputs.rebase_paths(Path.cwd())
        return stored

    def write(self, out: Path) -> None:
        write_value(out / OBJECTIVE_FILE, self)

    def known_inputs(self) -> Inputs:
        """Return the recorded inputs. For release 0.2.0, they are the files that the code named."""
        if self.inputs:
            return self.inputs
        files = {
            name: ObservedFile(VARYING if name in self.written else POSSIBLE, digest)
            for name, digest in self.fingerprint.files.items()
        }
        return Inputs(str(Path.cwd()), files)

    def differences(self, now: CurrentObjective) -> list[str]:
        """Name what has changed since the latest trial, apart from environment variables."""
        files = self.known_inputs().changes(now.inputs.declared)
        if self.matches_in_memory(now.fingerprint):
            return files
        values = _differing(self.fingerprint.values, now.fingerprint.values)
        certain = [*self._edited_functions(now.fingerprint), *values, *files]
        possible = [f"perhaps {name}" for name in now.fingerprint.opaque]
        return certain or possible or ["something that it uses"]

    def edited_code(self, now: CurrentObjective) -> list[str]:
        """Name the functions, modules, scripts and programs that have been edited."""
        return [*self._edited_functions(now.fingerprint), *self.known_inputs().changed_code()]

    def edited_files(self, now: CurrentObjective) -> list[str]:
        """Name the files of the objective's code that differ, or all if they were not recorded."""
        return [name for name, digest in now.sources.items() if self.sources.get(name) != digest]

    def describe_edit(self, now: CurrentObjective) -> str:
        """Return words that name the edited code and its files, for a message."""
        code = self.edited_code(now)
        files = [name for name in self.edited_files(now) if name not in code]
        if code and files:
            return f"{_CODE_CHANGED} ({join_names(code)}) in {join_names(files)}"
        return f"{_CODE_CHANGED} ({join_names(code or files)})" if code or files else _CODE_CHANGED

    def changed_variables(self, now: CurrentObjective) -> list[str]:
        """Name the environment variables that were changed, set or unset, each as `$NAME`."""
        before, after = self.fingerprint.environment, now.fingerprint.environment
        return [f"${name}" for name in {**before, **after} if before.get(name) != after.get(name)]

    def reasons_not_to_reuse(self, now: CurrentObjective) -> list[str]:
        """Name what has changed since any of the folder's trials was scored."""
        names = self.differences(now)
        for change in self.changes:
            if not change.only_environment:
                names += change.names
        return list(dict.fromkeys(names))

    def matches_in_memory(self, now: Fingerprint) -> bool:
        """Return whether the code and the values are as recorded. Files are not compared here."""
        return now.whole in (self.fingerprint.whole, *self.left_as)

    def _edited_functions(self, now: Fingerprint) -> list[str]:
        return [] if self.matches_in_memory(now) else _differing(self.fingerprint.code, now.code)


def find_folder(
    identity: Mapping[str, Any], now: CurrentObjective, inside: Path | None = None
) -> tuple[Path, str | None]:
    """Return the folder of an earlier search of the same objective, or else a new folder.

    Args:
        identity: The search's settings.
        now: The objective.
        inside: If given, the candidates are this folder and its subfolders `fit-2`, `fit-3`, ....
            Otherwise they are the default folders under results/.

    Returns:
        The folder, and a warning if it is new because the objective has changed.
    """
    candidates: Iterable[Path]
    if inside:
        first_choice = inside
        stem = f"{inside}/fit"
        used = [inside, *sorted(inside.glob("fit-*"))]
        candidates = [out for out in used if (out / SETTINGS_FILE).exists()]
    else:
        first_choice = settings.default_folder(identity)
        stem = str(first_choice)
        candidates = settings.folders_named(identity["name"])
    first_change, changed_folder = None, None
    for out in candidates:
        with contextlib.suppress(InputError):  # damaged, or from a later release
            differing = settings.differing_keys(out, identity)
            if differing - {"objective"}:  # it holds another search altogether
                continue
            stored = StoredObjective.read(out)
            reasons = stored.reasons_not_to_reuse(now) if stored else []
            if not reasons and not differing:
                return out, None
            if first_change is None:
                edited_files = stored.edited_files(now) if stored and not reasons else []
                changed, changed_folder = join_names(reasons or edited_files or ["its code"]), out
                first_change = f"the objective has changed since {out} ({changed})"
    new = _unused_folder(first_choice, stem)
    if first_change is None:
        return new, None
    warning = f"{first_change}, so a new search begins in {new}."
    if not inside:
        warning += (
            " If the change does not alter the scores, you can go on with the earlier trials "
            f"instead: give {flag('keep_trials')}, and {changed_folder} as {option('out')}."
        )
    return new, warning


def _unused_folder(first_choice: Path, stem: str) -> Path:
    """Return the first of `first_choice`, `STEM-2`, `STEM-3`, ... that holds no search."""
    numbered = (Path(f"{stem}-{number}") for number in itertools.count(2))
    folders = itertools.chain([first_choice], numbered)
    return next(out for out in folders if not (out / SETTINGS_FILE).exists())


def _differing(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Return the names that both have, with different digests."""
    return [name for name in then if name in now and now[name] != then[name]]
