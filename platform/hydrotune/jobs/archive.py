"""Packs an output folder into a zip file, and unpacks one that was fetched from a cluster.

What comes from a cluster is not trusted, so an archive is checked before it is unpacked.
"""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from hydrotune.errors import InputError, option
from hydrotune.operating_system import relative_path, retry_while_in_use
from hydrotune.results.files import SETTINGS_FILE, disk_errors, locked
from hydrotune.search.journal import JOURNAL_FILE

MAX_FOLDER_BYTES = 50 * 2**30


def pack(folder: Path, archive: Path) -> None:
    """Write an output folder to a zip file. The search may still be running.

    The journal, which is the log of all trials, is packed last. It then has every trial that the
    other files mention.
    """
    paths = [path for path in folder.rglob("*") if not _is_temporary(path.relative_to(folder))]
    paths.sort(key=lambda path: path == folder / JOURNAL_FILE)
    with zipfile.ZipFile(
        archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as packed:
        for path in paths:
            if not path.is_file() or path.is_symlink():
                continue
            try:
                source = path.open("rb")
            except FileNotFoundError:  # a trial's files were deleted when a better trial ended
                continue
            name = path.relative_to(folder).as_posix()
            with source, packed.open(name, "w", force_zip64=True) as target:
                shutil.copyfileobj(source, target)


def _is_temporary(path: Path) -> bool:
    """Return whether a path in an output folder is a lock, or of a file that is being written."""
    is_lock = len(path.parts) == 1 and path.name.endswith(".lock")
    return is_lock or any(part.startswith(".") and part.endswith(".partial") for part in path.parts)


def unpack(archive: Path, out: Path) -> None:
    """Unpack an output folder into a new folder, or over an earlier copy of the same one.

    Everything is checked before any file is replaced.
    """
    try:
        with disk_errors(out), zipfile.ZipFile(archive) as packed:
            _check_members(packed, out)
            _check_destination(packed, out)
            with locked(out), tempfile.TemporaryDirectory(dir=out, prefix=".fetch-") as scratch:
                journal_first = sorted(set(packed.namelist()), key=lambda n: n != JOURNAL_FILE)
                # On Windows, `extract` replaces the characters that a file's name cannot have.
                files = [Path(packed.extract(name, scratch)) for name in journal_first]
                for file in files:
                    target = out / relative_path(file, scratch)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    retry_while_in_use(file.replace, target)
    except (zipfile.BadZipFile, KeyError, json.JSONDecodeError):
        raise InputError("what came from the cluster is damaged. Fetch it again.") from None


def _check_members(packed: zipfile.ZipFile, out: Path) -> None:
    """Refuse an archive that would write outside `out`, or is too large."""
    for member in packed.infolist():
        name = PurePosixPath(member.filename)
        stays_inside = (out / name).resolve().is_relative_to(out.resolve())
        if name.is_absolute() or ".." in name.parts or member.is_dir() or not stays_inside:
            raise InputError(
                f"the cluster sent '{name}', which is not a file inside {out}. Nothing was copied."
            )
    if sum(member.file_size for member in packed.infolist()) > MAX_FOLDER_BYTES:
        raise InputError(
            f"the job's folder is over the limit of {MAX_FOLDER_BYTES // 2**30} GiB. "
            "Copy it by hand."
        )


def _check_destination(packed: zipfile.ZipFile, out: Path) -> None:
    """Refuse `out` unless it is empty, or an earlier copy of the folder in the archive."""
    if not out.is_dir() or all(path.name.startswith(".") for path in out.iterdir()):
        return
    if not _has_same_settings(packed, out):
        raise InputError(f"{out} holds other files than this job's. Give another {option('out')}.")
    if (out / JOURNAL_FILE).exists():
        with (out / JOURNAL_FILE).open("rb") as local, packed.open(JOURNAL_FILE) as fetched:
            if _count_outcomes(local) > _count_outcomes(fetched):
                raise InputError(
                    f"{out} has trials that the job lacks. Give another {option('out')}."
                )


def _has_same_settings(packed: zipfile.ZipFile, out: Path) -> bool:
    if not (out / SETTINGS_FILE).exists():
        return False
    local = json.loads((out / SETTINGS_FILE).read_bytes())
    fetched = json.loads(packed.read(SETTINGS_FILE))
    return local["settings"] == fetched["settings"]


def _count_outcomes(journal_lines: Iterable[bytes]) -> int:
    """Return how many trial results a journal holds. Each is stored under the key "outcome"."""
    return sum(b'"outcome"' in line for line in journal_lines)
