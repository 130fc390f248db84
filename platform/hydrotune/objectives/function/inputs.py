"""Records the files and libraries that an objective's trials read, to tell if they change."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hydrotune.errors import join_names
from hydrotune.objectives.function.libraries import Versions, library_name
from hydrotune.objectives.function.observer import hydrotune_audit as audit
from hydrotune.objectives.function.observer.hydrotune_audit import Access
from hydrotune.operating_system import relative_path

# A file's role is the kind of access that read it (see `hydrotune_audit`), or one of these two.
VARYING = "varying"  # a POSSIBLE or GLOB entry that changed during a search: likely an output
OUTPUT = "output"  # a trial was seen to change it

ONLY_ON_WORKERS = "is only on the workers"
"""The end of the message about a folder that trials read, but that this machine does not have."""
_READ_ROLES = (audit.CODE, audit.DATA)
_UNCERTAIN_ROLES = (audit.POSSIBLE, audit.GLOB)
_MAX_UNOBSERVED_LISTED = 5


@dataclass
class ObservedFile:
    """A file or a glob pattern that trials used."""

    role: str
    """How it was used: CODE, DATA, POSSIBLE or GLOB of `hydrotune_audit`, or VARYING or OUTPUT."""
    digest: str
    """A hash of the file's content, or of the names that the pattern matches."""


@dataclass
class Edit:
    """A file whose content changed between two trials that read it."""

    name: str
    trial_read_latest: bool
    """Whether the trial that revealed the edit read the file as it is now."""


