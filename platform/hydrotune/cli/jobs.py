"""The commands that launch a job and follow it."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import hydrotune
from hydrotune.cli import options as o
from hydrotune.cli.exits import reported
from hydrotune.errors import InputError, warn

app = typer.Typer()
JobId = Annotated[str, Argument(metavar="JOB", help="The id that `submit` printed.")]
_GOES_ON = "Interrupted. A job that was submitted goes on: see `hydrotune status`."


@app.command()
def submit(
    experiment: o.Experiment,
    address: Annotated[
        str | None, Option(metavar="URL", help="Ray's job server: http://HOST:8265.")
    ] = None,
    packages: Annotated[
        list[str] | None,
        Option("--package", metavar="REQUIREMENT", help="For Ray: one that the objective needs."),
    ] = None,
    slurm: Annotated[bool, Option("--slurm", help="Submit to Slurm, from a login node.")] = False,
    nodes: Annotated[int | None, Option(metavar="N", help="For Slurm. Default: 1.")] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="For Slurm: cores on each node. Default: all.")
    ] = None,
    sbatch: Annotated[
        list[str] | None, Option(metavar="OPTION", help="As in --sbatch=--time=2:00:00.")
    ] = None,
    print_script: Annotated[
        bool, Option("--print-script", help="Print the batch script, and do not submit it.")
    ] = False,
    include: Annotated[
        list[str] | None, Option(metavar="PATH", help="More files that the objective reads.")
    ] = None,
    wait: Annotated[bool, Option("--wait", help="Follow it, and exit with its code.")] = False,
    data: o.Data = None,
    target: o.Target = None,
    inputs: o.Inputs = None,
    select: o.Select = None,
    join: o.Join = None,
    weather: o.Weather = None,
    searcher: o.Searcher = None,
    trials: o.Trials = None,
    seed: o.Seed = None,
    tracking_uri: Annotated[
        str | None, Option(metavar="URI", help="An MLflow store that the cluster can reach.")
    ] = None,
    out: Annotated[str | None, Option(metavar="DIR", help="The output folder there.")] = None,
    set: o.Set = None,
    full: o.Full = False,
    quiet: o.Quiet = False,
) -> None:
    """Run a search on a cluster, or resume it there. Prints the job's id."""
    options: dict[str, Any] = dict(locals())
    options |= {"inputs": o.comma_list(inputs), "command": o.command_line(tracking_uri)}
    del options["wait"]
    with reported(_GOES_ON):
        job = hydrotune.submit(**options)
        if not print_script:
            print(job.id, flush=True)
            raise typer.Exit(job.wait(quiet) if wait else 0)


@app.command()
def status(
    which: Annotated[
        str | None, Argument(metavar="[JOB or DIR]", help="Default: all that are known here.")
    ] = None,
    json: o.Json = False,
) -> None:
    """Say how far a job or a search is, while it runs or afterwards."""
    with reported():
        from hydrotune.cli.display import say, show_status, table
        from hydrotune.files import to_json
        from hydrotune.jobs.job import Job
        from hydrotune.jobs.job_files import known_jobs
        from hydrotune.results.status import status_of

        if which is None:
            rows = _everything()
            if json:
                print(to_json(rows), end="")
            elif rows:
                table(rows[0], (row.values() for row in rows))
            else:
                say("No job was submitted from this folder, and results/ has no search.")
            return
        folder = Path(which).expanduser()
        is_folder = which not in known_jobs() and ("/" in which or folder.exists())
        found = status_of(folder) if is_folder else Job(which).status()
        print(to_json(asdict(found)), end="") if json else show_status(found)


def _everything() -> list[dict[str, object]]:
    from hydrotune.jobs.job import Job, glance
    from hydrotune.jobs.job_files import known_jobs
    from hydrotune.results.status import Status, status_of

    jobs, rows = known_jobs(), []
    folders = sorted(file.parent for file in Path().glob("results/*/settings.json"))
    for name in [*jobs, *(str(folder) for folder in folders if folder.name not in jobs)]:
        try:
            found = glance(Job(name)) if name in jobs else status_of(Path(name))
        except InputError as error:
            warn(f"{name}: {error}")
            found = Status("unknown", 0, 0, [])
        row = {"name": name, "kind": "job" if name in jobs else "folder", **vars(found)}
        rows.append({key: value for key, value in row.items() if key != "searches"})
    return rows


@app.command()
def logs(
    job: JobId, follow: Annotated[bool, Option("--follow", help="Until it ends.")] = False
) -> None:
    """Print what a job has said."""
    with reported(_GOES_ON):
        from hydrotune.jobs import job as jobs

        jobs.follow(jobs.Job(job)) if follow else print(jobs.Job(job).logs(), end="")


@app.command()
def stop(job: JobId) -> None:
    """Stop a job. Its finished trials are kept."""
    with reported():
        hydrotune.Job(job).stop()
        print(f"Job {job} is not running. Submitting it again resumes it.")


@app.command()
def fetch(
    job: JobId,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder, or an earlier copy.")],
) -> None:
    """Copy a job's output folder to this machine, finished or not."""
    with reported():
        print(hydrotune.Job(job).fetch(out))
