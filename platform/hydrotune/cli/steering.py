"""The commands that steer a search in an output folder or in a job: `enqueue` and `stop`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import hydrotune
from hydrotune.cli import options
from hydrotune.cli.exits import reporting_errors
from hydrotune.errors import InputError

app = typer.Typer()
FolderOrJob = Annotated[
    str, Argument(metavar="DIR or JOB", help="The output folder of a search, or a job's id.")
]
Search = Annotated[
    str | None,
    Option(
        metavar="N",
        help="Only this one of several searches, by the number that `hydrotune status` shows.",
    ),
]


@app.command()
def enqueue(
    which: FolderOrJob,
    assignments: Annotated[
        list[str],
        Argument(
            metavar="NAME=VALUE...",
            help="The value of a parameter. The searcher proposes any that you leave out.",
        ),
    ],
    search: Search = None,
) -> None:
    """Have a search try a configuration next, now or when it is resumed."""
    with reporting_errors():
        from hydrotune.cli.display import print_line
        from hydrotune.results import requests

        params = _parse_assignments(assignments)
        if folder := options.folder_unless_job(which):
            print_line(requests.enqueue(folder, params, search))
        else:
            print_line(hydrotune.Job(which).enqueue(params, search=search))


@app.command()
def stop(
    which: FolderOrJob,
    trial: Annotated[
        int | None,
        Option(metavar="N", min=0, help="Stop only this trial, and let the search go on."),
    ] = None,
    search: Search = None,
) -> None:
    """Stop a search, a job or one trial. Finished trials and checkpoints are kept."""
    with reporting_errors():
        from hydrotune.cli.display import print_line
        from hydrotune.results import requests

        if search and trial is None:
            raise InputError("--search goes with --trial. Without them, every search is stopped.")
        folder = options.folder_unless_job(which)
        if trial is None:
            print_line(_stop_folder(folder) if folder else _stop_job(hydrotune.Job(which)))
        elif folder:
            print_line(requests.stop_trial(folder, trial, search))
        else:
            print_line(hydrotune.Job(which).stop_trial(trial, search=search))


def _parse_assignments(texts: list[str]) -> dict[str, Any]:
    """Return the values of NAME=VALUE texts by name. Each value is read as YAML."""
    from hydrotune.experiment.yaml_file import parse_yaml

    params = {}
    for text in texts:
        name, equals, value = text.partition("=")
        name = name.strip()
        if not (equals and name and value.strip()):
            raise InputError(f"'{text}': write it as NAME=VALUE, as in rate=0.01.")
        if name in params:
            raise InputError(f"{name} is given twice. Enqueue one configuration at a time.")
        try:
            params[name] = parse_yaml(value, name)[0]
        except InputError:  # it may still be one of the parameter's choices
            params[name] = value
    return params


def _stop_folder(folder: Path) -> str:
    from hydrotune.results import requests
    from hydrotune.results.status import status_of

    was_running = requests.stop_searches(folder)
    progress = status_of(folder)
    if not was_running:
        return f"No search is running in {folder}, so there was nothing to stop."
    if progress.state in ("finished", "failed"):
        return f"The search in {folder} had {progress.state} before it could be stopped."
    return (
        f"Stopped the search in {folder}. {_kept_text(progress.finished)}; "
        "repeat its command to resume."
    )


def _stop_job(job: "hydrotune.Job") -> str:
    """Stop a job, and say what that has left. It may have ended before it was asked to stop."""
    job.stop()
    try:
        progress = job.status()
    except InputError:  # the job has stopped, but its folder cannot be read
        return f"Stopped job {job.id}. Its finished trials are kept; submit it again to resume."
    if progress.state in ("finished", "failed"):
        return f"Job {job.id} had already {progress.state}, so there was nothing to stop."
    return f"Stopped job {job.id}. {_kept_text(progress.finished)}; submit it again to resume."


def _kept_text(finished: int) -> str:
    if finished == 0:
        return "No trial had finished"
    return (
        "Its 1 finished trial is kept"
        if finished == 1
        else f"Its {finished} finished trials are kept"
    )
