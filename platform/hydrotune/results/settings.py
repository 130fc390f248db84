"""The output folder: its name, and the settings and definitions that it belongs to."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, listing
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

_DEFINITIONS_FILE = "definitions.json"
_OF_FORMAT_1 = Path(__file__).with_name("format_1_definitions.json")
_DIGESTS = {"data": "the data", "weather": "the weather", "objective": "the objective's code"}


def digest_of(identity: Any) -> str:
    return hashlib.sha256(json.dumps(_stored(identity), sort_keys=True).encode()).hexdigest()


def default_folder(identity: Mapping[str, Any]) -> Path:
    return Path("results") / f"{file_name(identity['name'])}-{digest_of(identity)[:8]}"


def namesakes(name: str) -> list[Path]:
    """The default folders of experiments with that name, the newest first."""
    files = Path("results").glob(f"{file_name(name)}-*/{SETTINGS_FILE}")
    return [file.parent for file in sorted(files, key=lambda file: -file.stat().st_mtime)]


def definitions_of(folder: Path) -> Definitions:
    """Those that the folder began with, or today's for a new one."""
    if (folder / _DEFINITIONS_FILE).exists():
        return read_value(folder / _DEFINITIONS_FILE, Definitions)
    used = (folder / SETTINGS_FILE).exists()
    return read_value(_OF_FORMAT_1, Definitions) if used else Definitions.current()


def claim(folder: Path, identity: Mapping[str, Any], definitions: Definitions) -> None:
    """Record the settings in a new folder, or check that they are those of a used one."""
    now, path = _stored(identity), folder / SETTINGS_FILE
    new = {"format_version": FORMAT_VERSION, "settings": now}
    stored: dict[str, Any] = read_stored(path) if path.exists() else new
    before = stored["settings"]
    if changes := list(_changes(before, _without_additions(now, before), "")):
        raise InputError(
            f"{folder} holds a search with other settings: {listing(changes)}. "
            "Change that back to resume it, or give another --out."
        )
    if not path.exists():
        write_value(folder / _DEFINITIONS_FILE, definitions)
    if before != now or not path.exists():
        replace_file(path, to_json(stored | {"settings": now}))


def differing_keys(folder: Path, identity: Mapping[str, Any]) -> set[str]:
    before, now = read_stored(folder / SETTINGS_FILE)["settings"], _stored(identity)
    return {key for key in {**before, **now} if before.get(key) != now.get(key)}


def _without_additions(now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    """A station, a lead, a searcher or a seed adds searches, and changes none."""
    known = dict(now)
    if "stations" in before and "stations" in now:
        known["stations"] = {k: v for k, v in now["stations"].items() if k in before["stations"]}
    for key in {"leads", "searchers"} & set(before) & set(now):
        if set(before[key]) <= set(now[key]):
            known[key] = before[key]
    if "seeds" in before and now.get("seeds", 0) > before["seeds"]:
        known["seeds"] = before["seeds"]
    return known


def _stored(identity: Any) -> Any:
    return json.loads(to_json(json.loads(json.dumps(identity, default=repr))))


def _changes(before: Any, now: Any, key: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for name in {**before, **now}:
            yield from _changes(before.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif before != now:
        was, new = (json.dumps(value, ensure_ascii=False) for value in (before, now))
        owner, _, last = key.rpartition(".")
        if key in _DIGESTS or (owner.startswith("stations.") and last in _DIGESTS):
            yield f"{_DIGESTS[last]} changed" + (
                f" for {owner.removeprefix('stations.')}" if owner else ""
            )
        else:
            yield f"{key.removesuffix('.name')} was {was} and is now {new}"
