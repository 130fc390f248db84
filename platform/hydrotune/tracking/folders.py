"""Tells an output folder from its copies, using only the file system.

ownership.py needs this to decide which folder may write to a search's parent run: the run in MLflow
that stands for the whole search.
"""

import functools
import hashlib
import json
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from hydrotune.search.journal import JOURNAL_FILE

_IDENTITY_FILE = ".identity"
_FETCHED_FILE = ".fetched"


def mark_as_fetched(folder: Path) -> None:
    """Note that `folder` was downloaded from a job, and so shares the job's runs in MLflow.

    The note holds the folder's inode, so it does not apply to a copy of the folder.
    """
    (folder / _FETCHED_FILE).write_text(str(folder.stat().st_ino))


@dataclass
class SearchHistory:
    """The statuses that a folder's journal of trials has recorded for one search, oldest first.

    A status is what the search's parent run should show at one time. parents.py writes them.
    """

    revisions: list[str] = field(default_factory=list)
    """The random id, or revision, of each status."""
    paths: list[str] = field(default_factory=list)
    """For each revision, where the search had last been started or resumed."""

    def path_at(self, revision: str | None) -> str:
        """Return where the folder was at that revision, or else where it began."""
        index = self.revisions.index(revision) if revision in self.revisions else 0
        return self.paths[index] if self.paths else ""


class OutputFolder:
    """The folder that is being copied to MLflow. The caller holds the lock `.mirror.lock` in it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.identity = _identity(path)
        """A digest that stays the same when the folder is renamed, and is different in a copy."""
        note = path / _FETCHED_FILE
        self.fetched = note.is_file() and note.read_bytes() == str(path.stat().st_ino).encode()
        """Whether `hydrotune fetch` downloaded this very folder from a job."""
        self._histories = functools.cache(_read_histories)

    def history(self, search_id: str) -> SearchHistory:
        """Return a search's history. The journal is read once, so later entries are not seen."""
        return self._histories(self.path).get(search_id, SearchHistory())

    def has_copy_at(self, path: str, search_id: str) -> bool:
        """Return whether another folder, at `path`, holds the same search."""
        other = Path(path)
        if not other.is_absolute() or other == self.path:
            return False
        if search_id not in self._histories(other):
            return False
        # `other` may be this folder under another mount, where device and inode numbers can differ.
        # If so, a file that is created here appears there too.
        with tempfile.NamedTemporaryFile(dir=self.path, prefix=".", suffix=".partial") as probe:
            return not (other / Path(probe.name).name).exists()


def _identity(folder: Path) -> str:
    """Return a digest of the inode and change time of an empty marker file in the folder.

    The file is never written to, so both stay the same. A copy of the file has other ones.
    """
    marker = folder / _IDENTITY_FILE
    if not marker.exists():
        marker.touch()
    status = marker.stat()
    return hashlib.sha256(f"{status.st_ino} {status.st_ctime_ns}".encode()).hexdigest()[:32]


def _read_histories(folder: Path) -> dict[str, SearchHistory]:
    """Return the histories by search id. A folder without a readable journal has none."""
    by_study: dict[int, SearchHistory] = defaultdict(SearchHistory)
    by_search: dict[str, SearchHistory] = {}
    try:
        if not (folder / JOURNAL_FILE).is_file():
            return {}
        with (folder / JOURNAL_FILE).open("rb") as journal:
            for line in journal:
                if b'"about"' not in line and b'"revision"' not in line:
                    continue
                change = json.loads(line)
                attributes = {}
                if "study_id" in change:  # releases up to 0.2.0 used the user attributes
                    attributes = change.get("system_attr") or change.get("user_attr", {})
                if (about := attributes.get("about")) and _has_key(about, "id"):
                    by_search[about["id"]] = by_study[change["study_id"]]
                if (status := attributes.get("status")) and _has_key(status, "revision"):
                    history = by_study[change["study_id"]]
                    history.revisions.append(status["revision"])
                    last_path = history.paths[-1] if history.paths else ""
                    history.paths.append(status.get("tags", {}).get("out", last_path))
    except (OSError, ValueError):
        pass  # The last line may be half written. The lines before it still count.
    return by_search


def _has_key(attribute: object, key: str) -> bool:
    """Return whether an attribute looks like hydrotune's, and not like a user's of that name."""
    return isinstance(attribute, dict) and key in attribute
