"""Names an output folder after its settings, and checks that a resumed search has the same ones.

An `identity` is the dict of all the settings that decide a run's trials. A folder stores it in
settings.json. Its *definitions* are the defaults and shipped files that those settings relied on.
"""

import contextlib
import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from hydrotune.compat import format_1_folder
from hydrotune.errors import InputError, flag, join_names, option, warn
from hydrotune.experiment.definitions import Definitions
from hydrotune.files import replace_file, to_json
from hydrotune.results.files import (
    FORMAT_VERSION,
    SETTINGS_FILE,
    file_name,
    read_stored,
    read_value,
    write_value,
)
from hydrotune.search.journal import JOURNAL_FILE

_DEFINITIONS_FILE = "definitions.json"
_EDITABLE_SETTING = re.compile(r"objective|code(\..*)?|(variants\..+\.)?space(\..*)?")
"""Matches the dotted keys of the settings over whose change `--keep-trials` keeps the trials."""


def digest_of(identity: Any) -> str:
    """Return a hash of the settings, which does not depend on the order of their keys."""
    return hashlib.sha256(json.dumps(_as_stored(identity), sort_keys=True).encode()).hexdigest()


def default_folder(identity: Mapping[str, Any]) -> Path:
    """Return the folder under results/ for these settings: their name and a short hash."""
    return Path("results") / f"{file_name(identity['name'])}-{digest_of(identity)[:8]}"


def folders_named(name: str) -> list[Path]:
    """Return the default folders of the experiments with this name, the newest first."""
    files = Path("results").glob(f"{file_name(name)}-*/{SETTINGS_FILE}")
    return [file.parent for file in sorted(files, key=lambda file: -file.stat().st_mtime)]


def folder_with_settings(identity: Mapping[str, Any], *, or_edited: bool = False) -> Path | None:
    """Return the default folder that has these settings and was used last, if there is one.

    Its name may be from other settings, if `--keep-trials` has carried it over an edit. With
    `or_edited`, its settings may differ in what `--keep-trials` allows.
    """
    now = _as_stored(identity)
    last_used = {}
    for folder in folders_named(identity["name"]):
        with contextlib.suppress(InputError, OSError):  # damaged, or from a later release
            changed = _changes(read_stored(folder / SETTINGS_FILE)["settings"], now)
            if all(or_edited and _EDITABLE_SETTING.fullmatch(key) for key, _, _ in changed):
                last_used[folder] = (folder / JOURNAL_FILE).stat().st_mtime
    return max(last_used, key=last_used.__getitem__, default=None)


def definitions_of(folder: Path) -> Definitions:
    """Return the definitions that a folder began with, or today's for a new folder.

    If a folder has no definitions.json, the definitions of its release are used. `claim` then
    checks that they give the folder's settings.
    """
    if (folder / _DEFINITIONS_FILE).exists():
        remedy = "Delete it, and repeat the command to have it restored."
        return read_value(folder / _DEFINITIONS_FILE, Definitions, remedy)
    if not (folder / SETTINGS_FILE).exists():
        return Definitions.current()
    stored = read_stored(folder / SETTINGS_FILE)
    if format_1_folder.is_format_1(stored):
        return format_1_folder.definitions()
    if stored["format_version"] > 2:
        return Definitions.current()
    return replace(
        Definitions.current(),
        infers_direction=False,
        auto_chooses_continuous=False,
        ensembles_by_metric=False,
    )


