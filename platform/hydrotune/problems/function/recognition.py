"""Whether a folder's trials were made by the objective that is given now."""

import contextlib
import itertools
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, listing, warn
from hydrotune.problems.function.fingerprint import Fingerprint
from hydrotune.results import settings
from hydrotune.results.files import SETTINGS_FILE, read_value, write_value
from hydrotune.search.journal import JOURNAL_FILE

OBJECTIVE_FILE = "objective.json"


@dataclass(frozen=True)
class _Known:
    fingerprint: Fingerprint
    left_as: list[str] = field(default_factory=list)
    """The fingerprints after runs in which the objective changed its own state."""
    written: list[str] = field(default_factory=list)
    """Files that changed while a search ran, and so are its output and not its data."""

    @classmethod
    def read(cls, out: Path) -> "_Known | None":
        return read_value(out / OBJECTIVE_FILE, cls) if (out / OBJECTIVE_FILE).exists() else None

    def edited_code(self, now: Fingerprint) -> list[str]:
        return [] if self._matches(now) else _differing(self.fingerprint.code, now.code)

    def changes(self, now: Fingerprint) -> list[str]:
        then = self.fingerprint
        files = [file for file in _differing(then.files, now.files) if file not in self.written]
        if self._matches(now):
            return files
        named = [*self.edited_code(now), *_differing(then.values, now.values), *files]
        return named or [f"perhaps {name}" for name in now.opaque] or ["something that it uses"]

    def _matches(self, now: Fingerprint) -> bool:
        return now.whole in (self.fingerprint.whole, *self.left_as)


def default_folder(identity: Mapping[str, Any], now: Fingerprint) -> tuple[Path, str | None]:
    """The folder of an earlier search if nothing has changed, and otherwise a new one."""
    first = settings.default_folder(identity)
    changed = None
    for out in settings.namesakes(identity["name"]):
        with contextlib.suppress(InputError):  # damaged, or from a later release
            differing = settings.differing_keys(out, identity)
            if differing <= {"objective"}:
                known = _Known.read(out)
                changes = known.changes(now) if known else []
                if not (changes or differing):
                    return out, None
                changed = changed or (out, changes or ["its code"])
    numbered = (first.with_name(f"{first.name}-{n}") for n in itertools.count(2))
    new = next(
        out for out in itertools.chain([first], numbered) if not (out / SETTINGS_FILE).exists()
    )
    return new, changed and (
        f"the objective has changed since {changed[0]} ({listing(changed[1])}), "
        f"so a new search begins in {new}."
    )


class Watch:
    """For the holder of the folder's lock. It refuses edited code, warns of other changes, and
    keeps the folder's fingerprint up to date while the search runs."""

    def __init__(self, out: Path, now: Fingerprint, needed: bool) -> None:
        """`needed` says whether the folder's settings miss anything that the fingerprint has."""
        self._out, self._due = out, 0.0
        known = _Known.read(out)
        self._same = not (known and known.changes(now))
        if known:
            _compare(out, known, now)
        elif needed and (out / JOURNAL_FILE).exists():
            warn(
                f"{out} is from an earlier release, which did not note all that an objective uses. "
                "It is resumed. If you have changed a helper, a class or a dict since, its trials "
                "are out of date: give a new `out`."
            )
        known = known or _Known(now)
        files = {**now.files, **known.fingerprint.files}
        self._known = replace(known, fingerprint=replace(known.fingerprint, files=files))
        write_value(out / OBJECTIVE_FILE, self._known)
        self._stamps = {file: _stamp(file) for file in now.files if file not in known.written}

    def tick(self, at_once: bool = False) -> None:
        begun = time.monotonic()
        if begun < self._due and not at_once:
            return
        if written := [file for file, stamp in self._stamps.items() if _stamp(file) != stamp]:
            self._stamps = {file: s for file, s in self._stamps.items() if file not in written}
            self._keep(replace(self._known, written=[*self._known.written, *written]))
        else:
            self._due = begun + 50 * (time.monotonic() - begun)

    def left_as(self, now: Fingerprint) -> None:
        """A list that collects the trials' results is no reason to begin again."""
        if self._same and not now.opaque and self._known.changes(replace(now, files={})):
            self._keep(replace(self._known, left_as=[*self._known.left_as, now.whole]))

    def _keep(self, known: _Known) -> None:
        self._known = known
        write_value(self._out / OBJECTIVE_FILE, known)


def _compare(out: Path, known: _Known, now: Fingerprint) -> None:
    if edited := known.edited_code(now):
        raise InputError(
            f"{out} holds a search with other settings: the objective's code changed "
            f"({listing(edited)}). Change that back to resume it, or give another --out."
        )
    before, after = known.fingerprint.environment, now.environment
    variables = [f"${name}" for name in {**before, **after} if before.get(name) != after.get(name)]
    doubts = [*known.changes(now), *variables]
    if doubts:
        said = f"what the objective uses has changed since it began ({listing(doubts)})"
    elif now.opaque:
        said = f"{listing(now.opaque)} cannot be compared with what it was"
    else:
        return
    warn(f"{out} is resumed, but {said}. If that alters the scores, give a new --out.")


def _differing(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return [name for name in then if now.get(name, then[name]) != then[name]]


def _stamp(file: str) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        status = Path(file).stat()
        return status.st_size, status.st_mtime_ns
    return None
