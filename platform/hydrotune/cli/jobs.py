"""The commands for jobs on a cluster: `submit`, `status`, `logs` and `fetch`."""

import functools
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import hydrotune
from hydrotune.cli import options
from hydrotune.cli.exits import reporting_errors
from hydrotune.errors import InputError, warn

app = typer.Typer()
JobId = Annotated[
    str, Argument(metavar="JOB", help="The job's id, which `hydrotune submit` printed.")
]
_INTERRUPT_MESSAGE = "Interrupted. A job that was submitted keeps running: see `hydrotune status`."


@app.command()
def submit(
    experiment: options.Experiment,
    address: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="Submit to the Ray job server at this URL, as in http://HOST:8265. Give either "
            "this or --slurm.",
        ),
    ] = None,
    packages: Annotated[
        list[str] | None,
        Option(
            "--package",
            metavar="REQUIREMENT",
            help="A requirement or a wheel that the objective needs, for Ray to install. "
            "You can repeat this option.",
        ),
    ] = None,
    slurm: Annotated[
        bool, Option("--slurm", help="Submit to Slurm. This works from a login node.")
    ] = False,
    nodes: Annotated[
        int | None,
        Option(metavar="N", help="The number of nodes to ask Slurm for. The default is 1."),
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The number of cores to ask Slurm for on each node. The default is all of them. "
            "The GPUs and the memory of as many trials as fit on those cores are asked for too.",
        ),
    ] = None,
    sbatch: Annotated[
        list[str] | None,
        Option(
            metavar="OPTION",
            help="Pass an option to Slurm's sbatch, as in --sbatch=--time=2:00:00. You can repeat "
            "this option.",
        ),
    ] = None,
    print_script: Annotated[
        bool, Option("--print-script", help="Print Slurm's batch script instead of submitting it.")
    ] = False,
    include: Annotated[
        list[str] | None,
        Option(
            metavar="PATH",
            help="Also send this file, folder or pattern, which the objective reads but the "
            "experiment does not name. You can repeat this option.",
        ),
    ] = None,
    env: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Pass this environment variable to the objective, on every node. hydrotune does "
            "not store its value. You can repeat this option.",
        ),
    ] = None,
    wait: Annotated[
        bool,
        Option(
            "--wait", help="Show the job's progress until it ends, and exit with its exit code."
        ),
    ] = False,
    data: options.Data = None,
    target: options.Target = None,
    inputs: options.Inputs = None,
    select: options.Select = None,
    join: options.Join = None,
    weather: options.Weather = None,
    searcher: options.Searcher = None,
    trials: options.Trials = None,
    seed: options.Seed = None,
    tracking_uri: Annotated[
        str | None, Option(metavar="URI", help="An MLflow store that the cluster can reach.")
    ] = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="The output folder, as a path on the cluster.")
    ] = None,
    set: options.Set = None,
    full: options.Full = False,
    keep_trials: options.KeepTrials = False,
    retry_failed: options.RetryFailed = False,
    quiet: options.Quiet = False,
) -> None:
    """Run an experiment on a Ray or Slurm cluster, or resume it there, and print the job's id."""
    arguments: dict[str, Any] = dict(locals())
    arguments |= {
        "inputs": options.comma_list(inputs),
        "_command_line": options.command_line(tracking_uri),
    }
    del arguments["wait"]
    with reporting_errors(_INTERRUPT_MESSAGE):
        job = hydrotune.submit(**options.without_unset_flags(arguments))
        if not print_script:
            print(job.id, flush=True)
            raise typer.Exit(job.wait(quiet) if wait else 0)


@app.command()
def status(
    which: Annotated[
        str | None,
        Argument(
            metavar="[JOB or DIR]",
            help="A job's id or an output folder. By default, every job submitted from this folder "
            "and every search under results/ is listed.",
        ),
    ] = None,
    json: options.Json = False,
    watch: Annotated[
        bool,
        Option(
            "--watch",
            help="Show it again every few seconds, until it is no longer running. With --json, "
            "each time is one line.",
        ),
    ] = False,
) -> None:
    """Show the progress of a job or a search, with its running trials."""
    with reporting_errors("Stopped watching. The search goes on."):
        from hydrotune.cli.display import print_line, print_table, show_status
        from hydrotune.cli.watching import watch_status
        from hydrotune.files import to_json
        from hydrotune.jobs.job import Job, watched_status
        from hydrotune.results.status import status_of

        if which is None:
            if watch:
                raise InputError("--watch follows one search. Give its folder, or a job's id.")
            rows = _overview_rows()
            if json:
                print(to_json(rows), end="")
            elif rows:
                print_table(rows[0], (row.values() for row in rows))
            else:
                print_line("No job was submitted from this folder, and results/ has no search.")
            return
        folder = options.folder_unless_job(which)
        if folder:
            read_status = functools.partial(status_of, folder)
        else:
            read_status = functools.partial(watched_status if watch else Job.status, Job(which))
        if watch:
            watch_status(read_status, as_json=json)
        elif json:
            print(to_json(asdict(read_status())), end="")
        else:
            show_status(read_status())


def _overview_rows() -> list[dict[str, object]]:
    """Return a row for each job submitted from this folder, and for each search under results/."""
    from hydrotune.jobs.job import Job, brief_status
    from hydrotune.jobs.job_files import known_jobs
    from hydrotune.results.status import Status, status_of

    jobs = known_jobs()
    folders = sorted(file.parent for file in Path().glob("results/*/settings.json"))
    folder_names = [str(folder) for folder in folders if folder.name not in jobs]
    rows: list[dict[str, object]] = []
    for name in [*jobs, *folder_names]:
        try:
            progress = brief_status(Job(name)) if name in jobs else status_of(Path(name))
        except InputError as error:
            warn(f"{name}: {error}")
            progress = Status("unknown", 0, 0, [])
        rows.append(
            {
                "name": name,
                "kind": "job" if name in jobs else "folder",
                "state": progress.state,
                "finished": progress.finished,
                "trials": progress.trials,
            }
        )
    return rows


@app.command()
def logs(
    job: JobId,
    follow: Annotated[
        bool, Option("--follow", help="Keep printing new lines until the job ends.")
    ] = False,
) -> None:
    """Print a job's log."""
    with reporting_errors(_INTERRUPT_MESSAGE):
        from hydrotune.jobs import job as jobs

        if follow:
            jobs.follow(jobs.Job(job))
        else:
            print(jobs.Job(job).logs(), end="")


@app.command()
def fetch(
    job: JobId,
    out: Annotated[
        Path,
        Option(
            metavar="DIR",
            help="Where to put the copy: a new folder, or an earlier copy to bring up to date.",
        ),
    ],
) -> None:
    """Copy a job's output folder to this machine, whether or not the job has finished."""
    with reporting_errors():
        print(hydrotune.Job(job).fetch(out))
