"""Finds the versions of the installed libraries that an objective uses, without importing them."""

import hashlib
import importlib.metadata
import sys
from pathlib import Path

from hydrotune.executors.module_sources import find_file
from hydrotune.objectives.function.observer.hydrotune_audit import ABSENT, file_digest
from hydrotune.user_code import is_users_file

_SEARCH_LIBRARIES = ("hydrotune", "optuna", "ray", "mlflow")
"""These run a search and do not change its scores, so a search survives their upgrade."""


def library_name(path: str) -> str | None:
    """Return the name by which to record the package or module at `path`, or None to skip it.

    The name is its import name. A library of another Python environment is known by its path.
    Private helpers such as `_distutils_hack` are skipped, and so are `_SEARCH_LIBRARIES`.
    """
    location = Path(path)
    if location.stem in _SEARCH_LIBRARIES or location.stem.startswith("_"):
        return None
    is_other_environment = location.exists() and location != _locate(location.stem)
    return path if is_other_environment else location.stem


def is_library(import_name: str) -> bool:
    """Return whether a top-level import name is that of a library whose version is recorded."""
    if import_name in sys.stdlib_module_names or import_name in _SEARCH_LIBRARIES:
        return False
    location = _locate(import_name)
    return location is not None and not is_users_file(str(location))


class Versions:
    """Looks up libraries' versions, and caches them. Make a new one to see later installations."""

    def __init__(self) -> None:
        self._by_folder: dict[Path, dict[str, str]] = {}

    def of(self, name: str) -> str:
        """Return the version of a library, or a hash of its code if it has no version metadata."""
        location = Path(name) if Path(name).is_absolute() else _locate(name)
        if location is None or not location.exists():
            return ABSENT
        if location.parent not in self._by_folder:
            self._by_folder[location.parent] = _versions_in(location.parent)
        if version := self._by_folder[location.parent].get(location.name):
            return version
        files = sorted(location.rglob("*.py")) if location.is_dir() else [location]
        digests = " ".join(file_digest(str(file)) for file in files)
        return hashlib.sha256(digests.encode()).hexdigest()[:8]


def _locate(import_name: str) -> Path | None:
    """Return the folder of a package, or the file of a module."""
    file = find_file(import_name)
    if not file:
        return None
    return Path(file).parent if Path(file).name == "__init__.py" else Path(file)


def _versions_in(folder: Path) -> dict[str, str]:
    """Map each top-level file or folder of a site-packages folder to the version that put it there.

    `importlib.metadata.packages_distributions` gives much the same, but takes about a second.
    """
    versions: dict[str, str] = {}
    for info in sorted(folder.glob("*.dist-info")):
        record = importlib.metadata.Distribution.at(info).read_text("RECORD") or ""
        version = info.stem.rpartition("-")[2]
        for top in {line.partition(",")[0].partition("/")[0] for line in record.splitlines()}:
            versions[top] = f"{versions[top]} {version}" if top in versions else version
    return versions
