import os
import shutil
from pathlib import Path

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import optuna
import pytest
from hypothesis import HealthCheck, settings

from hydrotune import HydrotuneWarning
from hydrotune.operating_system import IS_WINDOWS
from hydrotune.tracking.store import open_client

optuna.logging.set_verbosity(optuna.logging.ERROR)
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

RUN_ON_WINDOWS = [
    "test_operating_system.py",
    "test_user_code.py",
    "long_trials/test_time_limits.py",
    "objectives/test_predict.py",
    "programs/test_placeholders.py",
    "programs/test_scores.py",
    "results/test_folder.py",
]
"""The files that `pytest` finds on Windows. Many of the others use signals, shells or forks."""


def pytest_ignore_collect(collection_path):
    if IS_WINDOWS and collection_path.is_file():
        return collection_path.relative_to(Path(__file__).parent).as_posix() not in RUN_ON_WINDOWS
    return None


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """Each test starts in an empty folder, and logs to MLflow only if it asks to."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "none")


@pytest.fixture(scope="session")
def _migrated_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "empty.db"
    open_client(f"sqlite:///{path}")
    return path


@pytest.fixture
def store(_migrated_store, tmp_path):
    """The URI of an empty MLflow store."""
    return f"sqlite:///{shutil.copy(_migrated_store, tmp_path / 'store.db')}"


@pytest.fixture
def warned(recwarn):
    """A function that gives hydrotune's warnings since it was last called, one on each line."""

    def since_last_call():
        texts = [str(w.message) for w in recwarn if w.category is HydrotuneWarning]
        recwarn.clear()
        return "\n".join(texts)

    return since_last_call