class SettingsRules(Protocol):
    """The questions that `claim` asks the objective about the objective's part of the settings."""

    def without_added_problems(self, now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
        """Return the settings `now`, less what only adds searches to the stored settings `before`.

        A new station is an example: it gets searches of its own, and changes no other.
        """

    def describe_changed_hash(self, key: str, folder: Path) -> str | None:
        """Return what changed, such as "the objective's code changed", if `key` holds a hash.

        `key` is a dotted key of the settings of `folder`. For any other setting, return None.
        """


def claim(
    folder: Path,
    identity: Mapping[str, Any],
    definitions: Definitions,
    rules: SettingsRules,
    keep_trials: Callable[[list[str]], None] | None = None,
) -> None:
    """Record the settings in a new folder, or check that they are those of a used one.

    Args:
        folder: The output folder.
        identity: The run's settings. They may add searches to those that the folder has.
        definitions: The definitions to store, if the folder has none.
        rules: The objective's rules on which changes are allowed.
        keep_trials: With `--keep-trials`: is told what has changed in the code or the space, before
            the new settings are stored. It may refuse the change by raising.

    Raises:
        InputError: The folder holds trials of other settings.
    """
    path = folder / SETTINGS_FILE
    is_new = not path.exists()
    if is_new and (folder / JOURNAL_FILE).exists():
        raise InputError(
            f"{folder} has trials but no {SETTINGS_FILE}, so their settings are unknown. "
            f"Restore that file, or give another {option('out')}."
        )
    now = _as_stored(identity)
    stored: dict[str, Any] = (
        {"format_version": FORMAT_VERSION, "settings": now} if is_new else read_stored(path)
    )
    before = stored["settings"]
    comparable = _without_added_searchers(rules.without_added_problems(now, before), before)
    if changes := list(_changes(before, comparable)):
        texts = [_describe_change(*change, folder, rules) for change in changes]
        is_edit = all(_EDITABLE_SETTING.fullmatch(key) for key, _, _ in changes)
        if not (is_edit and keep_trials):
            raise other_settings(folder, texts, offer_to_keep=is_edit)
        keep_trials(texts)
    definitions_path = folder / _DEFINITIONS_FILE
    if not definitions_path.exists() and not format_1_folder.is_format_1(stored):
        if not is_new:
            warn(f"{definitions_path} was missing. It is restored from the defaults.")
        write_value(definitions_path, definitions)
    if is_new or before != now:
        replace_file(path, to_json(stored | {"settings": now}))


def other_settings(folder: Path, changes: list[str], *, offer_to_keep: bool) -> InputError:
    """Return the error for a folder whose trials belong to settings or code that have changed."""
    message = (
        f"{folder} holds a search with other settings: {join_names(changes)}. "
        f"Change that back to resume it, or give another {option('out')}."
    )
    if offer_to_keep:
        message += (
            " If the edit does not change the scores, go on with the finished trials by giving "
            f"{flag('keep_trials')}."
        )
    return InputError(message)


def differing_keys(folder: Path, identity: Mapping[str, Any]) -> set[str]:
    """Return the top-level keys in which these settings differ from the folder's."""
    before = read_stored(folder / SETTINGS_FILE)["settings"]
    now = _as_stored(identity)
    return {key for key in {**before, **now} if before.get(key) != now.get(key)}


def _without_added_searchers(now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    """Leave out the searchers and seeds that are new in a comparison. They only add searches."""
    settings = dict(now)
    if "searchers" in before and set(before["searchers"]) <= set(now.get("searchers", ())):
        settings["searchers"] = before["searchers"]
    if "seeds" in before and now.get("seeds", 0) > before["seeds"]:
        settings["seeds"] = before["seeds"]
    return settings


def _as_stored(identity: Any) -> Any:
    """Return the settings as they would be after writing them to JSON and reading them back."""
    return json.loads(to_json(json.loads(json.dumps(identity, default=repr))))


def _changes(before: Any, now: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield the dotted key and both values of each setting that differs, below `key`."""
    if isinstance(before, dict) and isinstance(now, dict):
        for name in {**before, **now}:
            yield from _changes(before.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif before != now:
        yield key, before, now


def _describe_change(key: str, before: Any, now: Any, folder: Path, rules: SettingsRules) -> str:
    was = json.dumps(before, ensure_ascii=False)
    new = json.dumps(now, ensure_ascii=False)
    shown_key = key.removesuffix(".name")
    return rules.describe_changed_hash(key, folder) or f"{shown_key} was {was} and is now {new}"
