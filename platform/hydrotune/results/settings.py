"""The output folder: its name, and the settings and definitions that it belongs to."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from hydrotune.errors import InputError, join_names, option, warn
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
_OF_FORMAT_1 = Path(__file__).parents[1] / "compat" / "format_1_definitions.json"


def digest_of(identity: Any) -> str:
    return hashlib.sha256(json.dumps(_stored(identity), sort_keys=True).encode()).hexdigest()


def default_folder(identity: Mapping[str, Any]) -> Path:
    return Path("results") / f"{file_name(identity['name'])}-{digest_of(identity)[:8]}"


def folders_named(name: str) -> list[Path]:
    """The default folders of experiments with that name, the newest first."""
    files = Path("results").glob(f"{file_name(name)}-*/{SETTINGS_FILE}")
    return [file.parent for file in sorted(files, key=lambda file: -file.stat().st_mtime)]


def definitions_of(folder: Path) -> Definitions:
    """Return the definitions that a folder began with, or today's for a new folder.

    Format 1 did not store them. Where a later folder has lost them, those of its release are
    taken, and `claim` then checks that they give the folder's settings.
    """
    if (folder / _DEFINITIONS_FILE).exists():
        remedy = "Delete it, and repeat the command to have it restored."
        return read_value(folder / _DEFINITIONS_FILE, Definitions, remedy)
    if not (folder / SETTINGS_FILE).exists():
        return Definitions.current()
    version = read_stored(folder / SETTINGS_FILE)["format_version"]
    if version == 1:
        return read_value(_OF_FORMAT_1, Definitions)
    return replace(Definitions.current(), infers_direction=version > 2)


class SettingsRules(Protocol):
    """What `claim` must ask the objective, which alone knows its own part of the settings."""

    def without_added_problems(self, now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
        """Return the settings `now`, less those that only add searches to `before`."""

    def describe_changed_hash(self, key: str) -> str | None:
        """If a dotted key of the settings holds one of its hashes, say what has changed."""


def claim(
    folder: Path, identity: Mapping[str, Any], definitions: Definitions, rules: SettingsRules
) -> None:
    """Record the settings in a new folder, or check that they are those of a used one."""
    now, path = _stored(identity), folder / SETTINGS_FILE
    if not path.exists() and (folder / JOURNAL_FILE).exists():
        raise InputError(
            f"{folder} has trials but no {SETTINGS_FILE}, so it cannot be told what they belong "
            f"to. Restore that file, or give another {option('out')}."
        )
    new = {"format_version": FORMAT_VERSION, "settings": now}
    stored: dict[str, Any] = read_stored(path) if path.exists() else new
    before = stored["settings"]
    comparable = _without_added_searchers(rules.without_added_problems(now, before), before)
    if changes := list(_changes(before, comparable, "", rules)):
        raise InputError(
            f"{folder} holds a search with other settings: {join_names(changes)}. "
            "Change that back to resume it, or give another --out."
        )
    if stored["format_version"] > 1 and not (folder / _DEFINITIONS_FILE).exists():
        if path.exists():
            warn(f"{folder / _DEFINITIONS_FILE} was missing. It is restored from the defaults.")
        write_value(folder / _DEFINITIONS_FILE, definitions)
    if before != now or not path.exists():
        replace_file(path, to_json(stored | {"settings": now}))


def differing_keys(folder: Path, identity: Mapping[str, Any]) -> set[str]:
    before, now = read_stored(folder / SETTINGS_FILE)["settings"], _stored(identity)
    return {key for key in {**before, **now} if before.get(key) != now.get(key)}


def _without_added_searchers(now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    """Leave out the searchers and seeds that are new in a comparison. They only add searches."""
    settings = dict(now)
    if "searchers" in before and set(before["searchers"]) <= set(now.get("searchers", ())):
        settings["searchers"] = before["searchers"]
    if "seeds" in before and now.get("seeds", 0) > before["seeds"]:
        settings["seeds"] = before["seeds"]
    return settings


def _stored(identity: Any) -> Any:
    return json.loads(to_json(json.loads(json.dumps(identity, default=repr))))


def _changes(before: Any, now: Any, key: str, rules: SettingsRules) -> Iterator[str]:
    """Describe each setting that differs. `key` is the dotted name of the two values."""
    if isinstance(before, dict) and isinstance(now, dict):
        for name in {**before, **now}:
            yield from _changes(before.get(name), now.get(name), f"{key}.{name}".lstrip("."), rules)
    elif before != now:
        was, new = (json.dumps(value, ensure_ascii=False) for value in (before, now))
        shown_key = key.removesuffix(".name")
        yield rules.describe_changed_hash(key) or f"{shown_key} was {was} and is now {new}"
