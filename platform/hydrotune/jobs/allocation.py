"""Runs inside a Slurm job: starts Ray on the allocated nodes, and runs the search on it.

Shortly before Slurm's time limit, the job puts itself back in the queue, and later resumes.
"""

import json
import os
import secrets
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hydrotune.compat.ray_internals import UnknownRay
from hydrotune.errors import InputError
from hydrotune.executors.environment import thread_limit
from hydrotune.executors.tasks import TaskResources
from hydrotune.experiment.schema import Resources
from hydrotune.files import replace_file
from hydrotune.jobs.job_files import (
    INTERRUPTED_EXIT_CODE,
    SPEC_FILE,
    STAGED_FOLDER,
    JobSpec,
    shell_exit_code,
)
from hydrotune.jobs.on_slurm import (
    END_STATE_FILE,
    EXIT_CODE_FILE,
    SCRIPT_FILE,
    SLURM_ID_FILE,
    TRIAL_COUNTS_FILE,
)
from hydrotune.jobs.sbatch_options import requested_clusters
from hydrotune.jobs.slurm_commands import SlurmId, run_slurm
from hydrotune.jobs.slurm_nodes import JobNodes, start_child
from hydrotune.results.files import read_value
from hydrotune.results.status import checkpoint_count, status_if_any
from hydrotune.tracking.artifact_folders import LASTING_FOLDER_VARIABLE

_MAX_RUNS_WITHOUT_PROGRESS = 3
_INPUT_ERROR_EXIT_CODE = 2
_SECONDS_BETWEEN_NODE_CHECKS = 5


class _TimeLimitNear(BaseException):
    """Slurm has signalled that the job's time is nearly up."""


def main(job_folder: Path) -> int:
    """Run the job whose files were copied to this folder. Store its exit code, and return it."""
    staged = job_folder / STAGED_FOLDER
    spec = read_value(staged / SPEC_FILE, JobSpec)
    for left_by_earlier_run in (EXIT_CODE_FILE, END_STATE_FILE):
        (job_folder / left_by_earlier_run).unlink(missing_ok=True)
    slurm_number = os.environ["SLURM_JOB_ID"]
    _store_slurm_id(job_folder, slurm_number)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGUSR1, _raise_time_limit_near)
    # The token reaches the other nodes in srun's environment, and lasts for this allocation.
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", PYTHONUNBUFFERED="1", **thread_limit(1))
    submitted_from = job_folder.parents[2]  # the job's folder is .hydrotune/jobs/ID in it
    os.environ[LASTING_FOLDER_VARIABLE] = str(submitted_from)
    os.chdir(staged / spec.working_folder)
    try:
        with ExitStack() as cleanup:
            try:
                exit_code = _run_search(staged, spec, cleanup)
            except _TimeLimitNear:
                # This comes before the cleanup, which may take longer than the time that is left.
                _requeue(job_folder, slurm_number, out=Path(str(spec.out)))
                return INTERRUPTED_EXIT_CODE  # it is not stored, because the job has not ended
            finally:
                signal.signal(signal.SIGUSR1, signal.SIG_IGN)
                signal.signal(signal.SIGTERM, signal.SIG_IGN)
    except (InputError, UnknownRay) as error:
        print(f"Error: {error}", file=sys.stderr)
        exit_code = _INPUT_ERROR_EXIT_CODE
    except KeyboardInterrupt:
        exit_code = INTERRUPTED_EXIT_CODE
    replace_file(job_folder / EXIT_CODE_FILE, str(exit_code))
    return exit_code


def _store_slurm_id(job_folder: Path, slurm_number: str) -> None:
    """Store which of Slurm's jobs this is. The user may have given the script to sbatch by hand."""
    id_file = job_folder / SLURM_ID_FILE
    stored = SlurmId.parse(id_file.read_text() if id_file.exists() else "")
    cluster = stored.cluster if stored.number == slurm_number else ""
    was_sent_to_cluster = requested_clusters((job_folder / SCRIPT_FILE).read_text()) or any(
        os.environ.get(name) for name in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")
    )
    if not cluster and was_sent_to_cluster:
        cluster = os.environ["SLURM_CLUSTER_NAME"]
    replace_file(id_file, str(SlurmId(slurm_number, cluster)))


def _run_search(staged: Path, spec: JobSpec, cleanup: ExitStack) -> int:
    """Start Ray, run the search in a child process, and return the search's exit code."""
    document = json.loads((staged / spec.experiment).read_bytes())
    resources = Resources.model_validate(document.get("resources") or {})
    needs = TaskResources(resources.cpus, resources.gpus, resources.memory or 0, resources.custom)
    nodes = JobNodes(needs, cleanup)
    agent = [sys.executable, "-P", "-m", "hydrotune.cli.agent", str(staged / SPEC_FILE)]
    search = start_child([*agent, nodes.start()], cleanup)
    while True:
        try:
            return shell_exit_code(search.wait(_SECONDS_BETWEEN_NODE_CHECKS))
        except subprocess.TimeoutExpired:
            nodes.check()


def _requeue(job_folder: Path, slurm_number: str, out: Path) -> None:
    """Put the job back in Slurm's queue, or raise if several runs in a row saved no work."""
    counts_file = job_folder / TRIAL_COUNTS_FILE
    earlier_counts = counts_file.read_text().split() if counts_file.exists() else []
    status = status_if_any(out)
    count = f"{status.finished if status else None}+{checkpoint_count(out)}"
    replace_file(counts_file, " ".join([*earlier_counts, count]))
    if earlier_counts.count(count) >= _MAX_RUNS_WITHOUT_PROGRESS:
        raise InputError(
            f"no trial ended or saved a checkpoint within {_MAX_RUNS_WITHOUT_PROGRESS} time "
            "limits. Raise --time, or call trial.checkpoint() more often."
        )
    print("The time limit is near. The job goes back in the queue, and will resume.", flush=True)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Slurm sends it to a job that is requeued
    try:
        run_slurm("scontrol", "requeue", slurm_number)
    except InputError as error:
        raise InputError(
            f"the job reached its time limit, and could not go back in the queue. {error} Submit "
            "it again to resume."
        ) from None


def _raise_time_limit_near(*_: Any) -> None:
    raise _TimeLimitNear
