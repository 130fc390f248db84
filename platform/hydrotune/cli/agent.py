"""What a cluster runs for a job: `python -m hydrotune.cli.agent ORDER [ADDRESS]`."""

import os
import sys
from pathlib import Path

import typer

from hydrotune.cli import prepare
from hydrotune.cli.exits import reported


def carry_out(file: Path, address: str = "auto") -> None:
    with reported("Stopped. Finished trials are kept: submit the job again to resume."):
        from hydrotune import run
        from hydrotune.cli.display import show_result
        from hydrotune.jobs.head_commands import lasting_folder
        from hydrotune.jobs.job_files import JobSpec
        from hydrotune.results.files import read_value
        from hydrotune.running.origin import Origin

        order, top = read_value(file, JobSpec), file.absolute().parent
        os.chdir(top / order.working_folder)
        result = run(
            os.path.relpath(top / order.experiment),
            address=address,
            out=lasting_folder(order.id, order.out),
            tracking_uri=order.tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or "none",
            quiet=order.quiet,
            origin=Origin(order.command, order.commit),
        )
        show_result(result, "", order.id)


if __name__ == "__main__":
    prepare()
    try:
        carry_out(Path(sys.argv[1]), *sys.argv[2:])
    except typer.Exit as ended:
        sys.exit(ended.exit_code)
