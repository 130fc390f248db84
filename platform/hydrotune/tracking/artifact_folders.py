"""Chooses the folder for the artifacts of a store that is a database, and refuses a temporary one.

An MLflow experiment keeps for good the artifact folder that it was created with. By default that is
mlruns in the working folder, and the working folder of a job does not last.
"""

import os
import re
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from hydrotune.compat.ray_internals import WORKING_FOLDERS

ARTIFACTS_FOLDER = "mlruns"
LASTING_FOLDER_VARIABLE = "HYDROTUNE_LASTING_FOLDER"
"""A job sets this to the folder that takes the place of its working folder, for artifacts."""
_TEMPORARY_FOLDER = re.compile(rf"/{WORKING_FOLDERS}/|/\.hydrotune/jobs/[^/]+/files/")


def artifact_root(database: Path | None) -> Path:
    """Return the folder for the artifacts of a database's new experiments.

    Args:
        database: The file of a SQLite store. The folder is beside it, so that it does not depend on
            where a search is run from. None stands for a database on a server.
    """
    if database:
        return database.parent / ARTIFACTS_FOLDER
    return Path(os.environ.get(LASTING_FOLDER_VARIABLE) or Path.cwd(), ARTIFACTS_FOLDER)


def is_temporary(location: str) -> bool:
    """Return whether a path or a URI is in the working folder of a job on Ray or Slurm."""
    if location.startswith("file:"):
        location = url2pathname(urlsplit(location).path)
    if not Path(location).is_absolute():
        return False
    # A Slurm job's folder may link to a folder that lasts.
    return bool(_TEMPORARY_FOLDER.search(Path(location).resolve().as_posix()))
