"""The program that a cluster runs for a job: `python -m hydrotune.cli.agent SPEC [ADDRESS]`."""

import contextlib
import os
import sys
from pathlib import Path

import typer

from hydrotune.cli import prepare_process
from hydrotune.cli.exits import reporting_errors


def run_job(spec_file: Path, address: str = "auto") -> None:
    """Run the search that `submit` described in `spec_file`, on the Ray at `address`."""
    with reporting_errors("Stopped. Finished trials are kept: submit the job again to resume."):
        from hydrotune import run
        from hydrotune.cli.display import show_result
        from hydrotune.jobs import variables
        from hydrotune.jobs.head_commands import jobs_home, lasting_folder
        from hydrotune.jobs.job_files import JobSpec
        from hydrotune.results.files import disk_errors, read_value
        from hydrotune.running.provenance import Provenance
        from hydrotune.tracking.artifact_folders import LASTING_FOLDER_VARIABLE
        from hydrotune.tracking.store import NO_TRACKING, is_server, resolve_uri

        spec = read_value(spec_file, JobSpec)
        variables.receive(spec.variables)
        job_folder = spec_file.absolute().parent
        os.chdir(job_folder / spec.working_folder)
        # A job that Slurm has put back in its queue has retried the failed trials already.
        is_requeued = int(os.environ.get("SLURM_RESTART_COUNT") or 0) > 0
        uri = spec.tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or NO_TRACKING
        if uri != NO_TRACKING and not is_server(uri):
            # A Slurm job has set the variable already, to the folder that it was submitted from.
            lasting = Path(os.environ.setdefault(LASTING_FOLDER_VARIABLE, str(jobs_home())))
            with disk_errors(lasting):
                lasting.mkdir(parents=True, exist_ok=True)
            with contextlib.chdir(lasting):  # the head may name a SQLite file by a relative path
                uri = resolve_uri(uri)
        result = run(
            os.path.relpath(job_folder / spec.experiment),
            address=address,
            out=lasting_folder(spec.id, spec.out),
            tracking_uri=uri,
            retry_failed=False if is_requeued else None,
            quiet=spec.quiet,
            provenance=Provenance(spec.command, spec.commit),
        )
        show_result(result, job_id=spec.id)


if __name__ == "__main__":
    prepare_process()
    try:
        run_job(Path(sys.argv[1]), *sys.argv[2:])
    except typer.Exit as ended:
        sys.exit(ended.exit_code)
