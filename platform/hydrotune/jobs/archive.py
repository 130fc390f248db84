"""An output folder as one file. What comes from a cluster is not trusted."""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from hydrotune.errors import InputError
from hydrotune.results.files import SETTINGS_FILE, disk_errors, locked
from hydrotune.search.journal import JOURNAL_FILE

MOST_BYTES = 50 * 2**30


def pack(folder: Path, archive: Path) -> None:
    """The journal comes last, so it has all that the other files speak of in a running search."""
    files = [path for path in folder.rglob("*") if not path.name.endswith((".lock", ".partial"))]
    with zipfile.ZipFile(
        archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as packed:
        for path in sorted(files, key=lambda path: path == folder / JOURNAL_FILE):
            if path.is_file() and not path.is_symlink():
                try:
                    source = path.open("rb")
                except FileNotFoundError:  # a trial's files have made way for a better one's
                    continue
                name = path.relative_to(folder).as_posix()
                with source, packed.open(name, "w", force_zip64=True) as target:
                    shutil.copyfileobj(source, target)


def unpack(archive: Path, out: Path) -> None:
    """Into a new folder, or over an earlier copy. All is checked before anything is replaced."""
    try:
        with disk_errors(out), zipfile.ZipFile(archive) as packed:
            _check(packed, out)
            with locked(out), tempfile.TemporaryDirectory(dir=out, prefix=".fetch-") as scratch:
                packed.extractall(scratch)
                for name in sorted(set(packed.namelist()), key=lambda name: name != JOURNAL_FILE):
                    (out / name).parent.mkdir(parents=True, exist_ok=True)
                    Path(scratch, name).replace(out / name)
    except (zipfile.BadZipFile, KeyError, json.JSONDecodeError):
        raise InputError("what came from the cluster is damaged. Fetch it again.") from None


def _check(packed: zipfile.ZipFile, out: Path) -> None:
    for member in packed.infolist():
        name = PurePosixPath(member.filename)
        inside = (out / name).resolve().is_relative_to(out.resolve())
        if name.is_absolute() or ".." in name.parts or member.is_dir() or not inside:
            raise InputError(f"the cluster sent '{name}', which is no file inside {out}.")
    if sum(member.file_size for member in packed.infolist()) > MOST_BYTES:
        raise InputError(
            f"the folder is over the limit of {MOST_BYTES >> 30} GiB. Copy it by hand."
        )
    if not (out.is_dir() and any(not path.name.startswith(".") for path in out.iterdir())):
        return
    if not (out / SETTINGS_FILE).exists() or (
        json.loads((out / SETTINGS_FILE).read_bytes())["settings"]
        != json.loads(packed.read(SETTINGS_FILE))["settings"]
    ):
        raise InputError(f"{out} holds other files than this job's. Give another --out.")
    if (out / JOURNAL_FILE).exists():
        with (out / JOURNAL_FILE).open("rb") as here, packed.open(JOURNAL_FILE) as there:
            if _results(here) > _results(there):
                raise InputError(f"{out} has trials that the job lacks. Give another --out.")


def _results(journal: Iterable[bytes]) -> int:
    return sum(b'"outcome"' in line for line in journal)