@dataclass
class Inputs:
    """The files and libraries of one objective. It is stored in objective.json.

    Attributes:
        working_folder: What the names of `files` were relative to when they were recorded.
        files: The files and glob patterns that trials used, or that the objective's code names.
        declared: A digest for each entry of the experiment's `files` key.
        libraries: The version of each installed library that the objective used.
        unobserved: A message for each thing that trials used and that cannot be compared later.
    """

    working_folder: str
    files: dict[str, ObservedFile] = field(default_factory=dict)
    declared: dict[str, str] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    unobserved: list[str] = field(default_factory=list)

    def rebase_paths(self, working_folder: Path) -> None:
        """Make the names of the files relative to another working folder.

        A file that is found in the new folder under its old name keeps that name, because the
        project was moved or copied. A file that is only in its old place gets a name that leads
        there, because the command is being run from another folder.
        """
        if str(working_folder) == self.working_folder:
            return
        moved = {}
        for name, file in self.files.items():
            old_path = Path(self.working_folder, name)
            is_here = _digest(working_folder / name, file.role) != audit.ABSENT
            is_there = not is_here and _digest(old_path, file.role) != audit.ABSENT
            new_name = relative_path(str(old_path), str(working_folder)) if is_there else name
            moved[new_name] = file
        self.files = moved
        self.working_folder = str(working_folder)

    def changes(self, declared_now: Mapping[str, str]) -> list[str]:
        """Name each file and library that is no longer as it was recorded."""
        changed = [name for name, _ in self._changed_files()]
        changed += [
            entry
            for entry, digest in self.declared.items()
            if declared_now.get(entry, digest) != digest
        ]
        versions = Versions()
        for name, version in self.libraries.items():
            if (now := versions.of(name)) != version:
                changed.append(f"the library {Path(name).name}, from {version} to {now}")
        return list(dict.fromkeys(changed))

    def blind_spots(self) -> list[str]:
        """Return a sentence on each thing that the trials used and that is not compared."""
        varying = [name for name, file in self.files.items() if file.role == VARYING]
        if not varying:
            return self.unobserved
        taken_for_output = (
            f"{join_names(varying)} changed during the search, and is taken for output"
        )
        return [*self.unobserved, taken_for_output]

    def changed_code(self) -> list[str]:
        """Name each module, script or program that has been edited."""
        return [name for name, _ in self._changed_files() if self.files[name].role == audit.CODE]

    def accept_changes(self) -> None:
        """Record every file and library as it is now."""
        for name, digest in self._changed_files():
            self.files[name].digest = digest
        versions = Versions()
        self.libraries = {name: versions.of(name) for name in self.libraries}

    def include(self, other: "Inputs") -> None:
        """Add the files and libraries that only `other` has, and take its `declared` digests."""
        self.files = other.files | self.files
        self.declared = self.declared | other.declared
        self.libraries = other.libraries | self.libraries
        self.unobserved = list(dict.fromkeys([*self.unobserved, *other.unobserved]))

    def mark_changed_as_varying(self) -> bool:
        """Stop comparing the possible inputs that have changed, and return whether there were any.

        This is called during a search, when such files are most likely the trials' outputs.
        """
        changed = list(self._changed_files(roles=_UNCERTAIN_ROLES))
        for name, _ in changed:
            self.files[name].role = VARYING
        return bool(changed)

    def add(
        self,
        accesses: Sequence[Access],
        versions: Versions,
        skipped: Collection[str] = (),
    ) -> list[Edit]:
        """Record one trial's accesses, and return the files that it saw with other content.

        Args:
            accesses: As `observing` gives them. The first one names the trial's working folder.
            versions: Finds the libraries' versions.
            skipped: The absolute paths of modules that the fingerprint covers. They are recorded
                only if the trial started them as programs.
        """
        trial_folder = accesses[0].name
        started = [access.name for access in accesses if access.kind == audit.STARTED]
        edits = []
        for access in accesses:
            if access.kind == audit.LIBRARY:
                self.add_library(library_name(access.name), versions)
            elif access.kind == audit.TOO_MANY:
                self._cannot_observe_all_files()
            elif access.kind in (*_READ_ROLES, *_UNCERTAIN_ROLES):
                if access.name in skipped and Path(access.name).name not in started:
                    continue
                edits.append(self._add_file(access, trial_folder))
        self._mark_outputs(accesses, trial_folder)
        self._note_unobserved_programs(started, Access(audit.CHILD_REPORTS) in accesses)
        return [edit for edit in edits if edit and self.files[edit.name].role != OUTPUT]

    def add_library(self, name: str | None, versions: Versions) -> None:
        """Record a library's version, unless it is recorded already or `name` is None."""
        if name and name not in self.libraries:
            self.libraries[name] = versions.of(name)

    def add_named_files(self, digests: Mapping[str, str]) -> None:
        """Add the files that the objective's code names, which it may read through a C library."""
        for path, digest in digests.items():
            name = relative_path(str(Path(self.working_folder, path)), self.working_folder)
            self.files.setdefault(name, ObservedFile(audit.POSSIBLE, digest))

    def _mark_outputs(self, accesses: Sequence[Access], trial_folder: str) -> None:
        """Stop comparing the recorded files that a trial has written and changed."""
        written = {access.name for access in accesses if access.kind == audit.WRITTEN}
        for path in written:
            name = self._name_here(path, trial_folder, audit.WRITTEN)
            if name and name in self.files and self._digest_now(name) != self.files[name].digest:
                self.files[name].role = OUTPUT

    def _note_unobserved_programs(self, programs: list[str], children_reported: bool) -> None:
        """Note the programs whose files are unknown. Only a Python program reports its own."""
        for program in programs:
            is_python = program.endswith(".py") or program.startswith("python")
            if not (children_reported and is_python):
                self._cannot_observe(f"the files that {program} opens cannot be seen")

    def _add_file(self, access: Access, trial_folder: str) -> Edit | None:
        """Record that a trial read a file. Return an edit if earlier trials saw other content."""
        name = self._name_here(access.name, trial_folder, access.kind)
        if name is None and access.digest != audit.ABSENT:
            self._cannot_observe(f"{Path(access.name).parent} {ONLY_ON_WORKERS}")
            return None
        name = name or relative_path(access.name, trial_folder)
        known = self.files.get(name)
        if known is None and len(self.files) >= audit.MAX_FILES:
            self._cannot_observe_all_files()
        elif known is None or (
            access.kind in _READ_ROLES and known.role in (*_UNCERTAIN_ROLES, VARYING)
        ):
            self.files[name] = ObservedFile(access.kind, access.digest)
        elif known.digest != access.digest:
            if known.role in _UNCERTAIN_ROLES:
                known.role = VARYING
            elif known.role in _READ_ROLES and access.kind in _READ_ROLES:
                is_latest = access.digest == self._digest_now(name)
                if is_latest:
                    known.digest = access.digest
                return Edit(name, trial_read_latest=is_latest)
        return None

    def _name_here(self, path: str, trial_folder: str, kind: str) -> str | None:
        """Return the name on this machine of a worker's file, or None if it is not here."""
        for name in (relative_path(path, self.working_folder), relative_path(path, trial_folder)):
            local_path = Path(os.path.normpath(Path(self.working_folder, name)))
            if local_path.exists() or (
                kind == audit.GLOB and _digest(local_path, kind) != audit.ABSENT
            ):
                return name
        return None

    def _changed_files(
        self, roles: Collection[str] = (*_READ_ROLES, *_UNCERTAIN_ROLES)
    ) -> Iterator[tuple[str, str]]:
        """Yield the name and the present digest of each changed file that has one of the roles."""
        for name, file in self.files.items():
            if file.role in roles and (digest := self._digest_now(name)) != file.digest:
                is_deleted_output = file.role == audit.POSSIBLE and digest == audit.ABSENT
                if not is_deleted_output:
                    yield name, digest

    def _digest_now(self, name: str) -> str:
        return _digest(Path(self.working_folder, name), self.files[name].role)

    def _cannot_observe_all_files(self) -> None:
        self._cannot_observe(f"only the first {audit.MAX_FILES:,} files that it reads are compared")

    def _cannot_observe(self, sentence: str) -> None:
        if sentence not in self.unobserved and len(self.unobserved) < _MAX_UNOBSERVED_LISTED:
            self.unobserved.append(sentence)


def _digest(path: Path, role: str) -> str:
    digest_of = audit.glob_digest if role == audit.GLOB else audit.file_digest
    return digest_of(os.path.normpath(path))
