"""The output folder: its name, its lock, and the settings that it belongs to."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hydrotune.errors import InputError, listing
from hydrotune.files import replace_file, to_json

FORMAT_VERSION = 2
SETTINGS_FILE, SUMMARY_FILE = "settings.json", "summary.json"
_DIGESTS = {"data": "the data", "objective": "the objective's code"}


def default_folder(name: str, identity: Mapping[str, Any]) -> Path:
    digest = hashlib.sha256(json.dumps(_stored(identity), sort_keys=True).encode()).hexdigest()
    return Path("results") / f"{file_name(name)}-{digest[:8]}"


def file_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:60] or "unnamed"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees this lock when its holder dies, so a crash never leaves one behind."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another hydrotune. Wait for that one, or give another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def disk_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {out}: {error.strerror or error}. Finished trials are kept: free "
            "some space or mend the path, then repeat the command to resume."
        ) from None


def claim(folder: Path, identity: Mapping[str, Any]) -> None:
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


def read_stored(path: Path) -> dict[str, Any]:
    """One of the folder's JSON files, if this release can read it."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        version = int(stored["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path.parent} has no {path.name}. Give the output folder of a finished search."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not hydrotune's. Use another folder.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a later release. Upgrade hydrotune.")
    return stored


def _stored(identity: Mapping[str, Any]) -> Any:
    return json.loads(to_json(json.loads(json.dumps(identity, default=repr))))


def _changes(before: Any, now: Any, key: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for name in {**before, **now}:
            yield from _changes(before.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif before != now:
        was, new = (json.dumps(value, ensure_ascii=False) for value in (before, now))
        owner, _, last = key.rpartition(".")
        if key in _DIGESTS or (owner.startswith("stations.") and last == "data"):
            yield f"{_DIGESTS[last]} changed" + (
                f" for {owner.removeprefix('stations.')}" if owner else ""
            )
        else:
            yield f"{key.removesuffix('.name')} was {was} and is now {new}"
