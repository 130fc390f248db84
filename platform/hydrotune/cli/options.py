"""The arguments and options that several commands share, each as a type with its help text."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hydrotune.operating_system import quote_argument

Experiment = Annotated[
    str, Argument(help="The experiment to run: a YAML file, or a name from `hydrotune list`.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="The output folder of a search.")]
Data = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="The file that holds your record. For several stations, give a file pattern in "
        "quotes.",
    ),
]
Target = Annotated[
    str | None, Option(metavar="COLUMN", help="The column to forecast, or to calibrate to.")
]
Inputs = Annotated[
    str | None,
    Option(
        metavar="A,B",
        help="The columns to forecast from, besides the target's past values. Give '' for none.",
    ),
]
Select = Annotated[
    str | None,
    Option(
        metavar="COLUMN=VALUE",
        help="Take one station from a file that holds several: the rows where COLUMN has this "
        "VALUE.",
    ),
]
Join = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="Add the columns of another file to the record, matched by time. You can repeat "
        "this option.",
    ),
]
Weather = Annotated[
    str | None,
    Option(
        metavar="FILE", help="A file of weather forecasts, with the time at which each was issued."
    ),
]
Observations = Annotated[
    str,
    Option(
        metavar="FILE",
        help="The file of observations up to now, with the columns that the search used. For "
        "several stations, give a file pattern in quotes.",
    ),
]
Station = Annotated[
    str | None, Option(metavar="NAME", help="Use only this station, if the search had several.")
]
Variant = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Use this variant of the experiment. The default is the one with the best "
        "validation score.",
    ),
]
Trust = Annotated[
    bool,
    Option(
        "--trust",
        help="Run the code that a model with your own regressor holds. Give it only for a folder "
        "from someone you trust.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Searcher = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The algorithm that proposes trials: a name from `hydrotune list`, or module:Class.",
    ),
]
Trials = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The number of trials in each search. Raise it to continue a finished search.",
    ),
]
Seed = Annotated[
    int | None, Option(metavar="S", help="The random seed. The same seed gives the same trials.")
]
Workers = Annotated[
    int | None,
    Option(
        metavar="N",
        help="How many trials run at once on this machine. The default is one for each core. "
        "With 0, trials run one at a time in this process, and --address is not used.",
    ),
]
Address = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Where trials run. HOST:PORT or 'auto' joins that Ray cluster, and 'local' starts a "
        "private Ray on this machine. Without this option, trials run on this machine: in "
        "forked processes for a forecast or a program on Linux that has few searches and needs "
        "only CPUs, and otherwise on a private Ray. Inside a Ray job, the default is 'auto'.",
    ),
]
TrackingUri = Annotated[
    str | None,
    Option(
        metavar="URI",
        help="The MLflow store to log to, or 'none' to log nothing. The default is "
        "MLFLOW_TRACKING_URI if that is set, and otherwise sqlite:///mlflow.db.",
    ),
]
Out = Annotated[
    str | None,
    Option(
        metavar="DIR",
        help="The output folder. Repeat the command to resume the search in it. The default is a "
        "folder under results/.",
    ),
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Replace a key of the experiment, as in leads=3 or split.test=0.2. You can repeat "
        "this option.",
    ),
]
SetData = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Set a key under `data`, which says how the file is read, as in data.delimiter=';'. "
        "You can repeat this option.",
    ),
]
Full = Annotated[
    bool,
    Option(
        "--full",
        help="Apply the settings under the experiment's `full` key. For a shipped paper, these "
        "are the paper's own.",
    ),
]
KeepTrials = Annotated[
    bool,
    Option(
        "--keep-trials",
        help="Declare that your edit does not change the scores, and go on with the finished "
        "trials. With `warm_start`, count its trials as finished.",
    ),
]
RetryFailed = Annotated[
    bool,
    Option(
        "--retry-failed",
        help="Run the failed and timed-out trials again, each from its checkpoint if it has one.",
    ),
]
Quiet = Annotated[bool, Option("--quiet", help="Hide progress. Warnings are still shown.")]


def command_line(uri: str | None) -> str:
    """Return this process's command line, without any credentials of the tracking URI `uri`."""
    from hydrotune.tracking.store import redact

    words = ["hydrotune"]
    for argument in sys.argv[1:]:
        words.append(redact(argument, uri) if uri and uri in argument else argument)
    return " ".join(map(quote_argument, words))


def comma_list(text: str | None) -> list[str] | None:
    """Split an option such as "rain, temp" into its items. An absent option stays None."""
    if text is None:
        return None
    return [item.strip() for item in text.split(",") if item.strip()]


def without_unset_flags(arguments: dict[str, Any]) -> dict[str, Any]:
    """Drop the flags that were not given and are also keys, so that the experiment's own hold."""
    flags = ("keep_trials", "retry_failed")
    return {name: value for name, value in arguments.items() if value or name not in flags}


def folder_unless_job(which: str) -> Path | None:
    """Return the output folder that an argument names, or None if it is the id of a job."""
    from hydrotune.jobs.job_files import known_jobs

    folder = Path(which).expanduser()
    return folder if which not in known_jobs() and ("/" in which or folder.exists()) else None
